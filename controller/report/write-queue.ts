import { Backoff, pause } from '../source/backoff.ts';

const WRITES_PER_SECOND = 50;

export interface WriteQueueOptions {
  isLeader(): boolean;
  /** Compares the cluster with what is wanted at this moment. Undefined if there was nothing to write. */
  write(key: string): Promise<unknown> | undefined;
  onFailure(error: Error, first: boolean): void;
}

/** The leader's writes to the API server: one at a time, at a limited rate, each retried on its own. */
export class WriteQueue {
  private readonly options: WriteQueueOptions;
  private readonly keys = new Set<string>();
  private readonly backoffs = new Map<string, Backoff>();
  private draining = false;

  constructor(options: WriteQueueOptions) {
    this.options = options;
  }

  /** Does nothing on a follower, which looks at everything once it is elected. */
  add(key: string): void {
    if (!this.options.isLeader()) return;
    this.keys.add(key);
    if (!this.draining) void this.drain();
  }

  private async drain(): Promise<void> {
    this.draining = true;
    await pause(1000 / WRITES_PER_SECOND);
    // Iterating a Set also visits what is added meanwhile.
    for (const key of this.keys) {
      this.keys.delete(key);
      const writing = this.options.isLeader() ? this.options.write(key) : undefined;
      if (writing) await Promise.all([this.finish(key, writing), pause(1000 / WRITES_PER_SECOND)]);
      else this.backoffs.delete(key);
    }
    this.draining = false;
  }

  private async finish(key: string, writing: Promise<unknown>): Promise<void> {
    try {
      await writing;
      this.backoffs.delete(key);
    } catch (error) {
      const backoff = this.backoffs.get(key) ?? new Backoff(500, 300_000);
      this.backoffs.set(key, backoff);
      this.options.onFailure(error as Error, backoff.failures === 0);
      setTimeout(() => this.add(key), backoff.next(error));
    }
  }
}
