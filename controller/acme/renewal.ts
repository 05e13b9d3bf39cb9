import { X509Certificate } from 'node:crypto';
import type { ObjectsByKind } from '../source/store.ts';

type Secret = ObjectsByKind['Secret'];

/** Marks a Secret that we created, and says which authority its certificate is from. */
export const DIRECTORY_ANNOTATION = 'fairlead.dev/acme-directory';

export function isManaged(secret: Secret): boolean {
  return secret.metadata.annotations?.[DIRECTORY_ANNOTATION] !== undefined;
}

/** When a Secret needs a new certificate: with a third of its life left, or at once if it is not what is asked for. */
export function renewalTime(secret: Secret | undefined, hosts: readonly string[], directory: string): number {
  if (secret?.metadata.annotations?.[DIRECTORY_ANNOTATION] !== directory) return 0;
  try {
    const certificate = new X509Certificate(Buffer.from(secret.data?.['tls.crt'] ?? '', 'base64'));
    if (!hosts.every((host) => certificate.checkHost(host))) return 0;
    const end = Date.parse(certificate.validTo);
    return end - (end - Date.parse(certificate.validFrom)) / 3;
  } catch {
    return 0;
  }
}
