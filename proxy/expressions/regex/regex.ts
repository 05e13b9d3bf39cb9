import { ConfigError } from '../../config/diagnostics.ts';
import { longestSafeInput } from './backtracking-cost.ts';
import { compileLinear, withSearch } from './linear.ts';
import { type Literals, literalsOf } from './literals.ts';
import type { Match, Regex } from './match.ts';
import { parsePattern } from './parse.ts';
import { translate } from './translate.ts';

export type { Match, Regex };

const MATCH_LIMIT = /^\(\*LIMIT_MATCH=\d+\)/;

// A map that changed in one line still has all its other patterns, which the running config keeps alive.
const compiled = new Map<string, WeakRef<Regex>>();
const sweeper = new FinalizationRegistry<string>((key) => {
  if (!compiled.get(key)?.deref()) compiled.delete(key);
});

/** A pattern in PCRE's syntax. One that begins with `(*LIMIT_MATCH=n)` runs in linear time. */
export function compileRegex(pattern: string, ignoreCase = false): Regex {
  const key = (ignoreCase ? 'i' : '-') + pattern;
  let regex = compiled.get(key)?.deref();
  if (regex) return regex;
  try {
    regex = MATCH_LIMIT.test(pattern)
      ? compileLinear(pattern.replace(MATCH_LIMIT, ''), ignoreCase)
      : backtracking(pattern, ignoreCase);
  } catch (error) {
    const reason =
      error instanceof Error ? error.message.replace(/^Invalid regular expression: .*: /, '') : String(error);
    throw new ConfigError(`the regex '${pattern}' is invalid: ${reason}`);
  }
  compiled.set(key, new WeakRef(regex));
  sweeper.register(regex, key);
  return regex;
}

/** V8 is fastest but cannot be stopped, so an input on which it might take long goes to the linear search. */
function backtracking(pattern: string, ignoreCase: boolean): Regex {
  const parsed = parsePattern(pattern, ignoreCase);
  const { regexp, groupNumbers } = translate(parsed);
  return onV8(regexp, groupNumbers, literalsOf(parsed.tree), standIn(pattern, ignoreCase));
}

/** Gives the linear form for a text that needs it. Most patterns of a long list never run, so all is worked out late. */
function standIn(pattern: string, ignoreCase: boolean): (text: string) => Regex | null {
  let safeLength = -1;
  let linear: Regex | null = null;
  return ({ length }) => {
    if (length <= safeLength) return null;
    if (safeLength < 0) safeLength = longestSafeInput(parsePattern(pattern, ignoreCase).tree);
    try {
      return length <= safeLength ? null : (linear ??= withSearch(parsePattern(pattern, ignoreCase), false));
    } catch {
      safeLength = Infinity;
      return null;
    }
  };
}

function onV8(
  regexp: RegExp,
  groupNumbers: number[],
  literals: Literals,
  linearFor: ReturnType<typeof standIn>,
): Regex {
  let searcher: RegExp | undefined;
  return {
    literals,
    test: (text) => linearFor(text)?.test(text) ?? regexp.test(text),
    exec(text, from = 0) {
      const linear = linearFor(text);
      if (linear) return linear.exec(text, from);
      searcher ??= new RegExp(regexp, `${regexp.flags}g`);
      searcher.lastIndex = from;
      const match = searcher.exec(text);
      if (!match) return undefined;
      return {
        index: match.index,
        groups: groupNumbers.length === match.length ? match : groupNumbers.map((number) => match[number]),
      };
    },
  };
}

/** Fills in `\0` to `\9`. `\xHH` is that byte, and a backslash before anything else is dropped. */
export function substitute(template: string, { groups }: Match): string {
  if (!template.includes('\\')) return template;
  return template.replace(/\\(?:(\d)|x([\da-fA-F]{2})|([^]))/g, (_, digit?: string, hex?: string, other?: string) =>
    digit ? (groups[Number(digit)] ?? '') : hex ? String.fromCharCode(parseInt(hex, 16)) : other!,
  );
}
