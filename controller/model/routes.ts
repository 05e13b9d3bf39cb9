import type { ConnectionAction, RequestAction, ResponseAction, ServerResponseAction } from './actions.ts';
import type { Owner } from './names.ts';
import type { PathMatch } from './path.ts';
import type { Authority, Certificate, Servers, Upstream } from './servers.ts';
import type { Header } from './values.ts';

/** The name of the host that takes every request. */
export const ANY_HOST = '*';

/** Everything that is served under one host name. */
export interface VirtualHost {
  /** The listeners with this `hostTable` serve it. */
  hostTable: string;
  /** A name, `*.` and a name for exactly one more label, a pattern (see `isHostPattern`), or `ANY_HOST`. */
  name: string;
  /** Its wildcard stands for any number of labels. Of those that fit, only the longest is tried. */
  anyDepth?: boolean;
  /**
   * In the order in which they are tried: exact paths first, and a prefix before any shorter one. Routes with the same
   * path are neighbours. A request that meets none of their conditions is not found, so an input that wants it to go on
   * to a shorter path repeats that path's routes.
   */
  routes: readonly Route[];
  /** Whether a request that matches no path goes on to the wildcard and to `ANY_HOST`. */
  fallsThrough: boolean;
  tls: HostTls;
}

/** What a handshake for the host's name gets, where that differs from what the listener has. */
export interface HostTls {
  certificate?: Certificate;
  /** It gets the listener's certificate even where names without one are refused. */
  known?: boolean;
  /** Clients are asked for a certificate from it. */
  authority?: Authority;
  /** Each is set where it differs from the listener's. */
  ciphers?: { list: string | undefined; order: 'client' | 'server' | undefined; owner: Owner };
  /** The `TcpBackend` that gets the connection unopened. */
  passthrough?: string;
}

export interface Route {
  owner: Owner;
  path: PathMatch;
  /** For metrics and logs: the path as its owner wrote it, where that is not `path.text`. */
  writtenPath?: string;
  /** All must hold. */
  matches: readonly Match[];
  /** By name. Each gets its weight's part of the requests, and brings its own actions. */
  backends: readonly { name: string; weight: number }[];
  /** For `explain`: what tells this route from the others of its path. */
  why?: string;
}

/** What tells the routes of one path apart. Of a repeated header, cookie or parameter, the first counts. */
export type Match = ({ read: 'header' | 'cookie' | 'query'; name: string } | { read: 'method' | 'path' }) &
  ({ test: 'present' } | { test: 'equals' | 'begins'; text: string } | { test: 'matches'; pattern: string });

/**
 * What a route does with a request, and the servers at the end of it. Routes that behave alike share one. It is built
 * apart from its hosts, so that a change of endpoints touches no host. Times are in milliseconds.
 */
export interface Backend {
  name: string;
  owner: Owner | undefined;
  /** For metrics and logs: where its requests go, and for a canary the route that it takes a share of. */
  service?: ServiceName;
  canaryOf?: { name: string; service: ServiceName | undefined };
  /** The three lists run in this order. */
  request: readonly RequestAction[];
  serverResponse?: readonly ServerResponseAction[];
  response?: readonly ResponseAction[];
  /** Responses with these statuses are replaced by the upstream's. */
  errorPages?: { from: Upstream; statuses: readonly number[]; headers: readonly Header[] };
  servers?: Servers;
  /** The servers' TLS is only for the clients that came over TLS. */
  followsScheme?: boolean;
  speaksHttp10?: boolean;
  /** An algorithm by its usual name, such as `leastconn`, or a consistent hash of a variable. The hash may choose a subset of the servers. */
  balance?: { algorithm: string } | { hashOf: string; subsetSize?: number };
  affinity?: Affinity;
  /**
   * The same by a header, which responses carry and the client sends back. Its value begins with `prefix`. Where the
   * backend `hasRivals`, a client whose session has ended is given one of them anew.
   */
  affinityHeader?: { name: string; prefix: string; maxLife?: number; hasRivals: boolean };
  /**
   * Those that differ from the proxy's own. `request` and `attempt` are deadlines for the end of the response, from the
   * start of the request and of each try at a server. Zero is the same as none.
   */
  timeouts?: { connect?: number; server?: number; tunnel?: number; check?: number; request?: number; attempt?: number };
  /** How long a client may be silent in a stream to HTTP/2 servers, where that is longer than in other requests. */
  quietStreamTimeout?: number;
  retries?: number;
  /** What is tried again besides a failed connection. A number is a status. */
  retryOn?: readonly ('error' | 'timeout' | 'invalid-response' | number)[];
  /** The least pause between two tries. */
  retryBackoff?: number;
  /** No try begins later than this after the first. */
  retryWindow?: number;
  /** The whole body is received before a server is chosen. Up to `memory` bytes of it stay off the disk. */
  buffersBody?: { memory?: number };
  /** A request is read before its route is known, so this raises the limit of the whole proxy. */
  requestHeaderSize?: number;
  /** Where a response's headers may be larger than a request's. */
  responseHeaderSize?: number;
  closesConnections?: boolean;
  /** Responses of these media types are compressed, even where the listener's would not be. */
  gzipTypes?: readonly string[];
  /** Lines in the proxy's own syntax, from someone whom the administrator trusts with it. */
  rawLines?: readonly string[];
}

export interface ServiceName {
  name: string;
  port: string | number;
}

/** A cookie that keeps a client on one endpoint. */
export interface Affinity {
  cookie: string;
  /** The value is this prefix, then the endpoint's address or a hash of it. */
  prefix: string;
  value: 'hash' | 'address';
  secure: boolean;
  /** How long after it was first set the cookie still counts. */
  maxLife?: number;
  /** Whether a client moves on when its endpoint refuses the connection. */
  failover: boolean;
}

/** Servers that get whole connections. */
export interface TcpBackend {
  name: string;
  owner: Owner;
  actions: readonly ConnectionAction[];
  servers: Servers;
  /** The listener that gets the connections, in place of servers. */
  innerListener?: string;
  algorithm?: string;
  idleTimeout: number;
  connectTimeout?: number;
  retries?: number;
  /** No retry begins later than this after the first try. */
  retryWindow?: number;
}
