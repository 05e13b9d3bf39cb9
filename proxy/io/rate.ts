import { clock } from './clock.ts';

const PERIOD = 1000;

/** Events a second: those of the current second, and the part of the last one's that a sliding window still covers. */
export class Rate {
  private startedAt = 0;
  private current = 0;
  private previous = 0;

  count(): void {
    if (clock.now - this.startedAt >= PERIOD) this.rotate();
    this.current++;
  }

  get value(): number {
    if (clock.now - this.startedAt >= PERIOD) this.rotate();
    // A lone event would otherwise vanish as soon as its second is over.
    if (this.current === 0 && this.previous <= 1) return this.previous;
    return this.current + Math.floor(this.carried);
  }

  /** Whether one more event would stay within the limit, where 0 is none. */
  allows(limit: number): boolean {
    if (limit === 0) return true;
    if (clock.now - this.startedAt >= PERIOD) this.rotate();
    return this.current + Math.ceil(this.carried) < limit;
  }

  private get carried(): number {
    return (this.previous * (this.startedAt + PERIOD - clock.now)) / PERIOD;
  }

  private rotate(): void {
    const adjacent = clock.now - this.startedAt < 2 * PERIOD && this.current > 0;
    this.previous = adjacent ? this.current : 0;
    this.startedAt = adjacent ? this.startedAt + PERIOD : clock.now;
    this.current = 0;
  }
}
