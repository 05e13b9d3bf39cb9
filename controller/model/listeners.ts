import type { ConnectionAction, RequestAction, ResponseAction, ServerResponseAction } from './actions.ts';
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
}

export interface HttpListener extends Port {
  name: string;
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
  brotli?: { level: number; minSize: number; types: readonly string[] };
  /** Lines in the proxy's own syntax, from the administrator. */
  rawLines?: readonly string[];
}

export interface ListenerTls {
  /** These two hold for the names that no virtual host has its own for. */
  certificate: Certificate;
  authority?: Authority;
  alpn: readonly string[];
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
  logLine?: LogLine;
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
}
