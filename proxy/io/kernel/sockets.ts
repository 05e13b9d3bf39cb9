import { closeSync } from 'node:fs';
import type { Destination } from '../driver.ts';
import type { Endpoint } from '../ip.ts';
import { call } from './libc.ts';
import { inNamespace } from './namespaces.ts';
import { AF_INET, AF_INET6, AF_UNIX, decodeAddress, encodeAddress, familyOf } from './socket-address.ts';
import {
  type OptionName,
  readAt,
  readNumber,
  readText,
  setOptions,
  type SocketOptions,
  SOL_IP,
  SOL_IPV6,
} from './socket-options.ts';

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const O_NONBLOCK = 0x800;
export const O_CLOEXEC = 0x8_0000;
export const IPPROTO_MPTCP = 262;
const SO_ORIGINAL_DST = 80;

/** What a socket needs before it is bound or connected, and Node cannot give it. */
export interface SocketSetup {
  readonly options: SocketOptions;
  readonly namespace?: string | null;
  readonly multipath?: boolean;
}

export const NO_SETUP: SocketSetup = { options: {} };

export function withOptions(setup: SocketSetup, options: SocketOptions): SocketSetup {
  return { ...setup, options: { ...setup.options, ...options } };
}

/** See `InetAddress.network`. */
export function networkName(device: string | undefined, namespace: string | null | undefined): string {
  return (device ? `%${device}` : '') + (namespace ? `@${namespace}` : '');
}

/** Without one of these, traffic would go unsigned or by another way than the config says. The rest are tuning. */
const ESSENTIAL: Partial<Record<OptionName, string>> = { interface: 'interface', md5Key: 'tcp-md5sig' };

/** Throws if an essential option is refused, and returns the other failures. */
export function applyOptions(fd: number, options: SocketOptions, family?: number): ReturnType<typeof setOptions> {
  const failures = setOptions(fd, options, family);
  for (const [name, error] of failures) {
    if (!ESSENTIAL[name] || !options[name]) continue;
    throw Object.assign(new Error(`'${ESSENTIAL[name]}' cannot be set: ${error.message}`), { errno: error.errno });
  }
  return failures;
}

/** A non-blocking socket of the family of `like`, bound to `local` if that is given. */
export function openSocket(like: Destination, type: number, setup: SocketSetup, local: Destination | null): number {
  const family = familyOf(encodeAddress(like));
  const protocol = setup.multipath && family !== AF_UNIX ? IPPROTO_MPTCP : 0;
  const fd = inNamespace(setup.namespace, () => call('socket', family, type | O_NONBLOCK | O_CLOEXEC, protocol));
  try {
    applyOptions(fd, setup.options, family);
    const address = local && encodeAddress(local);
    if (address) call('bind', fd, address, address.length);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** The values that these options have until they are set. */
export function defaultOptions(names: readonly OptionName[]): SocketOptions {
  const fresh = call('socket', AF_INET, SOCK_STREAM | O_CLOEXEC, 0);
  const read = (name: OptionName): number | string | undefined => {
    if (name === 'congestion') return readText(fresh, name);
    if (name === 'md5Key' || name === 'interface') return '';
    // Read back, an unset segment size is the least that TCP allows.
    return name === 'mss' ? 0 : readNumber(fresh, name);
  };
  const options = Object.fromEntries(names.map((name) => [name, read(name)]));
  closeSync(fresh);
  return options;
}

/** Where a client was going before this machine's NAT redirected it. Undefined if the kernel tracks no connections. */
export function originalDestination(fd: number, { ip }: Endpoint): Endpoint | undefined {
  if (!ip) return undefined;
  const address = readAt(fd, [ip.toV4() ? SOL_IP : SOL_IPV6, SO_ORIGINAL_DST], 28);
  if (!address || ![AF_INET, AF_INET6].includes(familyOf(address))) return undefined;
  const original = decodeAddress(address);
  return ip.family === 6 ? { ...original, ip: original.ip.toV6() } : original;
}
