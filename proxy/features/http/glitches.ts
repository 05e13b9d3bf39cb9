import { cpuUsage } from '../../io/cpu-usage.ts';
import type { HttpGlobals } from '../../protocols/http/settings.ts';

/** What becomes of a connection that has had this many faults in its protocol. */
export function judgeGlitches(count: number, threshold: number, limits: HttpGlobals): 'keep' | 'drain' | 'close' {
  if (threshold === 0 || count * 4 < threshold * 3) return 'keep';
  return count >= threshold && cpuUsage() >= limits.glitchCpuUsage ? 'close' : 'drain';
}
