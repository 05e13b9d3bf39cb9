import type { WorkerRuntime } from '../../assembly/worker-runtime.ts';
import type { ConfigChange } from '../../config/config.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { ListenerCertificates } from './listener.ts';
import { SessionCache } from './session-cache.ts';
import type { BindTls, TlsGlobals } from './settings.ts';
import { store } from './store.ts';
import { EDIT, FIND_SESSION, SAVE_SESSION, TICKET_KEYS } from './topics.ts';

export class TlsWorker implements Subsystem {
  private readonly runtime: WorkerRuntime;
  private readonly listeners = new WeakMap<BindTls, ListenerCertificates>();
  private readonly sessions = new SessionCache();
  private sharesSessions = false;
  private ticketKeys: readonly Uint8Array[] = [];
  private readonly currentTicketKeys = (): readonly Uint8Array[] => this.ticketKeys;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    runtime.master.on(TICKET_KEYS, (keys) => void (this.ticketKeys = keys));
    runtime.master.on(EDIT, (edit) => store.apply(edit));
  }

  apply({ config }: ConfigChange): void {
    const { sessionCacheSize, privateSessionCache } = config.global.tls;
    store.reset(config);
    this.sessions.capacity = sessionCacheSize;
    this.sharesSessions = this.runtime.count > 1 && !privateSessionCache;
  }

  certificatesOf(bind: BindTls, globals: TlsGlobals): ListenerCertificates {
    let certificates = this.listeners.get(bind);
    if (certificates?.version !== store.version) {
      this.listeners.set(bind, (certificates = new ListenerCertificates(bind, globals, this.currentTicketKeys)));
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
