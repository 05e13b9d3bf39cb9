import type { Lease, ServerConnection } from '../../core/pool.ts';
import type { ServerExchange } from '../../core/server-protocol.ts';
import type { Carrier, ServerSide } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import { CLOSING_PATIENCE, type TlsDetails, type Transport } from '../../io/transport.ts';
import { Channel } from '../../protocols/http/h2/channel.ts';
import { Http2Connection } from '../../protocols/http/h2/connection.ts';
import { ErrorCode, EXTRA_WINDOW, isRelayable, MAX_WINDOW, PREFACE, Setting } from '../../protocols/http/h2/frames.ts';
import { asksForTunnel, encodeRequest, settleResponse } from '../../protocols/http/h2/heads.ts';
import type { DecodedBlock } from '../../protocols/http/h2/hpack.ts';
import { encoder, readResponse } from '../../protocols/http/h2/messages.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { hasNoBody, type Request } from '../../protocols/http/message.ts';
import type { HttpGlobals } from '../../protocols/http/settings.ts';
import { judgeGlitches } from './glitches.ts';
import { responseHeadSize } from './head-size.ts';
import { IdlePing } from './idle-ping.ts';

/** More on one connection would let one slow TCP window hold up too many requests. */
const MAX_CHANNELS = 100;

/** An HTTP/2 connection to a server. It stays in its pool for as long as it has room for another request. */
export class Http2BackendConnection extends Http2Connection implements ServerConnection, Carrier {
  readonly tls: TlsDetails | null;
  readonly lease: Lease;
  private readonly idlePing: IdlePing | null;
  private active = 0;
  private pooled = false;
  private retiring = false;
  /** A request for a tunnel, which must wait to hear whether the server takes those (RFC 8441, section 3). */
  private undecided: ((allowed: boolean) => void) | null = null;

  constructor(transport: Transport, tls: TlsDetails | null, lease: Lease, limits: HttpGlobals) {
    // A server has the whole window from the start, which saves a frame for each long response.
    super(transport, limits, limits.h2ServerWindow || limits.h2InitialWindow + EXTRA_WINDOW);
    this.tls = tls;
    this.lease = lease;
    const { reversed, idlePing } = lease.pool.server.config.connection;
    this.idlePing = idlePing > 0 ? new IdlePing(idlePing, this) : null;
    // The preface comes from whoever has opened the connection.
    if (!reversed) transport.write(PREFACE, 0, PREFACE.length);
    this.sendSettings([[Setting.EnablePush, 0]]);
    transport.resume();
  }

  open(stream: ServerExchange): ServerSide {
    this.headSize = responseHeadSize(stream);
    this.active++;
    this.pooled = false;
    this.offer();
    return new BackendChannel(this, stream);
  }

  retire(): void {
    this.pooled = false;
    this.retiring = true;
    if (this.active === 0) this.fail(ErrorCode.None);
  }

  /** Stream ids must be sent in rising order, so a channel gets its id only when its head is sent. */
  register(channel: Channel): number {
    this.lastId += this.lastId === 0 ? 1 : 2;
    this.channels.add(channel);
    return this.lastId;
  }

  askForTunnel(decide: (allowed: boolean) => void): void {
    if (this.hasSettings) decide(this.peerTakesTunnels);
    else this.undecided = decide;
  }

  private decideTunnel(allowed: boolean): void {
    const { undecided } = this;
    this.undecided = null;
    undecided?.(allowed);
  }

  /** Until the server has said how many it takes, a second request could be refused. */
  private get isFull(): boolean {
    return this.active >= (this.hasSettings ? this.streamLimit : 1);
  }

  private offer(): void {
    if (this.pooled || this.dead || this.isFull) return;
    this.pooled = !this.retiring && this.lastId < MAX_WINDOW - 4 * MAX_CHANNELS && this.lease.keep(this);
    if (!this.pooled) this.retire();
  }

  protected get lastPeerId(): number {
    return 0;
  }

  protected onNewChannel(id: number): void {
    if (id > this.lastId || id % 2 === 0) this.fail(ErrorCode.Protocol);
  }

  protected onChannelRemoved(): void {
    this.active--;
    this.offer();
  }

  protected onGoAway(lastId: number): void {
    this.lease.forget(this);
    this.retire();
    for (const channel of this.channels.values()) {
      if (channel.id <= lastId) continue;
      this.remove(channel);
      channel.onLost('refused');
    }
  }

  get streamCount(): number {
    return this.active;
  }

  get streamLimit(): number {
    return Math.max(1, Math.min(this.peerMaxStreams, this.limits.h2MaxServerStreams || MAX_CHANNELS));
  }

  get closing(): boolean {
    return this.dead;
  }

  protected onFault(): void {
    const verdict = judgeGlitches(this.glitches, this.limits.h2ServerGlitches, this.limits);
    if (verdict === 'close') this.fail(ErrorCode.EnhanceYourCalm);
    else if (verdict === 'drain') this.onGoAway(MAX_WINDOW);
  }

  isIdle(): boolean {
    return this.active === 0;
  }

  protected onPingAck(): void {
    this.idlePing?.onAnswer();
  }

  protected onPeerSettings(): void {
    if (this.pooled && this.isFull) {
      this.pooled = false;
      this.lease.forget(this);
    }
    this.offer();
    this.decideTunnel(this.peerTakesTunnels);
  }

  /** A server may reset as many requests as it likes: we started them. */
  override noteGlitch(): void {}

  protected onDead(): void {
    this.idlePing?.stop();
    this.lease.forget(this);
    this.decideTunnel(false);
    this.transport.close();
  }
}

class BackendChannel extends Channel implements ServerSide {
  readonly protocol = 'h2';
  readonly transport: Transport;
  readonly reused: boolean;
  headBytesSent = 0;
  headBytesReceived = 0;
  private readonly server: Http2BackendConnection;
  private stream: ServerExchange | null;
  private answered = false;
  /** The response can have no body, and any that the server sends is dropped. */
  private bodiless = false;
  /** The request asks for a tunnel, so its end is not the end of what we send. */
  private awaitsTunnel = false;

  constructor(server: Http2BackendConnection, stream: ServerExchange) {
    super(server, 0);
    this.server = server;
    this.transport = server.transport;
    this.reused = server.lease.uses > 1;
    this.stream = stream;
  }

  get carrier(): Carrier {
    return this.server;
  }

  sendHead(request: Request): void {
    this.awaitsTunnel = asksForTunnel(request);
    if (!request.upgrade) return this.writeHead(request);
    this.server.askForTunnel((allowed) => {
      if (this.gone) return;
      if (allowed) this.writeHead(request);
      else this.stream?.onServerFailure('invalid');
    });
  }

  override data(buffer: Buffer, start: number, end: number): void {
    if (this.id !== 0) super.data(buffer, start, end);
    else this.stream?.onServerFailure('invalid');
  }

  private writeHead(request: Request): void {
    this.id = this.server.register(this);
    this.connection.beginBlock();
    encodeRequest(encoder, request, this.server.tls !== null, this.stream?.backend.http.h2AbsoluteTargets);
    this.headBytesSent = encoder.length;
    this.connection.sendBlock(this.id, 0, encoder);
  }

  override end(trailers: Headers | null): void {
    if (!this.awaitsTunnel) super.end(trailers);
  }

  close(): void {
    const { stream } = this;
    this.stream = null;
    if (this.gone) return;
    const code = stream?.resetCode ?? null;
    if (!this.ending || !this.receivedEnd) return this.reset(isRelayable(code) ? code : ErrorCode.Cancel);
    // The last bytes of an upload or a tunnel still wait for window, which may never come.
    const patience = stream?.backend.timeouts.server || CLOSING_PATIENCE;
    new Timer({ onTimer: () => this.reset(ErrorCode.Cancel) }).ensure(clock.now + patience);
  }

  onHeaders(block: DecodedBlock, ends: boolean): void {
    if (this.answered) return this.onTrailers(block, ends);
    const request = this.stream?.request;
    const response = readResponse(block);
    for (const text of block.list) this.headBytesReceived += text.length + 2;
    if (!request || !response || (response.status < 200 && ends)) return this.refuse(ErrorCode.Protocol);
    if (response.status >= 200) {
      this.answered = true;
      this.expected = settleResponse(request, response, ends);
      if (Number.isNaN(this.expected)) return this.refuse(ErrorCode.Protocol);
      this.bodiless = !response.tunnel && hasNoBody(request.method, response.status);
      if (this.bodiless) this.expected = -1;
      if (response.tunnel) this.awaitsTunnel = false;
    }
    this.stream?.onResponseHead(response);
    if (ends && !this.gone) this.receiveEnd(null);
  }

  onLost(why: 'reset' | 'refused' | 'invalid' | 'internal'): void {
    if (this.stream) this.stream.noteReset(this.resetCode);
    this.stream?.onServerFailure(why === 'reset' ? 'closed' : why);
  }

  protected onBody(buffer: Buffer, start: number, end: number): void {
    if (!this.answered) this.refuse(ErrorCode.Protocol);
    else if (!this.bodiless) this.stream?.onResponseData(buffer, start, end);
  }

  protected onBodyEnd(trailers: Headers | null): void {
    if (this.answered) this.stream?.onResponseEnd(trailers);
    else this.refuse(ErrorCode.Protocol);
  }

  protected onCongestion(congested: boolean): void {
    this.stream?.onServerCongestion(congested);
  }
}
