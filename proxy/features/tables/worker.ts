import type { ConfigChange } from '../../config/config.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { Tracking, WorkerRuntime } from '../../core/runtime.ts';
import type { Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import { tick } from '../../io/clock.ts';
import {
  applyChange,
  applyState,
  type Batch,
  batchOf,
  type Change,
  CHANGES,
  createChange,
  FLUSH,
  noteAdd,
  noteSet,
  REMOVALS,
  STATES,
} from './changes.ts';
import type { Field } from './layout.ts';
import { TableRegistry } from './registry.ts';
import type { Entry, Table } from './table.ts';
import { TurnClient } from './turns.ts';
import { addValue, setValue } from './values.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly tables: TableWorker;
  }
}

/** A lone worker's changes are for the master's records only, so they can be collected for a moment. */
const FLUSH_DELAY = 20;

/** A worker's copy of the tables. Every change goes through here, in order to reach the master. */
export class TableWorker implements Tracking, Subsystem {
  readonly turn: TurnClient;
  private readonly runtime: WorkerRuntime;
  private readonly registry = new TableRegistry();
  private readonly changed = new Map<Table, Entry[]>();

  constructor(runtime: WorkerRuntime) {
    const { master } = runtime;
    this.runtime = runtime;
    this.turn = new TurnClient(master, runtime.count === 1, () => this.flush());
    master.on(FLUSH, () => this.flush());
    master.on(CHANGES, (batches) => batches.forEach((batch) => this.receive(batch, applyChange)));
    master.on(STATES, (batch) => this.receive(batch, applyState));
    master.on(REMOVALS, (batch) =>
      this.receive(batch, (table, key) => {
        const entry = table.get(key);
        if (entry) table.remove(entry);
      }),
    );
  }

  glitched(session: Session): void {
    session.tableState?.glitched();
  }

  sessionStarted(session: Session): void {
    session.tableState?.established();
  }

  streamClosed(stream: Stream): void {
    stream.tableState?.close();
  }

  apply(change: ConfigChange): void {
    this.flush();
    this.registry.apply(change);
  }

  stop(): void {
    this.flush();
  }

  get(name: string): Table | undefined {
    return this.registry.get(name);
  }

  /** Finds the entry or makes it, and restarts its expiry. Undefined if the table has no room. */
  obtain(table: Table, key: string): Entry | undefined {
    const entry = table.obtain(key);
    if (entry) this.changeOf(table, entry);
    return entry;
  }

  hold(table: Table, entry: Entry, count: 1 | -1): void {
    this.changeOf(table, entry).holds += count;
    table.hold(entry, count);
  }

  /** Like `set`, it does nothing where the table does not store the field. */
  add(table: Table, entry: Entry, field: Field, amount: number): void {
    const column = table.layout.find(field);
    if (!column) return;
    addValue(entry.values, column, amount);
    noteAdd(this.changeOf(table, entry), column.field, amount);
    table.touch(entry);
  }

  set(table: Table, entry: Entry, field: Field, value: number): void {
    const column = table.layout.find(field);
    if (!column) return;
    setValue(entry.values, column, value);
    noteSet(this.changeOf(table, entry), column.field, value);
    table.touch(entry);
  }

  setServerKey(table: Table, entry: Entry, key: string): void {
    entry.serverKey = this.changeOf(table, entry).serverKey = key;
  }

  private changeOf(table: Table, entry: Entry): Change {
    if (entry.change) return entry.change;
    if (this.changed.size === 0) {
      if (this.runtime.count === 1) setTimeout(() => this.flush(), FLUSH_DELAY).unref();
      else setImmediate(() => this.flush());
    }
    const entries = this.changed.get(table);
    if (entries) entries.push(entry);
    else this.changed.set(table, [entry]);
    return (entry.change = createChange(entry.key));
  }

  private flush(): void {
    if (this.changed.size === 0) return;
    const batches: Batch<Change>[] = [];
    for (const [table, entries] of this.changed) {
      const changes = entries.map((entry) => entry.change!);
      for (const entry of entries) entry.change = null;
      if (!table.retired) batches.push(batchOf(table, changes));
    }
    this.changed.clear();
    this.runtime.master.send(CHANGES, batches);
  }

  private receive<Item>(batch: Batch<Item>, apply: (table: Table, item: Item) => unknown): void {
    tick();
    const table = this.registry.targetOf(batch);
    if (table) for (const item of batch.items) apply(table, item);
  }
}
