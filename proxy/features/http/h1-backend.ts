import type { Lease, ServerConnection } from '../../core/pool.ts';
import type { ServerExchange } from '../../core/server-protocol.ts';
import type { Carrier, Loss, ServerFailure, ServerSide } from '../../core/sides.ts';
import { InternalError } from '../../io/faults.ts';
import type { Receiver, TlsDetails, Transport } from '../../io/transport.ts';
import { type MessageHandler, ResponseParser } from '../../protocols/http/h1/parser.ts';
import type { Spelling } from '../../protocols/http/h1/spelling.ts';
import { asksToClose, writeChunk, writeLastChunk, writeRequest } from '../../protocols/http/h1/writer.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { CHUNKED, type Request, type Response } from '../../protocols/http/message.ts';
import type { HttpGlobals } from '../../protocols/http/settings.ts';
import { isWebSocket, webSocketAccept } from '../../protocols/http/upgrade.ts';
import { judgeGlitches } from './glitches.ts';
import { responseHeadSize } from './head-size.ts';
import { spellingOf } from './header-case.ts';

/** An HTTP/1 connection to a server. It serves one stream at a time, and waits in a pool between them. */
export class Http1BackendConnection
  implements Receiver, MessageHandler<Response>, ServerSide, ServerConnection, Carrier
{
  readonly protocol = 'h1';
  readonly transport: Transport;
  readonly tls: TlsDetails | null;
  readonly lease: Lease;
  loss: Loss | null = null;
  headBytesSent = 0;
  headBytesReceived = 0;
  private readonly parser: ResponseParser;
  private stream: ServerExchange | null = null;
  private chunked = false;
  private tunnel = false;
  private mayUpgrade = false;
  private requestSent = false;
  private reusable = true;
  /** `option nolinger` */
  private resets = false;
  private paused = true;
  /** Inside `onData`, which must see whether bytes follow the response before the connection is used again. */
  private reading = false;

  constructor(transport: Transport, tls: TlsDetails | null, lease: Lease, limits: HttpGlobals) {
    this.transport = transport;
    this.tls = tls;
    this.lease = lease;
    this.parser = new ResponseParser(this, limits);
    transport.receiver = this;
  }

  // From the pool.

  open(stream: ServerExchange): ServerSide {
    this.stream = stream;
    this.requestSent = false;
    this.parser.reset();
    const limits = stream.config.global.http;
    const bufferSize = responseHeadSize(stream);
    this.parser.limits = bufferSize === limits.bufferSize ? limits : { ...limits, bufferSize };
    this.parser.lenient = stream.backend.http.lenientResponses;
    this.parser.strict = stream.backend.http.strictFraming;
    this.resume();
    return this;
  }

  retire(): void {
    this.transport.close();
  }

  // From the stream.

  get reused(): boolean {
    return this.lease.uses > 1;
  }

  get wire(): Transport {
    return this.transport;
  }

  get carrier(): Carrier {
    return this;
  }

  get streamCount(): number {
    return 1;
  }

  get streamLimit(): number {
    return 1;
  }

  get glitches(): number {
    return this.parser.glitches;
  }

  get closing(): boolean {
    return !this.parser.done || !this.requestSent;
  }

  get unsent(): number {
    return this.transport.unsent;
  }

  sendHead(request: Request): void {
    const { frontend, backend } = this.stream!;
    const closes = frontend.http.connectionMode === 'server-close' || backend.http.connectionMode !== 'keep-alive';
    if (closes || asksToClose(request.headers)) this.reusable = false;
    this.resets = backend.forward.noLinger;
    this.parser.method = request.method;
    this.chunked = request.length === CHUNKED;
    this.mayUpgrade = request.upgrade || request.method === 'CONNECT';
    const keepAlive = this.reusable || backend.http.pretendKeepAlive;
    const asHttp10 = backend.http.sendsHttp10 && !this.chunked && !this.mayUpgrade;
    const connection =
      asHttp10 || request.version === '1.0'
        ? keepAlive
          ? 'keep-alive'
          : ''
        : keepAlive || request.upgrade
          ? ''
          : 'close';
    this.headBytesReceived = 0;
    this.headBytesSent = writeRequest(this.transport, request, connection, this.spelling(request.headers), asHttp10);
  }

  private spelling(headers: Headers): Spelling {
    const { stream } = this;
    return stream && spellingOf(stream, headers, stream.backend.http.adjustServerCase);
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.chunked) writeChunk(this.transport, buffer, start, end);
    else this.transport.write(buffer, start, end);
  }

  end(trailers: Headers | null): void {
    if (this.tunnel) this.transport.end();
    else if (this.chunked) writeLastChunk(this.transport, trailers, trailers && this.spelling(trailers));
    this.requestSent = true;
  }

  pause(): void {
    this.paused = true;
    this.transport.pause();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.transport.resume();
  }

  close(): void {
    this.stream = null;
    if (!this.reading) this.settle();
  }

  private settle(): void {
    const complete = this.parser.done && this.requestSent && this.parser.failure === null;
    if (complete && this.reusable && !this.transport.congested && !this.transport.closed) {
      this.resume();
      // A reset leaves no port in TIME_WAIT, which at a high rate of connections would use them all up.
      if (!this.lease.keep(this)) this.transport.destroy(true);
    } else if (this.resets) {
      this.transport.destroy(true);
    } else if (complete) {
      this.transport.close();
    } else {
      this.transport.destroy();
    }
  }

  // From the transport.

  onData(buffer: Buffer, start: number, end: number): void {
    if (this.stream === null) return this.lose('closed');
    this.reading = true;
    const at = this.parser.feed(buffer, start, end);
    this.reading = false;
    // Bytes after the response would be taken for the answer to somebody else's request.
    if (at !== end) this.reusable = false;
    const stream = this.stream as ServerExchange | null;
    if (stream === null) return this.settle();
    if (at >= 0) return;
    this.loss = 'invalid';
    const { fault, bytes, offset } = this.parser.failure!;
    stream.noteInvalid('response', bytes, offset, fault.reason);
    stream.onServerFailure('invalid');
  }

  spliceable(): number {
    return this.stream?.maySplice('response') ? this.parser.bodyAhead : 0;
  }

  onEnd(): void {
    this.reusable = false;
    this.loss = this.stream !== null && !this.tunnel && this.transport.wasReset() ? 'broken' : 'closed';
    if (this.stream === null || this.loss === 'broken') this.lose('closed');
    else if (!this.parser.close()) this.lose(this.parser.partialHead ? 'invalid' : 'closed');
  }

  onError(error: Error): void {
    this.reading = false;
    this.loss = 'broken';
    this.lose(error instanceof InternalError ? 'internal' : 'closed');
  }

  onCongestion(congested: boolean): void {
    this.stream?.onServerCongestion(congested);
  }

  private lose(failure: ServerFailure): void {
    this.reusable = false;
    if (this.stream) return this.stream.onServerFailure(failure);
    this.lease.forget(this);
    this.transport.destroy();
  }

  // From the parser.

  onHead(response: Response): void {
    const { stream } = this;
    if (!stream) return;
    this.headBytesReceived += this.parser.headSize;
    if (this.glitches > 0) {
      const limits = stream.config.global.http;
      if (judgeGlitches(this.glitches, limits.h1ServerGlitches, limits) !== 'keep') this.reusable = false;
    }
    if (response.tunnel) {
      this.reusable = false;
      if (!this.mayUpgrade || !this.requestSent || !this.completesHandshake(response, stream))
        return stream.onServerFailure('invalid');
      this.tunnel = true;
      this.chunked = this.requestSent = false;
    } else if (response.status >= 200) {
      if (!this.parser.keepAlive) this.reusable = false;
      if (response.status === 401 || response.status === 407) this.noteAuthentication(response.headers, stream);
    }
    stream.onResponseHead(response);
  }

  /** A client of HTTP/1 checks the answer to its WebSocket key itself. For any other, the key was ours. */
  private completesHandshake({ status, headers }: Response, { request }: ServerExchange): boolean {
    if (status !== 101 || !request || !isWebSocket(headers)) return true;
    const answer = headers.get('sec-websocket-accept');
    if (answer !== undefined) return request.version < '2.0' || answer === webSocketAccept(request);
    const expected = this.parser.lenient && webSocketAccept(request);
    if (expected) headers.add('sec-websocket-accept', expected);
    return this.parser.lenient;
  }

  /** NTLM and Negotiate authenticate the connection, so no other client may have it. */
  private noteAuthentication(headers: Headers, stream: ServerExchange): void {
    const challenges = [...headers.getAll('www-authenticate'), ...headers.getAll('proxy-authenticate')];
    if (challenges.some((challenge) => /^(negotiate|ntlm)\b/i.test(challenge))) this.lease.owner = stream.session;
  }

  onBody(buffer: Buffer, start: number, end: number): void {
    this.stream?.onResponseData(buffer, start, end);
  }

  onMessageEnd(trailers: Headers | null): void {
    this.stream?.onResponseEnd(trailers);
  }
}
