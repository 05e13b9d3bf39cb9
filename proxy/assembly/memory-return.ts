import type { MasterLink } from '../core/process/channel.ts';
import { collectGarbage, returnFreeMemory } from '../io/allocator.ts';
import { residentBytes } from '../io/system-files.ts';
import { MEGABYTE } from './memory-limit.ts';
import { MEMORY_IS_SHORT } from './topics.ts';

const INTERVAL = 2000;
/** Less is not worth an attempt, and an attempt that gains less was in vain. */
const WORTH_RETURNING = 8 * MEGABYTE;
const MOST_ROUNDS_SKIPPED = 30;
/** Shares of the time in which the event loop works. */
const [QUIET, BUSY] = [0.1, 0.5];
const FEW_CONNECTIONS = 64;
const WORTH_COLLECTING = 32 * MEGABYTE;

/** In a worker: gives memory back to the system once a burst is over, or at once when the master says that it is short. */
export class MemoryReturn {
  isShort = false;
  private readonly connections: () => number;
  private activity = performance.eventLoopUtilization();
  private lowest = residentBytes();
  /** The size after the last collection. */
  private settled = this.lowest;
  private mostConnections = 0;
  /** After each attempt in vain it waits twice as long, since the memory may simply be in use. */
  private backoff = 0;
  private roundsToSkip = 0;
  private collectedAt = -Infinity;

  constructor(master: MasterLink, connections: () => number) {
    this.connections = connections;
    setInterval(() => this.round(), INTERVAL).unref();
    master.on(MEMORY_IS_SHORT, (isShort) => {
      this.isShort = isShort;
      if (isShort && performance.now() - this.collectedAt > INTERVAL) this.attempt(true);
    });
  }

  private round(): void {
    const { utilization } = performance.eventLoopUtilization(this.activity);
    const [connections, size] = [this.connections(), residentBytes()];
    this.activity = performance.eventLoopUtilization();
    this.lowest = Math.min(this.lowest, size);
    this.settled = Math.min(this.settled, size);
    if (connections * 2 + FEW_CONNECTIONS < this.mostConnections) {
      this.backoff = this.roundsToSkip = this.mostConnections = 0;
      this.settled = this.lowest;
    }
    this.mostConnections = Math.max(this.mostConnections, connections);
    if (this.roundsToSkip-- > 0) return;
    // A collection pauses the worker, so it is forced only when few would notice.
    if (this.isShort || (utilization < QUIET && size - this.settled > WORTH_COLLECTING)) this.attempt(true);
    else if (utilization < BUSY && size - this.lowest > WORTH_RETURNING) this.attempt(false);
  }

  private attempt(collects: boolean): void {
    const before = residentBytes();
    if (collects) collectGarbage();
    returnFreeMemory();
    const after = residentBytes();
    if (collects) [this.collectedAt, this.settled] = [performance.now(), after];
    const inVain = before - after < WORTH_RETURNING;
    this.roundsToSkip = this.backoff = inVain ? Math.min(this.backoff * 2 + 1, MOST_ROUNDS_SKIPPED) : 0;
  }
}
