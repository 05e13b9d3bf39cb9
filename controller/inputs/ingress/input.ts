import type { Backend, TcpBackend } from '../../model/routes.ts';
import type { Problem } from '../../plan.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import { budgetsOf, overBudget } from '../budgets.ts';
import { type Input, OverBudget, type Update } from '../input.ts';
import { type Allowance, Ledger } from '../ledger.ts';
import { ageOf } from '../objects/age.ts';
import { Dependencies, refOfKey } from '../objects/dependencies.ts';
import { noEndpoints } from '../objects/endpoints.ts';
import { type Environment, isOurs } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { AliasIndex } from './aliases.ts';
import { backendOf, labelsOf, passthroughBackendOf } from './backend.ts';
import { closeIngress, costOfRules } from './closing.ts';
import { type Host, resolveHost } from './host.ts';
import { serverBackends } from '../snippets/standalone.ts';
import { StreamSnippets } from '../snippets/stream.ts';
import { ingressListeners, serverListeners } from './listeners.ts';
import { notFoundBackend } from './not-found.ts';
import { OddHeaderHosts } from './odd-headers.ts';
import { checkPolicy } from './policy.ts';
import { readIngress } from './read.ts';
import { type ResolvedRule, closedRule, resolveRule } from './references.ts';
import type { Ingress, PlacedRule, Rule } from './rule.ts';
import { virtualHostOf } from './virtual-host.ts';

const LISTENERS = ':ingress listeners';
const NOT_FOUND = ':not found';

/**
 * Turns Ingresses into the model in three steps: each Ingress into rules, each host's rules into a virtual host, and
 * each Ingress's winning rules into backends. An endpoint change redoes only the last step, for one Ingress.
 */
export class IngressInput implements Input {
  readonly oddHeaders = new OddHeaderHosts();
  readonly streams = new StreamSnippets();
  private readonly ingresses = new Map<string, Ingress>();
  private readonly claimants = new Map<string, Ingress[]>();
  private readonly placements = new WeakMap<Rule, PlacedRule>();
  private readonly aliases = new AliasIndex();
  private readonly listenerReads = new Dependencies();
  private readonly ruleReads = new Dependencies();
  private readonly hostReads = new Dependencies();
  private readonly backendReads = new Dependencies();
  /** An Ingress must fit its budgets with its rules alone before it gets a host, and again with its backends. */
  private readonly ruleLedger = new Ledger();
  private readonly backendLedger = new Ledger();
  /** What the rules of each Ingress cost. One that was closed for that is absent. */
  private readonly ruleCosts = new WeakMap<Ingress, number>();

  all(): Ingress[] {
    return [...this.ingresses.values()];
  }

  hostNames(): string[] {
    return [...this.claimants.keys()];
  }

  /** Undefined for a rule that lost. */
  placementOf(rule: Rule): PlacedRule | undefined {
    return this.placements.get(rule);
  }

  host(name: string, lookup: Lookup, environment: Environment): Host {
    return resolveHost(name, this.claimants.get(name) ?? [], lookup, environment);
  }

  readsOf(object: ObjectRef): string[] {
    const id = refKey(object);
    const hosts = [...hostsOf(this.ingresses.get(id))];
    return [...this.ruleReads.of(id), ...this.backendReads.of(id), ...hosts.flatMap((host) => this.hostReads.of(host))];
  }

  update(update: Update): void {
    this.buildListeners(update.everything ? [LISTENERS, NOT_FOUND] : update.stale(this.listenerReads), update);
    const hosts = update.stale(this.hostReads);
    const backends = update.stale(this.backendReads);
    const refs = new Map(update.changed('Ingress', 'RoutePolicy').map((ref) => [refKey(ref), ref]));
    for (const id of update.stale(this.ruleReads)) {
      const ref = refOfKey(id);
      if (ref) refs.set(id, ref);
    }
    for (const [id, ref] of refs) {
      if (ref.kind === 'RoutePolicy') this.buildPolicy(id, ref, update);
      else {
        const object = update.lookup().get('Ingress', ref);
        if (object && isOurs(object, update.environment))
          this.ruleLedger.touch(id, ref.namespace, ageOf(object.metadata));
        else if (this.ingresses.has(id)) {
          this.ruleLedger.remove(id);
          this.ruleReads.set(id, []);
          this.install(id, undefined, hosts);
          backends.add(id);
        }
      }
    }
    const budgets = budgetsOf(update.environment);
    const read = (id: string, allowance: Allowance) => {
      backends.add(id);
      return this.readRules(id, allowance, hosts, update);
    };
    this.ruleLedger.settle(budgets, read);
    for (const { ref, age } of this.aliasTakers(update)) this.ruleLedger.touch(refKey(ref), ref.namespace, age);
    this.ruleLedger.settle(budgets, read);
    for (const name of hosts) this.buildHost(name, backends, update);
    if (this.oddHeaders.changed) this.buildListeners([LISTENERS], update);
    this.oddHeaders.changed = false;
    for (const id of backends) {
      const ingress = this.ingresses.get(id);
      if (ingress && this.ruleCosts.has(ingress)) this.backendLedger.touch(id, ingress.ref.namespace, ingress.age);
      else {
        this.backendLedger.remove(id);
        this.buildBackends(id, { bytes: Infinity, setBy: 'object' }, update);
      }
    }
    this.backendLedger.settle(budgets, (id, allowance) => this.buildBackends(id, allowance, update));
  }

  /** The Ingresses whose rules must be read again, because another has changed the aliases of their host. */
  private aliasTakers({ environment }: Update): Ingress[] {
    const changes = this.aliases.takeChanges();
    return (environment.base.settings.aliasWholeHost ? changes : []).flatMap(({ namespace, host }) =>
      (this.claimants.get(host) ?? []).filter(({ ref }) => ref.namespace === namespace),
    );
  }

  private buildListeners(steps: Iterable<string>, update: Update): void {
    for (const id of steps) {
      const lookup = update.lookup();
      const problems: Problem[] = [];
      const result =
        id === LISTENERS
          ? {
              listeners: [
                ...Object.values(ingressListeners(lookup, update.environment, problems, this.oddHeaders.exempt)),
                ...serverListeners(update.environment, problems),
              ],
            }
          : {
              backends: [
                notFoundBackend(lookup, update.environment, problems),
                ...serverBackends({ ...update.environment, lookup }, problems),
              ],
            };
      update.publish(this.listenerReads, id, lookup, { ...result, problems });
    }
  }

  private buildPolicy(id: string, ref: ObjectRef, update: Update): void {
    const lookup = update.lookup();
    const policy = lookup.get('RoutePolicy', ref);
    const result = policy && checkPolicy(ref, policy, lookup, update.environment);
    update.publish(
      this.ruleReads,
      id,
      lookup,
      result && { problems: result.problems, served: result.used ? [ref] : [] },
    );
  }

  /** Returns the cost of the rules. */
  private readRules(id: string, allowance: Allowance, staleHosts: Set<string>, update: Update): number {
    const ref = refOfKey(id);
    // A change of the Ingress itself always leads here, so that read needs no note.
    const object = ref && update.lookup().get('Ingress', ref);
    if (!object) return 0;
    const { environment } = update;
    const lookup = update.lookup();
    const ingress = readIngress(object, lookup, environment, this.aliases.in(ref.namespace, ref.name));
    const cost = costOfRules(ingress);
    if (cost <= allowance.bytes) this.ruleCosts.set(ingress, cost);
    else closeIngress(ingress, overBudget(ref, allowance, budgetsOf(environment)), environment);
    this.ruleReads.set(id, lookup.keys);
    this.install(id, ingress, staleHosts);
    return cost;
  }

  private install(id: string, ingress: Ingress | undefined, staleHosts: Set<string>): void {
    const before = this.ingresses.get(id);
    this.aliases.replace(before, ingress);
    this.streams.replace(id, ingress && this.ruleCosts.has(ingress) ? ingress : undefined);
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
  }

  private buildHost(name: string, staleBackends: Set<string>, update: Update): void {
    const lookup = update.lookup();
    if (!this.claimants.get(name)?.length) {
      this.claimants.delete(name);
      this.oddHeaders.replace(name);
      update.publish(this.hostReads, name, lookup, undefined);
      return;
    }
    const host = this.host(name, lookup, update.environment);
    this.oddHeaders.replace(name, host.entries);
    const settle = (rule: Rule, placed: PlacedRule | undefined) => {
      if (samePlacement(this.placements.get(rule), placed)) return;
      if (placed) this.placements.set(rule, placed);
      else this.placements.delete(rule);
      staleBackends.add(refKey(rule.ingress.ref));
    };
    for (const { rule } of host.losers) settle(rule, undefined);
    for (const { rule, placed, canary } of host.entries) {
      settle(rule, placed);
      if (canary) settle(canary.rule, canary);
    }
    update.publish(this.hostReads, name, lookup, {
      hosts: [virtualHostOf(host, update.environment)],
      problems: host.problems,
      orders: host.tls.order && [host.tls.order],
    });
  }

  /** Returns the cost of the whole Ingress. */
  private buildBackends(id: string, allowance: Allowance, update: Update): number {
    const { environment } = update;
    const lookup = update.lookup();
    const ingress = this.ingresses.get(id);
    if (!ingress) return update.publish(this.backendReads, id, lookup, undefined);
    const distinct = new Map(
      ingress.rules.flatMap((rule) => this.placements.get(rule) ?? []).map((placed) => [placed.backend, placed]),
    );
    const spent = this.ruleCosts.get(ingress) ?? 0;
    const publish = (problems: Problem[], resolve: (placed: PlacedRule) => ResolvedRule, bytes: number) => {
      const notices: Problem[] = [];
      const backends = backendsOf(distinct.values(), resolve, environment, notices);
      const result = { backends, problems, notices, served: [ingress.ref], budget: { spent, allowance: bytes } };
      return update.publish(this.backendReads, id, lookup, result);
    };
    const close = (problem: Problem) => publish([...ingress.problems, problem], closedRule, Infinity);
    try {
      const problems = [...ingress.problems];
      return publish(problems, (placed) => resolveRule(placed, lookup, environment, problems), allowance.bytes);
    } catch (error) {
      if (error instanceof OverBudget) {
        close(overBudget(ingress.ref, allowance, budgetsOf(environment)));
        return error.cost;
      }
      // Whatever one Ingress and the objects that it names may hold, the others must still be served.
      const message = `Its configuration could not be made (${String(error)}), so its routes are closed; check the objects that it names.`;
      close({ object: ingress.ref, reason: 'RenderFailed', message, effect: 'closed' });
      return 0;
    }
  }
}

/** One at a time, so that an Ingress that is too large is stopped before all of it has been made. */
function* backendsOf(
  rules: Iterable<PlacedRule>,
  resolve: (placed: PlacedRule) => ResolvedRule,
  environment: Environment,
  notices: Problem[],
): Iterable<Backend | TcpBackend> {
  for (const placed of rules) {
    const resolved = resolve(placed);
    const { ingress, service } = placed.rule;
    // A canary without pods leaves its share to the main route, which speaks for itself.
    if (service && resolved.pool?.endpoints.length === 0 && !resolved.idleCanary)
      notices.push(noEndpoints(ingress.ref, ingress.ref.namespace, service));
    yield Object.assign(backendOf(resolved, environment), labelsOf(placed));
    if (placed.passthrough) yield passthroughBackendOf(resolved, environment);
  }
}

function hostsOf(ingress: Ingress | undefined): Set<string> {
  return new Set([...(ingress?.rules ?? []), ...(ingress?.tls ?? [])].map(({ host }) => host));
}

/** The backend's name covers everything else that a placement holds. */
function samePlacement(a: PlacedRule | undefined, b: PlacedRule | undefined): boolean {
  const [these = [], those = []] = [a?.serverSnippets, b?.serverSnippets];
  const sameSnippets = these.length === those.length && these.every((snippet, index) => snippet === those[index]);
  return (
    sameSnippets &&
    a?.backend === b?.backend &&
    a?.main === b?.main &&
    a?.clientAuth === b?.clientAuth &&
    a?.podTls === b?.podTls
  );
}
