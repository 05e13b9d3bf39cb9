import { reportFault } from '../io/faults.ts';
import { Backlog } from '../protocols/http/backlog.ts';
import { CHUNKED, hasNoBody, type Response } from '../protocols/http/message.ts';
import type { RuleContext } from './rule.ts';
import type { Service, ServiceContext } from './service.ts';

/** A string is sent as UTF-8. The pieces of an iterable are asked for only as fast as the client takes them. */
export type ServiceBody = Buffer | string | Iterable<Buffer | string> | AsyncIterable<Buffer | string>;

/** Called once the request has come whole, with its body. It may respond at once or later. */
export type ServiceHandler = (
  respond: (response: Response, body?: ServiceBody) => void,
  requestBody: Buffer,
) => void | Promise<void>;

const MAX_REQUEST_BODY = 1024 * 1024;

/** Serves a stream with a handler that wants the request whole, such as the stats page or a cache hit. */
export function serveBuffered(stream: RuleContext, name: string, handler: ServiceHandler): void {
  stream.serve(name, (context) => new BufferedService(context, handler));
}

class BufferedService implements Service {
  private readonly stream: ServiceContext;
  private readonly handler: ServiceHandler;
  private readonly requestBody = new Backlog();
  private paused = false;
  private closed = false;
  private wake: (() => void) | null = null;

  constructor(stream: ServiceContext, handler: ServiceHandler) {
    this.stream = stream;
    this.handler = handler;
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.requestBody.size + end - start > MAX_REQUEST_BODY) this.stream.fail(413, 'P');
    else this.requestBody.data(buffer, start, end);
  }

  end(): void {
    if (this.closed) return;
    const respond = (response: Response, body: ServiceBody = ''): void => this.step(() => this.respond(response, body));
    void this.handler(respond, this.requestBody.bytes)?.catch((error: unknown) => this.onFault(error));
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.wake?.();
  }

  close(): void {
    this.closed = true;
    this.wake?.();
  }

  private step(work: () => void): void {
    if (!this.closed) this.stream.guard(work);
  }

  private respond(response: Response, body: ServiceBody): void {
    const whole = typeof body === 'string' ? Buffer.from(body) : Buffer.isBuffer(body) ? body : null;
    response.length = whole ? whole.length : CHUNKED;
    const omitted = hasNoBody(this.stream.request?.method ?? '', response.status);
    this.stream.onResponseHead(response);
    if (whole || omitted) {
      if (whole && !omitted) this.send(whole);
      this.step(() => this.stream.onResponseEnd(null));
    } else {
      this.pump(body as AsyncIterable<Buffer | string>).catch((error: unknown) => this.onFault(error));
    }
  }

  private async pump(pieces: AsyncIterable<Buffer | string>): Promise<void> {
    for await (const piece of pieces) {
      this.send(typeof piece === 'string' ? Buffer.from(piece) : piece);
      // Other connections get a turn between the pieces.
      await new Promise(setImmediate);
      while (this.paused && !this.closed) await new Promise<void>((resolve) => (this.wake = resolve));
      if (this.closed) return;
    }
    this.step(() => this.stream.onResponseEnd(null));
  }

  private send(piece: Buffer): void {
    if (piece.length > 0) this.step(() => this.stream.onResponseData(piece, 0, piece.length));
  }

  private onFault(error: unknown): void {
    reportFault(error);
    this.step(() => this.stream.fail(500, 'I'));
  }
}
