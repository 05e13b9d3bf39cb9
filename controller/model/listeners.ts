import type { ConnectionAction, RequestAction, ResponseAction, ServerResponseAction } from './actions.ts';
import type { Condition } from './conditions.ts';
import type { Owner } from './names.ts';
import type { LogLine } from './log-line.ts';
import type { TcpBackend } from './routes.ts';
import type { Authority, Certificate, Endpoint } from './servers.ts';

/** The backend that gets the requests that no route takes. */
export const NOT_FOUND = 'not-found';

interface Port {
  port: number;
  /** Undefined for the addresses that the command line gives. */
  address?: string;
  /** Whether connections begin with a PROXY header: all of them, none, or those from these ranges. */
  proxyProtocol: boolean | readonly string[];
  /** It has no socket of its own, and gets its connections from a `TcpBackend` that names it. */
  inner?: boolean;
}

/** Requests that go to a backend whatever their route. The condition must be a single test. */
export interface Diversion {
  when?: Condition;
  backend: string;
}

export interface HttpListener extends Port {
  name: string;
  /** Undefined for the proxy's own. */
  owner?: Owner;
  /** Listeners with the same table serve the same virtual hosts. */
  hostTable: string;
  tls?: ListenerTls;
  /** They run before the route is looked up. */
  request: readonly RequestAction[];
  /** These two run after the route's lists of the same name. */
  serverResponse?: readonly ServerResponseAction[];
  response: readonly ResponseAction[];
  /** The media types of the responses that are compressed. */
  gzipTypes?: readonly string[];
  diversions?: readonly Diversion[];
  brotli?: { level: number; minSize: number; types: readonly string[] };
  /** Lines in the proxy's own syntax, from the administrator. */
  rawLines?: readonly string[];
}

/** The host names that share their certificates. `name` is a name, `*.` and a suffix, or `ANY_HOST`. */
export interface ListenerSite {
  name: string;
  /** Each with those of its names that it is served for. */
  certificates: readonly { certificate: Certificate; names: readonly string[] }[];
}

/** The UDP port on which a listener also takes HTTP/3. */
export interface Http3Port {
  port: number;
  /** `Alt-Svc` tells clients to use this port, for so many seconds. */
  publicPort: number;
  maxAge: number;
}

export interface ListenerTls {
  /** These two hold for the names that no virtual host has its own for. */
  certificate: Certificate;
  authority?: Authority;
  /** A client without a valid certificate from the authority fails its handshake. */
  requiresCertificate?: boolean;
  /** A request for one of these is refused on a connection that was made for another. */
  sites?: readonly ListenerSite[];
  alpn: readonly string[];
  http3?: Http3Port;
  /** Refuses a name without a certificate. */
  strictSni: boolean;
  /** While some host has its TLS passed through, a listener of this name sorts the connections first. */
  passthrough: { name: string; actions: readonly ConnectionAction[] };
}

/** A port whose connections all go to one place. It has its backend's name. */
export interface TcpListener extends Port {
  /** Set when the proxy ends TLS. */
  certificate?: Certificate;
  backend: TcpBackend;
  logFormat?: string;
  unlogged?: boolean;
  logLine?: LogLine;
}

/** A port whose connections go to backends by weight, and perhaps by the name in their TLS handshake. */
export interface StreamListener extends Port {
  name: string;
  owner: Owner;
  byServerName: boolean;
  /** Set when the proxy ends TLS. */
  sites?: readonly ListenerSite[];
  actions: readonly ConnectionAction[];
  /** The most specific name wins, as for `ListenerSite`. A connection without a `TcpBackend` is closed. */
  routes: readonly { serverName: string; backends: readonly { name: string; weight: number }[] }[];
  idleTimeout: number;
  logFormat?: string;
  unlogged?: boolean;
}

/** A port for datagrams. Those from one address and port of a client are a flow, which stays with one endpoint. */
export interface UdpListener {
  name: string;
  owner: Owner;
  port: number;
  /** Undefined for the addresses that the command line gives. */
  address?: string;
  /** Each gets its weight's part of the new flows, shared among its endpoints. One without endpoints drops its part. */
  groups: readonly { weight: number; endpoints: readonly Endpoint[] }[];
  /** A flow ends after so many milliseconds without a datagram. Undefined for the proxy's own minute. */
  idleTimeout?: number;
  /** It also ends once its endpoint has sent so many datagrams for each of the client's. Zero is the same as never. */
  replies?: number;
  logFormat?: string;
  unlogged?: boolean;
  logLine?: LogLine;
}
