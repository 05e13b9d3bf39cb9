import { connect } from 'node:net';
import { bindings } from './bindings.ts';
import { tick } from './clock.ts';
import { reportFault } from './faults.ts';
import { HandleTransport, systemError } from './handle-transport.ts';
import { SocketTransport } from './socket-transport.ts';
import type { Transport } from './transport.ts';

/** `host` is an IP address. */
export type Destination = { readonly host: string; readonly port: number } | { readonly path: string };

export interface ConnectOptions {
  /** A range of ports is used in turn. */
  source?: { host: string; port: number; lastPort: number } | null;
}

/** Gets a paused transport, or an error with a `code`. */
export type Connected = (transport: Transport | null, error: NodeJS.ErrnoException | null) => void;

let sourcePortTurn = 0;

/** Connects, and calls `done` later, never at once. It has no timeout: the result gives up the attempt. */
export function connectTo(destination: Destination, { source }: ConnectOptions, done: Connected): () => void {
  const sourcePort = source ? source.port + (sourcePortTurn++ % (source.lastPort - source.port + 1)) : 0;
  let pending = true;
  const finish: Connected = (transport, error) => {
    pending = false;
    tick();
    try {
      done(transport, error);
    } catch (fault) {
      reportFault(fault);
      transport?.destroy();
    }
  };

  if (!bindings || 'path' in destination) {
    const from = source && 'host' in destination ? { localAddress: source.host, localPort: sourcePort } : {};
    const socket = connect({ ...destination, ...from, allowHalfOpen: true, noDelay: true }).pause();
    const onError = (error: Error): void => {
      if (pending) finish(null, error);
    };
    socket.on('error', onError).once('connect', () => finish(new SocketTransport(socket), null));
    return () => {
      if (pending) socket.destroy();
      pending = false;
    };
  }

  const handle = new bindings.TCP(bindings.constants.SOCKET);
  const request = new bindings.TCPConnectWrap();
  const onComplete = (status: number): void => {
    if (!pending) return;
    if (status === 0) return finish(new HandleTransport(handle), null);
    handle.close();
    finish(null, systemError(status));
  };
  request.oncomplete = onComplete;
  const { host, port } = destination;
  let status = 0;
  if (source)
    status = source.host.includes(':') ? handle.bind6(source.host, sourcePort) : handle.bind(source.host, sourcePort);
  status ||= host.includes(':') ? handle.connect6(request, host, port) : handle.connect(request, host, port);
  if (status !== 0) setImmediate(onComplete, status);
  return () => {
    if (pending) handle.close();
    pending = false;
  };
}
