import { InternalError } from '../../../io/faults.ts';
import type { QuicConnection, StreamReceiver } from '../../../io/quic/connection.ts';
import { Ending } from '../../../io/quic/native.ts';
import type { Receiver } from '../../../io/transport.ts';
import { GlitchBudget } from '../glitch-budget.ts';
import type { HttpGlobals } from '../settings.ts';
import type { Channel, Loss } from './channel.ts';
import { type ControlListener, ControlReader, StreamType } from './control.ts';
import { ErrorCode, Frame, frameOf } from './frames.ts';

const isUnidirectional = (id: number): boolean => (id & 2) !== 0;

/** What both ends of an HTTP/3 connection do: the control streams, and the way from a QUIC stream to its channel. */
export abstract class Http3Connection implements Receiver, StreamReceiver, ControlListener {
  abstract readonly isServer: boolean;
  readonly transport: QuicConnection;
  readonly limits: HttpGlobals;
  /** The peer's faults in the protocol. */
  glitches = 0;
  loss: 'closed' | 'broken' | 'invalid' | null = null;
  readonly channels = new Map<number, Channel>();
  protected dead = false;
  private readonly glitchBudget = new GlitchBudget();
  private readonly readers = new Map<number, ControlReader>();
  private claimedTypes = 0;
  private controlStream = -1;

  constructor(transport: QuicConnection, limits: HttpGlobals) {
    this.transport = transport;
    this.limits = limits;
    transport.receiver = transport.streams = this;
  }

  get streamCount(): number {
    return this.channels.size;
  }

  get closing(): boolean {
    return this.dead;
  }

  /** `glitches` has grown. Returns whether the connection must end for it. */
  protected abstract onFault(): boolean;
  /** The peer has opened a bidirectional stream. */
  protected abstract onNewChannel(id: number): void;
  protected abstract onChannelRemoved(channel: Channel): void;
  /** Every channel has been told. The transport must be closed, if it is not already. */
  protected abstract onDead(): void;
  abstract onSettings(takesTunnels: boolean): void;
  abstract onGoAway(id: number): void;
  abstract onStreamsAvailable(): void;

  /** `settings` are ids and values by turns. */
  protected begin(settings: readonly number[]): void {
    this.controlStream = this.transport.openStream(false);
    if (this.controlStream < 0) return this.fail(ErrorCode.General);
    this.transport.lastingStreams++;
    this.sendControl(Buffer.concat([Buffer.of(StreamType.Control), frameOf(Frame.Settings, settings)]));
    this.transport.resume();
  }

  protected sendControl(bytes: Buffer): void {
    this.transport.writeStream(this.controlStream, bytes, 0, bytes.length, false);
  }

  // From the transport.

  onStream(id: number): void {
    if (isUnidirectional(id)) this.readers.set(id, new ControlReader(id, this));
    else this.onNewChannel(id);
  }

  onStreamData(id: number, buffer: Buffer, start: number, end: number, ends: boolean): void {
    if (!isUnidirectional(id)) return this.channels.get(id)?.read(buffer, start, end, ends);
    this.readers.get(id)?.read(buffer, start, end);
    if (ends) this.onReaderEnd(id);
  }

  onStreamReset(id: number, code: number): void {
    if (isUnidirectional(id)) this.onReaderEnd(id);
    else this.channels.get(id)?.onReset(code);
  }

  onStreamStopped(id: number, code: number): void {
    if (id === this.controlStream) return this.fail(ErrorCode.ClosedCriticalStream);
    // QUIC asks for this answer, and frees the stream only then. That holds for a channel that has gone, too.
    this.transport.resetStream(id, code);
    this.channels.get(id)?.onStopped(code);
  }

  onStreamSent(id: number, waiting: number): void {
    this.channels.get(id)?.onSent(waiting);
  }

  private onReaderEnd(id: number): void {
    if (this.readers.get(id)?.isCritical) return this.fail(ErrorCode.ClosedCriticalStream);
    if (this.readers.delete(id)) this.noteGlitch();
  }

  onError(error: Error): void {
    this.loss ??= this.transport.ending === Ending.PeerApplication ? 'closed' : 'broken';
    this.die(error instanceof InternalError ? 'internal' : 'reset');
  }

  onData(): void {}

  onEnd(): void {}

  onCongestion(): void {}

  // From the streams.

  claimType(type: StreamType): boolean {
    const before = this.claimedTypes;
    return before !== (this.claimedTypes |= 1 << type);
  }

  ignore(id: number): void {
    this.readers.delete(id);
    this.transport.stopStream(id, ErrorCode.StreamCreation);
    this.noteGlitch();
  }

  remove(channel: Channel, completed: boolean): void {
    this.channels.delete(channel.id);
    if (completed) this.glitchBudget.earn();
    this.onChannelRemoved(channel);
  }

  /** For what costs us work and serves no request, even if the rules allow it. */
  noteGlitch(): void {
    if (!this.glitchBudget.spend()) this.fail(ErrorCode.ExcessiveLoad);
  }

  /** For a malformed message. */
  noteViolation(): void {
    this.glitches++;
    if (this.onFault()) this.fail(ErrorCode.ExcessiveLoad);
    else this.noteGlitch();
  }

  /** Ends the connection, telling the peer why. Only without an error is what has been written still delivered. */
  fail(code: ErrorCode): void {
    if (this.dead) return;
    if (code !== ErrorCode.None) this.loss ??= 'invalid';
    if (code !== ErrorCode.None && code !== ErrorCode.ExcessiveLoad) {
      this.glitches++;
      this.onFault();
    }
    this.transport.closeCode = code;
    if (code !== ErrorCode.None) this.transport.destroy();
    this.die(code === ErrorCode.None ? 'reset' : 'invalid');
  }

  private die(why: Loss): void {
    if (this.dead) return;
    this.dead = true;
    for (const channel of this.channels.values()) channel.lose(ErrorCode.RequestCancelled, why);
    this.onDead();
  }
}
