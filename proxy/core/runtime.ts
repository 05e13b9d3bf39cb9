import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import type { ServerConfig } from '../config/server.ts';
import type { TlsDetails, Transport } from '../io/transport.ts';
import type { Direction } from '../protocols/http/message.ts';
import type { ClientProtocol, HttpVersion } from './client-protocol.ts';
import type { Dispatcher } from './dispatcher.ts';
import type { CostlyRequests } from './costly-requests.ts';
import type { PausedMatching } from './paused-matching.ts';
import type { MasterLink } from './process/channel.ts';
import type { ServerProtocol } from './server-protocol.ts';
import { type Listener, Session } from './session.ts';
import type { WorkerSlots } from './slots.ts';
import type { Stream, StreamEndings } from './stream.ts';

declare module '../config/slots.ts' {
  interface BindSlots {
    /** Null for a listener that serves in the clear. */
    tls: BindEncryption | null;
  }
}

/** Everything in a worker that outlives a config. Streams reach it as `stream.runtime`. */
export interface WorkerRuntime extends WorkerSlots {
  readonly master: MasterLink;
  /** From 1 to `count`. */
  readonly number: number;
  /** How many workers share the traffic. */
  readonly count: number;
  /** Set before the first `apply`; a subsystem's constructor cannot use it. */
  readonly config: Config;
  /** A graceful stop has begun. */
  readonly stopping: boolean;
  /** The master has not answered for `x-watchdog-timeout`. */
  readonly masterIsStuck: boolean;
  /** The proxy is near its memory limit. */
  readonly memoryIsShort: boolean;
  readonly costlyRequests: CostlyRequests;
  readonly pausedMatching: PausedMatching;
  readonly sessions: OpenSessions;

  // The roles that the core needs filled. The assembly says which feature plays each.
  readonly dispatcher: Dispatcher;
  readonly counters: TrafficCounters;
  readonly accessLog: AccessLog;
  readonly tracking: Tracking;
  readonly encryption: Encryption;
  readonly clientProtocols: Readonly<Record<HttpVersion, ClientProtocol>>;
  readonly serverProtocols: Readonly<Record<HttpVersion, ServerProtocol>>;
  /** Null where connections to the server begin with nothing that depends on the stream. It runs for every request. */
  preambleFor(server: ServerConfig, stream: Stream): Preamble | null;
}

/** One worker's client connections. */
export interface OpenSessions {
  /** In no order. */
  readonly all: readonly Session[];
  /** The UDP sockets that this worker reads, which share one bound on flows. */
  readonly udpPorts: Set<FlowHolder>;
  streams(): Iterable<Stream & StreamEndings>;
  /** False once a stop or a reload has told the listener's connections to finish. */
  serves(listener: Listener): boolean;
  /** Takes in a session whose connection we have opened ourselves, as if its listener had accepted it. */
  adoptOutgoing(session: Session): void;
  /** For `Session.close`. */
  remove(session: Session): void;
}

export interface FlowHolder {
  readonly flowCount: number;
  /** Ends the flow that has been quiet for the longest time. */
  evict(): void;
}

/** A datagram came from a client, went to one, or was lost here in either direction; or a flow made room for another. */
export type UdpEvent = 'received' | 'sent' | 'dropped' | 'evicted';

/** Hears of everything that the statistics count. */
export interface TrafficCounters {
  connectionOpened(session: Session): void;
  /** It has passed the connection and session rules and the handshakes. */
  sessionStarted(session: Session): void;
  sessionDenied(session: Session, by: 'tcpConnection' | 'tcpSession'): void;
  connectionClosed(session: Session): void;
  /** Not called for a stream with a `parent`. */
  streamStarted(stream: Stream): void;
  backendChosen(stream: Stream): void;
  /** An attempt at `stream.server` begins, on a new connection or a pooled one. */
  serverTried(stream: Stream, reused: boolean): void;
  /** The TLS handshake of that attempt has ended. */
  serverSecured(stream: Stream, ok: boolean): void;
  /** Called while `stream.server` is still the one that failed. */
  retried(stream: Stream, redispatch: boolean): void;
  spliced(stream: Stream, direction: Direction, bytes: number): void;
  udpEvent(frontend: ProxyConfig, event: UdpEvent): void;
  /** For `show errors`: a message that could not be read, and the offset of the fault. */
  invalidMessage(stream: Stream, side: Direction, bytes: Buffer, offset: number, reason: string): void;
  streamClosed(stream: Stream): void;
}

/** Hears of the moments at which a log line may be due. It hears nothing of a stream with a `parent`. */
export interface AccessLog {
  /** A try at `stream.server` has failed, and another follows. It hears this of every stream. */
  attemptFailed(stream: Stream, timedOut: boolean): void;
  /** The response head is about to leave, or in TCP mode the server has connected. */
  responseStarted(stream: Stream): void;
  streamClosed(stream: Stream): void;
  /** A handshake failed; see `stream.session.error`. The stream exists only to be logged. */
  connectionFailed(stream: Stream): void;
  /** Whether the stream's line is written before the stream ends, when its totals are not final. */
  writesEarly(stream: Stream): boolean;
}

/** Holds entries, such as those of stick tables, for as long as a session or stream lasts. */
export interface Tracking {
  sessionStarted(session: Session): void;
  /** The client has broken its protocol's rules. */
  glitched(session: Session): void;
  /** After the log line, which may still read the entries. */
  streamClosed(stream: Stream): void;
}

/** The TLS settings of a `bind` line. The core only asks whether there are any; the TLS feature extends this. */
export interface BindEncryption {}

/** Gives up a handshake and closes its connection. Its callback is then not called. */
export type Cancel = () => void;

export interface Encryption {
  /**
   * Terminates TLS on `session.transport`, which is paused; `head` is what was read from it already. It sets
   * `session.tls`, and on success replaces `session.transport`, paused. On failure it sets `session.error` and closes.
   */
  accept(session: Session, head: Buffer | null, done: (ok: boolean) => void): Cancel;
  isUsedFor(server: ServerConfig): boolean;
  /** Starts TLS on a new, paused connection to a server. `alpn` overrides the server's own list. */
  connect(
    plain: Transport,
    server: ServerConfig,
    wanted: { sni: string | undefined; alpn?: readonly string[] },
    done: (transport: Transport | null, tls: TlsDetails) => void,
  ): Cancel;
}

/** What one stream's connection to a server begins with. Connections are shared only where `key` is the same. */
export interface Preamble {
  key: string;
  /** Sent first, in the clear. */
  proxyHeader: Buffer | null;
  sni: string | undefined;
}
