import type { FilterContext } from '../../../core/filter.ts';
import { reportFault } from '../../../io/faults.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink, Direction } from '../../../protocols/http/message.ts';
import { Hold } from '../hold.ts';
import type { Codec, Engine } from './codecs.ts';

/** Beyond this much input, waiting or being compressed, the sender is paused. */
const MAX_HELD = 32 * 1024;
const PIECE_SIZE = 128 * 1024;

/**
 * Compresses a body as it comes. Each batch is flushed, so a slow stream of events is not held back.
 * Nothing is compressed while the receiver is behind, so a stalled stream holds no more than it would without this.
 */
export class Compressor implements BodySink {
  readonly algorithm: string;
  bytesIn = 0;
  bytesOut = 0;
  private readonly stream: FilterContext;
  private readonly direction: Direction;
  private readonly codec: Codec;
  private readonly next: BodySink;
  private readonly hold: Hold;
  private engine: Engine | null = null;
  private readonly waiting: Buffer[] = [];
  private waitingSize = 0;
  private batchSize = 0;
  /** A batch waits for its turn, or is in the thread pool; or the last one is done. */
  private busy = false;
  private ended = false;
  private trailers: Headers | null = null;

  constructor(stream: FilterContext, direction: Direction, codec: Codec, next: BodySink) {
    this.stream = stream;
    this.algorithm = codec.algorithm;
    this.direction = direction;
    this.codec = codec;
    this.next = next;
    this.hold = new Hold(stream, direction);
  }

  data(buffer: Buffer, start: number, end: number): void {
    for (let at = start; at < end; at += PIECE_SIZE)
      this.waiting.push(Buffer.copyBytesFrom(buffer, at, Math.min(PIECE_SIZE, end - at)));
    this.waitingSize += end - start;
    this.bytesIn += end - start;
    this.stream.runtime.filters.compressionLoad.add(end - start);
    this.proceed();
  }

  end(trailers: Headers | null): void {
    const { batches } = this.stream.runtime.filters;
    this.trailers = trailers;
    if (this.engine || this.waitingSize > this.codec.smallBody || !batches.allowsInline(this.waitingSize)) {
      this.ended = true;
      return this.proceed();
    }
    this.emit(this.codec.whole(this.takeBatch()));
    this.next.end(trailers);
  }

  destroy(): void {
    this.stream.runtime.filters.batches.withdraw(this.startBatch);
    this.engine?.destroy();
  }

  /** After anything that may let the next batch start. */
  proceed(): void {
    if (this.stream.closed) return;
    if (!this.busy && this.hasWork && !this.stream.isCongested(this.direction)) {
      this.busy = true;
      this.stream.runtime.filters.batches.add(this.startBatch);
    }
    this.hold.set(this.waitingSize + this.batchSize > MAX_HELD);
  }

  private get hasWork(): boolean {
    return this.ended || this.waitingSize > 0;
  }

  private readonly startBatch = (): void => {
    const { stream } = this;
    const { batches } = stream.runtime.filters;
    if (stream.closed || !this.hasWork) return batches.finish();
    const batch = this.takeBatch();
    const isLast = this.ended && this.waitingSize === 0;
    const done = (output: Buffer[] | null): void => {
      batches.finish();
      stream.guard(() => (output ? this.endBatch(output, isLast) : stream.drop('I')));
    };
    this.batchSize = batch.length;
    try {
      (this.engine ??= this.codec.start()).compress(batch, isLast, done);
    } catch (error) {
      reportFault(error);
      done(null);
    }
  };

  private endBatch(output: readonly Buffer[], isLast: boolean): void {
    for (const bytes of output) if (bytes.length > 0) this.emit(bytes);
    this.batchSize = 0;
    this.busy = isLast;
    this.proceed();
    if (isLast) this.next.end(this.trailers);
  }

  private takeBatch(): Buffer {
    let [count, size] = [0, 0];
    for (const { length } of this.waiting) {
      if (size + length > PIECE_SIZE) break;
      size += length;
      count++;
    }
    const pieces = this.waiting.splice(0, count);
    this.waitingSize -= size;
    return count === 1 ? pieces[0]! : Buffer.concat(pieces, size);
  }

  private emit(output: Buffer): void {
    this.bytesOut += output.length;
    this.next.data(output, 0, output.length);
  }
}
