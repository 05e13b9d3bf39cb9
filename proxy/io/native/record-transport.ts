import type { HandshakeListener, TlsSettings } from '../driver.ts';
import { reportFault, systemError } from '../faults.ts';
import type { Endpoint } from '../ip.ts';
import { WOULD_BLOCK } from '../kernel/splice.ts';
import type { TlsWrap } from '../tls-wrap.ts';
import { readBuffer } from '../write-batch.ts';
import { calls } from './calls.ts';
import { LoopTransport } from './loop-transport.ts';
import { RecordHandshake } from './record-handshake.ts';

const LARGEST_RECORD = 16_384;

function refuseHandOver(): never {
  throw new Error('TLS cannot be started inside TLS');
}

/** A client's TLS 1.3 connection in the crate's loop. After the handshake the crate seals and opens its records. */
export class RecordTransport extends LoopTransport {
  private readonly handshake: RecordHandshake;
  private readonly mostContent: number;
  /** Null once the handshake is done. */
  private listener: HandshakeListener | null;

  constructor(fd: number, peer: Endpoint, { context, largestRecord }: TlsSettings, listener: HandshakeListener) {
    super(fd, refuseHandOver, peer);
    this.handshake = new RecordHandshake(context, (bytes) => this.closed || this.send(bytes, 0, bytes.length));
    this.mostContent = largestRecord || LARGEST_RECORD;
    this.listener = listener;
    this.wrap.onerror = (error) => listener.onHandshakeError(error);
    // Before the end of the handshake, all that OpenSSL can have read is close_notify.
    this.wrap.onread = () => super.deliver(readBuffer, 0);
  }

  get wrap(): TlsWrap {
    return this.handshake.wrap;
  }

  /** Takes bytes of the handshake. */
  receive(bytes: Buffer): void {
    try {
      const finished = this.handshake.receive(bytes);
      if (!finished) return;
      const listener = this.listener!;
      const filled = calls.startRecords(this.fd, { mostContent: this.mostContent, ...finished });
      if (filled < 0) throw systemError(filled);
      if (filled > 0) this.held = finished.received.subarray(0, filled);
      this.listener = null;
      listener.onHandshakeDone();
      // The tickets leave only now, so that a client that was refused gets none.
      if (!this.closed) calls.sendFrom(this.fd, readBuffer, 0, 0);
    } catch (error) {
      this.fail(reportFault(error));
    }
  }

  protected override deliver(buffer: Buffer, length: number, start = 0): void {
    if (this.listener === null || length === 0) super.deliver(buffer, length, start);
    else this.receive(buffer.subarray(start, start + length));
  }

  override get canSplice(): boolean {
    return false;
  }

  override allowSplicing(): void {}

  /** Without close_notify, a peer cannot tell a whole message from a cut one. */
  protected override sayGoodbye(): boolean {
    return calls.finishRecords(this.fd) !== WOULD_BLOCK;
  }

  protected override get canCloseAtOnce(): boolean {
    return false;
  }

  protected override whenSent(callback: () => void): void {
    this.shutDown();
    super.whenSent(callback);
  }

  protected override release(reset: boolean): void {
    super.release(reset);
    this.handshake.close();
  }
}
