import type { ConfigChange } from '../config/config.ts';
import type { Acceptor } from '../io/driver.ts';
import type { ListenHandle } from '../io/handles.ts';
import type { Endpoint } from '../io/ip.ts';
import type { Transport } from '../io/transport.ts';
import { establish } from './handshake.ts';
import { listenersOf, type ListenerSpec } from './listeners.ts';
import { ConnectionSharing } from './process/sharing.ts';
import type { Subsystem } from './process/subsystem.ts';
import type { FlowHolder, OpenSessions, WorkerRuntime } from './runtime.ts';
import { type Listener, Session } from './session.ts';
import type { Stream, StreamEndings } from './stream.ts';

/** One worker's listeners and client connections. */
export class Sessions implements OpenSessions, Subsystem {
  /** In no order. */
  readonly all: Session[] = [];
  readonly udpPorts = new Set<FlowHolder>();
  private readonly runtime: WorkerRuntime;
  /** Null with one worker. */
  private readonly sharing: ConnectionSharing | null;
  private readonly listeners = new Map<string, { listener: Listener; acceptor: Acceptor | null }>();
  private specs = new Map<string, ListenerSpec>();
  private readonly whenEmpty: (() => void)[] = [];

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    this.sharing =
      runtime.count > 1 ? new ConnectionSharing(runtime, (key, transport) => this.adopt(key, transport)) : null;
  }

  apply({ config }: ConfigChange): void {
    this.specs = listenersOf(config);
    for (const [key, { listener, acceptor }] of this.listeners) {
      const spec = this.specs.get(key);
      if (spec && suitsOpenConnections(listener, spec)) {
        Object.assign(listener, { config, frontend: spec.frontend, bind: spec.bind });
        continue;
      }
      // Its connections finish under the config that they were made for.
      if (spec)
        this.listeners.set(key, { listener: { key, config, frontend: spec.frontend, bind: spec.bind }, acceptor });
      else this.listeners.delete(key);
      if (!spec) acceptor?.close();
      for (const session of this.all.filter((each) => each.listener === listener)) session.handler?.drain();
    }
  }

  /** Starts accepting on a socket of the master's, for a key of the current config. */
  listen(key: string, handle: ListenHandle): void {
    const spec = this.specs.get(key);
    if (!spec || this.runtime.stopping) return handle.close();
    const { frontend, bind } = spec;
    const old = this.listeners.get(key);
    old?.acceptor?.close();
    const acceptor = bind.listenerType.listen(handle, bind, {
      runtime: this.runtime,
      key,
      listener: () => this.listeners.get(key)?.listener,
      accept: (transport) => this.accept(key, transport),
      adopt: (transport, prepare) => this.adopt(key, transport, prepare),
      open: (source, destination, start) => this.open(key, source, destination, start),
    });
    this.listeners.set(key, {
      listener: old?.listener ?? { key, config: this.runtime.config, frontend, bind },
      acceptor,
    });
  }

  /** Stops accepting, on these keys or on all, until the next `listen` of each. Connections go on as they are. */
  stopListening(keys?: readonly string[]): void {
    for (const [key, entry] of this.listeners) {
      if (keys && !keys.includes(key)) continue;
      entry.acceptor?.close();
      entry.acceptor = null;
    }
  }

  /** For a worker that is stopping: stops accepting, closes idle connections, and resolves when the others have finished. */
  async drain(): Promise<void> {
    const acceptors = [...this.listeners.values()].flatMap(({ acceptor }) => acceptor?.finished ?? []);
    this.stopListening();
    this.sharing?.keepAll();
    const { closeSpread } = this.runtime.config.global.process;
    for (const session of closeSpread === Infinity ? [] : this.all.slice()) {
      if (closeSpread === 0) session.handler?.drain();
      else setTimeout(() => session.handler?.drain(), Math.random() * closeSpread);
    }
    await Promise.all(acceptors);
    return new Promise((resolve) => (this.all.length === 0 ? resolve() : this.whenEmpty.push(resolve)));
  }

  serves(listener: Listener): boolean {
    if (this.runtime.stopping) return false;
    return listener.bind.reverse !== null || this.listeners.get(listener.key)?.listener === listener;
  }

  *streams(): Iterable<Stream & StreamEndings> {
    for (const session of this.all.slice()) if (session.handler) yield* session.handler.streams();
  }

  private accept(key: string, transport: Transport): void {
    if (!this.sharing?.passOn(key, transport)) this.adopt(key, transport);
  }

  /** Takes a new connection, which this worker or another has accepted. */
  private adopt(key: string, transport: Transport, prepare?: (session: Session) => void): void {
    const listener = this.listeners.get(key)?.listener;
    if (!listener) return transport.destroy();
    if (!prepare && listener.config.global.sockets.rejectsPrivilegedPorts && isPrivileged(transport.remote()))
      return transport.destroy();
    const session = new Session(this.runtime, listener, transport);
    prepare?.(session);
    this.admit(session, establish);
  }

  adoptOutgoing(session: Session): void {
    this.admit(session, establish);
  }

  private open(
    key: string,
    source: Endpoint,
    destination: Endpoint,
    start: (session: Session) => void,
  ): Session | null {
    const listener = this.listeners.get(key)?.listener;
    if (!listener) return null;
    const session = new Session(this.runtime, listener, null);
    session.source = source;
    session.destination = destination;
    this.admit(session, (admitted) => {
      this.runtime.counters.sessionStarted(admitted);
      start(admitted);
    });
    return session;
  }

  private admit(session: Session, start: (session: Session) => void): void {
    session.index = this.all.push(session) - 1;
    this.sharing?.noteChange();
    this.runtime.counters.connectionOpened(session);
    this.runtime.dispatcher.admit(session, start);
  }

  remove(session: Session): void {
    const last = this.all.pop()!;
    if (last !== session) (this.all[session.index] = last).index = session.index;
    this.sharing?.noteChange();
    this.runtime.dispatcher.leave(session);
    this.runtime.counters.connectionClosed(session);
    if (this.all.length === 0) for (const resolve of this.whenEmpty.splice(0)) resolve();
  }
}

const isPrivileged = ({ ip, port }: Endpoint): boolean => ip !== null && port < 1024;

/** Whether a connection that was set up for one can go on under the other. */
function suitsOpenConnections(old: Listener, { frontend, bind }: ListenerSpec): boolean {
  return (
    old.frontend.mode === frontend.mode && !old.bind.tls === !bind.tls && old.bind.acceptProxy === bind.acceptProxy
  );
}
