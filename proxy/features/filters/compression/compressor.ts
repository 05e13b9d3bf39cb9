import type { Transform } from 'node:stream';
import type { FilterContext } from '../../../core/filter.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink, Direction } from '../../../protocols/http/message.ts';
import { Hold } from '../hold.ts';
import type { Codec } from './codecs.ts';

const MAX_WAITING = 128 * 1024;

/** Compresses a body as it comes. Each batch is flushed, so a slow stream of events is not held back. */
export class Compressor implements BodySink {
  readonly algorithm: string;
  bytesIn = 0;
  bytesOut = 0;
  private readonly stream: FilterContext;
  private readonly codec: Codec;
  private readonly next: BodySink;
  private readonly hold: Hold;
  private engine: Transform | null = null;
  private waiting: Buffer[] = [];
  private waitingSize = 0;
  /** A batch is about to start, or is in the thread pool. */
  private busy = false;
  private ended = false;
  private trailers: Headers | null = null;

  constructor(stream: FilterContext, direction: Direction, codec: Codec, next: BodySink) {
    this.stream = stream;
    this.algorithm = codec.algorithm;
    this.codec = codec;
    this.next = next;
    this.hold = new Hold(stream, direction);
  }

  data(buffer: Buffer, start: number, end: number): void {
    this.waiting.push(Buffer.copyBytesFrom(buffer, start, end - start));
    this.waitingSize += end - start;
    this.bytesIn += end - start;
    this.stream.runtime.filters.compressionLoad.add(end - start);
    if (this.waitingSize > MAX_WAITING) this.hold.set(true);
    this.schedule();
  }

  end(trailers: Headers | null): void {
    this.trailers = trailers;
    if (this.engine || this.waitingSize > this.codec.smallBody) {
      this.ended = true;
      return this.schedule();
    }
    this.emit(this.codec.whole(this.takeWaiting()));
    this.next.end(trailers);
  }

  destroy(): void {
    this.engine?.destroy();
  }

  private schedule(): void {
    if (this.busy) return;
    this.busy = true;
    process.nextTick(() => this.stream.guard(() => this.compressBatch()));
  }

  private compressBatch(): void {
    this.busy = this.ended || this.waitingSize > 0;
    if (!this.busy) return;
    const engine = (this.engine ??= this.startEngine());
    if (this.ended) engine.end(this.takeWaiting());
    else engine.write(this.takeWaiting(), () => this.stream.guard(() => this.compressBatch()));
    this.hold.set(false);
  }

  private startEngine(): Transform {
    const { stream } = this;
    return this.codec
      .start()
      .on('data', (output: Buffer) => stream.guard(() => this.emit(output)))
      .on('end', () => stream.guard(() => this.next.end(this.trailers)))
      .on('error', () => stream.guard(() => stream.drop('I')));
  }

  private takeWaiting(): Buffer {
    const batch = this.waiting.length === 1 ? this.waiting[0]! : Buffer.concat(this.waiting);
    this.waiting = [];
    this.waitingSize = 0;
    return batch;
  }

  private emit(output: Buffer): void {
    this.bytesOut += output.length;
    this.next.data(output, 0, output.length);
  }
}
