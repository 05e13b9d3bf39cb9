import { byteTable } from '../text.ts';
import { earlier, type Entry, type Index } from './entry.ts';
import { SliceTable } from './slice-table.ts';

/** Makes a pattern comparable: lower case, or decoded from hex. */
export type KeyOf = (key: string) => string;

/** With this many patterns or fewer, trying each one takes less time and memory than a table. */
const FEW = 6;

function tryEach(
  entries: readonly Entry[],
  keyOf: KeyOf,
  matches: (subject: string, key: string) => boolean,
): Index<string> {
  const keys = entries.map(({ key }) => keyOf(key));
  return {
    find(subject) {
      for (let index = 0; index < keys.length; index++) if (matches(subject, keys[index]!)) return entries[index];
      return undefined;
    },
  };
}

function tabled(
  entries: readonly Entry[],
  keyOf: KeyOf,
  backwards: boolean,
  search: (table: SliceTable, subject: string) => Entry | undefined,
): Index<string> {
  const table = new SliceTable(entries.length, backwards);
  const add = (entry: Entry): boolean => table.add(keyOf(entry.key), entry);
  for (const entry of entries) add(entry);
  return { find: (subject) => search(table, subject), add };
}

function firstAt(table: SliceTable, subject: string, anchor: number): Entry | undefined {
  let found: Entry | undefined;
  for (let length = table.scan(subject, anchor); length >= 0; length--)
    found = earlier(found, table.get(subject, anchor, length));
  return found;
}

export function exactIndex(entries: readonly Entry[], keyOf: KeyOf): Index<string> {
  if (entries.length <= FEW) return tryEach(entries, keyOf, (subject, key) => subject === key);
  const byKey = new Map<string, Entry>();
  let hasRivals = false;
  const add = (entry: Entry): boolean => {
    const key = keyOf(entry.key);
    const known = byKey.get(key);
    if (!known) byKey.set(key, entry);
    else if (known.key !== entry.key) hasRivals = true;
    return true;
  };
  for (const entry of entries) add(entry);
  return { find: (subject) => byKey.get(subject), add, remove: (key) => !hasRivals && byKey.delete(keyOf(key)) };
}

/** The longest prefix wins. */
export function prefixIndex(entries: readonly Entry[], keyOf: KeyOf): Index<string> {
  if (entries.length <= FEW) {
    const longestFirst = entries.toSorted((a, b) => b.key.length - a.key.length);
    return tryEach(longestFirst, keyOf, (subject, key) => subject.startsWith(key));
  }
  return tabled(entries, keyOf, false, longestPrefix);
}

export function longestPrefix(table: SliceTable, subject: string): Entry | undefined {
  for (let length = table.scan(subject, 0); length >= 0; length--) {
    const entry = table.get(subject, 0, length);
    if (entry) return entry;
  }
  return undefined;
}

/** In this index and those below, the first matching line wins, not the longest match. */
export function suffixIndex(entries: readonly Entry[], keyOf: KeyOf): Index<string> {
  if (entries.length <= FEW) return tryEach(entries, keyOf, (subject, key) => subject.endsWith(key));
  return tabled(entries, keyOf, true, (table, subject) => firstAt(table, subject, subject.length));
}

export function substringIndex(entries: readonly Entry[], keyOf: KeyOf): Index<string> {
  if (entries.length <= 16 * FEW) return tryEach(entries, keyOf, (subject, key) => subject.includes(key));
  return tabled(entries, keyOf, false, (table, subject) => {
    let found: Entry | undefined;
    for (let at = 0; at < subject.length; at++) found = earlier(found, firstAt(table, subject, at));
    return found;
  });
}

/** Matches whole words, or runs of them, between delimiters. Those at a pattern's ends do not count. */
export function wordIndex(delimiters: string): (entries: readonly Entry[], keyOf: KeyOf) => Index<string> {
  const isDelimiter = byteTable(delimiters);
  const edges = new RegExp(`^[${delimiters}]+|[${delimiters}]+$`, 'g');
  const breaksAt = (text: string, at: number): boolean =>
    at < 0 || at >= text.length || isDelimiter[text.charCodeAt(at)] === 1;
  const holds = (subject: string, key: string): boolean => {
    for (let at = key === '' ? -1 : subject.indexOf(key); at >= 0; at = subject.indexOf(key, at + 1)) {
      if (breaksAt(subject, at - 1) && breaksAt(subject, at + key.length)) return true;
    }
    return false;
  };
  const search = (table: SliceTable, subject: string): Entry | undefined => {
    let found: Entry | undefined;
    for (let at = 0; at < subject.length; at++) {
      if (!breaksAt(subject, at - 1) || breaksAt(subject, at)) continue;
      for (let length = table.scan(subject, at); length > 0; length--) {
        if (breaksAt(subject, at + length)) found = earlier(found, table.get(subject, at, length));
      }
    }
    return found;
  };
  return (entries, keyOf) => {
    const trimmed: KeyOf = (key) => keyOf(key).replace(edges, '');
    return entries.length <= FEW ? tryEach(entries, trimmed, holds) : tabled(entries, trimmed, false, search);
  };
}
