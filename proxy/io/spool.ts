// A file in memory in which one worker leaves large pieces for the master. Through their socket, a batch of log lines is
// read in several parts and copied five times. It is a journal with one writer, so it needs the crate.
import { closeSync, fstatSync, readSync, writeSync } from 'node:fs';
import { createJournal, trimJournal } from './shared-journal.ts';

/** The descriptor under which a worker inherits it. */
export const INHERITED_SPOOL = 5;
const TRIM_STEP = 512 * 1024;

/** Where a piece lies. */
export interface Spooled {
  readonly position: number;
  readonly length: number;
}

export class Spool {
  readonly fd: number;
  private trimmedTo = 0;

  constructor(fd: number) {
    this.fd = fd;
  }

  /** Null where there can be none. */
  static create(): Spool | null {
    const fd = createJournal();
    return fd === null ? null : new Spool(fd);
  }

  /** Null if there was no room. */
  put(bytes: Uint8Array): Spooled | null {
    try {
      const position = fstatSync(this.fd).size;
      return writeSync(this.fd, bytes) === bytes.length ? { position, length: bytes.length } : null;
    } catch {
      return null;
    }
  }

  /** Pieces are taken in their order, and once. `bytes` must have room. */
  take({ position, length }: Spooled, bytes: Buffer): Buffer {
    const count = readSync(this.fd, bytes, 0, length, position);
    if (position + length > this.trimmedTo + TRIM_STEP) trimJournal(this.fd, (this.trimmedTo = position + length));
    return bytes.subarray(0, count);
  }

  close(): void {
    closeSync(this.fd);
  }
}
