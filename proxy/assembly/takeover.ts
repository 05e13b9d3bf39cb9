import { setTimeout as delay } from 'node:timers/promises';
import { BindError } from '../core/process/sockets.ts';
import { hasSystemCalls } from '../io/kernel/libc.ts';
import { preferSuccessor, shareEvenly } from '../io/kernel/port-sharing.ts';
import type { PassedSocket } from '../io/kernel/socket-passing.ts';
import type { Options } from './options.ts';

const RETRY_INTERVAL = 5;
const PATIENCE = 3000;
/** For the old process to accept what waits in its queues, and for handshakes under way to end. */
const SETTLING_TIME = 250;
/** By then the old process has closed its sockets, unless it has a `grace` period. */
const STEERING_TIME = 5000;

function signalAll(pids: readonly number[], signal: NodeJS.Signals | 0): number {
  return pids.filter((pid) => {
    try {
      return pid !== process.pid && process.kill(pid, signal);
    } catch {
      return false;
    }
  }).length;
}

/** Leaves the old processes' queues empty, so that closing them resets nobody. */
async function drawConnections(sockets: () => PassedSocket[]): Promise<void> {
  for (const { fd } of sockets()) preferSuccessor(fd);
  setTimeout(() => sockets().forEach(({ fd }) => shareEvenly(fd)), STEERING_TIME).unref();
  await delay(SETTLING_TIME);
}

/**
 * `-sf` and `-st`: ends the old processes once `start` has succeeded. If they hold ports that cannot be shared, they are
 * first asked to let go of them.
 */
export async function takeOver(
  { oldPids, oldSignal }: Options,
  sockets: () => PassedSocket[],
  start: () => Promise<void>,
): Promise<void> {
  let deadline: number | null = null;
  for (;;) {
    try {
      await start();
      if (deadline === null && signalAll(oldPids, 0) > 0 && hasSystemCalls()) await drawConnections(sockets);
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
