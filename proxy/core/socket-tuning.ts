// What the config asks of the kernel for one connection.
import type { GlobalConfig } from '../config/global.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import type { ServerConfig } from '../config/server.ts';
import type { ConnectOptions, Destination } from '../io/driver.ts';
import { readNumber, setOptions, type SocketOptions } from '../io/kernel/socket-options.ts';
import { NO_SETUP, withOptions } from '../io/kernel/sockets.ts';
import type { Transport } from '../io/transport.ts';
import type { Probes, SourceAddress } from './settings.ts';
import type { Stream } from './stream.ts';

export function startProbes(transport: Transport, { idle, options }: Probes): void {
  transport.setKeepAlive(idle);
  if (options) setOptions(transport.fd, options);
}

export function reduceSegments({ fd }: Transport, reduction: number): void {
  const mss = readNumber(fd, 'mss');
  if (mss !== undefined) setOptions(fd, { mss: mss - reduction });
}

function sourceOf(server: ServerConfig, backend: ProxyConfig | null): SourceAddress | null {
  return server.connection.source ?? backend?.forward.source ?? null;
}

function adding(connect: ConnectOptions, options: SocketOptions | null | undefined): ConnectOptions {
  return options ? { source: connect.source, setup: withOptions(connect.setup ?? NO_SETUP, options) } : connect;
}

/** For every connection to a server, those of health checks too. */
export function serverSocket(
  server: ServerConfig,
  backend: ProxyConfig | null,
  global: GlobalConfig | null,
): ConnectOptions {
  const source = sourceOf(server, backend);
  const connect = adding(
    { source, setup: server.connection.socket },
    global?.sockets[backend?.mode === 'x-udp' ? 'backend' : 'server'],
  );
  return source?.interface ? adding(connect, { interface: source.interface }) : connect;
}

/** For the connection that carries a stream. */
export function streamSocket(stream: Stream, server: ServerConfig, destination: Destination): ConnectOptions {
  const { backend } = stream;
  let connect = adding(serverSocket(server, backend, stream.config.global), stream.overrides?.serverSocket);
  // Both wait for our first bytes, which would hold up a protocol in which the server speaks first.
  if (stream.isHttp || stream.bytesIn > 0) {
    if (backend.forward.smartConnect) connect = adding(connect, { quickAck: 0 });
    if (server.connection.fastOpen) connect = adding(connect, { fastOpenConnect: 1 });
  }
  const foreign = sourceOf(server, backend)?.foreign?.(stream);
  if (!foreign?.ip || 'path' in destination) return connect;
  const ip = destination.host.includes(':') ? foreign.ip : (foreign.ip.toV4() ?? foreign.ip);
  const source = { host: ip.text, port: foreign.port, lastPort: foreign.port };
  return adding({ source, setup: connect.setup }, { transparent: 1 });
}

/** What sets a stream's connection apart from others to the same server, so that it is used again only by its like. */
export function socketKey(stream: Stream, server: ServerConfig): string {
  const foreign = sourceOf(server, stream.backend)?.foreign?.(stream);
  const marks = stream.overrides?.serverSocket;
  return foreign || marks ? `\n${foreign?.ip?.text} ${foreign?.port} ${marks?.mark} ${marks?.tos}` : '';
}
