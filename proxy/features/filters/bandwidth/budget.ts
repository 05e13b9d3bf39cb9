import type { Stream } from '../../../core/stream.ts';
import { clock } from '../../../io/clock.ts';
import { readField } from '../../tables/counters.ts';
import type { Field } from '../../tables/layout.ts';
import type { Tracker } from '../../tables/tracking.ts';

/** How many bytes a stream may pass on. */
export interface Budget {
  /** The rate: so many bytes in so many milliseconds. */
  readonly bytes: number;
  readonly period: number;
  available(): number;
  spend(bytes: number): void;
  release?(): void;
}

/** For one stream: the free bytes and one period's worth at once, and the rest evenly. */
export class OwnBudget implements Budget {
  readonly bytes: number;
  readonly period: number;
  private credit: number;
  private creditedAt = clock.now;

  constructor(bytes: number, period: number, freeBytes = 0) {
    this.bytes = bytes;
    this.period = period;
    this.credit = bytes + freeBytes;
  }

  available(): number {
    const { bytes, period } = this;
    if (this.credit < bytes)
      this.credit = Math.min(bytes, this.credit + ((clock.now - this.creditedAt) * bytes) / period);
    this.creditedAt = clock.now;
    return Math.floor(this.credit);
  }

  spend(bytes: number): void {
    this.credit -= bytes;
  }
}

/** For all the streams with one key: what a rate in their stick-table entry leaves of the limit. */
export class SharedBudget implements Budget {
  readonly bytes: number;
  readonly period: number;
  private readonly tables: Stream['runtime']['tables'];
  private readonly tracker: Tracker;
  private readonly field: Field;

  constructor({ runtime }: Stream, tracker: Tracker, field: Field, bytes: number) {
    this.tables = runtime.tables;
    this.tracker = tracker;
    this.field = field;
    this.bytes = bytes;
    this.period = tracker.table.layout.find(field)?.period ?? 1000;
    this.tables.hold(tracker.table, tracker.entry, 1);
  }

  available(): number {
    return Math.max(0, this.bytes - (readField(this.tracker, this.field) ?? 0));
  }

  spend(bytes: number): void {
    this.tables.add(this.tracker.table, this.tracker.entry, this.field, bytes);
  }

  release(): void {
    this.tables.hold(this.tracker.table, this.tracker.entry, -1);
  }
}
