import type { Owner } from '../../model/names.ts';
import type { PathMatch } from '../../model/path.ts';
import type { Route } from '../../model/routes.ts';
import { byAge } from '../objects/age.ts';
import type { GatewayRoute, RuleMatch } from './route.ts';
import type { RouteEntry } from './targets.ts';

/** One match of one route that can take a host's requests. */
export interface Candidate extends RouteEntry {
  route: GatewayRoute;
  /** How far its host name is from the host's own: 0 for the same, more for each wider wildcard. */
  distance: number;
}

export function byRank(a: RuleMatch, b: RuleMatch): number {
  const differing = a.rank.findIndex((number, index) => number !== b.rank[index]);
  return differing < 0 ? 0 : (b.rank[differing] ?? 0) - (a.rank[differing] ?? 0);
}

/** The specification's precedence. It is the order in which candidates are tried. */
export function byPrecedence(a: Candidate, b: Candidate): number {
  return (
    a.distance - b.distance ||
    byRank(a.match, b.match) ||
    byAge(a.route, b.route) ||
    (a.route.kind === b.route.kind ? a.rule.index - b.rule.index : a.route.kind < b.route.kind ? -1 : 1)
  );
}

const keyOf = ({ kind, text }: PathMatch) => `${kind} ${text}`;

/** The keys of all paths that take every request that this one takes. */
function coveringKeys(path: PathMatch): Set<string> {
  const keys = new Set([keyOf(path), 'prefix /']);
  for (let end = path.text.length; end > 0; end = path.text.lastIndexOf('/', end - 1)) {
    keys.add(`prefix ${path.text.slice(0, end)}`);
  }
  return keys;
}

export function routesOf({ route, match, targets }: Candidate, path: PathMatch): Route[] {
  const owner = route.ref;
  const backends = targets.map(({ name, weight }) => ({ name, weight }));
  // A session goes back to its own backend, whatever the weights.
  const sessions = targets.flatMap(({ name, session }) =>
    session && targets.length > 1
      ? { owner, path, matches: [...match.matches, session], backends: [{ name, weight: 1 }] }
      : [],
  );
  return [...sessions, { owner, path, writtenPath: match.written, matches: match.matches, backends }];
}

/**
 * The model looks up one path, and the specification goes on to shorter paths and wider host names while no match
 * holds. So each path gets all the candidates that cover it, up to the first without conditions, and then `last`.
 */
export function hostRoutes(candidates: Candidate[], last: { name: string; owner: Owner }): Route[] {
  const paths = new Map<string, PathMatch>([['prefix /', { kind: 'prefix', text: '/' }]]);
  const byPath = new Map<string, Candidate[]>();
  for (const candidate of candidates) {
    const key = keyOf(candidate.match.path);
    paths.set(key, candidate.match.path);
    const list = byPath.get(key);
    if (list) list.push(candidate);
    else byPath.set(key, [candidate]);
  }
  const order = ({ kind, text }: PathMatch) => (kind === 'exact' ? 1e6 : 0) + text.length;
  const sorted = [...paths.values()].sort((a, b) => order(b) - order(a) || (a.text < b.text ? -1 : 1));
  return sorted.flatMap((path) => {
    const covering = [...coveringKeys(path)].flatMap((key) => byPath.get(key) ?? []).sort(byPrecedence);
    const end = covering.findIndex(({ match }) => match.matches.length === 0);
    const tried = end < 0 ? covering : covering.slice(0, end + 1);
    // A path that none of its own candidates can win would only repeat a shorter one.
    if (path.text !== '/' && !tried.some(({ match }) => keyOf(match.path) === keyOf(path))) return [];
    const routes = tried.flatMap((candidate) => routesOf(candidate, path));
    return end < 0
      ? [...routes, { owner: last.owner, path, matches: [], backends: [{ name: last.name, weight: 1 }] }]
      : routes;
  });
}
