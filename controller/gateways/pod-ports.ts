import { nameOf } from '../model/names.ts';
import type { GatewayNeeds } from '../plan.ts';
import { askedAddress, type Assignments, type Demand, type Place, type Port, portKey, type Scheme } from './scheme.ts';

/** Below the ports that Kubernetes gives to Services on nodes, and those that Linux gives to outgoing connections. */
const FIRST_PORT = 20_000;
const PORT_COUNT = 10_000;
/** One tenant must not be able to take them all. */
const MOST_FOR_A_NAMESPACE = 1000;

/** Each Gateway has a Service, which leads each of its ports to a port of the pods that is only this Gateway's. */
export class PodPorts implements Scheme {
  constructor(private readonly addressesOf: (needs: GatewayNeeds) => Pick<Place, 'addresses' | 'fault'>) {}

  assign(demand: Demand, before: Assignments): Assignments {
    const held = Object.values(before.ports ?? {}).flatMap((ports) => Object.values(ports));
    const taken = new Set([...held, ...demand.claims.map(({ port }) => port)]);
    let { lastPort = FIRST_PORT - 1 } = before;
    const nextFree = ({ protocol }: Port): number | undefined => {
      for (let step = 1; step <= PORT_COUNT; step++) {
        const port = FIRST_PORT + ((lastPort - FIRST_PORT + step) % PORT_COUNT);
        if (taken.has(port) || demand.isClosed(undefined, { protocol, port })) continue;
        taken.add(port);
        return (lastPort = port);
      }
      return undefined;
    };
    const ports: Assignments['ports'] = {};
    const counts = new Map<string, number>();
    const count = (namespace: string, more: number) => counts.set(namespace, (counts.get(namespace) ?? 0) + more);
    const holders = demand.gateways.map((needs) => ({ needs, own: usablePorts(needs, before, demand) }));
    for (const { needs, own } of holders) count(needs.gateway.namespace, Object.keys(own).length);
    for (const { needs, own } of holders) {
      const { namespace } = needs.gateway;
      ports[nameOf(needs.gateway)] = own;
      for (const wanted of needs.ports) {
        if (own[portKey(wanted)] || (counts.get(namespace) ?? 0) >= MOST_FOR_A_NAMESPACE) continue;
        const port = nextFree(wanted);
        if (!port) break;
        own[portKey(wanted)] = port;
        count(namespace, 1);
      }
    }
    return { ports, lastPort };
  }

  place(needs: GatewayNeeds, assignments: Assignments, demand: Demand): Place | undefined {
    const { refusal } = askedAddress(needs);
    if (refusal || !assignments.ports?.[nameOf(needs.gateway)]) return refusal;
    return { ...this.addressesOf(needs), ports: usablePorts(needs, assignments, demand) };
  }
}

function usablePorts(needs: GatewayNeeds, { ports }: Assignments, demand: Demand): Record<string, number> {
  const held = ports?.[nameOf(needs.gateway)] ?? {};
  return Object.fromEntries(
    needs.ports.flatMap((wanted) => {
      const port = held[portKey(wanted)];
      const isReserved = demand.claims.some((claim) => claim.port === port && claim.age === '');
      return port && !isReserved && !demand.isClosed(undefined, { ...wanted, port }) ? [[portKey(wanted), port]] : [];
    }),
  );
}
