import { collectGarbage, returnFreeMemory } from '../../proxy/index.ts';

const INTERVAL_MS = 2000;
/** The share of the time in which the event loop works. */
const QUIET = 0.05;
const WORTH_A_PAUSE = 64 * 2 ** 20;

/**
 * Listing and planning thousands of routes leaves half-empty pages behind, in V8's heap and in the C library's. This gives
 * them back at the first quiet moment, for a pause of about a quarter of a second with 10,000 routes.
 */
export function returnMemoryWhenQuiet(): void {
  let activity = performance.eventLoopUtilization();
  let settled = process.memoryUsage.rss();
  const round = (): void => {
    const { utilization } = performance.eventLoopUtilization(activity);
    activity = performance.eventLoopUtilization();
    const size = process.memoryUsage.rss();
    settled = Math.min(settled, size);
    if (utilization > QUIET || size - settled < Math.max(WORTH_A_PAUSE, settled / 2)) return;
    collectGarbage({ compact: true });
    returnFreeMemory();
    settled = process.memoryUsage.rss();
  };
  setInterval(round, INTERVAL_MS).unref();
}
