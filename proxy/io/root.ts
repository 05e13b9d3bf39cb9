// Under `chroot`, the paths of servers' and logs' sockets are inside the new root. A master that stays outside it must
// still reach the same sockets as its workers.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isAbstract } from './address.ts';

let workersRoot: string | null = null;

/** Null if this process sees what the workers see. */
export function setWorkersRoot(folder: string | null): void {
  workersRoot = folder;
}

export function pathForWorkers(path: string): string {
  return workersRoot === null || isAbstract(path) ? path : join(workersRoot, path);
}

/** Lines are not lost for want of a socket in the new root, if the master can see the usual one. */
export function logSocketPath(path: string): string {
  const inside = pathForWorkers(path);
  return inside === path || existsSync(inside) ? inside : path;
}
