import { type Filter, type FilterContext, FilterRank, type StreamEvent } from '../../../core/filter.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { reportFault } from '../../../io/faults.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink } from '../../../protocols/http/message.ts';
import { Hold } from '../hold.ts';
import { Spool } from './spool.ts';

/**
 * The part of a request's body that does not fit the stream's backlog. It is collected while a rule waits. When the
 * request leaves, it is put back between the backlog and whatever the client still has to send.
 */
export class RequestBuffer implements Filter, BodySink {
  readonly rank = FilterRank.Source;
  /** What has been collected. */
  size = 0;
  private readonly stream: FilterContext;
  private readonly spool: Spool;
  private readonly hold: Hold;
  /** The first bytes stay in the backlog, where rules can see them. */
  private backlogSize: number;
  private next: BodySink | null = null;
  private reading = false;
  private replayed = false;
  private ending: { trailers: Headers | null } | null = null;

  /** It adds itself to the stream's filters. */
  constructor(stream: RuleContext, memorySize: number) {
    this.stream = stream.addFilter(this);
    this.backlogSize = stream.config.global.http.bufferSize;
    this.hold = new Hold(this.stream, 'request');
    this.spool = new Spool(stream.runtime.filters.bufferSpace, memorySize, () =>
      stream.guard(() => this.next ?? this.hold.set(false)),
    );
  }

  static of(stream: Stream): RequestBuffer | undefined {
    return stream.findFilter((filter) => filter instanceof RequestBuffer);
  }

  /** False once there is no room for more. */
  collect(stream: RuleContext): boolean {
    if (this.spool.full) return false;
    stream.divertRequestBacklog(this.backlogSize, (bytes) => {
      this.size += bytes.length;
      this.spool.add(bytes, 0, bytes.length);
      this.hold.set(this.spool.behind);
    });
    return true;
  }

  requestBody(_stream: Stream, next: BodySink): BodySink {
    this.next = next;
    this.hold.set(true);
    this.onRelease();
    return this;
  }

  data(buffer: Buffer, start: number, end: number): void {
    const cut = this.replayed ? end : Math.min(end, start + this.backlogSize);
    this.backlogSize -= cut - start;
    if (cut < end) this.spool.add(buffer, cut, end);
    if (cut > start) this.next?.data(buffer, start, cut);
  }

  end(trailers: Headers | null): void {
    if (this.replayed) this.next?.end(trailers);
    else this.ending = { trailers };
  }

  onRelease(): void {
    const { stream, next } = this;
    if (!next || this.reading || this.replayed || stream.closed || this.hold.heldByOthers) return;
    this.reading = true;
    this.spool.take().then(
      (piece) => stream.guard(() => this.replay(piece, next)),
      (error: unknown) =>
        stream.guard(() => {
          reportFault(error);
          stream.fail(500, 'I');
        }),
    );
  }

  onEvent(_stream: Stream, event: StreamEvent): void {
    if (event === 'close') void this.spool.close();
  }

  private replay(piece: Buffer, next: BodySink): void {
    // The server is not late for as long as it takes what is sent.
    this.stream.noteServerActivity();
    if (piece.length > 0) next.data(piece, 0, piece.length);
    this.reading = false;
    if (!this.spool.empty) return this.onRelease();
    this.replayed = true;
    void this.spool.close();
    if (this.ending) next.end(this.ending.trailers);
    this.hold.set(false);
  }
}
