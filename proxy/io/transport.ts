import type { Socket } from 'node:net';
import { clock, tick } from './clock.ts';
import { reportFault } from './faults.ts';
import type { Endpoint } from './ip.ts';
import { pipedBytes, readFromPipe } from './kernel/splice.ts';
import { putLatin1 } from './latin1.ts';
import { Timer } from './timer.ts';
import { BATCH_SIZE, batchBytes, batchFrom, type BulkSender, type Fill, flush, type Sender } from './write-batch.ts';

/** The protocol that reads from a transport. Only `onCongestion` can be called from inside a call to the transport. */
export interface Receiver {
  /** The buffer is shared by all connections: copy whatever must outlive the call. */
  onData(buffer: Buffer, start: number, end: number): void;
  /** The peer will send no more. We may still write. */
  onEnd(): void;
  /** The transport is closed. */
  onError(error: Error): void;
  /** The peer is not keeping up with our writes, or has caught up. */
  onCongestion(congested: boolean): void;
  /** How many of the next bytes will only be counted and written to a transport. `onData` may get them as `pipedBytes`. */
  spliceable?(): number;
}

export const NO_RECEIVER: Receiver = { onData() {}, onEnd() {}, onError() {}, onCongestion() {} };

/** Anything larger is written from where it is. */
const LARGEST_BATCHED = 24 * 1024;
/** How long the last bytes may wait for a peer that takes none of them. */
export const CLOSING_PATIENCE = 30_000;

/** A connected byte stream: a plain socket or a TLS session. Writes never block, fail or keep the caller's buffer. */
export abstract class Transport implements Sender {
  receiver: Receiver;
  congested: boolean;
  closed: boolean;
  batched: boolean;

  constructor() {
    this.receiver = NO_RECEIVER;
    this.congested = false;
    this.closed = false;
    this.batched = false;
  }

  /** Bytes written here that the kernel has not taken yet. */
  abstract get unsent(): number;
  abstract get fd(): number;
  abstract remote(): Endpoint;
  abstract local(): Endpoint;
  /** Reading starts with the first `resume`. After `pause`, the rest of the current read is still delivered. */
  abstract resume(): void;
  abstract pause(): void;
  abstract setKeepAlive(idleSeconds: number): void;
  /** Hands the connection over to Node's streams, for TLS. This object is finished with. */
  abstract toSocket(): Socket;
  /** Sends at once. Only the write batch calls this; everything else uses `write`. */
  abstract send(buffer: Buffer, start: number, end: number): void;
  protected abstract shutDown(): void;
  /** Calls back, at once if it can, when all that was written has left or never will. */
  protected abstract whenSent(callback: () => void): void;
  protected abstract release(reset: boolean): void;

  get bulkSender(): BulkSender | null {
    return null;
  }

  /** Writes one byte a character. */
  writeText(text: string): void {
    this.compose(text.length, (bytes, at) => putLatin1(bytes, at, text));
  }

  /** Lets `fill` write up to `most` bytes, and returns how many it did. */
  compose(most: number, fill: Fill): number {
    if (most <= BATCH_SIZE) return batchFrom(this, most, fill);
    const bytes = Buffer.allocUnsafe(most);
    const length = fill(bytes, 0);
    this.write(bytes, 0, length);
    return length;
  }

  write(buffer: Buffer, start: number, end: number): void {
    if (buffer === pipedBytes) {
      if (this.batched) flush();
      if (!this.closed && end > start) this.sendPiped(end - start);
    } else if (end - start > LARGEST_BATCHED) {
      if (this.batched) flush();
      if (!this.closed) this.send(buffer, start, end);
    } else if (end > start) {
      batchBytes(this, buffer, start, end);
    }
  }

  /** Whether `sendPiped` and `allowSplicing` spare any copying. */
  get canSplice(): boolean {
    return false;
  }

  /** From now on, asks the receiver before each read whether it may be spliced. */
  allowSplicing(): void {}

  protected sendPiped(count: number): void {
    const bytes = readFromPipe(count);
    this.send(bytes, 0, bytes.length);
  }

  /** For a paused transport: gives bytes that were read too early to whoever resumes it, before any others. */
  unread(bytes: Buffer): void {
    // Shadowing the method for this once keeps a test for this rare case out of every `resume`.
    this.resume = () => {
      Reflect.deleteProperty(this, 'resume');
      this.deliverNextTick(bytes);
      this.resume();
    };
  }

  protected deliverNextTick(bytes: Buffer): void {
    process.nextTick(() => this.deliver(bytes, bytes.length));
  }

  /** Tells the peer that we have finished writing, and goes on reading. */
  end(): void {
    if (this.batched) flush();
    if (!this.closed) this.shutDown();
  }

  /** Closes once all that was written has left, or the peer has stopped taking it. The receiver hears nothing more. */
  close(done?: () => void, patience = CLOSING_PATIENCE): void {
    if (!this.retire()) return done?.();
    if (!this.canCloseAtOnce) return this.closeWhenSent(done, patience);
    this.release(false);
    done?.();
  }

  protected get canCloseAtOnce(): boolean {
    return false;
  }

  private closeWhenSent(done: (() => void) | undefined, patience: number): void {
    let finished = false;
    let timer: Timer | null = null;
    const finish = (reset: boolean): void => {
      if (finished) return;
      finished = true;
      timer?.cancel();
      this.release(reset);
      done?.();
    };
    this.whenSent(() => finish(false));
    if (finished) return;
    let unsent = this.unsent;
    const onTimer = (): void => {
      // A clean end after the loss of the last bytes could pass for the end of the message.
      if (unsent === this.unsent) return finish(true);
      unsent = this.unsent;
      timer?.ensure(clock.now + patience);
    };
    timer = new Timer({ onTimer });
    timer.ensure(clock.now + patience);
  }

  /** A hint that the peer will probably send nothing more. Whatever it does send is still delivered, a little later. */
  expectSilence(): void {}

  /** Call it in `onEnd` to learn whether the peer reset the connection instead of closing it cleanly. */
  wasReset(): boolean {
    return false;
  }

  /** Closes now. With `reset` the peer gets an error where the system allows it, not a clean end. */
  destroy(reset = false): void {
    if (this.retire()) this.release(reset);
  }

  /** Flushes, detaches the receiver and marks the transport as closed. False if it was closed already. */
  protected retire(): boolean {
    this.receiver = NO_RECEIVER;
    if (this.batched) flush();
    if (this.closed) return false;
    return (this.closed = true);
  }

  /** The entry point of all traffic. A bug in what it calls ends this connection only. */
  protected deliver(buffer: Buffer, length: number, start = 0): void {
    if (!clock.isHeld) tick();
    try {
      if (length > 0) this.receiver.onData(buffer, start, start + length);
      else this.receiver.onEnd();
    } catch (error) {
      this.fail(reportFault(error));
    }
  }

  protected fail(error: Error): void {
    const { receiver } = this;
    this.destroy();
    tick();
    receiver.onError(error);
  }

  /** For a write that failed. A server may answer and close before it has read the whole request, so reading gets one more turn. */
  protected afterLastRead(callback: () => void): void {
    setImmediate(() => setImmediate(callback));
  }

  protected setCongested(congested: boolean): void {
    if (this.congested === congested) return;
    this.congested = congested;
    if (!congested) tick();
    this.receiver.onCongestion(congested);
  }
}

/** What a TLS handshake came to. The TLS feature extends this interface with certificates, ciphers and faults. */
export interface TlsDetails {
  /** Empty if none was agreed. */
  alpn: string;
}
