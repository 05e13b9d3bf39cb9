import { X509Certificate } from 'node:crypto';
import { type CertificateRef, certificateRef, type RenewalInfo } from '../../proxy/index.ts';
import type { ObjectsByKind } from '../source/store.ts';

type Secret = ObjectsByKind['Secret'];

/** Marks a Secret that we created, and says which authority its certificate is from. */
export const DIRECTORY_ANNOTATION = 'fairlead.dev/acme-directory';

export function isManaged(secret: Secret): boolean {
  return secret.metadata.annotations?.[DIRECTORY_ANNOTATION] !== undefined;
}

/** The Secret's certificate, if it is from this authority and for all these hosts. */
export function fittingCertificate(
  secret: Secret | undefined,
  hosts: readonly string[],
  directory: string,
): CertificateRef | undefined {
  if (secret?.metadata.annotations?.[DIRECTORY_ANNOTATION] !== directory) return undefined;
  try {
    const certificate = new X509Certificate(Buffer.from(secret.data?.['tls.crt'] ?? '', 'base64'));
    return hosts.every((host) => certificate.checkHost(host)) ? certificateRef(certificate.raw) : undefined;
  } catch {
    return undefined;
  }
}

/** When the authority wants it renewed, or else with a third of its life left. Without a certificate, at once. */
export function renewalTime(certificate: CertificateRef | undefined, info: RenewalInfo): number {
  if (!certificate) return 0;
  const { notBefore, notAfter } = certificate;
  return info.dueAt(certificate, notAfter - (notAfter - notBefore) / 3);
}
