import type { PlanOptions, Problem } from '../plan.ts';
import { type ObjectReader, type ObjectRef, refKey } from '../source/store.ts';
import { type Backend, closedBackend, resolveBackend } from './backend.ts';
import { Dependencies } from './dependencies.ts';
import { type Environment, isOurs, readEnvironment } from './environment.ts';
import { type Host, resolveHost } from './host.ts';
import { readIngress } from './ingress.ts';
import { type Listeners, resolveListeners } from './listeners.ts';
import { Index, type Indexes, Lookup } from './lookup.ts';
import { checkPolicy, policyTargets } from './policy.ts';
import type { Ingress, Route, Rule } from './route.ts';
import { type TcpRoute, resolveTcp } from './tcp.ts';

/** A piece of the model that is rebuilt as a whole when something that it read changes. */
export interface Part {
  wanted: ObjectRef[];
  problems?: Problem[];
  served?: ObjectRef[];
  listeners?: Listeners;
  host?: Host;
  /** Each is looked up as it is asked for, which may add to `problems` and `wanted`. */
  backends?: Iterable<Backend>;
  tcp?: TcpRoute[];
}

/** Gets each rebuilt part under a stable id, or undefined when the part is gone. */
export type Publish = (id: string, part: Part | undefined, environment: Environment) => void;

/** Thrown by a `Publish` that will not take an Ingress's backends. */
export class TooLarge extends Error {}

// Other parts go by their host name or their object's key, which never begin like these.
const ENVIRONMENT = ':environment';
const LISTENERS = ':listeners';
const TCP = ':tcp';

/**
 * Turns objects into routes in three steps: each Ingress into rules, each host's rules into routes, and each Ingress's
 * routes into backends. An update redoes only the steps whose inputs changed, so an endpoint change costs one Ingress.
 */
export class Model {
  private readonly indexes: Indexes = {
    slices: new Index('EndpointSlice', ({ metadata }) => [metadata.labels?.['kubernetes.io/service-name'] ?? '']),
    policies: new Index('RoutePolicy', policyTargets),
  };
  private readonly refusals = new Map<string, string>();
  private refused: ObjectRef[] = [];
  private readonly ingresses = new Map<string, Ingress>();
  private readonly claimants = new Map<string, Ingress[]>();
  private readonly routes = new WeakMap<Rule, Route>();
  /** What the environment, the listeners and the TCP routes read. */
  private readonly sharedReads = new Dependencies();
  private readonly ruleReads = new Dependencies();
  private readonly hostReads = new Dependencies();
  private readonly backendReads = new Dependencies();
  private objects: ObjectReader | undefined;
  private current: Environment | undefined;

  constructor(
    private readonly options: PlanOptions,
    private readonly publish: Publish,
  ) {}

  get environment(): Environment {
    if (!this.current) throw new Error('the model has had no update yet');
    return this.current;
  }

  lookup(): Lookup {
    if (!this.objects) throw new Error('the model has had no update yet');
    return new Lookup(this.objects, this.indexes, this.refusals);
  }

  allIngresses(): Ingress[] {
    return [...this.ingresses.values()];
  }

  routeOf(rule: Rule): Route | undefined {
    return this.routes.get(rule);
  }

  host(name: string, lookup = this.lookup()): Host {
    return resolveHost(name, this.claimants.get(name) ?? [], lookup, this.environment);
  }

  setAside(object: ObjectRef, message: string): void {
    this.refusals.set(refKey(object), message);
    this.refused.push(object);
  }

  update(objects: ObjectReader, changes: readonly ObjectRef[]): void {
    const first = !this.objects;
    this.objects = objects;
    for (const ref of this.refusals.size > 0 ? changes : []) this.refusals.delete(refKey(ref));
    let changed = first ? everything(objects, ['EndpointSlice', 'RoutePolicy']) : [...changes, ...this.refused];
    this.refused = [];
    const keys = changed.flatMap((ref) => {
      const index =
        ref.kind === 'EndpointSlice'
          ? this.indexes.slices
          : ref.kind === 'RoutePolicy'
            ? this.indexes.policies
            : undefined;
      return [refKey(ref), ref.kind, ...(index?.update(objects, ref) ?? [])];
    });
    const stale = (reads: Dependencies) => {
      const readers = new Set<string>();
      for (const key of keys) reads.collect(key, readers);
      return readers;
    };

    const shared = stale(this.sharedReads);
    if (first || shared.has(ENVIRONMENT)) {
      const lookup = this.lookup();
      this.current = readEnvironment(lookup, this.options);
      this.finish(this.sharedReads, ENVIRONMENT, lookup, {});
      shared.add(LISTENERS).add(TCP);
      changed = changed.concat(everything(objects, ['Ingress', 'RoutePolicy']));
    }
    if (shared.has(LISTENERS)) this.buildListeners();
    if (shared.has(TCP)) this.buildTcp();

    const rereads = stale(this.ruleReads);
    const hosts = stale(this.hostReads);
    const backends = stale(this.backendReads);
    const refs = new Map(
      changed.flatMap((ref) =>
        ref.kind === 'Ingress' || ref.kind === 'RoutePolicy' ? [[refKey(ref), ref] as const] : [],
      ),
    );
    for (const id of rereads) refs.set(id, refs.get(id) ?? this.ingresses.get(id)?.ref ?? policyRef(id));
    for (const [id, ref] of refs) {
      if (ref.kind === 'RoutePolicy') this.buildPolicy(id, ref);
      else if (this.readRules(id, ref, hosts)) backends.add(id);
    }
    for (const name of hosts) this.buildHost(name, backends);
    for (const id of backends) this.buildBackends(id);
  }

  private finish(reads: Dependencies, id: string, lookup: Lookup, part: Omit<Part, 'wanted'> | undefined): void {
    this.publish(id, part && { ...part, wanted: lookup.wanted }, this.environment);
    reads.set(id, part ? lookup.keys : []);
  }

  private buildListeners(): void {
    const lookup = this.lookup();
    const listeners = resolveListeners(lookup, this.environment);
    this.finish(this.sharedReads, LISTENERS, lookup, { listeners, problems: listeners.problems });
  }

  private buildTcp(): void {
    const lookup = this.lookup();
    const { routes, served, problems } = resolveTcp(lookup, this.environment);
    this.finish(this.sharedReads, TCP, lookup, { tcp: routes, served, problems });
  }

  private buildPolicy(id: string, ref: ObjectRef): void {
    const lookup = this.lookup();
    const policy = lookup.get('RoutePolicy', ref);
    const result = policy && checkPolicy(ref, policy, lookup, this.environment);
    this.finish(this.ruleReads, id, lookup, result && { problems: result.problems, served: result.used ? [ref] : [] });
  }

  /** Returns whether the Ingress is or was ours. */
  private readRules(id: string, ref: ObjectRef, staleHosts: Set<string>): boolean {
    const before = this.ingresses.get(id);
    const object = this.objects?.get('Ingress', ref.namespace, ref.name);
    const lookup = this.lookup();
    const ingress =
      object && isOurs(object, this.environment) ? readIngress(object, lookup, this.environment) : undefined;
    this.ruleReads.set(id, lookup.keys);
    for (const host of hostsOf(before)) {
      staleHosts.add(host);
      const list = this.claimants.get(host) ?? [];
      list.splice(list.indexOf(before as Ingress), 1);
    }
    for (const host of hostsOf(ingress)) {
      staleHosts.add(host);
      const list = this.claimants.get(host);
      if (list) list.push(ingress as Ingress);
      else this.claimants.set(host, [ingress as Ingress]);
    }
    if (ingress) this.ingresses.set(id, ingress);
    else this.ingresses.delete(id);
    return Boolean(before ?? ingress);
  }

  private buildHost(name: string, staleBackends: Set<string>): void {
    const lookup = this.lookup();
    if (!this.claimants.get(name)?.length) {
      this.claimants.delete(name);
      return this.finish(this.hostReads, name, lookup, undefined);
    }
    const host = this.host(name, lookup);
    const settle = (rule: Rule, route: Route | undefined) => {
      if (sameRoute(this.routes.get(rule), route)) return;
      if (route) this.routes.set(rule, route);
      else this.routes.delete(rule);
      staleBackends.add(refKey(rule.ingress.ref));
    };
    for (const { rule } of host.losers) settle(rule, undefined);
    for (const { rule, route, canary } of host.entries) {
      settle(rule, route);
      if (canary) settle(canary.rule, canary);
    }
    this.finish(this.hostReads, name, lookup, { host, problems: host.problems });
  }

  private buildBackends(id: string): void {
    const lookup = this.lookup();
    const ingress = this.ingresses.get(id);
    if (!ingress) return this.finish(this.backendReads, id, lookup, undefined);
    const routes = new Map(
      ingress.rules.flatMap((rule) => this.routes.get(rule) ?? []).map((route) => [route.backend, route]),
    );
    const publish = (problems: Problem[], resolve: (route: Route) => Backend) => {
      this.finish(this.backendReads, id, lookup, {
        backends: mapLazily(routes.values(), resolve),
        problems,
        served: [ingress.ref],
      });
    };
    try {
      const problems = [...ingress.problems];
      publish(problems, (route) => resolveBackend(route, lookup, this.environment, problems));
    } catch (error) {
      // Whatever one Ingress and the objects that it names may hold, the others must still be served.
      const [reason, cause, advice] =
        error instanceof TooLarge
          ? ['TooLarge', error.message, 'split the Ingress or shorten its settings']
          : ['RenderFailed', String(error), 'check the objects that it names'];
      const message = `Its configuration could not be made (${cause}), so its routes are closed; ${advice}.`;
      publish([...ingress.problems, { object: ingress.ref, reason, message, effect: 'closed' }], closedBackend);
    }
  }
}

/** A model of the objects as they are now, to be looked at and not rendered. */
export function modelOf(objects: ObjectReader, options: PlanOptions): Model {
  const model = new Model(options, () => {});
  model.update(objects, []);
  return model;
}

function* mapLazily<T, U>(items: Iterable<T>, map: (item: T) => U): Iterable<U> {
  for (const item of items) yield map(item);
}

function everything(objects: ObjectReader, kinds: ObjectRef['kind'][]): ObjectRef[] {
  return kinds.flatMap((kind) =>
    [...objects.list(kind)].map(({ metadata: { namespace, name } }) => ({ kind, namespace, name })),
  );
}

function policyRef(id: string): ObjectRef {
  const [, namespace = '', ...name] = id.split('/');
  return { kind: 'RoutePolicy', namespace, name: name.join('/') };
}

function hostsOf(ingress: Ingress | undefined): Set<string> {
  return new Set([...(ingress?.rules ?? []), ...(ingress?.tls ?? [])].map(({ host }) => host));
}

/** The backend's name covers everything else that a route holds. */
function sameRoute(a: Route | undefined, b: Route | undefined): boolean {
  return a?.backend === b?.backend && a?.main === b?.main && a?.clientAuth === b?.clientAuth;
}
