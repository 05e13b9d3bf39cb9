import { classOf } from '../inputs/objects/environment.ts';
import { titleOf } from '../explain/inspect.ts';
import { nameOf } from '../model/names.ts';
import type { Plan, PlanOptions, Problem } from '../plan.ts';
import { createPlanner } from '../planner.ts';
import { isGatewayKind } from '../source/resources.ts';
import { refKey, type Kind, type ObjectReader, type ObjectRef, type ObjectsByKind } from '../source/store.ts';
import { isOwnFault, relativesOf, REVIEWED_GATEWAY_KINDS } from './gateway-api.ts';

export const REVIEWED_KINDS = ['Ingress', 'TCPService', 'RoutePolicy', ...REVIEWED_GATEWAY_KINDS] as const;
export type ReviewedKind = (typeof REVIEWED_KINDS)[number];
type Reviewed = ObjectsByKind[ReviewedKind];
type Ingress = ObjectsByKind['Ingress'];

export interface Proposal {
  kind: ReviewedKind;
  object: Reviewed;
  /** What an update replaces. */
  old: Reviewed | undefined;
}

export interface Verdict {
  /** Why the object is refused. Empty if it is admitted. */
  faults: string[];
  warnings: string[];
}

export interface Surroundings {
  objects: ObjectReader;
  options: PlanOptions;
  /** Of some objects that are not in the store, those that are known not to exist. */
  absent(refs: ObjectRef[]): Promise<ObjectRef[]>;
}

/**
 * Plans the proposed object with the few that bear on it. It is refused only for what nothing but an edit would mend,
 * since objects come in any order, and only for what is new, since a broken one must still take other edits.
 */
export async function review({ kind, object, old }: Proposal, around: Surroundings): Promise<Verdict> {
  const { objects, options } = around;
  const ref = { kind, namespace: object.metadata.namespace, name: object.metadata.name };
  const isOwn = (problem: Problem): boolean => refKey(problem.object) === refKey(ref);
  const neighbours = neighboursOf(kind, object, objects);
  const relatives = isGatewayKind(kind) ? relativesOf(kind, object, objects) : undefined;
  const planWith = (version: Reviewed | undefined, ingresses: Ingress[], known: (ref: ObjectRef) => boolean): Plan =>
    planOf(excerpt(objects, { ref, version, ingresses, relatives, known }), options);

  const after = planWith(object, neighbours, () => true);
  if (after.problems.length === 0) return { faults: [], warnings: [] };
  const before = new Set(planWith(old, neighbours, () => true).problems.map(keyOf));
  const isNew = (problem: Problem): boolean => !before.has(keyOf(problem));

  // What is still wrong without the objects that it names is its own fault. A copy in another class is part of a move.
  const rivals = neighbours.filter((other) => kind !== 'Ingress' || classOf(other) === classOf(object as Ingress));
  const suspects = after.problems.filter((problem) => isOwn(problem) && isNew(problem) && mayRefuse(problem));
  const isGiven = (other: ObjectRef): boolean => !isReferenced(other, options);
  const alone = new Set(suspects.length > 0 ? planWith(object, rivals, isGiven).problems.map(keyOf) : []);
  const faults = suspects.filter((problem) => alone.has(keyOf(problem)));

  // The store holds only the Secrets, ConfigMaps and keys in use. That it lacks another says nothing.
  const unread = [...after.wanted.values()].filter((each) => !objects.get(each.kind, each.namespace, each.name));
  const absent = new Set(await around.absent(unread));
  const unknown = unread.filter((each) => !absent.has(each));
  const warnings = after.problems
    .filter((problem) => (isOwn(problem) || isNew(problem)) && !faults.includes(problem))
    .filter((problem) => !unknown.some((each) => mentions(problem, each)))
    .map((problem) => (isOwn(problem) ? problem.message : `${titleOf(problem.object)}: ${problem.message}`));
  return { faults: faults.map(({ message }) => message), warnings };
}

function keyOf({ object, effect, message }: Problem): string {
  return `${refKey(object)} ${effect} ${message}`;
}

/** Not for a problem that ends when another object comes. */
function mayRefuse(problem: Problem): boolean {
  const { object, effect, reason, message } = problem;
  if (isGatewayKind(object.kind)) return effect !== 'degraded' && isOwnFault(problem);
  const waits = /NotFound$|^NoTokenKeys$|^CanaryWithoutMain$/.test(reason) || message.includes('No rule of this host');
  return effect !== 'degraded' && !waits;
}

function mentions({ message }: Problem, ref: ObjectRef): boolean {
  return message.includes(ref.kind === 'KeySet' ? `${ref.name} ` : `${titleOf(ref)} `);
}

function isReferenced(ref: ObjectRef, { configMap, tcpServicesConfigMap, udpServicesConfigMap }: PlanOptions): boolean {
  if (ref.kind !== 'ConfigMap') return ['Service', 'Secret', 'KeySet'].includes(ref.kind);
  return ![configMap, tcpServicesConfigMap, udpServicesConfigMap].some((own) => own && nameOf(own) === nameOf(ref));
}

function hostsOf({ spec }: Ingress): string[] {
  const ruled = (spec?.rules ?? [{}]).map(({ host }) => host ?? '');
  return [...ruled, ...(spec?.tls ?? []).flatMap(({ hosts }) => hosts ?? [])];
}

/** The Ingresses that share a host with an Ingress, or that a RoutePolicy names. */
function neighboursOf(kind: ReviewedKind, object: Reviewed, objects: ObjectReader): Ingress[] {
  if (kind === 'Ingress') {
    const hosts = new Set(hostsOf(object as Ingress));
    return [...objects.list('Ingress')].filter((other) => hostsOf(other).some((host) => hosts.has(host)));
  }
  const { ingresses } = (object.spec ?? {}) as { ingresses?: unknown };
  const names = Array.isArray(ingresses) ? ingresses : [];
  return names.flatMap((name) => objects.get('Ingress', object.metadata.namespace, String(name)) ?? []);
}

interface Excerpt {
  ref: ObjectRef;
  /** What stands at `ref`. */
  version: Reviewed | undefined;
  ingresses: Ingress[];
  /** For an object of Gateway API, the keys of the others that bear on it. */
  relatives: ReadonlySet<string> | undefined;
  known: (ref: ObjectRef) => boolean;
}

/** The store with one object exchanged, and with lists so short that a plan costs the same in any cluster. */
function excerpt(objects: ObjectReader, { ref, version, ingresses, relatives, known }: Excerpt): ObjectReader {
  const namespaces = new Set([ref, ...ingresses.map(({ metadata }) => metadata)].map(({ namespace }) => namespace));
  const isProposed = (kind: Kind, namespace: string, name: string): boolean =>
    kind === ref.kind && namespace === ref.namespace && name === ref.name;
  const listed = (kind: Kind): ObjectsByKind[Kind][] => {
    if (kind === 'Ingress') return ingresses;
    // No verdict depends on which pods are ready.
    if (kind === 'EndpointSlice') return [];
    if (kind === 'TCPService' || kind === 'GatewayPlacement')
      return ref.kind === 'TCPService' ? [...objects.list(kind)] : [];
    if (kind === 'ReferenceGrant') return relatives ? [...objects.list(kind)] : [];
    if (isGatewayKind(kind)) {
      return relatives
        ? [...objects.list(kind)].filter(({ metadata }) => relatives.has(refKey({ kind, ...metadata })))
        : [];
    }
    return [...objects.list(kind)].filter(({ metadata }) => !metadata.namespace || namespaces.has(metadata.namespace));
  };
  return {
    get<K extends Kind>(kind: K, namespace: string, name: string) {
      if (isProposed(kind, namespace, name)) return version as ObjectsByKind[K] | undefined;
      // A Gateway's new listeners get their ports only once it is stored.
      if (kind === 'GatewayPlacement') return undefined;
      return known({ kind, namespace, name }) ? objects.get(kind, namespace, name) : undefined;
    },
    list<K extends Kind>(kind: K) {
      const others = listed(kind).filter(({ metadata }) => !isProposed(kind, metadata.namespace, metadata.name));
      return (kind === ref.kind && version ? [...others, version] : others) as ObjectsByKind[K][];
    },
  };
}

function planOf(objects: ObjectReader, options: PlanOptions): Plan {
  const changes = REVIEWED_KINDS.flatMap((kind) =>
    [...objects.list(kind)].map(({ metadata: { namespace, name } }) => ({ kind, namespace, name })),
  );
  return createPlanner(options).update(objects, changes);
}
