import type { ServerConfig, ServerDefaults } from '../../config/server.ts';
import type { Stream } from '../../core/stream.ts';
import type { CheckOptions } from './checks/options.ts';
import type { CheckRule } from './checks/step.ts';
import type { DnsOptions } from './discovery/options.ts';
import type { MailSettings } from './mail/keywords.ts';
import type { CookieSettings } from './persistence/cookie-settings.ts';
import type { ServerOptions } from './server-options.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    backends: BackendGlobals;
  }
  interface ProxySlots {
    backend: Readonly<BackendSettings>;
  }
  interface ServerSlots {
    options: Readonly<ServerOptions>;
    check: Readonly<CheckOptions>;
    dns: Readonly<DnsOptions>;
  }
}

/** Each is 0 for no limit. */
export interface GlobalLimits {
  maxconn: number;
  maxconnrate: number;
  maxsessrate: number;
  maxsslconn: number;
  maxsslrate: number;
}

export interface BackendGlobals {
  limits: GlobalLimits;
  /** In percent. */
  spreadChecks: number;
  maxSpreadChecks: number;
  externalChecks: 'off' | 'on' | 'preserve-env';
  stateBase: string;
  stateFile: string | null;
}

export function defaultBackendGlobals(): BackendGlobals {
  return {
    limits: { maxconn: 0, maxconnrate: 0, maxsessrate: 0, maxsslconn: 0, maxsslrate: 0 },
    spreadChecks: 0,
    maxSpreadChecks: 0,
    externalChecks: 'off',
    stateBase: '.',
    stateFile: null,
  };
}

export interface Balance {
  /** As the statistics name it. */
  name: string;
  method: 'roundrobin' | 'static-rr' | 'leastconn' | 'first' | 'sticky' | 'random' | 'hash';
  /** For `hash`: the text to hash, a number that needs no hash function, or nothing. */
  key: ((stream: Stream) => string | number | undefined) | null;
  /** For `random`. */
  draws: number;
  needsHttp: boolean;
  needsBody: boolean;
}

export interface HashType {
  consistent: boolean;
  /** Null for `none`, which reads the key as a number. */
  digest: ((text: string) => number) | null;
  avalanche: boolean;
}

/** The `option …chk` line in force, which turns the section's check rules into the steps of a check. */
export interface CheckType {
  kind: 'tcp' | 'http' | 'protocol' | 'external';
  /** The steps of a protocol's check, or the request of `option httpchk`. */
  rules: readonly CheckRule[];
}

/** What a backend or a `healthcheck` section says a check is. */
export interface CheckPlan {
  checkType: CheckType | null;
  tcpCheckRules: readonly CheckRule[];
  httpCheckRules: readonly CheckRule[];
  /** What a check does, worked out when the section is complete. */
  checkSteps: readonly CheckRule[];
  disablesOn404: boolean;
  sendsState: boolean;
}

export interface BackendSettings extends CheckPlan {
  defaultServer: ServerDefaults;
  balance: Balance;
  /** Null for map-based sdbm. */
  hashType: HashType | null;
  /** In percent; 0 for no bound. */
  hashBalanceFactor: number;
  hashAffinity: 'always' | 'maxconn' | 'maxqueue';
  published: boolean;
  allBackups: boolean;
  prefersLastServer: boolean;
  /** A request waits for its client's last server only while fewer than this do. */
  maxKeepAliveQueue: number;
  persistsWhenDown: boolean;
  transparent: boolean;
  /** Stands in for a server under `dispatch` and `option transparent`. */
  fallback: ServerConfig | null;
  cookie: CookieSettings | null;
  dynamicCookieKey: string | null;
  rdpCookie: string | null;
  /** The servers, as `backend/server`, that the section's rules name, and that `del server` must leave. */
  namedServers: readonly string[];
  /** The section declares a stick table, which `del backend` must leave. */
  hasTable: boolean;
  fullconn: number;
  /** This and `sessionRate` apply to frontends. */
  maxconn: number;
  sessionRate: number;

  logsHealthChecks: boolean;
  mail: MailSettings | null;
  externalCommand: string | null;
  externalPath: string;
  stateSource: 'none' | 'global' | 'local';
  stateFileName: string | null;
}

export const DEFAULT_BACKEND_SETTINGS: Readonly<BackendSettings> = {
  defaultServer: null,
  balance: { name: 'roundrobin', method: 'roundrobin', key: null, draws: 0, needsHttp: false, needsBody: false },
  hashType: null,
  hashBalanceFactor: 0,
  hashAffinity: 'always',
  published: true,
  allBackups: false,
  prefersLastServer: false,
  maxKeepAliveQueue: 0,
  persistsWhenDown: false,
  transparent: false,
  fallback: null,
  cookie: null,
  dynamicCookieKey: null,
  rdpCookie: null,
  namedServers: [],
  hasTable: false,
  fullconn: 0,
  maxconn: 0,
  sessionRate: 0,
  checkType: null,
  tcpCheckRules: [],
  httpCheckRules: [],
  checkSteps: [],
  logsHealthChecks: false,
  mail: null,
  disablesOn404: false,
  sendsState: false,
  externalCommand: null,
  externalPath: '',
  stateSource: 'none',
  stateFileName: null,
};

/** Whether weights may change while the backend runs. */
export function isDynamic({ balance, hashType }: BackendSettings): boolean {
  return balance.method === 'hash' ? hashType?.consistent === true : balance.method !== 'static-rr';
}
