import { type CipherGCMTypes, createCipheriv, createHmac } from 'node:crypto';
import { writeSync } from 'node:fs';
import { VERIFY } from '../../protocols/x509/verify-codes.ts';
import type { TlsSession } from './session.ts';

export const ALERT = {
  badCertificate: 42,
  unsupportedCertificate: 43,
  revoked: 44,
  expired: 45,
  unknownCa: 48,
  decodeError: 50,
  decryptError: 51,
  unrecognizedName: 112,
} as const;

const [ALERT_RECORD, DATA_RECORD, FATAL] = [21, 23, 2];
const TAG_SIZE = 16;

const FOR_FAULT: Readonly<Record<number, number>> = {
  [VERIFY.CERT_HAS_EXPIRED]: ALERT.expired,
  [VERIFY.CRL_HAS_EXPIRED]: ALERT.expired,
  [VERIFY.CERT_REVOKED]: ALERT.revoked,
  [VERIFY.CERT_SIGNATURE_FAILURE]: ALERT.decryptError,
  [VERIFY.CRL_SIGNATURE_FAILURE]: ALERT.decryptError,
  [VERIFY.INVALID_PURPOSE]: ALERT.unsupportedCertificate,
  [VERIFY.UNABLE_TO_GET_ISSUER_CERT]: ALERT.unknownCa,
  [VERIFY.UNABLE_TO_GET_ISSUER_CERT_LOCALLY]: ALERT.unknownCa,
  [VERIFY.UNABLE_TO_VERIFY_LEAF_SIGNATURE]: ALERT.unknownCa,
  [VERIFY.UNABLE_TO_GET_CRL]: ALERT.unknownCa,
  [VERIFY.DEPTH_ZERO_SELF_SIGNED_CERT]: ALERT.unknownCa,
  [VERIFY.SELF_SIGNED_CERT_IN_CHAIN]: ALERT.unknownCa,
  [VERIFY.INVALID_CA]: ALERT.unknownCa,
  [VERIFY.PATH_LENGTH_EXCEEDED]: ALERT.unknownCa,
};

const SUITES: Readonly<Record<string, [cipher: string, keySize: number, hash: string]>> = {
  TLS_AES_128_GCM_SHA256: ['aes-128-gcm', 16, 'sha256'],
  TLS_AES_256_GCM_SHA384: ['aes-256-gcm', 32, 'sha384'],
  TLS_CHACHA20_POLY1305_SHA256: ['chacha20-poly1305', 32, 'sha256'],
};

export const isUsualSuite = (name: string): boolean => name in SUITES;

export const plainAlert = (description: number): Buffer => Buffer.of(ALERT_RECORD, 3, 3, 0, 2, FATAL, description);

/** An alert as the first record under a TLS 1.3 traffic secret (RFC 8446, sections 5.2 and 7.3). */
function sealedAlert(description: number, suite: string, secret: string | undefined): Buffer | undefined {
  const [name, keySize, hash] = SUITES[suite] ?? [];
  if (!name || !keySize || !hash || !secret) return undefined;
  const derive = (label: string, size: number): Buffer => {
    const info = Buffer.concat([Buffer.of(0, size, 6 + label.length), Buffer.from(`tls13 ${label}`), Buffer.of(0, 1)]);
    return createHmac(hash, Buffer.from(secret, 'hex')).update(info).digest().subarray(0, size);
  };
  const content = Buffer.of(FATAL, description, ALERT_RECORD);
  const head = Buffer.of(DATA_RECORD, 3, 3, 0, content.length + TAG_SIZE);
  const cipher = createCipheriv(name as CipherGCMTypes, derive('key', keySize), derive('iv', 12), {
    authTagLength: TAG_SIZE,
  });
  cipher.setAAD(head);
  return Buffer.concat([head, cipher.update(content), cipher.final(), cipher.getAuthTag()]);
}

/**
 * Tells a client why its certificate is refused, which Node cannot. The verdict comes before OpenSSL's last flight has
 * left, and the connection is closed at once, so the alert takes that flight's place.
 */
export function alertRefusedClient(
  { faults, protocol, cipher, resumed }: TlsSession,
  secret: string | undefined,
  fd: number,
): void {
  const fault = faults.at(-1);
  if (!fault || resumed) return;
  const description = FOR_FAULT[fault.code] ?? ALERT.badCertificate;
  const record = protocol === 'TLSv1.3' ? sealedAlert(description, cipher, secret) : plainAlert(description);
  try {
    if (record) writeSync(fd, record);
  } catch {
    // The client has gone, or reads nothing.
  }
}
