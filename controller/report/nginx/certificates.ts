import { X509Certificate } from 'node:crypto';
import type { Certificate } from '../../model/servers.ts';
import type { Plan } from '../../plan.ts';
import { type Labels, family } from './exposition.ts';

const ALGORITHMS: Partial<Record<string, string>> = { rsa: 'RSA', ec: 'ECDSA', ed25519: 'Ed25519' };

/** Parsing is slow, and a certificate never changes. */
const details = new WeakMap<Certificate, { identifier: string; info: Labels }>();

function detailsOf(certificate: Certificate) {
  const known = details.get(certificate);
  if (known) return known;
  const { serialNumber, issuer, publicKey } = new X509Certificate(certificate.pem);
  const serial = `${serialNumber.startsWith('-') ? '-' : ''}${BigInt(`0x${serialNumber.replace('-', '')}`)}`;
  const field = (name: string) => new RegExp(`^${name}=(.*)`, 'm').exec(issuer)?.[1]?.replace(/\\(.)/g, '$1') ?? '';
  const info = {
    issuer_common_name: field('CN'),
    issuer_organization: field('O'),
    public_key_algorithm: ALGORITHMS[publicKey.asymmetricKeyType ?? ''] ?? '',
    serial_number: serial,
  };
  const made = { identifier: `-${serial}`, info };
  details.set(certificate, made);
  return made;
}

export function certificateMetrics(plan: Plan, className: string): string {
  const hosts = plan.certifiedHosts().flatMap(({ host = '_', certificate }) => {
    if (!certificate.secret) return [];
    const { namespace, name } = certificate.secret;
    const { identifier, info } = detailsOf(certificate);
    const labels = { class: className, host, identifier, namespace, secret_name: name };
    return { labels, info, expiry: certificate.notAfter.getTime() / 1000 };
  });
  const distinct = [...new Map(hosts.map((each) => [JSON.stringify(each.labels), each])).values()];
  return [
    family(
      'ssl_expire_time_seconds',
      'gauge',
      "When a host's certificate expires.",
      distinct.map(({ labels, expiry }) => [labels, expiry]),
    ),
    family(
      'ssl_certificate_info',
      'gauge',
      "The issuer and the key of a host's certificate, as labels.",
      distinct.map(({ labels, info }) => [{ ...labels, ...info }, 1]),
    ),
  ].join('');
}
