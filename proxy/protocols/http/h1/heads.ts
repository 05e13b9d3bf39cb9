import { readLatin1 } from '../../../io/latin1.ts';
import { settleAuthority } from '../framing.ts';
import { Headers } from '../headers.ts';
import { reasonFor, Request, Response, UNTIL_CLOSE, type Version } from '../message.ts';
import { addWebSocketKey, isWebSocket, settleUpgrade } from '../upgrade.ts';
import { CR, endOfLine, INCOMPLETE, LF, Malformed, scanFields, skipBlanks, SPACE, TAB } from './fields.ts';
import { TOKEN_BYTES } from './names.ts';
import { lastHead, NO_LENGTH, readHeaders } from './received.ts';

export interface HeadLimits {
  /** The largest size of a head, of trailers, and of a chunk's size line. */
  bufferSize: number;
  maxHeaders: number;
  /** `h1-accept-payload-with-any-method` */
  anyMethodHasPayload?: boolean;
  /** `h1-do-not-close-on-insecure-transfer-encoding` */
  trustsChunksOverLength?: boolean;
}

const HTTP_1 = Buffer.from('HTTP/1.');
const VERSION_LENGTH = 8;
const LONGEST_VERSION = 16;

/** The last version that was read: where it ends, and its text if it is not HTTP's. */
const lastVersion: { end: number; foreign: string | null } = { end: 0, foreign: null };

function readVersion(buffer: Buffer, at: number, end: number, lenient: boolean): Version | Malformed | null {
  let index = 0;
  while (index < HTTP_1.length && buffer[at + index] === HTTP_1[index]) index++;
  lastVersion.foreign = null;
  lastVersion.end = at + VERSION_LENGTH;
  if (index === HTTP_1.length && lastVersion.end < end && buffer[lastVersion.end]! <= SPACE) {
    if (buffer[at + index] === 0x31) return '1.1';
    if (buffer[at + index] === 0x30) return '1.0';
  }
  return readOtherVersion(readLatin1(buffer, at, Math.min(end, at + LONGEST_VERSION)), at, lenient);
}

/** Later versions are read as HTTP/1.1, and earlier ones and other protocols, such as RTSP, as HTTP/1.0. */
function readOtherVersion(start: string, at: number, lenient: boolean): Version | Malformed | null {
  const [text] = /^[A-Z\d./]*/.exec(start)!;
  const isCutOff = text === start && start.length < LONGEST_VERSION;
  if (isCutOff && (lenient || 'HTTP/'.startsWith(text.slice(0, 5)))) return null;
  lastVersion.end = at + text.length;
  if (/^HTTP\/\d\.\d$/.test(text)) return text > 'HTTP/1.0' ? '1.1' : '1.0';
  if (!lenient || !/^[A-Z]+\/\d+\.\d+$/.test(text)) return new Malformed('not HTTP/1', at);
  lastVersion.foreign = text;
  return '1.0';
}

/** Null if more bytes are needed. */
export function readRequestHead(
  buffer: Buffer,
  start: number,
  end: number,
  limits: HeadLimits,
  lenient: boolean,
  nonAscii = false,
): Request | Malformed | null {
  let at = start;
  while (at < end && TOKEN_BYTES[buffer[at]!] !== 0) at++;
  if (at >= end) return null;
  const methodEnd = at;
  if (at === start || (buffer[at] !== SPACE && buffer[at] !== TAB))
    return new Malformed('a bad character in the method', at);

  const targetStart = (at = skipBlanks(buffer, at, end));
  for (; ; at++) {
    if (at >= end) return null;
    const byte = buffer[at]!;
    if (byte > 0x23 && byte < 0x7f) continue;
    if (byte === SPACE || byte === TAB) break;
    if (lenient && (byte === CR || byte === LF)) return readSimpleRequest(buffer, start, at, end);
    if (byte > 0x7f && nonAscii) continue;
    if (byte < SPACE || byte === 0x7f || (byte > 0x22 && !lenient))
      return new Malformed('a bad character in the target', at);
  }
  const targetEnd = at;

  at = skipBlanks(buffer, at, end);
  const version = readVersion(buffer, at, end, lenient);
  if (typeof version !== 'string') return version;
  const headEnd = readFields(buffer, lastVersion.end, end, limits, lenient);
  if (typeof headEnd !== 'number') return headEnd;

  const text = readLatin1(buffer, start, headEnd);
  const isGet =
    methodEnd - start === 3 && buffer[start] === 0x47 && buffer[start + 1] === 0x45 && buffer[start + 2] === 0x54;
  const method = isGet ? 'GET' : text.slice(0, methodEnd - start);
  const headers = readHeaders(text, start, version, 'request', lenient);
  if (headers instanceof Malformed) return headers;
  const length = lastHead.length === NO_LENGTH ? 0 : lastHead.length;
  const request = new Request(method, text.slice(targetStart - start, targetEnd - start), version, headers, length);
  if (buffer[targetStart] !== 0x2f || method === 'CONNECT') {
    const reason = settleAuthority(request, lenient);
    if (reason !== null) return new Malformed(reason, targetStart);
    if (method === 'CONNECT' && length !== 0) return new Malformed('CONNECT with a body');
  }
  if (length !== 0 && version === '1.0' && !limits.anyMethodHasPayload && WITHOUT_PAYLOAD.includes(method))
    return new Malformed(`${method} with a body in HTTP/1.0`, -1, 413);
  request.foreignVersion = lastVersion.foreign;
  lastHead.end = headEnd;
  return lastHead.upgrade || lastHead.hasUpgradeField ? readUpgrade(request, lenient) : request;
}

/** A server of HTTP/1.0 may not look for a body after these, and would take it for the next request. */
const WITHOUT_PAYLOAD = ['GET', 'HEAD', 'DELETE'];

/** HTTP/0.9: one line without a version. */
function readSimpleRequest(buffer: Buffer, start: number, at: number, end: number): Request | Malformed | null {
  const [, target] = /^GET[ \t]+(\/.*)$/s.exec(readLatin1(buffer, start, at)) ?? [];
  if (target === undefined) return new Malformed('a request line without a version', at);
  const next = endOfLine(buffer, at, end);
  if (typeof next !== 'number' || next === INCOMPLETE) return next === INCOMPLETE ? null : next;
  Object.assign(lastHead, { end: next, keepAlive: false, ambiguous: false, violations: 1 });
  return new Request('GET', target, '1.0', new Headers(), 0);
}

function readUpgrade(request: Request, lenient: boolean): Request | Malformed {
  const { headers } = request;
  request.upgrade = settleUpgrade(headers, lastHead.upgrade);
  if (!request.upgrade) {
    const options = headers.tokens('connection').filter((option) => option !== 'upgrade');
    headers.delete('connection');
    if (options.length > 0) headers.add('connection', options.join(', '));
  } else if (isWebSocket(headers) && !headers.has('sec-websocket-key')) {
    if (!lenient) return new Malformed('a WebSocket request without a key');
    lastHead.violations++;
    addWebSocketKey(request);
  }
  return request;
}

export function readResponseHead(
  buffer: Buffer,
  start: number,
  end: number,
  limits: HeadLimits,
  lenient: boolean,
): Response | Malformed | null {
  const version = readVersion(buffer, start, end, lenient);
  if (typeof version !== 'string') return version;
  if (buffer[lastVersion.end] !== SPACE) return new Malformed('not HTTP/1', lastVersion.end);
  let at = skipBlanks(buffer, lastVersion.end, end);
  let status = 0;
  const last = at + (lenient ? 5 : 3);
  for (; at < last && at < end && buffer[at]! >= 0x30 && buffer[at]! <= 0x39; at++)
    status = status * 10 + buffer[at]! - 0x30;
  if (at >= end) return null;
  if (status < 100 || status > 0xffff || (buffer[at] !== SPACE && buffer[at] !== CR && buffer[at] !== LF)) {
    return new Malformed('a bad status code', at);
  }

  const reasonStart = (at = skipBlanks(buffer, at, end));
  while (at < end && ((buffer[at]! >= SPACE && buffer[at] !== 0x7f) || buffer[at] === TAB)) at++;
  if (at >= end) return null;
  const headEnd = readFields(buffer, at, end, limits, lenient);
  if (typeof headEnd !== 'number') return headEnd;

  const text = readLatin1(buffer, start, headEnd);
  const headers = readHeaders(text, start, version, 'response', lenient);
  if (headers instanceof Malformed) return headers;
  lastHead.end = headEnd;
  const length = lastHead.length === NO_LENGTH ? UNTIL_CLOSE : lastHead.length;
  const isOk = at - reasonStart === 2 && buffer[reasonStart] === 0x4f && buffer[reasonStart + 1] === 0x4b;
  const reason = isOk ? 'OK' : text.slice(reasonStart - start, at - start) || reasonFor(status);
  const switches = (lastHead.hasUpgradeField || status === 101) && settleUpgrade(headers, lastHead.upgrade);
  if (status === 101 && !switches) return new Malformed('a 101 response that names no protocol');
  const response = new Response(status, headers, length, reason, version);
  response.foreignVersion = lastVersion.foreign;
  return response;
}

/** From the end of the first line to the end of the head. */
function readFields(
  buffer: Buffer,
  at: number,
  end: number,
  limits: HeadLimits,
  lenient: boolean,
): number | Malformed | null {
  let next = endOfLine(buffer, at, end);
  if (typeof next === 'number' && next !== INCOMPLETE) next = scanFields(buffer, next, end, limits.maxHeaders, lenient);
  return next === INCOMPLETE ? null : next;
}
