import type { ServerExchange } from '../../core/server-protocol.ts';
import type { ServerFailure, ServerSide } from '../../core/sides.ts';
import { clock, wallTime } from '../../io/clock.ts';
import type { Transport } from '../../io/transport.ts';
import { OutputParser } from '../../protocols/fastcgi/output.ts';
import { buildParams } from '../../protocols/fastcgi/pairs.ts';
import { buildBegin, MAX_CONTENT, recordHeader, RecordType } from '../../protocols/fastcgi/records.ts';
import type { MessageHandler } from '../../protocols/http/h1/parser.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { CHUNKED, hasNoBody, type Request, type Response, UNTIL_CLOSE } from '../../protocols/http/message.ts';
import { responseHeadSize } from '../http/head-size.ts';
import { LEVELS } from '../logs/settings.ts';
import { type Invocation, paramsOf } from './params.ts';

const ERROR = LEVELS.indexOf('err');

/** What a call needs of its connection. */
export interface Carrier {
  readonly transport: Transport;
  onPauseChange(): void;
  onCallClosed(call: Call): void;
}

/** One request to an application. It lasts until both its stream and the application have finished with it. */
export class Call implements ServerSide, MessageHandler<Response> {
  readonly protocol = 'fcgi';
  readonly transport: Transport;
  readonly id: number;
  readonly reused: boolean;
  /** Null once the stream has finished with it. */
  exchange: ServerExchange | null;
  /** The application has the request, and has not ended it. */
  running = false;
  requestSent = false;
  responseEnded = false;
  paused = false;
  private readonly connection: Carrier;
  private readonly invocation: Invocation;
  private readonly parser: OutputParser;
  private hasOutput = false;

  constructor(carrier: Carrier, id: number, reused: boolean, exchange: ServerExchange, invocation: Invocation) {
    this.connection = carrier;
    this.transport = carrier.transport;
    this.id = id;
    this.reused = reused;
    this.exchange = exchange;
    this.invocation = invocation;
    const { maxHeaders } = exchange.config.global.http;
    this.parser = new OutputParser(this, { bufferSize: responseHeadSize(exchange), maxHeaders });
    this.parser.lenient = exchange.backend.http.lenientResponses;
  }

  // From the stream.

  get unsent(): number {
    return this.transport.unsent;
  }

  sendHead(request: Request): void {
    if (request.method === 'CONNECT') return this.fail('closed');
    const params = paramsOf(request, this.invocation, this.transport);
    if (!params) return this.fail('internal');
    this.parser.method = request.method;
    this.running = true;
    this.write(buildBegin(this.id, this.invocation.app.keepsConnections));
    this.write(buildParams(this.id, params));
    if (this.transport.congested) this.exchange?.onServerCongestion(true);
  }

  data(buffer: Buffer, start: number, end: number): void {
    for (let at = start; at < end && this.running; at += MAX_CONTENT) {
      const next = Math.min(end, at + MAX_CONTENT);
      this.write(recordHeader(RecordType.Stdin, this.id, next - at));
      this.transport.write(buffer, at, next);
    }
  }

  end(): void {
    if (!this.running || this.requestSent) return;
    this.requestSent = true;
    this.write(recordHeader(RecordType.Stdin, this.id, 0));
  }

  pause(): void {
    this.paused = true;
    this.connection.onPauseChange();
  }

  resume(): void {
    this.paused = false;
    this.connection.onPauseChange();
  }

  close(): void {
    if (this.exchange === null) return;
    this.paused = false;
    this.connection.onCallClosed(this);
  }

  // From the connection.

  abort(): void {
    this.write(recordHeader(RecordType.AbortRequest, this.id, 0));
    this.end();
  }

  /** The records say where the output ends, so what follows a complete response is dropped and harms no other. */
  onOutput(buffer: Buffer, start: number, end: number): void {
    const { parser } = this;
    this.hasOutput = true;
    if (!this.exchange || parser.feed(buffer, start, end) >= 0 || !parser.failure) return;
    const { fault, bytes, offset } = parser.failure;
    this.exchange?.noteInvalid('response', bytes, offset, fault.reason);
    this.fail('invalid');
  }

  onOutputEnd(): void {
    if (this.responseEnded || this.parser.close()) return;
    this.fail(this.hasOutput && this.parser.partialHead ? 'invalid' : 'closed');
  }

  onErrorOutput(bytes: Buffer): void {
    const { app, stream } = this.invocation;
    const text = bytes.toString('latin1').trimEnd();
    if (text !== '' && app.stderrTargets.length > 0) stream?.runtime.logs.say(stream, app.stderrTargets, ERROR, text);
  }

  fail(failure: ServerFailure): void {
    this.exchange?.onServerFailure(failure);
  }

  // From the parser.

  onHead(response: Response): void {
    const request = this.exchange?.request;
    if (!request) return;
    if (!response.headers.has('date')) response.headers.add('date', new Date(wallTime(clock.now)).toUTCString());
    if (request.version === '1.0') response.version = '1.0';
    else if (response.length === UNTIL_CLOSE && !hasNoBody(request.method, response.status)) {
      // The parser goes on reading to the end of the output, which the client's connection outlives.
      response.length = CHUNKED;
      response.headers.add('transfer-encoding', 'chunked');
    }
    this.exchange?.onResponseHead(response);
  }

  onBody(buffer: Buffer, start: number, end: number): void {
    this.exchange?.onResponseData(buffer, start, end);
  }

  onMessageEnd(trailers: Headers | null): void {
    this.responseEnded = true;
    this.exchange?.onResponseEnd(trailers);
  }

  private write(bytes: Buffer): void {
    this.transport.write(bytes, 0, bytes.length);
  }
}
