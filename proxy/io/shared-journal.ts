// A file in memory to which the workers append entries and which every process reads, with a lock between processes. It needs
// the crate (`native/src/journal.rs`). An entry costs a few microseconds, where a message through the master costs a hundred.
import { readSync, writeSync } from 'node:fs';
import { loadCrate } from './crate.ts';

export interface JournalLock {
  /** Blocks for at most this long, and says whether it has the lock. */
  take(microseconds: number): boolean;
  /** One byte of shared memory, which is 1 if another process has begun to wait since the lock was last taken. */
  wanted(): Uint8Array;
  release(): void;
}

interface JournalCalls {
  JOURNAL_START: number;
  createJournal(): number;
  trimJournal(fd: number, end: number): number;
  JournalLock: new (fd: number) => JournalLock;
}

/** The descriptor under which a worker inherits it. */
export const INHERITED_JOURNAL = 4;

// An entry lies between the mark with its length, and the negated sum of the two. A writer that is killed may leave one unfinished,
// and readers then go on at the next mark.
const [HEAD, TAIL] = [12, 8];

const calls = (): JournalCalls => loadCrate() as JournalCalls;
let own: number | null | undefined;

/** The descriptor of a new one, or null where there can be none. */
export function createJournal(): number | null {
  const crate = loadCrate();
  const fd = typeof crate === 'object' && 'createJournal' in crate ? calls().createJournal() : -1;
  return fd < 0 ? null : fd;
}

/** Frees what lies before `end`, which every process must have read. */
export function trimJournal(fd: number, end: number): void {
  calls().trimJournal(fd, end);
}

/** For the master: the one that all its workers share. */
export function journalDescriptor(): number | null {
  if (own === undefined) own = createJournal();
  return own;
}

/** Bytes, and the same as numbers. */
export interface Room {
  readonly bytes: Buffer;
  readonly view: DataView;
}

function roomFor(size: number): Room {
  const bytes = Buffer.allocUnsafeSlow(size);
  return { bytes, view: new DataView(bytes.buffer) };
}

/** One process's view of the journal. */
export class SharedJournal {
  /** How far this process has read. */
  position: number;
  /** A random number above 0, which no client can know. */
  readonly mark: number;
  private readonly fd: number;
  private readonly input = roomFor(64 * 1024);
  private readonly output = roomFor(16 * 1024);

  constructor(fd: number, mark: number, position = calls().JOURNAL_START) {
    this.fd = fd;
    this.mark = mark;
    this.position = position;
  }

  openLock(): JournalLock {
    return new (calls().JournalLock)(this.fd);
  }

  /** `fill` writes `size` bytes from `at` on. */
  append(size: number, fill: (room: Room, at: number) => void): void {
    const whole = HEAD + size + TAIL;
    const room = whole <= this.output.bytes.length ? this.output : roomFor(whole);
    room.view.setFloat64(0, this.mark);
    room.view.setUint32(8, size);
    fill(room, HEAD);
    room.view.setFloat64(HEAD + size, -this.mark - size);
    writeSync(this.fd, room.bytes, 0, whole);
  }

  /** Offers each new entry to `take`, until it refuses one. That one is offered again next time, and the result is false. */
  read(take: (room: Room, at: number) => boolean): boolean {
    for (let room = this.input; ;) {
      const count = readSync(this.fd, room.bytes, 0, room.bytes.length, this.position);
      let at = 0;
      while (at + HEAD + TAIL <= count) {
        const size = room.view.getUint32(at + 8);
        const tail = at + HEAD + size;
        const isWhole = tail + TAIL <= count && room.view.getFloat64(tail) === -this.mark - size;
        const next = isWhole ? tail + TAIL : this.nextMark(room, at + 1, count);
        if (next < 0) break;
        if (isWhole && !take(room, at + HEAD)) return false;
        this.position += next - at;
        at = next;
      }
      if (count < room.bytes.length) return true;
      if (at === 0) room = roomFor(count * 4);
    }
  }

  trim(end: number): void {
    trimJournal(this.fd, end);
  }

  private nextMark({ bytes }: Room, from: number, end: number): number {
    const mark = Buffer.alloc(8);
    mark.writeDoubleBE(this.mark);
    return bytes.subarray(0, end).indexOf(mark, from);
  }
}
