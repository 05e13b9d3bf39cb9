import { digest, nameOf } from '../../model/names.ts';
import { ANY_HOST } from '../../model/routes.ts';
import type { Resolved } from '../../settings/resolve.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Fault } from './conditions.ts';
import type { Gateway, Parent } from './gateway.ts';
import { intersection } from './hostnames.ts';
import { type Listener, portKey } from './listener.ts';
import { admits } from './permissions.ts';
import { policiesOn, withPolicies } from './policies.ts';
import type { GatewayRoute } from './route.ts';
import type { ParentReference } from './specs.ts';

/** What a Gateway adds to the backends of its routes. Listeners that add the same share those backends. */
export interface Scope {
  /** Empty where it adds nothing. */
  id: string;
  settings: Resolved;
  clientCertificate: Gateway['clientCertificate'];
  /** The client's own TLS goes to the servers. */
  passesThrough: boolean;
}

/** A route on one listener. */
export interface Attachment {
  route: GatewayRoute;
  gateway: ObjectRef;
  listenerId: string;
  /** The Gateway's port, such as `TCP/443`. */
  port: string;
  /** Those that the route and the listener have in common. */
  hostnames: string[];
  scope: Scope;
}

/** What became of one of a route's `parentRefs` that names a parent of ours. */
export interface ParentOutcome {
  reference: ParentReference;
  fault: Fault | undefined;
  attachments: Attachment[];
}

function scopeOf(gateway: Gateway, { owner, spec }: Listener, lookup: Lookup, environment: Environment): Scope {
  const policies =
    owner.ref.kind === 'Gateway'
      ? policiesOn(gateway.ref, spec.name, lookup)
      : [...policiesOn(gateway.ref, undefined, lookup), ...policiesOn(owner.ref, spec.name, lookup)];
  const { clientCertificate } = gateway;
  const passesThrough = spec.protocol === 'TLS' && spec.tls?.mode === 'Passthrough';
  const names = [
    ...(passesThrough ? ['passthrough'] : []),
    ...policies.map(({ metadata }) => nameOf(metadata)),
    ...(clientCertificate ? [refKey(gateway.ref)] : []),
  ];
  return {
    id: names.length > 0 ? digest(names.join(' '), 10) : '',
    settings: withPolicies(environment.base, policies, 'Gateway', environment),
    clientCertificate,
    passesThrough,
  };
}

export function attach(
  route: GatewayRoute,
  reference: ParentReference,
  { gateway, parent }: { gateway: Gateway; parent: Parent },
  lookup: Lookup,
  environment: Environment,
): ParentOutcome {
  const { sectionName, port } = reference;
  const title = `${parent.ref.kind} ${nameOf(parent.ref)}`;
  const refused = (reason: string, message: string) => ({ reference, fault: { reason, message }, attachments: [] });
  const named = parent.listeners.filter(
    ({ spec }) => (sectionName ?? spec.name) === spec.name && (port ?? spec.port) === spec.port,
  );
  if (named.length === 0) {
    const wanted = [sectionName && ` named ${sectionName}`, port && ` on port ${port}`].filter(Boolean).join('');
    return refused('NoMatchingParent', `${title} has no listener${wanted}; correct parentRefs, or see its status.`);
  }
  const ofKind = named.filter(({ kinds }) => kinds.includes(route.kind));
  const allowing = ofKind.filter(({ spec }) =>
    admits(spec.allowedRoutes.namespaces, parent.ref.namespace, route.ref.namespace, lookup),
  );
  if (allowing.length === 0) {
    const what = ofKind.length === 0 ? `${route.kind}s` : `routes from namespace ${route.ref.namespace}`;
    return refused(
      'NotAllowedByListeners',
      `No such listener of ${title} takes ${what}; see its protocol and allowedRoutes.`,
    );
  }
  const attachments = allowing.flatMap((listener): Attachment[] => {
    const own = route.hostnames.length > 0 ? route.hostnames : [ANY_HOST];
    const hostnames = [...new Set(own.flatMap((name) => intersection(listener.hostname, name) ?? []))];
    if (hostnames.length === 0) return [];
    const scope = scopeOf(gateway, listener, lookup, environment);
    return [{ route, gateway: gateway.ref, listenerId: listener.id, port: portKey(listener), hostnames, scope }];
  });
  if (attachments.length > 0) return { reference, fault: route.invalid, attachments: attachments.slice() };
  const offered = [...new Set(allowing.map(({ hostname }) => hostname))].slice(0, 5).join(', ');
  return refused('NoMatchingListenerHostname', `None of its host names fits those of ${title} (${offered}).`);
}
