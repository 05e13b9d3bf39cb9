// Work that takes a good part of a millisecond, such as a TLS handshake, and that clients can ask for in bursts. Each turn
// of the event loop does only a little of it, so that connections which are already open are served in between.
import { performance } from 'node:perf_hooks';
import { tick } from './clock.ts';
import { reportFault } from './faults.ts';
import { sliceAfter } from './slices.ts';

/** Work that only starts something, such as a connection's first request, has most of its cost in the next callbacks. */
const LEAST_COST = 0.25;

/** Oldest first. */
const waiting = new Set<() => void>();
/** In milliseconds. */
let allowance = sliceAfter(0);
let spent = 0;
/** When work was last left waiting for the next turn. */
let pausedAt = Infinity;
let turnEndIsDue = false;

/** Runs `work` now, or in a later turn if this one has had its share. `withdrawHeavyWork` takes it back. */
export function doHeavyWork(work: () => void): void {
  if (hasTimeForHeavyWork()) run(work);
  else waiting.add(work);
}

export function withdrawHeavyWork(work: () => void): void {
  waiting.delete(work);
}

export function hasTimeForHeavyWork(): boolean {
  return waiting.size === 0 && spent < allowance;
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
  allowance = sliceAfter(performance.now() - pausedAt);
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
