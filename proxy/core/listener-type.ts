import type { BindConfig } from '../config/bind.ts';
import { driver } from '../io/chosen-driver.ts';
import type { Acceptor } from '../io/driver.ts';
import type { ListenHandle } from '../io/handles.ts';
import type { Endpoint } from '../io/ip.ts';
import type { Transport } from '../io/transport.ts';
import type { MasterRuntime } from './master-runtime.ts';
import type { WorkerLink } from './process/channel.ts';
import type { WorkerRuntime } from './runtime.ts';
import type { Listener, Session } from './session.ts';

declare module '../config/slots.ts' {
  interface BindSlots {
    listenerType: ListenerType;
  }
}

/** Turns a bound socket into sessions. A `bind` option can choose another than `STREAM_LISTENER`. */
export interface ListenerType {
  /** Runs in each worker, with its copy of the master's socket. Throws if it cannot listen. */
  listen(socket: ListenHandle, bind: BindConfig, intake: SessionIntake): Acceptor;
  /** For a kind whose workers do not all read the one socket that the master has bound. */
  sockets?(master: MasterRuntime): WorkerSockets;
}

/** Gives each worker a socket of its own. `first` is the one that the master has bound. */
export interface WorkerSockets {
  socketFor(key: string, bind: BindConfig, first: ListenHandle, worker: WorkerLink): ListenHandle;
  /** In place of closing it. */
  release(first: ListenHandle): void;
}

/** Where a listener hands in its new clients. Either way they count against the connection limits. */
export interface SessionIntake {
  readonly runtime: WorkerRuntime;
  /** See `Listener.key`. */
  readonly key: string;
  /** The socket's listener as the config has it now. */
  listener(): Listener | undefined;
  /** A connection that the driver has accepted. It gets the rules, handshakes and protocol that its frontend asks for. */
  accept(transport: Transport): void;
  /** Likewise for one that must stay in this worker and has had its handshake, whose outcome `prepare` puts in the session. */
  adopt(transport: Transport, prepare: (session: Session) => void): void;
  /**
   * A client that has no connection of its own, as over datagrams. Once the limits allow, `start` must set the session's
   * `handler`, open its streams, and in the end close it. The session that is returned may have been turned away already.
   */
  open(source: Endpoint, destination: Endpoint, start: (session: Session) => void): Session | null;
}

/** TCP and Unix sockets: one session for each connection. */
export const STREAM_LISTENER: ListenerType = {
  listen: (socket, bind, intake) => driver.accept(socket, bind.backlog, (transport) => intake.accept(transport)),
};
