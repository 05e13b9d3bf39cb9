import type { ProxyConfig } from '../../../config/proxy.ts';
import { appendRule, prependRule, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { clock, wallTime } from '../../../io/clock.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { Response } from '../../../protocols/http/message.ts';
import { CACHEABLE_STATUSES } from '../../rules/options/screening.ts';
import { backendOf, claimOf, type StreamClaim } from '../stream-claim.ts';
import type { CookieSettings } from './cookie-settings.ts';
import { cookieOf, formatCookieDate, parseCookieDate, serversWithCookie } from './cookie-values.ts';
import { stickTo } from './sticking.ts';

/** One cookie of a Cookie header: its separator, name, and value, in which quotes hide separators. */
const PAIR = /([;,]?[ \t]*)([^=;,]*)(?:=[ \t]*((?:"(?:[^"\\]|\\.)*"?|[^;,"])*))?/gy;
const SET_COOKIE = /^([^=;]*?)[ \t]*=[ \t]*([^;]*?)([ \t]*(?:;.*)?)$/s;
const DAY = 86_400;
const nowInSeconds = (): number => Math.floor(wallTime(clock.now) / 1000);

export function addCookieRules(proxy: ProxyConfig, cookie: CookieSettings): void {
  const rule = (handle: (claim: StreamClaim, cookie: CookieSettings) => void) => ({
    condition: null,
    place: proxy.place,
    action(stream: Stream): Verdict {
      // A listen section's rules also run for requests that it hands to another backend.
      if (stream.backend === proxy) handle(claimOf(stream), cookie);
      return Verdict.Next;
    },
  });
  prependRule(proxy, 'requestReady', rule(readCookies));
  appendRule(proxy, 'responseReady', rule(writeCookie));
}

function readCookies(claim: StreamClaim, cookie: CookieSettings): void {
  const { request } = claim.stream;
  if (request === null) return;
  const { headers } = request;
  for (let index = headers.indexOf('cookie'); index >= 0; index = headers.indexOf('cookie', index + 2)) {
    const line = headers.list[index + 1]!;
    const edited = line.includes(cookie.name) ? readLine(line, claim, cookie) : line;
    if (edited === line) continue;
    if (edited !== '') headers.replaceAt(index, edited);
    else {
      headers.deleteAt(index);
      index -= 2;
    }
  }
}

/** Returns the line as the server is to see it. */
function readLine(line: string, claim: StreamClaim, cookie: CookieSettings): string {
  let kept = '';
  let removing = false;
  for (const [whole, separator, rawName = '', rawValue] of line.matchAll(PAIR)) {
    const name = rawName.trimEnd();
    if (name !== cookie.name || rawValue === undefined) {
      // `$Path` and its kin belong to the cookie before them.
      if (removing && name.startsWith('$')) continue;
      kept += removing && kept === '' ? whole.slice(separator!.length) : removing ? respace(whole, separator!) : whole;
      removing &&= whole === '';
      continue;
    }
    const value = rawValue.trimEnd();
    const delimiter = cookie.mode === 'prefix' ? value.indexOf('~') : -1;
    follow(delimiter < 0 ? value : value.slice(0, delimiter), claim, cookie);
    removing = cookie.mode === 'insert' && cookie.indirect;
    if (!removing) kept += delimiter < 0 ? whole : `${separator}${name}=${rawValue.slice(delimiter + 1)}`;
  }
  return kept;
}

function respace(pair: string, separator: string): string {
  return separator.length === 1 ? `${separator} ${pair.slice(1)}` : pair;
}

function follow(text: string, claim: StreamClaim, cookie: CookieSettings): void {
  if (claim.cookieIn === 'V') return;
  const [value = '', last, first] = cookie.mode === 'prefix' ? [text] : text.split('|');
  claim.cookieLastSeen = parseCookieDate(last);
  claim.cookieFirstSeen = parseCookieDate(first);
  if (isOutdated(claim.cookieFirstSeen, cookie.maxlife)) claim.cookieIn = 'O';
  else if (isOutdated(claim.cookieLastSeen, cookie.maxidle)) claim.cookieIn = 'E';
  else if (claim.target !== null || claim.ignoresPersistence) claim.cookieIn = 'U';
  else {
    const servers = serversWithCookie(backendOf(claim.stream), value);
    const server = servers?.find((each) => stickTo(claim.stream, each));
    claim.cookieIn = servers === undefined ? 'I' : server?.isUp ? 'V' : 'D';
  }
  if (claim.cookieIn === 'O' || claim.cookieIn === 'E') claim.cookieFirstSeen = claim.cookieLastSeen = 0;
}

/** A date more than a day ahead counts too, or a wrong clock could pin a client for years. */
function isOutdated(date: number, limit: number): boolean {
  if (date === 0 || limit === 0) return false;
  const age = nowInSeconds() - date;
  return age > limit || age < -DAY;
}

function writeCookie(claim: StreamClaim, cookie: CookieSettings): void {
  const { response, server, request } = claim.stream;
  if (response === null) return;
  const value = server && cookieOf(server);
  const provided = editProvided(response.headers, claim, cookie, value);
  if (cookie.mode !== 'insert' || server === null || server.id === 0 || claim.ignoresPersistence) return;
  if ((provided && cookie.preserve) || (cookie.postonly && request?.method !== 'POST')) return;
  const now = nowInSeconds();
  const isStale =
    ((cookie.maxidle > 0 || claim.cookieLastSeen > 0) && claim.cookieLastSeen < now) ||
    (cookie.maxlife > 0 && claim.cookieFirstSeen === 0);
  if (claim.target !== null && !isStale) return;
  // A server without a cookie takes away whichever one the client has.
  let text = `${cookie.name}=${value ?? '; Expires=Thu, 01-Jan-1970 00:00:01 GMT'}`;
  if (value !== null && (cookie.maxidle > 0 || cookie.maxlife > 0)) text += `|${formatCookieDate(now)}`;
  if (value !== null && cookie.maxlife > 0) text += `|${formatCookieDate(claim.cookieFirstSeen || now)}`;
  response.headers.add('set-cookie', text + cookie.attributes);
  claim.cookieOut = claim.target === null ? 'I' : 'U';
  if (cookie.nocache && isCacheable(response)) response.headers.add('cache-control', 'private');
}

/** Deals with the cookie where the server sets it itself, and returns whether it does. */
function editProvided(headers: Headers, claim: StreamClaim, cookie: CookieSettings, value: string | null): boolean {
  const { mode, indirect, preserve } = cookie;
  let provided = false;
  for (let index = headers.indexOf('set-cookie'); index >= 0; index = headers.indexOf('set-cookie', index + 2)) {
    const line = headers.list[index + 1]!;
    const [, name, own, rest] = (line.startsWith(cookie.name) && SET_COOKIE.exec(line)) || [];
    if (name !== cookie.name || claim.ignoresPersistence) continue;
    provided = true;
    if (!preserve && (mode === 'insert' || (indirect && claim.target !== null))) {
      headers.deleteAt(index);
      index -= 2;
      claim.cookieOut = 'D';
    } else if (value !== null && (mode === 'rewrite' || mode === 'prefix')) {
      headers.replaceAt(index, `${name}=${mode === 'prefix' ? `${value}~${own}` : value}${rest}`);
      claim.cookieOut = 'R';
    } else {
      claim.cookieOut = 'P';
    }
  }
  return provided;
}

const UNSHARED = new Set(['private', 'no-store', 'no-cache', 'max-age=0', 's-maxage=0']);

/** Whether a shared cache could keep the response, and so give its cookie to other clients. */
function isCacheable({ status, headers }: Response): boolean {
  const directives = headers.tokens('cache-control');
  if (directives.some((word) => UNSHARED.has(word)) || headers.tokens('pragma').includes('no-cache')) return false;
  if (!CACHEABLE_STATUSES.has(status) && !directives.includes('public')) return false;
  const isDated = directives.some((word) => word.startsWith('max-age') || word.startsWith('s-maxage'));
  return isDated || ['expires', 'etag', 'last-modified'].some((name) => headers.has(name));
}
