import { closeSync, openSync } from 'node:fs';
import { call } from './libc.ts';

const CLONE_NEWNET = 0x4000_0000;

export const namespacePath = (name: string): string => `/var/run/netns/${name}`;

const kept = new Map<string, number>();
let home: number | undefined;

function openHome(): number {
  return (home ??= openSync('/proc/self/ns/net', 'r'));
}

/** Opens a namespace now, for a process that will no longer see its file. */
export function keepNamespace(name: string): void {
  openHome();
  if (!kept.has(name)) kept.set(name, openSync(namespacePath(name), 'r'));
}

/** A socket stays in the network namespace in which it was made. Only the calling thread goes there, and comes back. */
export function inNamespace<Result>(name: string | null | undefined, work: () => Result): Result {
  if (!name) return work();
  const back = openHome();
  const fd = kept.get(name) ?? openSync(namespacePath(name), 'r');
  try {
    call('setns', fd, CLONE_NEWNET);
  } finally {
    if (!kept.has(name)) closeSync(fd);
  }
  try {
    return work();
  } finally {
    call('setns', back, CLONE_NEWNET);
  }
}
