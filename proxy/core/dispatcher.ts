import type { ProxyConfig } from '../config/proxy.ts';
import type { Destination } from '../io/driver.ts';
import type { Server } from './server.ts';
import type { Session } from './session.ts';
import type { Stream, StreamControl } from './stream.ts';

/** What a stream saw of its server. */
export type Outcome = 'connected' | 'connect-failed' | 'responded' | 'response-failed';

/** What the dispatcher may do to a stream that needs a server. */
export interface DispatchContext extends Stream, StreamControl {
  /** The server that the stream waits for or has been given, or the last one that it tried. */
  setServer(server: Server | null): void;
  setQueuePositions(inServerQueue: number, inBackendQueue: number): void;
  /** Sends the request to `server`. */
  connect(): void;
}

/** Decides when a connection may start, and which server a stream gets. */
export interface Dispatcher {
  /** Calls `start`, now or once the connection limits and rates allow. `leave` follows when the session closes. */
  admit(session: Session, start: (session: Session) => void): void;
  leave(session: Session): void;
  /** Whether `use_backend` and `default_backend` may lead this stream to the backend. */
  isOpenTo(stream: Stream, backend: ProxyConfig): boolean;
  /** The stream has been given its backend. `exit` follows when it has closed. False if there is no room for it. */
  enter(stream: Stream): boolean;
  exit(stream: Stream): void;
  /**
   * Finds the stream a server, now or after a wait in a queue, and calls `stream.connect()`, or else
   * `stream.fail(503, …)`. For a redispatch it is called again after `release`, with the server to avoid.
   */
  assign(stream: DispatchContext, avoid: Server | null): void;
  /** Whether a retry should leave this server before its turn to redispatch: it is down, or any would do. */
  shouldLeave(stream: Stream): boolean;
  /** Whether `stream.server` has left the config, or is down. */
  hasLostServer(stream: Stream): boolean;
  /** Where to connect for `stream.server`, after port offsets and `set-dst`. Null if it has no address. */
  destination(stream: Stream): Destination | null;
  observe(stream: Stream, outcome: Outcome): void;
  /** The stream leaves its queue or its server, if it has one. `stream.server` stays, for the log. */
  release(stream: DispatchContext): void;
}
