import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { reportFault } from '../../../io/faults.ts';

const MAX_WAITING_PER_LIST = 256;
const MAX_REMEMBERED = 10_000;
const MAX_CHECK_TIME = 5000;
const IDLE_TIME = 60_000;

type Callback = (matches: boolean) => void;

interface Job {
  list: string;
  key: string;
  password: string;
  hash: string;
  callbacks: Set<Callback>;
}

export function digestOf(password: string): Buffer {
  return createHash('sha256').update(password, 'latin1').digest();
}

const keyOf = (password: string, hash: string): string => hash + digestOf(password).toString('latin1');

let program: string | undefined;

/** One script with its packages, so that the thread can be started again where no file can be read. */
export function hasherProgram(): string {
  return (program ??= readFileSync(new URL('hasher.cjs', import.meta.url), 'utf8'));
}

/** Checks passwords on another thread. The lists take turns, so that guesses at one do not hold up the others. */
export class Hasher {
  private readonly successes = new Set<string>();
  private readonly jobs = new Map<string, Job>();
  private readonly queues = new Map<string, Set<Job>>();
  private running: Job | null = null;
  private thread: Worker | null = null;
  private timer: NodeJS.Timeout | undefined;

  knowsMatch(password: string, hash: string): boolean {
    return this.successes.has(keyOf(password, hash));
  }

  /** Gives a way to withdraw the question. Null, and no callback, if too many checks are waiting for this list. */
  check(list: string, password: string, hash: string, callback: Callback): (() => void) | null {
    const key = keyOf(password, hash);
    const job = this.jobs.get(key) ?? { list, key, password, hash, callbacks: new Set() };
    if (!this.jobs.has(key)) {
      const queue = this.queues.get(list) ?? new Set();
      if (queue.size >= MAX_WAITING_PER_LIST) return null;
      this.queues.set(list, queue.add(job));
      this.jobs.set(key, job);
    }
    job.callbacks.add(callback);
    if (!this.running) this.runNext();
    return () => this.withdraw(job, callback);
  }

  private withdraw(job: Job, callback: Callback): void {
    job.callbacks.delete(callback);
    const queue = this.queues.get(job.list);
    if (job.callbacks.size > 0 || !queue?.delete(job)) return;
    this.jobs.delete(job.key);
    if (queue.size === 0) this.queues.delete(job.list);
  }

  private runNext(): void {
    const [turn] = this.queues;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.abandonThread(), turn ? MAX_CHECK_TIME : IDLE_TIME).unref();
    if (!turn) return;
    const [list, queue] = turn;
    const job = (this.running = queue.values().next().value!);
    queue.delete(job);
    this.queues.delete(list);
    if (queue.size > 0) this.queues.set(list, queue);
    (this.thread ??= this.startThread()).postMessage([job.password, job.hash]);
  }

  private startThread(): Worker {
    const thread = new Worker(hasherProgram(), { eval: true, execArgv: [] });
    thread.on('message', (matches: boolean) => thread === this.thread && this.finish(matches));
    thread.on('error', (error) => {
      reportFault(error);
      if (thread === this.thread) this.abandonThread();
    });
    thread.unref();
    return thread;
  }

  private abandonThread(): void {
    void this.thread?.terminate();
    this.thread = null;
    this.finish(false);
  }

  private finish(matches: boolean): void {
    const job = this.running;
    if (!job) return;
    this.running = null;
    this.jobs.delete(job.key);
    if (matches) {
      if (this.successes.size >= MAX_REMEMBERED) this.successes.delete(this.successes.values().next().value!);
      this.successes.add(job.key);
    }
    this.runNext();
    for (const callback of job.callbacks) callback(matches);
  }
}
