import { ConfigError, type Place } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import type { Swappable } from '../../config/swappable.ts';
import type { Steps } from '../../io/slices.ts';
import { compileRegex, type Regex } from '../regex/regex.ts';
import type { MatchMethod, Sample } from '../sample.ts';
import type { Entry, Index } from './entry.ts';
import type { ListFile } from './list-file.ts';
import { METHODS } from './methods.ts';
import { PrefixFileIndex } from './prefix-file-index.ts';

const MANY_REGEXES = 16;
const MANY_PREFIXES = 64;

/** A list as one method sees it. */
export class Matcher {
  readonly method: MatchMethod;
  readonly ignoreCase: boolean;
  /** Null after a change that the index could not apply. The next look-up builds it again. */
  index: Index<unknown> | null;
  readonly list: PatternList;
  private readonly subjectOf: (value: Sample) => unknown;

  constructor(list: PatternList, method: MatchMethod, ignoreCase: boolean, scope?: Scope) {
    this.list = list;
    this.method = method;
    this.ignoreCase = ignoreCase;
    this.subjectOf = METHODS[method].subjectOf(ignoreCase);
    // The master has found every pattern sound, so a worker can take its time over them.
    const isSlow = method === 'reg' && scope?.checks === false && list.loaded.length > MANY_REGEXES;
    // The master builds an index only to find bad patterns, and any text is a good one.
    const isUnneeded = scope?.checks === true && METHODS[method].takesAnyText;
    this.index = isSlow || isUnneeded ? null : this.buildLoaded(scope);
    if (isSlow) scope.preparations.push(this.compileEach());
  }

  private *compileEach(): Steps {
    // While they are held here, building the index finds them compiled.
    const held: Regex[] = [];
    for (const { key } of this.list.loaded) yield void held.push(compileRegex(key, this.ignoreCase));
    this.index ??= this.build(this.list.entries);
    held.length = 0;
  }

  private buildLoaded(scope: Scope | undefined): Index<unknown> {
    const { list } = this;
    if (this.method !== 'beg' || this.ignoreCase || !list.hasFile) return this.build(list.loaded);
    const file = (): ListFile => list.file!;
    const patched = scope && this.patchForerunner(scope, file);
    return patched ?? (file().count > MANY_PREFIXES ? new PrefixFileIndex(file) : this.build(list.loaded));
  }

  private patchForerunner(scope: Scope, file: () => ListFile): PrefixFileIndex | undefined {
    const { name, isMap } = this.list;
    const forerunner = scope.forerunnerOf(name!);
    const index = forerunner?.made
      .flatMap((each) => (each instanceof PatternList && each.isMap === isMap ? each.matchers : []))
      .map((matcher) => matcher.index)
      .find((each) => each instanceof PrefixFileIndex);
    return index?.after(forerunner!.change, file, isMap);
  }

  build(entries: readonly Entry[]): Index<unknown> {
    return METHODS[this.method].build(entries, this.ignoreCase);
  }

  find(value: Sample): Entry | undefined {
    const subject = this.subjectOf(value);
    return subject === undefined ? undefined : (this.index ??= this.build(this.list.entries)).find(subject);
  }
}

/** A list that has been changed while running. */
interface EditedList {
  entries: Set<Entry>;
  byKey: Map<string, Entry[]>;
  nextOrder: number;
}

/** The patterns of a file, or those written in one ACL. Rules and commands can change it until the next reload. */
export class PatternList {
  /** The file as the config names it; null for patterns in the config itself. */
  readonly name: string | null;
  readonly isMap: boolean;
  matchers: readonly Matcher[] = [];
  /** As `get map` names it. */
  valueType = 'str';
  /** A stream remembers what it last found in such a map. */
  holdsRoutes = false;
  private valueChecks: readonly ((value: string) => unknown)[] = [];
  private read: (() => ListFile) | null = null;
  private knownFile: ListFile | null = null;
  private knownEntries: readonly Entry[] | null = null;
  private changed: EditedList | null = null;

  /** A file is read when its lines are first needed. */
  constructor(name: string | null, isMap: boolean, source: readonly Entry[] | (() => ListFile)) {
    this.name = name;
    this.isMap = isMap;
    if (typeof source === 'function') this.read = source;
    else this.knownEntries = source;
  }

  get hasFile(): boolean {
    return this.read !== null;
  }

  get file(): ListFile | null {
    return (this.knownFile ??= this.read?.() ?? null);
  }

  /** The entries as the config gives them. */
  get loaded(): readonly Entry[] {
    return (this.knownEntries ??= this.file!.entries());
  }

  get entries(): readonly Entry[] {
    return this.changed ? [...this.changed.entries] : this.loaded;
  }

  get size(): number {
    return this.changed?.entries.size ?? this.loaded.length;
  }

  matcher(method: MatchMethod, ignoreCase: boolean, scope?: Scope): Matcher {
    let matcher = this.matchers.find((each) => each.method === method && each.ignoreCase === ignoreCase);
    if (matcher) return matcher;
    try {
      matcher = new Matcher(this, method, ignoreCase, scope);
    } catch (error) {
      if (!(error instanceof ConfigError) || this.name === null) throw error;
      throw new ConfigError(`${error.message}, at line ${this.firstBadLine(method)} of '${this.name}'`);
    }
    this.matchers = [...this.matchers, matcher];
    return matcher;
  }

  private firstBadLine(method: MatchMethod): number | undefined {
    return this.loaded.find((entry) => {
      try {
        return !METHODS[method].build([entry], false);
      } catch {
        return true;
      }
    })?.order;
  }

  /** Throws a ConfigError unless every use of the list can read this entry. */
  check(key: string, value: string): void {
    for (const matcher of this.matchers) matcher.build([{ key, value, order: 0 }]);
    for (const check of this.valueChecks) check(value);
  }

  /** From now on every value must pass `check`, which throws a ConfigError. */
  requireValues(check: (value: string) => unknown): void {
    if (this.valueChecks.includes(check)) return;
    for (const { value, order } of this.loaded) {
      try {
        check(value);
      } catch (error) {
        throw error instanceof ConfigError
          ? new ConfigError(`${error.message}, at line ${order} of '${this.name}'`)
          : error;
      }
    }
    this.valueChecks = [...this.valueChecks, check];
  }

  withKey(key: string): readonly Entry[] {
    return this.change().byKey.get(key) ?? [];
  }

  add(key: string, value: string): void {
    const changed = this.change();
    const entry = { key, value, order: changed.nextOrder++ };
    insert(changed, entry);
    for (const matcher of this.matchers) if (!matcher.index?.add?.(entry)) matcher.index = null;
  }

  /** Removes the entries of a key, or some of them. */
  remove(key: string, gone = this.withKey(key)): void {
    if (gone.length === 0) return;
    const { entries, byKey } = this.change();
    for (const entry of gone) entries.delete(entry);
    const left = this.withKey(key).filter((entry) => entries.has(entry));
    if (left.length > 0) byKey.set(key, left);
    else byKey.delete(key);
    for (const matcher of this.matchers) if (left.length > 0 || !matcher.index?.remove?.(key)) matcher.index = null;
  }

  /** Replaces all entries. Null restores those that were loaded from the config. */
  replace(entries: readonly Entry[] | null): void {
    this.changed = entries && changeOf(entries);
    for (const matcher of this.matchers) matcher.index = null;
  }

  private change(): EditedList {
    if (!this.changed) this.replace(this.loaded);
    return this.changed!;
  }
}

function changeOf(entries: readonly Entry[]): EditedList {
  const changed: EditedList = { entries: new Set(), byKey: new Map(), nextOrder: (entries.at(-1)?.order ?? 0) + 1 };
  // Copies, because values change in place and the loaded ones must be there for the next reload.
  for (const { key, value, order } of entries) insert(changed, { key, value, order });
  return changed;
}

function insert({ entries, byKey }: EditedList, entry: Entry): void {
  entries.add(entry);
  const twins = byKey.get(entry.key);
  if (twins) twins.push(entry);
  else byKey.set(entry.key, [entry]);
}

/** Where a config uses a list. */
export interface ListUse {
  list: PatternList | Swappable<Matcher>;
  /** `acl 'path_beg'` has the keyword `path_beg`; a converter has none. */
  keyword: string | null;
  /** From `-u`, else -1. */
  id: number;
  place: Place;
}
