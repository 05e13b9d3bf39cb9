// UDP goes through Node's own sockets with either driver.
import { createSocket, type Socket } from 'node:dgram';
import type { InetAddress } from './address.ts';
import { nextSourcePort, prepareSocket } from './connecting.ts';
import type { BindOptions, ConnectOptions } from './driver.ts';
import { systemError } from './faults.ts';
import type { ListenHandle, SocketName } from './handles.ts';
import { SOCK_DGRAM } from './kernel/sockets.ts';
import { bindDescriptor, IPV6_ONLY, literalHost } from './listening.ts';

/** Room for a burst while the worker is busy. The kernel gives no more than `net.core.rmem_max`. */
const RECEIVE_BUFFER = 4 * 1024 * 1024;
const REUSE_ADDRESS = 4;
const MAX_UNSENT = 256 * 1024;

interface DatagramHandle extends ListenHandle {
  open(fd: number): number;
  bind(host: string, port: number, flags: number): number;
  bind6(host: string, port: number, flags: number): number;
}

const socketFor = (host: string): Socket => createSocket(host.includes(':') ? 'udp6' : 'udp4');

/** A socket starts to read as soon as it is bound, which the master must not do. So it binds the handle inside. */
function handleOf(socket: Socket): DatagramHandle {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  const handle = key && (socket as unknown as Record<symbol, { handle?: DatagramHandle }>)[key]?.handle;
  if (!handle) throw new Error(`Node ${process.version} does not let a UDP socket be passed to a worker`);
  return handle;
}

/** For the master: a bound socket that it never reads. */
export function bindDatagrams(address: InetAddress, { v6only, setup }: BindOptions): ListenHandle {
  const host = literalHost(address);
  if (setup) return adoptDatagrams(host, bindDescriptor(address, v6only, setup));
  const handle = handleOf(socketFor(host));
  // A QUIC port can be bound again while its earlier sockets finish their connections, once those allow it.
  const reuse = address.quic ? REUSE_ADDRESS : 0;
  const status = host.includes(':')
    ? handle.bind6(host, address.port, reuse | (v6only ? IPV6_ONLY : 0))
    : handle.bind(host, address.port, reuse);
  if (status === 0) return handle;
  handle.close();
  throw systemError(status);
}

/** Like `bindDatagrams`, for a socket that is already bound to this host. */
export function adoptDatagrams(host: string, fd: number): ListenHandle {
  const handle = handleOf(socketFor(host));
  const status = handle.open(fd);
  if (status !== 0) throw systemError(status);
  return handle;
}

/** For a worker: reads a socket that the master bound. */
export function receiveDatagrams(handle: ListenHandle, buffer = RECEIVE_BUFFER): Socket {
  const name: SocketName = {};
  handle.getsockname?.(name);
  const socket = socketFor(name.address ?? '');
  // `bind` takes a handle too, as it does for Node's cluster module.
  socket.bind(handle as never);
  socket.setRecvBufferSize(buffer);
  // An error concerns one datagram, and the socket goes on reading.
  return socket.on('error', () => {});
}

/**
 * A socket that talks to one peer. `done` is called later, never at once, and not at all if the socket is closed first.
 * After it, the caller must listen for errors.
 */
export function connectDatagrams(
  { host, port }: { host: string; port: number },
  { source, setup }: ConnectOptions,
  done: (error: NodeJS.ErrnoException | null) => void,
): Socket {
  const socket = socketFor(host).once('error', done);
  try {
    if (setup) socket.bind({ fd: prepareSocket({ host, port }, SOCK_DGRAM, source, setup) });
    else if (source) socket.bind(nextSourcePort(source), source.host);
  } catch (error) {
    process.nextTick(() => socket.emit('error', error));
    return socket;
  }
  socket.connect(port, host);
  return socket.once('connect', () => {
    socket.off('error', done);
    done(null);
  });
}

/** Node would queue without a bound what the kernel does not take. */
export function isBackedUp(socket: Socket): boolean {
  return socket.getSendQueueSize() > MAX_UNSENT;
}
