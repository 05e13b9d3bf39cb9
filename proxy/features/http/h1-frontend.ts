import type { ClientExchange } from '../../core/client-protocol.ts';
import { closeSession } from '../../core/closing.ts';
import { openStream } from '../../core/open-stream.ts';
import type { Session, SessionHandler } from '../../core/session.ts';
import type { Carrier, ClientSide, Loss } from '../../core/sides.ts';
import type { Cause } from '../../core/stage.ts';
import { clock } from '../../io/clock.ts';
import { InternalError, reportFault } from '../../io/faults.ts';
import { Timer } from '../../io/timer.ts';
import type { Receiver, Transport } from '../../io/transport.ts';
import { type MessageHandler, RequestParser } from '../../protocols/http/h1/parser.ts';
import type { Spelling } from '../../protocols/http/h1/spelling.ts';
import { asksToClose, UNFRAMED, writeChunk, writeLastChunk, writeResponse } from '../../protocols/http/h1/writer.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { CHUNKED, hasNoBody, type Request, type Response, UNTIL_CLOSE } from '../../protocols/http/message.ts';
import { judgeGlitches } from './glitches.ts';
import { Http2FrontendConnection, startsLikeHttp2 } from './h2-frontend.ts';
import { spellingOf } from './header-case.ts';

/** At a stop, how long a client that was promised keep-alive may take to ask once more, and be told of the close. */
const LAST_REQUEST_GRACE = 1000;

/** The most of a body that is read and dropped after our own reply, so that its connection can be used again. */
const MAX_DISCARDED = 1024 * 1024;

/** How the response's body goes out. */
const enum Output {
  NoHeadYet,
  Plain,
  Chunked,
  Omitted,
  UntilClose,
  Tunnel,
  Complete,
}

/** For our own reply to a request that is still coming. A client that waits for `100 Continue` may never send the rest. */
function canDiscardBody({ request, cause, serverStatus }: ClientExchange, { status }: Response): boolean {
  const wasDecided = (cause === 'L' || cause === 'P') && serverStatus === 0 && status !== 413;
  return wasDecided && request !== null && request.length <= MAX_DISCARDED && !request.headers.has('expect');
}

const asksForTunnel = ({ request }: ClientExchange): boolean =>
  request?.upgrade === true || request?.method === 'CONNECT';

/** An HTTP/1 connection from a client: one stream at a time, the next request waiting its turn. */
export class Http1FrontendConnection implements Receiver, MessageHandler<Request>, ClientSide, SessionHandler, Carrier {
  readonly timer: Timer = new Timer(this);
  glitches = 0;
  loss: Loss | null = null;
  private readonly session: Session;
  private readonly transport: Transport;
  private readonly parser: RequestParser;
  /** The config has chosen HTTP/1, so HTTP/2's preface is an error. */
  private readonly forced: boolean;
  private stream: ClientExchange | null = null;
  /** The stream starts once the body bytes that came with its head are in its backlog. */
  private unstarted = false;
  /** Input that cannot be read yet: pipelined requests, or what follows an upgrade request. */
  private waiting: Buffer | null = null;
  private output: Output = Output.NoHeadYet;
  private tunnel = false;
  private isHead = false;
  private keepAlive = true;
  private held = false;
  private inputEnded = false;
  /** While the rest of an answered request's body is being dropped, how much more may come; otherwise -1. */
  private discardable = -1;
  private draining = false;
  private finished = false;
  private idleSince: number = clock.now;
  private firstByteAt = -1;
  private unsentSeen = 0;

  constructor(session: Session, transport: Transport) {
    this.session = session;
    this.transport = transport;
    this.parser = new RequestParser(this, session.listener.config.global.http);
    this.forced = session.protocol === 'h1';
    session.protocol = 'h1';
    session.handler = this;
    transport.receiver = this;
  }

  start(received: Buffer | null): void {
    this.timer.ensure(this.idleDeadline());
    this.transport.resume();
    if (received) this.onData(received, 0, received.length);
  }

  // From the transport.

  onData(buffer: Buffer, start: number, end: number): void {
    if (this.waiting) this.waiting = Buffer.concat([this.waiting, buffer.subarray(start, end)]);
    else this.consume(buffer, start, end);
  }

  spliceable(): number {
    if (this.waiting || !this.stream?.maySplice('request')) return 0;
    return this.tunnel ? Infinity : this.parser.bodyAhead;
  }

  onEnd(): void {
    this.inputEnded = true;
    this.loss ??= 'closed';
    if (!this.waiting) this.onInputEnd();
  }

  onError(error: Error): void {
    this.loss ??= 'broken';
    const cause = error instanceof InternalError ? 'I' : 'C';
    if (this.stream && cause === 'C') this.stream.onClientLost();
    else if (this.stream) this.stream.drop(cause);
    else if (this.owesAnswer()) this.refuse(400, cause);
    this.abort(false);
  }

  onCongestion(congested: boolean): void {
    if (this.stream) this.stream.onClientCongestion(congested);
    else if (!congested) this.awaitRequest();
  }

  /** `owned`: the buffer is `waiting` itself. To copy its rest for each pipelined request would take quadratic time. */
  private consume(buffer: Buffer, at: number, end: number, owned = false): void {
    const { parser } = this;
    while (at < end && !this.finished) {
      if (this.tunnel) return this.stream?.onRequestData(buffer, at, end);
      if (this.discardable >= 0) {
        at = this.discard(buffer, at, end);
        continue;
      }
      if (parser.done || (this.stream === null && this.transport.congested)) {
        this.waiting = owned ? buffer.subarray(at, end) : Buffer.from(buffer.subarray(at, end));
        return this.transport.pause();
      }
      if (this.stream === null && this.firstByteAt < 0) this.beginRequest();
      const from = at;
      const before = parser.partialHead;
      // Body bytes that arrive before the stream has started are copied. Feeding at most `tune.bufsize` keeps that copy
      // small.
      at = parser.feed(buffer, at, this.stream ? end : Math.min(end, at + parser.limits.bufferSize));
      if (this.finished) return;
      if (at < 0) return this.onMalformed(Buffer.concat([before ?? Buffer.alloc(0), buffer.subarray(from, end)]));
      if (this.unstarted) {
        this.unstarted = false;
        if (!this.keepAlive && parser.done && !asksForTunnel(this.stream!)) this.transport.expectSilence();
        this.stream!.start();
      } else if (this.stream === null && this.firstByteAt >= 0) {
        this.timer.ensure(this.idleDeadline());
      }
    }
  }

  private discard(buffer: Buffer, at: number, end: number): number {
    const next = this.parser.feed(buffer, at, end);
    if (next < 0 || next - at > this.discardable) {
      this.finish();
      return end;
    }
    this.idleSince = clock.now;
    this.discardable = this.parser.done ? -1 : this.discardable - (next - at);
    if (this.parser.done) this.parser.reset();
    return next;
  }

  private beginRequest(): void {
    const { config, frontend } = this.session.listener;
    this.firstByteAt = clock.now;
    this.parser.limits = config.global.http;
    this.parser.lenient = frontend.http.lenientRequests;
    this.parser.strict = frontend.http.strictFraming;
    this.parser.nonAscii = frontend.http.nonAsciiTargets;
  }

  private onMalformed(received: Buffer): void {
    const { session } = this;
    const mayUpgrade = session.streamCount === 0 && session.listener.frontend.http.h2Upgrade && !this.forced;
    const isPreface = !this.stream && startsLikeHttp2(received);
    if (isPreface && mayUpgrade) {
      this.finished = true;
      this.timer.cancel();
      return new Http2FrontendConnection(session, this.transport).start(received);
    }
    this.loss = 'invalid';
    this.noteGlitch();
    const { fault, bytes, offset } = this.parser.failure!;
    const stream = this.stream ?? this.open(null);
    stream.noteInvalid('request', bytes, offset, fault.reason);
    this.refuse(isPreface ? 405 : fault.status, 'P');
  }

  private onInputEnd(): void {
    const { stream } = this;
    if (this.finished) return;
    if (stream && this.tunnel) stream.onRequestEnd(null);
    else if (stream) this.reportEnd(stream);
    else if (this.owesAnswer()) this.refuse(400, 'C');
    else this.finish();
  }

  private reportEnd(stream: ClientExchange): void {
    if (!this.parser.done) this.keepAlive = false;
    stream.onClientEnd();
  }

  /** Part of a request is answered and logged. So is a connection that never sends one, unless it is taken for a probe. */
  private owesAnswer(): boolean {
    if (!this.parser.idle) return this.discardable < 0;
    return this.session.streamCount === 0 && !this.session.listener.frontend.http.ignoreProbes;
  }

  private refuse(status: number, cause: Cause): void {
    const stream = this.stream ?? this.open(null);
    this.keepAlive = false;
    if (!stream.request || this.unstarted) stream.startRefused();
    if (!stream.request) stream.countHeadBytes((this.parser.partialHead ?? this.parser.failure?.bytes)?.length ?? 0);
    this.unstarted = false;
    stream.fail(status, cause);
  }

  // From the parser.

  onHead(request: Request): void {
    this.open(request).countHeadBytes(this.parser.headSize);
    this.keepAlive = this.parser.keepAlive;
    this.unstarted = true;
    if (this.parser.glitches !== this.glitches) this.noteGlitch();
  }

  private noteGlitch(): void {
    const { session } = this;
    const limits = session.listener.config.global.http;
    this.glitches = this.parser.glitches;
    session.runtime.tracking.glitched(session);
    // One request is read at a time, so a connection never gets past the graceful close.
    if (judgeGlitches(this.glitches, limits.h1ClientGlitches, limits) !== 'keep') this.keepAlive = false;
  }

  onBody(buffer: Buffer, start: number, end: number): void {
    this.stream?.onRequestData(buffer, start, end);
  }

  onMessageEnd(trailers: Headers | null): void {
    this.stream?.onRequestEnd(trailers);
  }

  private open(request: Request | null): ClientExchange {
    const startedAt = this.firstByteAt < 0 ? this.idleSince : this.firstByteAt;
    const stream = openStream(this.session, this, request, this.idleSince, startedAt);
    this.firstByteAt = -1;
    this.output = Output.NoHeadYet;
    this.isHead = request?.method === 'HEAD';
    return (this.stream = stream);
  }

  // From the stream.

  get wire(): Transport {
    return this.transport;
  }

  get carrier(): Carrier {
    return this;
  }

  get streamCount(): number {
    return Number(this.stream !== null);
  }

  get streamLimit(): number {
    return 1;
  }

  get closing(): boolean {
    return !this.keepAlive || this.output !== Output.Complete;
  }

  get unsent(): number {
    return this.transport.unsent;
  }

  sendHead(response: Response): number {
    const stream = this.stream!;
    const oldClient = stream.request?.version === '1.0';
    const spelling = this.spelling(response.headers);
    if (response.tunnel || response.status < 200) {
      if (oldClient && !response.tunnel) return 0;
      if (response.tunnel) this.beginTunnel();
      return writeResponse(this.transport, response, { length: UNFRAMED, announce: false, connection: '', spelling });
    }
    const omitted = this.isHead || hasNoBody('', response.status);
    const length =
      response.status === 204 ? UNFRAMED : response.length === CHUNKED && oldClient ? UNTIL_CLOSE : response.length;
    if (omitted) this.output = Output.Omitted;
    else this.output = length === CHUNKED ? Output.Chunked : length === UNTIL_CLOSE ? Output.UntilClose : Output.Plain;
    const most = this.session.listener.config.global.http.h1MaxRequests;
    if (this.mustClose(stream, response) || (most !== 0 && this.session.streamCount >= most)) this.keepAlive = false;
    const old = oldClient || response.version === '1.0';
    const connection = this.keepAlive
      ? old
        ? 'keep-alive'
        : ''
      : response.version === '1.0' && length !== CHUNKED
        ? ''
        : 'close';
    return writeResponse(this.transport, response, { length, announce: !omitted, connection, spelling });
  }

  private mustClose(stream: ClientExchange, response: Response): boolean {
    return (
      this.draining ||
      this.output === Output.UntilClose ||
      stream.frontend.http.connectionMode === 'close' ||
      (response.version === '1.0' && response.length === CHUNKED) ||
      (stream.upstream === null && !stream.requestEnded && !canDiscardBody(stream, response)) ||
      // The client may have sent what it meant for the tunnel, and that must not be read as a request.
      (this.waiting !== null && asksForTunnel(stream)) ||
      asksToClose(response.headers)
    );
  }

  private beginTunnel(): void {
    this.tunnel = true;
    this.keepAlive = false;
    this.output = Output.Tunnel;
    if (this.waiting || this.inputEnded) setImmediate(() => this.readWaiting());
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.output === Output.Chunked) writeChunk(this.transport, buffer, start, end);
    else if (this.output !== Output.Omitted) this.transport.write(buffer, start, end);
  }

  end(trailers: Headers | null): void {
    if (this.output === Output.Chunked) writeLastChunk(this.transport, trailers, trailers && this.spelling(trailers));
    else if (this.output === Output.Tunnel) this.transport.end();
    this.output = Output.Complete;
  }

  private spelling(headers: Headers): Spelling {
    const stream = this.stream!;
    return spellingOf(stream, headers, stream.frontend.http.adjustClientCase);
  }

  pause(): void {
    this.held = true;
    this.transport.pause();
  }

  resume(): void {
    this.held = false;
    if (!this.waiting) this.transport.resume();
  }

  close(): void {
    const fromServer = this.stream?.cause === '-';
    this.stream = null;
    if (this.finished) return;
    if (this.output !== Output.Complete) return this.abort(false);
    if (!this.keepAlive || (!this.parser.done && fromServer)) return this.finish();
    if (this.parser.done) this.parser.reset();
    else this.discardable = MAX_DISCARDED;
    if (this.held) this.resume();
    this.awaitRequest();
  }

  abort(reset: boolean): void {
    if (this.finished) return;
    this.finished = true;
    this.timer.cancel();
    // Where only the end of the connection marks the end of the body, a clean close would pass for a complete one.
    if (reset || this.output === Output.UntilClose) {
      this.transport.destroy(true);
      this.session.close();
    } else {
      closeSession(this.session, false);
    }
  }

  // Between requests.

  private awaitRequest(): void {
    this.idleSince = clock.now;
    this.timer.ensure(this.idleDeadline());
    if (this.waiting || this.inputEnded) setImmediate(() => this.readWaiting());
  }

  private readWaiting(): void {
    const { waiting } = this;
    if (this.finished) return;
    this.waiting = null;
    try {
      if (waiting) this.consume(waiting, 0, waiting.length, true);
      if (this.waiting || this.finished) return;
      if (this.inputEnded) this.onInputEnd();
      else if (!this.held) this.transport.resume();
    } catch (error) {
      this.onError(reportFault(error));
    }
  }

  private idleDeadline(): number {
    const { timeouts } = this.session.listener.frontend;
    const { client } = timeouts;
    const { httpRequest, httpKeepAlive } = this.session.httpTimeouts ?? timeouts;
    if (this.transport.congested) return this.idleSince + (client || Infinity);
    if (this.session.streamCount === 0) return this.idleSince + (httpRequest || client || Infinity);
    if (this.firstByteAt >= 0) return this.firstByteAt + (httpRequest || client || Infinity);
    const patience = httpKeepAlive || httpRequest || client || Infinity;
    const hurries = this.draining && !this.session.listener.frontend.http.idleCloseOnResponse;
    return this.idleSince + (hurries ? Math.min(patience, LAST_REQUEST_GRACE) : patience);
  }

  onTimer(): void {
    if (this.stream) return this.stream.onTimer();
    if (this.transport.congested && this.unsent !== this.unsentSeen) this.idleSince = clock.now;
    this.unsentSeen = this.unsent;
    if (clock.now < this.idleDeadline()) this.timer.ensure(this.idleDeadline());
    else if (this.transport.congested) this.abort(true);
    else if (this.owesAnswer()) this.refuse(408, 'c');
    else this.finish();
  }

  private finish(): void {
    this.finished = true;
    this.timer.cancel();
    const mayStillSend = !this.parser.idle && (!this.parser.done || this.parser.failure !== null);
    closeSession(this.session, !this.inputEnded && (mayStillSend || this.waiting !== null));
  }

  // From the worker.

  *streams(): Iterable<ClientExchange> {
    if (this.stream) yield this.stream;
  }

  drain(): void {
    this.draining = true;
    if (!this.stream && !this.finished) this.timer.ensure(this.idleDeadline());
  }

  destroy(): void {
    this.stream?.drop('K');
    this.abort(true);
  }
}
