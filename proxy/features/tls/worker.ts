import type { ConfigChange } from '../../config/config.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { Cancel, Encryption, WorkerRuntime } from '../../core/runtime.ts';
import type { Session } from '../../core/session.ts';
import type { Transport } from '../../io/transport.ts';
import { TlsAcceptor } from './accept.ts';
import { type Connected, type ConnectOptions, connectTls } from './connect.ts';
import { ListenerCertificates } from './listener.ts';
import { SessionCache } from './session-cache.ts';
import type { BindTls, TlsGlobals } from './settings.ts';
import { CertificateStore } from './store.ts';
import { EDIT, FIND_SESSION, SAVE_SESSION, STAPLE, TICKET_KEYS } from './topics.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly tls: TlsWorker;
  }
}

export class TlsWorker implements Encryption, Subsystem {
  readonly store = new CertificateStore();
  private readonly runtime: WorkerRuntime;
  private readonly listeners = new WeakMap<BindTls, ListenerCertificates>();
  private readonly sessions = new SessionCache();
  private sharesSessions = false;
  private ticketKeys: readonly Uint8Array[] = [];
  readonly currentTicketKeys = (): readonly Uint8Array[] => this.ticketKeys;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    runtime.master.on(TICKET_KEYS, (keys) => void (this.ticketKeys = keys));
    runtime.master.on(EDIT, (edit) => this.store.apply(edit));
    runtime.master.on(STAPLE, ([id, response]) => this.store.staples.set(id, response));
  }

  apply({ config }: ConfigChange): void {
    const { sessionCacheSize, privateSessionCache } = config.global.tls;
    this.store.reset(config);
    this.sessions.capacity = sessionCacheSize;
    this.sharesSessions = this.runtime.count > 1 && !privateSessionCache;
  }

  accept(session: Session, head: Buffer | null, done: (ok: boolean) => void): Cancel {
    const acceptor = new TlsAcceptor(session, done);
    // With the whole hello at hand, the outcome could come before the caller has the function that cancels.
    if (head) process.nextTick(() => session.closed || acceptor.start(head));
    else acceptor.start(null);
    return () => acceptor.cancel();
  }

  isUsedFor(server: ServerConfig): boolean {
    return server.tls.enabled;
  }

  connect(plain: Transport, server: ServerConfig, wanted: ConnectOptions, done: Connected): Cancel {
    return connectTls(this.store, plain, server, wanted, done);
  }

  certificatesOf(bind: BindTls, globals: TlsGlobals): ListenerCertificates {
    let certificates = this.listeners.get(bind);
    if (certificates?.version !== this.store.version) {
      this.listeners.set(
        bind,
        (certificates = new ListenerCertificates(this.store, bind, globals, this.currentTicketKeys)),
      );
    }
    return certificates;
  }

  saveSession(id: Buffer, session: Buffer): void {
    this.sessions.set(id.toString('latin1'), session);
    if (this.sharesSessions) this.runtime.master.send(SAVE_SESSION, [id.toString('latin1'), session]);
  }

  findSession(id: Buffer, done: (session: Uint8Array | undefined) => void): void {
    const known = this.sessions.get(id.toString('latin1'));
    if (known || !this.sharesSessions) return done(known);
    this.runtime.master.call(FIND_SESSION, id.toString('latin1')).then(done, () => done(undefined));
  }
}
