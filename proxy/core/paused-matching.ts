import { tick } from '../io/clock.ts';
import { type MatchAccount, matching, type MatchWork, NO_PAUSE, SLICE_STEPS } from './match-budget.ts';

export interface PausedMatch {
  readonly account: MatchAccount;
  readonly work: MatchWork<void> | null;
  /** Once the account has fewer steps than this, the worker rests after each slice. */
  readonly costlyBelow: number;
  /** `error` is what the work threw, if anything. It is not called for an account that has closed. */
  done(error?: unknown): void;
}

/** In milliseconds. Costly matching then takes at most a third of a worker's time, and leaves the core to others. */
const REST = 1;

/**
 * Does the matching of paused rules, one slice in each turn of the event loop. Hosts take turns. One piece of work is
 * finished before the next begins, so that only one search holds memory, however many requests wait.
 */
export class PausedMatching {
  private readonly waiting = new Map<string, PausedMatch[]>();
  private running = false;

  add(host: string, match: PausedMatch): void {
    const queue = this.waiting.get(host);
    if (queue) queue.push(match);
    else this.waiting.set(host, [match]);
    if (!this.running) setImmediate(this.turn);
    this.running = true;
  }

  private readonly turn = (): void => {
    tick();
    for (const [host, queue] of this.waiting) {
      while (queue[0]?.account.closed) queue.shift();
      const [match] = queue;
      if (!match) {
        this.waiting.delete(host);
        continue;
      }
      const outcome = runSlice(match);
      if (match.account.matchSteps < match.costlyBelow) setTimeout(this.turn, REST);
      else setImmediate(this.turn);
      if (!outcome) return;
      queue.shift();
      this.waiting.delete(host);
      if (queue.length > 0) this.waiting.set(host, queue);
      return match.done(outcome.error);
    }
    this.running = false;
  };
}

/** Null if there is more to do. */
function runSlice({ account, work }: PausedMatch): { error?: unknown } | null {
  Object.assign(matching, { account, pauseBelow: account.matchSteps - SLICE_STEPS, sliced: work });
  try {
    return work && !work.next().done ? null : {};
  } catch (error) {
    return { error };
  } finally {
    Object.assign(matching, { account: null, pauseBelow: NO_PAUSE, sliced: null });
  }
}
