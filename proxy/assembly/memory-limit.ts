import { dirname, join } from 'node:path';
import { ConfigError } from '../config/diagnostics.ts';
import { readSystemFile } from '../io/system-files.ts';

export const MEGABYTE = 2 ** 20;

/** The memory that the proxy may use before the kernel kills it. */
export interface MemoryLimit {
  readonly bytes: number;
  /** What counts against the limit and cannot be reclaimed. `pids` are the proxy's processes. */
  used(pids: readonly number[]): number;
}

/** Version 1 writes "no limit" as a huge number. */
const NO_LIMIT = 2 ** 60;
const VERSIONS = [
  { line: /^0::(.*)/m, mount: '', limit: 'memory.max', usage: 'memory.current', prefix: '' },
  {
    line: /^\d+:memory:(.*)/m,
    mount: 'memory',
    limit: 'memory.limit_in_bytes',
    usage: 'memory.usage_in_bytes',
    prefix: 'total_',
  },
];

const field = (text: string, name: string): number =>
  Number(new RegExp(`^${name}:?\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0);

function usedByProcesses(pids: readonly number[]): number {
  return pids.reduce((sum, pid) => sum + field(readSystemFile(`/proc/${pid}/status`), 'RssAnon') * 1024, 0);
}

/** The lowest limit of this process's control group and those above it. `root` is for tests. */
export function cgroupLimit(root = '/'): MemoryLimit | null {
  const membership = readSystemFile(join(root, 'proc/self/cgroup'));
  let lowest: MemoryLimit | null = null;
  for (const { line, mount, limit, usage, prefix } of VERSIONS) {
    // In a container the group's own folder is often mounted at the top, so every folder on the way up is tried.
    for (
      let path = join('/', line.exec(membership)?.[1] ?? ''), last = '';
      path !== last;
      path = dirname((last = path))
    ) {
      const folder = join(root, 'sys/fs/cgroup', mount, path);
      const bytes = Number(readSystemFile(join(folder, limit)));
      if (!(bytes > 0 && bytes < (lowest?.bytes ?? NO_LIMIT))) continue;
      const used = (pids: readonly number[]): number => {
        const stat = readSystemFile(join(folder, 'memory.stat'));
        const cached = field(stat, `${prefix}active_file`) + field(stat, `${prefix}inactive_file`);
        return Math.max(Number(readSystemFile(join(folder, usage))) - cached, usedByProcesses(pids));
      };
      lowest = { bytes, used };
    }
  }
  return lowest;
}

/** From FAIRLEAD_MEMORY_LIMIT, or else from the container. */
export function findMemoryLimit(): MemoryLimit | null {
  const text = process.env.FAIRLEAD_MEMORY_LIMIT;
  if (!text) return cgroupLimit();
  if (!/^\d+$/.test(text)) throw new ConfigError(`FAIRLEAD_MEMORY_LIMIT must be a number of megabytes, not '${text}'`);
  return Number(text) === 0 ? null : { bytes: Number(text) * MEGABYTE, used: usedByProcesses };
}

/** The sizes of one worker's heap, in megabytes. `old` is 0 to leave that to V8. */
export interface HeapSizes {
  old: number;
  young: number;
}

/** Nearly all that a request allocates dies with it, so a larger young generation means fewer collections. */
const LARGEST_YOUNG = 16;
const SMALLEST_OLD = 64;

/** `total` is from `-m`, or 0. V8 takes three times the size that it is given for the young generation. */
export function heapSizes(limit: MemoryLimit | null, total: number, workers: number): HeapSizes {
  const share = (limit?.bytes ?? Infinity) / MEGABYTE / workers;
  const young = 2 ** Math.floor(Math.log2(Math.min(Math.max(share / 32, 1), LARGEST_YOUNG)));
  const old = total > 0 ? total / workers : limit ? Math.max(SMALLEST_OLD, share * 0.75) : 0;
  return { old: Math.ceil(old), young };
}
