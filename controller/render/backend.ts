import { type Backend, constantsOf, redirectsToHttps, sslRedirectPort } from '../model/backend.ts';
import type { Environment } from '../model/environment.ts';
import { ACME_PATH, escapePattern } from '../model/path.ts';
import type { PlanOptions } from '../plan.ts';
import { DEFAULTS, ROUTE_SETTINGS, type SettingName, type Settings } from '../settings/table/index.ts';
import { type Scope, accessView, clientsView, corsView, limitsView } from './access.ts';
import { type ResponseVariables, editsView } from './edits.ts';
import { sampleOf } from './format.ts';
import type { Share } from './output.ts';
import { formatLiteral, word } from './quote.ts';
import { type ServersView, isHashed, isProbed, podServers, serverLines, transportOptions } from './servers.ts';
import { TEMPLATES } from './templates.ts';

const CLOSED = `http-request return status 503 content-type text/plain string ${word("503 Service Unavailable: this route is closed. Its Ingress's Events say why.\n")}`;
const MISDIRECTED = 'http-request deny deny_status 421';
const NO_SERVERS: ServersView = { serverOptions: '', servers: [] };
const ROUTE_SETTING_NAMES = Object.keys(ROUTE_SETTINGS) as SettingName[];
const MAX_CAPTURES = 8;

export function sslRedirectRule(s: Settings, options: PlanOptions): string {
  const port = sslRedirectPort(s, options);
  const target = s.preserveTrailingSlash ? '%[pathq]' : '%[path,rtrim(/)]%[query,regsub(.+,?)]%[query]';
  const location = `https://%[var(txn.host)]${port === 443 ? '' : `:${port}`}${target}`;
  return `http-request redirect location ${location} code ${s.sslRedirectCode} unless { req.hdr(x-forwarded-proto) -i https } || { var(txn.path) -m beg ${ACME_PATH}/ }`;
}

export function serverTimeout(s: Settings): number {
  return Math.max(s.readTimeout, s.sendTimeout ?? 0);
}

export function renderBackend(backend: Backend, { options, base }: Environment, share: Share): void {
  const { route, settings: s, access } = backend;
  const { backend: name, rule } = route;
  const scope: Scope = { backend, constants: constantsOf(backend), options, share };
  const redirect = access && redirectsToHttps(backend) ? sslRedirectRule(s, options) : '';
  // Rules in a defaults section run first, which would come before logging and tracing are set up.
  const shared = redirect !== '' && s.accessLog && !isTraced(s) && redirect === sslRedirectRule(base.settings, options);
  const plain = !access?.clients && !isTraced(s) && (shared || !redirect) && hasOnlyDefaults(s, base.settings);
  const opens = access && !route.passthrough;
  const text = TEMPLATES.backend({
    name,
    s,
    constants: scope.constants,
    defaults: shared ? 'secure' : 'common',
    rules:
      !access || plain
        ? undefined
        : { sslRedirect: shared ? '' : redirect, ...(opens ? rulesView(scope, base.settings) : { bodyLimit: '' }) },
    refusal: access ? (route.passthrough ? MISDIRECTED : '') : CLOSED,
    ...(!opens ? NO_SERVERS : rule.origin === 'acme' ? acmeServers(options) : podServers(backend, options, share)),
  });
  share.section(name, text, rule.ingress.ref);
  if (route.passthrough) renderPassthrough(scope, base.settings);
}

const untouched = new WeakMap<Settings, boolean>();

/** Most routes have no rules of their own, and skipping their views is much of what makes a cold start quick. */
function hasOnlyDefaults(s: Settings, base: Settings): boolean {
  if (!untouched.has(base))
    untouched.set(
      base,
      ROUTE_SETTING_NAMES.every((name) => base[name] === DEFAULTS[name]),
    );
  return s === base && untouched.get(base) === true;
}

function isTraced(s: Settings): boolean {
  return s.otlpEndpoint !== undefined && s.tracing !== false;
}

function acmeServers(options: PlanOptions): ServersView {
  const address = ['0.0.0.0', '::', undefined].includes(options.bindAddress)
    ? '127.0.0.1'
    : (options.bindAddress ?? '');
  return {
    serverOptions: '',
    servers: serverLines([{ address, port: options.healthPort, terminating: false }], options),
  };
}

function rulesView(scope: Scope, base: Settings) {
  const { backend, constants, options, share } = scope;
  const { settings: s, access, route } = backend;
  const responseVariables: ResponseVariables = [];
  const captures = (s.logCapture ?? []).slice(0, MAX_CAPTURES).map((part, index) => {
    share.need(`capture${index}`);
    return `${sampleOf(part, constants)},concat(),bytes(0,${s.logCaptureLength})`;
  });
  const location = s.temporaryRedirect ?? s.permanentRedirect;
  const stockLimit = `http-request deny deny_status 413 if { req.hdr_val(content-length) gt ${s.maxBodySize} }`;
  return {
    captures,
    tracing: isTraced(s) && {
      names: `${constants.namespace}/${constants.ingress_name}/${constants.service_name}`,
      route: [(route.main ?? route.rule).written || '/'],
      group: s.tracingTrustIncoming ? 'trusted' : 'untrusted',
    },
    responseVariables,
    clients: access?.clients && clientsView(access.clients),
    redirect: location && { location, code: s.temporaryRedirect ? s.temporaryRedirectCode : s.permanentRedirectCode },
    cors: corsView(s),
    limits: limitsView(scope),
    bodyLimit: !s.maxBodySize
      ? ''
      : options.engine === 'haproxy'
        ? stockLimit
        : `http-request x-body-limit ${s.maxBodySize}`,
    access: access && accessView(scope, access),
    edits: editsView(scope, responseVariables),
    affinity: affinityView(backend),
    tuning: route.rule.service && tuningView(backend, base),
  };
}

function affinityView({ settings: s, route }: Backend) {
  if (!s.affinity) return undefined;
  const { match, path } = route.main ?? route.rule;
  const attributes = [
    `Path=${formatLiteral(s.affinityCookiePath ?? (match !== 'regex' && /^[\w./~-]+$/.test(path) ? path : '/'))}`,
    s.affinityCookieDomain && `Domain=${s.affinityCookieDomain}`,
    s.affinityCookieExpires && `Expires=%[date(${s.affinityCookieExpires}),http_date]`,
    s.affinityCookieMaxAge && `Max-Age=${s.affinityCookieMaxAge}`,
    s.affinityCookieSameSite && `SameSite=${s.affinityCookieSameSite}`,
  ];
  return {
    name: s.affinityCookieName,
    pattern: escapePattern(s.affinityCookieName),
    attributes: `\\1; ${attributes.filter(Boolean).join('; ')}\\2`,
    secureOverHttps: s.affinityCookieSecure === undefined,
  };
}

const RETRY_CAUSES = new Map([
  ['error', 'empty-response'],
  ['timeout', 'response-timeout'],
  ['invalid-response', 'junk-response'],
]);

function tuningView(backend: Backend, base: Settings) {
  const s = backend.settings;
  const timeouts = {
    ...(s.connectTimeout !== base.connectTimeout && { connect: s.connectTimeout }),
    ...(serverTimeout(s) !== serverTimeout(base) && { server: serverTimeout(s) }),
    ...(serverTimeout(s) > s.tunnelTimeout && { tunnel: serverTimeout(s) }),
    ...(s.healthCheckTimeout && { check: s.healthCheckTimeout }),
  };
  const tries = s.retryOn?.includes('off') ? 1 : s.tries;
  const causes = (s.retryOn ?? []).flatMap((cause) => RETRY_CAUSES.get(cause) ?? (/^\d/.test(cause) ? cause : []));
  const view = {
    timeouts,
    balance: s.hashBy ? 'hash var(txn.hash)' : s.loadBalance !== DEFAULTS.loadBalance && s.loadBalance,
    hashes: isHashed(backend),
    retries: tries === DEFAULTS.tries ? undefined : tries - 1,
    retryOn: causes.length > 0 && ['conn-failure', ...new Set(causes)].join(' '),
    retriesAll: s.retryOn?.includes('non-idempotent'),
    probes: isProbed(backend),
  };
  const used =
    view.balance || view.retries !== undefined || view.retryOn || view.probes || Object.keys(timeouts).length > 0;
  return used || s.bufferRequest || !s.backendKeepAlive || s.backendSnippet ? view : undefined;
}

function renderPassthrough(scope: Scope, base: Settings): void {
  const { backend, options, share } = scope;
  const { route, settings: s, access, pool } = backend;
  const name = `${route.backend}:tls`;
  const text = TEMPLATES.tcp({
    name,
    binds: undefined,
    idleTimeout: base.tunnelTimeout,
    balance: /^(leastconn|first|source|random)/.test(s.loadBalance) && s.loadBalance,
    allowList: s.allowList,
    denyList: s.denyList,
    limits: limitsView(scope),
    serverOptions: transportOptions(backend),
    servers: serverLines((access && pool?.endpoints) ?? [], options),
  });
  share.section(name, text, route.rule.ingress.ref);
}
