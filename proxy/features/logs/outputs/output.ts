import type { Writable } from 'node:stream';
import { NEWLINE } from '../line.ts';

/** One destination, in the master. */
export interface Output {
  /** Takes whole lines, and never waits. What it cannot take it drops. */
  write(bytes: Buffer, lines: number): void;
  /** Whether it has done with all the bytes that it was given. Without this, it may keep them for good. */
  isEmpty?(): boolean;
  /** Resolves once what it took has left. */
  close(): Promise<void>;
}

export type Dropped = (lines: number) => void;

/** The bytes that an output holds for a reader that is behind. */
export const MOST_UNWRITTEN = 1024 * 1024;

/** Each line with its newline. */
export function* linesIn(bytes: Buffer): Generator<Buffer> {
  for (let start = 0; start < bytes.length;) yield bytes.subarray(start, (start = bytes.indexOf(NEWLINE, start) + 1));
}

export function writeOrDrop(stream: Writable, bytes: Buffer, lines: number, dropped: Dropped): void {
  if (!stream.writable || stream.writableLength > MOST_UNWRITTEN) return dropped(lines);
  stream.write(bytes, (error) => error && dropped(lines));
}

export function drained(stream: Writable): Promise<void> {
  return new Promise((resolve) =>
    stream.writable && stream.writableLength > 0 ? stream.write('', () => resolve()) : resolve(),
  );
}
