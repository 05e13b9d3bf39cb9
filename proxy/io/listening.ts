import net from 'node:net';
import { getSystemErrorMap } from 'node:util';
import { type Address, type InetAddress, type UnixAddress, isQuic } from './address.ts';
import { tick } from './clock.ts';
import { say } from './console.ts';
import type { BindOptions } from './driver.ts';
import { reportFault, systemError } from './faults.ts';
import type { ListenHandle } from './handles.ts';
import { openSocket, SOCK_DGRAM, SOCK_STREAM, type SocketSetup, withOptions } from './kernel/sockets.ts';
import type { Transport } from './transport.ts';

export const IPV6_ONLY = 1;
export const DEFAULT_BACKLOG = 65535;

/** Binds without listening, as Node's cluster module does. A number is an error code. */
const createServerHandle = (
  net as unknown as {
    _createServerHandle: (
      address: string | null,
      port: number | null,
      family: number,
      fd?: number,
      flags?: number,
    ) => ListenHandle | number;
  }
)._createServerHandle;

export function literalHost({ host, family }: InetAddress): string {
  return host === 'localhost' ? (family === 6 ? '::1' : '127.0.0.1') : host;
}

/** Makes and binds a socket with system calls, for options that must be set before it is bound. */
export function bindDescriptor(address: InetAddress | UnixAddress, v6only: boolean, setup: SocketSetup): number {
  const place = address.kind === 'unix' ? { path: address.path } : { host: literalHost(address), port: address.port };
  const datagrams = address.socketType === 'datagram';
  const options = { reuseAddress: datagrams && !isQuic(address) ? 0 : 1, v6only: Number(v6only) };
  const multipath = address.kind === 'inet' && address.multipath === true;
  return openSocket(place, datagrams ? SOCK_DGRAM : SOCK_STREAM, { ...withOptions(setup, options), multipath }, place);
}

export function bindSocket(address: Address, options: BindOptions): ListenHandle {
  let handle: ListenHandle | number;
  if (address.kind === 'fd') handle = createServerHandle(null, null, 0, address.fd);
  else if (options.setup)
    handle = createServerHandle(null, null, 0, bindDescriptor(address, options.v6only, options.setup));
  else if (address.kind === 'unix') handle = createServerHandle(address.path, -1, -1);
  else {
    const host = literalHost(address);
    const v6 = host.includes(':');
    handle = createServerHandle(host, address.port, v6 ? 6 : 4, undefined, v6 && options.v6only ? IPV6_ONLY : 0);
  }
  if (typeof handle === 'number') throw systemError(handle);
  // libuv holds back "address in use" until the next call.
  const status = handle.getsockname?.({}) ?? 0;
  if (status === 0) return handle;
  handle.close();
  throw systemError(status);
}

/** A bug in `accept` ends that connection only. */
export function startAccepted(transport: Transport, accept: (transport: Transport) => void): void {
  tick();
  try {
    accept(transport);
  } catch (error) {
    reportFault(error);
    transport.destroy();
  }
}

let lastReport = -Infinity;

/** Out of descriptors, a driver closes the connections that it cannot take, and accepts again once some are free. */
export function reportAcceptFailure(status: number): void {
  if (tick() - lastReport < 10_000) return;
  lastReport = tick();
  const reason = getSystemErrorMap().get(status)?.[1] ?? status;
  say('warning', `cannot accept connections: ${reason}`);
}
