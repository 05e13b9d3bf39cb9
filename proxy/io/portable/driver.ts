import { createServer } from 'node:net';
import { TLSSocket } from 'node:tls';
import { finishConnecting } from '../connecting.ts';
import type { Connected, IoDriver } from '../driver.ts';
import { bindSocket, DEFAULT_BACKLOG, reportAcceptFailure, startAccepted } from '../listening.ts';
import type { TlsWrap } from '../tls-wrap.ts';
import { connectSocket } from '../node-socket.ts';
import { SocketTransport } from './socket-transport.ts';

/** Takes over the duties of `tls.connect` or `tls.Server` for a socket, so that its errors are emitted. */
function takeControl(socket: TLSSocket): TlsWrap {
  const inside = socket as unknown as { _handle: TlsWrap; _releaseControl(): void };
  inside._releaseControl();
  return inside._handle;
}

/** Drives connections through Node's public `net` and `tls` sockets. */
export const portableDriver: IoDriver = {
  bind: bindSocket,
  transfer: null,

  accept(handle, backlog, accept) {
    const options = { allowHalfOpen: true, pauseOnConnect: true, noDelay: true };
    const server = createServer(options, (socket) => startAccepted(new SocketTransport(socket), accept));
    server.on('error', (error: NodeJS.ErrnoException) => reportAcceptFailure(error.errno ?? 0));
    return server.listen(handle, backlog || DEFAULT_BACKLOG);
  },

  connect(destination, options, done) {
    const socket = connectSocket(destination, options, true).pause();
    let pending = true;
    const finish: Connected = (transport, error) => {
      if (!pending) return;
      pending = false;
      finishConnecting(done, transport, error);
    };
    socket.on('error', (error) => finish(null, error)).once('connect', () => finish(new SocketTransport(socket), null));
    return () => {
      if (pending) socket.destroy();
      pending = false;
    };
  },

  secure(plain, { context, isServer }, listener) {
    const socket = new TLSSocket(plain.toSocket(), { isServer, secureContext: context });
    const wrap = takeControl(socket);
    const transport = new SocketTransport(socket);
    socket.once('secure', () => listener.onHandshakeDone());
    return { transport, wrap, receive: (bytes) => wrap.receive(bytes) };
  },
};
