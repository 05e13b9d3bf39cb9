import type { ClientExchange } from '../../core/client-protocol.ts';
import { openStream } from '../../core/open-stream.ts';
import type { Carrier, ClientSide } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import { Backlog } from '../../protocols/http/backlog.ts';
import type { DecodedBlock } from '../../protocols/http/h2/fields.ts';
import { asksForTunnel, encodeResponse } from '../../protocols/http/h2/heads.ts';
import { readRequest } from '../../protocols/http/h2/messages.ts';
import { Channel, type Loss } from '../../protocols/http/h3/channel.ts';
import { ErrorCode } from '../../protocols/http/h3/frames.ts';
import { encoder } from '../../protocols/http/h3/qpack.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { CHUNKED, type Response } from '../../protocols/http/message.ts';
import type { Http3FrontendConnection } from './h3-frontend.ts';

/**
 * The end of a request may come in a packet after its head. A GET waits this long for that, since it would otherwise go
 * on with an empty chunked body, which many servers refuse.
 */
const END_PATIENCE = 200;

/** One request of an HTTP/3 client. It outlives its stream while the end of the response waits for window. */
export class FrontendChannel extends Channel implements ClientSide {
  readonly timer: Timer = new Timer(this);
  stream: ClientExchange | null = null;
  private readonly client: Http3FrontendConnection;
  private readonly openedAt = clock.now;
  private readonly idleSince: number;
  /** See END_PATIENCE. */
  private heldHead: DecodedBlock | null = null;
  private started = false;
  /** As it came, whatever rules make of it. */
  private method = '';
  private omitsBody = false;
  /** What the client sends for a tunnel that is not open yet. */
  private early: Backlog | null = null;
  private patience = 0;
  private unsentSeen = 0;

  constructor(client: Http3FrontendConnection, id: number) {
    super(client, id, client.limits.bufferSize);
    this.client = client;
    this.idleSince = client.active.size === 0 ? client.idleSince : clock.now;
    const { httpRequest, client: timeout } = client.session.listener.frontend.timeouts;
    this.timer.ensure(clock.now + (httpRequest || timeout || Infinity));
  }

  get carrier(): Carrier {
    return this.client;
  }

  // From the connection.

  /** The stream starts only after the whole read, so that rules see the body that came with the head. */
  override read(buffer: Buffer, start: number, end: number, ends: boolean): void {
    super.read(buffer, start, end, ends);
    this.start();
  }

  private start(): void {
    if (this.started || !this.stream) return;
    this.started = true;
    this.stream.start();
  }

  private enter(stream: ClientExchange): void {
    if (!this.started) stream.startRefused();
    this.started = true;
  }

  protected onHead(block: DecodedBlock, ends: boolean): void {
    this.hasHead = true;
    this.open(block, ends, true);
  }

  private open(block: DecodedBlock, ends: boolean, mayWait: boolean): void {
    const { session } = this.client;
    const { frontend, config } = session.listener;
    let request = block.fault ? null : readRequest(block, ends, frontend.http, '3.0');
    this.heldHead = null;
    this.timer.cancel();
    if (mayWait && request?.length === CHUNKED && (request.method === 'GET' || request.method === 'HEAD')) {
      this.heldHead = block;
      return this.timer.ensure(clock.now + END_PATIENCE);
    }
    const tooLarge = block.fault === 'too-large' || (request?.headers.count ?? 0) > config.global.http.maxHeaders;
    if (tooLarge) request = null;
    const stream = (this.stream = openStream(session, this, request, this.idleSince, this.openedAt));
    for (const text of block.list) stream.countHeadBytes(text.length + 2);
    this.method = request?.method ?? '';
    if (tooLarge) {
      this.stopReading(ErrorCode.None);
      this.enter(stream);
      stream.fail(431, 'P');
    } else if (!request) {
      this.refuse(ErrorCode.Message);
    } else if (asksForTunnel(request)) {
      this.early = new Backlog();
      this.pause();
      stream.onRequestEnd(null);
    } else {
      this.expected = request.length;
    }
  }

  protected onBody(buffer: Buffer, start: number, end: number): void {
    if (this.heldHead) this.open(this.heldHead, false, false);
    if (this.early) this.early.data(buffer, start, end);
    else if (!this.deaf) this.stream?.onRequestData(buffer, start, end);
  }

  protected onBodyEnd(trailers: Headers | null): void {
    if (this.heldHead) this.open(this.heldHead, trailers === null, false);
    if (this.early) this.early.end(null);
    else if (this.stream?.request) this.stream.onRequestEnd(trailers);
  }

  onStopped(code: number): void {
    this.onReset(code);
  }

  protected onLost(why: Loss): void {
    const { stream } = this;
    if (!stream) return this.release();
    this.enter(stream);
    stream.noteReset(this.resetCode);
    if (why === 'invalid' || why === 'internal') stream.drop(why === 'invalid' ? 'P' : 'I');
    else stream.onClientLost();
  }

  protected onCongestion(congested: boolean): void {
    this.stream?.onClientCongestion(congested);
  }

  override onSent(waiting: number): void {
    super.onSent(waiting);
    if (waiting === 0 && this.ending && !this.stream) this.release();
  }

  onTimer(): void {
    if (this.stream) return this.stream.onTimer();
    if (this.heldHead) {
      this.open(this.heldHead, false, false);
      return this.start();
    }
    if (!this.hasHead) return this.lose(ErrorCode.RequestIncomplete, 'reset');
    if (this.unsent === this.unsentSeen) this.release();
    else this.awaitWindow();
  }

  // From the stream.

  sendHead(response: Response): number {
    const { stream } = this;
    if (this.gone || !stream) return 0;
    encoder.begin();
    this.omitsBody = encodeResponse(encoder, stream.request, response, this.method, stream.upstream !== null);
    if (response.tunnel) process.nextTick(() => this.stream?.guard(() => this.openTunnel()));
    return this.sendBlock();
  }

  private openTunnel(): void {
    const { early } = this;
    this.early = null;
    this.resume();
    early?.replay({
      data: (buffer, start, end) => this.stream?.onRequestData(buffer, start, end),
      end: () => this.onBodyEnd(null),
    });
  }

  override data(buffer: Buffer, start: number, end: number): void {
    if (!this.omitsBody) super.data(buffer, start, end);
  }

  decline(): void {
    this.reset(ErrorCode.RequestRejected);
  }

  abort(): void {
    const cause = this.stream?.cause;
    this.reset(cause === 'I' || cause === 'S' ? ErrorCode.Internal : ErrorCode.RequestCancelled);
  }

  dismiss(): void {
    this.reset(ErrorCode.RequestCancelled);
    this.client.stopAccepting();
  }

  close(): void {
    this.patience = this.stream?.frontend.timeouts.client || Infinity;
    this.stream = null;
    if (this.gone || !this.ending) return this.release();
    this.stopReading(ErrorCode.None);
    this.leaveIfDone();
    if (this.gone) this.release();
    else this.awaitWindow();
  }

  private awaitWindow(): void {
    this.unsentSeen = this.unsent;
    this.timer.cancel();
    this.timer.ensure(clock.now + this.patience);
  }

  private release(): void {
    this.timer.cancel();
    this.reset(ErrorCode.RequestCancelled);
    this.client.release(this);
  }
}
