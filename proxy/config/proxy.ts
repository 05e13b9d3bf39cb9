import type { FilterFactory } from '../core/filter.ts';
import { NO_RULES, type Rules } from '../core/rule.ts';
import { DEFAULT_FORWARD_SETTINGS, type ForwardSettings, NO_TIMEOUTS, type Timeouts } from '../core/settings.ts';
import type { Acl } from '../expressions/sample.ts';
import type { Backend } from '../features/backends/backends.ts';
import { type BackendSettings, DEFAULT_BACKEND_SETTINGS } from '../features/backends/settings.ts';
import { DEFAULT_FILTER_SETTINGS, type FilterSettings } from '../features/filters/settings.ts';
import { DEFAULT_LOG_SETTINGS, type LogSettings } from '../features/logs/settings.ts';
import { DEFAULT_OTEL_SETTINGS, type OtelSettings } from '../features/otel/settings.ts';
import { DEFAULT_RULE_SETTINGS, type RuleSettings } from '../features/rules/settings.ts';
import { type AdminSettings, DEFAULT_ADMIN_SETTINGS } from '../features/stats/settings.ts';
import type { CountersOfProxy } from '../features/stats/statistics.ts';
import type { TableConfig } from '../features/tables/settings.ts';
import { DEFAULT_HTTP_SETTINGS, type HttpSettings } from '../protocols/http/settings.ts';
import type { BindConfig } from './bind.ts';
import type { Place } from './diagnostics.ts';
import type { ServerConfig } from './server.ts';

export type ProxyKind = 'defaults' | 'frontend' | 'backend' | 'listen';

/**
 * A compiled frontend, backend, listen or defaults section. Each area owns one field. Those fields are shared with
 * the defaults section they came from, so a keyword replaces them: `proxy.log = { ...proxy.log, format }`.
 */
export interface ProxyConfig {
  readonly kind: ProxyKind;
  readonly name: string;
  readonly place: Place;
  readonly isFrontend: boolean;
  readonly isBackend: boolean;
  /** The section that this one inherits from. */
  readonly defaults: ProxyConfig | null;

  mode: 'tcp' | 'http' | 'log';
  disabled: boolean;
  defaultBackend: string | null;
  timeouts: Readonly<Timeouts>;
  rules: Rules;
  filters: readonly FilterFactory[];
  http: Readonly<HttpSettings>;
  forward: Readonly<ForwardSettings>;
  ruleSettings: Readonly<RuleSettings>;
  backend: Readonly<BackendSettings>;
  filterSettings: Readonly<FilterSettings>;
  otel: Readonly<OtelSettings>;
  log: Readonly<LogSettings>;
  admin: Readonly<AdminSettings>;
  /** An expression looks at the response's body, so response rules wait for the bytes that came with the head. */
  readsResponseBody: boolean;

  // Not inherited.
  /** From the `id` keyword, else 0; see `Config.idOf`. */
  id: number;
  description: string;
  binds: readonly BindConfig[];
  servers: ServerConfig[];
  acls: Map<string, Acl> | null;
  table: TableConfig | null;
  /** Which of a stream's steps have rules here, as a frontend and as a backend. */
  frontSteps: number;
  backSteps: number;

  // The live state behind this section, which its area attaches and carries across reloads by name.
  live: Backend | null;
  counters: CountersOfProxy | null;
}

const NOTHING: readonly never[] = [];

export function createProxy(kind: ProxyKind, name: string, place: Place, defaults: ProxyConfig | null): ProxyConfig {
  return {
    kind,
    name,
    place,
    isFrontend: kind === 'frontend' || kind === 'listen',
    isBackend: kind === 'backend' || kind === 'listen',
    defaults,
    mode: defaults?.mode ?? 'tcp',
    disabled: defaults?.disabled ?? false,
    defaultBackend: defaults?.defaultBackend ?? null,
    timeouts: defaults?.timeouts ?? NO_TIMEOUTS,
    rules: defaults?.rules ?? NO_RULES,
    filters: NOTHING,
    http: defaults?.http ?? DEFAULT_HTTP_SETTINGS,
    forward: defaults?.forward ?? DEFAULT_FORWARD_SETTINGS,
    ruleSettings: defaults?.ruleSettings ?? DEFAULT_RULE_SETTINGS,
    backend: defaults?.backend ?? DEFAULT_BACKEND_SETTINGS,
    filterSettings: defaults?.filterSettings ?? DEFAULT_FILTER_SETTINGS,
    otel: defaults?.otel ?? DEFAULT_OTEL_SETTINGS,
    log: defaults?.log ?? DEFAULT_LOG_SETTINGS,
    admin: defaults?.admin ?? DEFAULT_ADMIN_SETTINGS,
    readsResponseBody: defaults?.readsResponseBody ?? false,
    id: 0,
    description: '',
    binds: NOTHING,
    servers: [],
    acls: null,
    table: null,
    frontSteps: 0,
    backSteps: 0,
    live: null,
    counters: null,
  };
}
