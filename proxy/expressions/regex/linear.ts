import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { buildGraph } from './graph.ts';
import type { Regex } from './match.ts';
import { parsePattern } from './parse.ts';
import { Search } from './search.ts';

export interface LinearRegex extends Regex {
  /** A measure of the most work that one byte of text can cost. */
  readonly size: number;
  readonly groupCount: number;
  readonly groupNames: ReadonlyMap<string, number>;
}

let engine: typeof RE2JS | undefined;

/**
 * A pattern over bytes that runs in time linear in the text. RE2 takes those that it can, and our own search those with
 * look-around, atomic groups and the like. Throws an Error with the reason if neither does.
 */
export function compileLinear(pattern: string, ignoreCase = false): LinearRegex {
  return withRe2(pattern, ignoreCase) ?? withSearch(pattern, ignoreCase);
}

function withRe2(pattern: string, ignoreCase: boolean): LinearRegex | null {
  // Compiling a config is synchronous, and most configs never need this package.
  engine ??= (createRequire(import.meta.url)('re2js') as { RE2JS: typeof RE2JS }).RE2JS;
  let program: RE2JS;
  try {
    program = engine.compile(pattern, ignoreCase ? engine.CASE_INSENSITIVE : 0);
  } catch {
    return null;
  }
  const groupCount = program.groupCount();
  return {
    size: program.programSize(),
    groupCount,
    groupNames: new Map(Object.entries(program.namedGroups())),
    test: (text) => program.test(text),
    exec(text, from = 0) {
      const matcher = program.matcher(text);
      if (!matcher.find(from)) return undefined;
      const groups = Array.from({ length: groupCount + 1 }, (_, number) => matcher.group(number) ?? undefined);
      return { index: matcher.start(), groups };
    },
  };
}

function withSearch(pattern: string, ignoreCase: boolean): LinearRegex {
  const { tree, groupCount, groupNames } = parsePattern(pattern, ignoreCase);
  const graph = buildGraph(tree);
  // To replace every match in a text stays linear only if the later searches share what they have learnt.
  let resumed: WeakRef<Search> | undefined;
  const resume = (text: string): Search => {
    let search = resumed?.deref();
    if (search?.text !== text) resumed = new WeakRef((search = new Search(graph, text)));
    return search;
  };
  return {
    size: graph.size,
    groupCount,
    groupNames,
    test: (text) => new Search(graph, text).find(0) >= 0,
    exec(text, from = 0) {
      const search = from === 0 ? new Search(graph, text) : resume(text);
      const index = search.find(from);
      if (index < 0) return undefined;
      const slots = search.captures(index);
      const groups = Array.from({ length: groupCount + 1 }, (_, number) =>
        slots[number * 2] === undefined ? undefined : text.slice(slots[number * 2], slots[number * 2 + 1]),
      );
      return { index, groups };
    },
  };
}
