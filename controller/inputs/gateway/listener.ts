import { ANY_HOST } from '../../model/routes.ts';
import type { Authority, Certificate } from '../../model/servers.ts';
import type { ObjectRef } from '../../source/store.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Fault, Observed } from './conditions.ts';
import { GROUP, type GatewaySpec, type ListenerSpec, type RouteKind } from './specs.ts';
import { authorityOf, certificateOf, isFault } from './trust.ts';

const KINDS = new Map<string, RouteKind[]>([
  ['HTTP', ['HTTPRoute', 'GRPCRoute']],
  ['HTTPS', ['HTTPRoute', 'GRPCRoute']],
  ['TLS', ['TLSRoute']],
  ['TCP', ['TCPRoute']],
  ['UDP', ['UDPRoute']],
]);

/** One listener of a Gateway or a ListenerSet, with what it names looked up. */
export interface Listener {
  /** Unique among all listeners. */
  id: string;
  owner: Observed;
  spec: ListenerSpec;
  hostname: string;
  transport: 'TCP' | 'UDP';
  kinds: RouteKind[];
  certificates: Certificate[];
  clients?: { authority: Authority; required: boolean };
  /** The faults of its conditions `Accepted`, `ResolvedRefs` and `Conflicted`. */
  unaccepted?: Fault;
  unresolved?: Fault;
  conflict?: Fault;
  /** Set where the proxy listens for it. */
  boundPort?: number;
  /** Set where it also does for HTTP/3. */
  quicPort?: number;
}

export const portKey = ({ transport, spec }: Listener) => `${transport}/${spec.port}`;

export function endsTls({ spec: { protocol, tls } }: Listener): boolean {
  return protocol === 'HTTPS' || (protocol === 'TLS' && tls?.mode !== 'Passthrough');
}

/** Whether it could serve, given a port. */
export function isValid(listener: Listener): boolean {
  return !listener.unaccepted && (!endsTls(listener) || listener.certificates.length > 0);
}

export function clientValidationOf({ tls }: GatewaySpec, port: number) {
  return (tls?.frontend?.perPort.find((each) => each.port === port)?.tls ?? tls?.frontend?.default)?.validation;
}

export function readListener(
  spec: ListenerSpec,
  owner: Observed,
  gateway: { ref: ObjectRef; spec: GatewaySpec },
  lookup: Lookup,
): Listener {
  const { protocol, tls, allowedRoutes } = spec;
  const possible = KINDS.get(protocol) ?? [];
  const asked = allowedRoutes.kinds.map(({ group, kind }) => (group === GROUP ? kind : `${group}/${kind}`));
  const { kind, namespace, name } = owner.ref;
  const listener: Listener = {
    id: `${kind}/${namespace}/${name}/${spec.name}`,
    owner,
    spec,
    hostname: (protocol !== 'TCP' && protocol !== 'UDP' && spec.hostname) || ANY_HOST,
    transport: protocol === 'UDP' ? 'UDP' : 'TCP',
    kinds: asked.length > 0 ? possible.filter((each) => asked.includes(each)) : possible,
    certificates: [],
  };
  if (possible.length === 0) {
    const message = `The protocol ${JSON.stringify(protocol)} is not known; use HTTP, HTTPS, TLS, TCP or UDP.`;
    return { ...listener, unaccepted: { reason: 'UnsupportedProtocol', message } };
  }
  const [option] = Object.keys(tls?.options ?? {}).filter((key) => key.startsWith('fairlead.dev/'));
  if (option || (protocol === 'HTTPS' && tls?.mode === 'Passthrough')) {
    const message = option
      ? `There is no TLS option ${option}; remove it.`
      : 'HTTPS cannot be passed through; use the protocol TLS.';
    listener.unaccepted = { reason: 'UnsupportedValue', message };
  }
  if (endsTls(listener)) {
    const results = (tls?.certificateRefs ?? []).map((to) =>
      certificateOf(owner.ref, to, 'InvalidCertificateRef', lookup),
    );
    listener.certificates = results.flatMap((result) => (isFault(result) ? [] : result));
    listener.unresolved =
      results.length > 0
        ? results.find(isFault)
        : { reason: 'InvalidCertificateRef', message: 'It names no certificate; add one under tls.certificateRefs.' };
  }
  const validation = protocol === 'HTTPS' && clientValidationOf(gateway.spec, spec.port);
  if (validation) {
    const { authority, fault } = authorityOf(
      gateway.ref,
      validation.caCertificateRefs,
      'InvalidCACertificateKind',
      lookup,
    );
    listener.unresolved ??= fault;
    if (authority) listener.clients = { authority, required: validation.mode === 'AllowValidOnly' };
    else {
      const message = `None of the CAs for its clients' certificates can be used. ${fault?.message ?? ''}`.trim();
      listener.unaccepted ??= { reason: 'NoValidCACertificate', message };
    }
  }
  const unknown = asked.find((each) => !possible.some((known) => known === each));
  if (unknown !== undefined) {
    const message = `A ${protocol} listener cannot take ${unknown}; allow only ${possible.join(' or ')}.`;
    listener.unresolved ??= { reason: 'InvalidRouteKinds', message };
  }
  return listener;
}

/** HTTPS and TLS can share a port, because the name in the handshake tells them apart. */
const familyOf = ({ spec: { protocol } }: Listener) => (protocol === 'HTTPS' ? 'TLS' : protocol);

/** Marks a listener that cannot share its port with one of `others`. */
function markConflict(listener: Listener, others: readonly Listener[]): void {
  const rivals = others.filter((other) => other !== listener && portKey(other) === portKey(listener));
  const byProtocol = rivals.find((other) => familyOf(other) !== familyOf(listener));
  const other = byProtocol ?? rivals.find(({ hostname }) => hostname === listener.hostname);
  if (!other) return;
  // Another namespace's objects are not named.
  const who = other.owner === listener.owner ? `The listener ${other.spec.name}` : 'An older listener';
  listener.unaccepted = listener.conflict = byProtocol
    ? {
        reason: 'ProtocolConflict',
        message: `${who} has port ${other.spec.port} for ${other.spec.protocol}; use another port.`,
      }
    : { reason: 'HostnameConflict', message: `${who} has the same port and host name; change one of them.` };
}

/**
 * Marks the listeners that cannot share their port. `groups` has those of the Gateway and then of each ListenerSet, by
 * age. An earlier group wins. Among the listeners of one group that are left after that, neither does.
 */
export function markConflicts(groups: Listener[][]): void {
  // By port and host name, so that a Gateway with thousands of ListenerSets compares no listener with them all.
  const winners = new Map<string, Listener>();
  const keysOf = (listener: Listener) => [portKey(listener), `${portKey(listener)} ${listener.hostname}`];
  for (const group of groups) {
    const known = group.filter(({ spec }) => KINDS.has(spec.protocol));
    for (const listener of known)
      markConflict(
        listener,
        keysOf(listener).flatMap((key) => winners.get(key) ?? []),
      );
    const left = known.filter(({ conflict }) => !conflict);
    for (const listener of left) markConflict(listener, left);
    for (const listener of left) if (!listener.conflict) for (const key of keysOf(listener)) winners.set(key, listener);
  }
}
