import type { RequestAction } from './actions.ts';
import type { LogLine } from './log-line.ts';
import type { Owner } from './names.ts';

export interface LogTarget {
  address: string;
  port?: string;
  facility: string;
  level?: string;
  minLevel?: string;
  format?: string;
  length?: string;
}

export interface Tracing {
  /** `host[:port]`, or a URL. */
  collector: string;
  defaultPort: number;
  serviceName: string;
  sampleRatio: number;
  parentBased: boolean;
  knownMethods: readonly string[];
}

/** Bounds are in seconds or bytes. The first three times count from the start of the last try at a server. */
export interface RouteHistogram {
  name: string;
  measure: 'connect-time' | 'head-time' | 'server-time' | 'time' | 'bytes-in' | 'bytes-out';
  bounds: readonly number[];
}

export interface RouteMetrics {
  maxSeries: number;
  /** They are kept besides the one of durations, which every route has. */
  histograms: readonly RouteHistogram[];
  /** Set if the controller reports the series too, with these histograms. */
  report: { byHost: boolean; statusClasses: boolean } | undefined;
}

/** What holds for the proxy as a whole. Times are in milliseconds. */
export interface ProxySettings {
  owner: Owner | undefined;
  workers: number;
  maxConnections?: number;
  hardStopAfter?: number;
  tls: {
    versions: { min: string; max: string };
    ciphers?: string;
    cipherSuites?: string;
    curves?: string;
    prefersServerCiphers: boolean;
    /** In PEM. */
    dhParameters?: string;
    tickets: boolean;
    /** In base64. */
    ticketKey?: string;
    sessionCache: boolean;
    sessionLifetime?: number;
    /** OCSP responses are fetched and stapled. */
    staples: boolean;
  };
  /** For each connection to a server. */
  backendMaxRequests?: number;
  backendMaxIdle?: number;
  backendMaxAge?: number;
  clientMaxRequests?: number;
  /** Where the ports for traffic are open, unless the command line or a listener names an address. */
  listens: { addresses: readonly string[]; ipv6: boolean };
  resolvesIpv6: boolean;
  maxStreams?: number;
  gzip: { level?: number; minSize?: number };
  /** The formats are the administrator's, in the proxy's own syntax. */
  logs: { targets: readonly LogTarget[]; format?: string; tcpFormat?: string; early: boolean; empty: boolean };
  /** In place of the usual line of the HTTP listeners. With `captures`, what routes add to the log follows it. */
  logLine?: LogLine & { captures: boolean };
  routeMetrics: RouteMetrics;
  tracing?: Tracing;
  /** `size` is in bytes, for the first line and all headers. */
  /** A failed connection to a server is a 502 or a 504, not a 503. */
  gatewayStatuses: boolean;
  headers: { size: number; count: number; keepCase: boolean };
  nonAsciiTargets: boolean;
  /** The bytes on disk for buffered requests. */
  bufferSpace?: number;
  /** Paths of files or folders. */
  geoipDatabases: readonly string[];
  connectionMode: 'http-keep-alive' | 'http-server-close' | 'httpclose';
  timeouts: {
    client: number;
    clientFin?: number;
    request: number;
    keepAlive: number;
    queue: number;
    connect: number;
    server: number;
    serverFin?: number;
    tunnel: number;
  };
  /** The other replicas, with which limits are counted together. */
  peers: readonly { name: string; address: string }[];
  /** Most backends begin with this action, so it is written once for all that do. */
  commonAction: RequestAction;
  rawLines: { global?: readonly string[]; stats?: readonly string[] };
}
