import { nameOf } from '../model/names.ts';
import type { GatewayNeeds } from '../plan.ts';
import { askedAddress, type Assignments, type Demand, type Place, type Port, portKey, type Scheme } from './scheme.ts';

/** Below the ports that Kubernetes gives to Services on nodes, and those that Linux gives to outgoing connections. */
const FIRST_PORT = 20_000;
const PORT_COUNT = 10_000;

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
    for (const needs of demand.gateways) {
      const name = nameOf(needs.gateway);
      const own: Record<string, number> = (ports[name] = {});
      const usable = usablePorts(needs, before, demand);
      for (const wanted of needs.ports) {
        const port = usable[portKey(wanted)] ?? nextFree(wanted);
        if (port) own[portKey(wanted)] = port;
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
