// The file that a `filter` line names. It has sections of its own, and `[name]` lines share it out among filters.

import { Args } from './args.ts';
import { ConfigError, type Place } from './diagnostics.ts';
import type { Keyword, KeywordTable } from './keywords.ts';
import type { Phase, Scope } from './scope.ts';
import { splitWords } from './words.ts';

/** A reference to a section, which may stand further down. */
export interface Named {
  name: string;
  place: Place;
}

export function listKeyword<Target>(name: string, doc: string, listOf: (target: Target) => Named[]): Keyword<Target> {
  return {
    name,
    args: '<name>…',
    doc,
    parse(target, args, { place }) {
      for (const each of [args.next('a name'), ...args.rest()]) listOf(target).push({ name: each, place });
    },
  };
}

/**
 * `owner` is the name in the last brackets above a line, and `lines` the phase that each line starts in.
 * Mistakes are reported with their line in this file.
 */
export function readFilterFile(
  file: string,
  scope: Scope,
  lines: Phase,
  read: (args: Args, owner: string | null) => void,
): void {
  const path = scope.resolvePath(file);
  const { place, phase } = scope;
  let owner: string | null = null;
  for (const [index, line] of scope.readFile(file).toString('latin1').split(/\r?\n/).entries()) {
    scope.place = { file: path, line: index + 1 };
    scope.phase = lines;
    scope.attempt(() => {
      const words = splitWords(line, (name) => scope.environment.get(name));
      const header = /^\[(.+)\]$/.exec(words[0] ?? '');
      if (header) owner = header[1]!;
      else if (words.length > 0) read(new Args(words), owner);
    });
  }
  Object.assign(scope, { place, phase });
}

/** Returns what reads the lines of one section. */
export function sectionReader<Target>(
  kind: string,
  table: KeywordTable<Keyword<Target>>,
  target: Target,
  scope: Scope,
): (args: Args) => void {
  return (args) => {
    args.negated = args.accept('no');
    const keyword = table.take(args, `in '${kind}' section`);
    if (args.negated && !keyword.negatable) throw new ConfigError(`'${keyword.name}' cannot be negated`);
    keyword.parse(target, args, scope);
  };
}

/** The sections that a list names. Those that are missing are reported. */
export function resolveNames<T>(
  list: readonly Named[],
  known: ReadonlyMap<string, T>,
  kind: string,
  scope: Scope,
): [string, T][] {
  return list.flatMap(({ name, place }) => {
    if (!known.has(name)) scope.alert(`there is no '${kind}' section named '${name}'`, place);
    return known.has(name) ? [[name, known.get(name)!]] : [];
  });
}
