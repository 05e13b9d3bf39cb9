import type { ConfigChange } from '../../config/config.ts';
import type { Topic } from '../../core/process/channel.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { Tracking, WorkerRuntime } from '../../core/runtime.ts';
import type { Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import { tick } from '../../io/clock.ts';
import { beforeTurnEnds } from '../../io/write-batch.ts';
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
import { JOIN_JOURNAL, JournalWorker } from './journal.ts';
import type { Field } from './layout.ts';
import { LockedTurns } from './locked-turns.ts';
import { TableRegistry } from './registry.ts';
import type { Entry, Table } from './table.ts';
import { TurnClient, type Turns } from './turns.ts';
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
  turn: Turns;
  private journal: JournalWorker | null = null;
  private readonly runtime: WorkerRuntime;
  private readonly registry = new TableRegistry();
  /** The tables with changes that have not been passed on. */
  private changed: Table[] = [];

  constructor(runtime: WorkerRuntime) {
    const { master } = runtime;
    this.runtime = runtime;
    this.turn = new TurnClient(master, runtime.count === 1, () => this.flush());
    const receive = (batches: Batch<Change>[]): void => batches.forEach((batch) => this.receive(batch, applyChange));
    master.on(JOIN_JOURNAL, (place) => {
      this.journal = new JournalWorker(master, place, receive);
      if (runtime.count > 1) this.turn = new LockedTurns(this.journal, () => this.flush());
    });
    // What the master sends comes after all that it had read in the journal.
    const on = <Message>(topic: Topic<Message>, handle: (message: Message) => void): void =>
      master.on(topic, (message) => {
        this.journal?.catchUp();
        handle(message);
      });
    on(FLUSH, () => this.flush());
    on(CHANGES, receive);
    on(STATES, (batch) => this.receive(batch, applyState));
    on(REMOVALS, (batch) =>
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
    this.journal?.catchUp();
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
    if (this.changed.length === 0) {
      if (this.runtime.count === 1) setTimeout(() => this.flush(), FLUSH_DELAY).unref();
      else beforeTurnEnds(() => this.flush());
    }
    if (table.changed.push(entry) === 1) this.changed.push(table);
    return (entry.change = createChange(entry.key));
  }

  private flush(): void {
    if (this.changed.length === 0) return;
    const batches: Batch<Change>[] = [];
    for (const table of this.changed) {
      const changes = table.changed.map((entry) => entry.change!);
      for (const entry of table.changed) entry.change = null;
      table.changed = [];
      if (!table.retired) batches.push(batchOf(table, changes));
    }
    this.changed = [];
    if (this.journal) this.journal.append(batches);
    else this.runtime.master.send(CHANGES, batches);
  }

  private receive<Item>(batch: Batch<Item>, apply: (table: Table, item: Item) => unknown): void {
    tick();
    const table = this.registry.targetOf(batch);
    if (table) for (const item of batch.items) apply(table, item);
  }
}
