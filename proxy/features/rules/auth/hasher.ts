import { createHash } from 'node:crypto';
import { Worker } from 'node:worker_threads';
import { reportFault } from '../../../io/faults.ts';

const MAX_WAITING_PER_LIST = 256;
const MAX_REMEMBERED = 10_000;
const MAX_CHECK_TIME = 5000;
const IDLE_TIME = 60_000;

interface Job {
  key: string;
  password: string;
  hash: string;
  callbacks: ((matches: boolean) => void)[];
}

export function digestOf(password: string): Buffer {
  return createHash('sha256').update(password, 'latin1').digest();
}

const keyOf = (password: string, hash: string): string => hash + digestOf(password).toString('latin1');

/** Checks passwords on another thread. The lists take turns, so that guesses at one do not hold up the others. */
export class Hasher {
  private readonly successes = new Set<string>();
  private readonly jobs = new Map<string, Job>();
  private readonly queues = new Map<string, Job[]>();
  private running: Job | null = null;
  private thread: Worker | null = null;
  private timer: NodeJS.Timeout | undefined;

  knowsMatch(password: string, hash: string): boolean {
    return this.successes.has(keyOf(password, hash));
  }

  /** False, and no callback, if too many checks are waiting for this list. */
  check(list: string, password: string, hash: string, callback: (matches: boolean) => void): boolean {
    const key = keyOf(password, hash);
    const twin = this.jobs.get(key);
    if (twin) return twin.callbacks.push(callback) > 0;
    const queue = this.queues.get(list) ?? [];
    if (queue.length >= MAX_WAITING_PER_LIST) return false;
    const job = { key, password, hash, callbacks: [callback] };
    queue.push(job);
    this.jobs.set(key, job);
    this.queues.set(list, queue);
    if (!this.running) this.runNext();
    return true;
  }

  private runNext(): void {
    const [turn] = this.queues;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.abandonThread(), turn ? MAX_CHECK_TIME : IDLE_TIME).unref();
    if (!turn) return;
    const [list, queue] = turn;
    const job = (this.running = queue.shift()!);
    this.queues.delete(list);
    if (queue.length > 0) this.queues.set(list, queue);
    (this.thread ??= this.startThread()).postMessage([job.password, job.hash]);
  }

  private startThread(): Worker {
    const thread = new Worker(new URL('hasher.js', import.meta.url), { execArgv: [] });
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
