import { nameOf } from '../model/names.ts';
import type { GatewayNeeds } from '../plan.ts';
import { type AddressRange, freeAddress, inRange } from './address-range.ts';
import { askedAddress, type Assignments, type Demand, nowhere, openPorts, type Place, type Scheme } from './scheme.ts';

/** Each Gateway has one address of a range, at which the proxy binds its listeners' own ports. */
export class OwnAddresses implements Scheme {
  constructor(private readonly range: AddressRange) {}

  assign(demand: Demand, before: Assignments): Assignments {
    const held = new Map(
      Object.entries(before.addresses ?? {}).filter(
        ([name, address]) => demand.exists(name) && inRange(this.range, address),
      ),
    );
    const taken = new Set(held.values());
    const wishes = demand.gateways.map((needs) => ({ name: nameOf(needs.gateway), ...askedAddress(needs) }));
    // What they held is given up first, so that two Gateways can swap addresses.
    for (const { name, address } of wishes) {
      const old = held.get(name);
      if (!address || !old || old === address) continue;
      held.delete(name);
      taken.delete(old);
    }
    const give = (name: string, address: string | undefined): void => {
      if (!address || taken.has(address)) return;
      held.set(name, address);
      taken.add(address);
    };
    for (const { name, address } of wishes) if (address && inRange(this.range, address)) give(name, address);
    for (const { name, address, refusal } of wishes) {
      if (!address && !refusal && !held.has(name)) give(name, freeAddress(this.range, name, taken));
    }
    return { addresses: Object.fromEntries(held) };
  }

  place(needs: GatewayNeeds, { addresses = {} }: Assignments, demand: Demand): Place | undefined {
    const { range } = this;
    const { address: asked, refusal } = askedAddress(needs);
    if (refusal) return refusal;
    if (asked && !inRange(range, asked)) return nowhere('AddressNotUsable', `${asked} is not in ${range.text}.`);
    const address = addresses[nameOf(needs.gateway)];
    if (address && inRange(range, address) && address === (asked ?? address)) {
      const ports = openPorts(needs, address, demand);
      return { addresses: [{ type: 'IPAddress', value: address }], bindAddress: address, ports };
    }
    const taken = Object.values(addresses);
    if (asked) return taken.includes(asked) ? nowhere('AddressNotUsable', `Another Gateway has ${asked}.`) : undefined;
    return taken.length >= range.size
      ? nowhere('AddressNotAssigned', `No address of ${range.text} is free.`)
      : undefined;
  }
}
