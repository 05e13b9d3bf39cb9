import type { ConfigChange } from '../../config/config.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { WorkerLink } from '../../core/process/channel.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { clock, tick } from '../../io/clock.ts';
import { say } from '../../io/console.ts';
import { journalDescriptor } from '../../io/shared-journal.ts';
import {
  applyChange,
  applyState,
  type Batch,
  batchOf,
  type Change,
  CHANGES,
  createChange,
  type EntryState,
  FLUSH,
  REMOVALS,
  STATES,
  statesOf,
} from './changes.ts';
import { JournalMaster } from './journal.ts';
import { PeerGroups } from './peers/groups.ts';
import { PEERS_SECTION, type PeersSection } from './peers/section.ts';
import { TableRegistry } from './registry.ts';
import type { TableConfig } from './settings.ts';
import type { Entry, Table } from './table.ts';
import { TurnMaster } from './turns.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly tables: TableMaster;
  }
}

const STATES_PER_MESSAGE = 2000;

export interface TableSummary {
  name: string;
  type: string;
  size: number;
  used: number;
  updates: number;
}

/** The entries that one worker's streams track. */
type TrackedEntries = Map<Entry, { table: Table; count: number }>;

/**
 * The reference copy of the tables, which outlives the workers. It passes each change on to the other workers and to
 * the peers.
 */
export class TableMaster implements Subsystem {
  readonly registry = new TableRegistry();
  readonly peers: PeerGroups;
  readonly turns: TurnMaster;
  readonly runtime: MasterRuntime;
  private readonly journal: JournalMaster | null;
  private readonly holdings = new Map<WorkerLink, TrackedEntries>();

  constructor(runtime: MasterRuntime) {
    const { workers } = runtime;
    this.runtime = runtime;
    this.turns = new TurnMaster(workers);
    this.peers = new PeerGroups(this);
    workers.on(CHANGES, (batches, from) => this.commit(batches, from));
    const fd = journalDescriptor();
    this.journal = fd === null ? null : new JournalMaster(workers, fd, (batches, from) => this.record(batches, from));
    workers.onJoin((worker) => {
      this.teach(worker);
      this.journal?.admit(worker);
    });
    workers.onLeave((worker) => {
      this.journal?.dismiss(worker);
      this.release(worker);
    });
  }

  apply(change: ConfigChange): void {
    tick();
    this.journal?.nextGeneration();
    this.registry.apply(change);
    this.peers.apply(change);
  }

  async handOver(): Promise<void> {
    if (this.peers.groups.size === 0) return;
    await this.settle();
    await Promise.all([...this.peers.groups.values()].map((group) => group.handOver()));
  }

  stop(): void {
    this.peers.stop();
  }

  /** Every table, the last declared first. */
  overview(): TableSummary[] {
    const { config } = this.runtime;
    const shared = [...config.sections(PEERS_SECTION).values()].flatMap(({ tables }) => [...tables.values()]);
    const own = config.proxies.flatMap(({ table }) => table ?? []);
    return [...shared, ...own].reverse().map((table) => this.summaryOf(table));
  }

  summaryOf({ name, keyType, size }: TableConfig): TableSummary {
    const { used = 0, updates = 0 } = this.registry.live.get(name) ?? {};
    return { name, type: keyType, size, used, updates };
  }

  /** Waits until this copy has all that the workers have counted, and they have all that was changed here. */
  async settle(): Promise<void> {
    await this.runtime.workers.gather(FLUSH, null);
    this.journal?.catchUp();
    tick();
  }

  /** Applies the changes of a worker, or of an operator. */
  commit(batches: Batch<Change>[], from: WorkerLink | null): void {
    this.record(batches, from);
    for (const worker of this.runtime.workers.all) if (worker !== from) worker.send(CHANGES, batches);
  }

  private record(batches: Batch<Change>[], from: WorkerLink | null): void {
    tick();
    for (const batch of batches) {
      const table = this.registry.targetOf(batch);
      if (!table) continue;
      for (const change of batch.items) {
        if (from && change.holds < 0) change.holds = Math.max(change.holds, -this.heldBy(from, table.get(change.key)));
        const entry = applyChange(table, change);
        if (!entry) change.holds = 0;
        else {
          if (from && change.holds !== 0) this.noteHolds(from, table, entry, change.holds);
          this.peers.announce(table, entry);
        }
      }
    }
  }

  /** Removes entries, and returns those that it could not remove because they are being tracked. */
  remove(table: Table, entries: readonly Entry[]): Entry[] {
    const kept = entries.filter((entry) => !table.remove(entry));
    const keys = entries.filter(({ holds }) => holds === 0).map(({ key }) => key);
    this.runtime.workers.broadcast(REMOVALS, batchOf(table, keys));
    return kept;
  }

  /** Peers that sum would forget a long connection when its entry expires, so it is sent again in good time. */
  renewHeld(): void {
    for (const holdings of this.holdings.values()) {
      for (const [entry, { table }] of holdings) {
        if (!table.config.sum || entry.expiresAt - clock.now > table.config.expire / 2) continue;
        table.touch(entry);
        this.peers.announce(table, entry);
      }
    }
  }

  log({ logger }: PeersSection, level: 'warning' | 'info', message: string): void {
    if (level === 'warning') say(level, message);
    this.runtime.logs.event(logger, level, message);
  }

  /** Applies an entry that a peer has sent. */
  learn(table: Table, states: EntryState[]): void {
    const target = table.config.writeTo === null ? undefined : this.registry.get(table.config.writeTo);
    for (const each of target ? [table, target] : [table]) {
      for (const state of states) {
        const entry = applyState(each, state);
        if (entry && !each.config.sum) entry.update = 0;
      }
      this.runtime.workers.broadcast(STATES, batchOf(each, states));
    }
  }

  private teach(worker: WorkerLink): void {
    tick();
    for (const table of this.registry.live.values()) {
      const entries = [...table.entries.values()].sort((a, b) => a.expiresAt - b.expiresAt || 0);
      for (let at = 0; at < entries.length; at += STATES_PER_MESSAGE) {
        const states = entries.slice(at, at + STATES_PER_MESSAGE).flatMap((entry) => statesOf(table, entry));
        worker.send(STATES, batchOf(table, states));
      }
    }
  }

  private heldBy(worker: WorkerLink, entry: Entry | undefined): number {
    return (entry && this.holdings.get(worker)?.get(entry)?.count) ?? 0;
  }

  private noteHolds(worker: WorkerLink, table: Table, entry: Entry, step: number): void {
    const count = this.heldBy(worker, entry) + step;
    let holdings = this.holdings.get(worker);
    if (!holdings) this.holdings.set(worker, (holdings = new Map()));
    if (count > 0) holdings.set(entry, { table, count });
    else holdings.delete(entry);
  }

  private release(worker: WorkerLink): void {
    const batches = [...(this.holdings.get(worker) ?? [])]
      .filter(([, { table }]) => !table.retired)
      .map(([{ key }, { table, count }]) => batchOf(table, [{ ...createChange(key), holds: -count }]));
    this.holdings.delete(worker);
    if (batches.length > 0) this.commit(batches, null);
  }
}
