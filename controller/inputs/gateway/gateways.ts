import { type ObjectRef, refKey } from '../../source/store.ts';
import type { Update } from '../input.ts';
import { Dependencies, refOfKey } from '../objects/dependencies.ts';
import type { Lookup } from '../objects/lookup.ts';
import { problemOf } from './conditions.ts';
import { type Gateway, type Parent, readClass, readGateway } from './gateway.ts';
import { classStatus, gatewayProblems, versionFault } from './gateway-status.ts';
import { NO_ROUTE, acmeBackend, ordersOf, ownNames } from './hosts.ts';
import { type GatewayPort, httpListenerOf, portsOf } from './ports.ts';
import type { Outdated } from './route-table.ts';
import { GROUP, listenerSetParent } from './specs.ts';

/** What a route's step notes in place of the objects themselves, so that a new certificate attaches no route again. */
const parentKey = (ref: ObjectRef) => `parent ${refKey(ref)}`;
const DEFAULT_GATEWAYS = 'default gateways';

/** All of a Gateway that decides where routes attach, and with which backends. */
function attachmentTerms(gateway: Gateway | undefined): string {
  const parents = gateway ? [gateway, ...gateway.sets] : [];
  const listeners = parents.map(({ ref, listeners: all }) => [ref, all.map(({ spec, kinds }) => [spec, kinds])]);
  return JSON.stringify([listeners, gateway?.clientCertificate, gateway?.spec.defaultScope]);
}

/** Keeps our classes and Gateways, and publishes their HTTP listeners. */
export class Gateways {
  readonly all = new Map<string, Gateway>();
  readonly ports = new Map<string, GatewayPort>();
  readonly reads = new Dependencies();
  private readonly parents = new Map<string, { gateway: Gateway; parent: Parent }>();
  /** The Gateway that each ListenerSet names, by the `refKey` of both. */
  private readonly setParents = new Map<string, string>();

  /** Undefined for a parent that is not ours. */
  parent(ref: ObjectRef, lookup: Lookup): { gateway: Gateway; parent: Parent } | undefined {
    lookup.keys.add(parentKey(ref));
    return this.parents.get(refKey(ref));
  }

  /** Those that take the routes that ask for any default Gateway. */
  defaults(lookup: Lookup): ObjectRef[] {
    lookup.keys.add(DEFAULT_GATEWAYS);
    const found = [...this.all].filter(([, { spec }]) => spec.defaultScope === 'All');
    return found.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, { ref }]) => ref);
  }

  /** Returns the keys of the parents whose routes must attach again. */
  update(update: Update, outdated: Outdated): string[] {
    const ids = new Set([...update.stale(this.reads), ...update.changed('GatewayClass', 'Gateway').map(refKey)]);
    for (const ref of update.changed('ListenerSet')) {
      const named = listenerSetParent.safeParse(update.lookup().get('ListenerSet', ref)?.spec).data?.parentRef;
      const parent =
        named?.group === GROUP && named.kind === 'Gateway'
          ? refKey({ kind: 'Gateway', namespace: named.namespace ?? ref.namespace, name: named.name })
          : undefined;
      for (const id of [this.setParents.get(refKey(ref)), parent]) if (id) ids.add(id);
      if (parent) this.setParents.set(refKey(ref), parent);
      else this.setParents.delete(refKey(ref));
    }
    return [...ids].flatMap((id) => {
      const ref = refOfKey(id);
      if (ref?.kind === 'Gateway') return this.buildGateway(id, ref, update, outdated);
      if (ref) this.buildClass(id, ref, update);
      return [];
    });
  }

  private buildClass(id: string, ref: ObjectRef, update: Update): void {
    const lookup = update.lookup();
    const { options } = update.environment;
    const own = readClass(ref.name, lookup, options);
    const bundle = own && lookup.get('GatewayApiBundle', { namespace: '', name: GROUP });
    const outdated = bundle && versionFault(bundle);
    const result = own && {
      statuses: [classStatus(own, options.engine === 'haproxy', bundle)],
      notices: outdated && [problemOf(ref, outdated, 'degraded')],
      problems: own.fault && [problemOf(ref, own.fault, 'lost')],
    };
    update.publish(this.reads, id, lookup, result);
  }

  private buildGateway(id: string, ref: ObjectRef, update: Update, outdated: Outdated): string[] {
    const { environment } = update;
    const lookup = update.lookup();
    const before = this.all.get(id);
    const sets = [...this.setParents].flatMap(([set, parent]) => (parent === id ? (refOfKey(set) ?? []) : []));
    const gateway = readGateway(ref, sets, lookup, environment);
    const touched = [before, gateway].flatMap((each) => (each ? [each, ...each.sets] : []));
    for (const parent of touched) {
      // A ListenerSet may have moved to a Gateway that was built before this one.
      if (this.parents.get(refKey(parent.ref))?.gateway === before) this.parents.delete(refKey(parent.ref));
    }
    const ports = gateway ? portsOf(gateway) : [];
    const oldPorts = before ? portsOf(before) : [];
    for (const { name } of oldPorts) this.ports.delete(name);
    for (const port of [...oldPorts, ...ports]) for (const name of ownNames(port)) outdated.addHost(port.name, name);
    for (const port of ports) this.ports.set(port.name, port);
    if (gateway) {
      this.all.set(id, gateway);
      for (const parent of [gateway, ...gateway.sets]) this.parents.set(refKey(parent.ref), { gateway, parent });
    } else this.all.delete(id);
    outdated.gateways.add(id);
    const result = gateway && {
      listeners: ports.flatMap((port) => httpListenerOf(port, environment) ?? []),
      backends: [NO_ROUTE, ...(gateway.ordersCertificates ? [acmeBackend(environment)] : [])],
      gateway: gateway.needs,
      orders: ordersOf(gateway),
      problems: gatewayProblems(gateway),
      served: [gateway, ...gateway.sets].map((parent) => parent.ref),
    };
    // A Gateway of another class is ours from the moment that its class is, so what was read is noted all the same.
    update.publish(this.reads, id, lookup, result ?? (lookup.get('Gateway', ref) && {}));
    if (attachmentTerms(before) === attachmentTerms(gateway)) return [];
    return [DEFAULT_GATEWAYS, ...touched.map((parent) => parentKey(parent.ref))];
  }
}
