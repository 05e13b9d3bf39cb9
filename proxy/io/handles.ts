import { createServer } from 'node:net';
import { getSystemErrorMap } from 'node:util';
import type { Address } from './address.ts';
import { bindings, createServerHandle, type ListenHandle } from './bindings.ts';
import { tick } from './clock.ts';
import { say } from './console.ts';
import { reportFault } from './faults.ts';
import { HandleTransport, systemError } from './handle-transport.ts';
import { SocketTransport } from './socket-transport.ts';
import type { Transport } from './transport.ts';

export type { ListenHandle };

const IPV6_ONLY = 1;
const DEFAULT_BACKLOG = 65535;

/** For the master: a bound socket that it never accepts on. A host name must have been resolved, but for `localhost`. */
export function bindSocket(address: Address, options: { v6only: boolean }): ListenHandle {
  let handle: ListenHandle | number;
  if (address.kind === 'fd') handle = createServerHandle(null, null, 0, address.fd);
  else if (address.kind === 'unix') handle = createServerHandle(address.path, -1, -1);
  else {
    const host = address.host === 'localhost' ? (address.family === 6 ? '::1' : '127.0.0.1') : address.host;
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

export interface Acceptor {
  close(): void;
}

/** For a worker: accepts on a socket that the master bound. Throws if it cannot listen. */
export function acceptOn(handle: ListenHandle, backlog: number, accept: (transport: Transport) => void): Acceptor {
  const start = (transport: Transport): void => {
    tick();
    try {
      accept(transport);
    } catch (error) {
      reportFault(error);
      transport.destroy();
    }
  };
  if (!bindings) {
    const options = { allowHalfOpen: true, pauseOnConnect: true, noDelay: true };
    const server = createServer(options, (socket) => start(new SocketTransport(socket)));
    server.on('error', (error: NodeJS.ErrnoException) => reportAcceptFailure(error.errno ?? 0));
    return server.listen(handle, backlog || DEFAULT_BACKLOG);
  }
  handle.onconnection = (status, client) => {
    if (client) start(new HandleTransport(client));
    else reportAcceptFailure(status);
  };
  const status = handle.listen(backlog || DEFAULT_BACKLOG);
  if (status !== 0) throw systemError(status);
  return handle;
}

let lastReport = -Infinity;

/** Out of descriptors, libuv closes the connections that it cannot take, and accepts again once some are free. */
function reportAcceptFailure(status: number): void {
  if (tick() - lastReport < 10_000) return;
  lastReport = tick();
  const reason = getSystemErrorMap().get(status)?.[1] ?? status;
  say('warning', `cannot accept connections: ${reason}`);
}
