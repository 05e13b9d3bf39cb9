// The first value of every slot. Each object is one literal, so all objects of a kind have one shape.

import { KeywordTable } from '../config/keywords.ts';
import type { SlotFactory } from '../config/slots.ts';
import { indexActions } from '../core/action.ts';
import type { Reply } from '../core/error-pages.ts';
import type { FilterFactory } from '../core/filter.ts';
import { STREAM_LISTENER } from '../core/listener-type.ts';
import { defaultProcessGlobals } from '../core/process/settings.ts';
import { NO_RULES } from '../core/rule.ts';
import {
  DEFAULT_CONNECTION_SETTINGS,
  DEFAULT_FLOW_SETTINGS,
  DEFAULT_FORWARD_SETTINGS,
  DEFAULT_MAX_FLOWS,
  defaultSocketGlobals,
  NO_TIMEOUTS,
} from '../core/settings.ts';
import type { SlotInitializer } from '../core/slots.ts';
import { defaultSampleGlobals } from '../expressions/settings.ts';
import { expressionTables } from '../expressions/tables.ts';
import { DEFAULT_CHECK_OPTIONS } from '../features/backends/checks/options.ts';
import { DEFAULT_DNS_OPTIONS } from '../features/backends/discovery/options.ts';
import { DEFAULT_SERVER_OPTIONS } from '../features/backends/server-options.ts';
import { DEFAULT_BACKEND_SETTINGS, defaultBackendGlobals } from '../features/backends/settings.ts';
import { defaultCliGlobals } from '../features/cli/settings.ts';
import { DEFAULT_FILTER_SETTINGS, defaultFilterGlobals } from '../features/filters/settings.ts';
import { defaultHttpClientGlobals } from '../features/httpclient/settings.ts';
import { DEFAULT_LOG_SETTINGS, defaultLogGlobals } from '../features/logs/settings.ts';
import { defaultLuaGlobals } from '../features/lua/settings.ts';
import { DEFAULT_OTEL_SETTINGS } from '../features/otel/settings.ts';
import { DEFAULT_QUIC_OPTIONS, defaultQuicGlobals, NO_INITIAL_RULES } from '../features/quic/settings.ts';
import { DEFAULT_RULE_SETTINGS } from '../features/rules/settings.ts';
import { NO_ENGINES } from '../features/spoe/engine.ts';
import { DEFAULT_STATS_SETTINGS, defaultStatsGlobals } from '../features/stats/settings.ts';
import { defaultTableGlobals } from '../features/tables/settings.ts';
import { stateOf } from '../features/tables/tracking.ts';
import { DEFAULT_SERVER_TLS, defaultTlsGlobals } from '../features/tls/settings.ts';
import { DEFAULT_HTTP_SETTINGS, defaultHttpGlobals } from '../protocols/http/settings.ts';

const NO_FILTERS: readonly FilterFactory[] = [];
const NO_ERROR_PAGES: ReadonlyMap<number, Reply> = new Map();

const INITIALIZER: SlotInitializer = {
  session(slots) {
    slots.admission = null;
    slots.connectionEnds = null;
    slots.sampleState = null;
    slots.tableState = null;
  },
  stream(slots) {
    slots.sampleState = null;
    slots.ruleState = null;
    slots.backendState = null;
    slots.tableState = null;
    slots.filterState = null;
    slots.logState = null;
    slots.routeEntry = null;
    slots.failedAttempts = null;
    slots.receivedHeaders = null;
  },
  inherit(heir, from) {
    heir.sampleState = from.sampleState;
    heir.ruleState = from.ruleState;
    heir.logState = from.logState;
    if (from.tableState) stateOf(heir).takeOver(from.tableState);
  },
};

export const CONFIG_SLOTS: SlotFactory = {
  global: () => ({
    maxRulesAtOnce: 50,
    maxFlows: DEFAULT_MAX_FLOWS,
    maxCookieCapture: 63,
    dnsFamily: 'both',
    process: defaultProcessGlobals(),
    http: defaultHttpGlobals(),
    sockets: defaultSocketGlobals(),
    tls: defaultTlsGlobals(),
    quic: defaultQuicGlobals(),
    samples: defaultSampleGlobals(),
    backends: defaultBackendGlobals(),
    tables: defaultTableGlobals(),
    filters: defaultFilterGlobals(),
    log: defaultLogGlobals(),
    cli: defaultCliGlobals(),
    stats: defaultStatsGlobals(),
    httpClient: defaultHttpClientGlobals(),
    lua: defaultLuaGlobals(),
  }),

  proxy: (defaults) => ({
    mode: defaults?.mode ?? 'tcp',
    hasMode: defaults?.hasMode ?? false,
    switchesMode: defaults?.switchesMode ?? false,
    disabled: defaults?.disabled ?? false,
    defaultBackend: defaults?.defaultBackend ?? null,
    timeouts: defaults?.timeouts ?? NO_TIMEOUTS,
    rules: defaults?.rules ?? NO_RULES,
    http: defaults?.http ?? DEFAULT_HTTP_SETTINGS,
    forward: defaults?.forward ?? DEFAULT_FORWARD_SETTINGS,
    flows: defaults?.flows ?? DEFAULT_FLOW_SETTINGS,
    errorPages: defaults?.errorPages ?? NO_ERROR_PAGES,
    readsResponseBody: defaults?.readsResponseBody ?? false,
    ruleSettings: defaults?.ruleSettings ?? DEFAULT_RULE_SETTINGS,
    backend: defaults?.backend ?? DEFAULT_BACKEND_SETTINGS,
    jwtCertificates: defaults?.jwtCertificates ?? null,
    filterSettings: defaults?.filterSettings ?? DEFAULT_FILTER_SETTINGS,
    otel: defaults?.otel ?? DEFAULT_OTEL_SETTINGS,
    log: defaults?.log ?? DEFAULT_LOG_SETTINGS,
    quicInitial: defaults?.quicInitial ?? NO_INITIAL_RULES,
    stats: defaults?.stats ?? DEFAULT_STATS_SETTINGS,

    // These are not inherited.
    description: '',
    guid: null,
    frontSteps: 0,
    streamsSeen: 0,
    backSteps: 0,
    filters: NO_FILTERS,
    filterSequence: null,
    interceptor: null,
    fastcgi: null,
    spoeEngines: NO_ENGINES,
    acls: null,
    listUses: null,
    frontendCertificates: null,
    table: null,
    tableUse: null,
    live: null,
    counters: null,
  }),

  server: (defaults) => ({
    options: defaults?.options ?? DEFAULT_SERVER_OPTIONS,
    check: defaults?.check ?? DEFAULT_CHECK_OPTIONS,
    dns: defaults?.dns ?? DEFAULT_DNS_OPTIONS,
    connection: defaults?.connection ?? DEFAULT_CONNECTION_SETTINGS,
    tls: defaults?.tls ?? DEFAULT_SERVER_TLS,
    shard: defaults?.shard ?? 0,
    quic: defaults?.quic ?? DEFAULT_QUIC_OPTIONS,
    countsOctets: defaults?.countsOctets ?? false,
    guid: null,
  }),

  bind: () => ({
    listenerType: STREAM_LISTENER,
    protocol: null,
    rawOnly: false,
    acceptProxy: false,
    netScalerMagic: 0,
    mssReduction: 0,
    idlePing: 0,
    reverse: null,
    tls: null,
    quic: DEFAULT_QUIC_OPTIONS,
    maxconn: 0,
    reserved: false,
    guidPrefix: null,
  }),

  language(modules) {
    const actions = modules.flatMap((module) => module.actions ?? []);
    return {
      ...expressionTables(modules),
      actions,
      actionsByName: indexActions(actions),
      services: new KeywordTable(modules.flatMap((module) => module.services ?? [])),
      commands: new KeywordTable(modules.flatMap((module) => module.commands ?? [])),
      initSlots: INITIALIZER,
    };
  },
};
