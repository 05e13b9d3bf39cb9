import type { PlanOptions, Problem } from '../plan.ts';
import type { ObjectRef } from '../source/store.ts';
import type { Mapping, Patch, Row } from './dialects/dialect.ts';
import type { Entry } from './entries.ts';
import { ruleSetOf } from './firewall/rule-set.ts';
import { NGINX_HTTP_LINE, NGINX_TCP_LINE, unknownVariables } from './log-line.ts';
import {
  DEFAULTS,
  ROUTE_GROUPS,
  ROUTE_SETTINGS,
  SETTINGS,
  type SettingName,
  type Settings,
  keyOf,
} from './table/index.ts';
import { definedByText, definedIn, withSnippetNames } from './snippet-variables.ts';
import { hasGroups } from './text.ts';
import { BadValue, type Context, NotNeeded, Unsupported } from './values.ts';

/** What became of one annotation, ConfigMap key or RoutePolicy field. */
export interface Fate {
  object: ObjectRef;
  key: string;
  text: string;
  fate: 'applied' | 'not-needed' | 'unsupported' | 'invalid';
  reason?: string;
  closes: boolean;
  sets: SettingName[];
}

export interface Resolved {
  /** Holds what this layer set, and inherits the rest from the layer below. */
  settings: Settings;
  fates: Fate[];
  closed: boolean;
  /** The settings that someone wrote, here or below. */
  written: ReadonlySet<SettingName>;
}

export const PROFILES: Record<PlanOptions['profile'], Patch> = {
  standard: {},
  'ingress-nginx': {
    regexWholeHost: true,
    trailingSlashRedirect: true,
    hostFallthrough: false,
    topologyAwareRouting: false,
    hsts: true,
    maxBodySize: 1024 * 1024,
    nginxHeaders: true,
    nginxMetrics: true,
    logLine: NGINX_HTTP_LINE,
    tcpLogLine: NGINX_TCP_LINE,
    udpReplies: 1,
    underscoresInHeaders: false,
    snippetCache: false,
    fullForwardedFor: false,
    nginxHabits: true,
    aliasWholeHost: true,
    backendTlsWholeHost: true,
    retryOn: ['error', 'timeout'],
    gzipTypes: DEFAULTS.brotliTypes,
    gzipMinLength: 256,
    sslCiphers: 'ECDHE+AESGCM:ECDHE+CHACHA20:DHE+aRSA+AESGCM',
    healthPath: '/healthz',
    forwardedHost: true,
    otherForwardedHeaders: true,
    punctuationInHeaders: false,
    serverHeader: false,
    backendServerHeader: false,
    preserveTrailingSlash: false,
    requestTimeout: 60_000,
    corsAllowHeaders: DEFAULTS.corsAllowHeaders.replaceAll(' ', ''),
    bufferRequest: true,
    keepHeaderCase: true,
    gatewayStatuses: true,
    nonAsciiTargets: true,
    headerCount: 1000,
  },
};

export function profileDefaults(profile: PlanOptions['profile']): Resolved {
  return { settings: { ...DEFAULTS, ...PROFILES[profile] }, fates: [], closed: false, written: new Set() };
}

export function overlay(settings: Settings, patch: Patch): Settings {
  return Object.assign(Object.create(settings) as Settings, patch);
}

const namesOf = (group: object) => Object.keys(group) as SettingName[];
const AUTH: SettingName[] = namesOf(ROUTE_GROUPS['External auth']).filter((name) => name !== 'globalAuth');
export const BALANCING = namesOf(ROUTE_GROUPS['Balancing and affinity']);
const PROTECTIONS = namesOf(ROUTE_SETTINGS).filter((name) => SETTINGS[name].protects && !/^(cors|fastcgi)/.test(name));
const OWN_TO_A_CANARY = new Set([...BALANCING, ...namesOf(ROUTE_GROUPS.Canaries)]);
/** All that the proxy can do for a connection that it does not open. */
const FOR_PASSTHROUGH =
  /^(sslPassthrough|ssl.*Redirect.*|forceSslRedirect|serverAlias|limit(?!Requests|Period).*|loadBalance|serviceUpstream|sendProxyProtocol|podMaxConnections|healthCheck(Interval)?)$/;
const NO_GEOIP = "the $geoip2 variables are empty without the ConfigMap's use-geoip2 or geoip-databases";
const NO_FIREWALL = "no firewall runs beside the proxy; the administrator can set the chart's waf.enabled";
const MAY_RESTRICT = /deny|reject|auth|tarpit|silent-drop|return|redirect/;

export interface ResolveOptions extends Pick<PlanOptions, 'engine' | 'hasController' | 'firewallSocket'> {
  /** The proxy refused a config made from this layer, so the values that only it can check are left out. */
  withoutRaw?: boolean;
}

/** Lays entries, given from the lowest precedence to the highest, over the layer below. */
export function resolve(below: Resolved, entries: Entry[], options: ResolveOptions): Resolved {
  if (entries.length === 0) return below.fates.length === 0 ? below : { ...below, fates: [] };
  const own: Record<string, unknown> = {};
  const implied: Patch = {};
  const setBy = new Map<SettingName, Fate>();
  const fates = entries.map((entry) => {
    const { fate, patch, implies } = readWithSnippetNames(entry, entries, below.settings, options);
    if (entry.rows.some((row) => 'sets' in row && SETTINGS[row.sets[0]].secret)) fate.text = '(hidden)';
    Object.assign(implied, implies);
    for (const name of fate.sets) {
      const before = own[name] ?? (AUTH.includes(name) ? undefined : below.settings[name]);
      const value = patch[name];
      if (SETTINGS[name].largest && entry.object.kind === 'ConfigMap' && Number(own[name]) > Number(value ?? 0))
        continue;
      own[name] = SETTINGS[name].adds && Array.isArray(before) && Array.isArray(value) ? [...before, ...value] : value;
      setBy.set(name, fate);
    }
    return fate;
  });
  // An Ingress with its own auth service, or exempt from the global one, takes nothing from the global one.
  const ownAuth = setBy.has('authUrl') || (own.globalAuth === false && entries[0]?.object.kind !== 'ConfigMap');
  if (ownAuth) for (const name of AUTH) if (!setBy.has(name)) own[name] = DEFAULTS[name];
  const written = new Set([...below.written, ...setBy.keys()]);
  for (const name of namesOf(implied)) if (!written.has(name)) own[name] = implied[name];
  const settings = overlay(below.settings, own);
  for (const fate of fates) {
    const reason = whyIdle(fate, settings, setBy);
    if (reason) Object.assign(fate, { fate: 'not-needed', reason });
  }
  spareDetectingRoutes(fates, settings);
  if (options.hasController && !options.firewallSocket) withoutFirewall(fates, settings);
  return { settings, fates, closed: below.closed || fates.some((fate) => fate.closes), written };
}

/** Faulty rules of a route keep nobody out where the firewall would only have logged. */
function spareDetectingRoutes(fates: Fate[], settings: Settings): void {
  for (const fate of fates) {
    if (!fate.closes || fate.object.kind === 'ConfigMap' || !/(modsecurity-snippet|firewall-?rules)$/i.test(fate.key))
      continue;
    fate.closes = /RuleEngine\W+On/i.test(fate.text) || ruleSetOf(settings)?.blocks === true;
  }
}

function withoutFirewall(fates: Fate[], settings: Settings): void {
  const asking = fates.find(
    ({ fate, sets }) => fate === 'applied' && /^(firewall|modsecurity)(Rules)?$/.test(sets[0] ?? ''),
  );
  const ruleSet = asking && ruleSetOf(settings);
  if (ruleSet) Object.assign(asking, { fate: 'unsupported', reason: NO_FIREWALL, closes: ruleSet.blocks });
}

interface Reading {
  fate: Fate;
  patch: Patch;
  implies?: Patch;
}

/** A variable that is not known may be one that a snippet defines, here or in the layers below. */
function readWithSnippetNames(entry: Entry, layer: Entry[], below: Settings, options: ResolveOptions): Reading {
  const reading = read(entry, below, options);
  if (reading.fate.fate !== 'invalid' || isSnippet(entry) || !entry.text.includes('$')) return reading;
  const defined = [...definedIn(below), ...layer.filter(isSnippet).flatMap(({ text }) => definedByText(text))];
  const text = withSnippetNames(entry.text, () => defined);
  const again = text === entry.text ? reading : read({ ...entry, text }, below, options);
  return again.fate.fate === 'invalid' ? reading : { ...again, fate: { ...again.fate, text: entry.text } };
}

const isSnippet = ({ rows: [row] }: Entry) => row !== undefined && 'sets' in row && row.sets[0].endsWith('Directives');

function read(entry: Entry, below: Settings, options: ResolveOptions): Reading {
  let first: Reading | undefined;
  for (const row of entry.rows) {
    const reading = readAs(row, entry, below, options);
    if (reading.fate.fate !== 'invalid') return reading;
    first ??= reading;
  }
  return first as Reading;
}

function readAs(row: Row, { object, key, text }: Entry, below: Settings, options: ResolveOptions): Reading {
  const ends = (fate: Fate['fate'], reason: string, closes = false): Reading => ({
    fate: { object, key, text, fate, reason, closes, sets: [] },
    patch: {},
  });
  if ('notNeeded' in row) return ends('not-needed', row.notNeeded);
  const admin = object.kind === 'ConfigMap';
  if (text === '' && admin) return ends('not-needed', 'it is empty');
  if ('unsupported' in row && row.unless?.includes(text.toLowerCase()))
    return ends('not-needed', 'Fairlead behaves so anyway');
  if ('unsupported' in row) return ends('unsupported', row.unsupported, row.restricts?.(text));
  const { protects = false, extension, raw } = SETTINGS[row.sets[0]];
  const snippet = row.sets[0].endsWith('Snippet');
  const closes = protects || (snippet && MAY_RESTRICT.test(text));
  if (snippet && !admin && !below.allowSnippets) {
    return ends('unsupported', 'raw snippets are off; the administrator can set allow-snippets', closes);
  }
  if (raw && options.withoutRaw) return ends('invalid', 'left out, because the proxy refused the config', closes);
  const stock = options.engine === 'haproxy';
  if (extension && stock && !row.asksNothing?.includes(text))
    return ends('unsupported', "it needs Fairlead's own proxy, not stock HAProxy", closes);
  const skipped: Unsupported[] = [];
  const context: Context = {
    namespace: object.namespace,
    crossNamespace: admin || below.allowCrossNamespace,
    origin: { object, key },
    nginxHabits: below.nginxHabits,
  };
  try {
    const patch = row.read(text, context, (part) => skipped.push(part));
    if (!admin && !below.geoipDatabases && /\$\{?geoip2_/.test(text)) skipped.push(new Unsupported(NO_GEOIP));
    skipped.push(...unknownVariables(patch.logLine ?? patch.tcpLogLine ?? []));
    for (const name of stock ? row.sets : []) {
      const { stockGap } = SETTINGS[name];
      if (stockGap && patch[name]) skipped.push(new Unsupported(stockGap));
    }
    return { fate: applied({ object, key, text }, patch, skipped), patch, implies: impliedBy(row, patch) };
  } catch (error) {
    if (error instanceof Unsupported) return ends('unsupported', error.message, error.restricts);
    if (error instanceof BadValue) return ends('invalid', error.message, closes);
    throw error;
  }
}

function impliedBy(row: Mapping, patch: Patch): Patch | undefined {
  return (patch[row.sets[0]] ?? false) === false ? undefined : row.implies;
}

function applied(entry: Pick<Entry, 'object' | 'key' | 'text'>, patch: Patch, skipped: Unsupported[]): Fate {
  const sets = namesOf(patch);
  if (skipped.length === 0) return { ...entry, fate: 'applied', closes: false, sets };
  const reason = skipped
    .slice(0, 3)
    .map((part) => part.message)
    .join('; ');
  if (skipped.every((part) => part instanceof NotNeeded))
    return { ...entry, fate: 'applied', reason, closes: false, sets };
  return { ...entry, fate: 'unsupported', reason, closes: skipped.some((part) => part.restricts), sets };
}

/** A valid value may still do nothing. Then this says why, and it is not called applied. */
function whyIdle(fate: Fate, settings: Settings, setBy: Map<SettingName, Fate>): string | undefined {
  const [name] = fate.sets;
  if (fate.fate !== 'applied' || !name) return undefined;
  const { needs, adds, largest, protects } = SETTINGS[name];
  const { kind } = fate.object;
  if (!adds && !(largest && kind === 'ConfigMap') && fate.sets.every((other) => setBy.get(other) !== fate))
    return `${setBy.get(name)?.key} wins over it`;
  if (kind === 'ConfigMap' && name in ROUTE_SETTINGS) return undefined;
  if (settings.canary && kind !== 'Service' && !OWN_TO_A_CANARY.has(name))
    return 'a canary takes this from its main Ingress';
  if (settings.sslPassthrough && !protects && !FOR_PASSTHROUGH.test(name))
    return 'the TLS connections are passed through unopened';
  if (name === 'clientAddressHeader' && !settings.trustedProxies && /^x-(forwarded-|real-ip$)/i.test(fate.text)) {
    return 'that header is only believed from trusted-proxies, and none are set';
  }
  if (name === 'forwardedPrefix' && hasGroups(settings.forwardedPrefix ?? []) && !settings.rewriteTarget) {
    return 'its groups have no values without rewrite-target';
  }
  if (name === 'bufferRequest' && settings.bufferRequest && settings.backendHttp2)
    return 'requests to HTTP/2 pods are always streamed';
  if (name === 'logLine' && settings.logFormat) return 'log-format wins over it';
  if (name === 'tcpLogLine' && settings.tcpLogFormat) return 'tcp-log-format wins over it';
  if (name === 'rewritePrefix' && (settings.useRegex || settings.rewriteTarget))
    return 'a pattern has no prefix; use rewrite-target';
  const idle = needs?.every((other) => !settings[other as SettingName]);
  if (idle && name === 'snippetCache') return 'responses are streamed with back-pressure, and no snippet caches them';
  if (idle && needs?.includes('backendTls') && settings.backendTls === undefined)
    return 'it has no effect without backend-tls, or an appProtocol that means TLS';
  return idle ? `it has no effect without ${needs?.map(keyOf).join(' or ')}` : undefined;
}

export function isProtected(settings: Settings): boolean {
  return PROTECTIONS.some((name) => settings[name] !== DEFAULTS[name]);
}

export function problemsOf(fates: Fate[]): Problem[] {
  return fates.flatMap(({ object, key, fate, reason = '', closes }) => {
    if (fate !== 'unsupported' && fate !== 'invalid') return [];
    const outcome = closes ? ' It could restrict access, so the routes are closed.' : '';
    return {
      object,
      reason: fate === 'invalid' ? 'InvalidSetting' : 'UnsupportedSetting',
      message: `${key}: ${reason}${reason.endsWith('?') ? '' : '.'}${outcome}`,
      effect: closes ? 'closed' : 'degraded',
    };
  });
}
