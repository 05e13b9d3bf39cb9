import { createPublicKey, generateKeyPairSync, type KeyObject, randomBytes, sign } from 'node:crypto';
import { IpAddress } from '../../io/ip.ts';
import { ALT_NAME, Certificate } from './certificate.ts';
import { Der, encode, TAG } from './der.ts';

export interface KeySpec {
  type: 'RSA' | 'ECDSA';
  bits: number;
  curve: string;
}

export interface CertificateOrder {
  /** Host names or IP addresses. The first is also the common name. */
  names: string[];
  key: KeyObject;
  notBefore: number;
  notAfter: number;
}

const hex = (text: string): Buffer => Buffer.from(text, 'hex');
const sequence = (...parts: Buffer[]): Buffer => encode(TAG.sequence, ...parts);

const VERSION_3 = hex('a003020102');
const COMMON_NAME = hex('0603550403');
const ALT_NAMES = hex('0603551d11');
const SHA256_WITH_RSA = hex('300d06092a864886f70d01010b0500');
const SHA256_WITH_ECDSA = hex('300a06082a8648ce3d040302');
const MAX_COMMON_NAME = 64;

export function generateKey({ type, bits, curve }: KeySpec): KeyObject {
  if (type === 'RSA') return generateKeyPairSync('rsa', { modulusLength: bits }).privateKey;
  return generateKeyPairSync('ec', { namedCurve: curve }).privateKey;
}

function altName(name: string): Buffer {
  const address = IpAddress.parse(name);
  return address ? encode(ALT_NAME.ip, Buffer.from(address.bytes)) : encode(ALT_NAME.dns, Buffer.from(name, 'latin1'));
}

function time(milliseconds: number): Buffer {
  const text = new Date(milliseconds).toISOString().replace(/[-:T]|\.\d+/g, '');
  return text < '2050'
    ? encode(TAG.utcTime, Buffer.from(text.slice(2)))
    : encode(TAG.generalizedTime, Buffer.from(text));
}

/**
 * A plain server certificate, self-signed unless an issuer is given. The certificate libraries are asynchronous, and this
 * is needed in the middle of a compile or a handshake.
 */
export function issue(order: CertificateOrder, issuer?: { certificate: Certificate; key: KeyObject }): Certificate {
  const signer = issuer?.key ?? order.key;
  const algorithm = signer.asymmetricKeyType === 'rsa' ? SHA256_WITH_RSA : SHA256_WITH_ECDSA;
  const commonName = Buffer.from(order.names[0] ?? '', 'latin1').subarray(0, MAX_COMMON_NAME);
  // As in HAProxy, the name follows the issuer's own.
  const inherited = issuer ? [new Der(issuer.certificate.subject.der).body] : [];
  const subject = sequence(...inherited, encode(TAG.set, sequence(COMMON_NAME, encode(TAG.utf8String, commonName))));
  const names = sequence(...order.names.map(altName));
  const body = sequence(
    VERSION_3,
    encode(TAG.integer, Buffer.of(1), randomBytes(15)),
    algorithm,
    issuer?.certificate.subject.der ?? subject,
    sequence(time(order.notBefore), time(order.notAfter)),
    subject,
    createPublicKey(order.key).export({ type: 'spki', format: 'der' }),
    encode(TAG.field + 3, sequence(sequence(ALT_NAMES, encode(TAG.octetString, names)))),
  );
  return new Certificate(sequence(body, algorithm, encode(TAG.bitString, Buffer.of(0), sign('sha256', body, signer))));
}
