import { readFileSync } from 'node:fs';
import type { Destination } from '../driver.ts';
import { IpAddress } from '../ip.ts';
import { call } from './libc.ts';

export const AF_UNIX = 1;
export const AF_INET = 2;
export const AF_INET6 = 10;
/** The size of `struct sockaddr_storage`. */
export const LONGEST_ADDRESS = 128;

/** The kernel's `struct sockaddr` for a place. */
export function encodeAddress(place: Destination): Buffer {
  if ('path' in place) return Buffer.concat([Buffer.of(AF_UNIX, 0), Buffer.from(place.path)]);
  const [host = '', zone] = place.host.split('%');
  const ip = IpAddress.parse(host);
  if (!ip) throw Object.assign(new Error(`'${host}' is not an IP address`), { code: 'EINVAL' });
  const bytes = Buffer.alloc(ip.family === 4 ? 16 : 28);
  bytes.writeUInt16LE(ip.family === 4 ? AF_INET : AF_INET6);
  bytes.writeUInt16BE(place.port, 2);
  bytes.set(ip.bytes, ip.family === 4 ? 4 : 8);
  if (zone) bytes.writeUInt32LE(Number(zone) || Number(readFileSync(`/sys/class/net/${zone}/ifindex`, 'latin1')), 24);
  return bytes;
}

export const familyOf = (address: Buffer): number => address.readUInt16LE(0);

/** For an IPv4 or IPv6 address. */
export function decodeAddress(address: Buffer): { ip: IpAddress; port: number } {
  const ip = familyOf(address) === AF_INET ? address.subarray(4, 8) : address.subarray(8, 24);
  return { ip: IpAddress.fromBytes(ip), port: address.readUInt16BE(2) };
}

export function boundAddress(fd: number): Buffer {
  const bytes = Buffer.alloc(LONGEST_ADDRESS);
  const length = Uint32Array.of(bytes.length);
  call('getsockname', fd, bytes, length);
  return bytes.subarray(0, length[0]);
}
