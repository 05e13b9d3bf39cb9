import { hostname } from 'node:os';
import { toConfigText } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';

export const HOST_NAME = toConfigText(hostname());
const PARENT = process.ppid;

/** The master's process id, which stands for the whole proxy. Without `runtime.master`, this process is the master. */
export function masterPid({ runtime }: Stream): number {
  return runtime.master ? PARENT : process.pid;
}
