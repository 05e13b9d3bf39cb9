import type { Condition } from './conditions.ts';
import type { Owner } from './names.ts';
import type { Reach } from './reach.ts';
import type { Header } from './values.ts';

export interface Certificate {
  /** Undefined for the one that the controller generated. */
  secret: Owner | undefined;
  /** The chain, then the key. */
  pem: string;
  names: string[];
  notAfter: Date;
}

export interface Authority {
  secret: Owner;
  /** The same for equal content. */
  id: string;
  pem: string;
  revocations: string | undefined;
}

export interface Endpoint {
  /** An IP address, or a DNS name for the proxy to resolve. */
  address: string;
  port: number;
  /** It keeps its sticky clients, and gets others only when no other endpoint can. */
  terminating: boolean;
  /** Its Service prefers other endpoints from here. Like a terminating one, it keeps its sticky clients. */
  distant?: boolean;
  /** For a DNS name, where its answers may lead. */
  reach?: Reach;
  /** The name was written with a final dot, so no search domain completes it. */
  absolute?: boolean;
}

export interface ServerTls {
  /** Undefined where the server's certificate is not verified. */
  trust?: Authority | 'system';
  verifiedName?: string;
  /** The certificate must have one of these, in place of `verifiedName` and the SNI name. */
  altNames?: readonly { type: 'dns' | 'uri'; value: string }[];
  sni?: string;
  /** The request's host is sent as SNI, and is the name that is verified. */
  byHost?: boolean;
  certificate?: Certificate;
  ciphers?: string;
  versions?: { min: string; max: string };
}

export type ProxyProtocol = 'v1' | 'v2' | 'v2-ssl' | 'v2-ssl-cn';

export interface FastCgi {
  /** The folder of the scripts, for probes. */
  root: string;
  /**
   * They are read as the request leaves, so no value can be of an earlier moment, and a condition is a single test. Of
   * several with one name, the last whose condition holds counts.
   */
  params: readonly (Header & { when?: Condition })[];
}

/** Endpoints, and how to speak to them. Times are in milliseconds. */
export interface Servers {
  endpoints: readonly Endpoint[];
  tls?: ServerTls;
  http2?: boolean;
  /** For a route's own servers only. */
  fastcgi?: FastCgi;
  proxyProtocol?: ProxyProtocol;
  /** For each endpoint. */
  maxConnections?: number;
  maxIdle?: number;
  /** Without a request, a probe only connects. */
  probe?: { interval?: number; request?: { method: string; path: string; version: string; host: string } };
}

/** Somewhere that the proxy sends requests of its own. */
export interface Upstream extends Servers {
  /** The same for every route that uses it. */
  id: string;
}
