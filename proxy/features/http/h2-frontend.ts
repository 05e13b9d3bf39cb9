import type { ClientExchange } from '../../core/client-protocol.ts';
import { closeSession } from '../../core/closing.ts';
import { NoClient } from '../../core/detached.ts';
import { openStream } from '../../core/open-stream.ts';
import type { Session, SessionHandler } from '../../core/session.ts';
import type { Carrier } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { Transport } from '../../io/transport.ts';
import { ChannelTable } from '../../protocols/http/h2/channel-table.ts';
import { Http2Connection } from '../../protocols/http/h2/connection.ts';
import { ErrorCode, Frame, MAX_WINDOW, PREFACE, Setting } from '../../protocols/http/h2/frames.ts';
import type { DecodedBlock } from '../../protocols/http/h2/hpack.ts';
import { judgeGlitches } from './glitches.ts';
import { FrontendChannel } from './h2-frontend-channel.ts';
import { IdlePing } from './idle-ping.ts';

/** So many bytes of HTTP/2's preface are enough to tell it from any HTTP/1 request. */
const DISTINCT_PREFACE_LENGTH = 'PRI * HTTP/2'.length;
/** How long a graceful stop waits for requests that were already on their way. */
const GOAWAY_GRACE = 1000;

export function startsLikeHttp2(received: Buffer): boolean {
  return (
    received.length >= DISTINCT_PREFACE_LENGTH &&
    PREFACE.compare(received, 0, DISTINCT_PREFACE_LENGTH, 0, DISTINCT_PREFACE_LENGTH) === 0
  );
}

/** An HTTP/2 connection from a client. */
export class Http2FrontendConnection extends Http2Connection implements SessionHandler, Carrier {
  private readonly session: Session;
  private readonly timer = new Timer(this);
  private prefaceRead = 0;
  /**
   * New requests start only after the whole read has been parsed. So rules see the body that came with the head, and a
   * request that was reset in the same read never starts.
   */
  private unstarted: FrontendChannel[] = [];
  /** Channels whose stream or whose last bytes are not done. */
  private readonly active = new ChannelTable<FrontendChannel>();
  private idleSince = clock.now;
  /** `warned`: the client has been told to open no more. `closing`: it has been told which was the last. */
  private state: 'open' | 'warned' | 'closing' = 'open';
  private lastAccepted = 0;
  private readonly idlePing: IdlePing | null;
  private answeredPingAt = 0;

  constructor(session: Session, transport: Transport) {
    super(transport, session.listener.config.global.http);
    this.session = session;
    session.protocol = 'h2';
    session.handler = this;
    const { idlePing } = session.listener.bind;
    this.idlePing = idlePing > 0 ? new IdlePing(idlePing, this) : null;
  }

  /** For reverse HTTP: we have opened the connection, so the preface is ours to send. */
  startReversed(): void {
    this.transport.write(PREFACE, 0, PREFACE.length);
    this.prefaceRead = PREFACE.length;
    this.start(null);
  }

  start(received: Buffer | null): void {
    const { h2MaxStreams, h2WebSockets } = this.limits;
    const settings: [Setting, number][] = [[Setting.MaxStreams, h2MaxStreams]];
    if (h2WebSockets) settings.push([Setting.EnableConnect, 1]);
    this.sendSettings(settings);
    this.timer.ensure(this.idleDeadline());
    this.transport.resume();
    if (received) this.onData(received, 0, received.length);
  }

  override onData(buffer: Buffer, at: number, end: number): void {
    while (this.prefaceRead < PREFACE.length && at < end) {
      if (buffer[at++] !== PREFACE[this.prefaceRead++]) return this.refusePreface();
    }
    super.onData(buffer, at, end);
    const { unstarted } = this;
    if (unstarted.length === 0) return;
    this.unstarted = [];
    for (const channel of unstarted) channel.start();
  }

  /** HAProxy counts this twice, and thresholds are tuned to its counts. */
  private refusePreface(): void {
    this.countFault();
    this.fail(ErrorCode.Protocol);
  }

  /** A fault outside any request still gets a log line. */
  private logFault(): void {
    const client = Object.assign(new NoClient(), { carrier: this });
    const stream = openStream(this.session, client, null, this.idleSince, clock.now);
    stream.countHeadBytes(this.prefaceRead);
    stream.startRefused();
    stream.drop('P');
  }

  protected get lastPeerId(): number {
    return this.lastAccepted;
  }

  protected onNewChannel(id: number, block: DecodedBlock, ends: boolean): void {
    if (id % 2 === 0) return this.fail(ErrorCode.Protocol);
    if (id <= this.lastId) {
      // Trailers for a stream that we have just reset are ignored, but a new request under an old id is an error.
      if (block.list[0]?.startsWith(':')) this.fail(ErrorCode.Protocol);
      return;
    }
    this.lastId = id;
    if (this.state === 'closing' || this.channels.size >= this.limits.h2MaxStreams) {
      this.sendReset(id, ErrorCode.RefusedStream);
      return this.noteGlitch();
    }
    this.lastAccepted = id;
    const channel = new FrontendChannel(this, id);
    this.channels.add(channel);
    this.active.add(channel);
    this.unstarted.push(channel);
    channel.open(this.session, block, ends, this.active.size === 1 ? this.idleSince : clock.now);
    if (this.session.streamCount === this.limits.h2MaxTotalStreams) this.drain();
  }

  /** For a channel that has nothing left to do. */
  release(channel: FrontendChannel): void {
    this.active.delete(channel.id);
    if (this.active.size > 0 || this.dead) return;
    this.idleSince = clock.now;
    if (this.state === 'closing') this.fail(ErrorCode.None);
    else this.timer.ensure(this.idleDeadline());
  }

  protected onChannelRemoved(): void {}

  protected onPeerSettings(): void {}

  protected onGoAway(): void {
    this.stopAccepting();
  }

  get streamCount(): number {
    return this.channels.size;
  }

  get streamLimit(): number {
    return this.limits.h2MaxStreams;
  }

  get closing(): boolean {
    return this.dead;
  }

  protected onFault(): void {
    this.session.runtime.tracking.glitched(this.session);
    const verdict = judgeGlitches(this.glitches, this.limits.h2ClientGlitches, this.limits);
    if (verdict === 'close') this.fail(ErrorCode.EnhanceYourCalm);
    else if (verdict === 'drain') this.drain();
  }

  isIdle(): boolean {
    return this.active.size === 0;
  }

  protected onPingAck(): void {
    this.idlePing?.onAnswer();
    if (this.idlePing) this.answeredPingAt = clock.now;
    if (this.state === 'warned') this.stopAccepting();
  }

  protected onDead(code: ErrorCode | null): void {
    this.timer.cancel();
    this.idlePing?.stop();
    for (const channel of this.active.values()) channel.onLost('reset');
    if (this.loss === 'invalid' && this.limits.h2LoggedErrors !== 'none') this.logFault();
    closeSession(this.session, code !== null && code !== ErrorCode.EnhanceYourCalm);
  }

  private idleDeadline(): number {
    const { timeouts } = this.session.listener.frontend;
    const { client } = timeouts;
    const { httpRequest, httpKeepAlive } = this.session.httpTimeouts ?? timeouts;
    const patience = this.lastId === 0 ? httpRequest : httpKeepAlive;
    if (patience > 0) return this.idleSince + patience;
    return Math.max(this.idleSince, this.answeredPingAt) + (client || Infinity);
  }

  onTimer(): void {
    if (this.state === 'warned') this.stopAccepting();
    else if (this.active.size > 0) return;
    else if (clock.now >= this.idleDeadline()) this.fail(ErrorCode.None);
    else this.timer.ensure(this.idleDeadline());
  }

  stopAccepting(code = ErrorCode.None): void {
    if (this.state === 'closing') return;
    this.state = 'closing';
    if (this.active.size === 0) this.fail(ErrorCode.None);
    else this.writer.numbers(Frame.GoAway, 0, 0, this.lastAccepted, code);
  }

  *streams(): Iterable<ClientExchange> {
    for (const { stream } of this.active.values()) if (stream) yield stream;
  }

  /** In two steps, a round trip apart, so that a request already on the wire is still served (RFC 9113, 6.8). */
  drain(): void {
    if (this.state !== 'open' || this.dead) return;
    this.state = 'warned';
    this.writer.numbers(Frame.GoAway, 0, 0, MAX_WINDOW, ErrorCode.None);
    this.ping();
    this.timer.cancel();
    this.timer.ensure(clock.now + GOAWAY_GRACE);
  }

  destroy(): void {
    for (const stream of this.streams()) stream.drop('K');
    this.fail(ErrorCode.None);
  }
}
