import { readLatin1 } from '../../../io/latin1.ts';
import { settleAuthority } from '../framing.ts';
import { Request, Response, UNTIL_CLOSE, type Version } from '../message.ts';
import { CR, endOfLine, INCOMPLETE, LF, Malformed, scanFields, skipBlanks, SPACE, TAB } from './fields.ts';
import { TOKEN_BYTES } from './names.ts';
import { lastHead, NO_LENGTH, readHeaders } from './received.ts';

export interface HeadLimits {
  /** The largest size of a head, of trailers, and of a chunk's size line. */
  bufferSize: number;
  maxHeaders: number;
}

const HTTP_1 = Buffer.from('HTTP/1.');
const VERSION_LENGTH = 8;

function readVersion(buffer: Buffer, at: number, end: number): Version | Malformed | null {
  for (let index = 0; index < HTTP_1.length; index++) {
    if (at + index >= end) return null;
    if (buffer[at + index] !== HTTP_1[index]) return new Malformed('not HTTP/1', at + index);
  }
  if (at + VERSION_LENGTH >= end) return null;
  const minor = buffer[at + HTTP_1.length]! - 0x30;
  if (minor < 0 || minor > 9) return new Malformed('not HTTP/1', at + HTTP_1.length);
  return minor === 0 ? '1.0' : '1.1';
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
  if (at === start || buffer[at] !== SPACE) return new Malformed('a bad character in the method', at);

  const targetStart = (at = skipBlanks(buffer, at, end));
  for (; ; at++) {
    if (at >= end) return null;
    const byte = buffer[at]!;
    if (byte > 0x23 && byte < 0x7f) continue;
    if (byte === SPACE) break;
    if (byte > 0x7f && nonAscii) continue;
    if (byte < SPACE || byte === 0x7f || (byte > 0x22 && !lenient))
      return new Malformed('a bad character in the target', at);
  }
  const targetEnd = at;

  at = skipBlanks(buffer, at, end);
  const version = readVersion(buffer, at, end);
  if (typeof version !== 'string') return version;
  const headEnd = readFields(buffer, at + VERSION_LENGTH, end, limits, lenient);
  if (typeof headEnd !== 'number') return headEnd;

  const text = readLatin1(buffer, start, headEnd);
  const isGet =
    methodEnd - start === 3 && buffer[start] === 0x47 && buffer[start + 1] === 0x45 && buffer[start + 2] === 0x54;
  const method = isGet ? 'GET' : text.slice(0, methodEnd - start);
  const headers = readHeaders(text, start, version);
  if (headers instanceof Malformed) return headers;
  const length = lastHead.length === NO_LENGTH ? 0 : lastHead.length;
  const request = new Request(method, text.slice(targetStart - start, targetEnd - start), version, headers, length);
  if (buffer[targetStart] !== 0x2f || method === 'CONNECT') {
    const reason = settleAuthority(request);
    if (reason !== null && !lenient) return new Malformed(reason, targetStart);
    if (method === 'CONNECT' && length !== 0) return new Malformed('CONNECT with a body');
  }
  lastHead.end = headEnd;
  return lastHead.upgrade ? readUpgrade(request) : request;
}

/** An upgrade to h2c would open a tunnel past every rule, so that request goes on as a plain one. */
function readUpgrade(request: Request): Request | Malformed {
  const { headers } = request;
  const protocols = headers.tokens('upgrade');
  if (protocols.some((protocol) => protocol === 'h2c' || protocol === 'h2')) {
    for (const name of ['upgrade', 'http2-settings']) headers.delete(name);
    const options = headers
      .tokens('connection')
      .filter((option) => option !== 'upgrade' && option !== 'http2-settings');
    headers.delete('connection');
    if (options.length > 0) headers.add('connection', options.join(', '));
    return request;
  }
  if (protocols.includes('websocket') && !headers.has('sec-websocket-key')) {
    return new Malformed('a WebSocket request without a key');
  }
  request.upgrade = protocols.length > 0;
  return request;
}

export function readResponseHead(
  buffer: Buffer,
  start: number,
  end: number,
  limits: HeadLimits,
  lenient: boolean,
): Response | Malformed | null {
  const version = readVersion(buffer, start, end);
  if (typeof version !== 'string') return version;
  if (buffer[start + VERSION_LENGTH] !== SPACE) return new Malformed('not HTTP/1', start + VERSION_LENGTH);
  let at = skipBlanks(buffer, start + VERSION_LENGTH, end);
  let status = 0;
  for (const last = at + 3; at < last; at++) {
    if (at >= end) return null;
    const digit = buffer[at]! - 0x30;
    if (digit < 0 || digit > 9) return new Malformed('a bad status code', at);
    status = status * 10 + digit;
  }
  if (at >= end) return null;
  if (status < 100 || (buffer[at] !== SPACE && buffer[at] !== CR && buffer[at] !== LF)) {
    return new Malformed('a bad status code', at);
  }

  const reasonStart = (at = skipBlanks(buffer, at, end));
  while (at < end && ((buffer[at]! >= SPACE && buffer[at] !== 0x7f) || buffer[at] === TAB)) at++;
  if (at >= end) return null;
  const headEnd = readFields(buffer, at, end, limits, lenient);
  if (typeof headEnd !== 'number') return headEnd;

  const text = readLatin1(buffer, start, headEnd);
  const headers = readHeaders(text, start, version);
  if (headers instanceof Malformed) return headers;
  lastHead.end = headEnd;
  const length = lastHead.length === NO_LENGTH ? UNTIL_CLOSE : lastHead.length;
  const isOk = at - reasonStart === 2 && buffer[reasonStart] === 0x4f && buffer[reasonStart + 1] === 0x4b;
  return new Response(status, headers, length, isOk ? 'OK' : text.slice(reasonStart - start, at - start), version);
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
