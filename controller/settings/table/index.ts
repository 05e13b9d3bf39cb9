import { ACCESS, CLIENT_CERTIFICATES, EXTERNAL_AUTH, JWT, LIMITS } from './access.ts';
import { BACKEND, BALANCING, TELEMETRY, TLS } from './backend.ts';
import { FASTCGI } from './fastcgi.ts';
import { FIREWALL, MODSECURITY } from './firewall.ts';
import { MESSAGES } from './messages.ts';
import { METRICS } from './metrics.ts';
import { CLIENTS, CONNECTIONS, LISTENER_TLS, LOGS, TENANCY } from './proxy.ts';
import { CANARY, CORS, HEADERS, REDIRECTS, ROUTING } from './routing.ts';
import type { Setting } from './setting.ts';

/** Settings of a route. The ConfigMap gives their defaults. */
export const ROUTE_GROUPS = {
  Routing: ROUTING,
  Redirects: REDIRECTS,
  Canaries: CANARY,
  Headers: HEADERS,
  CORS,
  Access: ACCESS,
  'External auth': EXTERNAL_AUTH,
  JWT,
  'Client certificates': CLIENT_CERTIFICATES,
  Firewall: FIREWALL,
  Limits: LIMITS,
  Backends: BACKEND,
  FastCGI: FASTCGI,
  TLS,
  'Balancing and affinity': BALANCING,
  'Logs and traces': TELEMETRY,
};

/** Settings of the proxy as a whole, which only the ConfigMap holds. */
export const PROXY_GROUPS = {
  'Tenants and matching': TENANCY,
  Clients: CLIENTS,
  'TLS listener': LISTENER_TLS,
  Connections: CONNECTIONS,
  'Headers, bodies and GeoIP': MESSAGES,
  'Log and trace output': LOGS,
  Metrics: METRICS,
  'ModSecurity for every route': MODSECURITY,
};

type Merged<Union> = (Union extends unknown ? (group: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

function merge<Groups extends Record<string, object>>(groups: Groups): Merged<Groups[keyof Groups]> {
  return Object.assign({}, ...Object.values(groups));
}

export const ROUTE_SETTINGS = merge(ROUTE_GROUPS);
const TABLE = { ...ROUTE_SETTINGS, ...merge(PROXY_GROUPS) };

export type SettingName = keyof typeof TABLE;
export type Settings = { readonly [Name in SettingName]: (typeof TABLE)[Name]['defaultValue'] };

export const SETTINGS: { [Name in SettingName]: Setting<Settings[Name]> } = TABLE;
export const SETTING_NAMES = Object.keys(TABLE) as SettingName[];
export const DEFAULTS = Object.fromEntries(SETTING_NAMES.map((name) => [name, TABLE[name].defaultValue])) as Settings;

/** `limitRps` is `limit-rps` in annotations and in the ConfigMap. */
export function keyOf(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}
