import type { Der } from './der.ts';

interface Algorithm {
  /** OpenSSL's short name. */
  short: string;
  long: string;
  digest: string | null;
}

const ROWS: [oid: string, short: string, digest?: string, long?: string][] = [
  ['1.2.840.113549.1.1.1', 'rsaEncryption'],
  ['1.2.840.113549.1.1.4', 'RSA-MD5', 'md5', 'md5WithRSAEncryption'],
  ['1.2.840.113549.1.1.5', 'RSA-SHA1', 'sha1', 'sha1WithRSAEncryption'],
  ['1.2.840.113549.1.1.10', 'RSASSA-PSS', 'sha256', 'rsassaPss'],
  ['1.2.840.113549.1.1.11', 'RSA-SHA256', 'sha256', 'sha256WithRSAEncryption'],
  ['1.2.840.113549.1.1.12', 'RSA-SHA384', 'sha384', 'sha384WithRSAEncryption'],
  ['1.2.840.113549.1.1.13', 'RSA-SHA512', 'sha512', 'sha512WithRSAEncryption'],
  ['1.2.840.113549.1.1.14', 'RSA-SHA224', 'sha224', 'sha224WithRSAEncryption'],
  ['1.2.840.10040.4.1', 'DSA'],
  ['1.2.840.10045.2.1', 'id-ecPublicKey'],
  ['1.2.840.10045.4.1', 'ecdsa-with-SHA1', 'sha1'],
  ['1.2.840.10045.4.3.1', 'ecdsa-with-SHA224', 'sha224'],
  ['1.2.840.10045.4.3.2', 'ecdsa-with-SHA256', 'sha256'],
  ['1.2.840.10045.4.3.3', 'ecdsa-with-SHA384', 'sha384'],
  ['1.2.840.10045.4.3.4', 'ecdsa-with-SHA512', 'sha512'],
  ['1.3.14.3.2.26', 'SHA1', 'sha1', 'sha1'],
  ['1.3.101.112', 'ED25519'],
  ['1.3.101.113', 'ED448'],
  ['2.16.840.1.101.3.4.2.1', 'SHA256', 'sha256', 'sha256'],
  ['2.16.840.1.101.3.4.3.2', 'dsa_with_SHA256', 'sha256'],
];

/** Reads an AlgorithmIdentifier. An unknown one is named by its OID. */
export function readAlgorithm(identifier: Der): Algorithm {
  const oid = identifier.child(0).oid();
  const [, short = oid, digest = null, long = short] = ROWS.find((row) => row[0] === oid) ?? [];
  return { short, long, digest };
}
