import type { PathMatch } from '../../model/path.ts';
import type { Match, Route } from '../../model/routes.ts';
import type { PlacedRule } from './rule.ts';

/** The affinity cookie of a canary's pod begins with this, which keeps its client on the canary's side. */
export const CANARY_COOKIE_PREFIX = 'c-';

/** The routes by which a canary takes its requests: by affinity cookie, by header, by cookie, and last by weight. */
export function canaryRoutes(path: PathMatch, main: PlacedRule, canary: PlacedRule): Route[] {
  const { settings: s, ref: owner } = canary.rule.ingress;
  const { affinity, affinityCookieName } = main.rule.settings;
  const routes: Route[] = [];
  const add = (to: PlacedRule, match: Match, why: string) =>
    routes.push({ owner, path, matches: [match], backends: [{ name: to.backend, weight: 1 }], why });
  const alwaysOrNever = (read: 'header' | 'cookie', name: string) => {
    add(canary, { read, name, test: 'equals', text: 'always' }, `the ${read} ${name} decides`);
    add(main, { read, name, test: 'equals', text: 'never' }, `the ${read} ${name} decides`);
  };
  if (affinity && s.canaryAffinity) {
    const cookie = { read: 'cookie', name: affinityCookieName } as const;
    add(canary, { ...cookie, test: 'begins', text: CANARY_COOKIE_PREFIX }, 'the affinity cookie decides');
    add(main, { ...cookie, test: 'present' }, 'the affinity cookie decides');
  }
  const { canaryByHeader: name, canaryByHeaderValue: text, canaryByHeaderPattern: pattern } = s;
  if (name && text) add(canary, { read: 'header', name, test: 'equals', text }, `the header ${name} decides`);
  else if (name && pattern)
    add(canary, { read: 'header', name, test: 'matches', pattern }, `the header ${name} decides`);
  else if (name) alwaysOrNever('header', name);
  if (s.canaryByCookie) alwaysOrNever('cookie', s.canaryByCookie);
  // ingress-nginx takes a total below 100 for 100.
  const total = Math.max(s.canaryWeightTotal, s.nginxHabits ? 100 : 1);
  const weight = Math.min(s.canaryWeight, total);
  const backends = [
    { name: canary.backend, weight },
    { name: main.backend, weight: total - weight },
  ];
  const why = `its weight is ${s.canaryWeight} of ${total}`;
  return [...routes, { owner: main.rule.ingress.ref, path, matches: [], backends, why }];
}
