import { compileRegex, type Regex } from '../regex/regex.ts';
import type { Entry, Index } from './entry.ts';

interface Candidate {
  entry: Entry;
  regex: Regex;
}

const LITERAL_HEAD = /^(?:\(\*LIMIT_MATCH=\d+\))?\^((?:[\w-]|\\[.*-])*)\/(?![*?{+])/;
const NONE: readonly Candidate[] = [];

/** The text before the first slash, if every match must start with it and that slash: `^example\.com/…`. */
function literalHead(pattern: string): string | undefined {
  const head = LITERAL_HEAD.exec(pattern)?.[1];
  if (head === undefined || /\\[QE]|\(\?#|\(\?[a-z]*x/.test(pattern)) return undefined;
  let depth = 0;
  for (const [token] of pattern.matchAll(/\\[^]|\[\^?\]?(?:\[:\^?\w+:\]|\\[^]|[^\]])*\]|[()|]/g)) {
    if (token === '(') depth++;
    else if (token === ')') depth--;
    else if (token === '|' && depth === 0) return undefined;
  }
  return head.replaceAll('\\', '');
}

/** The first matching line wins. Lines with a literal head are kept apart by it, so one host's cost other hosts nothing. */
export function regexIndex(entries: readonly Entry[], ignoreCase: boolean): Index<string> {
  const general: Candidate[] = [];
  const byHead = new Map<string, Candidate[]>();
  const add = (entry: Entry): boolean => {
    const candidate = { entry, regex: compileRegex(entry.key, ignoreCase) };
    const head = ignoreCase || entries.length < 4 ? undefined : literalHead(entry.key);
    if (head === undefined) general.push(candidate);
    else if (byHead.has(head)) byHead.get(head)!.push(candidate);
    else byHead.set(head, [candidate]);
    return true;
  };
  for (const entry of entries) add(entry);
  return {
    add,
    find(subject) {
      const slash = byHead.size > 0 ? subject.indexOf('/') : -1;
      const own = slash < 0 ? NONE : (byHead.get(subject.slice(0, slash)) ?? NONE);
      const found = firstMatch(own, subject, Infinity);
      return firstMatch(general, subject, found?.order ?? Infinity) ?? found;
    },
  };
}

function firstMatch(candidates: readonly Candidate[], subject: string, before: number): Entry | undefined {
  for (const { entry, regex } of candidates) {
    if (entry.order > before) break;
    if (regex.test(subject)) return entry;
  }
  return undefined;
}
