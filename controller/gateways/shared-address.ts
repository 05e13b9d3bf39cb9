import { isIP } from 'node:net';
import { nameOf } from '../model/names.ts';
import type { GatewayNeeds } from '../plan.ts';
import { canonical } from './address-range.ts';
import { askedAddress, type Assignments, type Demand, nowhere, openPorts, type Place, type Scheme } from './scheme.ts';

export function statusAddresses(addresses: readonly string[]): Place['addresses'] {
  return addresses.map((value) => ({ type: isIP(value) ? 'IPAddress' : 'Hostname', value }));
}

/** For one machine: all Gateways are on the bind address, and a port goes to the oldest that asks for it. */
export class SharedAddress implements Scheme {
  /** `addresses` are those at which clients reach the bind address. */
  constructor(private readonly addresses: readonly string[]) {}

  assign(demand: Demand): Assignments {
    const taken = new Set<string>();
    const ports: Assignments['ports'] = {};
    for (const needs of demand.gateways) {
      if (this.refusal(needs)) continue;
      const free = Object.entries(openPorts(needs, undefined, demand)).filter(([key]) => !taken.has(key));
      for (const [key] of free) taken.add(key);
      ports[nameOf(needs.gateway)] = Object.fromEntries(free);
    }
    return { ports };
  }

  place(needs: GatewayNeeds, { ports }: Assignments): Place {
    return (
      this.refusal(needs) ?? { addresses: statusAddresses(this.addresses), ports: ports?.[nameOf(needs.gateway)] ?? {} }
    );
  }

  private refusal(needs: GatewayNeeds): Place | undefined {
    const { address, refusal } = askedAddress(needs);
    if (!address || this.addresses.some((own) => canonical(own) === address)) return refusal;
    return nowhere(
      'AddressNotUsable',
      `${address} is not the proxy's address; remove it, or give --gateway-addresses.`,
    );
  }
}
