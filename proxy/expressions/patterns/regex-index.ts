import type { MatchWork } from '../../core/match-budget.ts';
import { runTask } from '../regex/budget.ts';
import { compileRegex, type Regex } from '../regex/regex.ts';
import { lowerCase } from '../text.ts';
import type { Entry, Index } from './entry.ts';
import { GramIndex } from './gram-index.ts';
import { SliceTable } from './slice-table.ts';

interface Candidate {
  entry: Entry;
  regex: Regex;
}

/** With this many patterns or fewer, trying each one is faster than using the index. */
const FEW = 4;
/** Patterns that are added while running are all tried, until there are so many that the index is built again. */
const MOST_ADDED = 32;

/** The patterns that share a literal prefix. Most groups never see a request, so each is indexed at its first. */
class PrefixGroup {
  readonly candidates: Candidate[] = [];
  private index: GramIndex<Candidate> | null = null;

  /** Null if all are to be tried. */
  get grams(): GramIndex<Candidate> | null {
    if (this.candidates.length <= FEW) return null;
    return (this.index ??= new GramIndex(this.candidates, ({ regex }) => regex.literals.required));
  }
}

/**
 * The first matching line wins. Only patterns whose literal text is in the input are run, so the cost follows the input
 * and not the length of the list, and one host's patterns cost other hosts nothing.
 */
export function regexIndex(entries: readonly Entry[], ignoreCase: boolean): Index<string> {
  const candidateOf = (entry: Entry): Candidate => ({ entry, regex: compileRegex(entry.key, ignoreCase) });
  const all = entries.map(candidateOf);
  if (all.length <= FEW) {
    return {
      find(subject) {
        for (const { entry, regex } of all) if (regex.test(subject)) return entry;
        return undefined;
      },
    };
  }

  const groups = new Map<string, PrefixGroup>();
  for (const candidate of all) {
    const { prefix } = candidate.regex.literals;
    const group = groups.get(prefix) ?? new PrefixGroup();
    groups.set(prefix, group);
    group.candidates.push(candidate);
  }
  const table = new SliceTable<PrefixGroup>(groups.size, false);
  for (const [prefix, group] of groups) table.add(prefix, group);
  const added: Candidate[] = [];
  function* search(subject: string): MatchWork<Entry | undefined> {
    const folded = lowerCase(subject);
    const found: Candidate[] = [];
    // The table holds the hashes of one text at a time, so all is read from it before any pause.
    const fitting: PrefixGroup[] = [];
    for (let length = table.scan(folded, 0); length >= 0; length--) {
      const group = table.get(folded, 0, length);
      if (group) fitting.push(group);
    }
    for (const { candidates, grams } of fitting)
      for (const candidate of grams ? yield* grams.find(folded) : candidates) found.push(candidate);
    if (found.length > 1) found.sort((a, b) => a.entry.order - b.entry.order);
    return yield* firstMatch(added.length > 0 ? [...found, ...added] : found, subject);
  }
  return {
    add: (entry) => added.push(candidateOf(entry)) <= MOST_ADDED,
    find: (subject) => runTask(search, subject),
  };
}

function* firstMatch(candidates: readonly Candidate[], subject: string): MatchWork<Entry | undefined> {
  for (const { entry, regex } of candidates)
    if (regex.testing ? yield* regex.testing(subject) : regex.test(subject)) return entry;
  return undefined;
}
