import type { ActionKeyword } from '../../../core/action.ts';
import type { Filter } from '../../../core/filter.ts';
import { Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import { type BodySink, CHUNKED } from '../../../protocols/http/message.ts';

class BodyLimit implements Filter, BodySink {
  private readonly stream: Stream;
  private left: number;
  private next!: BodySink;

  constructor(stream: Stream, limit: number) {
    this.stream = stream;
    this.left = limit;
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

export const BODY_LIMIT_ACTION: ActionKeyword = {
  name: 'x-body-limit',
  args: '<size>',
  sets: ['httpRequest'],
  doc: 'Answers 413 to a request with a larger body, however it is framed.',
  compile(args) {
    const limit = args.size();
    return (stream) => {
      const { length } = stream.request!;
      if (length > limit) {
        stream.fail(413, 'P');
        return Verdict.Done;
      }
      // Ahead of any filter that changes or copies the body.
      if (length === CHUNKED) (stream.filters ??= []).unshift(new BodyLimit(stream, limit));
      return Verdict.Next;
    };
  },
};
