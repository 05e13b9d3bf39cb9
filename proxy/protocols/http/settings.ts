export interface HttpGlobals {
  /** `tune.bufsize`: the largest head, and the most of a body that rules can see or a retry can send again. */
  bufferSize: number;
  /** For `wait-for-body … use-large-buffer`; 0 if there is none. */
  largeBufferSize: number;
  maxHeaders: number;
  anyMethodHasPayload: boolean;
  trustsChunksOverLength: boolean;
  /** Lower-case names, and how `h1-case-adjust` spells them. */
  headerCase: Map<string, string>;
  h2MaxStreams: number;
  /** On a connection to a server; 0 for the default. */
  h2MaxServerStreams: number;
  /** After so many, a client is asked to open a new connection; 0 for no limit. */
  h2MaxTotalStreams: number;
  h1MaxRequests: number;
  h2LoggedErrors: 'none' | 'connection' | 'stream';
  /** So many faults close a connection; 0 for no limit. */
  h1ClientGlitches: number;
  h1ServerGlitches: number;
  h2ClientGlitches: number;
  h2ServerGlitches: number;
  /** Those limits hold only while the worker is this busy, in percent. */
  glitchCpuUsage: number;
  h2InitialWindow: number;
  /** The same for one side alone; 0 if it is not set. */
  h2ClientWindow: number;
  h2ServerWindow: number;
  h2HeaderTableSize: number;
  h2MaxFrameSize: number;
  /** Offer RFC 8441 WebSockets to HTTP/2 clients. */
  h2WebSockets: boolean;
}

export function defaultHttpGlobals(): HttpGlobals {
  return {
    bufferSize: 16384,
    largeBufferSize: 0,
    maxHeaders: 101,
    anyMethodHasPayload: false,
    trustsChunksOverLength: false,
    headerCase: new Map(),
    h2MaxStreams: 100,
    h2MaxServerStreams: 0,
    h2MaxTotalStreams: 0,
    h1MaxRequests: 0,
    h2LoggedErrors: 'stream',
    h1ClientGlitches: 0,
    h1ServerGlitches: 0,
    h2ClientGlitches: 0,
    h2ServerGlitches: 0,
    glitchCpuUsage: 0,
    h2InitialWindow: 64 * 1024,
    h2ClientWindow: 0,
    h2ServerWindow: 0,
    h2HeaderTableSize: 4096,
    h2MaxFrameSize: 16384,
    h2WebSockets: true,
  };
}

export interface HttpSettings {
  connectionMode: 'keep-alive' | 'server-close' | 'close';
  pretendKeepAlive: boolean;
  sendsHttp10: boolean;
  lenientRequests: boolean;
  lenientResponses: boolean;
  nonAsciiTargets: boolean;
  strictFraming: boolean;
  /** Gives an HTTP/2 server `:authority` for Host, and the `:scheme` of its own connection. */
  h2AbsoluteTargets: boolean;
  /** Raises `tune.bufsize` for the heads of responses. */
  responseHeadSize: number;
  /** A connection to a server that fails is a 502, or a 504 if it timed out, instead of a 503. */
  gatewayStatuses: boolean;
  keepsCase: boolean;
  /** With `keepsCase`: the lower-case names that the section's rules write, and how they spell them. */
  writtenNames: ReadonlyMap<string, string>;
  adjustClientCase: boolean;
  adjustServerCase: boolean;
  ignoreProbes: boolean;
  /** Recognise HTTP/2's preface on a plain connection. */
  h2Upgrade: boolean;
  idleCloseOnResponse: boolean;
  dropRequestTrailers: boolean;
  dropResponseTrailers: boolean;
}

export const DEFAULT_HTTP_SETTINGS: Readonly<HttpSettings> = {
  connectionMode: 'keep-alive',
  pretendKeepAlive: false,
  sendsHttp10: false,
  lenientRequests: false,
  lenientResponses: false,
  nonAsciiTargets: false,
  strictFraming: false,
  h2AbsoluteTargets: false,
  responseHeadSize: 0,
  gatewayStatuses: false,
  keepsCase: false,
  writtenNames: new Map(),
  adjustClientCase: false,
  adjustServerCase: false,
  ignoreProbes: false,
  h2Upgrade: true,
  idleCloseOnResponse: false,
  dropRequestTrailers: false,
  dropResponseTrailers: false,
};
