import { closeSync } from 'node:fs';
import { connect, Socket, type SocketConstructorOpts } from 'node:net';
import { isAbstract } from './address.ts';
import { nextSourcePort, prepareSocket } from './connecting.ts';
import type { ConnectOptions, Destination } from './driver.ts';
import { systemError } from './faults.ts';
import { hasSystemCalls, tryCall } from './kernel/libc.ts';
import { encodeAddress } from './kernel/socket-address.ts';
import { NO_SETUP, SOCK_STREAM, type SocketSetup } from './kernel/sockets.ts';
import { pathForWorkers } from './root.ts';

const wrap = (fd: number, allowHalfOpen: boolean): Socket =>
  new Socket({ fd, allowHalfOpen, manualStart: true } as SocketConstructorOpts);

/** One of Node's sockets, which emits `connect` or `error` later. */
export function connectSocket(
  destination: Destination,
  { source, setup }: ConnectOptions,
  allowHalfOpen: boolean,
): Socket {
  try {
    if ('path' in destination) {
      const place = { path: pathForWorkers(destination.path) };
      // Node's versions differ in how they fill up an abstract name.
      const exact = setup || (isAbstract(destination.path) && hasSystemCalls());
      return exact ? connectUnix(place, setup ?? NO_SETUP, allowHalfOpen) : connect({ ...place, allowHalfOpen });
    }
    if (setup)
      return wrap(prepareSocket(destination, SOCK_STREAM, source, setup), allowHalfOpen)
        .setNoDelay()
        .connect(destination);
    const from = source ? { localAddress: source.host, localPort: nextSourcePort(source) } : {};
    return connect({ ...destination, ...from, allowHalfOpen, noDelay: true });
  } catch (error) {
    return new Socket().destroy(error as Error);
  }
}

/** A Unix socket is connected at once, or not at all. */
function connectUnix(destination: Destination, setup: SocketSetup, allowHalfOpen: boolean): Socket {
  const fd = prepareSocket(destination, SOCK_STREAM, null, setup);
  const address = encodeAddress(destination);
  const status = tryCall('connect', fd, address, address.length);
  if (status < 0) {
    closeSync(fd);
    throw systemError(status);
  }
  const socket = wrap(fd, allowHalfOpen);
  setImmediate(() => socket.destroyed || socket.emit('connect'));
  return socket;
}
