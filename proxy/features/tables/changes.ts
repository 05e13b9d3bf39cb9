import { topic } from '../../core/process/channel.ts';
import { clock } from '../../io/clock.ts';
import { type Column, CONN_CUR, type Field } from './layout.ts';
import { type Entry, isSummed, type PeerCounts, type Table } from './table.ts';
import { addValue, exportValues, importValues, type PortableValues, readValue, setValue } from './values.ts';

/** What has happened to an entry in one process. Additions commute, so copies that apply the same changes agree. */
export interface Change {
  key: string;
  holds: number;
  /** Field, value, field, value. They are applied before the additions. */
  sets: number[];
  /** Field, amount, field, amount. */
  adds: number[];
  serverKey: string | null;
}

/** An entry as a whole: for a new worker, or from a peer. */
export interface EntryState {
  key: string;
  values: PortableValues;
  serverKey: string | null;
  /** The milliseconds that it has left; null for the table's full `expire`. */
  lifetime: number | null;
  /** The peer that sent it, if one did. */
  peer: string | null;
  holds: number;
}

export interface Batch<Item> {
  table: string;
  /** See `Table.shape`. A batch that was on its way while a reload changed it is dropped. */
  shape: string;
  items: Item[];
}

/** Both ways: from a worker to the master, and from there to the other workers. */
export const CHANGES = topic<Batch<Change>[]>('tables.changes');
export const STATES = topic<Batch<EntryState>>('tables.states');
export const REMOVALS = topic<Batch<string>>('tables.removals');
/** Answered once the worker has sent its changes, and applied all that was sent to it. */
export const FLUSH = topic<null>('tables.flush');

export function batchOf<Item>(table: Table, items: Item[]): Batch<Item> {
  return { table: table.config.name, shape: table.shape, items };
}

export function createChange(key: string): Change {
  return { key, holds: 0, sets: [], adds: [], serverKey: null };
}

/** The position of the number for a field in a list of pairs, where it is put if need be. */
function positionOf(pairs: number[], field: Field): number {
  for (let at = 0; at < pairs.length; at += 2) if (pairs[at] === field) return at + 1;
  return pairs.push(field, 0) - 1;
}

export function noteAdd({ adds }: Change, field: Field, amount: number): void {
  adds[positionOf(adds, field)]! += amount;
}

export function noteSet({ sets, adds }: Change, field: Field, value: number): void {
  sets[positionOf(sets, field)] = value;
  adds.splice(positionOf(adds, field) - 1, 2);
}

function applyPairs({ layout }: Table, { values }: Entry, pairs: number[], apply: typeof addValue): void {
  for (let at = 0; at < pairs.length; at += 2) {
    const column = layout.find(pairs[at]!);
    if (column) apply(values, column, pairs[at + 1]!);
  }
}

/** Undefined if the table has no room for the key. */
export function applyChange(table: Table, { key, holds, sets, adds, serverKey }: Change): Entry | undefined {
  const onlyLetsGo = holds < 0 && sets.length + adds.length === 0;
  const entry = onlyLetsGo ? table.get(key) : table.obtain(key);
  if (!entry) return undefined;
  applyPairs(table, entry, sets, setValue);
  applyPairs(table, entry, adds, addValue);
  if (serverKey !== null) entry.serverKey = serverKey;
  if (holds !== 0) table.hold(entry, holds);
  return entry;
}

/** One state for each peer's share, and then the entry's own. */
export function statesOf(table: Table, entry: Entry): EntryState[] {
  const { key, serverKey, holds } = entry;
  const state = (values: number[], peer: string | null): EntryState => ({
    key,
    values: exportValues(values, table.layout),
    serverKey,
    lifetime: entry.expiresAt - clock.now,
    peer,
    holds,
  });
  const shares = (entry.shares ?? []).map(({ values, peer }) => state(values, peer));
  return [...shares, state(entry.values, null)];
}

const isLearned = (column: Column): boolean => column.field !== CONN_CUR;
const isOverwritten = (column: Column): boolean => !isSummed(column);

export function applyState(table: Table, state: EntryState): Entry | undefined {
  const { layout, config } = table;
  const left = (table.get(state.key)?.expiresAt ?? -Infinity) - clock.now;
  const entry = table.obtain(state.key);
  if (!entry) return undefined;
  if (state.peer === null) {
    table.hold(entry, state.holds - entry.holds);
    importValues(entry.values, layout, state.values);
  } else if (config.sum) {
    importValues(shareOf(table, entry, state.peer), layout, state.values);
    importValues(entry.values, layout, state.values, isOverwritten);
  } else importValues(entry.values, layout, state.values, isLearned);
  if (state.serverKey !== null) entry.serverKey = state.serverKey;
  if (state.lifetime !== null && config.expire > 0) {
    // An old count from one peer must not make the entry expire before the newer counts of others.
    table.touch(entry, Math.min(config.sum ? Math.max(state.lifetime, left) : state.lifetime, config.expire));
  }
  return entry;
}

function shareOf(table: Table, entry: Entry, peer: string): number[] {
  let share = entry.shares?.find((each) => each.peer === peer);
  if (share) return share.values;
  // Peers come and go with their names, so the shares that have decayed to nothing are dropped.
  const counts = ({ values }: PeerCounts): boolean =>
    table.layout.columns.some((column) => readValue(values, column) > 0);
  share = { peer, values: table.layout.blank.slice() };
  entry.shares = [...(entry.shares ?? []).filter(counts), share];
  return share.values;
}
