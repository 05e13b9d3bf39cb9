import { closeSync } from 'node:fs';
import { failToConnect, finishConnecting, nextSourcePort, prepareSocket } from '../connecting.ts';
import type { IoDriver } from '../driver.ts';
import { systemError } from '../faults.ts';
import type { ListenHandle, StreamHandle } from '../handles.ts';
import { SOCK_STREAM } from '../kernel/sockets.ts';
import { bindSocket, DEFAULT_BACKLOG, reportAcceptFailure, startAccepted } from '../listening.ts';
import type { Transport } from '../transport.ts';
import type { Bindings, TcpHandle } from '../bindings.ts';
import { HandleTransport } from './handle-transport.ts';
import { TlsTransport } from './tls-transport.ts';

/** Drives libuv's handles directly. Where that cannot be done, as to connect to a Unix socket, `fallback` does the work. */
export function libuvDriver(bindings: Bindings, fallback: IoDriver): IoDriver {
  return {
    bind: bindSocket,

    accept(handle, backlog, accept) {
      handle.onconnection = (status, client) => {
        if (client) startAccepted(new HandleTransport(client), accept);
        else reportAcceptFailure(status);
      };
      const status = handle.listen(backlog || DEFAULT_BACKLOG);
      if (status !== 0) throw systemError(status);
      return handle;
    },

    connect(destination, options, done) {
      if ('path' in destination) return fallback.connect(destination, options, done);
      const { source, setup } = options;
      let fd = -1;
      try {
        if (setup) fd = prepareSocket(destination, SOCK_STREAM, source, setup);
      } catch (error) {
        return failToConnect(done, error);
      }
      const handle = new bindings.TCP(bindings.constants.SOCKET);
      const request = new bindings.TCPConnectWrap();
      let pending = true;
      const onComplete = (status: number): void => {
        if (!pending) return;
        pending = false;
        if (status === 0) return finishConnecting(done, new HandleTransport(handle), null);
        handle.close();
        finishConnecting(done, null, systemError(status));
      };
      request.oncomplete = onComplete;
      const { host, port } = destination;
      let status = setup ? handle.open(fd) : source ? bindSource(handle, source.host, nextSourcePort(source)) : 0;
      status ||= host.includes(':') ? handle.connect6(request, host, port) : handle.connect(request, host, port);
      if (status !== 0) setImmediate(onComplete, status);
      return () => {
        if (pending) handle.close();
        pending = false;
      };
    },

    secure(plain, settings, listener) {
      if (!bindings.wrap || !(plain instanceof HandleTransport) || plain.unsent > 0)
        return fallback.secure(plain, settings, listener);
      const handle = plain.toHandle();
      const wrap = bindings.wrap(handle, settings.context.context, settings.isServer, false);
      const transport = new TlsTransport(plain, handle, wrap);
      wrap.onhandshakedone = () => listener.onHandshakeDone();
      wrap.onerror = (error) => {
        if (!listener.onHandshakeError(error)) transport.onTlsError(error);
      };
      return { transport, wrap, receive: (bytes) => wrap.receive(bytes) };
    },

    transfer: {
      detach: (transport) => (transport as HandleTransport).toHandle() as unknown as ListenHandle,
      attach: (handle) => new HandleTransport(handle as unknown as StreamHandle),
    },
  };
}

/** Takes over a connected TCP socket. */
export function adoptDescriptor(bindings: Bindings, fd: number): Transport {
  const handle = new bindings.TCP(bindings.constants.SOCKET);
  const status = handle.open(fd);
  if (status === 0) return new HandleTransport(handle);
  handle.close();
  closeSync(fd);
  throw systemError(status);
}

function bindSource(handle: TcpHandle, host: string, port: number): number {
  return host.includes(':') ? handle.bind6(host, port) : handle.bind(host, port);
}
