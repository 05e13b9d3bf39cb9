import { parseHttpDate } from '../../../protocols/http/date.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { Request, Response } from '../../../protocols/http/message.ts';
import { acceptedEncodings } from '../accept-encoding.ts';

/** What the cache needs of a request, taken when `cache-use` runs, since later rules may change it. */
export interface CacheVisit {
  key: string;
  mayRead: boolean;
  mayStore: boolean;
  /** It has credentials, so only a response that says `public` may be kept. */
  isAuthorized: boolean;
  /** A success makes what is stored under `key` out of date. */
  invalidates: boolean;
  encodings: Map<string, number> | null;
  referer: string;
  origin: string;
  /** The name of the cache that answered. */
  hit: string | null;
}

/** What a request must have to be given a response with a Vary header. Null where anything will do. */
export interface Variant {
  encodings: readonly string[] | null;
  /** The server chose those encodings for a request that named none. */
  unasked: boolean;
  referer: string | null;
  origin: string | null;
}

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];
const KNOWN_VARY = ['accept-encoding', 'referer', 'origin'];
const KNOWN_ENCODINGS = 'aes128gcm br compress deflate exi gzip identity pack200-gzip x-compress x-gzip zstd'.split(
  ' ',
);
const WANTS_FRESH = /^(no-cache$|max-age=|max-stale|min-fresh=)/;
const FORBIDS_STORING = /^(private|no-cache|no-store)(=|$)/;
const SAME_CODING: Readonly<Record<string, string>> = {
  gzip: 'x-gzip',
  'x-gzip': 'gzip',
  compress: 'x-compress',
  'x-compress': 'compress',
};

/** An empty header is not a missing one. */
const valuesOf = (headers: Headers, name: string): string =>
  headers.getAll(name).reduce((all, value) => `${all}\n${value}`, '');

export function describeVisit(request: Request): CacheVisit {
  const { headers, method, version } = request;
  const directives = headers.tokens('cache-control');
  const wantsFresh = (directives.length > 0 ? directives : headers.tokens('pragma')).some((each) =>
    WANTS_FRESH.test(each),
  );
  const isPlain = version !== '1.0' && !request.upgrade;
  const isAuthorized = headers.has('authorization');
  return {
    // A space separates the two, and a target cannot hold one, so no Host header can forge another URL's key.
    key: `${headers.get('host') ?? ''} ${request.impliedAuthority ? request.pathAndQuery : request.target}`,
    mayRead: isPlain && !isAuthorized && (method === 'GET' || method === 'HEAD') && !wantsFresh,
    mayStore: isPlain && method === 'GET' && !directives.includes('no-store'),
    isAuthorized,
    invalidates: !SAFE_METHODS.includes(method),
    encodings: acceptedEncodings(headers),
    referer: valuesOf(headers, 'referer'),
    origin: valuesOf(headers, 'origin'),
    hit: null,
  };
}

/** How old a response is, and for how much longer it is fresh, in seconds. Null if it must not be kept. */
export function freshnessOf(
  { status, headers }: Response,
  { isAuthorized }: CacheVisit,
  now: number,
  maxAge: number,
): { age: number; left: number } | null {
  const directives = headers.tokens('cache-control');
  if (status !== 200 || headers.has('set-cookie') || headers.tokens('pragma').includes('no-cache')) return null;
  if (directives.some((each) => FORBIDS_STORING.test(each)) || (isAuthorized && !directives.includes('public')))
    return null;
  const stated = headers.has('age') ? (headers.tokens('age')[0] ?? '') : '0';
  if (!/^\d+$/.test(stated)) return null;
  let age = Number(stated);
  let lifetime = statedLifetime(directives);
  // RFC 9111, section 4.2.3: `max-age` counts from the Date, where that is longer ago than the Age says.
  // A Date has whole seconds, so one is allowed for.
  if (lifetime !== undefined) age = Math.max(age, Math.floor((now - parseDate(headers.get('date'))) / 1000) - 1 || 0);
  else if (headers.has('expires')) lifetime = Math.ceil((parseDate(headers.get('expires')) - now) / 1000);
  else lifetime = headers.has('etag') || headers.has('last-modified') ? maxAge : 0;
  const left = Math.min(lifetime - age, maxAge);
  return left > 0 ? { age, left } : null;
}

function statedLifetime(directives: readonly string[]): number | undefined {
  for (const prefix of ['s-maxage=', 'max-age=']) {
    const values = directives.filter((each) => each.startsWith(prefix)).map((each) => each.slice(prefix.length));
    if (values.length > 0) return Math.min(...values.map((value) => Number(/^"?(\d+)"?$/.exec(value)?.[1] ?? 0)));
  }
  return undefined;
}

/** Milliseconds since 1970; NaN for what is not an HTTP date. */
export function parseDate(text = ''): number {
  return (parseHttpDate(text) ?? NaN) * 1000;
}

/** Null if the response varies in a way that the cache cannot tell apart. */
export function variantOf(headers: Headers, visit: CacheVisit, processVary: boolean): Variant | null {
  const names = headers.tokens('vary');
  if (names.some((name) => !processVary || !KNOWN_VARY.includes(name))) return null;
  const codings = headers.has('content-encoding') ? headers.tokens('content-encoding') : ['identity'];
  const encodings = names.includes('accept-encoding') ? codings : null;
  if (encodings?.some((coding) => !KNOWN_ENCODINGS.includes(coding))) return null;
  return {
    encodings,
    unasked: visit.encodings === null && encodings !== null && encodings.some((coding) => coding !== 'identity'),
    referer: names.includes('referer') ? visit.referer : null,
    origin: names.includes('origin') ? visit.origin : null,
  };
}

/** A new response makes an old one obsolete if it is for the same requests, or says that other things matter. */
export function replaces(fresh: Variant, old: Variant): boolean {
  const parts = ['encodings', 'referer', 'origin'] as const;
  return (
    parts.some((part) => (fresh[part] === null) !== (old[part] === null)) ||
    parts.every((part) => String(fresh[part]) === String(old[part]))
  );
}

export function suits({ encodings, unasked, referer, origin }: Variant, visit: CacheVisit): boolean {
  if ((referer !== null && referer !== visit.referer) || (origin !== null && origin !== visit.origin)) return false;
  const weights = visit.encodings;
  if (!encodings) return true;
  // A client that names no coding may know none, so it gets one only if the server would have sent it (RFC 9111, 4.1).
  if (!weights) return unasked || encodings.every((coding) => coding === 'identity');
  const weightOf = (coding: string): number =>
    weights.get(coding) ?? weights.get(SAME_CODING[coding] ?? '') ?? weights.get('*') ?? Number(coding === 'identity');
  return encodings.every((coding) => weightOf(coding) > 0);
}

/** Whether the request's conditions say that the client already has this response. */
export function isNotModified(request: Headers, etag: string | undefined, modifiedAt: number): boolean {
  if (!request.has('if-none-match')) return modifiedAt <= parseDate(request.get('if-modified-since'));
  const tags = request.getAll('if-none-match').flatMap((value) => value.match(/"[^"]*"|\*/g) ?? []);
  return tags.includes('*') || (etag !== undefined && tags.includes(etag.replace(/^W\//, '')));
}
