import { isHost, parseContentLength, settleAuthority } from '../framing.ts';
import { Headers, isToken } from '../headers.ts';
import { CHUNKED, Request, Response, type Version } from '../message.ts';
import type { HttpSettings } from '../settings.ts';
import { addWebSocketKey, isHttp2Token, isWebSocket } from '../upgrade.ts';
import type { DecodedBlock, FieldEncoder } from './fields.ts';
import { HpackEncoder } from './hpack.ts';

/** A block is built and sent in one go, so all connections share one encoder. */
export const encoder = new HpackEncoder();

const PATH = /^\/[\x21\x22\x24-\x7e]*$/;
const NON_ASCII_PATH = /^\/[\x21\x22\x24-\x7e\x80-\xff]*$/;
const LENIENT_PATH = /^\/[\x21-\x7e\x80-\xff]*$/;
const SCHEME = /^[a-z][a-z\d+.-]*$/i;
const COLON = 0x3a;
const UNSTATED = -5;

function isHopByHop(name: string): boolean {
  return (
    name === 'connection' ||
    name === 'keep-alive' ||
    name === 'transfer-encoding' ||
    name === 'upgrade' ||
    name === 'proxy-connection'
  );
}

/** Copies the fields that follow the pseudo-headers, and returns the Content-Length; NaN if they are malformed. */
function readFields(list: string[], from: number, into: string[]): number {
  let length = UNSTATED;
  for (let index = from; index < list.length; index += 2) {
    const name = list[index]!;
    let value = list[index + 1]!;
    if (value.charCodeAt(0) <= 32 || value.charCodeAt(value.length - 1) <= 32) value = trimBlanks(value);
    if (name.charCodeAt(0) === COLON || isHopByHop(name) || (name === 'te' && value !== 'trailers')) return NaN;
    if (name === 'content-length') {
      const stated = parseContentLength(value);
      if (stated === length) continue;
      if (length !== UNSTATED || Number.isNaN(stated)) return NaN;
      length = stated;
    }
    into.push(name, value);
  }
  return length;
}

function trimBlanks(value: string): string {
  let [start, end] = [0, value.length];
  while (start < end && value.charCodeAt(start) <= 32) start++;
  while (end > start && value.charCodeAt(end - 1) <= 32) end--;
  return value.slice(start, end);
}

/** Null if it is malformed. An extended CONNECT becomes the upgrade request that HTTP/1 would have sent. */
export function readRequest(
  { list }: DecodedBlock,
  ends: boolean,
  settings: HttpSettings,
  version: Version = '2.0',
): Request | null {
  let method: string | undefined, scheme: string | undefined, path: string | undefined;
  let authority: string | undefined, protocol: string | undefined;
  let index = 0;
  for (; index < list.length && list[index]!.charCodeAt(0) === COLON; index += 2) {
    const name = list[index]!;
    const value = list[index + 1]!;
    if (name === ':method' && method === undefined) method = value;
    else if (name === ':scheme' && scheme === undefined) scheme = value;
    else if (name === ':path' && path === undefined) path = value;
    else if (name === ':authority' && authority === undefined) authority = value;
    else if (name === ':protocol' && protocol === undefined) protocol = value;
    else return null;
  }
  const fields: string[] = [];
  const stated = readFields(list, index, fields);
  const headers = new Headers(fields);
  if (Number.isNaN(stated) || (ends && stated > 0) || method === undefined) return null;
  if ((method !== 'GET' && !isToken(method)) || !settleHost(headers, authority)) return null;

  const connects = method === 'CONNECT';
  let target: string;
  if (connects && protocol === undefined) {
    if (scheme !== undefined || path !== undefined || authority === undefined) return null;
    target = authority;
  } else {
    if (scheme === undefined || path === undefined || (protocol !== undefined && !(connects && authority))) return null;
    if (scheme !== 'https' && scheme !== 'http' && !SCHEME.test(scheme)) return null;
    const validPath = settings.lenientRequests ? LENIENT_PATH : settings.nonAsciiTargets ? NON_ASCII_PATH : PATH;
    if (path === '*' ? method !== 'OPTIONS' : !validPath.test(path)) return null;
    target = authority === undefined ? path : `${scheme}://${authority}${path === '*' ? '' : path}`;
  }

  const request = new Request(
    protocol ? 'GET' : method,
    target,
    version,
    headers,
    ends || connects ? 0 : stated >= 0 ? stated : CHUNKED,
  );
  request.impliedAuthority =
    target !== path && (scheme === 'https' || scheme === 'http' || /^https?$/i.test(scheme ?? ''));
  const hasPort = authority !== undefined && authority.includes(':') && /:(80|443)?$/.test(authority);
  if ((hasPort || request.method === 'CONNECT') && target !== path && settleAuthority(request) !== null) return null;
  if (protocol !== undefined && !askForUpgrade(request, protocol)) return null;
  joinCookies(headers);
  return request;
}

/** If `:authority` is present, it replaces the Host header. */
function settleHost(headers: Headers, authority: string | undefined): boolean {
  if (authority === undefined) return headers.getAll('host').length <= 1 && isHost(headers.get('host') ?? '');
  headers.delete('host');
  headers.prepend('host', authority);
  return authority !== '' && isHost(authority);
}

function askForUpgrade(request: Request, protocol: string): boolean {
  if (!isToken(protocol) || isHttp2Token(protocol)) return false;
  request.upgrade = true;
  request.headers.add('upgrade', protocol);
  request.headers.add('connection', 'upgrade');
  if (isWebSocket(request.headers)) addWebSocketKey(request);
  return true;
}

function joinCookies(headers: Headers): void {
  if (headers.has('cookie')) headers.set('cookie', headers.getAll('cookie').join('; '));
}

export function readResponse({ list, fault }: DecodedBlock, version: Version = '2.0'): Response | null {
  if (fault || list[0] !== ':status' || !/^[1-9]\d\d$/.test(list[1]!) || list[1] === '101') return null;
  const fields: string[] = [];
  const stated = readFields(list, 2, fields);
  return Number.isNaN(stated)
    ? null
    : new Response(Number(list[1]), new Headers(fields), stated >= 0 ? stated : CHUNKED, undefined, version);
}

export function readTrailers({ list, fault }: DecodedBlock): Headers | null {
  const fields: string[] = [];
  if (fault || readFields(list, 0, fields) !== UNSTATED) return null;
  const trailers = new Headers(fields);
  return trailers.has('host') || trailers.has('te') ? null : trailers;
}

/** Adds the fields that HTTP/2 and HTTP/3 allow to the current block. With `announce` a missing Content-Length is added. */
export function encodeFields(
  into: FieldEncoder,
  headers: Headers,
  length: number,
  announce: boolean,
  omit?: (name: string) => boolean,
): void {
  const { list } = headers;
  let stated = length < 0;
  for (let index = 0; index < list.length; index += 2) {
    const name = list[index]!;
    const value = list[index + 1]!;
    if (name === 'content-length') {
      if (!stated) into.field(name, `${length}`);
      stated = true;
    } else if (name === 'te') {
      if (/\btrailers\b/i.test(value)) into.field(name, 'trailers');
    } else if (!isHopByHop(name) && !omit?.(name)) {
      into.field(
        name,
        value.charCodeAt(0) <= 32 || value.charCodeAt(value.length - 1) <= 32 ? trimBlanks(value) : value,
      );
    }
  }
  if (!stated && announce) into.field('content-length', `${length}`);
}
