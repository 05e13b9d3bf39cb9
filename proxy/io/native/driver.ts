import { failToConnect, finishConnecting, prepareSocket } from '../connecting.ts';
import type { Connected, IoDriver } from '../driver.ts';
import { systemError } from '../faults.ts';
import { SOCK_STREAM } from '../kernel/sockets.ts';
import { DEFAULT_BACKLOG } from '../listening.ts';
import type { Transport } from '../transport.ts';
import { LoopAcceptor } from './acceptor.ts';
import { calls } from './calls.ts';
import { type Adopt, LoopTransport } from './loop-transport.ts';
import { lastEndpoint, openLoop, READABLE, watchFor, WRITABLE } from './loop.ts';
import { canHandshakeInLoop } from './record-handshake.ts';
import { RecordTransport } from './record-transport.ts';

/** Drives TCP through the crate's loop. Unix sockets, TLS that is not `usual`, and passing a socket on are left to `fallback`. */
export function nativeDriver(fallback: IoDriver, adopt: Adopt): IoDriver {
  const handedOver = (transport: Transport): Transport =>
    transport instanceof LoopTransport ? transport.handOver() : transport;
  const { transfer } = fallback;
  return {
    bind: (address, options) => fallback.bind(address, options),

    accept(handle, backlog, accept) {
      if (!handle.getsockname) return fallback.accept(handle, backlog, accept);
      openLoop();
      const take = (fd: number): void => new LoopTransport(fd, adopt, lastEndpoint()).start(accept);
      return new LoopAcceptor(handle, backlog || DEFAULT_BACKLOG, take);
    },

    connect(destination, options, done) {
      const { source, setup } = options;
      if ('path' in destination || destination.host.includes('%') || (source && !setup))
        return fallback.connect(destination, options, done);
      const { host, port } = destination;
      try {
        openLoop();
        const fd = setup
          ? prepareSocket(destination, SOCK_STREAM, source, setup)
          : calls.openSocket(host.includes(':'));
        if (fd < 0) throw systemError(fd);
        return connect(new LoopTransport(fd, adopt, null), host, port, done);
      } catch (error) {
        return failToConnect(done, error);
      }
    },

    secure(plain, settings, listener) {
      if (!settings.usual || !canHandshakeInLoop || !(plain instanceof LoopTransport) || plain.holdsBytes)
        return fallback.secure(handedOver(plain), settings, listener);
      const transport = plain.bequeath((fd) => new RecordTransport(fd, plain.remote(), settings, listener));
      return { transport, wrap: transport.wrap, receive: (bytes) => transport.receive(bytes) };
    },

    transfer: transfer && {
      detach: (transport) => transfer.detach(handedOver(transport)),
      attach(handle) {
        if (!handle.getsockname) return transfer.attach(handle);
        openLoop();
        const fd = calls.duplicate(handle.fd);
        if (fd < 0) return transfer.attach(handle);
        handle.close();
        return new LoopTransport(fd, adopt, null);
      },
    },
  };
}

function connect(transport: LoopTransport, host: string, port: number, done: Connected): () => void {
  const failure = calls.connect(transport.fd, host, port) || watchFor(transport, WRITABLE);
  if (failure !== 0) {
    transport.destroy();
    throw systemError(failure);
  }
  transport.onConnected = (status) => {
    transport.onConnected = null;
    // Nearly every caller resumes at once, and then this is the only change to the set.
    status ||= watchFor(transport, READABLE);
    if (status === 0) return finishConnecting(done, transport, null);
    transport.destroy();
    finishConnecting(done, null, systemError(status));
  };
  return () => {
    if (transport.onConnected) transport.destroy();
    transport.onConnected = null;
  };
}
