import { detach } from '../../expressions/text.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { Change } from './changes.ts';
import { type Column, CONN_CUR, Kind, type Layout } from './layout.ts';
import type { TableConfig } from './settings.ts';
import { exportValues, importValues, readValue } from './values.ts';

/** Expired entries are never seen, so freeing them can wait, and be done in portions. */
const SWEEP_DELAY = 1000;
const SWEEP_PORTION = 10_000;

/** What one peer has counted for a key, in a table that sums. */
export interface PeerCounts {
  readonly peer: string;
  values: number[];
}

export class Entry {
  readonly key: string;
  /** Stands for the address in `show table`. */
  readonly serial: number;
  values: number[];
  serverKey = '';
  shares: PeerCounts[] | null = null;
  expiresAt = Infinity;
  /** The sessions and streams that track it, in all workers. While there are any, it stays. */
  holds = 0;
  /** In a worker: what the master has not been told yet. */
  change: Change | null = null;
  /** In the master: the number of its last change, for peers; 0 if that came from a peer. */
  update = 0;
  older: Entry | null = null;
  newer: Entry | null = null;

  constructor(key: string, serial: number, values: number[]) {
    this.key = key;
    this.serial = serial;
    this.values = values;
  }
}

export const keyShape = ({ keyType, keyLength }: TableConfig): string => `${keyType}/${keyLength}`;

/** The entries of one stick table, in the order of their last use. The master and each worker have a copy. */
export class Table {
  config: TableConfig;
  layout: Layout;
  /** The kind of its keys, which never changes. */
  readonly shape: string;
  /** A reload has removed it or changed its kind of key. Streams that began before may still hold entries. */
  retired = false;
  /** In the master: how many changes it has numbered. */
  updates = 0;
  /** In a worker: the entries that have a `change`. */
  changed: Entry[] = [];
  readonly entries = new Map<string, Entry>();
  private oldest: Entry | null = null;
  private newest: Entry | null = null;
  private heldCount = 0;
  private serial = 0;
  private readonly timer = new Timer(this);

  constructor(config: TableConfig, layout: Layout) {
    this.config = config;
    this.shape = keyShape(config);
    this.layout = layout;
  }

  get used(): number {
    this.sweep(Infinity);
    return this.entries.size;
  }

  get(key: string): Entry | undefined {
    const entry = this.entries.get(key);
    return entry && entry.expiresAt <= clock.now && this.remove(entry) ? undefined : entry;
  }

  /** Finds the entry or makes it, and restarts its expiry. Undefined if there is no room. */
  obtain(key: string): Entry | undefined {
    let entry = this.get(key);
    if (!entry) {
      if (this.entries.size >= this.config.size && !this.makeRoom()) return undefined;
      entry = new Entry(detach(key), ++this.serial, this.layout.blank.slice());
      this.entries.set(entry.key, entry);
    }
    this.touch(entry);
    return entry;
  }

  touch(entry: Entry, lifetime = this.config.expire || Infinity): void {
    entry.expiresAt = clock.now + lifetime;
    this.moveToEnd(entry);
    this.timer.ensure(entry.expiresAt + SWEEP_DELAY);
  }

  /** Adds trackers, or takes them away. `conn_cur` follows. */
  hold(entry: Entry, count: number): void {
    const holds = Math.max(entry.holds + count, 0);
    this.heldCount += Math.sign(holds) - Math.sign(entry.holds);
    entry.holds = holds;
    const column = this.layout.find(CONN_CUR);
    if (column) entry.values[column.slot] = Math.max(entry.values[column.slot]! + count, 0);
    if (count < 0 && column) this.touch(entry);
    else if (entry.expiresAt <= clock.now) this.remove(entry);
  }

  /** The value, with what the peers have counted if the table sums. */
  read(entry: Entry, column: Column): number {
    let value = readValue(entry.values, column);
    if (entry.shares && isSummed(column)) for (const share of entry.shares) value += readValue(share.values, column);
    return value;
  }

  /** False if it is being tracked. */
  remove(entry: Entry): boolean {
    if (entry.holds > 0) return false;
    this.unlink(entry);
    this.entries.delete(entry.key);
    return true;
  }

  /** After a reload. The values that both layouts have are kept. */
  reshape(config: TableConfig, layout: Layout): void {
    const before = { config: this.config, layout: this.layout };
    this.config = config;
    this.layout = layout;
    const convert = (values: number[]): number[] =>
      importValues(layout.blank.slice(), layout, exportValues(values, before.layout));
    if (layout.signature !== before.layout.signature || config.sum !== before.config.sum) {
      const current = layout.find(CONN_CUR);
      for (const entry of this.entries.values()) {
        entry.values = convert(entry.values);
        if (current) entry.values[current.slot] = entry.holds;
        if (!config.sum) entry.shares = null;
        for (const share of entry.shares ?? []) share.values = convert(share.values);
      }
    }
    if (config.expire !== before.config.expire) {
      const latest = clock.now + (config.expire || Infinity);
      for (const entry of this.entries.values()) {
        entry.expiresAt = config.expire ? Math.min(entry.expiresAt, latest) : Infinity;
      }
      this.timer.ensure(clock.now + SWEEP_DELAY);
    }
    while (this.entries.size > config.size && this.evict());
  }

  retire(): void {
    this.retired = true;
    this.timer.cancel();
  }

  onTimer(): void {
    if (this.retired) return;
    const finished = this.sweep(SWEEP_PORTION);
    if (this.oldest) this.timer.ensure(finished ? Math.max(this.oldest.expiresAt, clock.now) + SWEEP_DELAY : clock.now);
  }

  /** False if it stopped at the limit. */
  private sweep(limit: number): boolean {
    let passed = 0;
    for (let left = limit; this.oldest && this.oldest.expiresAt <= clock.now; left--) {
      if (left === 0) return false;
      if (this.remove(this.oldest)) continue;
      if (passed++ === this.heldCount) break;
      this.moveToEnd(this.oldest);
    }
    return true;
  }

  private makeRoom(): boolean {
    if (this.heldCount === this.entries.size) return false;
    this.sweep(SWEEP_PORTION);
    return this.entries.size < this.config.size || (this.config.purge && this.evict());
  }

  private evict(): boolean {
    if (this.heldCount === this.entries.size) return false;
    while (!this.remove(this.oldest!)) this.moveToEnd(this.oldest!);
    return true;
  }

  private moveToEnd(entry: Entry): void {
    if (this.newest === entry) return;
    this.unlink(entry);
    entry.older = this.newest;
    if (this.newest) this.newest.newer = entry;
    else this.oldest = entry;
    this.newest = entry;
  }

  private unlink(entry: Entry): void {
    if (entry.older) entry.older.newer = entry.newer;
    else if (this.oldest === entry) this.oldest = entry.newer;
    if (entry.newer) entry.newer.older = entry.older;
    else if (this.newest === entry) this.newest = entry.older;
    entry.older = entry.newer = null;
  }
}

export function isSummed({ kind }: Column): boolean {
  return kind === Kind.Counter || kind === Kind.Rate || kind === Kind.Bytes;
}
