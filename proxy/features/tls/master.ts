import { randomBytes } from 'node:crypto';
import type { ConfigChange } from '../../config/config.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { Workers } from '../../core/process/channel.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { Edit, FileKind } from './edits.ts';
import { OcspUpdater } from './ocsp/updater.ts';
import { SessionCache } from './session-cache.ts';
import { CertificateStore } from './store.ts';
import { EDIT, FIND_SESSION, SAVE_SESSION, TICKET_KEYS } from './topics.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly tls: TlsMaster;
  }
}

/** How often ticket keys rotate. Once a key has been dropped, it cannot be stolen to decrypt recorded traffic. */
const TICKET_KEY_TURN = 12 * 3_600_000;

const newTicketKey = (): Buffer => randomBytes(48);

const subjectOf = (edit: Edit): string => `${'kind' in edit ? edit.kind : 'cert'} ${edit.name}`;

/** An edit that a `set` command has begun, and `commit` will apply. */
export type Transaction = Extract<Edit, { action: 'set-pair' | 'set-trust' }>;

export class TlsMaster implements Subsystem {
  readonly store = new CertificateStore();
  readonly transactions = new Map<FileKind, Transaction>();
  readonly ocsp: OcspUpdater;
  private readonly workers: Workers;
  private readonly sessions = new SessionCache();
  private ticketKeys = [newTicketKey(), newTicketKey(), newTicketKey()];
  /** Since the last reload, for workers that start later. */
  private edits: Edit[] = [];

  constructor({ workers }: MasterRuntime, log: (text: string) => void) {
    this.ocsp = new OcspUpdater(this.store, workers, log);
    this.workers = workers;
    workers.on(SAVE_SESSION, ([id, session]) => this.sessions.set(id, session));
    workers.on(FIND_SESSION, (id) => this.sessions.get(id));
    workers.onJoin((worker) => {
      worker.send(TICKET_KEYS, this.ticketKeys);
      for (const edit of this.edits) worker.send(EDIT, edit);
    });
    setInterval(() => {
      this.ticketKeys = [...this.ticketKeys.slice(1), newTicketKey()];
      workers.broadcast(TICKET_KEYS, this.ticketKeys);
    }, TICKET_KEY_TURN).unref();
  }

  apply({ config }: ConfigChange): void {
    this.store.reset(config);
    this.edits = [];
    this.transactions.clear();
    this.sessions.capacity = config.global.tls.sessionCacheSize;
    this.ocsp.configure(config);
  }

  stop(): void {
    this.ocsp.stop();
  }

  /** Resolves once every worker serves it. */
  async edit(edit: Edit): Promise<void> {
    this.store.apply(edit);
    // A file that is replaced again and again, such as a CRL, must not pile up.
    const last = this.edits.findLastIndex((earlier) => subjectOf(earlier) === subjectOf(edit));
    if (edit.action.startsWith('set-') && this.edits[last]?.action === edit.action) this.edits[last] = edit;
    else this.edits.push(edit);
    const applied = this.workers.gather(EDIT, edit);
    this.ocsp.follow(edit);
    await applied;
  }
}
