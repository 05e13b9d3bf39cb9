import { performance } from 'node:perf_hooks';

/** One coarse monotonic clock in whole milliseconds. Each read from a socket and each timer brings it up to date. */
export const clock = {
  now: Math.floor(performance.now()),
  /** Set while a driver hands out what one call has read from several sockets. One reading of the clock holds for all. */
  isHeld: false,
};

export function tick(): number {
  return (clock.now = Math.floor(performance.now()));
}

let wallOffset = 0;
let wallCheckedAt = -Infinity;

/** Milliseconds since 1970 for a reading of `clock`. It follows changes of the system time within a second. */
export function wallTime(time: number): number {
  if (clock.now - wallCheckedAt >= 1000) {
    wallCheckedAt = clock.now;
    wallOffset = Date.now() - Math.floor(performance.now());
  }
  return time + wallOffset;
}
