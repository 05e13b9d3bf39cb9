import type { Config } from '../config/config.ts';
import { ConfigError } from '../config/diagnostics.ts';
import { topic } from '../core/process/channel.ts';
import { IpAddress } from '../io/ip.ts';
import { Catalog } from './patterns/catalog.ts';
import type { PatternList } from './patterns/list.ts';
import type { Sample } from './sample.ts';
import type { ProcessVariables } from './variables/process.ts';

export type Pair = readonly [key: string, value: string];

/** A sample as it survives a structured clone. */
type Portable = Exclude<Sample, IpAddress | Buffer> | Uint8Array | { address: Uint8Array };

/** A change to a list, named by its file or as `#id`. `put` sets every entry of a key, adds one, or with null removes all; `edit` touches one. */
export type ListChange = { list: string } & (
  | { kind: 'put'; key: string; value: string | null }
  | { kind: 'edit'; key: string; nth: number; value: string | null }
  | { kind: 'append' | 'replace'; pairs: readonly Pair[] }
);

export type Change = ListChange | { kind: 'variable'; name: string; value: Portable | undefined };

/** From the master: the state starts afresh, under this number. */
export const SAMPLE_EPOCH = topic<number>('samples.epoch');
export const SAMPLE_CHANGES = topic<readonly Change[]>('samples.changes');
/** From a worker: what its rules changed. The master confirms each, in order. */
export const SAMPLE_WRITES = topic<{ epoch: number; changes: readonly Change[] }>('samples.writes');
/** Asks a worker to send its writes now, ahead of its answer. */
export const SAMPLE_FLUSH = topic<null>('samples.flush');
export const SAMPLE_CONFIRMED = topic<null>('samples.confirmed');

export function variableChange(variables: ProcessVariables, name: string): Change {
  const value = variables.values.get(name);
  return { kind: 'variable', name, value: value instanceof IpAddress ? { address: value.bytes } : value };
}

/** `growth` is how many entries more the list has now. */
export type ListListener = (list: PatternList, change: ListChange, growth: number) => void;

/** One process's copy of what rules and commands have changed since the config was loaded. */
export class SharedState {
  readonly changedLists = new Map<PatternList, string>();
  onListChange: ListListener | null = null;
  private readonly variables: ProcessVariables;
  private config!: Config;
  private knownCatalog: Catalog | null = null;

  constructor(variables: ProcessVariables) {
    this.variables = variables;
  }

  get catalog(): Catalog {
    return (this.knownCatalog ??= new Catalog(this.config));
  }

  reset(config: Config): void {
    this.config = config;
    this.knownCatalog = null;
    for (const list of this.changedLists.keys()) list.replace(null);
    this.changedLists.clear();
    this.variables.values.clear();
  }

  /** Like `apply`, but a pattern that cannot be read is left out. */
  tryToApply(change: Change): boolean {
    try {
      return this.apply(change);
    } catch (error) {
      if (error instanceof ConfigError) return false;
      throw error;
    }
  }

  /** False if there was nothing to change. Throws a ConfigError, and changes nothing, for a pattern that cannot be read. */
  apply(change: Change): boolean {
    if (change.kind === 'variable') {
      const { name, value } = change;
      if (value === undefined) this.variables.values.delete(name);
      else if (typeof value !== 'object') this.variables.values.set(name, value);
      else
        this.variables.values.set(
          name,
          value instanceof Uint8Array ? Buffer.from(value) : IpAddress.fromBytes(value.address),
        );
      return true;
    }
    const list = this.catalog.get(change.list)?.list;
    if (!list) return false;
    this.changedLists.set(list, change.list);
    const { size } = list;
    const changed = changeList(list, change);
    if (changed) this.onListChange?.(list, change, list.size - size);
    return changed;
  }
}

function changeList(list: PatternList, change: ListChange): boolean {
  if (change.kind === 'put') return put(list, change.key, change.value);
  if (change.kind === 'edit') {
    const entry = list.withKey(change.key)[change.nth];
    if (entry && change.value === null) list.remove(change.key, [entry]);
    else if (entry) entry.value = change.value!;
    return entry !== undefined;
  }
  for (const [key, value] of change.pairs) list.check(key, value);
  if (change.kind === 'replace') list.replace([]);
  for (const [key, value] of change.pairs) list.add(key, value);
  return true;
}

function put(list: PatternList, key: string, value: string | null): boolean {
  const entries = list.withKey(key);
  if (value === null) {
    list.remove(key);
    return entries.length > 0;
  }
  if (entries.length > 0 && entries.every((entry) => entry.value === value)) return false;
  list.check(key, value);
  if (entries.length === 0) list.add(key, value);
  for (const entry of entries) entry.value = value;
  return true;
}
