import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import { compileCalls } from '../expression.ts';
import type { Expression } from '../sample.ts';
import { readCalls } from '../syntax.ts';
import { requireWorker } from '../worker-only.ts';
import type { Alias } from './alias.ts';

const OPTIONS = ['Q', 'X', 'E', 'M', 'bin', 'json', 'cbor'] as const;
export type Option = (typeof OPTIONS)[number];
const CASTS = ['str', 'sint', 'bool'] as const;

/** One `%…` of a format. */
export interface Item {
  source: Alias | Expression;
  options: ReadonlySet<Option>;
  /** From `%(name:type)`. */
  name: string;
  cast: (typeof CASTS)[number] | null;
}

export interface ParsedFormat {
  parts: (string | Item)[];
  /** What `%o` had set at the end. */
  options: ReadonlySet<Option>;
}

const HEAD = /%(?:\(([^):]*)(?::([^)]*))?\))?(?:\{([^}]*)\})?(?:(\[)|([A-Za-z\d]*))/y;

function changeOptions(options: ReadonlySet<Option>, changes = ''): Set<Option> {
  const changed = new Set(options);
  for (const [, sign, word] of changes.matchAll(/([+-]?)([^,\s+-]+)/g)) {
    const option = OPTIONS.find((each) => each === word);
    if (!option) throw new ConfigError(`'${word}' is not an option of a format; they are ${OPTIONS.join(', ')}`);
    if (sign === '-') changed.delete(option);
    else if (sign === '+') changed.add(option);
  }
  return changed;
}

export function parseFormat(text: string, initial: readonly Option[], scope: Scope): ParsedFormat {
  const parts: (string | Item)[] = [];
  const { aliases } = scope.language;
  let options = new Set(initial);
  let at = 0;
  for (let mark = text.indexOf('%'); mark >= 0; mark = text.indexOf('%', at)) {
    parts.push(text.slice(at, mark));
    if (text[mark + 1] === '%') {
      parts.push('%');
      at = mark + 2;
      continue;
    }
    HEAD.lastIndex = mark;
    const [, name = '', type, changes, bracket, word = ''] = HEAD.exec(text)!;
    at = HEAD.lastIndex;
    const cast = CASTS.find((each) => each === type) ?? null;
    if (type !== undefined && !cast) throw new ConfigError(`'${type}' is not one of the types ${CASTS.join(', ')}`);
    let source: Item['source'];
    if (bracket) {
      const { calls, end } = readCalls(text, at);
      if (text[end] !== ']') throw new ConfigError(`expected ']' after '${text.slice(mark, end)}'`);
      source = compileCalls(calls, scope);
      at = end + 1;
    } else if (word === 'o') {
      options = changeOptions(options, changes);
      continue;
    } else if (aliases.has(word)) {
      source = aliases.get(word)!;
      if (source.needsWorker) requireWorker(`%${word}`, scope);
    } else {
      const guess = didYouMean(word, aliases.keys());
      throw new ConfigError(`no such format alias '%${word}' in '${text}' (write '%%' for a percent sign)${guess}`);
    }
    parts.push({ source, options: changeOptions(options, changes), name, cast });
  }
  parts.push(text.slice(at));
  return { parts, options };
}
