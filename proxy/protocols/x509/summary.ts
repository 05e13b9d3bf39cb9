import { X509Certificate } from 'node:crypto';
import { ALT_NAME, ALT_NAMES, Certificate } from './certificate.ts';
import { type Der, TAG } from './der.ts';
import { isOrdinaryCertificate } from './ordinary-certificate.ts';
import { derToPem, pemToDer } from './pem.ts';

export interface CertificateSummary {
  der: Buffer;
  /** Its alternative DNS names, or else its common names. */
  names: string[];
  notAfter: Date;
}

/** Of one PEM block. It throws if OpenSSL could not open the certificate. */
export function summarize(pem: string): CertificateSummary {
  return summaryIfOrdinary(pem) ?? summaryByOpenSsl(pem);
}

export function summaryByOpenSsl(pem: string): CertificateSummary {
  const { raw, subjectAltName, subject, validTo } = new X509Certificate(pem);
  const alternatives = [...(subjectAltName ?? '').matchAll(/(?:^|, )DNS:([\w*.-]+)/g)];
  const names = alternatives.length > 0 ? alternatives : [...(subject ?? '').matchAll(/^CN=(.+)$/gm)];
  return { der: raw, names: names.map(([, name = '']) => name), notAfter: new Date(validTo) };
}

const isPlainName = ({ tag, body }: Der): boolean =>
  tag === ALT_NAME.ip || (tag === ALT_NAME.dns && /^[\w*.-]+$/.test(body.toString('latin1')));

export function summaryIfOrdinary(pem: string): CertificateSummary | undefined {
  const der = pemToDer(pem);
  // Node's base64 passes over characters that OpenSSL's refuses.
  if (derToPem('CERTIFICATE', der) !== pem || !isOrdinaryCertificate(der)) return undefined;
  const certificate = new Certificate(der);
  try {
    const list = certificate.extension(ALT_NAMES);
    if (list && (list.tag !== TAG.sequence || !list.children().every(isPlainName))) return undefined;
    const { dnsNames } = certificate;
    const names = dnsNames.length > 0 ? dnsNames : certificate.subject.values('CN');
    if (!names.every((name) => /^[\w*.-]+( [\w*.-]+)*$/.test(name))) return undefined;
    return { der, names, notAfter: new Date(certificate.notAfter.time()) };
  } catch {
    return undefined;
  }
}
