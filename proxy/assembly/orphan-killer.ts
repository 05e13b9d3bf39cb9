import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';

const SCRIPT = `trap '' HUP INT TERM USR1 USR2; while read -r line; do pids=$line; done; [ -z "$pids" ] || kill -9 $pids`;

/**
 * A worker exits when its channel closes, but a stuck one never notices. This shell, a few hundred kilobytes where a
 * thread would take ten megabytes, kills the workers when the master's end of a pipe closes. An image without a shell
 * does without: there the end of the container ends everything.
 */
export class OrphanKiller {
  private readonly input: Writable | null;

  constructor() {
    const shell = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'ignore', 'ignore'] });
    shell.on('error', () => {});
    this.input = shell.stdin?.on('error', () => {});
  }

  /** Ends the shell, and kills nobody. */
  dismiss(): void {
    this.input?.end('\n');
  }

  watch(pids: readonly number[]): void {
    this.input?.write(`${pids.filter((pid) => pid > 0).join(' ')}\n`);
  }
}
