import type { TextChange } from '../../config/scope.ts';
import type { Entry, Index } from './entry.ts';
import { ListFile } from './list-file.ts';
import { SliceTable } from './slice-table.ts';
import { longestPrefix } from './text-indexes.ts';

const MOST_PATCHED_KEYS = 128;
/** By then the patch has cost the look-ups about as much as a new table does. */
const LOOKUPS_BEFORE_REBUILD = 4096;

/** A table of an earlier version of a file, and how the keys differ now. Null marks a key that has gone. */
interface Patch {
  readonly table: SliceTable;
  readonly keys: ReadonlyMap<string, Entry | null>;
}

const NO_KEYS: Patch['keys'] = new Map();

/**
 * Finds the longest prefix among the keys of a long file. After an edit of a few lines it goes on with the table that it
 * had, so one more route among 10,000 costs a reload only its own line.
 */
export class PrefixFileIndex implements Index<string> {
  private readonly file: () => ListFile;
  private table: SliceTable;
  private keys: Patch['keys'];
  private lookups = 0;

  constructor(file: () => ListFile, patch?: Patch) {
    this.file = file;
    this.table = patch?.table ?? SliceTable.ofFile(file());
    this.keys = patch?.keys ?? NO_KEYS;
  }

  find(subject: string): Entry | undefined {
    if (this.keys === NO_KEYS) return longestPrefix(this.table, subject);
    if (++this.lookups <= LOOKUPS_BEFORE_REBUILD) return this.findPatched(subject);
    this.table = SliceTable.ofFile(this.file());
    this.keys = NO_KEYS;
    return this.find(subject);
  }

  /** The index of the file's next version. Undefined where it takes the order of the lines to tell, or too many differ. */
  after({ removed, added }: TextChange, file: () => ListFile, isMap: boolean): PrefixFileIndex | undefined {
    const { table } = this;
    if (table.hasRepeats) return undefined;
    const keys = new Map(this.keys);
    for (const { key } of new ListFile(removed, isMap).entries()) keys.set(key, null);
    for (const entry of new ListFile(added, isMap).entries()) {
      const { key } = entry;
      if (keys.has(key) ? keys.get(key) : longestPrefix(table, key)?.key === key) return undefined;
      keys.set(key, entry);
    }
    return keys.size > MOST_PATCHED_KEYS ? undefined : new PrefixFileIndex(file, { table, keys });
  }

  private findPatched(subject: string): Entry | undefined {
    const { table, keys } = this;
    let found = longestPrefix(table, subject);
    while (found && keys.has(found.key)) found = longestPrefix(table, subject.slice(0, found.key.length - 1));
    for (const entry of keys.values()) {
      if (entry && entry.key.length > (found?.key.length ?? 0) && subject.startsWith(entry.key)) found = entry;
    }
    return found;
  }
}
