import { clock } from '../../../io/clock.ts';
import type { FilterGlobals } from '../settings.ts';

/** How much this worker has compressed, and how busy it has been, over about the last second. */
export class CompressionLoad {
  private since = clock.now;
  private bytes = 0;
  private rate = 0;
  private cpuAtStart = process.cpuUsage();
  private cpuPercent = 0;

  add(bytes: number): void {
    this.bytes += bytes;
  }

  exceeds({ maxCompressionRate, maxCompressionCpu }: FilterGlobals, workers: number): boolean {
    if (maxCompressionRate === 0 && maxCompressionCpu === 0) return false;
    const elapsed = clock.now - this.since;
    if (elapsed >= 1000) {
      const { user, system } = process.cpuUsage(this.cpuAtStart);
      this.cpuPercent = (user + system) / elapsed / 10;
      this.rate = (this.bytes * 1000) / elapsed;
      this.cpuAtStart = process.cpuUsage();
      this.since = clock.now;
      this.bytes = 0;
    }
    if (maxCompressionCpu > 0 && this.cpuPercent > maxCompressionCpu) return true;
    return maxCompressionRate > 0 && Math.max(this.rate, this.bytes) > maxCompressionRate / workers;
  }
}
