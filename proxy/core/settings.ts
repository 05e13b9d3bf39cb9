import type { ProxyConfig } from '../config/proxy.ts';
import type { IpAddress } from '../io/ip.ts';
import type { SocketOptions } from '../io/kernel/socket-options.ts';
import type { SocketSetup } from '../io/kernel/sockets.ts';
import type { HttpGlobals, HttpSettings } from '../protocols/http/settings.ts';
import type { Destination } from '../io/driver.ts';
import type { ServerDialer, ServerProtocol } from './server-protocol.ts';
import type { Stream } from './stream.ts';

declare module '../config/slots.ts' {
  interface GlobalSlots {
    http: HttpGlobals;
    sockets: SocketGlobals;
    /** After so many rules in a row, a stream lets others have a turn. */
    maxRulesAtOnce: number;
    /** Of all UDP listeners together. */
    maxFlows: number;
  }
  interface ProxySlots {
    mode: 'tcp' | 'http' | 'log' | 'spop' | 'x-udp';
    /** A `switch-mode` rule can bring HTTP rules into play in a TCP frontend. */
    switchesMode: boolean;
    /** A `mode` line has set the mode. */
    hasMode: boolean;
    disabled: boolean;
    description: string;
    defaultBackend: string | null;
    timeouts: Readonly<Timeouts>;
    http: Readonly<HttpSettings>;
    forward: Readonly<ForwardSettings>;
    flows: Readonly<FlowSettings>;
    /** An expression looks at the response's body, so response rules wait for the bytes that came with the head. */
    readsResponseBody: boolean;
    /** Speaks to the application that `use-fcgi-app` names. */
    fastcgi: ServerProtocol | null;
  }
  interface ServerSlots {
    connection: Readonly<ConnectionSettings>;
  }
  interface BindSlots {
    /** Forced by `proto`; otherwise ALPN or the first bytes decide. */
    protocol: 'h1' | 'h2' | null;
    /** `proto none`: its connections are never read as HTTP. */
    rawOnly: boolean;
    acceptProxy: boolean;
    /** Of `accept-netscaler-cip`; 0 for none. */
    netScalerMagic: number;
    /** From a negative `mss`. */
    mssReduction: number;
    /** How often an idle HTTP/2 connection is pinged; 0 for never. */
    idlePing: number;
    /** For `rhttp@`, which listens nowhere: the server that it connects to, and how many connections it keeps. */
    reverse: { backend: string; server: string; connections: number } | null;
  }
}

/** In milliseconds; 0 means none. */
export interface Timeouts {
  client: number;
  clientFin: number;
  clientHandshake: number;
  connect: number;
  server: number;
  serverFin: number;
  tunnel: number;
  httpRequest: number;
  httpKeepAlive: number;
  queue: number;
  tarpit: number;
  check: number;
  /** Deadlines for the end of the response: from the request's head, and from each time that it is sent to a server. */
  request: number;
  attempt: number;
  /** `tcp-request inspect-delay` */
  inspectRequest: number;
  /** `tcp-response inspect-delay` */
  inspectResponse: number;
}

export const NO_TIMEOUTS: Readonly<Timeouts> = {
  client: 0,
  clientFin: 0,
  clientHandshake: 0,
  connect: 0,
  server: 0,
  serverFin: 0,
  tunnel: 0,
  httpRequest: 0,
  httpKeepAlive: 0,
  queue: 0,
  tarpit: 0,
  check: 0,
  request: 0,
  attempt: 0,
  inspectRequest: 0,
  inspectResponse: 0,
};

/** For a UDP frontend. */
export interface FlowSettings {
  /** Milliseconds without a datagram in either direction. */
  timeout: number;
  /** For each address that it binds. */
  max: number;
  /** The flow ends once the server has sent this many datagrams for each of the client's. */
  replies: number;
}

export const DEFAULT_FLOW_SETTINGS: Readonly<FlowSettings> = { timeout: 60_000, max: Infinity, replies: Infinity };
/** Each flow takes one of the kernel's 28,000 ephemeral ports, and the resolver needs some too. */
export const DEFAULT_MAX_FLOWS = 16_384;

/** Whether the proxy forwards bytes or datagrams that it never reads as HTTP. */
export function isLayer4({ mode, switchesMode }: ProxyConfig): boolean {
  return mode === 'x-udp' || mode === 'spop' || (mode === 'tcp' && !switchesMode);
}

/** The address that connections to servers come from. */
export interface SourceAddress {
  host: string;
  port: number;
  lastPort: number;
  interface: string | null;
  /** `usesrc`: an address that is not ours, for the server to see. Health checks do not use it. */
  foreign: ((stream: Stream) => { ip: IpAddress | null; port: number } | undefined) | null;
}

export interface SocketGlobals {
  reusePort: boolean;
  splice: boolean;
  pipeSize: number;
  /** `dst` is where the client was going before this machine's NAT. */
  undoesNat: boolean;
  rejectsPrivilegedPorts: boolean;
  /** `pp2-never-send-local` */
  neverLocal: boolean;
  /** For connections from clients and to servers, and for the datagram sockets on those two sides. */
  client: SocketOptions | null;
  server: SocketOptions | null;
  frontend: SocketOptions | null;
  backend: SocketOptions | null;
}

export function defaultSocketGlobals(): SocketGlobals {
  return {
    reusePort: true,
    splice: true,
    pipeSize: 256 * 1024,
    undoesNat: true,
    rejectsPrivilegedPorts: false,
    neverLocal: false,
    client: null,
    server: null,
    frontend: null,
    backend: null,
  };
}

/** The bits of `ForwardSettings.splice`. */
export const enum Splice {
  Request = 1,
  Response = 2,
  Auto = 4,
}

/** TCP keep-alive. */
export interface Probes {
  enabled: boolean;
  /** Seconds of silence before the first. */
  idle: number;
  /** Their number and interval, where these are not the system's. */
  options: SocketOptions | null;
}

/** Two hours is the kernel's own default. */
const NO_PROBES: Probes = { enabled: false, idle: 7200, options: null };

/** How a proxy connects to its servers, and tries again. */
export interface ForwardSettings {
  retries: number;
  /** Try another server on every nth retry; if negative, on the nth from the end; if 0, never. */
  redispatch: number;
  /** The words of `retry-on`, statuses among them. */
  retryOn: ReadonlySet<string>;
  /** `retryOn` has more than `conn-failure`, so a request must be kept for sending again. */
  replaysRequests: boolean;
  /** The least pause before a retry, in milliseconds. */
  retryBackoff: number;
  /** How long after the first try another may still begin; 0 for no limit. */
  retryWindow: number;
  reuse: 'never' | 'safe' | 'aggressive' | 'always';
  /** Null unless the config says; see `abortsOnClose`. */
  abortOnClose: boolean | null;
  source: SourceAddress | null;
  /** `http-send-name-header` */
  serverNameHeader: string | null;
  clientProbes: Readonly<Probes>;
  serverProbes: Readonly<Probes>;
  /** The handshake's or the request's acknowledgement waits for data that it can travel with. */
  smartAccept: boolean;
  smartConnect: boolean;
  splice: number;
  /** For the `bind` lines that give none; 0 for the default. */
  backlog: number;
  /** `max-session-srv-conns` */
  maxPrivateConnections: number;
  noLinger: boolean;
  independentStreams: boolean;
}

export const DEFAULT_FORWARD_SETTINGS: Readonly<ForwardSettings> = {
  retries: 3,
  redispatch: 0,
  retryOn: new Set(['conn-failure']),
  replaysRequests: false,
  retryBackoff: 0,
  retryWindow: 0,
  reuse: 'safe',
  abortOnClose: null,
  source: null,
  serverNameHeader: null,
  clientProbes: NO_PROBES,
  serverProbes: NO_PROBES,
  smartAccept: false,
  smartConnect: false,
  splice: 0,
  backlog: 0,
  maxPrivateConnections: 5,
  noLinger: false,
  independentStreams: false,
};

/** The options of a `server` line that concern its connections. Replaced, never changed in place. */
export interface ConnectionSettings {
  protocol: 'h1' | 'h2' | 'fcgi' | 'spop' | null;
  /** Speaks to the server instead of HTTP/1 or HTTP/2. */
  otherProtocol: ServerProtocol | null;
  dialer: ServerDialer | null;
  /** `ws`: the protocol for WebSocket upgrades. */
  webSocket: 'auto' | 'h1' | 'h2';
  source: SourceAddress | null;
  socket: SocketSetup | null;
  fastOpen: boolean;
  /** The SOCKS4 server that connections go through. */
  socks4: Destination | null;
  /** Idle connections kept; -1 for no limit. */
  poolMax: number;
  poolPurgeDelay: number;
  /** 0 for no limit. */
  poolMaxIdle: number;
  poolMaxAge: number;
  /** How often one connection is used again; -1 for no limit. */
  maxReuse: number;
  poolName: ((stream: Stream) => string) | null;
  /** Its address is `rhttp@`: it connects to us. */
  reversed: boolean;
  /** How often an idle HTTP/2 connection is pinged; 0 for never. */
  idlePing: number;
}

export const DEFAULT_CONNECTION_SETTINGS: Readonly<ConnectionSettings> = {
  protocol: null,
  otherProtocol: null,
  dialer: null,
  webSocket: 'auto',
  source: null,
  socket: null,
  fastOpen: false,
  socks4: null,
  poolMax: -1,
  poolPurgeDelay: 5000,
  poolMaxIdle: 0,
  poolMaxAge: 0,
  maxReuse: -1,
  poolName: null,
  reversed: false,
  idlePing: 0,
};
