import { parseHttpDate } from '../../../protocols/http/date.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { Request, Response } from '../../../protocols/http/message.ts';
import { acceptedEncodings } from '../accept-encoding.ts';

/** What the cache needs of a request, taken when `cache-use` runs, since later rules may change it. */
export interface CacheVisit {
  key: string;
  mayRead: boolean;
  mayStore: boolean;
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
  referer: string | null;
  origin: string | null;
}

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];
const KNOWN_VARY = ['accept-encoding', 'referer', 'origin'];
const KNOWN_ENCODINGS = 'aes128gcm br compress deflate exi gzip identity pack200-gzip x-compress x-gzip zstd'.split(
  ' ',
);
const WANTS_FRESH = /^(no-cache$|max-age=|max-stale|min-fresh=)/;
const FORBIDS_STORING = /^(private|no-cache|no-store|(max-age|s-maxage)=0$)/;

export function describeVisit(request: Request): CacheVisit {
  const { headers, method, version } = request;
  const directives = headers.tokens('cache-control');
  const wantsFresh = (directives.length > 0 ? directives : headers.tokens('pragma')).some((each) =>
    WANTS_FRESH.test(each),
  );
  const isPlain = version !== '1.0' && !request.upgrade && !headers.has('authorization');
  return {
    // A space separates the two, and a target cannot hold one, so no Host header can forge another URL's key.
    key: `${headers.get('host') ?? ''} ${request.impliedAuthority ? request.pathAndQuery : request.target}`,
    mayRead: isPlain && (method === 'GET' || method === 'HEAD') && !wantsFresh,
    mayStore: isPlain && method === 'GET' && !directives.includes('no-store'),
    invalidates: !SAFE_METHODS.includes(method),
    encodings: acceptedEncodings(headers),
    referer: headers.getAll('referer').join('\n'),
    origin: headers.getAll('origin').join('\n'),
    hit: null,
  };
}

/** For how many seconds from its creation a response says that it is fresh: Infinity if it only has a validator. */
export function lifetimeOf({ status, headers }: Response, now: number): number {
  const directives = headers.tokens('cache-control');
  if (status !== 200 || headers.has('set-cookie') || headers.tokens('pragma').includes('no-cache')) return 0;
  if (directives.some((directive) => FORBIDS_STORING.test(directive))) return 0;
  for (const prefix of ['s-maxage=', 'max-age=']) {
    const directive = directives.find((each) => each.startsWith(prefix));
    if (directive) return Number(/^"?(\d+)"?$/.exec(directive.slice(prefix.length))?.[1] ?? 0);
  }
  const expires = headers.get('expires');
  if (expires !== undefined) return Math.ceil((parseDate(expires) - now) / 1000) || 0;
  return headers.has('etag') || headers.has('last-modified') ? Infinity : 0;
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
    referer: names.includes('referer') ? visit.referer : null,
    origin: names.includes('origin') ? visit.origin : null,
  };
}

export function suits({ encodings, referer, origin }: Variant, visit: CacheVisit): boolean {
  if ((referer !== null && referer !== visit.referer) || (origin !== null && origin !== visit.origin)) return false;
  const weights = visit.encodings;
  if (!encodings || !weights) return true;
  return encodings.every((coding) => (weights.get(coding) ?? weights.get('*') ?? Number(coding === 'identity')) > 0);
}

/** Whether the request's conditions say that the client already has this response. */
export function isNotModified(request: Headers, etag: string | undefined, modifiedAt: number): boolean {
  if (!request.has('if-none-match')) return modifiedAt <= parseDate(request.get('if-modified-since'));
  const tags = request.getAll('if-none-match').flatMap((value) => value.match(/"[^"]*"|\*/g) ?? []);
  return tags.includes('*') || (etag !== undefined && tags.includes(etag.replace(/^W\//, '')));
}
