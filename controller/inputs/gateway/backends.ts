import type { RequestAction } from '../../model/actions.ts';
import { digest, safeName } from '../../model/names.ts';
import { escapePattern } from '../../model/path.ts';
import type { Backend, TcpBackend } from '../../model/routes.ts';
import type { Servers } from '../../model/servers.ts';
import { overlay } from '../../settings/resolve.ts';
import type { Settings } from '../../settings/table/index.ts';
import { allowListActions, denyListActions } from '../actions/access.ts';
import { CLOSED as CLOSED_INGRESS } from '../actions/closed.ts';
import { fastcgiOf } from '../actions/fastcgi.ts';
import { rateLimitActions } from '../actions/limits.ts';
import { routeActions } from '../actions/route-actions.ts';
import { tcpRetriesOf, transportOf, tuningOf, withScheme } from '../actions/tuning.ts';
import { resolveSettings, serversWith } from './setting-references.ts';
import { attempt } from '../objects/unusable.ts';
import { servicePool } from '../objects/endpoints.ts';
import { FALLBACK_HEADERS, serverTlsOf } from '../objects/setting-targets.ts';
import { parametersOf } from '../snippets/fastcgi.ts';
import { type Destinations, serviceOf } from './destinations.ts';
import { failure, filterActions } from './filters.ts';
import type { GatewayRoute } from './route.ts';
import { hasOwnSnippets, snippetsOf } from './snippets.ts';
import type { RuleBody } from './specs.ts';
import { type Target, skipsAuth } from './targets.ts';

/** Timers hold 31 bits of milliseconds. */
const FOREVER = 24 * 86_400_000;
const MAX_RETRIES = 20;

export const CLOSED: RequestAction = {
  ...CLOSED_INGRESS,
  body: ['503 Service Unavailable: this route is closed. Its Events say why.\n'],
};

function limitsNameOf({ kind, ref }: GatewayRoute, { scope, settings }: Target): string {
  // Rules with other policies may have other limits, which need a table of their own.
  const policies = [...new Set(settings.fates.map(({ object }) => object.name))].join(' ');
  const own = settings === scope.settings ? '' : `:${digest(policies, 10)}`;
  return `${kind.toLowerCase()}:${safeName(ref.namespace, ref.name)}:limits${own}${scope.id && `_${scope.id}`}`;
}

export function closedBackend({ kind, ref: owner }: GatewayRoute, { name }: Target): Backend | TcpBackend {
  if (kind === 'HTTPRoute' || kind === 'GRPCRoute') return { name, owner, request: [CLOSED] };
  return { name, owner, actions: [], servers: { endpoints: [] }, idleTimeout: 1000 };
}

/** A rule's own fields win over a policy's. */
function withRuleFields(s: Settings, { sessionPersistence, timeouts }: RuleBody, { session }: Target): Settings {
  // A server may be silent for as long as the rule lets the whole request take.
  const limit = timeouts.backendRequest ?? timeouts.request;
  const patience =
    limit === undefined ? {} : { readTimeout: Math.min(Math.max(limit || FOREVER, s.readTimeout), FOREVER) };
  if (sessionPersistence?.type !== 'Cookie') return limit === undefined ? s : overlay(s, patience);
  const { cookieConfig, absoluteTimeout = 0 } = sessionPersistence;
  return overlay(s, {
    ...patience,
    affinity: true,
    affinityCookieName: session?.name,
    affinityCookiePath: s.affinityCookiePath ?? '/',
    affinityCookieMaxAge: cookieConfig?.lifetimeType === 'Permanent' ? Math.ceil(absoluteTimeout / 1000) : undefined,
  });
}

function ruleTuning(
  tuning: Partial<Backend>,
  { timeouts, retry, sessionPersistence, backendRefs }: RuleBody,
  { session }: Target,
): Partial<Backend> {
  const bounded = (limit: number | undefined) => (limit ? Math.min(limit, FOREVER) : undefined);
  const maxLife = bounded(sessionPersistence?.absoluteTimeout);
  return {
    ...tuning,
    timeouts: { ...tuning.timeouts, request: bounded(timeouts.request), attempt: bounded(timeouts.backendRequest) },
    affinity: tuning.affinity && { ...tuning.affinity, maxLife },
    affinityHeader:
      session?.read === 'header'
        ? { name: session.name, prefix: session.text, maxLife, hasRivals: backendRefs.length > 1 }
        : undefined,
    ...(retry && {
      retries: retry.attempts === undefined ? tuning.retries : Math.min(retry.attempts, MAX_RETRIES),
      retryOn: ['error', 'timeout', ...retry.codes],
      retryBackoff: bounded(retry.backoff),
    }),
  };
}

/** The policies' protections run first, then the rule's filters, then those of the `backendRef`. */
export function httpBackend(target: Target, destinations: Destinations): Backend | TcpBackend {
  const { route, lookup, environment, problems } = destinations;
  const { name, rule, match, reference, scope, session } = target;
  const owner = route.ref;
  if (target.closed) return closedBackend(route, target);
  if (!rule.body) return { name, owner, request: [failure(destinations, 'the rule is not valid')] };
  const finder = { ...environment, lookup };
  const constants = {
    namespace: safeName(owner.namespace),
    ingress_name: safeName(owner.name),
    service_name: safeName(reference?.name ?? 'none'),
    service_port: safeName(reference?.port ?? 'none'),
  };
  const written = withRuleFields(target.settings.settings, rule.body, target);
  const read = attempt(problems, owner, 'closed', () => ({
    snippets: snippetsOf(written, match, constants, finder, problems),
  }));
  const snippets = read?.snippets;
  const s = snippets?.route.settings ?? written;
  const found = reference && destinations.servers(reference, scope, s.serviceUpstream);
  const filters = filterActions(
    [...rule.body.filters, ...(reference?.filters ?? [])],
    match.written,
    scope,
    destinations,
  );
  const open = skipsAuth(match, s);
  const tls = s.backendTls ?? (found?.tls !== undefined && !found.tls.trust);
  const named =
    target.settings.closed || !read
      ? undefined
      : attempt(problems, owner, 'closed', () => resolveSettings(s, finder, problems, { owner, constants, open, tls }));
  if (!named) return closedBackend(route, target);
  const standIn = found?.endpoints.length === 0 ? named.standIn : undefined;
  const pattern = match.type === 'RegularExpression' ? match.written.replace(/^\^/, '') : escapePattern(match.written);
  const why = reference ? 'its backend is not valid' : 'the rule has no backend';
  const actions = routeActions({
    ...named,
    requestHeaders: [...(standIn ? FALLBACK_HEADERS : []), ...named.requestHeaders],
    settings: s,
    snippets,
    constants,
    path: s.rewriteTarget || match.type === 'RegularExpression' ? { kind: 'regex', text: pattern } : match.path,
    writtenPath: match.written,
    limitsName: limitsNameOf(route, target),
    ending: [...filters.request, ...(found ? [] : [failure(destinations, why)])],
    httpsPort: s.forceSslRedirect ? (s.sslRedirectPort ?? 443) : undefined,
  });
  const backend = {
    name,
    owner,
    service: reference && { name: reference.name, port: reference.port ?? 'none' },
    ...actions,
    response: [...(actions.response ?? []), ...filters.response],
  };
  if (!reference || !found) return backend;
  const { podTls } = named;
  const own =
    podTls &&
    serverTlsOf(
      s,
      podTls,
      servicePool(finder, serviceOf(route, reference).namespace, { ...reference, port: reference.port }),
      constants,
    );
  const servers: Servers = standIn ?? {
    ...serversWith(found, s, own, constants.service_name),
    fastcgi: fastcgiOf(s, constants, named.fastcgiParams, parametersOf(snippets)),
  };
  const tuning = tuningOf(s, environment.base.settings, session?.text ?? '', servers.endpoints.length);
  // A BackendTLSPolicy holds for every client.
  const reached = standIn || found.tls?.trust ? { servers } : withScheme(servers, s, environment.options);
  return { ...backend, ...ruleTuning(tuning, rule.body, target), ...reached };
}

/** The settings that need HTTP. Going on without one of them would let in whom it keeps out. */
const NEEDS_HTTP = ['basicAuth', 'basicAuthSecret', 'authUrl', 'jwtSecret', 'jwtJwksUrl', 'fixedResponse'] as const;
const ADDRESS_LISTS = ['allowList', 'denyList'] as const;

export function streamBackend(target: Target, destinations: Destinations): Backend | TcpBackend {
  const { route, environment, problems } = destinations;
  const { name, reference, scope, settings } = target;
  const s = settings.settings;
  const found =
    reference &&
    destinations.servers(
      reference,
      scope.passesThrough || route.kind === 'UDPRoute' ? undefined : scope,
      s.serviceUpstream,
    );
  const unmet =
    (hasOwnSnippets(s) ? 'a snippet' : undefined) ??
    NEEDS_HTTP.find((setting) => s[setting] && s[setting] !== environment.base.settings[setting]) ??
    (route.kind === 'UDPRoute' ? ADDRESS_LISTS.find((setting) => s[setting]) : undefined);
  if (unmet) {
    const message = `Its settings have ${unmet}, which a ${route.kind} cannot check, so it is closed; limit that RoutePolicy to other listeners by sectionName.`;
    problems.push({ object: route.ref, reason: 'InvalidSetting', message, effect: 'closed' });
  }
  if (!found || unmet || settings.closed) return closedBackend(route, target);
  return {
    name,
    owner: route.ref,
    actions: [...denyListActions(s), ...allowListActions(s), ...rateLimitActions(s, limitsNameOf(route, target))],
    servers: { ...found, ...transportOf(s) },
    algorithm: /^(leastconn|first|source|random)/.test(s.loadBalance) ? s.loadBalance : undefined,
    idleTimeout: environment.base.settings.tunnelTimeout,
    ...tcpRetriesOf(environment.base.settings),
  };
}
