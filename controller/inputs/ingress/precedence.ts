import { checkPattern } from '../../settings/values.ts';
import { ACME_PATH, escapePattern, literalLength } from '../../model/path.ts';
import { byAge } from '../objects/age.ts';
import { type PathKind } from '../../model/path.ts';
import { ORIGINS, type Rule } from './rule.ts';

/** A rule as its host matches it, which the ingress-nginx profile can make differ from how it was written. */
export interface Matcher {
  rule: Rule;
  match: PathKind;
  path: string;
}

const isSpelled = (rule: Rule) => rule.origin === 'rule' || rule.origin === 'alias';

/** The compiled size of a plain path that can be read as a pattern, or else 0. */
export function sizeAsPattern(text: string): number {
  try {
    return /[*+?([$|]/.test(text) && !/\s/.test(text) ? checkPattern(text) : 0;
  } catch {
    return 0;
  }
}

export function matchersOf(rules: Rule[], regexWholeHost: boolean): Matcher[] {
  const namespaces = new Set(
    rules.flatMap((rule) => (regexWholeHost && rule.match === 'regex' ? rule.ingress.ref.namespace : [])),
  );
  // nginx redirects `/x` to `/x/` only for plain paths.
  const kept = rules.filter(({ origin, ingress }) => origin !== 'slash' || !namespaces.has(ingress.ref.namespace));
  return kept.map((rule) => {
    const { match, path, written, ingress } = rule;
    if (match === 'regex' || !namespaces.has(ingress.ref.namespace) || !isSpelled(rule) || path.startsWith(ACME_PATH)) {
      return { rule, match, path };
    }
    const slash = match === 'prefix' && /.\/$/.test(written) ? '/' : '';
    return { rule, match: 'regex', path: sizeAsPattern(written) > 0 ? written : escapePattern(path) + slash };
  });
}

/**
 * Where a prefix `/api` has become a pattern, ingress-nginx also tries `/api/`. That is one character longer, and so
 * comes before some patterns, such as `/(.*)`, that `/api` does not.
 */
export function withLongerTwins(matchers: Matcher[]): Matcher[] {
  const patterns = new Set(matchers.flatMap(({ match, path }) => (match === 'regex' ? path : [])));
  const lengths = new Set(matchers.flatMap(({ rule, path }) => (rule.match === 'regex' ? path.length : [])));
  const twins = matchers.filter(
    ({ rule, match, path }) =>
      match === 'regex' &&
      rule.match === 'prefix' &&
      !path.endsWith('/') &&
      !patterns.has(`${path}/`) &&
      (lengths.has(path.length) || lengths.has(path.length + 1)),
  );
  return [...matchers, ...twins.map((matcher) => ({ ...matcher, path: `${matcher.path}/` }))];
}

/** Between rules for the same path. */
export function byClaim({ rule: a }: Matcher, { rule: b }: Matcher): number {
  return ORIGINS.indexOf(a.origin) - ORIGINS.indexOf(b.origin) || byAge(a.ingress, b.ingress);
}

const TIES: PathKind[] = ['exact', 'prefix', 'begin', 'regex'];

function compare(a: Matcher, b: Matcher, length: (matcher: Matcher) => number): number {
  const rank = (matcher: Matcher) =>
    matcher.match === 'exact'
      ? 1e6
      : matcher.rule.origin === 'acme'
        ? 1e5
        : matcher.rule.written === ''
          ? -1
          : length(matcher);
  const tie = (matcher: Matcher) => (a.match === 'regex' || b.match === 'regex' ? 0 : TIES.indexOf(matcher.match));
  return rank(b) - rank(a) || tie(a) - tie(b) || byClaim(a, b);
}

/** Of two patterns as long, ingress-nginx first tries the one that comes later in the alphabet. */
function asNginxSorts(a: Matcher, b: Matcher): number {
  const isPattern = ({ match, rule }: Matcher) => match === 'regex' && rule.settings.nginxHabits;
  return isPattern(a) && isPattern(b) && textLength(a) === textLength(b) && a.path !== b.path
    ? a.path > b.path
      ? -1
      : 1
    : 0;
}

/** nginx compares paths as they were written, without the backslashes that make a plain one a pattern. */
const textLength = ({ path, match, rule }: Matcher) => (match === rule.match ? path : path.replaceAll('\\', '')).length;

/**
 * The order in which a host's rules are tried: exact paths, then the longest text. Across namespaces a pattern counts
 * only its literal start, so that padding one cannot take paths that a plain rule could not.
 */
export function inOrder(matchers: Matcher[]): Matcher[] {
  if (matchers.length < 2) return matchers;
  const sorted = matchers.toSorted((a, b) => asNginxSorts(a, b) || compare(a, b, textLength));
  if (!sorted.some(({ match }) => match === 'regex')) return sorted;
  const lengths = new Map(
    sorted.map((each) => [each, each.match === 'regex' ? literalLength(each.path) : each.path.length]),
  );
  const plainLength = (matcher: Matcher) => lengths.get(matcher) ?? 0;
  const queues = new Map<string, Matcher[]>();
  for (const matcher of sorted.reverse()) {
    const { namespace } = matcher.rule.ingress.ref;
    queues.set(namespace, queues.get(namespace) ?? []);
    queues.get(namespace)?.push(matcher);
  }
  // A rule cannot pass an earlier one of its own namespace, so it ranks no higher than that one.
  const ranked = [...queues.values()].flatMap((queue) => {
    let lowest: Matcher | undefined;
    return queue.reverse().map((matcher) => {
      if (!lowest || compare(lowest, matcher, plainLength) < 0) lowest = matcher;
      return { matcher, rankedAs: lowest };
    });
  });
  return ranked.sort((a, b) => compare(a.rankedAs, b.rankedAs, plainLength)).map(({ matcher }) => matcher);
}
