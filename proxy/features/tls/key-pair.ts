import { createPrivateKey } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Certificate } from '../../protocols/x509/certificate.ts';
import type { OcspResponse } from '../../protocols/x509/ocsp.ts';
import { isOrdinaryPair } from '../../protocols/x509/ordinary-pair.ts';

/** A certificate with all that is needed to present it. */
export interface KeyPair {
  /** As the runtime API knows it: the file's name in the config, or `@store/alias`. */
  readonly name: string;
  readonly leaf: Certificate;
  readonly chain: readonly Certificate[];
  /** Empty if there is none, which will do only for checking tokens. */
  readonly key: string;
  readonly dhParameters: string | undefined;
  /** From an `.issuer` file; otherwise it is the first of the chain. */
  readonly issuer: Certificate | undefined;
  /** Null while an empty `.ocsp` file only reserves the place for one. */
  readonly ocsp: OcspResponse | null | undefined;
  readonly acme?: AcmeOrder;
  /** What it was read from, unless it was made at run time. */
  readonly files?: PairFiles;
  /** The file of `issuers-chain-path` that gave the chain. */
  readonly chainFile?: string;
  /** Undefined where `ocsp-update.mode` decides. */
  readonly ocspUpdate?: boolean;
  /** As it was loaded; the runtime API may since have said otherwise. */
  readonly jwt?: boolean;
}

/** The files of one certificate. */
export interface PairFiles {
  crt: string;
  key?: string;
  ocsp?: string;
  issuer?: string;
}

export const issuerOf = ({ issuer, chain }: KeyPair): Certificate | undefined => issuer ?? chain[0];

/** A certificate that an ACME server issues and renews. */
export interface AcmeOrder {
  readonly section: string;
  readonly domains: readonly string[];
  /** Absolute paths. The key shares the certificate's file unless it has its own. */
  readonly certificatePath: string;
  readonly keyPath: string | undefined;
}

/** OpenSSL's reason, without its numbers. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return 'reason' in error ? String(error.reason) : error.message;
}

const checkedKeys = new WeakMap<Certificate, string>();

/** Refuses now what OpenSSL would refuse at the first handshake. */
export function checkKeyPair({ name, leaf, chain, key }: KeyPair): void {
  if (checkedKeys.get(leaf) === key) return;
  if (key === '') throw new ConfigError(`no private key found for '${name}'`);
  if (key.includes('ENCRYPTED')) throw new ConfigError(`the private key for '${name}' is encrypted`);
  let matches: boolean;
  try {
    const ordinary = isOrdinaryPair(leaf.der, key);
    matches = ordinary || leaf.open().checkPrivateKey(createPrivateKey(key));
    const weakDigest = [leaf, ...chain].some(({ signatureAlgorithm }) => /MD5|SHA1$/.test(signatureAlgorithm));
    if (matches && (weakDigest || !ordinary)) {
      createSecureContext({ key, cert: [leaf, ...chain].map(({ pem }) => pem).join(''), ca: [] });
    }
  } catch (error) {
    throw new ConfigError(`cannot use the certificate and private key of '${name}': ${reasonOf(error)}`);
  }
  if (!matches) throw new ConfigError(`the private key for '${name}' does not belong to its certificate`);
  checkedKeys.set(leaf, key);
}
