// Changes as bytes. Every rate-limited request writes some, and JSON costs more to write and to read.
import { putLatin1, readLatin1 } from '../../io/latin1.ts';
import type { Room } from '../../io/shared-journal.ts';
import type { Batch, Change } from './changes.ts';

/** Every number takes this much. A text or a list follows the number that says how long it is. */
const NUMBER = 8;

export function sizeOf(batches: readonly Batch<Change>[]): number {
  let size = 3 * NUMBER;
  for (const { table, shape, items } of batches) {
    size += 3 * NUMBER + table.length + shape.length;
    for (const { key, sets, adds, serverKey } of items)
      size += (5 + sets.length + adds.length) * NUMBER + key.length + (serverKey?.length ?? 0);
  }
  return size;
}

/** An entry is its author, the generation of that one's config, and the batches. */
export class EntryCursor {
  private readonly room: Room;
  private at: number;

  constructor(room: Room, at: number) {
    this.room = room;
    this.at = at;
  }

  putNumber(value: number): void {
    this.room.view.setFloat64(this.at, value, true);
    this.at += NUMBER;
  }

  number(): number {
    return this.room.view.getFloat64((this.at += NUMBER) - NUMBER, true);
  }

  putBatches(batches: readonly Batch<Change>[]): void {
    this.putNumber(batches.length);
    for (const { table, shape, items } of batches) {
      this.putText(table);
      this.putText(shape);
      this.putNumber(items.length);
      for (const { key, holds, sets, adds, serverKey } of items) {
        this.putText(key);
        this.putNumber(holds);
        this.putNumbers(sets);
        this.putNumbers(adds);
        this.putText(serverKey);
      }
    }
  }

  batches(): Batch<Change>[] {
    const batches: Batch<Change>[] = [];
    for (let left = this.count(); left > 0; left--) {
      const batch: Batch<Change> = { table: this.text()!, shape: this.text()!, items: [] };
      for (let items = this.count(); items > 0; items--) batch.items.push(this.change());
      batches.push(batch);
    }
    return batches;
  }

  private change(): Change {
    return {
      key: this.text()!,
      holds: this.count(),
      sets: this.numbers(),
      adds: this.numbers(),
      serverKey: this.text(),
    };
  }

  private count(): number {
    return this.number() | 0;
  }

  private putNumbers(values: readonly number[]): void {
    this.putNumber(values.length);
    for (const value of values) this.putNumber(value);
  }

  private numbers(): number[] {
    const values: number[] = [];
    for (let left = this.count(); left > 0; left--) values.push(this.number());
    return values;
  }

  private putText(text: string | null): void {
    this.putNumber(text?.length ?? -1);
    if (text) this.at = putLatin1(this.room.bytes, this.at, text);
  }

  private text(): string | null {
    const length = this.count();
    return length < 0 ? null : readLatin1(this.room.bytes, this.at, (this.at += length));
  }
}
