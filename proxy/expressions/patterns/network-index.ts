import type { IpAddress } from '../../io/ip.ts';
import type { Entry, Index } from './entry.ts';
import { embeddedV4, type Network, parseNetwork } from './network.ts';

/** The networks that share one mask. */
interface Group {
  mask: Uint8Array;
  /** The length of the prefix; -1 for a mask with holes, which is tried last. */
  bits: number;
  entries: Map<number | string, Entry>;
}

function keyOf(bytes: Uint8Array, mask: Uint8Array): number | string {
  if (mask.length === 4) {
    return (
      ((bytes[0]! & mask[0]!) << 24) |
      ((bytes[1]! & mask[1]!) << 16) |
      ((bytes[2]! & mask[2]!) << 8) |
      (bytes[3]! & mask[3]!)
    );
  }
  let key = '';
  for (let at = 0; at < 16; at += 2)
    key += String.fromCharCode(((bytes[at]! & mask[at]!) << 8) | (bytes[at + 1]! & mask[at + 1]!));
  return key;
}

function prefixLength(mask: Uint8Array): number {
  const bits = Array.from(mask, (byte) => byte.toString(2).padStart(8, '0')).join('');
  return bits.includes('01') ? -1 : bits.lastIndexOf('1') + 1;
}

function search(groups: readonly Group[], bytes: Uint8Array | undefined): Entry | undefined {
  if (bytes === undefined) return undefined;
  for (const { mask, entries } of groups) {
    const entry = entries.get(keyOf(bytes, mask));
    if (entry) return entry;
  }
  return undefined;
}

/** One hash table for each mask in use, the longest first. An address of the other family is tried in its other form. */
export class NetworkIndex implements Index<IpAddress> {
  private readonly v4: Group[] = [];
  private readonly v6: Group[] = [];
  private hasRivals = false;

  constructor(entries: readonly Entry[]) {
    for (const entry of entries) this.add(entry);
  }

  find(address: IpAddress): Entry | undefined {
    const { v4, v6 } = this;
    if (address.family === 6) return search(v6, address.bytes) ?? search(v4, embeddedV4(address.bytes));
    return search(v4, address.bytes) ?? (v6.length > 0 ? search(v6, address.toV6().bytes) : undefined);
  }

  add(entry: Entry): boolean {
    const network = parseNetwork(entry.key);
    const { entries } = this.groupOf(network);
    const key = keyOf(network.bytes, network.mask);
    const known = entries.get(key);
    if (!known) entries.set(key, entry);
    else if (known.key !== entry.key) this.hasRivals = true;
    return true;
  }

  remove(key: string): boolean {
    const network = parseNetwork(key);
    return !this.hasRivals && this.groupOf(network).entries.delete(keyOf(network.bytes, network.mask));
  }

  private groupOf({ mask }: Network): Group {
    const groups = mask.length === 4 ? this.v4 : this.v6;
    let group = groups.find((each) => each.mask.every((byte, index) => byte === mask[index]));
    if (!group) {
      groups.push((group = { mask, bits: prefixLength(mask), entries: new Map() }));
      groups.sort((a, b) => b.bits - a.bits);
    }
    return group;
  }
}
