import { Backlog } from '../../../protocols/http/backlog.ts';
import type { Task } from '../engine/task.ts';
import { LuaError } from '../engine/values.ts';

/** So much is read ahead of a script that has not asked for it. */
const READ_AHEAD = 64 * 1024;
const LINE_FEED = 10;

/** The bytes that have come for a service or a socket, until its script reads them. */
export class Inbox {
  hasEnded = false;
  private readonly backlog = new Backlog();
  private readonly setFull: (isFull: boolean) => void;
  private isFull = false;
  private reader: Task | null = null;
  /** So many bytes at the start hold no line feed. */
  private searched = 0;

  constructor(setFull: (isFull: boolean) => void) {
    this.setFull = setFull;
  }

  get size(): number {
    return this.backlog.size;
  }

  add(buffer: Buffer, start: number, end: number): void {
    this.backlog.data(buffer, start, end);
    this.reader?.wake();
    this.regulate();
  }

  end(): void {
    this.hasEnded = true;
    this.reader?.wake();
  }

  /** So many bytes, or a line with its end, or less if no more will come. Null if `reader` has to wait for it. */
  read(wanted: number | 'line', reader: Task): Buffer | null {
    const count = wanted === 'line' ? this.lineLength() : wanted;
    if (count <= this.size || this.hasEnded) return this.take(count);
    // Until Lua has it, it counts against no limit of Lua's.
    if (this.size > reader.context.state.memoryLimit) throw new LuaError('not enough memory');
    this.reader = reader;
    this.regulate();
    return null;
  }

  take(most = Infinity): Buffer {
    const bytes = this.backlog.bytes.subarray(0, most);
    this.backlog.skip(bytes.length);
    this.searched = 0;
    this.reader = null;
    this.regulate();
    return bytes;
  }

  private lineLength(): number {
    const feed = this.backlog.bytes.indexOf(LINE_FEED, this.searched);
    if (feed < 0) this.searched = this.size;
    return feed < 0 ? Infinity : feed + 1;
  }

  private regulate(): void {
    const isFull = this.size >= READ_AHEAD && this.reader === null && !this.hasEnded;
    if (isFull !== this.isFull) this.setFull((this.isFull = isFull));
  }
}
