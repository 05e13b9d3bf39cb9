import { performance } from 'node:perf_hooks';
import type { MasterLink } from '../../core/process/channel.ts';
import { clock } from '../../io/clock.ts';
import { waitingHeavyWork } from '../../io/heavy-work.ts';
import { hasPipe } from '../../io/kernel/splice.ts';
import { residentBytes } from '../../io/system-files.ts';
import { Timer } from '../../io/timer.ts';
import type { Counters } from './counters.ts';
import { REPORT } from './topics.ts';

const MIN_INTERVAL = 1000;
const MAX_INTERVAL = 60_000;
/** Milliseconds between reports for each entry of the last one, which keeps their cost near a thousandth of the time. */
const INTERVAL_PER_ENTRY = 2;

/** Hands a worker's counts to the master, where they outlive it. An idle worker sends nothing. */
export class Reporter {
  /** By frontend, over all workers, as of the last report. */
  requestRates = new Map<string, number>();
  private readonly master: MasterLink;
  private readonly timer = new Timer(this);
  private pending: Counters[] = [];
  private interval = MIN_INTERVAL;
  private usage = performance.eventLoopUtilization();

  constructor(master: MasterLink) {
    this.master = master;
  }

  /** Call it before changing the counters, so that the next report includes them. */
  touch(counters: Counters): Counters {
    if (counters.listed) return counters;
    counters.listed = true;
    if (this.pending.push(counters) === 1) this.timer.ensure(clock.now + this.interval);
    return counters;
  }

  report(): void {
    const reported = this.pending;
    const values: number[] = [];
    this.pending = [];
    this.timer.cancel();
    this.interval = Math.min(Math.max(reported.length * INTERVAL_PER_ENTRY, MIN_INTERVAL), MAX_INTERVAL);
    for (const counters of reported) {
      counters.listed = false;
      if (counters.drainInto(values)) this.touch(counters);
    }
    const before = this.usage;
    this.usage = performance.eventLoopUtilization();
    this.master
      .call(REPORT, {
        keys: reported.map(({ key }) => key),
        values: Float64Array.from(values),
        usage: {
          load: performance.eventLoopUtilization(this.usage, before).utilization || 0,
          memory: residentBytes(),
          pipes: Number(hasPipe()),
          waiting: waitingHeavyWork(),
        },
      })
      .then(
        (rates) => (this.requestRates = rates),
        () => {},
      );
  }

  onTimer(): void {
    this.report();
  }
}
