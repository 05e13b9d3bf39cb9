import { systemError } from '../faults.ts';
import { tryCall } from './libc.ts';
import { AF_INET6, AF_UNIX, encodeAddress, LONGEST_ADDRESS } from './socket-address.ts';

export const SOL_SOCKET = 1;
export const SOL_IP = 0;
export const SOL_TCP = 6;
export const SOL_IPV6 = 41;

type Place = readonly [level: number, option: number];

/** Where the kernel keeps each option. A second place is that for IPv6. */
const PLACES = {
  reuseAddress: [[SOL_SOCKET, 2]],
  type: [[SOL_SOCKET, 3]],
  sendBuffer: [[SOL_SOCKET, 7]],
  receiveBuffer: [[SOL_SOCKET, 8]],
  keepAlive: [[SOL_SOCKET, 9]],
  reusePort: [[SOL_SOCKET, 15]],
  interface: [[SOL_SOCKET, 25]],
  listening: [[SOL_SOCKET, 30]],
  mark: [[SOL_SOCKET, 36]],
  protocol: [[SOL_SOCKET, 38]],
  family: [[SOL_SOCKET, 39]],
  namespaceCookie: [[SOL_SOCKET, 71]],
  tos: [
    [SOL_IP, 1],
    [SOL_IPV6, 67],
  ],
  ttl: [
    [SOL_IP, 2],
    [SOL_IPV6, 16],
  ],
  freeBind: [[SOL_IP, 15]],
  transparent: [[SOL_IP, 19]],
  /** Leaves the choice of a source port to `connect`, which can use one port towards many servers. */
  portOnConnect: [[SOL_IP, 24]],
  v6only: [[SOL_IPV6, 26]],
  mss: [[SOL_TCP, 2]],
  keepAliveIdle: [[SOL_TCP, 4]],
  keepAliveInterval: [[SOL_TCP, 5]],
  keepAliveCount: [[SOL_TCP, 6]],
  deferAccept: [[SOL_TCP, 9]],
  info: [[SOL_TCP, 11]],
  quickAck: [[SOL_TCP, 12]],
  congestion: [[SOL_TCP, 13]],
  userTimeout: [[SOL_TCP, 18]],
  repair: [[SOL_TCP, 19]],
  fastOpen: [[SOL_TCP, 23]],
  unsentLimit: [[SOL_TCP, 25]],
  saveSyn: [[SOL_TCP, 27]],
  savedSyn: [[SOL_TCP, 28]],
  fastOpenConnect: [[SOL_TCP, 30]],
  md5Key: [[SOL_TCP, 32]],
} as const satisfies Record<string, readonly Place[]>;

export type OptionName = keyof typeof PLACES;
type TextOption = 'interface' | 'congestion' | 'md5Key';
export type SocketOptions = { readonly [Name in OptionName]?: Name extends TextOption ? string : number };

export const MAX_MD5_KEY = 80;

/** `struct tcp_md5sig` for every peer of this one's family. An empty key removes the one in force. */
function md5Signature(anyPeer: string, key: string): Buffer {
  const bytes = Buffer.alloc(LONGEST_ADDRESS + 8 + MAX_MD5_KEY);
  encodeAddress({ host: anyPeer, port: 0 }).copy(bytes);
  // The flag says that the address is a prefix, whose length is left at zero.
  bytes[LONGEST_ADDRESS] = 1;
  bytes.writeUInt16LE(bytes.write(key, LONGEST_ADDRESS + 8, 'latin1'), LONGEST_ADDRESS + 2);
  return bytes;
}

function encode(name: OptionName, value: number | string, family: number): ArrayBufferView[] {
  if (typeof value === 'number') return [Uint32Array.of(value)];
  if (name !== 'md5Key') return [Buffer.from(`${value}\0`, 'latin1')];
  return (family === AF_INET6 ? ['::', '::ffff:0.0.0.0'] : ['0.0.0.0']).map((peer) => md5Signature(peer, value));
}

/** Sets each option that a socket of this kind has, whatever becomes of the others. Returns the failures. */
export function setOptions(
  fd: number,
  options: SocketOptions,
  family = readNumber(fd, 'family') ?? AF_UNIX,
): [OptionName, NodeJS.ErrnoException][] {
  const failures: [OptionName, NodeJS.ErrnoException][] = [];
  for (const [name, value] of Object.entries(options) as [OptionName, number | string | undefined][]) {
    if (value === undefined) continue;
    for (const [level, option] of PLACES[name]) {
      if (level === SOL_IPV6 ? family !== AF_INET6 : family === AF_UNIX && !suitsUnix(name)) continue;
      for (const bytes of encode(name, value, family)) {
        const status = tryCall('setsockopt', fd, level, option, bytes, bytes.byteLength);
        if (status < 0) failures.push([name, systemError(status)]);
      }
    }
  }
  return failures;
}

const suitsUnix = (name: OptionName): boolean => name === 'sendBuffer' || name === 'receiveBuffer';

export function readAt(fd: number, [level, option]: Place, most: number): Buffer | undefined {
  const bytes = Buffer.alloc(most);
  const length = Uint32Array.of(most);
  return tryCall('getsockopt', fd, level, option, bytes, length) < 0 ? undefined : bytes.subarray(0, length[0]);
}

/** Undefined if the socket has no such option. */
export function readOption(fd: number, name: OptionName, most: number): Buffer | undefined {
  return readAt(fd, PLACES[name][0], most);
}

export function readNumber(fd: number, name: OptionName): number | undefined {
  return readOption(fd, name, 4)?.readInt32LE();
}

export function readText(fd: number, name: 'interface' | 'congestion'): string {
  return readOption(fd, name, 16)?.toString('latin1').split('\0')[0] ?? '';
}
