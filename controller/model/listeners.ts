import { isIP } from 'node:net';
import type { PlanOptions, Problem } from '../plan.ts';
import { problemsOf } from '../settings/resolve.ts';
import type { ObjectRef } from '../source/store.ts';
import { type Upstream, serviceUpstream } from './backend.ts';
import { type Authority, type Certificate, authority, tlsCertificate } from './certificates.ts';
import type { Environment } from './environment.ts';
import type { Lookup } from './lookup.ts';
import { attempt } from './unusable.ts';

/** What the proxy needs as a whole, beyond its settings. */
export interface Listeners {
  certificate: Certificate;
  authority: Authority | undefined;
  /** Serves the requests that no rule matches. */
  fallback: Upstream | undefined;
  /** The other replicas. */
  peers: { name: string; address: string }[];
  problems: Problem[];
}

export function resolveListeners(lookup: Lookup, { options, base }: Environment): Listeners {
  const { clientCaSecret, clientVerify, defaultBackend } = base.settings;
  const problems = problemsOf(base.fates);
  const configMap: ObjectRef | undefined = options.configMap && { kind: 'ConfigMap', ...options.configMap };
  if (configMap && !lookup.get('ConfigMap', configMap)) {
    const message =
      'The ConfigMap of global settings does not exist, so the defaults hold; create it or correct --configmap.';
    problems.push({ object: configMap, reason: 'ConfigMapNotFound', message, effect: 'degraded' });
  }
  const refusal = configMap && lookup.refusal(configMap);
  if (configMap && refusal !== undefined) {
    const message = `The proxy refused the configuration (${refusal}). Snippets, log settings and ciphers are left out until it changes.`;
    problems.push({ object: configMap, reason: 'Rejected', message, effect: 'degraded' });
  }
  const read = <T>(
    kind: 'Secret' | 'Service',
    reference: Pick<ObjectRef, 'namespace' | 'name'> | undefined,
    find: (lookup: Lookup, ref: ObjectRef) => T,
  ) =>
    reference &&
    attempt(problems, configMap ?? { ...reference, kind }, 'degraded', () => find(lookup, { ...reference, kind }));
  return {
    certificate: defaultCertificate(lookup, { options, base }, problems),
    authority: read('Secret', clientVerify === 'off' ? undefined : clientCaSecret, authority),
    fallback: read('Service', defaultBackend, (_, service) => serviceUpstream({ lookup, options, base }, service)),
    peers: options.peers ? otherReplicas(lookup, options.peers) : [],
    problems,
  };
}

/** The certificate for names that have none: the ConfigMap's, the command line's, or else the generated one. */
export function defaultCertificate(
  lookup: Lookup,
  { options, base }: Omit<Environment, 'defaultClass'>,
  problems: Problem[],
): Certificate {
  const reference = base.settings.defaultCertificate ?? options.defaultCertificateSecret;
  const found =
    reference &&
    attempt(problems, { ...reference, kind: 'Secret' }, 'degraded', () => tlsCertificate(lookup, reference));
  return found ?? { secret: undefined, pem: options.fallbackCertificate, names: [], notAfter: new Date(0) };
}

function otherReplicas(lookup: Lookup, { service, localName }: NonNullable<PlanOptions['peers']>): Listeners['peers'] {
  const pods = lookup.slices(service).flatMap((slice) => slice.endpoints ?? []);
  const addresses = new Map<string, string>();
  for (const {
    targetRef,
    addresses: [address = ''],
  } of pods) {
    const name = targetRef?.name ?? localName;
    if (name !== localName && isIP(address) && !addresses.has(name)) addresses.set(name, address);
  }
  return [...addresses.keys()].sort().map((name) => ({ name, address: addresses.get(name) ?? '' }));
}
