import { z } from 'zod';
import type { Problem } from '../plan.ts';
import { refKey, type CustomObject, type Kind, type ObjectReader, type ObjectRef } from '../source/store.ts';

export const REVIEWED_GATEWAY_KINDS = [
  'Gateway',
  'ListenerSet',
  'HTTPRoute',
  'GRPCRoute',
  'TLSRoute',
  'TCPRoute',
  'UDPRoute',
  'BackendTLSPolicy',
] as const;

/** Any other fault, such as a missing grant or listener, may end with an edit of another object. */
const OWN_FAULTS = new Set([
  'Invalid',
  'InvalidKind',
  'IncompatibleFilters',
  'UnsupportedProtocol',
  'UnsupportedValue',
]);

export function isOwnFault({ reason }: Problem): boolean {
  return OWN_FAULTS.has(reason);
}

const parent = z.object({ kind: z.string().default('Gateway'), namespace: z.string().optional(), name: z.string() });
const child = z.object({ parentRef: parent.optional(), parentRefs: z.array(parent).default([]) });
const tlsPolicy = z.object({ targetRefs: z.array(z.object({ name: z.string() })) });
const backends = z.object({ rules: z.array(z.object({ backendRefs: z.array(parent).default([]) })) });

/** The keys of the objects of Gateway API that must be planned with this one: its parents, and theirs. */
export function relativesOf(kind: Kind, object: CustomObject, objects: ObjectReader): Set<string> {
  const keys = new Set<string>();
  const add = (ref: ObjectRef): void => {
    const found = keys.has(refKey(ref)) ? undefined : objects.get(ref.kind, ref.namespace, ref.name);
    keys.add(refKey(ref));
    if (found) addParents(found);
  };
  const addParents = ({ metadata, spec }: CustomObject): void => {
    const { parentRef, parentRefs = [] } = child.safeParse(spec).data ?? {};
    for (const { kind: type, namespace = metadata.namespace, name } of parentRef ? [parentRef] : parentRefs) {
      if (type === 'Gateway' || type === 'ListenerSet') add({ kind: type, namespace, name });
    }
  };
  addParents(object);
  const user = kind === 'BackendTLSPolicy' ? firstUserOf(object, objects) : undefined;
  if (user) add(user);
  return keys;
}

/** A policy is read only for a route that leads to one of its Services. */
function firstUserOf({ metadata: { namespace }, spec }: CustomObject, objects: ObjectReader): ObjectRef | undefined {
  const services = new Set(tlsPolicy.safeParse(spec).data?.targetRefs.map(({ name }) => name));
  for (const kind of ['HTTPRoute', 'GRPCRoute'] as const) {
    for (const route of objects.list(kind)) {
      if (route.metadata.namespace !== namespace) continue;
      const refs = backends.safeParse(route.spec).data?.rules.flatMap(({ backendRefs }) => backendRefs) ?? [];
      if (refs.some(({ name }) => services.has(name))) return { kind, namespace, name: route.metadata.name };
    }
  }
  return undefined;
}
