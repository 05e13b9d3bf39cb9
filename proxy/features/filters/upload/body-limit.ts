import type { Filter } from '../../../core/filter.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink } from '../../../protocols/http/message.ts';

/** Counts a body of unknown length as it passes. */
export class BodyLimit implements Filter, BodySink {
  private readonly stream: Stream;
  private left: number;
  private next!: BodySink;

  constructor(stream: Stream, limit: number) {
    this.stream = stream;
    this.left = limit;
  }

  /** The lowest limit on a body that has not begun to leave. */
  static of({ filters }: Stream): number {
    return (
      filters?.reduce((least, each) => (each instanceof BodyLimit ? Math.min(least, each.left) : least), Infinity) ??
      Infinity
    );
  }

  requestBody(_stream: Stream, next: BodySink): BodySink {
    this.next = next;
    return this;
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.left < 0) return;
    this.left -= end - start;
    if (this.left >= 0) this.next.data(buffer, start, end);
    else this.stream.fail(413, 'P');
  }

  end(trailers: Headers | null): void {
    if (this.left >= 0) this.next.end(trailers);
  }
}
