import { performance } from 'node:perf_hooks';

/** In milliseconds. */
const SHORTEST_SLICE = 3;
const LONGEST_SLICE = 25;

/** Long work that may be interrupted at each `yield`. */
export type Steps<Result = void> = Generator<void, Result, void>;

/** How long background work may run after the rest of a turn took `others`: at least a third of a busy worker's time. */
function sliceAfter(others: number): number {
  return Math.min(Math.max(SHORTEST_SLICE, others / 2), LONGEST_SLICE);
}

export function runAtOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Lets the event loop turn every few milliseconds. Short work is done before this returns. `steps` must not throw. */
export function runInSlices(steps: Steps, pausedAt = Infinity): void {
  const began = performance.now();
  const until = began + sliceAfter(began - pausedAt);
  while (!steps.next().done) {
    const now = performance.now();
    if (now >= until) return void setImmediate(() => runInSlices(steps, now));
  }
}
