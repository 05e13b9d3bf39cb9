import { createHash } from 'node:crypto';
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** The addresses of a CIDR that a host can have. */
export interface AddressRange {
  text: string;
  bytes: number;
  first: bigint;
  size: bigint;
}

const numberOf = (bytes: number[]): bigint => BigInt(`0x${Buffer.from(bytes).toString('hex')}`);

export function parseRange(text: string): AddressRange | false {
  const [, address = '', prefix] = /^([^%]+)\/(\d+)$/.exec(text) ?? [];
  if (!isIP(address)) return false;
  const bytes = ipaddr.parse(address).toByteArray();
  const hostBits = BigInt(bytes.length * 8 - Number(prefix));
  if (hostBits < 0n) return false;
  const network = (numberOf(bytes) >> hostBits) << hostBits;
  // The first and the last address stand for the network itself, unless there are no others.
  const margin = hostBits > 1n ? 1n : 0n;
  return { text, bytes: bytes.length, first: network + margin, size: (1n << hostBits) - 2n * margin };
}

/** One spelling for each address. Undefined if the text is none. */
export function canonical(text: string): string | undefined {
  return isIP(text) && ipaddr.isValid(text) ? ipaddr.parse(text).toString() : undefined;
}

export function inRange({ bytes, first, size }: AddressRange, address: string): boolean {
  if (!canonical(address)) return false;
  const given = ipaddr.parse(address).toByteArray();
  return given.length === bytes && numberOf(given) >= first && numberOf(given) < first + size;
}

/** The search begins at a place that follows from the name, so a Gateway tends to get the same address everywhere. */
export function freeAddress(range: AddressRange, name: string, taken: ReadonlySet<string>): string | undefined {
  const start = numberOf([...createHash('sha256').update(name).digest()]);
  for (let step = 0n; step < range.size; step++) {
    const hex = (range.first + ((start + step) % range.size)).toString(16).padStart(range.bytes * 2, '0');
    const address = ipaddr.fromByteArray([...Buffer.from(hex, 'hex')]).toString();
    if (!taken.has(address)) return address;
  }
  return undefined;
}
