import { closeSync, ftruncateSync, openSync, renameSync, statSync, writeSync } from 'node:fs';
import { describeFileError } from '../../../config/files.ts';
import { say } from '../../../io/console.ts';

const WRITE_DELAY = 1000;

/** A ring's `backing-file`: its lines as text, at most a second old. */
export class RingFile {
  readonly path: string;
  private readonly read: () => string;
  private fd: number | null = null;
  private timer: NodeJS.Timeout | null = null;

  /** What an earlier process left in the file is kept under `.bak`. */
  constructor(path: string, read: () => string) {
    this.path = path;
    this.read = read;
    this.attempt(() => {
      if (statSync(path, { throwIfNoEntry: false })?.isFile() && statSync(path).size > 0)
        renameSync(path, `${path}.bak`);
    });
    this.attempt(() => (this.fd = openSync(path, 'w', 0o600)));
  }

  changed(): void {
    this.timer ??= setTimeout(() => this.write(), WRITE_DELAY).unref();
  }

  close(): void {
    this.write();
    if (this.fd !== null) closeSync(this.fd);
    this.fd = null;
  }

  private write(): void {
    const { fd, timer } = this;
    if (timer) clearTimeout(timer);
    this.timer = null;
    if (timer && fd !== null) this.attempt(() => ftruncateSync(fd, writeSync(fd, this.read(), 0, 'latin1')));
  }

  private attempt(work: () => unknown): void {
    try {
      work();
    } catch (error) {
      say('warning', `cannot write the ring's file '${this.path}': ${describeFileError(error)}`);
    }
  }
}
