import { setTimeout as delay } from 'node:timers/promises';
import { BindError } from '../core/process/sockets.ts';
import type { Options } from './options.ts';

const RETRY_INTERVAL = 5;
const PATIENCE = 3000;

function signalAll(pids: readonly number[], signal: NodeJS.Signals): number {
  return pids.filter((pid) => {
    try {
      return pid !== process.pid && process.kill(pid, signal);
    } catch {
      return false;
    }
  }).length;
}

/** `-sf` and `-st`: asks the old processes to let go of their ports, and ends them once `start` has succeeded. */
export async function takeOver({ oldPids, oldSignal }: Options, start: () => Promise<void>): Promise<void> {
  let deadline: number | null = null;
  for (;;) {
    try {
      await start();
      signalAll(oldPids, oldSignal);
      return;
    } catch (error) {
      const inUse = error instanceof BindError && error.inUse;
      if (inUse && deadline === null && signalAll(oldPids, 'SIGTTOU') > 0) deadline = Date.now() + PATIENCE;
      if (!inUse || deadline === null || Date.now() > deadline) {
        if (deadline !== null) signalAll(oldPids, 'SIGTTIN');
        throw error;
      }
      await delay(RETRY_INTERVAL);
    }
  }
}
