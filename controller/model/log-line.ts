/** What is known of a request or connection when it ends. Times are in seconds, with three decimals. */
export type LogFact =
  | 'address'
  | 'port'
  /** Of the connection itself, before a PROXY header or a trusted proxy's header replaced it. */
  | 'peerAddress'
  | 'proxyProtocolAddress'
  | 'proxyProtocolPort'
  | 'localAddress'
  | 'localPort'
  | 'connectionNumber'
  | 'connectionRequests'
  | 'machine'
  | 'process'
  | 'localTime'
  | 'isoTime'
  | 'unixTime'
  | 'duration'
  | 'status'
  | 'bytesIn'
  | 'bytesOut'
  | 'bodyBytesOut'
  | 'completion'
  | 'compressionRatio'
  /** These five are as the client sent them. */
  | 'method'
  | 'target'
  | 'version'
  | 'user'
  | 'host'
  | 'scheme'
  | 'transport'
  /** The addresses that the client sent in `X-Forwarded-For`, and then its own. */
  | 'chain'
  | 'id'
  /** These three are as the server gets them, with the path decoded. */
  | 'path'
  | 'query'
  | 'queryMark'
  | 'traceId'
  | 'spanId'
  | `server${'Address' | 'Status' | 'ConnectTime' | 'HeadTime' | 'Time' | 'BodyBytes'}`
  | `tls${'On' | 'Version' | 'Cipher' | 'Name' | 'Alpn' | 'Resumed' | 'SessionId'}`
  | `certificate${'Subject' | 'Issuer' | 'Serial' | 'Fingerprint' | 'Verdict'}`
  /** For a canary's request, these are the main route's. */
  | `route${'Namespace' | 'Owner' | 'Service' | 'Port' | 'Host' | 'Path' | 'Upstream'}`
  | 'canaryUpstream'
  /** Something that never has a value here, such as the status of a cache. */
  | 'nothing';

export type LogValue =
  | { fact: LogFact }
  /** A `header` is as the client sent it, and a `forwarded-header` as the server gets it. */
  | { read: 'header' | 'forwarded-header' | 'response-header' | 'cookie' | 'query'; name: string }
  /** It was asked for by this name, and is always absent. */
  | { read: 'unknown'; name: string }
  | { read: 'geoip'; field: string; otherwise: string };

export type LogPieces = readonly (string | LogValue)[];

/** A line of the access log. Only its values are escaped, and with `hex` an absent one is a dash. */
export interface LogLine {
  pieces: LogPieces;
  escaping: 'hex' | 'json' | 'none';
}
