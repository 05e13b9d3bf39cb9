import { InternalError } from '../../../io/faults.ts';
import type { Receiver, Transport } from '../../../io/transport.ts';
import { GlitchBudget } from '../glitch-budget.ts';
import type { HttpGlobals } from '../settings.ts';
import { ChannelTable } from './channel-table.ts';
import type { Channel } from './channel.ts';
import {
  ACK,
  DEFAULT_WINDOW,
  END_HEADERS,
  END_STREAM,
  ErrorCode,
  EXTRA_WINDOW,
  Frame,
  FRAME_HEAD,
  FrameWriter,
  MAX_PAYLOAD,
  MAX_WINDOW,
  PADDED,
  PRIORITY,
  Setting,
} from './frames.ts';
import { type DecodedBlock, HpackDecoder, type HpackEncoder } from './hpack.ts';
import { encoder } from './messages.ts';

/** Each channel's own window limits its sender, so the connection's window is made very large. */
const CONNECTION_WINDOW = 2 ** 30;
const MAX_CONTINUATIONS = 64;
/** A connection with more unsent bytes is closed. Only a peer that sends without reading our answers gets there. */
const MAX_UNSENT = 4 * 1024 * 1024;
const REMEMBERED_RESETS = 128;
const PSEUDO_HEADERS = 5;

/** What both ends of an HTTP/2 connection do alike: frames, settings, flow control and limits. */
export abstract class Http2Connection implements Receiver {
  readonly transport: Transport;
  readonly writer: FrameWriter;
  readonly limits: HttpGlobals;
  readonly initialWindow: number;
  /** A peer may use the default until it has read our settings. */
  readonly streamWindow: number;
  peerInitialWindow = DEFAULT_WINDOW;
  sendWindow = DEFAULT_WINDOW;
  /** The peer's faults in the protocol. */
  glitches = 0;
  loss: 'closed' | 'broken' | 'invalid' | null = null;
  /** The largest head or trailers that the peer may send. */
  protected headSize: number;
  protected peerMaxStreams = 100;
  protected peerTakesTunnels = false;
  protected hasSettings = false;
  protected readonly channels = new ChannelTable<Channel>();
  /** The highest channel id that has been used. */
  protected lastId = 0;
  protected dead = false;
  private readonly decoder: HpackDecoder;
  private blocked: Channel[] = [];
  private consumed = 0;
  private mustResizeTable = false;
  /** A frame that has come in part. */
  private partial: Buffer | null = null;
  private partialLength = 0;
  /** A header block that waits for CONTINUATION frames. */
  private headerBlock: { id: number; ends: boolean; pieces: Buffer[]; size: number } | null = null;
  private readonly glitchBudget = new GlitchBudget();

  /** The streams that we have reset last. What the peer had already sent on them is no fault. */
  private recentlyReset: number[] | null = null;

  constructor(
    transport: Transport,
    limits: HttpGlobals,
    initialWindow = limits.h2ClientWindow || limits.h2InitialWindow,
  ) {
    this.transport = transport;
    this.limits = limits;
    this.headSize = limits.bufferSize;
    this.writer = new FrameWriter(transport);
    this.decoder = new HpackDecoder(limits.h2HeaderTableSize);
    this.initialWindow = Math.min(initialWindow, MAX_WINDOW - EXTRA_WINDOW);
    this.streamWindow = Math.max(this.initialWindow, DEFAULT_WINDOW);
    transport.receiver = this;
  }

  /** A header block for a channel that is not open. */
  protected abstract onNewChannel(id: number, block: DecodedBlock, ends: boolean): void;
  protected abstract onGoAway(lastId: number): void;
  protected abstract onPingAck(): void;
  protected abstract onFault(): void;
  protected abstract onPeerSettings(): void;
  protected abstract onChannelRemoved(channel: Channel): void;
  /** Closes the transport. `code` is what we told the peer, if anything. */
  protected abstract onDead(code: ErrorCode | null): void;

  protected sendSettings(own: [Setting, number][]): void {
    const { h2HeaderTableSize, h2MaxFrameSize } = this.limits;
    const settings = [...own, [Setting.InitialWindow, this.initialWindow]];
    if (h2HeaderTableSize !== 4096) settings.push([Setting.HeaderTableSize, h2HeaderTableSize]);
    if (h2MaxFrameSize !== MAX_PAYLOAD) settings.push([Setting.MaxFrameSize, h2MaxFrameSize]);
    const payload = Buffer.allocUnsafe(settings.length * 6);
    for (const [index, [key, value]] of settings.entries())
      payload.writeUInt32BE(value!, payload.writeUInt16BE(key!, index * 6));
    this.writer.frame(Frame.Settings, 0, 0, payload, 0, payload.length);
  }

  // From the transport.

  onData(buffer: Buffer, at: number, end: number): void {
    while (at < end && !this.dead) {
      const size = end - at >= FRAME_HEAD ? buffer.readUIntBE(at, 3) : Infinity;
      if (this.partial === null && size <= end - at - FRAME_HEAD) {
        this.onFrame(buffer, at, size);
        at += FRAME_HEAD + size;
      } else {
        at = this.gather(buffer, at, end);
      }
    }
    if (this.transport.unsent > MAX_UNSENT) this.fail(ErrorCode.EnhanceYourCalm);
  }

  private gather(buffer: Buffer, at: number, end: number): number {
    let partial = (this.partial ??= Buffer.allocUnsafe(FRAME_HEAD));
    const copied = buffer.copy(partial, this.partialLength, at, end);
    this.partialLength += copied;
    if (this.partialLength < partial.length) return end;
    const size = partial.readUIntBE(0, 3);
    if (size > this.limits.h2MaxFrameSize) {
      this.fail(ErrorCode.FrameSize);
    } else if (partial.length < FRAME_HEAD + size) {
      partial.copy((partial = this.partial = Buffer.allocUnsafe(FRAME_HEAD + size)));
    } else {
      this.partial = null;
      this.partialLength = 0;
      this.onFrame(partial, 0, size);
    }
    return at + copied;
  }

  onEnd(): void {
    this.loss ??= 'closed';
    this.die(null, 'reset');
  }

  onError(error: Error): void {
    this.loss ??= 'broken';
    this.die(null, error instanceof InternalError ? 'internal' : 'reset');
  }

  onCongestion(congested: boolean): void {
    if (!congested) this.pump();
  }

  // Frames.

  private onFrame(buffer: Buffer, at: number, size: number): void {
    const type = buffer[at + 3] as Frame;
    const flags = buffer[at + 4]!;
    const id = buffer.readInt32BE(at + 5) & MAX_WINDOW;
    const start = at + FRAME_HEAD;
    if (size > this.limits.h2MaxFrameSize) return this.fail(ErrorCode.FrameSize);
    if (
      (this.headerBlock !== null) !== (type === Frame.Continuation) ||
      (!this.hasSettings && type !== Frame.Settings)
    ) {
      return this.fail(ErrorCode.Protocol);
    }
    if (type > Frame.Continuation) return;
    const ofConnection = type === Frame.Settings || type === Frame.Ping || type === Frame.GoAway;
    if (type !== Frame.WindowUpdate && ofConnection !== (id === 0)) return this.fail(ErrorCode.Protocol);
    const needsChannel = type === Frame.Data || type === Frame.Reset || type === Frame.WindowUpdate;
    if (needsChannel && id !== 0 && (id > this.lastId || id % 2 === 0)) return this.fail(ErrorCode.Protocol);
    if (!hasValidSize(type, flags, size)) return this.fail(ErrorCode.FrameSize);

    switch (type) {
      case Frame.Data:
      case Frame.Headers:
        return this.onPadded(type, flags, id, buffer, start, start + size);
      case Frame.Continuation:
        return this.onContinuation(flags, id, buffer.subarray(start, start + size));
      case Frame.Priority:
        if ((buffer.readInt32BE(start) & MAX_WINDOW) === id) this.fail(ErrorCode.Protocol);
        return;
      case Frame.Reset:
        return this.onReset(id, buffer.readUInt32BE(start));
      case Frame.Settings:
        return flags & ACK ? undefined : this.onSettings(buffer, start, start + size);
      case Frame.Ping:
        return flags & ACK ? this.onPingAck() : this.writer.frame(Frame.Ping, ACK, 0, buffer, start, start + size);
      case Frame.GoAway:
        return this.onGoAway(buffer.readInt32BE(start) & MAX_WINDOW);
      case Frame.WindowUpdate:
        return this.onWindowUpdate(id, buffer.readInt32BE(start) & MAX_WINDOW);
      case Frame.PushPromise:
        return this.fail(ErrorCode.Protocol);
    }
  }

  private onPadded(type: Frame, flags: number, id: number, buffer: Buffer, start: number, end: number): void {
    const size = end - start;
    if (flags & PADDED) end -= buffer[start++]!;
    if (type === Frame.Headers && flags & PRIORITY) {
      if (start + 5 > end || (buffer.readInt32BE(start) & MAX_WINDOW) === id) return this.fail(ErrorCode.Protocol);
      start += 5;
    }
    if (start > end) return this.fail(ErrorCode.Protocol);
    const ends = (flags & END_STREAM) !== 0;
    if (type === Frame.Data) {
      this.consume(size);
      const channel = this.channels.get(id);
      if (channel) channel.onData(buffer, start, end, size, ends);
      else if (!this.recentlyReset?.includes(id)) this.refuseClosed(id);
    } else if (flags & END_HEADERS) {
      this.onBlock(id, ends, buffer, start, end);
    } else {
      this.headerBlock = { id, ends, pieces: [Buffer.from(buffer.subarray(start, end))], size: end - start };
    }
  }

  private refuseClosed(id: number): void {
    this.sendReset(id, ErrorCode.StreamClosed);
    this.countFault();
    this.noteGlitch();
  }

  /** The first DATA frame opens the window: a connection that never carries any needs no such frame. */
  private consume(size: number): void {
    if (size === 0) return;
    if (this.consumed === 0) this.writer.numbers(Frame.WindowUpdate, 0, 0, CONNECTION_WINDOW);
    this.consumed += size;
    if (this.consumed < CONNECTION_WINDOW / 2) return;
    this.writer.numbers(Frame.WindowUpdate, 0, 0, this.consumed - 1);
    this.consumed = 1;
  }

  private onContinuation(flags: number, id: number, piece: Buffer): void {
    const block = this.headerBlock!;
    if (id !== block.id) return this.fail(ErrorCode.Protocol);
    block.size += piece.length;
    if (
      block.pieces.push(Buffer.from(piece)) > MAX_CONTINUATIONS + this.headSize / MAX_PAYLOAD ||
      block.size > this.headSize * 4
    ) {
      return this.fail(ErrorCode.EnhanceYourCalm);
    }
    if (!(flags & END_HEADERS)) return;
    this.headerBlock = null;
    this.onBlock(id, block.ends, Buffer.concat(block.pieces), 0, block.size);
  }

  private onBlock(id: number, ends: boolean, buffer: Buffer, start: number, end: number): void {
    // Browsers send each cookie as a field of its own.
    const block = this.decoder.decode(buffer, start, end, this.headSize, this.limits.maxHeaders * 2 + PSEUDO_HEADERS);
    if (!block) return this.fail(ErrorCode.Compression);
    const channel = this.channels.get(id);
    if (channel) channel.onHeaders(block, ends);
    else this.onNewChannel(id, block, ends);
  }

  private onReset(id: number, code: ErrorCode): void {
    const channel = this.channels.get(id);
    if (!channel) return;
    this.remove(channel);
    channel.resetCode = code;
    channel.onLost(code === ErrorCode.RefusedStream ? 'refused' : 'reset');
    this.noteGlitch();
  }

  private onSettings(buffer: Buffer, start: number, end: number): void {
    this.hasSettings = true;
    for (let at = start; at < end; at += 6) {
      const key = buffer.readUInt16BE(at) as Setting;
      const value = buffer.readUInt32BE(at + 2);
      if (key === Setting.HeaderTableSize && value < 4096) this.mustResizeTable = true;
      if (key === Setting.MaxStreams) this.peerMaxStreams = value;
      if (key === Setting.EnableConnect) this.peerTakesTunnels = value === 1;
      if (key === Setting.EnablePush && value > 1) return this.fail(ErrorCode.Protocol);
      if (key === Setting.MaxFrameSize && (value < MAX_PAYLOAD || value >= 2 ** 24))
        return this.fail(ErrorCode.Protocol);
      if (key === Setting.InitialWindow) {
        if (value > MAX_WINDOW) return this.fail(ErrorCode.FlowControl);
        for (const channel of this.channels.values()) channel.sendWindow += value - this.peerInitialWindow;
        this.peerInitialWindow = value;
      }
    }
    this.writer.numbers(Frame.Settings, ACK, 0);
    this.noteGlitch();
    this.pump();
    this.onPeerSettings();
  }

  private onWindowUpdate(id: number, increment: number): void {
    const owner = id === 0 ? this : this.channels.get(id);
    if (!owner) return increment === 0 ? this.fail(ErrorCode.Protocol) : undefined;
    owner.sendWindow += increment;
    if (increment > 0 && owner.sendWindow <= MAX_WINDOW) return this.pump();
    const code = increment === 0 ? ErrorCode.Protocol : ErrorCode.FlowControl;
    if (id === 0) this.fail(code);
    else this.channels.get(id)?.refuse(code);
  }

  // For channels.

  sendReset(id: number, code: ErrorCode): void {
    this.writer.numbers(Frame.Reset, 0, id, code);
    if ((this.recentlyReset ??= []).push(id) > REMEMBERED_RESETS) this.recentlyReset.shift();
  }

  beginBlock(): void {
    encoder.begin(this.mustResizeTable);
    this.mustResizeTable = false;
  }

  sendBlock(id: number, flags: number, { buffer, length }: HpackEncoder): void {
    for (let at = 0; at < length; at += MAX_PAYLOAD) {
      const end = Math.min(length, at + MAX_PAYLOAD);
      const last = end === length ? END_HEADERS : 0;
      this.writer.frame(
        at === 0 ? Frame.Headers : Frame.Continuation,
        at === 0 ? flags | last : last,
        id,
        buffer,
        at,
        end,
      );
    }
  }

  block(channel: Channel): void {
    this.blocked.push(channel);
  }

  /** Sends queued data for the channels in turn. A channel that has just sent goes to the back of the queue. */
  private pump(): void {
    const { blocked } = this;
    if (blocked.length === 0) return;
    this.blocked = [];
    const served: Channel[] = [];
    for (const channel of blocked) {
      if (channel.gone) continue;
      if (this.sendWindow <= 0 || this.transport.congested) this.blocked.push(channel);
      else if (!channel.pump()) served.push(channel);
    }
    this.blocked.push(...served);
  }

  remove(channel: Channel): void {
    if (channel.gone) return;
    channel.gone = true;
    this.channels.delete(channel.id);
    if (channel.sentEnd && channel.receivedEnd) this.glitchBudget.earn();
    else if (this.blocked.length > 0) this.blocked = this.blocked.filter((other) => other !== channel);
    this.onChannelRemoved(channel);
  }

  countFault(): void {
    this.glitches++;
    this.onFault();
  }

  noteGlitch(): void {
    if (!this.glitchBudget.spend()) this.fail(ErrorCode.EnhanceYourCalm);
  }

  ping(): void {
    this.writer.numbers(Frame.Ping, 0, 0, 0, 0);
  }

  close(): void {
    this.fail(ErrorCode.None);
  }

  /** Ends the connection, telling the peer why. */
  protected fail(code: ErrorCode): void {
    if (code !== ErrorCode.None && this.loss === null) {
      this.loss = 'invalid';
      if (code !== ErrorCode.EnhanceYourCalm) this.countFault();
    }
    this.die(code, code === ErrorCode.None ? 'reset' : 'invalid');
  }

  /** The highest id that the peer opened and we may have acted on. */
  protected abstract get lastPeerId(): number;

  private die(code: ErrorCode | null, why: 'reset' | 'invalid' | 'internal'): void {
    if (this.dead) return;
    this.dead = true;
    for (const channel of this.channels.values()) {
      this.remove(channel);
      channel.onLost(why);
    }
    if (code !== null) this.writer.numbers(Frame.GoAway, 0, 0, this.lastPeerId, code);
    this.writer.flush();
    this.onDead(code);
  }
}

function hasValidSize(type: Frame, flags: number, size: number): boolean {
  if (type === Frame.Data || type === Frame.Headers) return size > 0 || !(flags & PADDED);
  if (type === Frame.Reset || type === Frame.WindowUpdate) return size === 4;
  if (type === Frame.Settings) return flags & ACK ? size === 0 : size % 6 === 0;
  if (type === Frame.Priority) return size === 5;
  if (type === Frame.Ping) return size === 8;
  return type !== Frame.GoAway || size >= 8;
}
