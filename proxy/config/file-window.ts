import { closeSync, openSync, readSync } from 'node:fs';

const NEWLINE = 10;
const USUAL_SIZE = 128 * 1024;

let usual: Buffer | undefined;

/**
 * Goes through a text file with one small buffer. That stays in the processor's cache, so comparing megabytes with their
 * last version takes half as long as reading them whole first. Only one window may be open at a time.
 */
export class FileWindow {
  /** Whole lines, or all that is left. `need` replaces it. */
  lines: Buffer;
  /** The place in `lines` up to which the file has been dealt with. */
  at = 0;
  /** Whether `lines` reaches the end of the file. */
  isLast = false;
  private readonly descriptor: number;
  private buffer: Buffer = (usual ??= Buffer.allocUnsafeSlow(USUAL_SIZE));
  private filled = 0;

  private constructor(descriptor: number) {
    this.descriptor = descriptor;
    this.lines = this.buffer.subarray(0, 0);
  }

  static over<T>(path: string, read: (window: FileWindow) => T): T {
    const window = new FileWindow(openSync(path, 'r'));
    try {
      window.passByteOrderMark();
      return read(window);
    } finally {
      closeSync(window.descriptor);
    }
  }

  /** Afterwards `lines` has more than so many bytes from `at` on, or is the last. */
  need(size: number): void {
    while (!this.isLast && this.lines.length - this.at <= size) {
      const rest = this.buffer.subarray(this.at, this.filled);
      if (rest.length * 2 > this.buffer.length) this.buffer = Buffer.allocUnsafeSlow(this.buffer.length * 2);
      this.filled = rest.copy(this.buffer);
      this.at = 0;
      const { buffer } = this;
      while (!this.isLast && this.filled < buffer.length) {
        const count = readSync(this.descriptor, buffer, this.filled, buffer.length - this.filled, null);
        this.filled += count;
        this.isLast = count === 0;
      }
      this.lines = buffer.subarray(0, this.isLast ? this.filled : buffer.lastIndexOf(NEWLINE) + 1);
    }
  }

  /** Windows editors mark their files, and PowerShell writes UTF-16. */
  private passByteOrderMark(): void {
    this.need(0);
    const mark = this.lines.toString('hex', 0, 3);
    if (mark === 'efbbbf') this.at = 3;
    if (!/^(fffe|feff)/.test(mark)) return;
    this.need(Infinity);
    this.lines = Buffer.from(new TextDecoder(mark.startsWith('fffe') ? 'utf-16le' : 'utf-16be').decode(this.lines));
  }
}
