import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { ConfigError } from '../../config/diagnostics.ts';
import { translate } from './translate.ts';

export interface Match {
  index: number;
  /** The whole match, then each group. */
  groups: readonly (string | undefined)[];
}

export interface Regex {
  test(text: string): boolean;
  exec(text: string, from?: number): Match | undefined;
}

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
      ? linear(pattern.replace(MATCH_LIMIT, ''), ignoreCase)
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

function backtracking(pattern: string, ignoreCase: boolean): Regex {
  const { regexp, groupNumbers } = translate(pattern, ignoreCase);
  let searcher: RegExp | undefined;
  return {
    test: (text) => regexp.test(text),
    exec(text, from = 0) {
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

let engine: typeof RE2JS | undefined;

function linear(pattern: string, ignoreCase: boolean): Regex {
  // Compiling a config is synchronous, and most configs never need this package.
  engine ??= (createRequire(import.meta.url)('re2js') as { RE2JS: typeof RE2JS }).RE2JS;
  const program = engine.compile(pattern, ignoreCase ? engine.CASE_INSENSITIVE : 0);
  return {
    test: (text) => program.test(text),
    exec(text, from = 0) {
      const matcher = program.matcher(text);
      if (!matcher.find(from)) return undefined;
      const groups = Array.from(
        { length: matcher.groupCount() + 1 },
        (_, number) => matcher.group(number) ?? undefined,
      );
      return { index: matcher.start(), groups };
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
