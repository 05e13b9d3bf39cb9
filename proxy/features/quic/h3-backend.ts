import type { Config } from '../../config/config.ts';
import type { Lease, ServerConnection } from '../../core/pool.ts';
import type { ServerExchange, ServerProtocol } from '../../core/server-protocol.ts';
import type { Carrier, ServerSide } from '../../core/sides.ts';
import { QuicConnection } from '../../io/quic/connection.ts';
import type { TlsDetails } from '../../io/transport.ts';
import { Http3Connection } from '../../protocols/http/h3/connection.ts';
import { ErrorCode } from '../../protocols/http/h3/frames.ts';
import { judgeGlitches } from '../http/glitches.ts';
import { BackendChannel } from './h3-backend-channel.ts';

/** Keeps every stream's id a small integer. */
const LAST_ID = 2 ** 29;

export const HTTP3_SERVER_PROTOCOL: ServerProtocol = {
  start(transport, tls, lease, config) {
    if (!(transport instanceof QuicConnection)) throw new Error('HTTP/3 needs a QUIC connection');
    return new Http3BackendConnection(transport, tls, lease, config);
  },
};

/** An HTTP/3 connection to a server. It stays in its pool for as long as it has room for another request. */
export class Http3BackendConnection extends Http3Connection implements ServerConnection, Carrier {
  readonly isServer = false;
  readonly tls: TlsDetails | null;
  readonly lease: Lease;
  readonly streamLimit: number;
  private readonly glitchThreshold: number;
  /** The stream for the next request, or -1. Only opening one shows whether the server allows it, and sends nothing. */
  private spare = -1;
  private pooled = false;
  private retiring = false;
  /** Null until the server's settings have come. */
  private takesTunnels: boolean | null = null;
  private undecided: ((allowed: boolean) => void)[] = [];

  constructor(transport: QuicConnection, tls: TlsDetails | null, lease: Lease, { global }: Config) {
    super(transport, global.http);
    this.glitchThreshold = global.quic.be.glitchThreshold;
    this.tls = tls;
    this.lease = lease;
    this.streamLimit = global.quic.be.maxStreams;
    this.begin([]);
    this.openSpare();
  }

  open(stream: ServerExchange): ServerSide {
    const channel = new BackendChannel(this, this.spare, stream);
    this.pooled = false;
    if (this.spare < 0 || this.dead) {
      channel.gone = true;
      this.retire();
      process.nextTick(() => channel.lose(ErrorCode.RequestCancelled, 'refused'));
      return channel;
    }
    this.channels.set(this.spare, channel);
    this.transport.lastingStreams--;
    this.transport.setBusy(true);
    this.spare = -1;
    this.offer();
    return channel;
  }

  retire(): void {
    this.pooled = false;
    this.retiring = true;
    if (this.channels.size === 0) this.fail(ErrorCode.None);
  }

  get authority(): string {
    const { ip, port } = this.transport.remote();
    return this.tls?.serverName ?? `${ip?.family === 6 ? `[${ip.text}]` : ip?.text}:${port}`;
  }

  askForTunnel(decide: (allowed: boolean) => void): void {
    if (this.takesTunnels === null) this.undecided.push(decide);
    else decide(this.takesTunnels);
  }

  private openSpare(): boolean {
    if (this.spare < 0 && (this.spare = this.transport.openStream(true)) >= 0) this.transport.lastingStreams++;
    return this.spare >= 0;
  }

  private offer(): void {
    if (this.pooled || this.dead) return;
    if (this.retiring || this.spare > LAST_ID) return this.retire();
    if (this.channels.size >= this.streamLimit || !this.openSpare()) return;
    this.pooled = this.lease.keep(this);
    if (!this.pooled) this.retire();
  }

  /** We allow a server none, so QUIC itself refuses them. */
  protected onNewChannel(): void {
    this.fail(ErrorCode.StreamCreation);
  }

  protected onFault(): boolean {
    return judgeGlitches(this.glitches, this.glitchThreshold, this.limits) === 'close';
  }

  protected onChannelRemoved(): void {
    this.transport.setBusy(this.channels.size > 0);
    this.offer();
  }

  onStreamsAvailable(): void {
    this.offer();
  }

  onSettings(takesTunnels: boolean): void {
    this.takesTunnels = takesTunnels;
    for (const decide of this.undecided.splice(0)) decide(takesTunnels);
  }

  onGoAway(firstRefused: number): void {
    this.lease.forget(this);
    this.retire();
    for (const channel of this.channels.values()) {
      if (channel.id >= firstRefused) channel.lose(ErrorCode.RequestCancelled, 'refused');
    }
  }

  /** A server may reset as many requests as it likes: we started them. */
  override noteGlitch(): void {}

  protected onDead(): void {
    this.lease.forget(this);
    this.transport.close();
  }
}
