import { intern } from '../../io/intern.ts';
import { isBlank, trimBlanks } from '../text.ts';
import type { Entry } from './entry.ts';

const [KEY_START, KEY_END, END, LINE, FIELDS] = [0, 1, 2, 3, 4];

/**
 * The text of a pattern file or a map. A line becomes an entry only when it is asked for, so a new version of a map of
 * 10,000 routes leaves the garbage collector next to nothing to do. An entry's `order` is its line.
 */
export class ListFile {
  readonly text: string;
  readonly count: number;
  private readonly places: Int32Array;
  private readonly made: (Entry | undefined)[];

  constructor(text: string, isMap: boolean) {
    let lines = 1;
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
    const places = new Int32Array(lines * FIELDS);
    let row = 0;
    for (let start = 0, line = 1, next = 0; start < text.length; start = next + 1, line++) {
      next = text.indexOf('\n', start);
      if (next < 0) next = text.length;
      if (text.charCodeAt(start) === 0x23) continue;
      const end = text.charCodeAt(next - 1) === 0x0d ? next - 1 : next;
      while (start < end && isBlank(text.charCodeAt(start))) start++;
      if (start >= end) continue;
      let keyEnd = isMap ? start : end;
      while (keyEnd < end && !isBlank(text.charCodeAt(keyEnd))) keyEnd++;
      places[row + KEY_START] = start;
      places[row + KEY_END] = keyEnd;
      places[row + END] = end;
      places[row + LINE] = line;
      row += FIELDS;
    }
    this.text = text;
    this.places = places;
    this.count = row / FIELDS;
    this.made = [];
    this.made.length = this.count;
  }

  keyStart(index: number): number {
    return this.places[index * FIELDS + KEY_START]!;
  }

  keyEnd(index: number): number {
    return this.places[index * FIELDS + KEY_END]!;
  }

  /** The same object each time. */
  entry(index: number): Entry {
    return (this.made[index] ??= {
      key: this.text.slice(this.keyStart(index), this.keyEnd(index)),
      value: trimBlanks(this.text, this.keyEnd(index), this.places[index * FIELDS + END]!),
      order: this.places[index * FIELDS + LINE]!,
    });
  }

  /** For a line that a look-up has reached. Its value often names a backend, and is then looked up and logged in turn. */
  foundEntry(index: number): Entry {
    const entry = this.entry(index);
    entry.value = intern(entry.value);
    return entry;
  }

  entries(): Entry[] {
    return Array.from({ length: this.count }, (_, index) => this.entry(index));
  }
}
