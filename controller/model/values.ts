/** What the listener has worked out about a request, or what is in its first line. */
export type RequestFact =
  /** In lower case, without a port or a final dot. */
  | 'host'
  /** As the client used them. Behind a trusted proxy, they are what that proxy says. */
  | 'scheme'
  | 'port'
  | 'method'
  | 'path'
  /** The path in the form that routes are matched against, with escapes decoded. */
  | 'matchedPath'
  /** Without its question mark. */
  | 'query'
  /** The path and the query. */
  | 'target'
  /** The target in the first line as it came, whatever has been done since. It may be cut, or absolute. */
  | 'requested'
  /** Such as `1.1`. */
  | 'version'
  | 'id'
  /** The name in a Basic `Authorization` header, checked or not. */
  | 'user';

export type ConnectionFact =
  | 'address'
  | 'port'
  /** The far end of the connection, whatever a proxy there says of its client. */
  | 'peerAddress'
  | 'localAddress'
  /** The port that the client connected to, which a PROXY header may give. */
  | 'localPort'
  | 'tlsVersion'
  | 'cipher'
  | 'serverName'
  | 'tlsSession'
  /** The client's certificate: DER in base64, and its two names in RFC 2253 form. */
  | 'certificate'
  | 'subject'
  | 'issuer'
  /** In hexadecimal: its serial number, and its SHA-1 hash. */
  | 'serial'
  | 'fingerprint';

/**
 * When the request is read. Without one, a value sees the edits made so far.
 * - `routed`: as the listener handed it to the route, before any of the route's actions.
 * - `sent`: as the client sent it, before the listener removed or set any header.
 */
export type Moment = 'routed' | 'sent';

export type Source =
  | { read: 'request'; fact: RequestFact; as?: Moment }
  /** With `list`, each of its comma-separated items counts as a header of its own. */
  | { read: 'header'; name: string; list?: boolean; as?: Moment }
  | { read: 'header-count' | 'cookie' | 'query'; name: string; as?: Moment }
  | { read: 'connection'; fact: ConnectionFact }
  /** A field of the client's GeoIP record. Without `otherwise` the proxy refuses the route if it has no database. */
  | { read: 'geoip'; field: string; otherwise?: string }
  | { read: 'response-status' }
  /** The address and port of the server that answered. */
  | { read: 'server' }
  | { read: 'response-header'; name: string }
  /** 1 if a cache gave the response. */
  | { read: 'cache-hit' }
  /** The answer to the last `ask`. Its status is 0 if none came. */
  | { read: 'answer-status' }
  | { read: 'answer-header'; name: string }
  /** A claim of the token that `verify-token` looked at. Dots lead into objects. */
  | { read: 'claim'; name: string }
  /** The time this many seconds from now, as an HTTP date. */
  | { read: 'date'; offset: number }
  /** The time in UTC, in a format of `strftime`, or in `milliseconds` since 1970. */
  | { read: 'time'; format: string }
  /** The milliseconds since the route got the request. */
  | { read: 'elapsed' }
  /** The name of the machine that the proxy runs on. */
  | { read: 'proxy-name' }
  | { read: 'variable'; name: string };

export type Transform =
  | { apply: 'url-encode' | 'url-decode' }
  /** One group of the pattern's first match. Test that it matches first: otherwise the text stays as it is. */
  | { apply: 'group'; pattern: string; group: number; anyCase?: boolean }
  /** In hexadecimal, in lower case. */
  | { apply: 'md5' }
  /** A number from 0 to 2³² - 1, which is always the same for one text. */
  | { apply: 'spread' }
  /** A text that is no key gives no value. Keys have no spaces. */
  | { apply: 'look-up'; table: readonly (readonly [key: string, value: string])[] }
  | { apply: 'trim-start' | 'trim-end'; characters: string }
  /** `\1` in `by` is a group. The pattern is always one of ours. */
  | { apply: 'replace'; pattern: string; by: string; all?: boolean; anyCase?: boolean };

/** Something that is known only while a request runs. It can be absent, as a header can. */
export type Value = Source & { through?: readonly Transform[] };

/** Literal text mixed with values. An absent value adds nothing. */
export type Text = readonly (string | Value)[];

/** The text that takes the place of a pattern's match, in which a number is one of its groups. */
export type Replacement = readonly (string | Value | number)[];

export interface Header {
  name: string;
  value: Text;
}

/**
 * A regular expression in PCRE's syntax. One from a tenant is a plain string, and runs in bounded time. One that we
 * wrote is marked as trusted, and runs on the faster engine.
 */
export type Pattern = string | { trusted: string };

export const request = (fact: RequestFact, as?: Moment): Value => ({ read: 'request', fact, as });
export const header = (name: string, as?: Moment): Value => ({ read: 'header', name, as });
export const connection = (fact: ConnectionFact): Value => ({ read: 'connection', fact });
export const variable = (name: string): Value => ({ read: 'variable', name });

/** Widens a pattern to the whole text, so that replacing its match by a group leaves only that group. */
export const wholeMatch = (pattern: string): string => `^(?s:.*?)(?:${pattern})(?s:.*)`;

export function through(value: Value, ...transforms: Transform[]): Value {
  return { ...value, through: [...(value.through ?? []), ...transforms] };
}
