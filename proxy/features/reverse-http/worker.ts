import type { BindConfig } from '../../config/bind.ts';
import type { ConfigChange } from '../../config/config.ts';
import type { ClientProtocol } from '../../core/client-protocol.ts';
import { connectToServer } from '../../core/outgoing.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { Cancel, WorkerRuntime } from '../../core/runtime.ts';
import { type Listener, Session } from '../../core/session.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { TlsDetails, Transport } from '../../io/transport.ts';
import { Http2FrontendConnection } from '../http/h2-frontend.ts';

type Target = NonNullable<BindConfig['reverse']>;

/** The least time between two attempts to connect. */
const RECONNECT_INTERVAL = 1000;

const REVERSED_HTTP2: ClientProtocol = {
  start: (session, transport) => new Http2FrontendConnection(session, transport).startReversed(),
};

/** One of the connections of an `rhttp@` bind, which is opened again whenever it has closed. */
class ReverseConnection {
  readonly listener: Listener;
  private readonly runtime: WorkerRuntime;
  private readonly target: Target;
  private readonly timer = new Timer(this);
  private triedAt = clock.now;
  private cancel: Cancel | null = null;
  private session: Session | null = null;
  private retired = false;

  constructor(runtime: WorkerRuntime, listener: Listener, target: Target) {
    this.runtime = runtime;
    this.listener = listener;
    this.target = target;
    this.timer.ensure(clock.now);
  }

  onTimer(): void {
    const { runtime, target } = this;
    if (runtime.stopping) return;
    this.triedAt = clock.now;
    const server = runtime.backends.registry.findServer(target.backend, target.server);
    if (!server?.isUp) return this.reconnect();
    const speaksHttp2 = server.config.connection.protocol === 'h2';
    this.cancel = connectToServer(runtime, this.listener, server.backend.config, server, (transport, tls) => {
      this.cancel = null;
      if (transport && !runtime.stopping && (speaksHttp2 || tls?.alpn === 'h2')) return this.serve(transport, tls);
      transport?.destroy();
      this.reconnect();
    });
  }

  private serve(transport: Transport, tls: TlsDetails | null): void {
    const session = (this.session = new Session(this.runtime, this.listener, transport));
    session.tls = tls;
    session.otherProtocol = REVERSED_HTTP2;
    session.onClose(() => this.reconnect());
    this.runtime.sessions.adoptOutgoing(session);
  }

  private reconnect(): void {
    this.session = null;
    if (!this.retired) this.timer.ensure(Math.max(clock.now, this.triedAt + RECONNECT_INTERVAL));
  }

  /** Requests under way still finish. */
  retire(): void {
    this.retired = true;
    this.timer.cancel();
    this.cancel?.();
    this.session?.handler?.drain();
  }
}

/** Keeps the connections of every `rhttp@` bind open. Those whose frontend and server keep their names outlive a reload. */
export class ReverseListeners implements Subsystem {
  private readonly runtime: WorkerRuntime;
  private connections = new Map<string, ReverseConnection>();

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
  }

  apply({ config }: ConfigChange): void {
    const old = this.connections;
    this.connections = new Map();
    for (const frontend of config.frontends.values()) {
      for (const [line, bind] of frontend.binds.entries()) {
        const { reverse } = bind;
        if (!reverse || bind.disabled || frontend.disabled) continue;
        for (let number = 0; number < reverse.connections; number++) {
          const listener = { key: `rhttp@${reverse.backend}/${reverse.server}`, config, frontend, bind };
          const id = `${frontend.name} ${line} ${listener.key} ${number}`;
          const connection = old.get(id) ?? new ReverseConnection(this.runtime, listener, reverse);
          Object.assign(connection.listener, listener);
          this.connections.set(id, connection);
          old.delete(id);
        }
      }
    }
    for (const connection of old.values()) connection.retire();
  }
}
