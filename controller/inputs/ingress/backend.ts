import type { RequestAction } from '../../model/actions.ts';
import { safeName } from '../../model/names.ts';
import type { Backend, TcpBackend } from '../../model/routes.ts';
import type { Servers } from '../../model/servers.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants } from '../../settings/text.ts';
import { allowListActions, denyListActions } from '../actions/access.ts';
import { CLOSED } from '../actions/closed.ts';
import { fastcgiOf } from '../actions/fastcgi.ts';
import { rateLimitActions } from '../actions/limits.ts';
import { httpsRedirect, httpsRedirectPort } from '../actions/redirects.ts';
import { routeActions } from '../actions/route-actions.ts';
import { transportOf, tuningOf, withScheme } from '../actions/tuning.ts';
import { controllerServers } from '../objects/controller.ts';
import type { Environment } from '../objects/environment.ts';
import { serverTlsOf } from '../objects/setting-targets.ts';
import { parametersOf } from '../snippets/fastcgi.ts';
import { CANARY_COOKIE_PREFIX } from './canary.ts';
import { notFoundAction } from './not-found.ts';
import type { ResolvedRule } from './references.ts';
import { type PlacedRule, constantsOf, skipsHttpsRedirect } from './rule.ts';

const MISDIRECTED: RequestAction = { do: 'refuse', status: 421, why: "the host's TLS is passed through to its pods" };

export function passthroughName({ backend }: PlacedRule): string {
  return `${backend}:tls`;
}

/** Limits count for the Ingress as a whole, and a canary's requests count with its main route's. */
function limitsNameOf({ main, rule }: PlacedRule): string {
  const { namespace, name } = (main ?? rule).ingress.ref;
  return `${safeName(namespace, name)}:limits`;
}

/** ingress-nginx opens a TLS connection to the pods for a plain request, unless that is redirected as on any host. */
const isOnlyPassed = ({ passthrough }: PlacedRule, s: Settings) => passthrough && !s.nginxHabits;

export function wantsHttps(placed: PlacedRule, s: Settings): boolean {
  const { rule } = placed;
  const secured = placed.passthrough ? rule.ingress.tls.length > 0 : placed.tls;
  return (
    rule.origin !== 'acme' &&
    !skipsHttpsRedirect(rule) &&
    (isOnlyPassed(placed, s) || s.forceSslRedirect || (secured && s.sslRedirect))
  );
}

/** What the model holds for a rule that won its place. */
export function backendOf(resolved: ResolvedRule, { options, base }: Environment): Backend {
  const { placed, settings: s, access } = resolved;
  const { rule, backend: name } = placed;
  const owner = rule.ingress.ref;
  if (!access) return { name, owner, request: [CLOSED] };
  const httpsPort = wantsHttps(placed, s) ? httpsRedirectPort(s, options) : undefined;
  if (isOnlyPassed(placed, s)) {
    const redirect = httpsPort ? [httpsRedirect(s, httpsPort)] : [];
    return { name, owner, request: [...(s.accessLog ? [] : [{ do: 'no-log' } as const]), ...redirect, MISDIRECTED] };
  }
  const { match, path, written } = placed.main ?? rule;
  const constants = constantsOf(placed);
  const actions = routeActions({
    ...resolved,
    access,
    constants,
    // A rewrite needs a pattern, and takes the rest of a host for the path `/`.
    path: { kind: rule.origin === 'root' ? 'regex' : match, text: path },
    writtenPath: rule.origin === 'root' ? '/' : written,
    redirectKeepsTarget: rule.origin === 'www',
    limitsName: limitsNameOf(placed),
    httpsPort,
    ending: rule.origin === 'root' && !resolved.pool ? [notFoundAction(base.settings)] : [],
  });
  if (rule.origin === 'acme') return { name, owner, ...actions, servers: controllerServers(options) };
  if (placed.passthrough) actions.request = [{ ...MISDIRECTED, when: { test: 'tls' } }, ...actions.request];
  if (rule.origin === 'root' && resolved.pool)
    return { name, owner, ...actions, servers: { endpoints: resolved.pool.endpoints } };
  if (!rule.service) return { name, owner, ...actions };
  const tuning = tuningOf(
    s,
    base.settings,
    placed.main ? CANARY_COOKIE_PREFIX : '',
    resolved.pool?.endpoints.length ?? 0,
  );
  return { name, owner, ...actions, ...tuning, ...withScheme(podServers(resolved, constants), s, options) };
}

export function labelsOf({ rule, main }: PlacedRule): Pick<Backend, 'service' | 'canaryOf'> {
  const nameOf = ({ service }: PlacedRule['rule']) => service && { name: service.name, port: service.port ?? 'first' };
  return { service: nameOf(rule), canaryOf: main && { name: main.ingress.ref.name, service: nameOf(main) } };
}

/** The backend that gets the TLS connections of a rule that passes them through. */
export function passthroughBackendOf(
  { placed, settings: s, access, pool }: ResolvedRule,
  { base }: Environment,
): TcpBackend {
  return {
    name: passthroughName(placed),
    owner: placed.rule.ingress.ref,
    actions: [...denyListActions(s), ...allowListActions(s), ...rateLimitActions(s, limitsNameOf(placed))],
    servers: { endpoints: (access && pool?.endpoints) ?? [], ...transportOf(s) },
    algorithm: /^(leastconn|first|source|random)/.test(s.loadBalance) ? s.loadBalance : undefined,
    idleTimeout: base.settings.tunnelTimeout,
  };
}

function podServers(
  { settings: s, pool, podTls, fastcgiParams, snippets }: ResolvedRule,
  constants: Constants,
): Servers {
  const transport = transportOf(s);
  const request = s.healthCheckRequest && { ...s.healthCheckRequest, host: constants.service_name };
  return {
    ...transport,
    endpoints: pool?.endpoints ?? [],
    probe: transport.probe && { ...transport.probe, request },
    fastcgi: fastcgiOf(s, constants, fastcgiParams, parametersOf(snippets)),
    http2: s.backendHttp2 ?? pool?.cleartextHttp2,
    tls: podTls && serverTlsOf(s, podTls, pool, constants),
  };
}
