import type { DecodedBlock } from '../h2/fields.ts';
import { encodeFields, readTrailers } from '../h2/messages.ts';
import type { Headers } from '../headers.ts';
import type { BodySink } from '../message.ts';
import type { Http3Connection } from './connection.ts';
import { ErrorCode, Frame, FrameReader, isKnownFrame, Payload, putInteger } from './frames.ts';
import { decoder, encoder } from './qpack.ts';

export type Loss = 'reset' | 'refused' | 'invalid' | 'internal';

const PSEUDO_HEADERS = 5;
const TOO_LARGE: DecodedBlock = { list: [], fault: 'too-large' };
const frameHead = Buffer.alloc(9);

/** One request's QUIC stream. It is called a channel because "stream" means a request's life here. */
export abstract class Channel extends FrameReader implements BodySink {
  readonly id: number;
  /** Bytes that wait for the peer's window. */
  unsent = 0;
  /** The code with which the peer has reset or stopped it. */
  resetCode: number | null = null;
  /** Off its connection: both ends were reached, or it was reset. */
  gone = false;
  protected readonly connection: Http3Connection;
  /** What Content-Length still promises. It is negative if there is none. */
  protected expected = -1;
  /** The subclass sets this when the final head has come. */
  protected hasHead = false;
  protected receivedEnd = false;
  /** The outgoing message is complete, though some of it may wait for window. */
  protected ending = false;
  private readonly headSize: number;
  private trailers: Headers | null = null;
  private paused = false;
  private congested = false;

  constructor(connection: Http3Connection, id: number, headSize: number) {
    super();
    this.connection = connection;
    this.id = id;
    this.headSize = headSize;
  }

  /** A header block before the body. With `ends`, `onBodyEnd` follows at once. */
  protected abstract onHead(block: DecodedBlock, ends: boolean): void;
  protected abstract onBody(buffer: Buffer, start: number, end: number): void;
  protected abstract onBodyEnd(trailers: Headers | null): void;
  protected abstract onCongestion(congested: boolean): void;
  /** The peer has reset it, or broken the protocol, or the connection is lost. It is gone already. */
  protected abstract onLost(why: Loss): void;
  /** The peer wants no more of what we send, and has been answered. */
  abstract onStopped(code: number): void;

  // Receiving.

  read(buffer: Buffer, start: number, end: number, ends: boolean): void {
    this.readFrames(buffer, start, end, ends);
    if (!ends || this.deaf) return;
    if (!this.isBetweenFrames) return this.connection.fail(ErrorCode.Frame);
    if (!this.hasHead) return this.refuse(this.connection.isServer ? ErrorCode.RequestIncomplete : ErrorCode.Message);
    if (this.expected > 0) return this.refuse(ErrorCode.Message);
    this.receivedEnd = this.deaf = true;
    this.leaveIfDone();
    this.onBodyEnd(this.trailers);
  }

  protected onFrameHead(type: number, length: number): Payload {
    if (!isKnownFrame(type)) return Payload.Skip;
    if (this.trailers || (type !== Frame.Headers && (type !== Frame.Data || !this.hasHead))) {
      // We never allow a server any id to push under.
      const pushes = type === Frame.PushPromise && !this.connection.isServer;
      this.connection.fail(pushes ? ErrorCode.Id : ErrorCode.FrameUnexpected);
    } else if (type === Frame.Headers) {
      if (length <= this.headSize) return Payload.Gather;
      this.onBlock(TOO_LARGE, false);
    } else if (this.expected >= 0 && length > this.expected) {
      this.refuse(ErrorCode.Message);
    } else {
      return Payload.Stream;
    }
    return Payload.Skip;
  }

  protected onFrame(_type: number, buffer: Buffer, start: number, end: number, last: boolean): void {
    // Browsers send each cookie as a field of its own.
    const maxFields = this.connection.limits.maxHeaders * 2 + PSEUDO_HEADERS;
    const block = decoder.decode(buffer, start, end, this.headSize, maxFields);
    if (block) this.onBlock(block, last);
    else this.connection.fail(ErrorCode.Decompression);
  }

  private onBlock(block: DecodedBlock, ends: boolean): void {
    if (!this.hasHead) return this.onHead(block, ends);
    this.trailers = this.expected <= 0 ? readTrailers(block) : null;
    if (!this.trailers) this.refuse(ErrorCode.Message);
  }

  protected onPiece(buffer: Buffer, start: number, end: number): void {
    if (this.expected >= 0) this.expected -= end - start;
    this.onBody(buffer, start, end);
  }

  pause(): void {
    this.setPaused(true);
  }

  resume(): void {
    this.setPaused(false);
  }

  private setPaused(paused: boolean): void {
    if (paused === this.paused || (paused && (this.gone || this.receivedEnd))) return;
    this.connection.transport.pauseStream(this.id, (this.paused = paused));
  }

  onReset(code: number): void {
    this.resetCode = code;
    this.lose(ErrorCode.RequestCancelled, code === ErrorCode.RequestRejected ? 'refused' : 'reset');
    this.connection.noteGlitch();
  }

  // Ending.

  /** The peer has broken the rules on this channel. */
  protected refuse(code: ErrorCode): void {
    this.lose(code, 'invalid');
    this.connection.noteViolation();
  }

  lose(code: ErrorCode, why: Loss): void {
    this.reset(code);
    this.onLost(why);
  }

  /** Gives up both halves. */
  protected reset(code: number): void {
    if (this.gone) return;
    this.connection.transport.resetStream(this.id, code);
    this.stopReading(code);
    this.leave(false);
  }

  /** After a whole message of ours, this asks the peer to stop sending its own. */
  protected stopReading(code: number): void {
    if (this.receivedEnd) return;
    this.receivedEnd = this.deaf = true;
    this.paused = false;
    this.connection.transport.stopStream(this.id, code);
  }

  protected leaveIfDone(): void {
    if (this.receivedEnd && this.ending && this.unsent === 0 && !this.gone) this.leave(true);
  }

  private leave(completed: boolean): void {
    this.gone = true;
    this.resume();
    this.connection.remove(this, completed);
  }

  // Sending.

  /** Sends what has been put into the encoder, and returns its size. */
  protected sendBlock(): number {
    const start = encoder.frame();
    const size = encoder.length - start;
    this.write(encoder.buffer, start, encoder.length, false);
    return size;
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (start === end) return;
    frameHead[0] = Frame.Data;
    this.write(frameHead, 0, putInteger(frameHead, 1, end - start), false);
    this.write(buffer, start, end, false);
    if (this.unsent > 0 && !this.congested) this.onCongestion((this.congested = true));
  }

  end(trailers: Headers | null): void {
    if (trailers && trailers.count > 0) {
      encoder.begin();
      encodeFields(encoder, trailers, -1, false);
      this.sendBlock();
    }
    this.write(frameHead, 0, 0, true);
    this.ending = true;
    this.leaveIfDone();
  }

  private write(buffer: Buffer, start: number, end: number, ends: boolean): void {
    if (this.gone || this.ending) return;
    this.unsent = this.connection.transport.writeStream(this.id, buffer, start, end, ends);
  }

  onSent(waiting: number): void {
    this.unsent = waiting;
    if (waiting > 0) return;
    this.leaveIfDone();
    if (this.congested) this.onCongestion((this.congested = false));
  }
}
