import { readLatin1 } from '../../../io/latin1.ts';
import { Headers } from '../headers.ts';
import { CHUNKED, hasNoBody, type Request, type Response, UNTIL_CLOSE } from '../message.ts';
import { CR, INCOMPLETE, LF, Malformed, scanFields, takeFields } from './fields.ts';
import { type HeadLimits, readRequestHead, readResponseHead } from './heads.ts';
import { lastHead } from './received.ts';

export interface MessageHandler<Message> {
  /** For responses, also each 1xx before the final one. */
  onHead(message: Message): void;
  /** The buffer belongs to the caller: copy whatever must outlive the call. */
  onBody(buffer: Buffer, start: number, end: number): void;
  onMessageEnd(trailers: Headers | null): void;
}

const enum State {
  Head,
  Counted,
  UntilClose,
  ChunkSize,
  ChunkData,
  ChunkEnd,
  Trailers,
  Done,
}

const SIZE_LINE = /^([\da-f]{1,32})(?:[ \t]*;[\t\x20-\x7e\x80-\xff]*|[ \t]*)\r\n$/i;
/** They would mean something else to a server that merges trailers into the head. */
const NOT_IN_TRAILERS = ['content-length', 'transfer-encoding', 'host', 'connection', 'upgrade', 'te', 'trailer'];

/** Reads HTTP/1 messages from bytes split at any point. Body bytes are counted through, not copied or looked at. */
abstract class Parser<Message> {
  limits: HeadLimits;
  /** `accept-unsafe-violations-*`. What it lets pass is mended or dropped wherever it could affect framing. */
  lenient: boolean;
  /** Refuses a chunked message that also has a length, or is of HTTP/1.0. Otherwise its connection ends with it. */
  strict = false;
  /** The messages so far that were refused, or had faults that were let pass. */
  glitches = 0;
  /** Whether the sender of the current message lets the connection live on. */
  keepAlive: boolean;
  /** Of the current message's head. */
  headSize: number;
  /** Set when `feed` has failed, with the bytes at fault. */
  failure: { fault: Malformed; bytes: Buffer; offset: number } | null;
  protected readonly handler: MessageHandler<Message>;
  private state: State;
  private remaining: number;
  /** The start of a head, a size line or trailers whose end has not come. */
  private partial: Buffer | null;

  constructor(handler: MessageHandler<Message>, limits: HeadLimits) {
    this.handler = handler;
    this.limits = limits;
    this.lenient = false;
    this.keepAlive = false;
    this.headSize = 0;
    this.failure = null;
    this.state = State.Head;
    this.remaining = 0;
    this.partial = null;
  }

  /** The message is complete. Nothing more is read until `reset`. */
  get done(): boolean {
    return this.state === State.Done;
  }

  /** No byte of a message has come. */
  get idle(): boolean {
    return this.state === State.Head && this.partial === null;
  }

  /** What has come of a head that is not complete. */
  get partialHead(): Buffer | null {
    return this.state === State.Head ? this.partial : null;
  }

  /** How many of the next bytes are sure to be body, which `feed` does not look at. */
  get bodyAhead(): number {
    if (this.state === State.UntilClose) return Infinity;
    return this.state === State.Counted || this.state === State.ChunkData ? this.remaining : 0;
  }

  reset(): void {
    this.state = State.Head;
    this.partial = null;
  }

  /** Reads no further than the end of one message, and returns the position reached; or -1, see `failure`. */
  feed(buffer: Buffer, at: number, end: number): number {
    while (at < end && at >= 0) {
      switch (this.state) {
        case State.Counted:
        case State.ChunkData: {
          const next = Math.min(end, at + this.remaining);
          this.remaining -= next - at;
          const last = this.remaining === 0 && this.state === State.Counted;
          if (this.remaining === 0) this.state = last ? State.Done : State.ChunkEnd;
          this.handler.onBody(buffer, at, next);
          if (last) return this.finish(null, next);
          at = next;
          break;
        }
        case State.UntilClose:
          this.handler.onBody(buffer, at, end);
          return end;
        case State.ChunkEnd:
          if (buffer[at] !== (this.remaining === 0 ? CR : LF)) {
            return this.refuse(new Malformed('a chunk is longer than its size', at), buffer, at, end);
          }
          if (this.remaining++ === 1) this.state = State.ChunkSize;
          at++;
          break;
        case State.Done:
          return at;
        default:
          at = this.readText(buffer, at, end);
          if (this.ended) {
            const { trailers } = this.ended;
            this.ended = null;
            return this.finish(trailers, at);
          }
      }
    }
    return at;
  }

  /** The connection has ended. True if that completes the message. */
  close(): boolean {
    if (this.state !== State.UntilClose) return false;
    this.finish(null, 0);
    return true;
  }

  protected abstract readHead(buffer: Buffer, start: number, end: number): Message | Malformed | null;
  /** The length of the body that follows, or null after a 1xx. */
  protected abstract bodyLength(message: Message): number | null;

  /** Set by `readText` when the text completed the message. */
  private ended: { trailers: Headers | null } | null = null;

  private finish(trailers: Headers | null, at: number): number {
    this.state = State.Done;
    this.handler.onMessageEnd(trailers);
    return at;
  }

  /** Reads a head, a size line or trailers, joining pieces until it is whole. */
  private readText(source: Buffer, at: number, end: number): number {
    const { partial } = this;
    const { bufferSize } = this.limits;
    if (partial === null && this.state === State.Head) {
      while (at < end && (source[at] === CR || source[at] === LF)) at++;
      if (at === end) return end;
    }
    const taken = Math.min(end - at, bufferSize - (partial?.length ?? 0));
    const buffer = partial ? Buffer.concat([partial, source.subarray(at, at + taken)]) : source;
    const start = partial ? 0 : at;
    const stop = partial ? buffer.length : at + taken;
    // The text is parsed again only if a line end has arrived, so a sender of single bytes cannot cause quadratic work.
    const next = partial && !buffer.includes(LF, partial.length) ? INCOMPLETE : this.readWhole(buffer, start, stop);
    if (typeof next !== 'number') return this.refuse(next, buffer, start, stop);
    if (next !== INCOMPLETE) return partial ? at + next - partial.length : next;
    if (stop - start >= bufferSize) {
      const status = this.state !== State.Head ? 400 : buffer.subarray(start, stop).includes(LF) ? 431 : 414;
      return this.refuse(
        new Malformed(`more than tune.bufsize (${bufferSize}) bytes of headers`, stop, status),
        buffer,
        start,
        stop,
      );
    }
    this.partial = partial ? buffer : Buffer.from(source.subarray(at, stop));
    return at + taken;
  }

  private readWhole(buffer: Buffer, start: number, end: number): number | Malformed {
    if (this.state === State.ChunkSize) return this.readChunkSize(buffer, start, end);
    if (this.state === State.Trailers) return this.readTrailers(buffer, start, end);
    const message = this.readHead(buffer, start, end);
    if (message === null) return INCOMPLETE;
    if (message instanceof Malformed) return message;
    const next = lastHead.end;
    if (lastHead.ambiguous && this.strict) return new Malformed('Transfer-Encoding with Content-Length or in HTTP/1.0');
    this.partial = null;
    this.keepAlive = lastHead.keepAlive && (!lastHead.ambiguous || this.limits.trustsChunksOverLength === true);
    if (lastHead.violations > 0) this.glitches++;
    this.headSize = next - start;
    const length = this.bodyLength(message);
    if (length === CHUNKED) this.state = State.ChunkSize;
    else if (length === UNTIL_CLOSE) this.state = State.UntilClose;
    else if (length !== null) this.state = State.Counted;
    this.remaining = length ?? 0;
    this.handler.onHead(message);
    if (length === 0) this.ended = NO_TRAILERS;
    return next;
  }

  private readChunkSize(buffer: Buffer, start: number, end: number): number | Malformed {
    let size = 0;
    let at = start;
    for (let digit = 0; at < end && (digit = HEX_DIGITS[buffer[at]!]!) >= 0; at++) size = size * 16 + digit;
    if (at === start || size > Number.MAX_SAFE_INTEGER) return new Malformed('a bad chunk size', at);
    if (at + 1 < end && buffer[at] === CR && buffer[at + 1] === LF) {
      at += 2;
    } else {
      while (at < end && buffer[at] !== LF) at++;
      if (at++ === end) return INCOMPLETE;
      if (!SIZE_LINE.test(buffer.toString('latin1', start, at))) return new Malformed('a bad chunk size line', start);
    }
    this.partial = null;
    this.remaining = size;
    this.state = size === 0 ? State.Trailers : State.ChunkData;
    return at;
  }

  private readTrailers(buffer: Buffer, start: number, end: number): number | Malformed {
    const next = scanFields(buffer, start, end, this.limits.maxHeaders, this.lenient);
    if (typeof next !== 'number' || next === INCOMPLETE) return next;
    this.partial = null;
    const text = readLatin1(buffer, start, next);
    if (text === '\r\n') {
      this.ended = NO_TRAILERS;
      return next;
    }
    if (/(?<!\r)\n/.test(text)) return new Malformed('a bare LF at the end of a chunked body', start);
    const trailers = new Headers(takeFields(text, start), null, `\n${text}`);
    for (const name of NOT_IN_TRAILERS) trailers.delete(name);
    this.ended = { trailers };
    return next;
  }

  private refuse(fault: Malformed, buffer: Buffer, start: number, end: number): number {
    const bytes = Buffer.from(buffer.subarray(start, Math.min(end, start + this.limits.bufferSize)));
    this.glitches++;
    this.failure = { fault, bytes, offset: Math.max(0, fault.position - start) };
    this.state = State.Done;
    return -1;
  }
}

const NO_TRAILERS = { trailers: null };
const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, byte) => {
  const digit = parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(digit) ? -1 : digit;
});

export class RequestParser extends Parser<Request> {
  /** Accepts bytes above 127 in targets. */
  nonAscii = false;

  protected readHead(buffer: Buffer, start: number, end: number): Request | Malformed | null {
    return readRequestHead(buffer, start, end, this.limits, this.lenient, this.nonAscii);
  }

  protected bodyLength(request: Request): number {
    return request.length;
  }
}

export class ResponseParser extends Parser<Response> {
  /** Of the request that is being answered. */
  method = 'GET';

  protected readHead(buffer: Buffer, start: number, end: number): Response | Malformed | null {
    return readResponseHead(buffer, start, end, this.limits, this.lenient);
  }

  protected bodyLength(response: Response): number | null {
    const { status } = response;
    response.tunnel = status === 101 || (this.method === 'CONNECT' && status >= 200 && status < 300);
    if (response.tunnel) return (response.length = UNTIL_CLOSE);
    if (status < 200) return null;
    return hasNoBody(this.method, status) ? 0 : response.length;
  }
}
