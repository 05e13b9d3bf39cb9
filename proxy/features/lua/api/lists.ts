// Maps and ACL lists: the classes `Map` and `Patref`, and the older functions of `core`.

import { ConfigError } from '../../../config/diagnostics.ts';
import { CASTS } from '../../../expressions/cast.ts';
import { Catalog, loadList } from '../../../expressions/patterns/catalog.ts';
import type { Matcher, PatternList } from '../../../expressions/patterns/list.ts';
import { METHODS } from '../../../expressions/patterns/methods.ts';
import type { Pair } from '../../../expressions/shared.ts';
import type { SampleWorker } from '../../../expressions/worker.ts';
import { type Call, textOf } from '../engine/call.ts';
import { type HostFunction, Instance, type LuaClass, LuaError, Many, type Result } from '../engine/values.ts';
import type { LuaState } from '../state.ts';
import { iterate } from './collection.ts';
import { subscribeToList } from './events.ts';

/** The values of `Map._str` and its kin. */
const METHOD_NUMBERS = { int: 2, ip: 3, str: 6, beg: 7, sub: 8, dir: 9, dom: 10, end: 11, reg: 12 } as const;
const METHOD_NAMES = Object.keys(METHOD_NUMBERS) as (keyof typeof METHOD_NUMBERS)[];

class LuaMap {
  readonly matcher: Matcher;

  constructor(matcher: Matcher) {
    this.matcher = matcher;
  }
}

function lookUp(call: Call): string | undefined {
  const { matcher } = call.self(LuaMap);
  const key = CASTS[METHODS[matcher.method].input](call.string(2));
  return key === undefined ? undefined : matcher.find(key)?.value;
}

const MAP: LuaClass = {
  name: 'Map',
  members: { lookup: (call) => lookUp(call) ?? null, slookup: (call) => lookUp(call) ?? '' },
};

export const MAP_LIBRARY = {
  ...Object.fromEntries(METHOD_NAMES.flatMap((name) => [name, `_${name}`].map((key) => [key, METHOD_NUMBERS[name]]))),
  new(call: Call): Instance {
    const { state } = call.context;
    const [name, number] = [call.string(1), call.integer(2)];
    const method = METHOD_NAMES.find((each) => METHOD_NUMBERS[each] === number);
    if (!method) throw new LuaError("'new' doesn't support this match mode.");
    if (!state.isLoading) throw new LuaError("'new': map: cannot load map at runtime.");
    return new Instance(MAP, new LuaMap(loadList(name, true, null, -1, state.scope(null)).matcher(method, false)));
  },
};

class ListHandle {
  readonly name: string;
  readonly list: PatternList;
  /** Between `prepare` and `commit`. */
  draft: Pair[] | null = null;

  constructor(name: string, list: PatternList) {
    this.name = name;
    this.list = list;
  }
}

function findList(call: Call, complaint: string): ListHandle {
  const [{ state }, name] = [call.context, call.string(1)];
  // The worker's own catalog is made once, so it must not be asked before the last `Map.new`.
  const catalog = state.isLoading ? new Catalog(state.config) : state.worker.samples.catalog;
  const list = catalog.get(name)?.list;
  if (list) return new ListHandle(name, list);
  throw new LuaError(`${complaint} '${name}'`);
}

function change(state: LuaState, edit: (samples: SampleWorker) => void): void {
  if (state.isLoading) state.whenLoaded.push(() => edit(state.worker.samples));
  else edit(state.worker.samples);
}

function put(call: Call, { name }: ListHandle, key: string, value: string | null): void {
  change(call.context.state, (samples) => samples.put(name, key, value));
}

export const LIST_FUNCTIONS: Record<string, HostFunction> = {
  set_map: (call) => put(call, findList(call, "'set_map': unknown map file"), call.string(2), call.string(3)),
  del_map: (call) => put(call, findList(call, "'del_map': unknown map file"), call.string(2), null),
  add_acl: (call) => put(call, findList(call, "'add_acl': unknown acl file"), call.string(2), ''),
  del_acl: (call) => put(call, findList(call, "'del_acl': unknown acl file"), call.string(2), null),
  get_patref: (call) => new Instance(PATREF, findList(call, "'get_patref': unknown pattern reference")),
};

/** True, or nil and the reason if a pair cannot be read; then nothing is changed. */
function checked({ list }: ListHandle, pairs: readonly Pair[], apply: () => void): Result {
  try {
    for (const [key, value] of pairs) list.check(key, value);
  } catch (error) {
    if (error instanceof ConfigError) return new Many(null, error.message);
    throw error;
  }
  apply();
  return true;
}

function load(call: Call, kind: 'append' | 'replace', pairs: readonly Pair[]): void {
  const { name } = call.self(ListHandle);
  change(call.context.state, (samples) => samples.load(name, kind, pairs));
}

function add(call: Call, pairs: readonly Pair[]): Result {
  const self = call.self(ListHandle);
  return checked(self, pairs, () => {
    if (self.draft) for (const pair of pairs) self.draft.push(pair);
    else load(call, 'append', pairs);
  });
}

/** Sets, or with null removes, every entry of a key. False if there is none. */
function update(call: Call, key: string, value: string | null): boolean {
  const self = call.self(ListHandle);
  const { draft, list } = self;
  if (!draft) {
    const exists = list.withKey(key).length > 0;
    if (exists) put(call, self, key, value);
    return exists;
  }
  if (!draft.some(([other]) => other === key)) return false;
  self.draft = draft.flatMap((pair): Pair[] => (pair[0] !== key ? [pair] : value === null ? [] : [[key, value]]));
  return true;
}

const PATREF_METHODS: Record<string, HostFunction> = {
  get_name: (call) => call.self(ListHandle).name,
  is_map: (call) => call.self(ListHandle).list.isMap,
  purge(call) {
    const self = call.self(ListHandle);
    self.draft &&= [];
    load(call, 'replace', []);
    return true;
  },
  prepare: (call) => void (call.self(ListHandle).draft = []),
  giveup: (call) => void (call.self(ListHandle).draft = null),
  commit(call) {
    const self = call.self(ListHandle);
    if (!self.draft) return new Many(null, 'Nothing to do');
    load(call, 'replace', self.draft);
    self.draft = null;
    return true;
  },
  add: (call) => add(call, [[call.string(2), call.optionalString(3) ?? '']]),
  add_bulk(call) {
    const { isMap } = call.self(ListHandle).list;
    const pairs = [...call.table(2)].map(([key, value]) => (isMap ? [key, value] : [value, '']).map(textOf));
    const isText = (pair: (string | undefined)[]): pair is [string, string] => !pair.includes(undefined);
    return pairs.every(isText) ? add(call, pairs) : new Many(null, 'the table must hold strings');
  },
  del: (call) => update(call, call.string(2), null),
  set(call) {
    const pair = [call.string(2), call.string(3)] as const;
    let exists = true;
    const result = checked(call.self(ListHandle), [pair], () => (exists = update(call, ...pair)));
    if (exists) return result;
    return call.isTrue(4) ? add(call, [pair]) : new Many(null, 'entry not found');
  },
  event_sub: (call) => subscribeToList(call, call.self(ListHandle).list),
};

const PATREF: LuaClass = {
  name: 'Patref',
  members: {},
  metamethods: {
    __index(call) {
      const [{ list, draft }, key] = [call.self(ListHandle), call.string(2)];
      if (Object.hasOwn(PATREF_METHODS, key)) return PATREF_METHODS[key];
      const value = draft ? draft.find(([other]) => other === key)?.[1] : list.withKey(key)[0]?.value;
      return value === undefined ? null : list.isMap ? value : true;
    },
    __pairs(call) {
      const { list, draft } = call.self(ListHandle);
      const pairs = draft ?? list.entries.map(({ key, value }) => [key, value] as const);
      return iterate(pairs.map(([key, value]) => [key, list.isMap ? value : null] as const).values());
    },
  },
};
