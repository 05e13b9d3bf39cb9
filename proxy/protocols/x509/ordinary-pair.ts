import { createECDH, type ECDH } from 'node:crypto';
import { Certificate } from './certificate.ts';
import { Der, encode, TAG } from './der.ts';
import { derToPem, pemToDer } from './pem.ts';

const hex = (text: string): Buffer => Buffer.from(text, 'hex');
/** PKCS #8's version 0, and its algorithm for an RSA key. */
const RSA_HEAD = hex('020100300d06092a864886f70d0101010500');
const EC_KEY = hex('06072a8648ce3d0201');
const CURVES = [
  { name: 'prime256v1', oid: hex('06082a8648ce3d030107'), size: 32, math: null as ECDH | null },
  { name: 'secp384r1', oid: hex('06052b81040022'), size: 48, math: null as ECDH | null },
];
const SMALLEST_MODULUS = Buffer.alloc(256).fill(0x80, 0, 1);

interface BareKey {
  key: Der;
  type: 'pkcs1' | 'sec1';
}

/**
 * Whether this is the certificate's own key, is RSA of 2048 bits or more, P-256 or P-384, and is written byte for byte as it
 * should be. OpenSSL accepts every such pair, but version 3.0 is slow to say so. False decides nothing.
 */
export function isOrdinaryPair(certificate: Buffer, keyPem: string): boolean {
  try {
    const bare = unwrap(keyPem);
    const keyInfo = bare && (bare.type === 'pkcs1' ? rsaKeyInfo(bare.key) : ecKeyInfo(bare.key));
    return keyInfo?.equals(new Certificate(certificate).keyInfo) ?? false;
  } catch {
    return false;
  }
}

const bitString = (bytes: Buffer): Buffer => encode(TAG.bitString, Buffer.of(0), bytes);

function rsaKeyInfo(key: Der): Buffer | null {
  const numbers = key
    .children()
    .slice(1)
    .map((number) => number.magnitude());
  const [modulus] = numbers;
  if (numbers.length !== 8 || numbers.some((number) => !number[0])) return null;
  if ((modulus!.length - SMALLEST_MODULUS.length || modulus!.compare(SMALLEST_MODULUS)) < 0) return null;
  const integers = numbers.map((number) => encode(TAG.integer, Buffer.alloc(number[0]! >> 7), number));
  if (!encode(TAG.sequence, RSA_HEAD.subarray(0, 3), ...integers).equals(key.whole)) return null;
  return encode(TAG.sequence, RSA_HEAD.subarray(3), bitString(encode(TAG.sequence, ...integers.slice(0, 2))));
}

function ecKeyInfo(key: Der): Buffer | null {
  const secret = key.child(1).body;
  const curve = CURVES.find(({ size }) => size === secret.length);
  if (!curve) return null;
  const math = (curve.math ??= createECDH(curve.name));
  math.setPrivateKey(secret);
  const point = bitString(math.getPublicKey());
  const fields = [
    hex('020101'),
    encode(TAG.octetString, secret),
    encode(TAG.field, curve.oid),
    encode(TAG.field + 1, point),
  ];
  if (!encode(TAG.sequence, ...fields).equals(key.whole)) return null;
  return encode(TAG.sequence, encode(TAG.sequence, EC_KEY, curve.oid), point);
}

function unwrap(pem: string): BareKey | null {
  const label = /^-----BEGIN ((?:RSA |EC )?PRIVATE KEY)-----\n/.exec(pem)?.[1];
  if (!label) return null;
  const outer = new Der(pemToDer(pem));
  // Node's base64 passes over characters that OpenSSL's refuses.
  if (derToPem(label, outer.whole) !== pem) return null;
  if (label !== 'PRIVATE KEY') return { key: outer, type: label.startsWith('RSA') ? 'pkcs1' : 'sec1' };
  const inner = new Der(outer.child(2).body);
  const isWrappedIn = (...head: Buffer[]): boolean =>
    encode(TAG.sequence, ...head, encode(TAG.octetString, inner.whole)).equals(outer.whole);
  if (isWrappedIn(RSA_HEAD)) return { key: inner, type: 'pkcs1' };
  const curve = CURVES.find(({ oid }) => isWrappedIn(RSA_HEAD.subarray(0, 3), encode(TAG.sequence, EC_KEY, oid)));
  const fields = inner.children().map(({ whole }) => whole);
  if (!curve || !encode(TAG.sequence, ...fields).equals(inner.whole)) return null;
  // Inside PKCS #8, an EC key may leave its curve to the wrapper.
  const named = encode(TAG.field, curve.oid);
  if (!fields[2]?.equals(named)) fields.splice(2, 0, named);
  return { key: new Der(encode(TAG.sequence, ...fields)), type: 'sec1' };
}
