import { readSync, writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { reportFault, systemError } from '../faults.ts';
import type { SocketName, StreamHandle } from '../handles.ts';
import { type Endpoint, systemEndpoint } from '../ip.ts';
import { emptyPipe, fillPipe, pipedBytes, sendFromPipe, WOULD_BLOCK } from '../kernel/splice.ts';
import { BLOCK_SIZE, copyToBlock, recycle } from '../spare-blocks.ts';
import { Transport } from '../transport.ts';
import { readBuffer, singleRead } from '../write-batch.ts';
import { bindings, socketFromHandle } from '../bindings.ts';

export const END_OF_FILE = -4095;
/** What libuv reports, without reading, when a socket is readable and its buffer is empty. */
const READABLE = -constants.errno.ENOBUFS;
const NO_ROOM = Buffer.alloc(0);

const readState = bindings?.streamBaseState;
const READ_COUNT = bindings?.kReadBytesOrError ?? 0;

/** What the read that is being reported gave: a count of bytes, or an error code. */
export function lastRead(): number {
  return readState![READ_COUNT]!;
}

function onRead(this: StreamHandle): void {
  (this.owner as HandleTransport).onRead(lastRead());
}

function ignore(): void {}

/** A plain socket, driven through its libuv handle. */
export class HandleTransport extends Transport {
  private readonly handle: StreamHandle;
  private readonly descriptor: number;
  private prepared: boolean;
  private splicing: boolean;
  private reading: boolean;
  private readEnded: boolean;
  /** Shut down, or a write has failed. */
  private writeEnded: boolean;
  private released: boolean;
  private queuedWrites: number;
  private onSent: (() => void) | null;

  constructor(handle: StreamHandle) {
    super();
    this.handle = handle;
    this.descriptor = handle.fd;
    this.prepared = false;
    this.splicing = false;
    this.reading = false;
    this.readEnded = false;
    this.writeEnded = false;
    this.released = false;
    this.queuedWrites = 0;
    this.onSent = null;
    handle.setNoDelay?.(true);
  }

  get unsent(): number {
    return this.queuedWrites === 0 || this.released ? 0 : this.handle.writeQueueSize;
  }

  get fd(): number {
    return this.descriptor;
  }

  remote(): Endpoint {
    const name: SocketName = {};
    if (!this.released) this.handle.getpeername?.(name);
    return systemEndpoint(name.address, name.port);
  }

  local(): Endpoint {
    const name: SocketName = {};
    if (!this.released) this.handle.getsockname?.(name);
    return systemEndpoint(name.address, name.port);
  }

  resume(): void {
    if (this.reading || this.readEnded || this.closed) return;
    const { handle } = this;
    if (!this.prepared) {
      this.prepared = true;
      handle.owner = this;
      handle.onread = onRead;
      handle.useUserBuffer(singleRead);
    }
    this.reading = true;
    const status = handle.readStart();
    if (status !== 0) this.failSoon(systemError(status));
  }

  pause(): void {
    if (!this.reading || this.released) return;
    this.reading = false;
    this.handle.readStop();
  }

  setKeepAlive(idleSeconds: number): void {
    this.handle.setKeepAlive?.(true, idleSeconds);
  }

  toSocket(): Socket {
    this.pause();
    this.retire();
    this.released = true;
    this.handle.owner = null;
    return socketFromHandle(this.handle);
  }

  /** Hands the handle over to TLS. Only `remote`, `local` and `setKeepAlive` still work. */
  toHandle(): StreamHandle {
    this.pause();
    this.retire();
    return this.handle;
  }

  onRead(count: number): void {
    if (count > 0) return this.deliver(readBuffer, count);
    if (count === END_OF_FILE) {
      this.readEnded = true;
      this.deliver(readBuffer, 0);
    } else if (count === READABLE && this.splicing) {
      this.readOrSplice();
    } else if (count < 0) {
      this.fail(systemError(count));
    }
  }

  override get canSplice(): boolean {
    return true;
  }

  override allowSplicing(): void {
    if (this.splicing || !this.prepared || this.closed) return;
    this.splicing = true;
    this.handle.useUserBuffer(NO_ROOM);
  }

  private readOrSplice(): void {
    const most = this.receiver.spliceable?.() ?? 0;
    const count = most > 0 ? fillPipe(this.descriptor, most) : this.readByHand();
    if (count > 0) {
      this.deliver(most > 0 ? pipedBytes : readBuffer, count);
      emptyPipe();
    } else if (count !== WOULD_BLOCK) {
      this.pause();
      this.onRead(count === 0 ? END_OF_FILE : count);
    }
  }

  private readByHand(): number {
    try {
      return readSync(this.descriptor, singleRead, 0, singleRead.length, null);
    } catch (error) {
      return (error as NodeJS.ErrnoException).errno ?? WOULD_BLOCK;
    }
  }

  protected override sendPiped(count: number): void {
    const sent = this.writeEnded || this.queuedWrites > 0 ? 0 : sendFromPipe(this.descriptor, count);
    if (sent < count) super.sendPiped(count - sent);
  }

  /** When a reset arrives together with data, libuv reports a clean end without reading again. */
  override wasReset(): boolean {
    try {
      readSync(this.descriptor, readBuffer, 0, 1, null);
      return false;
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'ECONNRESET';
    }
  }

  send(buffer: Buffer, start: number, end: number): void {
    if (this.writeEnded) return;
    if (this.queuedWrites === 0) {
      // Unlike a write through the handle, this never holds on to the buffer, which is shared.
      try {
        start += writeSync(this.descriptor, buffer, start, end - start);
        if (start === end) return;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return this.failSoon(error as Error);
      }
    }
    for (; start < end && !this.writeEnded; start += BLOCK_SIZE)
      this.queue(buffer, start, Math.min(end, start + BLOCK_SIZE));
    if (this.queuedWrites > 0) this.setCongested(true);
  }

  private queue(source: Buffer, start: number, end: number): void {
    const length = end - start;
    const block = copyToBlock(source, start, end);
    const request = new bindings!.WriteWrap();
    request.handle = this.handle;
    request.buffer = block;
    request.oncomplete = (status) => {
      recycle(block);
      this.onWritten(status);
    };
    const status = this.handle.writeBuffer(request, block.subarray(0, length));
    if (status === 0 && bindings!.streamBaseState[bindings!.kLastWriteWasAsync]) this.queuedWrites++;
    else recycle(block);
    if (status !== 0) this.failSoon(systemError(status));
  }

  private onWritten(status: number): void {
    this.queuedWrites--;
    if (status < 0 && !this.writeEnded) this.failSoon(systemError(status));
    if (this.queuedWrites > 0) return;
    try {
      if (this.onSent) this.onSent();
      else if (status === 0) this.setCongested(false);
    } catch (error) {
      this.fail(reportFault(error));
    }
  }

  private failSoon(error: Error): void {
    this.writeEnded = true;
    this.afterLastRead(() => this.fail(error));
  }

  protected shutDown(): void {
    if (this.writeEnded) return;
    this.writeEnded = true;
    const request = new bindings!.ShutdownWrap();
    request.handle = this.handle;
    request.oncomplete = ignore;
    this.handle.shutdown(request);
  }

  protected whenSent(callback: () => void): void {
    if (this.queuedWrites === 0) callback();
    else this.onSent = callback;
  }

  protected release(reset: boolean): void {
    this.released = true;
    // libuv refuses to reset a socket whose shutdown is pending, and Node would then never close it.
    if (reset && !this.writeEnded && this.handle.reset) this.handle.reset();
    else this.handle.close();
  }
}
