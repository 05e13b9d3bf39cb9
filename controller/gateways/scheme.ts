import type { GatewayNeeds, PortClaim } from '../plan.ts';
import type { GatewayPlacement } from '../source/store.ts';
import { canonical } from './address-range.ts';

export type Place = Omit<GatewayPlacement, 'metadata'>;
export type Fault = NonNullable<GatewayPlacement['fault']>;
export type Port = GatewayNeeds['ports'][number];

/** What has been given out, by each Gateway's `namespace/name`. Whoever holds something keeps it. */
export interface Assignments {
  addresses?: Record<string, string>;
  ports?: Record<string, Record<string, number>>;
  /** Ports are given out in turn, so that traffic still on its way to a deleted Gateway reaches no other. */
  lastPort?: number;
}

export interface Demand {
  /** The oldest first. */
  gateways: readonly GatewayNeeds[];
  claims: readonly PortClaim[];
  /** Whether this is one of Fairlead's own ports, or one that the proxy could not bind. */
  isClosed(address: string | undefined, port: Port): boolean;
  /** Whether there is a Gateway of this `namespace/name`, even one that needs nothing at present. */
  exists(name: string): boolean;
}

/** One way of giving each Gateway an address. */
export interface Scheme {
  assign(demand: Demand, before: Assignments): Assignments;
  /** Undefined while the Gateway waits for its assignment. */
  place(needs: GatewayNeeds, assignments: Assignments, demand: Demand): Place | undefined;
}

export function portKey({ protocol, port }: Port): string {
  return `${protocol}/${port}`;
}

export function nowhere(reason: Fault['reason'], message: string): Place {
  return { addresses: [], ports: {}, fault: { reason, message } };
}

/** The address that a Gateway asks for, if any, or why no scheme could give it what it asks for. */
export function askedAddress({ addresses }: GatewayNeeds): { address?: string; refusal?: Place } {
  const other = addresses.find(({ type }) => type !== 'IPAddress');
  if (other)
    return {
      refusal: nowhere('UnsupportedAddress', `The address type ${other.type} is not supported; use IPAddress.`),
    };
  const [text, ...more] = new Set(addresses.flatMap(({ value }) => value || []));
  if (more.length > 0) return { refusal: nowhere('AddressNotUsable', 'A Gateway has one address; ask for only one.') };
  if (text === undefined) return {};
  const address = canonical(text);
  return address
    ? { address }
    : { refusal: nowhere('AddressNotUsable', `${JSON.stringify(text)} is not an IP address.`) };
}

/** Those of a Gateway's own ports that it can have at an address. An older TCPService keeps its port. */
export function openPorts(needs: GatewayNeeds, address: string | undefined, demand: Demand): Record<string, number> {
  const isClaimed = (port: Port) =>
    demand.claims.some((claim) => portKey(claim) === portKey(port) && claim.age < needs.age);
  const open = needs.ports.filter((port) => !demand.isClosed(address, port) && !isClaimed(port));
  return Object.fromEntries(open.map((port) => [portKey(port), port.port]));
}
