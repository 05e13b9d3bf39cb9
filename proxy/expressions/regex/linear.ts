import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import type { MatchWork } from '../../core/match-budget.ts';
import { finish, runTask, spendSteps, stepsLeft } from './budget.ts';
import { buildGraph } from './graph.ts';
import { type Literals, literalsOf, literalsOfText } from './literals.ts';
import type { Match, Regex } from './match.ts';
import { parsePattern } from './parse.ts';
import { Search } from './search.ts';
import type { Pattern } from './tree.ts';

export interface LinearRegex extends Regex {
  /** A measure of the most work that one byte of text can cost. */
  readonly size: number;
  readonly groupCount: number;
  readonly groupNames: ReadonlyMap<string, number>;
}

type SearchRegex = Required<LinearRegex>;

/** One step of RE2 takes about as long as this many of our own search. */
const RE2_STEP = 2;

let engine: typeof RE2JS | undefined;

/**
 * A pattern over bytes that runs in time linear in the text, and within the request's budget. Our own search counts its
 * steps and keeps no cache, so RE2 gets only what that cannot take, such as `\x{100}`. Throws an Error if neither can.
 */
export function compileLinear(source: string, ignoreCase = false): LinearRegex {
  let pattern: Pattern | undefined;
  try {
    pattern = parsePattern(source, ignoreCase);
    const regex = withSearch(pattern, true);
    // The limits on what a tenant may write are in RE2's measure, wherever that applies.
    let size: number | undefined;
    return {
      ...regex,
      get size() {
        return (size ??= compileRe2(source, ignoreCase)?.programSize() ?? regex.size);
      },
    };
  } catch (error) {
    const program = compileRe2(source, ignoreCase);
    if (!program) throw error;
    if (!pattern) return withRe2(program, literalsOfText(source));
    return withEither(pattern, withRe2(program, literalsOf(pattern.tree)));
  }
}

/** Compiling a config is synchronous, and most configs never need this package. */
export function loadRe2(): typeof RE2JS {
  return (engine ??= (createRequire(import.meta.url)('re2js') as { RE2JS: typeof RE2JS }).RE2JS);
}

function compileRe2(source: string, ignoreCase: boolean): RE2JS | null {
  const re2 = loadRe2();
  try {
    return re2.compile(source, ignoreCase ? re2.CASE_INSENSITIVE : 0);
  } catch {
    return null;
  }
}

function withRe2(program: RE2JS, literals: Literals): LinearRegex {
  const [size, groupCount] = [program.programSize(), program.groupCount()];
  // It cannot be stopped, so the worst case is paid in advance. Unlike `test`, a matcher builds no cache of states.
  const find = (text: string, from: number): ReturnType<RE2JS['matcher']> | null => {
    spendSteps(size * (text.length - from + 1) * RE2_STEP);
    const matcher = program.matcher(text);
    return matcher.find(from) ? matcher : null;
  };
  return {
    size,
    literals,
    groupCount,
    groupNames: new Map(Object.entries(program.namedGroups())),
    test: (text) => find(text, 0) !== null,
    exec(text, from = 0) {
      const matcher = find(text, from);
      if (!matcher) return undefined;
      const groups = Array.from({ length: groupCount + 1 }, (_, number) => matcher.group(number) ?? undefined);
      return { index: matcher.start(), groups };
    },
  };
}

/** Throws an Error for a pattern that is too large, or has a back-reference. */
export function withSearch(
  { tree, groupCount, groupNames }: Pattern,
  isCounted: boolean,
  maxSize?: number,
): SearchRegex {
  const graph = buildGraph(tree, maxSize);
  function* testing(text: string): MatchWork<boolean> {
    return (yield* Search.begin(graph, text, isCounted).find(0)) >= 0;
  }
  function* searching(text: string, from = 0): MatchWork<Match | undefined> {
    const search = from === 0 ? Search.begin(graph, text, isCounted) : Search.resume(graph, text, isCounted);
    const index = yield* search.find(from);
    if (index < 0) return undefined;
    const slots = yield* search.captures(index);
    const groups = Array.from({ length: groupCount + 1 }, (_, number) =>
      slots[number * 2] === undefined ? undefined : text.slice(slots[number * 2], slots[number * 2 + 1]),
    );
    return { index, groups };
  }
  return { size: graph.size, literals: literalsOf(tree), groupCount, groupNames, ...asTasks(testing, searching) };
}

function asTasks(
  testing: SearchRegex['testing'],
  searching: SearchRegex['searching'],
): Omit<Required<Regex>, 'literals'> {
  return {
    testing,
    searching,
    test: (text) => runTask(testing, text),
    exec: (text, from = 0) => (from === 0 ? runTask(searching, text) : finish(searching(text, from))),
  };
}

/**
 * A pattern with many forks needs too large a table for a long text, so RE2 takes it. Within a request's budget the
 * table is bounded anyway, and there our own search does, since it can pause.
 */
function withEither(pattern: Pattern, re2: LinearRegex): LinearRegex {
  let own: SearchRegex | null | undefined;
  const ownIfBounded = (): SearchRegex | null => {
    if (stepsLeft() === Infinity) return null;
    try {
      return own === undefined ? (own = withSearch(pattern, true, Infinity)) : own;
    } catch {
      return (own = null);
    }
  };
  function* searching(text: string, from = 0): MatchWork<Match | undefined> {
    const regex = ownIfBounded();
    return regex ? yield* regex.searching(text, from) : re2.exec(text, from);
  }
  function* testing(text: string): MatchWork<boolean> {
    const regex = ownIfBounded();
    return regex ? yield* regex.testing(text) : re2.test(text);
  }
  return { ...re2, ...asTasks(testing, searching) };
}
