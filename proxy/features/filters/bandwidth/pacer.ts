import type { Filter, FilterContext, StreamEvent } from '../../../core/filter.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink, Direction } from '../../../protocols/http/message.ts';
import { Hold } from '../hold.ts';
import type { Budget } from './budget.ts';

/** Waking more often than this would cost more than it smooths. */
const SHORTEST_PAUSE = 25;

/** Identifies one bandwidth limit. Rules that share a lane share one pacer in each stream. */
export interface Lane {
  direction: Direction;
  /** The smallest piece worth sending. */
  minSize: number;
}

/** Lets a body through as fast as a budget allows. */
export class Pacer implements Filter, BodySink {
  private readonly lane: Lane;
  private readonly queue: Buffer[] = [];
  private budget: Budget;
  private readonly stream: FilterContext;
  private readonly hold: Hold;
  private next!: BodySink;
  private timer: NodeJS.Timeout | undefined = undefined;
  private ending: { trailers: Headers | null } | null = null;

  /** It adds itself to the stream's filters. */
  private constructor(stream: RuleContext, lane: Lane, budget: Budget) {
    this.lane = lane;
    this.budget = budget;
    this.stream = stream.addFilter(this);
    this.hold = new Hold(this.stream, lane.direction);
  }

  /** A second call for the same lane replaces its budget. */
  static pace(stream: RuleContext, lane: Lane, budget: Budget): void {
    const pacer = stream.findFilter((each): each is Pacer => each instanceof Pacer && each.lane === lane);
    if (pacer) {
      pacer.budget.release?.();
      pacer.budget = budget;
    } else {
      new Pacer(stream, lane, budget);
    }
  }

  requestBody(stream: FilterContext, next: BodySink): BodySink | null {
    return this.lane.direction === 'request' && stream.request?.length !== 0 ? this.attach(next) : null;
  }

  responseBody(_stream: FilterContext, next: BodySink): BodySink | null {
    return this.lane.direction === 'response' ? this.attach(next) : null;
  }

  onEvent(_stream: Stream, event: StreamEvent): void {
    if (event !== 'close') return;
    clearTimeout(this.timer);
    this.budget.release?.();
  }

  data(buffer: Buffer, start: number, end: number): void {
    const cut = this.queue.length > 0 ? start : start + this.take(end - start);
    if (cut < end) this.queue.push(Buffer.copyBytesFrom(buffer, cut, end - cut));
    if (cut > start) this.next.data(buffer, start, cut);
    if (cut < end && !this.timer && !this.stream.closed) this.wait();
  }

  end(trailers: Headers | null): void {
    if (this.queue.length === 0) this.next.end(trailers);
    else this.ending = { trailers };
  }

  private attach(next: BodySink): this {
    this.next = next;
    return this;
  }

  private smallestPiece(wanted: number): number {
    return Math.max(1, Math.min(wanted, this.lane.minSize, this.budget.bytes));
  }

  private take(wanted: number): number {
    const granted = Math.min(wanted, this.budget.available());
    if (granted < this.smallestPiece(wanted)) return 0;
    this.budget.spend(granted);
    return granted;
  }

  private wait(): void {
    const { bytes, period } = this.budget;
    const missing = this.smallestPiece(this.queue[0]!.length) - this.budget.available();
    const pause = Math.max(Math.min(SHORTEST_PAUSE, period), Math.ceil((missing * period) / bytes));
    this.timer = setTimeout(() => this.stream.guard(() => this.drain()), pause);
    this.hold.set(true);
  }

  private drain(): void {
    this.timer = undefined;
    for (let piece = this.queue[0]; piece; piece = this.queue[0]) {
      const size = this.take(piece.length);
      if (size > 0) this.next.data(piece, 0, size);
      if (this.stream.closed) return;
      if (size < piece.length) {
        this.queue[0] = piece.subarray(size);
        return this.wait();
      }
      this.queue.shift();
    }
    if (this.ending) this.next.end(this.ending.trailers);
    this.hold.set(false);
  }
}
