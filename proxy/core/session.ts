import type { BindConfig } from '../config/bind.ts';
import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { clock } from '../io/clock.ts';
import { type Endpoint, UNIX_ENDPOINT } from '../io/ip.ts';
import { hasSystemCalls } from '../io/kernel/libc.ts';
import { originalDestination } from '../io/kernel/sockets.ts';
import type { TlsDetails, Transport } from '../io/transport.ts';
import type { ProxyHeader } from '../protocols/proxy-protocol/header.ts';
import type { ClientProtocol } from './client-protocol.ts';
import type { PrivateConnections } from './pool.ts';
import type { WorkerRuntime } from './runtime.ts';
import type { Timeouts } from './settings.ts';
import type { SessionSlots } from './slots.ts';
import type { Stream, StreamEndings } from './stream.ts';

/** One bound address. It outlives reloads, which point it at the new config; so a client's next request gets that. */
export interface Listener {
  /** From `formatAddress`. */
  readonly key: string;
  config: Config;
  frontend: ProxyConfig;
  bind: BindConfig;
}

/** The handshake or protocol that is using a session's connection at present. */
export interface SessionHandler {
  /** Finishes the streams under way, starts no new ones, and then closes. */
  drain(): void;
  destroy(): void;
  streams(): Iterable<Stream & StreamEndings>;
}

// The constructor has the assembly fill the slots, and a test checks that it fills them all.
export interface Session extends SessionSlots {}

/** One client connection, from accept to close. */
export class Session {
  readonly runtime: WorkerRuntime;
  readonly listener: Listener;
  /** Null for a session that has no connection of its own. Replaced when TLS starts. */
  transport: Transport | null;
  handler: SessionHandler | null;
  protocol: 'tcp' | 'h1' | 'h2' | 'h3';
  /** Takes the established connection in place of the protocol that the frontend speaks. */
  otherProtocol: ClientProtocol | null;
  /** If a TCP frontend has handed the connection to an HTTP backend, that backend's timeouts apply between requests. */
  httpTimeouts: Readonly<Timeouts> | null;
  /** The TCP stream that has turned the connection into HTTP, until the first request comes. */
  switchedFrom: { stream: Stream; backend: ProxyConfig | null } | null;
  acceptedAt: number;
  /** Milliseconds spent on the PROXY header and the TLS handshake. */
  handshakeTime: number;
  /** Streams started so far. */
  streamCount: number;
  /** A `tcp-request connection` rule asked for a PROXY header. */
  expectsProxyHeader: boolean;
  /** The magic number of the NetScaler header that comes first, if one does. */
  expectsNetScaler: number | null;
  proxyHeader: ProxyHeader | null;
  tls: TlsDetails | null;
  /** Why the connection failed before its first stream, as `fc_err` and `fc_err_str` give it. */
  error: { code: number; message: string } | null;
  /** Idle server connections that only this client may use. */
  privateConnections: PrivateConnections | null;
  closed: boolean;
  /** Position in `runtime.sessions.all`. */
  index: number;
  private knownSource: Endpoint | null;
  private knownDestination: Endpoint | null;
  private closeCallbacks: (() => void)[] | null;

  constructor(runtime: WorkerRuntime, listener: Listener, transport: Transport | null) {
    this.runtime = runtime;
    this.listener = listener;
    this.transport = transport;
    this.handler = null;
    this.protocol = 'tcp';
    this.otherProtocol = null;
    this.httpTimeouts = null;
    this.switchedFrom = null;
    this.acceptedAt = clock.now;
    this.handshakeTime = 0;
    this.streamCount = 0;
    this.expectsProxyHeader = listener.bind.acceptProxy;
    this.expectsNetScaler = listener.bind.netScalerMagic || null;
    this.proxyHeader = null;
    this.tls = null;
    this.error = null;
    this.privateConnections = null;
    this.closed = false;
    this.index = -1;
    // Asked for now, because the kernel forgets the peer of a connection that has been reset.
    this.knownSource = transport ? transport.remote() : null;
    this.knownDestination = null;
    this.closeCallbacks = null;
    listener.config.language.initSlots.session(this);
  }

  /** The client's address, after the PROXY header and any connection or session rule. */
  get source(): Endpoint {
    return this.knownSource ?? UNIX_ENDPOINT;
  }

  set source(endpoint: Endpoint) {
    this.knownSource = endpoint;
  }

  get destination(): Endpoint {
    return (this.knownDestination ??= this.connectedTo() ?? UNIX_ENDPOINT);
  }

  /** Where the connection itself was going, whatever a PROXY header or a rule says. */
  connectedTo(): Endpoint | undefined {
    const { transport } = this;
    if (!transport) return undefined;
    const local = transport.local();
    const asksKernel = this.listener.config.global.sockets.undoesNat && hasSystemCalls();
    return (asksKernel && originalDestination(transport.fd, local)) || local;
  }

  set destination(endpoint: Endpoint) {
    this.knownDestination = endpoint;
  }

  onClose(callback: () => void): void {
    if (this.closed) callback();
    else (this.closeCallbacks ??= []).push(callback);
  }

  /** For the handler, once it has closed the transport and ended its streams. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.handler = null;
    this.privateConnections?.close();
    if (this.closeCallbacks) for (const callback of this.closeCallbacks) callback();
    this.runtime.sessions.remove(this);
  }
}
