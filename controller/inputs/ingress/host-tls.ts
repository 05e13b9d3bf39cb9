import type { CertificateOrder, Problem } from '../../plan.ts';
import type { Authority, Certificate } from '../../model/servers.ts';
import { authority, tlsCertificate } from '../objects/certificates.ts';
import { type Environment, defaultCertificate } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { nameOf } from '../../model/names.ts';
import { hostTiers } from '../../model/path.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { type Ingress, type Rule, type TlsClaim } from './rule.ts';
import { attempt } from '../objects/unusable.ts';

/** What a handshake for one host name needs. There is one handshake, however many Ingresses share the host. */
export interface HostTls {
  certificate: Certificate | undefined;
  order: CertificateOrder | undefined;
  /** Set where they differ from those of the listener. */
  ciphers: { list: string | undefined; order: 'client' | 'server' | undefined; from: Ingress } | undefined;
  authority: Authority | undefined;
  /** The owner's rule whose demand for client certificates holds for the whole host. */
  clientAuth: Rule | undefined;
  /** The rule whose pods get the host's TLS connections unopened. */
  passthrough: Rule | undefined;
  /** Ingresses whose demands cannot be met on this host. */
  closed: Set<Ingress>;
}

interface Claims {
  name: string;
  /** The namespace of the oldest Ingress. Only it sets what holds for the whole host. */
  owner: string | undefined;
  claims: TlsClaim[];
  /** Oldest first. */
  rules: Rule[];
  problems: Problem[];
}

export function hostTls(host: Claims, lookup: Lookup, environment: Environment): HostTls {
  const { base } = environment;
  const { name, owner, problems } = host;
  const rules = host.rules.filter((rule) => rule.service);
  const closed = new Set<Ingress>();
  const owns = (rule: Rule) => rule.ingress.ref.namespace === owner && name !== ANY_HOST;
  const refuse = ({ ingress }: Rule | TlsClaim, what: string, effect: Problem['effect']) => {
    const cause = name === ANY_HOST ? 'it needs a rule with a host' : `an older Ingress decides that for ${name}`;
    const outcome = effect === 'closed' ? ' Until then its routes there are closed.' : '';
    problems.push({
      object: ingress.ref,
      reason: 'HostConflict',
      message: `${what} cannot be set here: ${cause}; use a host of your own.${outcome}`,
      effect,
    });
    if (effect === 'closed') closed.add(ingress);
  };

  /** The owner's oldest rule that differs from the ConfigMap in this setting. */
  const deciding = (setting: 'sslCiphers' | 'sslPreferServerCiphers', what: string) => {
    const wishing = rules.filter((rule) => rule.settings[setting] !== base.settings[setting]);
    const winner = wishing.find(owns);
    for (const rule of wishing)
      if (rule.settings[setting] !== winner?.settings[setting]) refuse(rule, what, 'degraded');
    return winner;
  };
  const listing = deciding('sslCiphers', 'The ciphers');
  const ordering = deciding('sslPreferServerCiphers', 'The order of the ciphers');
  const ciphersFrom = (listing ?? ordering)?.ingress;

  const passing = rules.filter((rule) => rule.settings.sslPassthrough);
  const passthrough =
    passing.findLast((rule) => owns(rule) && rule.ingress === passing.find(owns)?.ingress && rule.path === '/') ??
    passing.find(owns);
  for (const rule of passing) if (!passthrough || !owns(rule)) refuse(rule, 'TLS passthrough', 'closed');

  for (const { ingress } of passthrough ? rules.filter((rule) => !rule.settings.sslPassthrough) : []) {
    const message = `HTTPS for ${name} is passed through to another Ingress's pods, so these rules only get plain HTTP; use a host of your own.`;
    problems.push({ object: ingress.ref, reason: 'HostConflict', message, effect: 'degraded' });
  }

  let chosen: Authority | undefined;
  const asking = rules.filter(({ settings }) => settings.clientCaSecret && settings.clientVerify !== 'off');
  for (const rule of [...asking.filter(owns), ...asking.filter((other) => !owns(other))]) {
    const reference = rule.settings.clientCaSecret;
    // The route itself reports a Secret that cannot be used.
    const found = reference && attempt([], rule.ingress.ref, 'closed', () => authority(lookup, reference));
    if (name !== ANY_HOST || reference === base.settings.clientCaSecret) chosen ??= found;
    if (found && found.id !== chosen?.id) refuse(rule, 'The CA for client certificates', 'closed');
  }

  // Whoever gets a certificate gets its key, so only the owner may order one.
  const ordered = host.claims.find((claim) => claim.ordered && claim.ingress.ref.namespace === owner);
  for (const claim of host.claims) {
    if (claim.ordered && claim.ingress.ref.namespace !== owner) refuse(claim, 'An ACME certificate', 'degraded');
  }
  return {
    certificate: chooseCertificate(host, lookup, environment),
    order: ordered && {
      ingress: ordered.ingress.ref,
      secret: { ...ordered.ingress.ref, kind: 'Secret', name: ordered.secretName ?? '' },
      hosts: [name],
    },
    ciphers: ciphersFrom && {
      list: listing?.settings.sslCiphers,
      order: ordering && (ordering.settings.sslPreferServerCiphers ? 'server' : 'client'),
      from: ciphersFrom,
    },
    authority: chosen,
    clientAuth: asking.find(owns),
    passthrough,
    closed,
  };
}

/** The oldest claim with a certificate for the name, else the default certificate if it fits, else any of the owner's, which ingress-nginx never serves. */
function chooseCertificate(
  { name, owner, claims, problems }: Claims,
  lookup: Lookup,
  environment: Environment,
): Certificate | undefined {
  const fits = ({ names }: Certificate) => names.includes(name) || names.includes(hostTiers(name)[1] ?? name);
  const usable = claims.flatMap(({ ingress: { ref }, secretName, ordered, borrowed }) => {
    if (!secretName) return [];
    const reference = { namespace: ref.namespace, name: secretName };
    const quiet = borrowed || (ordered && !lookup.get('Secret', reference));
    const certificate = attempt(quiet ? [] : problems, ref, 'degraded', () => tlsCertificate(lookup, reference));
    return certificate && (!borrowed || fits(certificate)) ? { ref, reference, certificate } : [];
  });
  const winner =
    usable.find(({ certificate }) => fits(certificate)) ??
    (environment.base.settings.nginxHabits
      ? undefined
      : usable.find(({ ref }) => ref.namespace === owner && !fits(defaultCertificate(lookup, environment, []))));
  for (const { ref: object, reference, certificate } of usable) {
    const title = `The certificate in Secret ${nameOf(reference)}`;
    if (!fits(certificate)) {
      const message = `${title} is for ${certificate.names.slice(0, 5).join(', ') || 'no name'}, not ${name}; issue one that names it.`;
      problems.push({ object, reason: 'CertificateMismatch', message, effect: 'degraded' });
    } else if (winner && certificate.pem !== winner.certificate.pem) {
      const message = `${title} is not served for ${name}: Ingress ${nameOf(winner.ref)} gave one first; remove one of the two.`;
      problems.push({ object, reason: 'CertificateConflict', message, effect: 'degraded' });
    }
  }
  return winner?.certificate;
}
