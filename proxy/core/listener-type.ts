import type { BindConfig } from '../config/bind.ts';
import { driver } from '../io/chosen-driver.ts';
import type { Acceptor } from '../io/driver.ts';
import type { ListenHandle } from '../io/handles.ts';
import type { Endpoint } from '../io/ip.ts';
import type { Transport } from '../io/transport.ts';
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
}

/** Where a listener hands in its new clients. Either way they count against the connection limits. */
export interface SessionIntake {
  readonly runtime: WorkerRuntime;
  /** The socket's listener as the config has it now. */
  listener(): Listener | undefined;
  /** A connection that the driver has accepted. It gets the rules, handshakes and protocol that its frontend asks for. */
  accept(transport: Transport): void;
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
