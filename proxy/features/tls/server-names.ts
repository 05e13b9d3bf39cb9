import { isIP } from 'node:net';
import { ALT_NAME, type Certificate } from '../../protocols/x509/certificate.ts';
import type { AltName } from './settings.ts';

export const SENDABLE_NAME = /^[!-~]{1,255}$/;

/** For `sni` and `verifyhost`, which the common name can meet too. */
export function isFor({ x509 }: Certificate, name: string): boolean {
  // OpenSSL would take a leading dot to mean any name below it.
  if (!SENDABLE_NAME.test(name) || name.startsWith('.')) return false;
  return Boolean(
    (isIP(name) && x509.checkIP(name)) || x509.checkHost(name, { subject: 'always', partialWildcards: false }),
  );
}

export function hasAltName(certificate: Certificate, wanted: readonly AltName[]): boolean {
  return wanted.some(({ type, value }) =>
    type === 'dns'
      ? certificate.x509.checkHost(value, { subject: 'never', partialWildcards: false }) !== undefined
      : certificate.altNames.some(({ tag, body }) => tag === ALT_NAME.uri && body.toString('latin1') === value),
  );
}
