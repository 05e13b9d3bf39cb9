import { tmpdir } from 'node:os';
import { clock } from '../../../io/clock.ts';
import { say } from '../../../io/console.ts';
import type { FilterGlobals } from '../settings.ts';

/** For all the bodies that `memory` keeps off the disk. */
const MAX_MEMORY = 64 * 1024 * 1024;
const WARNING_INTERVAL = 60_000;

/** What one worker may use for buffered requests, and how much of it is in use. */
export class BufferSpace {
  folder = '';
  /** This worker's share of the folder. */
  capacity = 0;
  private disk = 0;
  private memory = 0;
  private warnedAt = -Infinity;

  configure({ bufferFolder, bufferSpace }: FilterGlobals, workers: number): void {
    this.folder = bufferFolder ?? (process.env.FAIRLEAD_BUFFER_DIR || tmpdir());
    this.capacity = bufferSpace / workers;
  }

  takeDisk(bytes: number): boolean {
    if (this.disk + bytes > this.capacity) return false;
    this.disk += bytes;
    return true;
  }

  releaseDisk(bytes: number): void {
    this.disk -= bytes;
  }

  takeMemory(bytes: number): boolean {
    if (this.memory + bytes > MAX_MEMORY) return false;
    this.memory += bytes;
    return true;
  }

  releaseMemory(bytes: number): void {
    this.memory -= bytes;
  }

  warn(cause: string): void {
    if (clock.now < this.warnedAt + WARNING_INTERVAL) return;
    this.warnedAt = clock.now;
    say('warning', `a request could not be buffered in '${this.folder}', and is passed on as it comes: ${cause}`);
  }
}
