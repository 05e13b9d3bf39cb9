import { nameOf } from '../../model/names.ts';
import { byContent } from '../../model/shared.ts';
import type { Problem } from '../../plan.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import { budgetsOf, overBudget } from '../budgets.ts';
import { type Input, OverBudget, type Update } from '../input.ts';
import { type Allowance, Ledger } from '../ledger.ts';
import { Dependencies, refOfKey } from '../objects/dependencies.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { attach } from './attachment.ts';
import { servicesOf, tlsPolicyStatus } from './backend-tls.ts';
import { CopyCounts, leavesNothing, uncopiedResult } from './copies.ts';
import { gatewayStatuses } from './gateway-status.ts';
import { Gateways } from './gateways.ts';
import { candidatesOf, ownNames, virtualHostOf } from './hosts.ts';
import { listenerFor, portName, speaksHttp, streamPortOf } from './ports.ts';
import { readRoute } from './route.ts';
import { type PlacedRoute, routeResult } from './route-result.ts';
import { Outdated, RouteTable } from './route-table.ts';
import { GROUP, type ParentReference, ROUTE_KINDS, type RouteKind, routeParents } from './specs.ts';
import { type RouteEntry, entriesOf } from './targets.ts';

/** Begins the ledger's entry for a route's copies. With an entry of their own, they never close the route itself. */
const COPIES = 'copies of ';

const readParents = byContent((fields: object) => routeParents.safeParse(fields).data ?? routeParents.parse({}));

function parentsOf(spec: unknown): ReturnType<typeof readParents> {
  const { parentRefs, useDefaultGateways } = (spec ?? {}) as Record<string, unknown>;
  return readParents({ parentRefs, useDefaultGateways });
}

const serviceKey = (name: string) => `users of ${name}`;

/**
 * Turns Gateway API's objects into the model. Gateways come first, then each route attaches to their listeners. From
 * there the hosts of each port, the backends of each route and the statuses are built apart, each when its inputs change.
 */
export class GatewayInput implements Input {
  readonly gateways = new Gateways();
  readonly table = new RouteTable();
  /** By `refKey`, the routes whose copies in other host names are over their budget. */
  readonly uncopied = new Set<string>();
  private readonly copies = new CopyCounts();
  private readonly attachmentReads = new Dependencies();
  private readonly backendReads = new Dependencies();
  private readonly portReads = new Dependencies();
  private readonly policyReads = new Dependencies();
  /** For the steps that read nothing from the store. */
  private readonly noReads = new Dependencies();
  private readonly ledger = new Ledger();

  readsOf(object: ObjectRef): string[] {
    return [this.gateways.reads, this.attachmentReads, this.backendReads].flatMap((reads) => reads.of(refKey(object)));
  }

  update(update: Update): void {
    const outdated = new Outdated();
    const parents = this.gateways.update(update, outdated);
    const attaching = new Set([
      ...update.changed(...ROUTE_KINDS).map(refKey),
      ...update.stale(this.attachmentReads),
      ...this.attachmentReads.readersOf(parents),
    ]);
    for (const id of attaching) {
      const ref = refOfKey(id);
      const lookup = update.lookup();
      this.table.replace(id, ref && this.place(ref, lookup, update.environment), outdated);
      this.attachmentReads.set(id, lookup.keys);
    }
    for (const id of new Set([...attaching, ...update.stale(this.backendReads)])) {
      const route = this.table.routes.get(id)?.route;
      if (route) this.ledger.touch(id, route.ref.namespace, `${route.age} ${route.kind}`);
      else {
        this.ledger.remove(id);
        update.publish(this.backendReads, id, update.lookup(), undefined);
      }
    }
    this.recountCopies(attaching, outdated, update);
    this.ledger.settle(budgetsOf(update.environment), (id, allowance) =>
      id.startsWith(COPIES)
        ? this.chargeCopies(id.slice(COPIES.length), allowance, outdated, update)
        : this.buildBackends(id, allowance, update),
    );
    for (const [port, names] of outdated.hosts) this.buildHosts(port, names, update);
    for (const port of new Set([...outdated.hosts.keys(), ...update.stale(this.portReads)]))
      this.buildPort(port, update);
    for (const id of outdated.gateways) {
      const gateway = this.gateways.all.get(id);
      const statuses = gateway && gatewayStatuses(gateway, (listener) => this.table.countOn(listener.id));
      update.publish(this.noReads, `:status ${id}`, update.lookup(), statuses && { statuses });
    }
    const policies = new Set([
      ...update.changed('BackendTLSPolicy').map(refKey),
      ...update.stale(this.policyReads),
      ...this.policyReads.readersOf([...outdated.services].map(serviceKey)),
    ]);
    for (const id of policies) this.buildTlsPolicy(id, update);
  }

  /** Undefined for a route that is gone, or names no parent of ours. */
  private place(ref: ObjectRef, lookup: Lookup, environment: Environment): PlacedRoute | undefined {
    const kind = ref.kind as RouteKind;
    const object = lookup.get(kind, ref);
    if (!object) {
      lookup.keys.clear();
      return undefined;
    }
    const { parentRefs, useDefaultGateways } = parentsOf(object.spec);
    const named = (gateway: ObjectRef) =>
      parentRefs.some(
        ({ namespace = ref.namespace, name }) => namespace === gateway.namespace && name === gateway.name,
      );
    const defaults = useDefaultGateways === 'All' ? this.gateways.defaults(lookup).filter((each) => !named(each)) : [];
    const references: ParentReference[] = [...parentRefs, ...defaults.map((each) => ({ group: GROUP, ...each }))];
    const ours = references.flatMap((reference) => {
      const { group, kind: parentKind, namespace = ref.namespace, name } = reference;
      if (group !== GROUP || (parentKind !== 'Gateway' && parentKind !== 'ListenerSet')) return [];
      const found = this.gateways.parent({ kind: parentKind, namespace, name }, lookup);
      return found ? { reference, found } : [];
    });
    if (ours.length === 0) return undefined;
    const route = readRoute(kind, object);
    const parents = ours.map(({ reference, found }) => attach(route, reference, found, lookup, environment));
    const byScope = new Map<string, RouteEntry[]>();
    const attached = parents
      .flatMap(({ attachments }) => attachments)
      .map((attachment) => {
        // A list that has grown keeps spare room, which adds up over thousands of routes. A slice of it has none.
        const entries =
          byScope.get(attachment.scope.id) ?? entriesOf(route, attachment.scope, lookup, environment).slice();
        byScope.set(attachment.scope.id, entries);
        return { ...attachment, entries };
      });
    return { route, parents, attached };
  }

  /** Returns the route's cost. */
  private buildBackends(id: string, allowance: Allowance, update: Update): number {
    const placed = this.table.routes.get(id);
    if (!placed) return 0;
    const { environment } = update;
    const { ref: object } = placed.route;
    const lookup = update.lookup();
    const publish = (bytes: number, closedBy?: Problem) =>
      update.publish(this.backendReads, id, lookup, routeResult(placed, lookup, environment, bytes, closedBy));
    const close = (reason: string, message: string) => {
      publish(Infinity, { object, reason, message, effect: 'closed' });
      return 0;
    };
    const refusal = lookup.refusal(object);
    if (refusal !== undefined)
      return close('Rejected', `The proxy refused this route's configuration (${refusal}), so it is closed.`);
    try {
      return publish(allowance.bytes);
    } catch (error) {
      if (!(error instanceof OverBudget)) {
        return close('RenderFailed', `Its configuration could not be made (${String(error)}), so it is closed.`);
      }
      publish(Infinity, overBudget(object, allowance, budgetsOf(environment)));
      return error.cost;
    }
  }

  private recountCopies(attaching: Set<string>, outdated: Outdated, update: Update): void {
    const ids = new Set(attaching);
    for (const [name, hosts] of outdated.hosts) {
      for (const { route } of this.copies.recount(name, this.gateways.ports.get(name), hosts, this.table.onPort(name)))
        ids.add(refKey(route.ref));
    }
    for (const id of ids) {
      const placed = this.table.routes.get(id);
      if (placed && /^(HTTP|GRPC)/.test(placed.route.kind) && this.copies.costOf(placed.attached) > 0) {
        const { ref, age, kind } = placed.route;
        // Copies get what the namespace's routes have left over.
        this.ledger.touch(COPIES + id, ref.namespace, `~${age} ${kind}`);
      } else {
        this.ledger.remove(COPIES + id);
        if (this.uncopied.delete(id)) update.publish(this.noReads, COPIES + id, update.lookup(), undefined);
      }
    }
  }

  private chargeCopies(id: string, allowance: Allowance, outdated: Outdated, update: Update): number {
    const placed = this.table.routes.get(id);
    if (!placed) return 0;
    const cost = this.copies.costOf(placed.attached);
    const over = cost > allowance.bytes;
    if (over !== this.uncopied.has(id)) {
      for (const { gateway, port, hostnames } of placed.attached)
        for (const name of hostnames) outdated.addHost(portName(gateway, port), name);
    }
    if (over) this.uncopied.add(id);
    else if (!this.uncopied.delete(id)) return cost;
    update.publish(
      this.noReads,
      COPIES + id,
      update.lookup(),
      over ? uncopiedResult(placed.route, allowance) : undefined,
    );
    return cost;
  }

  private buildHosts(table: string, changed: Set<string>, update: Update): void {
    const port = this.gateways.ports.get(table);
    const own = port ? ownNames(port) : [];
    const byName = this.table.onPort(table);
    for (const name of this.table.withNamesUnder(table, changed, own)) {
      const served = port?.listeners.some(speaksHttp) && (byName.has(name) || own.includes(name));
      const alone = port && leavesNothing(name, listenerFor(port, name)?.id, byName);
      const routes = alone ? new Map([[name, byName.get(name) ?? []]]) : byName;
      const host =
        port &&
        served &&
        virtualHostOf(port, name, candidatesOf(port, name, routes, this.uncopied), update.environment);
      update.publish(this.noReads, `${table} ${name}`, update.lookup(), host ? { hosts: [host] } : undefined);
    }
  }

  private buildPort(name: string, update: Update): void {
    const port = this.gateways.ports.get(name);
    const lookup = update.lookup();
    const result =
      port && !port.listeners.every(speaksHttp)
        ? streamPortOf(port, this.table.onPort(name), lookup, update.environment)
        : undefined;
    update.publish(this.portReads, name, lookup, result);
  }

  private buildTlsPolicy(id: string, update: Update): void {
    const ref = refOfKey(id);
    const lookup = update.lookup();
    const policy = ref && lookup.get('BackendTLSPolicy', ref);
    const services = policy ? servicesOf(policy).map(({ name }) => nameOf({ namespace: ref.namespace, name })) : [];
    for (const service of services) lookup.keys.add(serviceKey(service));
    const users = new Map(
      services.flatMap((service) => this.table.gatewaysOf(service)).map((each) => [refKey(each), each]),
    );
    const gateways = [...users].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, gateway]) => gateway);
    const statuses =
      policy && gateways.length > 0 ? [tlsPolicyStatus(policy, gateways, lookup, update.environment)] : [];
    update.publish(this.policyReads, id, lookup, policy && { statuses });
  }
}
