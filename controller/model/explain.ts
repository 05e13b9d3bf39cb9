import { RE2JS } from 're2js';
import type { Problem } from '../plan.ts';
import { type Text, showText } from '../settings/text.ts';
import { type Backend, constantsOf, redirectsToHttps, resolveBackend, sslRedirectPort } from './backend.ts';
import type { Endpoint } from './endpoints.ts';
import type { HostEntry } from './host.ts';
import { type SettingReport, serviceOf, settingReports } from './inspect.ts';
import type { Model } from './model.ts';
import { nameOf } from './names.ts';
import {
  ACME_PATH,
  DOT_SEGMENT,
  comparablePath,
  decodeUnreserved,
  forwardedPath,
  hostTiers,
  pathMatches,
  rewritePattern,
} from './path.ts';
import type { Route, Rule } from './route.ts';

export interface Request {
  scheme: 'http' | 'https';
  method: string;
  path: string;
  /** With its question mark, or empty. */
  query: string;
  /** By lower-case name. It has `host`. */
  headers: Map<string, string>;
}

export interface RuleReport {
  ingress: string;
  host: string;
  path: string;
  match: string;
  service: string | undefined;
}

export interface Outcome {
  /** Undefined when the request goes to a pod. */
  status?: number;
  location?: string;
  /** The path and query that the pod gets. */
  target?: string;
  why: string;
}

export interface Explanation {
  host: string;
  /** As rules are matched against it. */
  path: string;
  winner?: RuleReport & { backend: string };
  others: (RuleReport & { why: string })[];
  canary?: RuleReport & { share: number; why: string };
  outcome: Outcome;
  /** What the request must pass first. These depend on the client, so they are named and not decided. */
  checks: string[];
  settings: SettingReport[];
  endpoints: Endpoint[];
  problems: Problem[];
}

function report(rule: Rule, match: string = rule.match): RuleReport {
  const kind = rule.written === '' ? 'default backend' : rule.service ? match : `${match}, for ${rule.origin}`;
  return {
    ingress: nameOf(rule.ingress.ref),
    host: rule.host,
    path: rule.written,
    match: kind,
    service: serviceOf(rule),
  };
}

/** Follows a request as the rendered frontends do. */
export function explainRequest(model: Model, request: Request): Explanation {
  const host = (request.headers.get('host') ?? '')
    .replace(/(?<=^\[[\da-f:.]+\]):\d*$|(?<!^\[.*)[:/?].*/is, '')
    .replace(/\.+$/, '')
    .toLowerCase();
  const forwarded = forwardedPath(request.path);
  const path = comparablePath(forwarded);
  const nothing = { host, path, others: [], checks: [], settings: [], endpoints: [], problems: [] };
  if (/%(?![\da-f]{2})|%00|#/i.test(request.path) || DOT_SEGMENT.test(path)) {
    return {
      ...nothing,
      outcome: { status: 400, why: 'the path has a bad escape, or a dot segment behind an escape' },
    };
  }
  const { entry, others } = findEntry(model, host, path);
  if (!entry) {
    const fallback = model.environment.base.settings.defaultBackend;
    const why = `no rule matches${fallback ? `, so Service ${nameOf(fallback)} answers` : ''}`;
    return {
      ...nothing,
      others,
      outcome: fallback ? { target: forwarded + request.query, why } : { status: 404, why },
    };
  }
  const canary = entry.canary && {
    ...report(entry.canary.rule),
    ...(resolveBackend(entry.canary, model.lookup(), model.environment, []).idleCanary
      ? { share: 0, why: 'it has no endpoints' }
      : canaryShare(entry.route, entry.canary, request)),
  };
  const route = canary?.share === 1 && entry.canary ? entry.canary : entry.route;
  const problems = [...route.rule.ingress.problems];
  const backend = resolveBackend(route, model.lookup(), model.environment, problems);
  return {
    host,
    path,
    winner: { ...report(route.rule, entry.match), backend: route.backend },
    others,
    canary,
    outcome: outcomeOf(model, backend, { ...request, path: forwarded }, host, path),
    checks: checksOf(backend),
    settings: route.rule.service ? settingReports(model, [route.main ?? [], route.rule].flat(), backend.settings) : [],
    endpoints: backend.pool?.endpoints ?? [],
    problems,
  };
}

function findEntry(model: Model, name: string, path: string): { entry?: HostEntry; others: Explanation['others'] } {
  const others: Explanation['others'] = [];
  let entry: HostEntry | undefined;
  let reachable = true;
  for (const host of hostTiers(name).map((tier) => model.host(tier))) {
    for (const candidate of host.entries) {
      let why = 'its path does not match';
      if (pathMatches(candidate.match, candidate.path, path)) {
        if (!entry && reachable) {
          entry = candidate;
          continue;
        }
        why = entry?.rule.host === host.name ? precedence(entry, candidate) : 'a more specific host has rules';
      }
      others.push({ ...report(candidate.rule, candidate.match), why });
    }
    others.push(...host.losers.map(({ rule, why }) => ({ ...report(rule), why })));
    reachable &&= host.fallsThrough;
  }
  return { entry, others };
}

function precedence(winner: HostEntry, loser: HostEntry): string {
  if (winner.match === 'exact') return 'an exact path comes first';
  if (loser.rule.written === '') return 'a default backend comes last';
  if (winner.path.length > loser.path.length) return 'a longer path comes first';
  return loser.match === 'regex' && winner.path.length < loser.path.length
    ? 'across namespaces, only the literal start of a pattern counts'
    : 'of two paths as long, whole segments and then the older Ingress come first';
}

function cookieOf({ headers }: Request, name: string | undefined): string | undefined {
  const pairs = (headers.get('cookie') ?? '').split(';').map((pair) => pair.trim().split('='));
  return pairs
    .find(([key]) => key === name)
    ?.slice(1)
    .join('=');
}

function canaryShare(
  { rule: { settings: main } }: Route,
  canary: Route,
  request: Request,
): { share: number; why: string } {
  const s = canary.rule.ingress.settings;
  const sticky = main.affinity && s.canaryAffinity ? cookieOf(request, main.affinityCookieName) : undefined;
  if (sticky !== undefined) return { share: sticky.startsWith('c-') ? 1 : 0, why: 'the affinity cookie decides' };
  const header = request.headers.get(s.canaryByHeader?.toLowerCase() ?? '');
  const byHeader = `the header ${s.canaryByHeader} decides`;
  if (header !== undefined) {
    const { canaryByHeaderValue: value, canaryByHeaderPattern: pattern } = s;
    const chosen = value
      ? header === value
      : pattern
        ? RE2JS.compile(pattern).matcher(header).find()
        : header === 'always';
    if (chosen || (!value && !pattern && header === 'never')) return { share: chosen ? 1 : 0, why: byHeader };
  }
  const cookie = s.canaryByCookie && cookieOf(request, s.canaryByCookie);
  if (cookie === 'always' || cookie === 'never')
    return { share: cookie === 'always' ? 1 : 0, why: `the cookie ${s.canaryByCookie} decides` };
  return {
    share: Math.min(s.canaryWeight / s.canaryWeightTotal, 1),
    why: `its weight is ${s.canaryWeight} of ${s.canaryWeightTotal}`,
  };
}

function outcomeOf(model: Model, backend: Backend, request: Request, host: string, matchedPath: string): Outcome {
  const { settings: s, route, access, pool } = backend;
  const { scheme, path, query, method } = request;
  const expand = (text: Text, groups: string[] = []) => expandText(text, groups, backend, request, host);
  if (route.passthrough && scheme === 'https' && access)
    return { why: 'the TLS connection is passed to a pod unopened' };
  if (scheme === 'http' && access && redirectsToHttps(backend) && !matchedPath.startsWith(`${ACME_PATH}/`)) {
    const port = sslRedirectPort(s, model.environment.options);
    const location = `https://${host}${port === 443 ? '' : `:${port}`}${s.preserveTrailingSlash ? path : path.replace(/\/+$/, '')}${query}`;
    return { status: s.sslRedirectCode, location, why: 'the route wants HTTPS' };
  }
  if (!access) return { status: 503, why: 'the route is closed' };
  if (route.rule.origin === 'acme') return { target: path + query, why: 'the controller answers ACME challenges' };
  if (s.temporaryRedirect)
    return { status: s.temporaryRedirectCode, location: expand(s.temporaryRedirect), why: 'the route redirects' };
  if (s.permanentRedirect)
    return { status: s.permanentRedirectCode, location: expand(s.permanentRedirect), why: 'the route redirects' };
  if (s.cors && method === 'OPTIONS') return { status: 204, why: 'the proxy answers CORS preflight requests' };
  if (s.fixedResponse) {
    const { status, location } = s.fixedResponse;
    return { status, location: location && expand(location), why: 'the route has a fixed response' };
  }
  const target = rewrite(backend, request, expand);
  if (target === undefined) return { status: 400, why: 'the path cannot be rewritten safely' };
  if (/^\/https?:/.test(target) && showText(s.rewriteTarget ?? []).startsWith('http')) {
    return { status: 302, location: target.slice(1), why: 'the rewrite target is a URL' };
  }
  if (!pool?.endpoints.length) return { status: 503, why: 'the route has no endpoints' };
  return { target, why: `it goes to Service ${serviceOf(route.rule)}` };
}

function groupsOf(pattern: string, path: string): string[] | undefined {
  const matcher = RE2JS.compile(pattern).matcher(path);
  return matcher.find()
    ? Array.from({ length: matcher.groupCount() + 1 }, (_, index) => matcher.group(index) ?? '')
    : undefined;
}

function rewrite(
  { settings: s, route }: Backend,
  request: Request,
  expand: (text: Text, groups: string[]) => string,
): string | undefined {
  const rule = route.main ?? route.rule;
  let { path, query } = request;
  const rewrites = s.rewriteTarget && rule.match === 'regex' ? s.rewriteTarget : undefined;
  if (rewrites) {
    const pattern = rewritePattern(rule.path);
    const merged = path.replace(/(\/|%2f)+/gi, '/');
    const groups = groupsOf(pattern, path) ?? groupsOf(pattern, merged) ?? groupsOf(pattern, decodeUnreserved(merged));
    if (!groups) return undefined;
    const text = expand(rewrites, groups);
    const [newPath = '', ...newQuery] = (
      showText(rewrites).startsWith('/') ? text : `/${text.replace(/^\/+/, '')}`
    ).split('?');
    path = newPath;
    if (newQuery.length > 0) query = `?${newQuery.join('?')}${query.length > 1 ? `&${query.slice(1)}` : ''}`;
  }
  for (const { pattern, target } of s.pathRewrite ?? []) {
    const groups = groupsOf(pattern, path);
    if (groups) path = expand(target, groups);
  }
  return (rewrites || s.pathRewrite) && /(^|\/)(\.|%2e){2}(\/|;|%2f|%5c|\\|$)/i.test(path) ? undefined : path + query;
}

/** Variables that depend on the connection stay as they are written. */
function expandText(text: Text, groups: string[], backend: Backend, request: Request, host: string): string {
  const { scheme, method, path, query, headers } = request;
  const httpHost = headers.get('host') ?? '';
  const values: Record<string, string | undefined> = {
    ...constantsOf(backend),
    host,
    scheme,
    http_host: httpHost,
    host_port: /:\d+$/.exec(httpHost)?.[0] ?? '',
    request_method: method,
    request_uri: path + query,
    escaped_request_uri: encodeURIComponent(path + query),
    uri: path,
    args: query.slice(1),
    is_args: query.length > 1 ? '?' : '',
  };
  const pieces = text.map((part) => {
    if (typeof part === 'string') return part;
    if ('group' in part) return groups[part.group] ?? '';
    if ('variable' in part) return values[part.variable] ?? showText([part]);
    if (part.from === 'query') return new RegExp(`[?&]${part.name}=([^&]*)`).exec(query)?.[1] ?? '';
    return (part.from === 'header' ? headers.get(part.name.toLowerCase()) : cookieOf(request, part.name)) ?? '';
  });
  return pieces.join('');
}

function checksOf({ settings: s, access }: Backend): string[] {
  const admissions = [
    s.allowList && `an address in ${s.allowList.join(', ')}`,
    access?.users && 'a user and password',
    access?.tokenKeys && 'a valid bearer token',
    access?.auth && `the consent of ${access.auth.url.host}${showText(access.auth.url.target)}`,
  ].filter((check) => typeof check === 'string');
  return [
    access?.clients?.settings.clientVerify === 'on' &&
      `a client certificate from the CA in Secret ${nameOf(access.clients.authority.secret)}`,
    (s.limitRps || s.limitRpm || s.limitRequests || s.limitConnections) && 'room under the rate and connection limits',
    s.maxBodySize && `a body of at most ${s.maxBodySize} bytes`,
    s.denyList && `an address outside ${s.denyList.join(', ')}`,
    ...(s.satisfy === 'any' && admissions.length > 1 ? [admissions.join(', or ')] : admissions),
  ].filter((check) => typeof check === 'string');
}
