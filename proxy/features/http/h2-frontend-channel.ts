import type { ClientExchange } from '../../core/client-protocol.ts';
import { openStream } from '../../core/open-stream.ts';
import type { Session } from '../../core/session.ts';
import type { Carrier, ClientSide } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import { Backlog } from '../../protocols/http/backlog.ts';
import { Channel } from '../../protocols/http/h2/channel.ts';
import { ErrorCode, isRelayable } from '../../protocols/http/h2/frames.ts';
import { asksForTunnel, encodeResponse } from '../../protocols/http/h2/heads.ts';
import type { DecodedBlock } from '../../protocols/http/h2/hpack.ts';
import { encoder, readRequest } from '../../protocols/http/h2/messages.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { isGrpc, type Response } from '../../protocols/http/message.ts';
import type { Http2FrontendConnection } from './h2-frontend.ts';

/** One request of an HTTP/2 client. It outlives its stream while the end of the response waits for window. */
export class FrontendChannel extends Channel implements ClientSide {
  readonly timer: Timer = new Timer(this);
  stream: ClientExchange | null = null;
  private readonly client: Http2FrontendConnection;
  private started = false;
  /** As it came, whatever rules make of it. */
  private method = '';
  private omitsBody = false;
  /** The request's body may be longer than the first window, which has not been widened yet. */
  private wantsWindow = false;
  /** What the client sends for a tunnel that is not open yet. */
  private early: Backlog | null = null;
  private patience = 0;
  private unsentSeen = 0;

  constructor(client: Http2FrontendConnection, id: number) {
    super(client, id);
    this.client = client;
  }

  open(session: Session, block: DecodedBlock, ends: boolean, idleSince: number): void {
    const { frontend, config } = session.listener;
    let request = block.fault ? null : readRequest(block, ends, frontend.http);
    const tooLarge = block.fault === 'too-large' || (request?.headers.count ?? 0) > config.global.http.maxHeaders;
    if (tooLarge) request = null;
    const stream = (this.stream = openStream(session, this, request, idleSince, clock.now));
    for (const text of block.list) stream.countHeadBytes(text.length + 2);
    if (!request) {
      this.receivedEnd = ends;
      if (!tooLarge && config.global.http.h2LoggedErrors !== 'stream') stream.omitFromLog();
      if (!tooLarge) return this.refuse(ErrorCode.Protocol);
      this.enter();
      this.client.countFault();
      return stream.fail(431, 'P');
    }
    this.method = request.method;
    this.wantsWindow =
      !ends &&
      (request.length <= 0 ? !request.headers.has('content-length') : request.length > this.client.initialWindow);
    if (asksForTunnel(request)) {
      this.early = new Backlog();
      this.pause();
      stream.onRequestEnd(null);
    } else {
      this.expected = request.length;
    }
    if (ends) this.receiveEnd(null);
  }

  get carrier(): Carrier {
    return this.client;
  }

  start(): void {
    if (this.started || !this.stream) return;
    this.started = true;
    if (!this.receivedEnd) this.offerWindow();
    this.stream.start();
  }

  /** If the whole body came with the head, the frame that HAProxy always sends waits for the response, to save a write. */
  private offerWindow(): void {
    if (this.wantsWindow && !this.gone) this.widenWindow();
    this.wantsWindow = false;
  }

  private enter(): void {
    if (!this.started) this.stream!.startRefused();
    this.started = true;
  }

  // From the connection.

  onHeaders(block: DecodedBlock, ends: boolean): void {
    this.onTrailers(block, ends);
  }

  onLost(why: 'reset' | 'refused' | 'invalid' | 'internal'): void {
    if (!this.stream) return this.release();
    this.enter();
    this.stream.noteReset(this.resetCode);
    if (this.resetCode !== null && !this.stream.requestEnded) this.client.countFault();
    if (!this.stream) return;
    if (why === 'invalid' || why === 'internal') this.stream.drop(why === 'invalid' ? 'P' : 'I');
    else this.stream.onClientLost();
  }

  protected onBody(buffer: Buffer, start: number, end: number): void {
    if (this.early) this.early.data(buffer, start, end);
    else this.stream?.onRequestData(buffer, start, end);
  }

  protected onBodyEnd(trailers: Headers | null): void {
    if (this.early) this.early.end(null);
    else this.stream?.onRequestEnd(trailers);
  }

  protected onCongestion(congested: boolean): void {
    if (this.stream) this.stream.onClientCongestion(congested);
    else if (!congested) this.release();
  }

  onTimer(): void {
    if (this.stream) return this.stream.onTimer();
    if (this.unsent === this.unsentSeen) return this.release();
    this.awaitWindow();
  }

  // From the stream.

  sendHead(response: Response): number {
    if (this.gone) return 0;
    const { request, upstream } = this.stream!;
    this.offerWindow();
    this.connection.beginBlock();
    this.omitsBody = encodeResponse(encoder, request, response, this.method, upstream !== null);
    this.connection.sendBlock(this.id, 0, encoder);
    if (response.tunnel) process.nextTick(() => this.stream?.guard(() => this.openTunnel()));
    return encoder.length;
  }

  private openTunnel(): void {
    const { early } = this;
    this.early = null;
    this.resume();
    early?.replay({ data: (buffer, start, end) => this.onBody(buffer, start, end), end: () => this.onBodyEnd(null) });
  }

  override data(buffer: Buffer, start: number, end: number): void {
    if (!this.omitsBody) super.data(buffer, start, end);
  }

  decline(): void {
    this.reset(ErrorCode.RefusedStream);
  }

  abort(): void {
    const { stream } = this;
    const code = stream?.resetCode ?? null;
    if (isRelayable(code)) return this.reset(code);
    if (this.sentEnd) return this.reset(ErrorCode.None);
    // Some clients take CANCEL for a clean end, and those of gRPC for their own doing.
    const failed =
      stream?.cause === 'I' ||
      (stream?.cause === 'S' && (stream.frontend.http.strictFraming || isGrpc(stream.request)));
    this.reset(failed ? ErrorCode.Internal : ErrorCode.Cancel);
  }

  dismiss(): void {
    this.reset(ErrorCode.EnhanceYourCalm);
    this.client.stopAccepting(ErrorCode.EnhanceYourCalm);
  }

  close(): void {
    this.patience = this.stream?.frontend.timeouts.client || Infinity;
    this.stream = null;
    if (this.gone || this.sentEnd || !this.ending) this.release();
    else this.awaitWindow();
  }

  private awaitWindow(): void {
    this.unsentSeen = this.unsent;
    this.timer.cancel();
    this.timer.ensure(clock.now + this.patience);
  }

  private release(): void {
    this.timer.cancel();
    // After a whole response, this only asks the client to stop sending its request.
    this.reset(this.sentEnd ? ErrorCode.None : ErrorCode.Cancel);
    this.client.release(this);
  }
}
