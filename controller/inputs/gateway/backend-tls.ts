import { nameOf } from '../../model/names.ts';
import type { ServerTls } from '../../model/servers.ts';
import type { StatusChange } from '../../plan.ts';
import type { Reference } from '../../settings/values.ts';
import type { CustomObject, ObjectRef } from '../../source/store.ts';
import { ageOf, byAge } from '../objects/age.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { type Fault, unless } from './conditions.ts';
import { controllerName, observed } from './gateway.ts';
import { GROUP, parsed, tlsPolicySpec, tlsPolicyTargets } from './specs.ts';
import { authorityOf } from './trust.ts';

/** The API allows no more in a status. */
const MAX_ANCESTORS = 16;

export function servicesOf({ spec }: CustomObject): { name: string; sectionName?: string }[] {
  return (tlsPolicyTargets.safeParse(spec).data?.targetRefs ?? []).filter(
    ({ group, kind }) => group === '' && kind === 'Service',
  );
}

function oldestFor(service: Reference, section: string | undefined, lookup: Lookup): CustomObject | undefined {
  return lookup
    .tlsPolicies(service)
    .filter((policy) => servicesOf(policy).some((each) => each.name === service.name && each.sectionName === section))
    .map((policy) => ({ policy, age: ageOf(policy.metadata) }))
    .sort(byAge)[0]?.policy;
}

interface TlsPolicy {
  /** Undefined if the policy cannot be used. */
  tls?: ServerTls;
  unaccepted?: Fault;
  unresolved?: Fault;
}

function readPolicy(policy: CustomObject, lookup: Lookup, { options }: Environment): TlsPolicy {
  const result = parsed(tlsPolicySpec, policy.spec, 'spec');
  if ('fault' in result) return { unaccepted: { reason: 'Invalid', message: `${result.fault}.` } };
  const { caCertificateRefs, wellKnownCACertificates, hostname, subjectAltNames } = result.value.validation;
  const references = caCertificateRefs.map((each) => ({ ...each, namespace: undefined }));
  const { authority, fault } = authorityOf(observed('BackendTLSPolicy', policy).ref, references, 'InvalidKind', lookup);
  const trust = references.length === 0 && wellKnownCACertificates === 'System' ? 'system' : authority;
  if (!trust) {
    const message = `It has no CA that can be used. ${fault?.message ?? 'Name one, or set wellKnownCACertificates to System.'}`;
    return { unaccepted: { reason: fault ? 'NoValidCACertificate' : 'Invalid', message }, unresolved: fault };
  }
  const altNames = subjectAltNames.map((each) =>
    each.type === 'URI'
      ? ({ type: 'uri', value: each.uri } as const)
      : ({ type: 'dns', value: each.hostname } as const),
  );
  if (options.engine === 'haproxy' && (altNames.length > 1 || altNames[0]?.type === 'uri')) {
    return {
      unaccepted: { reason: 'Invalid', message: 'Stock HAProxy can verify only one name, of the type Hostname.' },
    };
  }
  const names = altNames.length > 0 ? { altNames } : { verifiedName: hostname };
  return { tls: { trust, sni: hostname, ...names }, unresolved: fault };
}

/** How to reach this port of a Service. A policy that cannot be used gives a fault, and never plain text. */
export function backendTlsOf(
  service: Reference,
  portName: string | undefined,
  lookup: Lookup,
  environment: Environment,
): ServerTls | Fault | undefined {
  const policy = (portName ? oldestFor(service, portName, lookup) : undefined) ?? oldestFor(service, undefined, lookup);
  if (!policy) return undefined;
  const { tls, unaccepted } = readPolicy(policy, lookup, environment);
  const message = `BackendTLSPolicy ${nameOf(policy.metadata)} cannot be used. ${unaccepted?.message}`;
  return tls ?? { reason: 'InvalidBackendTLSPolicy', message };
}

/** `gateways` are those whose routes lead to its Services. */
export function tlsPolicyStatus(
  policy: CustomObject,
  gateways: ObjectRef[],
  lookup: Lookup,
  environment: Environment,
): StatusChange {
  const self = observed('BackendTLSPolicy', policy);
  const { unaccepted, unresolved } = readPolicy(policy, lookup, environment);
  const faults = servicesOf(policy).map(({ name, sectionName }): Fault | undefined => {
    const service = { namespace: self.ref.namespace, name };
    const ports = lookup.get('Service', service)?.spec?.ports;
    if (!ports || (sectionName && !ports.some((port) => port.name === sectionName))) {
      return { reason: 'TargetNotFound', message: `Service ${name} does not exist, or has no such port.` };
    }
    const winner = oldestFor(service, sectionName, lookup);
    if (winner === policy) return undefined;
    return {
      reason: 'Conflicted',
      message: `The older BackendTLSPolicy ${winner?.metadata.name} has the same target.`,
    };
  });
  const conditions = [
    unless(
      self,
      'Accepted',
      faults.includes(undefined) ? unaccepted : faults[0],
      'Connections to its targets use TLS.',
    ),
    unless(self, 'ResolvedRefs', unresolved, 'All that it names was found.'),
  ];
  const ancestors = gateways.slice(0, MAX_ANCESTORS).map(({ kind, namespace, name }) => ({
    ancestorRef: { group: GROUP, kind, namespace, name },
    controllerName: controllerName(environment.options),
    conditions,
  }));
  return { object: self.ref, status: { ancestors } };
}
