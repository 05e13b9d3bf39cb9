import type { Headers } from './headers.ts';
import type { BodySink } from './message.ts';

const EMPTY = Buffer.alloc(0);

/** The part of a body, or of a TCP stream, that has arrived and cannot be passed on yet. */
export class Backlog implements BodySink {
  size = 0;
  ended = false;
  trailers: Headers | null = null;
  private store: Buffer = EMPTY;

  /** Valid until more arrives. */
  get bytes(): Buffer {
    return this.store.subarray(0, this.size);
  }

  data(buffer: Buffer, start: number, end: number): void {
    const size = this.size + end - start;
    if (size > this.store.length) {
      const larger = Buffer.allocUnsafe(Math.max(size, this.store.length * 2));
      this.store.copy(larger, 0, 0, this.size);
      this.store = larger;
    }
    buffer.copy(this.store, this.size, start, end);
    this.size = size;
  }

  /** Forgets the first bytes. */
  skip(count: number): void {
    this.store = this.store.subarray(count);
    this.size -= count;
  }

  end(trailers: Headers | null): void {
    this.ended = true;
    this.trailers = trailers;
  }

  replay(sink: BodySink): void {
    if (this.size > 0) sink.data(this.store, 0, this.size);
    if (this.ended) sink.end(this.trailers);
  }
}
