import type { ClientExchange } from '../../core/client-protocol.ts';
import type { Session, SessionHandler } from '../../core/session.ts';
import type { Carrier } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import type { QuicConnection } from '../../io/quic/connection.ts';
import { Timer } from '../../io/timer.ts';
import { Http3Connection } from '../../protocols/http/h3/connection.ts';
import { ErrorCode, Frame, frameOf, Setting } from '../../protocols/http/h3/frames.ts';
import { judgeGlitches } from '../http/glitches.ts';
import { FrontendChannel } from './h3-frontend-channel.ts';

/** How long a graceful stop waits for requests that were already on their way. */
const GOAWAY_GRACE = 1000;
/** So many keep every stream's id a small integer. */
const MOST_REQUESTS = 2 ** 27;
const IDS_A_REQUEST = 4;

/** An HTTP/3 connection from a client. */
export class Http3FrontendConnection extends Http3Connection implements SessionHandler, Carrier {
  readonly isServer = true;
  readonly session: Session;
  readonly streamLimit: number;
  idleSince = clock.now;
  /** Channels whose stream or whose last bytes are not done. */
  readonly active = new Set<FrontendChannel>();
  private readonly timer = new Timer(this);
  /** `warned`: the client has been told to open no more. `closing`: it has been told which was the last. */
  private state: 'open' | 'warned' | 'closing' = 'open';
  private graceEnd = 0;
  private nextId = 0;
  private readonly idLimit: number;

  constructor(session: Session, transport: QuicConnection) {
    const { http, quic } = session.listener.config.global;
    super(transport, http);
    this.streamLimit = quic.fe.maxStreams;
    this.session = session;
    this.idLimit = Math.min(quic.maxRequests || Infinity, MOST_REQUESTS) * IDS_A_REQUEST;
    transport.closeCode = ErrorCode.None;
    session.protocol = 'h3';
    session.handler = this;
  }

  start(): void {
    this.timer.ensure(this.idleDeadline());
    this.begin([Setting.EnableConnect, this.limits.h2WebSockets ? 1 : 0]);
  }

  protected onNewChannel(id: number): void {
    if (this.state === 'closing') {
      this.transport.resetStream(id, ErrorCode.RequestRejected);
      this.transport.stopStream(id, ErrorCode.RequestRejected);
      return this.noteGlitch();
    }
    const channel = new FrontendChannel(this, id);
    this.channels.set(id, channel);
    this.active.add(channel);
    this.transport.setBusy(true);
    this.nextId = id + IDS_A_REQUEST;
    if (this.nextId >= this.idLimit) this.stopAccepting();
  }

  /** For a channel that has nothing left to do. */
  release(channel: FrontendChannel): void {
    this.active.delete(channel);
    if (this.active.size > 0 || this.dead) return;
    this.idleSince = clock.now;
    this.transport.setBusy(false);
    if (this.state === 'closing') this.fail(ErrorCode.None);
    else this.timer.ensure(this.idleDeadline());
  }

  protected onFault(): boolean {
    const { session } = this;
    session.runtime.tracking.glitched(session);
    return (
      judgeGlitches(this.glitches, session.listener.config.global.quic.fe.glitchThreshold, this.limits) === 'close'
    );
  }

  protected onChannelRemoved(): void {}

  onSettings(): void {}

  /** A client's only concerns pushes. */
  onGoAway(): void {}

  onStreamsAvailable(): void {}

  protected onDead(): void {
    const { session } = this;
    this.timer.cancel();
    for (const channel of this.active) channel.lose(ErrorCode.RequestCancelled, 'reset');
    this.transport.close(() => session.close(), session.listener.frontend.timeouts.client || undefined);
  }

  private idleDeadline(): number {
    const { client, httpRequest, httpKeepAlive } = this.session.listener.frontend.timeouts;
    return this.idleSince + ((this.nextId === 0 ? httpRequest : httpKeepAlive) || client || Infinity);
  }

  onTimer(): void {
    if (this.state === 'warned') {
      if (clock.now >= this.graceEnd) this.stopAccepting();
      else this.timer.ensure(this.graceEnd);
    } else if (this.active.size === 0) {
      if (clock.now >= this.idleDeadline()) this.drain();
      else this.timer.ensure(this.idleDeadline());
    }
  }

  stopAccepting(): void {
    if (this.state === 'closing') return;
    this.state = 'closing';
    this.sendControl(frameOf(Frame.GoAway, [this.nextId]));
    if (this.active.size === 0) this.fail(ErrorCode.None);
  }

  *streams(): Iterable<ClientExchange> {
    for (const { stream } of this.active) if (stream) yield stream;
  }

  /** In two steps, so that a request already on the wire is still served (RFC 9114, 5.2). */
  drain(): void {
    if (this.state !== 'open' || this.dead) return;
    this.state = 'warned';
    this.sendControl(frameOf(Frame.GoAway, [this.idLimit]));
    this.timer.ensure((this.graceEnd = clock.now + GOAWAY_GRACE));
  }

  destroy(): void {
    for (const stream of this.streams()) stream.drop('K');
    this.transport.destroy();
    this.fail(ErrorCode.None);
  }
}
