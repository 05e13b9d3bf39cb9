import type { Config } from '../../../config/config.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import { declareFilter, type FilterFactory } from '../../../core/filter.ts';
import { type Action, prependRule, type RuleContext, Verdict } from '../../../core/rule.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Ref } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import { nameIn, requireDeclared } from '../registrations.ts';
import type { LuaState } from '../state.ts';
import { type FilterClass, LuaFilter } from './filter-instance.ts';

interface FilterLine {
  readonly name: string;
  readonly args: readonly string[];
}

const lines = new WeakMap<FilterFactory, FilterLine>();
const classes = new WeakMap<LuaState, Map<FilterLine, FilterClass | null>>();

const linesOf = (proxy: ProxyConfig): FilterLine[] => proxy.filters.flatMap((factory) => lines.get(factory) ?? []);

export const filterLinesOf = (config: Config): FilterLine[] => config.proxies.flatMap(linesOf);

/** Has the script read the line's arguments. Null if it chooses to ignore the line. Throws a ConfigError if it fails. */
export function configureFilter(state: LuaState, { name, args }: FilterLine): FilterClass | null {
  const { kind, configure } = state.registered.filter.get(name)!;
  let result: FilterClass | null = null;
  const parts: (Ref | readonly string[])[] = [kind, configure, args];
  state.runAtLoad(`Lua filter '${name}'`, state.library.configure_filter, parts, {
    takeResults(results) {
      if (results.has(1)) result = { name, table: results.keep(1), callbacks: new Set(results.table(2).keys()) };
    },
  });
  return result;
}

function classFor(state: LuaState, line: FilterLine): FilterClass | null {
  let known = classes.get(state);
  if (!known) classes.set(state, (known = new Map<FilterLine, FilterClass | null>()));
  try {
    if (!known.has(line)) known.set(line, null).set(line, configureFilter(state, line));
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    logFailure(state, null, 'Lua', error.message);
  }
  return known.get(line) ?? null;
}

export const FILTER: ProxyKeyword = {
  name: 'filter lua.<name>',
  args: '[<argument>…]',
  where: 'fb',
  doc: 'Passes each stream through the class of `core.register_filter`.',
  parse(proxy, args, scope) {
    const word = args.peek(-1)!;
    requireDeclared('filter', word, scope);
    const line = { name: nameIn(word), args: args.rest() };
    const factory: FilterFactory = (stream) => {
      if (stream.isHttp && !stream.request) return null;
      const state = stream.runtime.lua.find(stream.config, 'filter', line.name)?.state;
      const kind = state && classFor(state, line);
      return kind ? LuaFilter.create(state, kind, stream as typeof stream & RuleContext) : null;
    };
    lines.set(factory, line);
    declareFilter(proxy, factory, word);
  },
};

const startFilters: Action = (stream) => {
  for (;;) {
    const filter = stream.findFilter(
      (each): each is LuaFilter => each instanceof LuaFilter && !each.hasStarted,
      'request',
    );
    if (!filter) return Verdict.Next;
    const pending = filter.start();
    if (stream.closed || stream.response) return Verdict.Done;
    if (!pending) continue;
    void pending.then(() => stream.resume(Verdict.More));
    return Verdict.Wait;
  }
};

/** `start_analyze` comes before every rule, and may make the stream wait as only a rule can. */
export function addStartRule(proxy: ProxyConfig): void {
  if (linesOf(proxy).length > 0)
    prependRule(proxy, 'tcpRequest', { condition: null, action: startFilters, place: proxy.place });
}
