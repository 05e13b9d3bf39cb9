import { Backlog } from '../backlog.ts';
import type { Headers } from '../headers.ts';
import type { BodySink } from '../message.ts';
import type { Http2Connection } from './connection.ts';
import { END_STREAM, ErrorCode, EXTRA_WINDOW, Frame, MAX_PAYLOAD } from './frames.ts';
import type { DecodedBlock } from './hpack.ts';
import { encodeFields, encoder, readTrailers } from './messages.ts';

/** One HTTP/2 stream and its flow control. It is called a channel because "stream" means a request's life here. */
export abstract class Channel implements BodySink {
  id: number;
  sendWindow: number;
  /** END_STREAM has come, or has left. */
  receivedEnd = false;
  sentEnd = false;
  /** Off its connection: both ends were reached, or it was reset. */
  gone = false;
  /** The error code of the peer's RST_STREAM frame. */
  resetCode: ErrorCode | null = null;
  /** What Content-Length still promises, or -1. */
  protected expected = -1;
  protected readonly connection: Http2Connection;
  private receiveWindow: number;
  /** Received and passed on, and not yet given back to the peer as window. */
  private consumed = 0;
  private paused = false;
  private congested = false;
  private queue: Backlog | null = null;
  /** Set when the message has ended but its last data still waits for window. */
  private queuedEnd: { trailers: Headers | null } | null = null;

  constructor(connection: Http2Connection, id: number) {
    this.connection = connection;
    this.id = id;
    this.sendWindow = connection.peerInitialWindow;
    this.receiveWindow = connection.streamWindow;
  }

  /** A header block before the body, or trailers. */
  abstract onHeaders(block: DecodedBlock, ends: boolean): void;
  /** The peer has reset it, or broken the protocol, or the connection is lost. It is gone already. */
  abstract onLost(why: 'reset' | 'refused' | 'invalid' | 'internal'): void;
  protected abstract onBody(buffer: Buffer, start: number, end: number): void;
  protected abstract onBodyEnd(trailers: Headers | null): void;
  protected abstract onCongestion(congested: boolean): void;

  get unsent(): number {
    return (this.queue?.size ?? 0) + (this.congested ? this.connection.transport.unsent : 0);
  }

  /** The outgoing message is complete, though some of it may wait for window. */
  protected get ending(): boolean {
    return this.sentEnd || this.queuedEnd !== null;
  }

  // Receiving.

  /** `size` counts the padding too. */
  onData(buffer: Buffer, start: number, end: number, size: number, ends: boolean): void {
    if (this.receivedEnd) return this.refuse(ErrorCode.StreamClosed);
    if ((this.receiveWindow -= size) < 0) return this.refuse(ErrorCode.FlowControl);
    if (this.expected >= 0) {
      if (end - start > this.expected || (ends && end - start < this.expected)) return this.refuse(ErrorCode.Protocol);
      this.expected -= end - start;
    }
    if (end > start) this.onBody(buffer, start, end);
    if (this.gone) return;
    if (ends) return this.receiveEnd(null);
    this.consumed += size;
    this.giveWindow();
  }

  protected onTrailers(block: DecodedBlock, ends: boolean): void {
    if (this.receivedEnd) return this.refuse(ErrorCode.StreamClosed);
    const trailers = ends && this.expected <= 0 ? readTrailers(block) : null;
    if (trailers) this.receiveEnd(trailers);
    else this.refuse(ErrorCode.Protocol);
  }

  protected receiveEnd(trailers: Headers | null): void {
    this.receivedEnd = true;
    if (this.sentEnd) this.connection.remove(this);
    this.onBodyEnd(trailers);
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.giveWindow();
  }

  private giveWindow(): void {
    if (this.paused || this.gone || this.receivedEnd || this.consumed * 2 < this.connection.initialWindow) return;
    this.connection.writer.numbers(Frame.WindowUpdate, 0, this.id, this.consumed);
    this.receiveWindow += this.consumed;
    this.consumed = 0;
  }

  protected widenWindow(): void {
    this.connection.writer.numbers(Frame.WindowUpdate, 0, this.id, EXTRA_WINDOW);
    this.receiveWindow += EXTRA_WINDOW;
  }

  /** The peer has broken the rules on this channel. */
  refuse(code: ErrorCode): void {
    this.reset(code);
    this.connection.countFault();
    this.onLost('invalid');
    this.connection.noteGlitch();
  }

  reset(code: ErrorCode): void {
    if (this.gone) return;
    if (this.id !== 0) this.connection.sendReset(this.id, code);
    this.connection.remove(this);
  }

  // Sending.

  data(buffer: Buffer, start: number, end: number): void {
    if (this.gone) return;
    if (this.queue === null) start = this.sendData(buffer, start, end);
    if (start === end) return;
    (this.queue ??= new Backlog()).data(buffer, start, end);
    if (this.congested) return;
    this.congested = true;
    this.connection.block(this);
    this.onCongestion(true);
  }

  end(trailers: Headers | null): void {
    if (this.gone || this.ending) return;
    if (this.queue === null) this.sendEnd(trailers);
    else this.queuedEnd = { trailers };
  }

  /** Sends what the windows now allow. False if something is still waiting. */
  pump(): boolean {
    const { queue } = this;
    queue?.skip(this.sendData(queue.bytes, 0, queue.size));
    if (queue?.size) return false;
    this.queue = null;
    this.congested = false;
    if (this.gone) return true;
    if (this.queuedEnd) this.sendEnd(this.queuedEnd.trailers);
    this.onCongestion(false);
    return true;
  }

  private sendData(buffer: Buffer, start: number, end: number): number {
    const { connection } = this;
    while (start < end && !connection.transport.congested) {
      const size = Math.min(end - start, MAX_PAYLOAD, this.sendWindow, connection.sendWindow);
      if (size <= 0) break;
      this.sendWindow -= size;
      connection.sendWindow -= size;
      connection.writer.frame(Frame.Data, 0, this.id, buffer, start, (start += size));
    }
    return start;
  }

  private sendEnd(trailers: Headers | null): void {
    const { connection } = this;
    if (trailers && trailers.count > 0) {
      connection.beginBlock();
      encodeFields(encoder, trailers, -1, false);
      connection.sendBlock(this.id, END_STREAM, encoder);
    } else {
      connection.writer.endStream(this.id);
    }
    this.sentEnd = true;
    this.queuedEnd = null;
    if (this.receivedEnd) connection.remove(this);
  }
}
