/**
 * A route with a wildcard, or without a host name, is copied into the more specific host names of its listener. This
 * counts those names, so that the copies can be charged to the route's namespace.
 */
import { COST } from '../../model/cost.ts';
import { safeName } from '../../model/names.ts';
import type { BuildResult } from '../input.ts';
import type { Allowance } from '../ledger.ts';
import { CLOSED } from './backends.ts';
import { widening } from './hostnames.ts';
import { type AttachedRoute, type GatewayPort, listenerFor, portName } from './ports.ts';
import type { GatewayRoute } from './route.ts';
import type { RouteEntry } from './targets.ts';
import { byRank } from './virtual-host.ts';

type RoutesByName = ReadonlyMap<string, Iterable<AttachedRoute>>;

/** Whether a route of this very name takes all its requests, so that no wider route can get any. */
export function leavesNothing(name: string, listenerId: string | undefined, byName: RoutesByName): boolean {
  return [...(byName.get(name) ?? [])].some(
    ({ route, entries, listenerId: own }) =>
      own === listenerId &&
      route.hostnames.includes(name) &&
      entries.some(
        ({ match: { path, matches } }) => path.kind === 'prefix' && path.text === '/' && matches.length === 0,
      ),
  );
}

const uncopiedName = ({ kind, ref }: GatewayRoute): string =>
  `${kind.toLowerCase()}:${safeName(ref.namespace, ref.name)}:uncopied`;

export function uncopiedResult(route: GatewayRoute, { setBy }: Allowance): BuildResult {
  const budget = setBy === 'object' ? 'ingress-budget' : 'namespace-budget';
  const message = `Its copies in the more specific host names of its listeners are over ${budget}, so its paths answer 503 on those names; give it hostnames or a listener of its own, or have the administrator raise that.`;
  return {
    backends: [{ name: uncopiedName(route), owner: route.ref, request: [CLOSED] }],
    problems: [{ object: route.ref, reason: 'TooLarge', message, effect: 'degraded' }],
  };
}

/** One closed match in place of all of a route's. It covers them all, lest a rule without their protections take over. */
export function standIn({ route, entries }: AttachedRoute): RouteEntry[] {
  const [first] = entries;
  const [target] = first?.targets ?? [];
  if (!first || !target) return [];
  const holdsAll = (folder: string) => entries.every(({ match }) => `${match.path.text}/`.startsWith(`${folder}/`));
  let folder = first.match.path.text.replace(/\/$/, '');
  while (!holdsAll(folder)) folder = folder.slice(0, folder.lastIndexOf('/'));
  const text = folder || '/';
  const match: RouteEntry['match'] = {
    path: { kind: 'prefix', text },
    type: 'PathPrefix',
    written: text,
    matches: [],
    rank: entries.reduce((best, each) => (byRank(each.match, best.match) < 0 ? each : best)).match.rank,
  };
  return [
    {
      ...first,
      match,
      targets: [{ ...target, name: uncopiedName(route), weight: 1, session: undefined, closed: true }],
    },
  ];
}

export class CopyCounts {
  /** For each port and host name, the keys of `counts` that it adds one to. */
  private readonly counted = new Map<string, string[]>();
  private readonly counts = new Map<string, number>();

  /** Counts these names anew. Returns the routes that they may have had, or now have, copies of. */
  recount(portKey: string, port: GatewayPort | undefined, names: Iterable<string>, byName: RoutesByName) {
    const changed = new Set<string>();
    for (const name of names) {
      const listener = port && byName.has(name) ? listenerFor(port, name) : undefined;
      const wider = widening(name).slice(1);
      const takesCopies = listener && !leavesNothing(name, listener.id, byName);
      const keys = takesCopies ? wider.map((wildcard) => `${portKey} ${listener.id} ${wildcard}`) : [];
      const id = `${portKey} ${name}`;
      const before = this.counted.get(id) ?? [];
      if (keys[0] === before[0]) continue;
      for (const key of before) this.add(key, -1);
      for (const key of keys) this.add(key, 1);
      if (keys.length > 0) this.counted.set(id, keys);
      else this.counted.delete(id);
      for (const wildcard of wider) changed.add(wildcard);
    }
    return [...changed].flatMap((wildcard) => [...(byName.get(wildcard) ?? [])]);
  }

  costOf(attached: readonly AttachedRoute[]): number {
    let rows = 0;
    for (const { gateway, port, listenerId, hostnames, entries } of attached) {
      for (const name of hostnames)
        rows += entries.length * (this.counts.get(`${portName(gateway, port)} ${listenerId} ${name}`) ?? 0);
    }
    return rows * COST.row;
  }

  private add(key: string, amount: number): void {
    const count = (this.counts.get(key) ?? 0) + amount;
    if (count > 0) this.counts.set(key, count);
    else this.counts.delete(key);
  }
}
