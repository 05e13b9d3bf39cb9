// Work that takes a good part of a millisecond, such as a TLS handshake, and that clients can ask for in bursts. Each turn
// of the event loop does only a little of it, so that connections which are already open are served in between.
import { performance } from 'node:perf_hooks';
import { tick } from './clock.ts';
import { reportFault } from './faults.ts';

/** Work that only starts something, such as a connection's first request, has most of its cost in the next callbacks. */
const LEAST_COST = 0.25;
/** In milliseconds. The allowance grows with the rest of the turn, so that a busy worker still gets such work done. */
const [LEAST_ALLOWANCE, MOST_ALLOWANCE, SHARE_OF_TURN] = [1, 4, 1 / 8];

/** Oldest first. */
const waiting = new Set<() => void>();
let allowance = LEAST_ALLOWANCE;
let spent = 0;
/** When work was last left waiting for the next turn. */
let pausedAt = Infinity;
let turnEndIsDue = false;

/** Runs `work` now, or in a later turn if this one has had its share. `withdrawHeavyWork` takes it back. */
export function doHeavyWork(work: () => void): void {
  if (waiting.size === 0 && spent < allowance) run(work);
  else waiting.add(work);
}

export const waitingHeavyWork = (): number => waiting.size;

export function withdrawHeavyWork(work: () => void): void {
  waiting.delete(work);
}

function run(work: () => void): void {
  const began = performance.now();
  if (!turnEndIsDue) setImmediate(endTurn);
  turnEndIsDue = true;
  try {
    work();
  } finally {
    spent += Math.max(LEAST_COST, performance.now() - began);
  }
}

function endTurn(): void {
  allowance = Math.min(Math.max(LEAST_ALLOWANCE, (performance.now() - pausedAt) * SHARE_OF_TURN), MOST_ALLOWANCE);
  pausedAt = Infinity;
  spent = 0;
  turnEndIsDue = false;
  for (const work of waiting) {
    if (spent >= allowance) {
      pausedAt = performance.now();
      return;
    }
    waiting.delete(work);
    tick();
    try {
      run(work);
    } catch (error) {
      reportFault(error);
    }
  }
}
