import type { Entry } from './entry.ts';
import type { ListFile } from './list-file.ts';

const SEED = (Math.random() * 2 ** 32) | 0;
const mix = (hash: number, code: number): number => Math.imul(hash ^ code, 0x9e3779b1) ^ (hash >>> 15);

/** The hash of every leading part of the text last scanned, by length. */
let running = new Int32Array(256);

/**
 * A hash table that is asked for parts of a text without cutting them out. One pass hashes all the parts that share
 * a start (or, `backwards`, an end), so the cost follows the length of the text and not the number of keys.
 */
export class SliceTable<Value = Entry> {
  /** Its file has some key twice. */
  hasRepeats = false;
  private readonly backwards: boolean;
  /** In a table of a file, these two have holes, which `fillHole` fills when a look-up reaches one. */
  private readonly keys: string[] = [];
  private readonly entries: Value[] = [];
  private fillHole: ((position: number) => string) | null = null;
  /** Pairs of a hash and a position in `keys`, counted from 1. */
  private readonly slots: Int32Array;
  private readonly shift: number;
  private hasLength = new Uint8Array(256);
  private longest = 0;

  constructor(expected: number, backwards: boolean) {
    this.backwards = backwards;
    this.shift = Math.clz32(expected) - 1;
    this.slots = new Int32Array(2 << (32 - this.shift));
  }

  static ofFile(file: ListFile): SliceTable {
    const { text, count } = file;
    const table = new SliceTable(count, false);
    const { keys, entries, slots, shift } = table;
    keys.length = entries.length = count;
    table.fillHole = (position) => (keys[position] = (entries[position] = file.foundEntry(position)).key);
    for (let position = 0; position < count; position++) {
      const start = file.keyStart(position);
      const end = file.keyEnd(position);
      let hash = SEED;
      for (let at = start; at < end; at++) hash = mix(hash, text.charCodeAt(at));
      let slot = (hash >>> shift) << 1;
      while (slots[slot + 1] !== 0 && !(slots[slot] === hash && table.keyIn(slot) === text.slice(start, end)))
        slot = (slot + 2) & (slots.length - 1);
      if (slots[slot + 1] !== 0) {
        table.hasRepeats = true;
        continue;
      }
      slots[slot] = hash;
      slots[slot + 1] = position + 1;
      if (end - start > table.longest) table.makeRoom(end - start);
      table.hasLength[end - start] = 1;
    }
    return table;
  }

  private keyIn(slot: number): string {
    const position = this.slots[slot + 1]! - 1;
    return this.keys[position] ?? this.fillHole!(position);
  }

  /** False if the table is full. Of equal keys, the first stays. */
  add(key: string, entry: Value): boolean {
    const { slots, keys } = this;
    if (keys.length * 3 > slots.length) return false;
    if (key.length > this.longest) this.makeRoom(key.length);
    this.scan(key, this.backwards ? key.length : 0);
    const hash = running[key.length]!;
    let slot = (hash >>> this.shift) << 1;
    for (; slots[slot + 1] !== 0; slot = (slot + 2) & (slots.length - 1)) {
      if (slots[slot] === hash && this.keyIn(slot) === key) return true;
    }
    slots[slot] = hash;
    slots[slot + 1] = keys.push(key);
    this.entries.push(entry);
    this.hasLength[key.length] = 1;
    return true;
  }

  private makeRoom(length: number): void {
    this.longest = length;
    if (length >= running.length) running = new Int32Array(length * 2);
    if (length < this.hasLength.length) return;
    const larger = new Uint8Array(length * 2);
    larger.set(this.hasLength);
    this.hasLength = larger;
  }

  /** Hashes the parts that begin (or end) at `anchor`, and gives the greatest length that `get` may be asked for. */
  scan(text: string, anchor: number): number {
    const { backwards } = this;
    const count = Math.min(this.longest, backwards ? anchor : text.length - anchor);
    const hashes = running;
    let hash = (hashes[0] = SEED);
    for (let length = 1; length <= count; length++) {
      hashes[length] = hash = mix(hash, text.charCodeAt(backwards ? anchor - length : anchor + length - 1));
    }
    return count;
  }

  /** After `scan` of the same text and anchor. */
  get(text: string, anchor: number, length: number): Value | undefined {
    if (this.hasLength[length] === 0) return undefined;
    const { slots } = this;
    const hash = running[length]!;
    for (let slot = (hash >>> this.shift) << 1; slots[slot + 1] !== 0; slot = (slot + 2) & (slots.length - 1)) {
      if (slots[slot] !== hash) continue;
      const start = this.backwards ? anchor - length : anchor;
      // Comparing a slice is one memcmp, where `startsWith` goes character by character.
      if (text.slice(start, start + length) === this.keyIn(slot)) return this.entries[slots[slot + 1]! - 1];
    }
    return undefined;
  }
}
