import { type Filter, FilterRank } from '../../../core/filter.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Stream, StreamEndings } from '../../../core/stream.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink } from '../../../protocols/http/message.ts';

/** Counts a body of unknown length as it passes. */
export class BodyLimit implements Filter, BodySink {
  readonly rank = FilterRank.Original;
  private readonly stream: StreamEndings;
  private left: number;
  private next!: BodySink;

  private constructor(stream: StreamEndings, limit: number) {
    this.stream = stream;
    this.left = limit;
  }

  /** The lowest limit on a body that has not begun to leave. */
  static of(stream: Stream): number {
    return stream.findFilter((filter) => filter instanceof BodyLimit)?.left ?? Infinity;
  }

  static impose(stream: RuleContext, limit: number): void {
    const known = stream.findFilter((filter) => filter instanceof BodyLimit);
    if (known) known.left = Math.min(known.left, limit);
    else stream.addFilter(new BodyLimit(stream, limit));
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
