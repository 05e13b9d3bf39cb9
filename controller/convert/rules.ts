/** One path of a host, as the rules of an HTTPRoute. */
import { isDeepStrictEqual } from 'node:util';
import { answersAll } from '../inputs/actions/redirects.ts';
import { canaryRoutes } from '../inputs/ingress/canary.ts';
import { type PlacedRule, skipsAuth } from '../inputs/ingress/rule.ts';
import { isAdmins } from '../inputs/snippets/tenancy.ts';
import { escapePattern } from '../model/path.ts';
import type { Match } from '../model/routes.ts';
import { overlay } from '../settings/resolve.ts';
import { type SettingName, keyOf } from '../settings/table/index.ts';
import type { ObjectRef } from '../source/store.ts';
import { type BackendRef, type Source, backendRefOf, defaultBackendRef, hasEndpoints } from './backend-refs.ts';
import { type Filter, filtersComeFirst, takeFilters, wholeRedirect } from './filters.ts';
import type { HttpPath, PlacedPath } from './paths.ts';
import { type PolicySpec, keepsOut, policySpecOf } from './policy-spec.ts';
import { answer, routeSettings } from './route-settings.ts';
import { mayRestrict, snippetFields } from './snippets.ts';

export interface HeaderMatch {
  type?: 'RegularExpression';
  name: string;
  value: string;
}

/** What a rule does with its requests. */
interface Outcome {
  filters: Filter[];
  backendRefs: BackendRef[];
  policy: PolicySpec;
}

export interface HttpRule extends Outcome {
  path: HttpPath;
  headers: HeaderMatch[];
}

/** The rules for one path. Their order decides between them, so they must stay in one route. */
export interface RuleGroup {
  owner: ObjectRef;
  rules: HttpRule[];
}

const HTTPS_REDIRECT = ['forceSslRedirect', 'sslRedirectPort', 'sslRedirectCode'] as const;
const MAX_WEIGHT = 1_000_000;
const NOT_FOUND = '404 Not Found: no route matches this host and path.';

/** It has no backend, so it stays closed even where its policy is not applied. */
const answering = (text: string): Outcome => ({ filters: [], backendRefs: [], policy: { fixedResponse: text } });
const closed = () => answering('503 503 Service Unavailable: this route is closed.');

export function ruleGroup(owner: ObjectRef, path: HttpPath, outcome: Partial<Outcome> = closed()): RuleGroup {
  return { owner, rules: [{ path, headers: [], filters: [], backendRefs: [], policy: {}, ...outcome }] };
}

/** What a request gets that no rule takes: the ConfigMap's default backend, or a 404. */
export function notFoundOutcome(source: Source): Outcome {
  const backend = defaultBackendRef(source);
  return backend ? { filters: [], backendRefs: [backend], policy: {} } : answering(`404 ${NOT_FOUND}`);
}

function outcomeOf(placed: PlacedRule, path: HttpPath, source: Source): Outcome {
  const { environment, differences } = source;
  const { rule } = placed;
  const { ref } = (placed.main ?? rule).ingress;
  const close = (why: string) => {
    differences.add(ref, 'Closed', `${why}, so its routes answer 503.`);
    return closed();
  };
  const { settings, names } = routeSettings(placed, path, environment);
  if (settings.authUrl?.host === '$host' && !skipsAuth(placed.main ?? rule))
    return close('An auth URL at $host is for Ingresses only; name the auth Service in the URL. It cannot be left out');
  const snippets = snippetFields(placed, settings, path);
  for (const { snippet, why } of snippets.lost) {
    const title = `The ${snippet.origin?.key} on ${snippet.origin?.object.name} is not carried over: ${why}`;
    if (mayRestrict(snippet)) return close(`${title}. It could restrict access`);
    differences.add(ref, 'SettingLost', `${title}.`);
  }
  const hasSnippets = Object.keys(snippets.fields).length > 0;
  if (settings.streamDirectives?.some((server) => !isAdmins(server)))
    differences.add(
      ref,
      'SettingLost',
      'The ports of its stream-snippet are served only while it exists; write a TCPRoute or UDPRoute.',
    );
  if (settings.affinity && settings.affinityCookieValue === 'address')
    differences.add(ref, 'AffinityCookie', "The affinity cookie has a mark of its Service before the pod's address.");
  const answers = answersAll(settings);
  const backend = answers
    ? undefined
    : rule.service
      ? backendRefOf(rule.ingress.ref, rule.service, source)
      : defaultBackendRef(source);
  if (rule.service && !answers && !backend) return closed();
  const wanted = answers || backend ? settings : overlay(settings, { fixedResponse: answer(404, NOT_FOUND) });
  const { spec, lost } = policySpecOf(wanted, names, ref, environment);
  // A policy cannot unset what the ConfigMap sets. That keeps more clients out, not fewer.
  const needed = lost.find((name) => keepsOut(name) && wanted[name] !== undefined);
  if (needed) return close(`A RoutePolicy cannot hold its value of ${keyOf(needed)}, which could restrict access`);
  for (const name of lost)
    differences.add(
      ref,
      'SettingLost',
      `A RoutePolicy cannot hold its value of ${keyOf(name)}, so the ConfigMap's or the default holds.`,
    );
  if (rule.origin === 'www' && settings.nginxHabits)
    differences.add(ref, 'FinalSlash', 'The redirect to or from www keeps a final slash, which the Ingress drops.');
  // A snippet's headers and redirects depend on the settings, and know nothing of filters.
  if (hasSnippets)
    return { filters: [], backendRefs: backend ? [backend] : [], policy: { ...spec, ...snippets.fields } };
  const redirect = filtersComeFirst(environment.base) && wholeRedirect(spec, wanted);
  if (redirect) return { filters: [redirect], backendRefs: [], policy: {} };
  const filters = takeFilters(spec, wanted, environment.base.settings);
  return { filters, backendRefs: backend ? [backend] : [], policy: spec };
}

/** The API's patterns match a whole value, and it has no match for a cookie. */
function headerMatchOf(match: Match): HeaderMatch | undefined {
  if (!('name' in match)) return undefined;
  const { name } = match;
  if (match.test === 'matches') return { type: 'RegularExpression', name, value: `.*(?:${match.pattern}).*` };
  if (match.test !== 'equals') return undefined;
  if (match.read === 'header') return { name, value: match.text };
  return { type: 'RegularExpression', name: 'Cookie', value: `(.*; *)?${escapePattern(name)}=${match.text}(;.*)?` };
}

function canaryRules(main: PlacedRule, canary: PlacedRule, path: HttpPath, own: Outcome, source: Source): HttpRule[] {
  const { ref } = canary.rule.ingress;
  const { differences } = source;
  const theirs = outcomeOf(canary, path, source);
  const [first, second] = [own.backendRefs[0], theirs.backendRefs[0]];
  if (!first || !second) return [{ ...own, path, headers: [] }];
  if (!hasEndpoints(canary, source))
    differences.add(
      ref,
      'IdleCanary',
      "Its Service has no endpoints. The Ingress leaves its share to the main Service meanwhile, but a route doesn't.",
    );
  const routes = canaryRoutes({ kind: 'prefix', text: '/' }, main, canary);
  const rules = routes.flatMap(({ matches: [match], backends }): HttpRule[] => {
    const used = backends.filter(({ weight }) => weight > 0);
    const outcome = used.length === 1 && used[0]?.name === canary.backend ? theirs : own;
    if (match) {
      const header = headerMatchOf(match);
      return header ? [{ ...outcome, path, headers: [header] }] : [];
    }
    if (used.length === 1) return [{ ...outcome, path, headers: [] }];
    const unlike = (Object.keys({ ...own.policy, ...theirs.policy }) as SettingName[]).filter(
      (name) => !isDeepStrictEqual(own.policy[name], theirs.policy[name]),
    );
    if (unlike.length > 0) {
      const fate = unlike.some(keepsOut)
        ? 'the canary gets no share by weight'
        : "its share by weight has the main Ingress's";
      differences.add(
        ref,
        'CanarySettings',
        `The backends of one rule cannot differ in ${unlike.map(keyOf).join(', ')}, so ${fate}.`,
      );
      if (unlike.some(keepsOut)) return [{ ...own, path, headers: [] }];
    }
    const [share = 0, rest = 0] = used.map(({ weight }) => weight);
    const scale = Math.ceil(Math.max(share, rest) / MAX_WEIGHT);
    const backendRefs = [
      { ...first, weight: Math.ceil(rest / scale) },
      { ...second, weight: Math.ceil(share / scale) },
    ];
    return [{ ...own, backendRefs, path, headers: [] }];
  });
  // A rule with weights keeps each session on its side by itself.
  if (rules.length < routes.length && (rules.length > 1 || rules[0]?.backendRefs.length === 1))
    differences.add(
      ref,
      'CanaryAffinity',
      'The affinity cookie keeps a client on its side only against the weights, and only while neither is zero.',
    );
  return rules;
}

/** Without `getsPlainHttp`, the rules are for HTTPS listeners only, and need no redirect to them. */
export function rulesOf(
  { entry: { placed, canary, match }, path, tooLong }: PlacedPath,
  source: Source,
  getsPlainHttp: boolean,
): RuleGroup {
  const owner = placed.rule.ingress.ref;
  if (tooLong)
    source.differences.add(
      owner,
      'Closed',
      'A path is longer than Gateway API allows, so all paths with the same start answer 503.',
    );
  if (tooLong || placed.closed) return ruleGroup(owner, path);
  if (
    placed.rule.settings.rewritePrefix &&
    placed.rule.match !== 'regex' &&
    match !== 'begin' &&
    path.type === 'RegularExpression'
  )
    source.differences.add(
      owner,
      'PrefixSpelling',
      'A prefix that it rewrites has to become a pattern, which rewrites other spellings of it, such as /A or /a%2Fb for /a, in another way.',
    );
  const own = outcomeOf(placed, path, source);
  const rules = canary ? canaryRules(placed, canary, path, own, source) : [{ ...own, path, headers: [] }];
  for (const { policy } of getsPlainHttp ? [] : rules) for (const name of HTTPS_REDIRECT) delete policy[name];
  return { owner, rules };
}
