// The files of /proc and /sys, which a process under `chroot` can read only if it opened them before.
import { openSync, readFileSync, readSync } from 'node:fs';

const LONGEST = 16 * 1024;
const kept = new Map<string, number>();
let isKeeping = false;

/** Empty if it cannot be read. */
export function readSystemFile(path: string): string {
  try {
    if (isKeeping && !kept.has(path)) kept.set(path, openSync(path, 'r'));
    const fd = kept.get(path);
    if (fd === undefined) return readFileSync(path, 'latin1');
    const bytes = Buffer.allocUnsafe(LONGEST);
    return bytes.toString('latin1', 0, readSync(fd, bytes, 0, LONGEST, 0));
  } catch {
    return '';
  }
}

/** Keeps open the files that `work` reads. */
export function keepSystemFiles(work: () => unknown): void {
  isKeeping = true;
  try {
    work();
  } finally {
    isKeeping = false;
  }
}

/** Node reads it from /proc by name. */
export function residentBytes(): number {
  if (kept.size === 0 && !isKeeping) return process.memoryUsage.rss();
  return 1024 * Number(/^VmRSS:\s*(\d+)/m.exec(readSystemFile('/proc/self/status'))?.[1] ?? 0);
}
