import { nameOf } from '../../model/names.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import { serviceOf } from './destinations.ts';
import { covers } from './hostnames.ts';
import { type AttachedRoute, portName } from './ports.ts';
import { referencesOf } from './route.ts';
import type { PlacedRoute } from './route-result.ts';

/** What the changes of one update have made out of date. */
export class Outdated {
  /** Host names by the name of their port. */
  readonly hosts = new Map<string, Set<string>>();
  /** By `refKey`. Their counts of routes have changed. */
  readonly gateways = new Set<string>();
  /** By namespace and name. The Gateways that lead to them may have changed. */
  readonly services = new Set<string>();

  addHost(port: string, name: string): void {
    this.hosts.set(port, (this.hosts.get(port) ?? new Set<string>()).add(name));
  }
}

/** Sets of values by key. A key without values is gone. Most have one, and a list of one takes less memory than a Set. */
class Groups<T> extends Map<string, Set<T> | [T]> {
  count(key: string): number {
    const values = this.get(key) ?? [];
    return values instanceof Set ? values.size : values.length;
  }

  put(key: string, value: T, present: boolean): void {
    const known = this.get(key);
    if (!known && present) return void this.set(key, [value]);
    const values = known instanceof Set ? known : new Set<T>(known);
    if (present) values.add(value);
    else values.delete(value);
    if (values.size > 0) this.set(key, values);
    else this.delete(key);
  }
}

const NONE = new Groups<AttachedRoute>();

/** The routes, by each thing that has to find them without looking at all the others. */
export class RouteTable {
  readonly routes = new Map<string, PlacedRoute>();
  private readonly ports = new Map<string, Groups<AttachedRoute>>();
  private readonly listeners = new Groups<string>();
  private readonly services = new Groups<PlacedRoute>();

  /** The routes of a port, by host name. */
  onPort(name: string): ReadonlyMap<string, Iterable<AttachedRoute>> {
    return this.ports.get(name) ?? NONE;
  }

  countOn(listenerId: string): number {
    return this.listeners.count(listenerId);
  }

  /** The Gateways whose routes name this Service. */
  gatewaysOf(service: string): ObjectRef[] {
    return [...(this.services.get(service) ?? [])].flatMap(({ attached }) => attached.map(({ gateway }) => gateway));
  }

  replace(id: string, placed: PlacedRoute | undefined, outdated: Outdated): void {
    const before = this.routes.get(id);
    if (before) this.index(id, before, false, outdated);
    if (placed) this.index(id, placed, true, outdated);
    if (placed) this.routes.set(id, placed);
    else this.routes.delete(id);
  }

  /** A wildcard's routes also serve the names under it. */
  withNamesUnder(port: string, names: Set<string>, own: string[]): Set<string> {
    const wildcards = [...names].filter((name) => name.startsWith('*'));
    if (wildcards.length === 0) return names;
    const all = [...this.onPort(port).keys(), ...own];
    return new Set([...names, ...all.filter((name) => wildcards.some((wildcard) => covers(wildcard, name)))]);
  }

  private index(id: string, placed: PlacedRoute, present: boolean, outdated: Outdated): void {
    const { route, attached } = placed;
    for (const each of attached) {
      const port = portName(each.gateway, each.port);
      const byName = this.ports.get(port) ?? new Groups<AttachedRoute>();
      for (const name of each.hostnames) {
        byName.put(name, each, present);
        outdated.addHost(port, name);
      }
      if (byName.size > 0) this.ports.set(port, byName);
      else this.ports.delete(port);
      this.listeners.put(each.listenerId, id, present && !route.invalid);
      outdated.gateways.add(refKey(each.gateway));
    }
    for (const reference of route.rules.flatMap(referencesOf)) {
      const service = nameOf(serviceOf(route, reference));
      this.services.put(service, placed, present);
      outdated.services.add(service);
    }
  }
}
