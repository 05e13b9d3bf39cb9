import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Greeting, Job, Outcome } from './jobs.ts';

/** The agent's handle on one inspector process. */
export class Inspector {
  /** Rejected if it cannot start. It gives ModSecurity's version. */
  readonly started: Promise<string>;
  readonly ended: Promise<void>;
  private readonly child: ChildProcess;
  private readonly keys = new Set<string>();
  private answer: ((message: Outcome | Greeting) => void) | undefined;

  constructor(coreRules: string) {
    // This module runs from dist/. Rules can read the environment, so it holds only what finds the library.
    this.child = fork(fileURLToPath(new URL('inspector.js', import.meta.url)), [coreRules], {
      env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
      execArgv: ['--max-semi-space-size=2'],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.child.on('message', (message: Outcome | Greeting) => this.answer?.(message));
    this.ended = new Promise((resolve) => {
      const end = (cause: string): void => {
        this.answer?.({ fault: `the inspector ended (${cause}), perhaps for lack of memory`, retires: true });
        resolve();
      };
      this.child
        .on('error', (error) => end(error.message))
        .on('close', (code, signal) => end(signal ?? `status ${code}`));
    });
    this.started = this.next<Greeting>().then((greeting) => {
      if ('version' in greeting) return greeting.version;
      this.kill();
      throw new Error(greeting.fault);
    });
  }

  async run({ key, rules, request }: Job, deadline: number): Promise<Outcome> {
    this.child.send({ key, rules: this.keys.has(key) ? undefined : rules, request } satisfies Job);
    this.keys.add(key);
    const giveUp = () => this.answer?.({ fault: `the inspection took more than ${deadline} ms`, retires: true });
    const timer = setTimeout(giveUp, deadline);
    const outcome = await this.next<Outcome>();
    clearTimeout(timer);
    return outcome;
  }

  kill(): void {
    this.child.kill('SIGKILL');
  }

  private next<Message extends Outcome | Greeting>(): Promise<Message> {
    return new Promise((resolve) => (this.answer = (message) => resolve(message as Message)));
  }
}
