import type { Workers } from '../core/process/channel.ts';
import { say } from '../io/console.ts';
import { MEGABYTE, type MemoryLimit } from './memory-limit.ts';
import { MEMORY_IS_SHORT } from './topics.ts';

/** Shares of the limit. */
const [SHORT_ABOVE, ENOUGH_BELOW] = [0.85, 0.8];
const [SHORTEST_PAUSE, LONGEST_PAUSE] = [25, 1000];
const QUIET_AFTER_WARNING = 10_000;

/** In the master: tells the workers when the proxy as a whole nears its memory limit, and when that is over. */
export function watchMemory(limit: MemoryLimit, workers: Workers): void {
  let isShort = false;
  let warnedAt = -Infinity;
  const look = (): void => {
    const used = limit.used([process.pid, ...workers.all.map(({ pid }) => pid)]);
    const room = limit.bytes * (isShort ? ENOUGH_BELOW : SHORT_ABOVE) - used;
    if (isShort !== room < 0) workers.broadcast(MEMORY_IS_SHORT, (isShort = room < 0));
    if (isShort && performance.now() - warnedAt > QUIET_AFTER_WARNING) {
      warnedAt = performance.now();
      const [inUse, most] = [used, limit.bytes].map((bytes) => Math.round(bytes / MEGABYTE));
      say('warning', `${inUse} of ${most} MB of memory are in use: busy backends and listeners take no new load`);
    }
    // Traffic fills about a megabyte in a millisecond at most, so the next look comes before the room is used up.
    setTimeout(look, Math.min(Math.max(Math.abs(room) / MEGABYTE, SHORTEST_PAUSE), LONGEST_PAUSE)).unref();
  };
  workers.onJoin((worker) => worker.send(MEMORY_IS_SHORT, isShort));
  look();
}
