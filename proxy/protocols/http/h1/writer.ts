import { putLatin1 } from '../../../io/latin1.ts';
import type { Transport } from '../../../io/transport.ts';
import type { Headers } from '../headers.ts';
import { CHUNKED, type Request, type Response } from '../message.ts';
import { NO_LENGTH, ReceivedFields } from './received.ts';
import { KeptSpelling, type Spelling } from './spelling.ts';

/** A `length` for a head that must not say anything about a body. */
export const UNFRAMED = -4;

/** How a head ends on one connection. */
export interface Framing {
  /** The framing headers come from this alone, in the place of any that were there. */
  length: number;
  /** Adds the framing header if there was none. */
  announce: boolean;
  connection: 'close' | 'keep-alive' | '';
  spelling: Spelling;
}

/** For the fixed parts of the first line, and the framing and connection headers. */
const SLACK = 160;

function putLineEnd(bytes: Buffer, at: number): number {
  bytes[at] = 0x0d;
  bytes[at + 1] = 0x0a;
  return at + 2;
}

function putField(bytes: Buffer, at: number, name: string, value: string, spelling: Spelling): number {
  at = putLatin1(bytes, at, spelling === null ? name : (spelling.get(name) ?? name));
  bytes[at] = 0x3a;
  bytes[at + 1] = 0x20;
  return putLineEnd(bytes, putLatin1(bytes, at + 2, value));
}

/** `received`, if given, is written first, and then the fields of `list` from the position `from` on. */
function putFields(
  bytes: Buffer,
  at: number,
  received: ReceivedFields | null,
  list: readonly string[],
  from: number,
  framing: Framing,
): number {
  const { length, connection, spelling } = framing;
  let framed = received !== null && received.length !== NO_LENGTH;
  if (received) at = received.put(bytes, at, spelling !== null);
  for (let index = from; index < list.length; index += 2) {
    const name = list[index]!;
    let value = list[index + 1]!;
    if (name === 'content-length') {
      if (framed || length < 0) continue;
      framed = true;
      value = `${length}`;
    } else if (name === 'transfer-encoding') {
      if (framed || length !== CHUNKED) continue;
      framed = true;
      value = 'chunked';
    } else if (name === 'connection' && /^(?:close|keep-alive)(?:, ?(?:close|keep-alive))*$/i.test(value)) {
      continue;
    }
    at = putField(bytes, at, name, value, spelling);
  }
  if (!framed && framing.announce) {
    if (length === CHUNKED) at = putField(bytes, at, 'transfer-encoding', 'chunked', spelling);
    else if (length >= 0) at = putField(bytes, at, 'content-length', `${length}`, spelling);
  }
  if (connection !== '') at = putField(bytes, at, 'connection', connection, spelling);
  return putLineEnd(bytes, at);
}

/**
 * A first line of three words, and the fields. Returns the size. Heads go straight into the outgoing bytes: joining their
 * pieces as strings first took a twentieth of a request.
 */
function writeHead(transport: Transport, a: string, b: string, c: string, headers: Headers, framing: Framing): number {
  const { packed } = headers;
  const respelt = framing.spelling !== null && !(framing.spelling instanceof KeptSpelling);
  const usable = packed instanceof ReceivedFields && !respelt && packed.standsFor(framing.length);
  const received = usable ? packed : null;
  const whole = usable && headers.untouched;
  const list = whole ? headers.added : headers.list;
  const from = received && !whole ? received.count * 2 : 0;
  let most = a.length + b.length + c.length + (received ? received.size : 0) + SLACK;
  for (let index = from; index < list.length; index++) most += list[index]!.length + 2;
  return transport.compose(most, (bytes, start) => {
    let at = putLatin1(bytes, start, a);
    bytes[at] = 0x20;
    at = putLatin1(bytes, at + 1, b);
    bytes[at] = 0x20;
    return putFields(bytes, putLineEnd(bytes, putLatin1(bytes, at + 1, c)), received, list, from, framing);
  });
}

function versionOf({ version, foreignVersion }: Request | Response, length: number): string {
  return version === '1.0' && length !== CHUNKED ? (foreignVersion ?? 'HTTP/1.0') : 'HTTP/1.1';
}

/** Returns the size of the head. */
export function writeRequest(
  transport: Transport,
  request: Request,
  connection: Framing['connection'],
  spelling: Spelling,
  asHttp10 = false,
): number {
  const { method, length, headers } = request;
  const target = request.impliedAuthority ? request.originForm : request.target;
  return writeHead(transport, method, target, asHttp10 ? 'HTTP/1.0' : versionOf(request, length), headers, {
    length,
    announce: length !== 0,
    connection,
    spelling,
  });
}

/** Returns the size of the head. */
export function writeResponse(transport: Transport, response: Response, framing: Framing): number {
  const { status, reason, headers } = response;
  return writeHead(
    transport,
    versionOf(response, framing.length),
    status === 200 ? '200' : `${status}`,
    reason,
    headers,
    framing,
  );
}

/** A rule may have added `connection: close`. */
export function asksToClose(headers: Headers): boolean {
  return !headers.untouched && headers.has('connection') && headers.tokens('connection').includes('close');
}

export function writeChunk(transport: Transport, buffer: Buffer, start: number, end: number): void {
  if (start === end) return;
  transport.writeText(`${(end - start).toString(16)}\r\n`);
  transport.write(buffer, start, end);
  transport.writeText('\r\n');
}

export function writeLastChunk(transport: Transport, trailers: Headers | null, spelling: Spelling): void {
  if (!trailers) return transport.writeText('0\r\n\r\n');
  const most = trailers.list.reduce((sum, text) => sum + text.length + 2, SLACK);
  const framing: Framing = { length: UNFRAMED, announce: false, connection: '', spelling };
  transport.compose(most, (bytes, at) =>
    putFields(bytes, putLatin1(bytes, at, '0\r\n'), null, trailers.list, 0, framing),
  );
}
