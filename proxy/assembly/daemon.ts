import { spawn, type StdioOptions } from 'node:child_process';
import { fstatSync, readdirSync } from 'node:fs';
import { formatMessage, printLines } from '../io/console.ts';

const MARK = 'FAIRLEAD_DAEMON';

interface Outcome {
  ok: boolean;
  lines: readonly string[];
}

/** Whether this process is the one in the background. */
export const isDaemon = process.env[MARK] === '1' && process.send !== undefined;

/** The sockets and files that came from the parent, for `fd@`. Call it before opening any. */
export function inheritedDescriptors(): number[] {
  const isInherited = (fd: number): boolean => {
    try {
      const stats = fstatSync(fd);
      return fd > 2 && (stats.isSocket() || stats.isFile());
    } catch {
      return false;
    }
  };
  return readdirSync('/dev/fd').map(Number).filter(isInherited);
}

/** Node cannot fork, so the program is run again, detached. Resolves with the exit code once that one has started. */
export function startDaemon(folder: string, descriptors: readonly number[]): Promise<number> {
  const length = Math.max(2, ...descriptors) + 1;
  const stdio: StdioOptions = [...Array.from({ length }, (_, fd) => (descriptors.includes(fd) ? fd : 'ignore')), 'ipc'];
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    cwd: folder,
    env: { ...process.env, [MARK]: '1' },
    detached: true,
    stdio,
  });
  return new Promise<Outcome>((resolve) => {
    const failed = (): void => resolve({ ok: false, lines: [formatMessage('alert', 'the daemon failed to start')] });
    child.on('message', resolve).on('error', failed).on('close', failed);
  }).then(({ ok, lines }) => {
    printLines(lines);
    return ok ? 0 : 1;
  });
}

export function reportToStarter(outcome: Outcome): Promise<unknown> {
  return new Promise((resolve) => process.send?.(outcome, resolve));
}
