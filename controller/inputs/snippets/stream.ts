/** The ports that `stream-snippet` asks for. The inputs for TCP and UDP give them out among their own. */
import type { ConnectionAction } from '../../model/actions.ts';
import { addressIn, all, not } from '../../model/conditions.ts';
import { COST } from '../../model/cost.ts';
import type { Endpoint } from '../../model/servers.ts';
import type { StreamPool, StreamServer } from '../../settings/snippets/stream.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import { budgetsOf } from '../budgets.ts';
import type { Budgets } from '../ledger.ts';
import { byAge } from '../objects/age.ts';
import { type Finder, reachOf, urlEndpoints } from '../objects/endpoints.ts';
import type { Environment } from '../objects/environment.ts';
import { Unusable } from '../objects/unusable.ts';
import { isAdmins } from './tenancy.ts';

export interface StreamClaim {
  object: ObjectRef;
  /** Empty for the ConfigMap's, which go first. */
  age: string;
  server: StreamServer;
}

interface Holder {
  ref: ObjectRef;
  age: string;
  settings: Settings;
}

/** Keeps the few Ingresses that have a `stream-snippet`. */
export class StreamSnippets {
  /** Rises with every change. */
  version = 0;
  private readonly byIngress = new Map<string, StreamClaim[]>();

  replace(id: string, ingress: Holder | undefined): void {
    const own = ingress?.settings.streamDirectives?.filter((server) => !isAdmins(server)) ?? [];
    if (this.byIngress.delete(id) || own.length > 0) this.version++;
    if (ingress && own.length > 0)
      this.byIngress.set(
        id,
        own.map((server) => ({ object: ingress.ref, age: ingress.age, server })),
      );
  }

  claims({ base }: Environment, protocol: 'TCP' | 'UDP'): StreamClaim[] {
    const admins = (base.settings.streamDirectives ?? []).flatMap((server) =>
      server.origin ? { object: server.origin.object, age: '', server } : [],
    );
    const claims = [...admins, ...[...this.byIngress.values()].flat().sort(byAge)];
    return claims.filter(({ server }) => server.udp === (protocol === 'UDP'));
  }
}

/** Opening a port is more than an Ingress usually can, so it takes the administrator's word, as in ingress-nginx. */
export function checkPermitted({ server }: StreamClaim, { base }: Environment): true {
  if (isAdmins(server) || base.written.has('allowSnippetAnnotations')) return true;
  const message = `Its stream-snippet opens port ${server.port} only if the ConfigMap sets allow-snippet-annotations to true`;
  throw new Unusable('UnsupportedSetting', message);
}

/** The ports of tenants have budgets of their own, as large as those of their routes. The oldest spend first. */
export class StreamBudget {
  private readonly budgets: Budgets;
  private readonly spent = new Map<string, number>();

  constructor(environment: Environment) {
    this.budgets = budgetsOf(environment);
  }

  charge({ object, server }: StreamClaim, endpoints: number): void {
    if (isAdmins(server)) return;
    const cost = COST.section + (1 + server.addresses.length) * COST.rule + endpoints * COST.entry;
    for (const [kind, key] of [
      ['object', refKey(object)],
      ['namespace', object.namespace],
    ] as const) {
      const spent = (this.spent.get(key) ?? 0) + cost;
      const setting = kind === 'object' ? 'ingress-budget' : 'namespace-budget';
      if (spent > this.budgets[kind])
        throw new Unusable(
          'TooLarge',
          `Port ${server.port} of its stream-snippet would cost the proxy more than ${setting} allows; remove some ports or servers`,
        );
      this.spent.set(key, spent);
    }
  }
}

export function streamEndpoints(
  claim: StreamClaim,
  pool: StreamPool,
  finder: Finder,
  budget: StreamBudget,
): Endpoint[] {
  const { server } = claim;
  const reach = isAdmins(server) ? 'anywhere' : reachOf(finder.options, finder.base.settings);
  const endpoints = pool.targets.flatMap(({ host, port, backup }) =>
    urlEndpoints(finder, host, port, reach, server.udp ? 'UDP' : undefined).map((each) =>
      backup ? { ...each, distant: true } : each,
    ),
  );
  budget.charge(claim, endpoints.length);
  return [...new Map(endpoints.map((each) => [`${each.address} ${each.port}`, each])).values()];
}

export function streamActions({ server: { addresses } }: StreamClaim): ConnectionAction[] {
  const end = addresses.findIndex(({ range }) => !range);
  const deciding = end < 0 ? addresses : addresses.slice(0, end + 1);
  return deciding.flatMap(({ allow, range }, index): ConnectionAction[] => {
    const allowed = deciding.slice(0, index).flatMap((each) => (each.allow && each.range) || []);
    const when = all(range !== undefined && addressIn([range]), allowed.length > 0 && not(addressIn(allowed)));
    return allow ? [] : [{ do: 'refuse', status: 403, why: 'its address is not allowed', when }];
  });
}
