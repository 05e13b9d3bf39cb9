import { performance } from 'node:perf_hooks';
import { clock } from './clock.ts';

const INTERVAL = 100;

let last = { reading: performance.eventLoopUtilization(), at: -Infinity, percent: 0 };

/** How busy the event loop has been since the reading before, in percent. */
export function cpuUsage(): number {
  if (clock.now - last.at >= INTERVAL) {
    const reading = performance.eventLoopUtilization();
    const { utilization } = performance.eventLoopUtilization(reading, last.reading);
    last = { reading, at: clock.now, percent: Math.round(utilization * 100) || 0 };
  }
  return last.percent;
}
