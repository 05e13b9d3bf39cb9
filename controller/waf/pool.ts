import type { Logger } from 'pino';
import { pause } from '../source/backoff.ts';
import { FairQueue } from './fair-queue.ts';
import { Inspector } from './inspector.ts';
import type { Job, Outcome } from './jobs.ts';

const RESTART_PAUSE_MS = 1000;

export interface PoolOptions {
  /** How many inspectors one tenant can keep busy. There is one more. */
  workers: number;
  /** In milliseconds: for one inspection, and again for the wait before it. */
  deadline: number;
  coreRules: string;
}

interface Ticket {
  job: Job;
  expiresAt: number;
  settle(outcome: Outcome): void;
}

/** Keeps the inspectors running, and hands them their jobs. */
export class InspectorPool {
  private readonly queue = new FairQueue<Ticket>();
  private readonly all = new Set<Inspector>();
  private readonly idle: Inspector[] = [];
  private stopped = false;

  constructor(
    private readonly options: PoolOptions,
    private readonly log: Logger,
  ) {}

  /** Gives ModSecurity's version. */
  async start(): Promise<string> {
    const [version] = await Promise.all(Array.from({ length: this.options.workers + 1 }, () => this.add()));
    return version!;
  }

  stop(): void {
    this.stopped = true;
    for (const inspector of this.all) inspector.kill();
  }

  run(tenant: string, job: Job): Promise<Outcome> {
    return new Promise((settle) => {
      const ticket = { job, settle, expiresAt: performance.now() + this.options.deadline };
      if (this.queue.add(tenant, ticket, job.request?.body.length ?? 0)) this.dispatch();
      else settle({ fault: 'too many of its requests are waiting' });
    });
  }

  private async add(): Promise<string> {
    const inspector = new Inspector(this.options.coreRules);
    this.all.add(inspector);
    const version = await inspector.started.catch((error: unknown) => {
      this.all.delete(inspector);
      throw error;
    });
    void inspector.ended.then(() => this.replace(inspector));
    this.idle.push(inspector);
    this.dispatch();
    return version;
  }

  private async replace(ended: Inspector): Promise<void> {
    this.all.delete(ended);
    if (this.idle.includes(ended)) this.idle.splice(this.idle.indexOf(ended), 1);
    while (!this.stopped) {
      try {
        await this.add();
        return;
      } catch (error) {
        if (!this.stopped) this.log.error(`an inspector did not start: ${(error as Error).message}`);
        await pause(RESTART_PAUSE_MS);
      }
    }
  }

  private dispatch(): void {
    for (let next; this.idle.length > 0 && (next = this.queue.take(this.idle.length === 1));) {
      const { item, done } = next;
      if (performance.now() < item.expiresAt) {
        void this.work(this.idle.pop()!, item, done);
      } else {
        done(0);
        item.settle({ fault: 'it waited too long for an inspector' });
      }
    }
  }

  private async work(inspector: Inspector, ticket: Ticket, done: (milliseconds: number) => void): Promise<void> {
    const startedAt = performance.now();
    const outcome = await inspector.run(ticket.job, this.options.deadline);
    // Whoever costs an inspector its life is charged as if for a whole deadline.
    done('fault' in outcome ? this.options.deadline : performance.now() - startedAt);
    if (outcome.retires) inspector.kill();
    else this.idle.push(inspector);
    ticket.settle(outcome);
    this.dispatch();
  }
}
