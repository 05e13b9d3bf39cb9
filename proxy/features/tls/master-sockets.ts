import { createServer, type Server, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { BindConfig } from '../../config/bind.ts';
import { createProxy } from '../../config/proxy.ts';
import { createServerConfig, type ServerConfig, type ServerDefaults } from '../../config/server.ts';
import { detachedStream } from '../../core/detached.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { serverSocket } from '../../core/socket-tuning.ts';
import { type Address, formatAddress } from '../../io/address.ts';
import type { Destination } from '../../io/driver.ts';
import { reportFault } from '../../io/faults.ts';
import { bindSocket } from '../../io/listening.ts';
import { connectSocket } from '../../io/node-socket.ts';
import { type Accept, tlsAcceptor, tlsClientOptions } from './master-tls.ts';
import type { TlsGlobals } from './settings.ts';

// The connections that the master carries itself, on Node's sockets: those of peers and of logs.

const MAX_CONNECTIONS = 2048;
export const BIND_RETRY = 1000;
/** The process that this one replaces lets go within moments, and then waits only briefly to hand over its tables. */
const [QUICK_RETRY, QUICK_TRIES] = [50, 600];

function endpointOf(address: Address): { host: string; port: number } | { path: string } | { fd: number } {
  if (address.kind === 'fd') return { fd: address.fd };
  return address.kind === 'inet' ? { host: address.host, port: address.port } : { path: address.path };
}

/** Every failure ends in `close`, which is all that their users need to hear of. */
function prepare(socket: Socket): Socket {
  return socket
    .on('error', () => {})
    .setNoDelay()
    .setKeepAlive(true, 30_000)
    .unref();
}

type DialOwner = Pick<MasterRuntime, 'config' | 'processVariables'>;

/** There is no client here, so `sni` can give only a constant or a `proc` variable. */
function serverNameOf({ tls, place }: ServerConfig, { config, processVariables }: DialOwner): string | undefined {
  try {
    const proxy = createProxy(config.language, 'backend', '', place, null);
    return tls.sni?.(detachedStream({ processVariables }, config, proxy)) || undefined;
  } catch (error) {
    return void reportFault(error);
  }
}

export function dial(
  server: ServerConfig,
  owner: DialOwner,
  connected: () => void,
  endpoint = endpointOf(server.address),
): Socket {
  const place = endpoint as Destination;
  const socket = prepare(connectSocket(place, serverSocket(server, null, null), false));
  if (!server.tls.enabled) return socket.once('connect', connected);
  const servername = serverNameOf(server, owner);
  const tls = { ...server.tls, verifyHost: servername ?? server.tls.verifyHost };
  return prepare(
    connectTls({ ...place, socket, servername, ...tlsClientOptions(tls, owner.config.global.tls) }, connected),
  );
}

/** Calls the address of one of the master's own `bind` lines. With TLS that takes the settings of `default-server`. */
export function dialOwn(
  bind: BindConfig,
  defaults: ServerDefaults,
  owner: DialOwner,
  connected: () => void,
): Socket | null {
  const [address] = bind.addresses;
  if (!address || address.kind === 'fd') return null;
  const server = createServerConfig(owner.config.language, '', address, bind.tls ? defaults : null, bind.place);
  return server.tls.enabled === Boolean(bind.tls) ? dial(server, owner, connected) : null;
}

/** A `bind` line that the master serves. An address that is taken, as by the process that this one replaces, is tried until it is free. */
export class MasterListener {
  private readonly accept: Accept;
  private greet: Accept;
  private readonly warn: (message: string) => void;
  private readonly servers = new Map<string, Server>();

  constructor(accept: Accept, warn: (message: string) => void) {
    this.accept = this.greet = accept;
    this.warn = warn;
  }

  configure(bind: BindConfig, globals: TlsGlobals): void {
    this.greet = bind.tls ? tlsAcceptor(bind.tls, globals, (socket) => this.accept(prepare(socket))) : this.accept;
    const wanted = new Map((bind.disabled ? [] : bind.addresses).map((address) => [formatAddress(address), address]));
    this.close((name) => !wanted.has(name));
    for (const [name, address] of wanted) {
      if (!this.servers.has(name)) this.listen(name, address, bind);
      this.servers.get(name)!.maxConnections = bind.maxconn || MAX_CONNECTIONS;
    }
  }

  close(matches: (name: string) => boolean = () => true): void {
    for (const [name, server] of this.servers) {
      if (!matches(name)) continue;
      this.servers.delete(name);
      server.close();
    }
  }

  private listen(name: string, address: Address, { v6only, socket: setup }: BindConfig): void {
    const server = createServer((socket) => this.greet(prepare(socket))).unref();
    this.servers.set(name, server);
    const attempt = (): void => {
      if (this.servers.get(name) !== server || server.listening) return;
      try {
        const isPlain = address.kind !== 'inet' || (!setup.namespace && Object.keys(setup.options).length === 0);
        server.listen(isPlain ? { ...endpointOf(address), ipv6Only: v6only } : bindSocket(address, { v6only, setup }));
      } catch (error) {
        server.emit('error', error);
      }
    };
    server.once('error', (error) => this.warn(`cannot listen on ${name} yet: ${error.message}`));
    let tries = 0;
    server.on('error', () => setTimeout(attempt, ++tries < QUICK_TRIES ? QUICK_RETRY : BIND_RETRY).unref());
    attempt();
  }
}
