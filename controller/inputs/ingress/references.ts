import type { Upstream } from '../../model/servers.ts';
import type { Access } from '../actions/route-setup.ts';
import type { Problem } from '../../plan.ts';
import type { Patch } from '../../settings/dialects/dialect.ts';
import { BALANCING, overlay } from '../../settings/resolve.ts';
import { type RuleSet, ruleSetOf } from '../../settings/firewall/rule-set.ts';
import { DEFAULTS, type Settings } from '../../settings/table/index.ts';
import { type Header } from '../../settings/text.ts';
import type { Reference } from '../../settings/values.ts';
import { authority } from '../objects/certificates.ts';
import { basicAuthUsers, keyRotation, tokenKeys } from '../objects/credentials.ts';
import { type Finder, type Pool, expectsTls, servicePool, serviceUpstream } from '../objects/endpoints.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { fastcgiParameters, headersOf, literalHeaders, parserFor } from '../objects/header-maps.ts';
import { type PlacedRule, constantsOf, skipsAuth } from './rule.ts';
import { FALLBACK_HEADERS, type PodTls, reachOfUrl, resolvePodTls, urlUpstream } from '../objects/setting-targets.ts';
import { Unusable, attempt, raise } from '../objects/unusable.ts';
import type { Program } from '../snippets/program.ts';
import { answersAlways, withSnippets } from './route-snippets.ts';

const NOT_INSPECTED = 'The firewall cannot see into TLS that is passed through; remove one of the two';

/** A placed rule with everything that it refers to looked up. */
export interface ResolvedRule {
  placed: PlacedRule;
  settings: Settings;
  /** Undefined when the route is closed. */
  access: Access | undefined;
  pool: Pool | undefined;
  podTls: PodTls | undefined;
  requestHeaders: Header[];
  responseHeaders: Header[];
  fastcgiParams?: Header[];
  mirror: Upstream | undefined;
  errorPages: Upstream | undefined;
  snippets?: Program;
  /** A canary without endpoints. The rest then describes its main route, which takes its share. */
  idleCanary?: boolean;
}

/** A canary has its main route's settings, but its own balancing and whatever its own Service says. */
function routeSettings({ rule, main }: PlacedRule): Settings {
  if (!main) return rule.settings;
  const own = rule.ingress.settings;
  const sticky = own.canaryAffinity && main.settings.affinity;
  const patch: Patch = Object.fromEntries(
    BALANCING.map((name) => [name, (sticky && name.startsWith('affinity') ? main.settings : own)[name]]),
  );
  return overlay(main.ingress.settings, { ...patch, ...(rule.settings === own ? {} : rule.settings) });
}

const POD_TLS = [
  'backendCaSecret',
  'backendCertificateSecret',
  'backendVerify',
  'backendName',
  'backendSni',
  'backendCiphers',
  'backendTlsVersions',
] as const;

function withHostsPodTls(settings: Settings, { podTls }: PlacedRule): Settings {
  return podTls
    ? overlay(settings, Object.fromEntries(POD_TLS.map((name) => [name, podTls.settings[name]])))
    : settings;
}

export function settingsOf(placed: PlacedRule): Settings {
  return withHostsPodTls(routeSettings(placed), placed);
}

export function resolveRule(
  placed: PlacedRule,
  lookup: Lookup,
  environment: Environment,
  problems: Problem[],
): ResolvedRule {
  const { ref } = placed.rule.ingress;
  const finder = { ...environment, lookup };
  const { settings, snippets, closed } = withSnippets(placed, settingsOf(placed), finder, problems);
  const optional = <T>(read: () => T) => attempt(problems, ref, 'degraded', read);
  const { service } = placed.rule;
  const tls = settings.backendTls ?? (service && expectsTls(finder, ref.namespace, service));
  const report = (error: Unusable) => optional(() => raise(error));
  const unseen = placed.passthrough && ownRuleSet(settings, environment.base.settings);
  if (unseen)
    attempt(problems, ref, unseen.blocks ? 'closed' : 'degraded', () =>
      raise(new Unusable('InvalidSetting', NOT_INSPECTED)),
    );
  const guarded =
    closed || (unseen && unseen.blocks)
      ? undefined
      : attempt(problems, ref, 'closed', () => ({
          access: resolveAccess(placed, settings, finder, report),
          literalHeaders: literalHeaders(settings, lookup, settings.nginxHabits ? raise : report),
          fastcgiParams: fastcgiParameters(settings, lookup, parserFor(settings, environment.base.settings)),
          podTls: tls || placed.passthrough ? resolvePodTls(settings, lookup) : undefined,
        }));
  const { mirrorTarget, defaultBackend, customHttpErrors, interceptErrors } = settings;
  const fallback = defaultBackend && optional(() => serviceUpstream(finder, defaultBackend));
  const answers = settings.permanentRedirect ?? settings.temporaryRedirect ?? settings.fixedResponse;
  const ownFallback = defaultBackend !== environment.base.settings.defaultBackend ? fallback : undefined;
  let pool =
    service && !answers && !answersAlways(snippets)
      ? attempt(problems, ref, ownFallback ? 'degraded' : 'lost', () =>
          servicePool(finder, ref.namespace, service, settings.serviceUpstream),
        )
      : undefined;
  if (placed.main && !answers && !pool?.endpoints.length) {
    const main = resolveRule({ ...placed, rule: placed.main, main: undefined }, lookup, environment, []);
    return { ...main, placed, idleCanary: true };
  }
  const shared = placed.rule.origin === 'root' ? environment.base.settings.defaultBackend : undefined;
  const standIn = service ? ownFallback : shared && optional(() => serviceUpstream(finder, shared));
  const fallsBack = standIn && !answers && !pool?.endpoints.length;
  if (fallsBack) pool = { endpoints: standIn.endpoints, dnsName: '', external: false, cleartextHttp2: false };
  const headers = (from: Reference[] | undefined, own: Header[] | undefined) => [
    ...headersOf(lookup, from, report, parserFor(settings, environment.base.settings)),
    ...(own ?? []),
  ];
  return {
    placed,
    settings: fallsBack
      ? overlay(settings, {
          backendHttp2: standIn.http2,
          backendFastcgi: false,
          backendTlsAsClient: false,
          sendProxyProtocol: undefined,
        })
      : settings,
    snippets,
    access: guarded?.access,
    fastcgiParams: guarded?.fastcgiParams,
    pool,
    podTls: fallsBack ? standIn.tls && { authority: undefined, certificate: undefined } : guarded?.podTls,
    requestHeaders: [
      ...(fallsBack && service ? FALLBACK_HEADERS : []),
      ...headers(settings.requestHeadersFrom, settings.requestHeaders),
    ],
    responseHeaders: [
      ...headers(settings.responseHeadersFrom, settings.responseHeaders),
      ...(guarded?.literalHeaders ?? []),
    ],
    mirror: mirrorTarget && optional(() => urlUpstream(finder, constantsOf(placed), mirrorTarget, settings)),
    errorPages: customHttpErrors && interceptErrors ? fallback : undefined,
  };
}

export function closedRule(placed: PlacedRule): ResolvedRule {
  const nothing = { access: undefined, pool: undefined, podTls: undefined, mirror: undefined, errorPages: undefined };
  return { ...nothing, placed, settings: DEFAULTS, requestHeaders: [], responseHeaders: [] };
}

function resolveAccess(
  placed: PlacedRule,
  settings: Settings,
  finder: Finder,
  report: (error: Unusable) => void,
): Access {
  const { lookup, options } = finder;
  if (skipsAuth(placed.main ?? placed.rule)) {
    const clients = placed.clientAuth && resolveClients(placed, settings, lookup);
    return { users: undefined, tokenKeys: undefined, clients, auth: undefined };
  }
  const access = {
    users: basicAuthUsers(lookup, settings, options.engine, settings.nginxHabits ? report : undefined),
    tokenKeys: tokenKeys(lookup, settings, reachOfUrl(finder, settings.jwtJwksUrl)),
    keyRotation: keyRotation(lookup, settings, reachOfUrl(finder, settings.jwtJwksUrl), options),
    clients: resolveClients(placed, settings, lookup),
    auth: resolveAuth(placed, settings, finder),
  };
  if (placed.passthrough && (Object.values(access).some(Boolean) || settings.fixedResponse)) {
    throw new Unusable(
      'InvalidSetting',
      'Requests cannot be checked inside TLS that is passed through; remove one of the two',
    );
  }
  return access;
}

/** The ConfigMap's firewall is meant for the routes that can have one, so only what a route asks for itself counts. */
function ownRuleSet(own: Settings, shared: Settings): RuleSet | undefined {
  return own.firewall === shared.firewall && own.firewallRules === shared.firewallRules ? undefined : ruleSetOf(own);
}

function resolveClients({ clientAuth }: PlacedRule, own: Settings, lookup: Lookup): Access['clients'] {
  const settings = clientAuth?.settings;
  if (!own.clientCaSecret && own.clientSubject) {
    throw new Unusable(
      'InvalidSetting',
      "A client's subject cannot be checked without a CA; name its Secret on this Ingress",
    );
  }
  if (!settings?.clientCaSecret || settings.clientVerify === 'off') return undefined;
  return { authority: authority(lookup, settings.clientCaSecret), settings };
}

function resolveAuth(placed: PlacedRule, settings: Settings, finder: Finder): Access['auth'] {
  const url = settings.authUrl;
  if (!url) return undefined;
  const via =
    url.host === '$host'
      ? placed.authBackend
      : urlUpstream(finder, constantsOf(placed), url, settings, settings.authKeepalive);
  if (!via) {
    throw new Unusable(
      'InvalidSetting',
      "No rule of this host serves the auth URL's path; add one without auth, or name the auth Service in the URL",
    );
  }
  const shared = headersOf(finder.lookup, settings.authRequestHeadersFrom, raise);
  return { url, via, headers: [...shared, ...(settings.authRequestHeaders ?? [])] };
}
