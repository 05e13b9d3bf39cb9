import type { Socket } from 'node:net';
import { tick } from '../../../io/clock.ts';
import type { Entry, Table } from '../table.ts';
import { type Code, definition, signal, update } from './messages.ts';

const CHUNK = 32_768;

/** The updates that one peer is owed. An entry is written when the socket has room, so only its latest state is sent. */
export class Outbox {
  sentAt = tick();
  /** In the order of their first use; a table's id is its position plus one. */
  readonly tables: Table[] = [];
  private readonly socket: Socket;
  private readonly wants: (table: Table, entry: Entry) => boolean;
  private readonly ids = new Map<Table, number>();
  private readonly owed = new Map<Table, Set<Entry>>();
  private lesson: Iterator<string> | null = null;
  /** What the peer takes the next update to belong to. */
  private current: { table: Table; layout: unknown } | null = null;
  private scheduled = false;

  constructor(socket: Socket, wants: (table: Table, entry: Entry) => boolean) {
    this.wants = wants;
    this.socket = socket;
    socket.on('drain', () => this.pump());
  }

  send(text: string): void {
    this.sentAt = tick();
    this.socket.write(text, 'latin1');
  }

  add(table: Table, entry: Entry): void {
    let entries = this.owed.get(table);
    if (!entries) this.owed.set(table, (entries = new Set()));
    // Updates leave in the order of their numbers, since an acknowledgement covers all earlier ones.
    entries.delete(entry);
    if (entries.add(entry).size > 2 * table.config.size) {
      for (const each of entries) if (!isCurrent(table, each)) entries.delete(each);
    }
    this.schedule();
  }

  /** Sends every entry with the time it has left, and then the signal. `settled` is a number that the peer has seen. */
  teach(tables: readonly Table[], settled: (table: Table) => number, last: Code): void {
    this.lesson ??= this.lessonOf(tables, settled, last);
    this.schedule();
  }

  pump(): void {
    this.scheduled = false;
    tick();
    while (!this.socket.writableNeedDrain && !this.socket.destroyed) {
      const text = this.nextChunk();
      if (text === '') return;
      this.send(text);
      if (text.length >= CHUNK) return this.schedule();
    }
  }

  private schedule(): void {
    if (!this.scheduled) setImmediate(() => this.pump());
    this.scheduled = true;
  }

  private nextChunk(): string {
    let text = '';
    while (this.lesson && text.length < CHUNK) {
      const step = this.lesson.next();
      if (step.done) this.lesson = null;
      else text += step.value;
    }
    for (const [table, entries] of this.owed) {
      for (const entry of entries) {
        if (text.length >= CHUNK) return text;
        entries.delete(entry);
        if (entry.update > 0 && isCurrent(table, entry)) text += this.encode(table, entry, entry.update);
      }
      this.owed.delete(table);
    }
    return text;
  }

  private *lessonOf(tables: readonly Table[], settled: (table: Table) => number, last: Code): Generator<string> {
    for (const table of tables) {
      for (const entry of table.entries.values()) {
        const isOurs = entry.update > 0 || !table.config.sum;
        if (isOurs && isCurrent(table, entry)) yield this.encode(table, entry, settled(table));
      }
    }
    yield signal(last);
  }

  private encode(table: Table, entry: Entry, number: number): string {
    if (!this.wants(table, entry)) return '';
    if (this.current?.table === table && this.current.layout === table.layout) return update(table, entry, number);
    this.current = { table, layout: table.layout };
    if (!this.ids.has(table)) this.ids.set(table, this.tables.push(table));
    return definition(this.ids.get(table)!, table) + update(table, entry, number);
  }
}

function isCurrent(table: Table, entry: Entry): boolean {
  return !table.retired && table.get(entry.key) === entry;
}
