import { writeSync } from 'node:fs';
import { reportFault, systemError } from '../faults.ts';
import type { NativeRequest, StreamHandle } from '../handles.ts';
import type { Endpoint } from '../ip.ts';
import type { TlsWrap } from '../tls-wrap.ts';
import { Transport } from '../transport.ts';
import { readBuffer, singleRead } from '../write-batch.ts';
import { bindings } from '../bindings.ts';
import { END_OF_FILE, type HandleTransport, lastRead } from './handle-transport.ts';

/** A TLS write is reported done only on the next turn of the event loop, so a little waiting data is not congestion. */
const CONGESTED_ABOVE = 64 * 1024;

/** What was read while paused: data, or the status that ended reading. */
type Held = Buffer | number;

function onRead(this: StreamHandle): void {
  (this.owner as TlsTransport).onRead(lastRead());
}

function onWritten(this: NativeRequest, status: number): void {
  ((this.handle as TlsWrap).owner as TlsTransport).onWritten(status);
}

/** TLS driven straight on a libuv handle, which spares a connection two sockets with their streams, and a read its Buffer. */
export class TlsTransport extends Transport {
  private readonly plain: HandleTransport;
  private readonly handle: StreamHandle;
  private readonly wrap: TlsWrap;
  private paused = true;
  private reading = false;
  private readEnded = false;
  private held: Held[] | null = null;
  /** The size of the write under way. The native side takes one at a time. */
  private writing = 0;
  private waiting: Buffer[] | null = null;
  private waitingSize = 0;
  private ending: 'no' | 'wanted' | 'begun' | 'done' = 'no';
  private hasWritten = false;
  private released = false;
  private onSent: (() => void) | null = null;

  constructor(plain: HandleTransport, handle: StreamHandle, wrap: TlsWrap) {
    super();
    this.plain = plain;
    this.handle = handle;
    this.wrap = wrap;
    // The native TLS object lives only as long as something refers to it, and an open handle is never collected.
    handle.owner = wrap.owner = this;
    wrap.onread = onRead;
    wrap.useUserBuffer(singleRead);
  }

  get unsent(): number {
    return this.writing === 0 || this.released
      ? 0
      : this.waitingSize + this.wrap.writeQueueSize + this.handle.writeQueueSize;
  }

  get fd(): number {
    return this.plain.fd;
  }

  remote(): Endpoint {
    return this.plain.remote();
  }

  local(): Endpoint {
    return this.plain.local();
  }

  setKeepAlive(idleSeconds: number): void {
    this.plain.setKeepAlive(idleSeconds);
  }

  toSocket(): never {
    throw new Error('TLS cannot be started inside TLS');
  }

  resume(): void {
    if (!this.paused || this.closed) return;
    this.paused = false;
    if (this.held) setImmediate(() => this.deliverHeld());
    else this.startReading();
  }

  /** The socket is stopped only if data comes meanwhile, which most pauses are too short for. */
  pause(): void {
    this.paused = true;
  }

  onRead(count: number): void {
    if (count === 0 || this.readEnded || this.released) return;
    if (count < 0) this.readEnded = true;
    if (!this.paused && !this.held) return this.pass(readBuffer, count);
    (this.held ??= []).push(count < 0 ? count : Buffer.copyBytesFrom(readBuffer, 0, count));
    this.reading = false;
    this.handle.readStop();
  }

  /** For a fault in the TLS records themselves. */
  onTlsError(error: Error): void {
    this.readEnded = true;
    this.failSoon(error);
  }

  private startReading(): void {
    if (this.reading || this.readEnded) return;
    this.reading = true;
    const status = this.handle.readStart();
    if (status !== 0) this.failSoon(systemError(status));
  }

  private pass(buffer: Buffer, count: number): void {
    if (count > 0 || count === END_OF_FILE) this.deliver(buffer, Math.max(count, 0));
    else this.fail(systemError(count));
  }

  private deliverHeld(): void {
    while (this.held && !this.paused && !this.closed) {
      const next = this.held.shift()!;
      if (this.held.length === 0) this.held = null;
      if (typeof next === 'number') this.pass(readBuffer, next);
      else this.pass(next, next.length);
    }
    if (!this.held && !this.closed) this.startReading();
  }

  send(buffer: Buffer, start: number, end: number): void {
    if (!this.hasWritten) this.checkLastFlight();
    if (this.ending !== 'no' || start === end) return;
    // OpenSSL has enciphered the bytes by the time the call returns, so the shared buffer is free again.
    if (this.writing === 0) {
      this.beginWrite(new Uint8Array(buffer.buffer, buffer.byteOffset + start, end - start));
    } else {
      const copy = Buffer.allocUnsafe(end - start);
      buffer.copy(copy, 0, start, end);
      (this.waiting ??= []).push(copy);
      this.waitingSize += copy.length;
    }
    if (this.writing + this.waitingSize > CONGESTED_ABOVE) this.setCongested(true);
  }

  /** If the last packets of the handshake could not be sent, Node tells nobody, and no later write ever finishes. */
  private checkLastFlight(): void {
    this.hasWritten = true;
    try {
      if (this.ending === 'no' && this.wrap.writeQueueSize > 0) writeSync(this.fd, readBuffer, 0, 0);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') this.failSoon(error as Error);
    }
  }

  private beginWrite(data: Uint8Array): void {
    const request = new bindings!.WriteWrap();
    request.handle = this.wrap;
    request.oncomplete = onWritten;
    this.writing = data.length;
    const status = this.wrap.writeBuffer(request, data);
    if (status !== 0) this.failSoon(systemError(status));
  }

  onWritten(status: number): void {
    if (this.released) return;
    if (status !== 0) return this.failSoon(systemError(status));
    const { waiting, waitingSize } = this;
    this.waiting = null;
    this.writing = this.waitingSize = 0;
    try {
      if (waiting) this.beginWrite(waiting.length === 1 ? waiting[0]! : Buffer.concat(waiting, waitingSize));
      else if (this.ending === 'wanted') this.sendCloseNotify();
      if (this.writing <= CONGESTED_ABOVE) this.setCongested(false);
    } catch (error) {
      this.fail(reportFault(error));
    }
  }

  private failSoon(error: Error): void {
    this.ending = 'done';
    this.afterLastRead(() => (this.onSent ? this.onSent() : this.fail(error)));
  }

  protected shutDown(): void {
    if (this.ending !== 'no') return;
    this.ending = 'wanted';
    if (this.writing === 0) this.sendCloseNotify();
  }

  /** Sends close_notify, without which a peer cannot tell a whole message from a cut one. */
  private sendCloseNotify(): void {
    const request = new bindings!.ShutdownWrap();
    const finish = (): void => {
      this.ending = 'done';
      this.onSent?.();
    };
    this.ending = 'begun';
    request.handle = this.wrap;
    request.oncomplete = finish;
    if (this.wrap.shutdown(request) !== 0) finish();
  }

  protected whenSent(callback: () => void): void {
    if (this.ending === 'done') return callback();
    this.onSent = callback;
    this.shutDown();
  }

  protected release(reset: boolean): void {
    if (this.released) return;
    this.released = true;
    const free = (): void => this.wrap.destroySSL();
    if (reset && this.ending === 'no' && this.handle.reset) this.handle.reset(free);
    else this.handle.close(free);
  }
}
