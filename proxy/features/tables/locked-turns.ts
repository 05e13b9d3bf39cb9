import { tick } from '../../io/clock.ts';
import type { JournalLock } from '../../io/shared-journal.ts';
import { beforeTurnEnds } from '../../io/write-batch.ts';
import type { JournalWorker } from './journal.ts';
import { TURN_TIMEOUT, type Turns } from './turns.ts';

/** A worker blocks for so many microseconds. If it has no lock by then, it serves its other streams between tries. */
const PATIENCE = 5000;

/**
 * Turns by the journal's lock. While the lock is free, a worker takes it at the first rule that needs it, and keeps it to
 * the end of the event loop's round, so no stream waits. When workers compete, the streams of a round wait and then run
 * together, which holds the lock for the shortest time.
 */
export class LockedTurns implements Turns {
  private readonly journal: JournalWorker;
  private readonly lock: JournalLock;
  private readonly wanted: Uint8Array;
  private readonly flush: () => void;
  /** `batch`: the waiting streams are being run. */
  private state: 'idle' | 'holding' | 'batch' = 'idle';
  /** Its rules are not parted from each other, even if another worker waits. */
  private current: object | null = null;
  private waiting: (() => void)[] = [];
  private lockedOutSince = Infinity;

  constructor(journal: JournalWorker, flush: () => void) {
    this.journal = journal;
    this.lock = journal.openLock();
    this.wanted = this.lock.wanted();
    this.flush = flush;
  }

  admits(stream: object): boolean {
    if (this.state === 'batch' || stream === this.current) return true;
    if (this.state === 'idle') {
      if (this.waiting.length > 0 || !this.lock.take(0)) return false;
      this.state = 'holding';
      beforeTurnEnds(this.letGo);
      if (this.journal.catchUp()) this.lockedOutSince = Infinity;
      else this.letGo();
    } else if (this.wanted[0] === 1) {
      this.letGo();
    }
    if (this.state === 'holding') this.current = stream;
    return this.state === 'holding';
  }

  wait(work: () => void): void {
    if (this.waiting.push(work) === 1) beforeTurnEnds(this.runBatch);
  }

  private readonly letGo = (): void => {
    if (this.state !== 'holding') return;
    this.state = 'idle';
    this.current = null;
    try {
      this.flush();
    } finally {
      this.lock.release();
    }
  };

  private readonly runBatch = (): void => {
    const hasLock = this.lock.take(this.lockedOutSince === Infinity ? PATIENCE : 1);
    try {
      const isExact = this.journal.catchUp() && hasLock;
      const now = tick();
      this.lockedOutSince = isExact ? Infinity : Math.min(this.lockedOutSince, now);
      if (!isExact && now < this.lockedOutSince + TURN_TIMEOUT) return void setTimeout(this.runBatch, 1);
      const { waiting } = this;
      this.waiting = [];
      this.state = 'batch';
      for (const work of waiting) work();
      this.flush();
    } finally {
      this.state = 'idle';
      if (hasLock) this.lock.release();
    }
  };
}
