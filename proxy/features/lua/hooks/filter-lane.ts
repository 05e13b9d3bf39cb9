import type { Headers } from '../../../protocols/http/headers.ts';
import { type BodySink, type Direction, hasNoBody } from '../../../protocols/http/message.ts';
import type { Window } from '../api/window.ts';
import type { LuaFilter } from './filter-instance.ts';

const EMPTY = Buffer.alloc(0);

/** One direction of a body, or of a TCP stream, as a Lua filter sees it. */
export class Lane implements BodySink, Window {
  /** `filter.register_data_filter` sets it. */
  isWatched = false;
  /** What the filter has not let go yet. */
  bytes: Buffer = EMPTY;
  /** The end of the message follows `bytes`. A script may set it, to cut the message short, or clear it, to add more. */
  endsMessage = false;
  private readonly filter: LuaFilter;
  private readonly direction: Direction;
  private next: BodySink | null = null;
  private outgoing: Buffer[] = [];
  private trailers: Headers | null = null;
  private hasEnded = false;
  private isDone = false;
  /** The response has no body, whatever its head says. */
  private isOmitted = false;
  private holds = false;
  /** The bytes that are still to come, and those that the head which has left still promises. */
  private expected = Infinity;
  private promised = Infinity;

  constructor(filter: LuaFilter, direction: Direction) {
    this.filter = filter;
    this.direction = direction;
  }

  get isOpen(): boolean {
    return this.next !== null;
  }

  get mayReceive(): boolean {
    return !this.hasEnded && !this.isFull;
  }

  get isFull(): boolean {
    return this.bytes.length >= this.filter.stream.config.global.http.bufferSize;
  }

  get output(): number {
    return this.outgoing.reduce((sum, { length }) => sum + length, 0);
  }

  replace(bytes: Buffer): void {
    this.bytes = bytes;
  }

  forward(count: number): void {
    if (count > 0) this.outgoing.push(this.bytes.subarray(0, count));
    this.bytes = this.bytes.subarray(count);
  }

  /** Call it before the script may change the head. */
  noteLength(length: number): void {
    if (length >= 0) this.expected = length;
  }

  open(next: BodySink): this {
    const { request, response } = this.filter.stream;
    const message = this.direction === 'request' ? request : response;
    this.isOmitted = message === response && hasNoBody(request?.method ?? '', response?.status ?? 200);
    if (message && message.length >= 0 && !this.isOmitted) this.promised = message.length;
    this.next = next;
    return this;
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.isDone) return;
    this.bytes = Buffer.concat([this.bytes, buffer.subarray(start, end)]);
    this.expected -= end - start;
    // The end is about to follow, and scripts expect to see it together with the last bytes.
    if (this.expected !== 0) this.pump();
  }

  end(trailers: Headers | null): void {
    this.trailers = trailers;
    this.hasEnded = this.endsMessage = true;
    this.pump();
  }

  private readonly pump = (): void => {
    const { filter, direction } = this;
    const { stream } = filter;
    if (this.isDone) return;
    const isSeen = this.isWatched && (stream.isHttp || this.bytes.length > 0);
    const count = isSeen ? filter.invoke(stream.isHttp ? 'http_payload' : 'tcp_payload', direction) : undefined;
    if (stream.closed) return;
    this.forward(Math.min(count ?? Infinity, this.bytes.length));
    this.flush();
    this.hold(this.isFull);
    if (this.bytes.length > 0 || !this.endsMessage) filter.retryLater(this.pump);
    else this.finish();
  };

  private readonly finish = (): void => {
    const { filter, direction } = this;
    this.isDone = true;
    if (filter.stream.isHttp && !filter.passes('http_end', direction)) return filter.retryLater(this.finish);
    this.forward(this.bytes.length);
    this.flush();
    if (this.promised > 0 && this.promised !== Infinity) this.breakOff();
    else if (!filter.stream.closed) this.next!.end(this.trailers);
  };

  private flush(): void {
    for (const piece of this.outgoing.splice(0)) {
      if (this.isOmitted || this.filter.stream.closed) return;
      if ((this.promised -= piece.length) < 0) return this.breakOff();
      this.next!.data(piece, 0, piece.length);
    }
  }

  /** A body of another size than its head says would be taken for part of the next message. */
  private breakOff(): void {
    this.filter.complain("the body's size has changed, but its head was not changed with set_body_len");
    this.filter.stream.fail(500, 'I');
  }

  private hold(holds: boolean): void {
    if (holds === this.holds) return;
    this.holds = holds;
    if (holds) this.filter.stream.hold(this.direction);
    else this.filter.stream.release(this.direction);
  }
}
