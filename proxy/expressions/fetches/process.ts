import { hostname } from 'node:os';
import { toConfigText } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';

export const HOST_NAME = toConfigText(hostname());
const PARENT = process.ppid;

/** The one process id that stands for the proxy. A stream in the master has no link to a master. */
export function masterPid({ runtime }: Stream): number {
  return runtime.master ? PARENT : process.pid;
}
