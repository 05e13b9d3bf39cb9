import { type MasterLink, topic, type WorkerLink, type Workers } from '../../core/process/channel.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';

// With several workers, rules that use tables run in turns. Without the shared journal, a worker asks the master for its turn, gets it behind
// every change that the others have made, runs the rules of all the streams that have come meanwhile, and hands the
// turn back behind its own changes. So any test followed by a count is as exact as it is in a single process.

const ASK = topic<null>('tables.turn.ask');
const GRANT = topic<null>('tables.turn.grant');
const DONE = topic<null>('tables.turn.done');

/** A worker that is stuck must not stop the others for longer than this. */
export const TURN_TIMEOUT = 1000;
/** After this long without its turn, a worker counts by itself until the master is heard from again. */
const MASTER_TIMEOUT = 3000;

export interface Turns {
  /** Whether this stream's rules may use the tables now. Those of a lone worker always may. */
  admits(stream: object): boolean;
  /** Runs `work` in the next turn. It must not throw. */
  wait(work: () => void): void;
}

export class TurnClient implements Turns {
  private active: boolean;
  private readonly master: MasterLink;
  private waiting: (() => void)[] = [];
  private readonly timer = new Timer(this);
  private askedAt = Infinity;

  constructor(master: MasterLink, alone: boolean, flush: () => void) {
    this.master = master;
    this.active = alone;
    master.on(GRANT, () => {
      this.begin();
      this.active = false;
      flush();
      master.send(DONE, null);
    });
  }

  admits(): boolean {
    return this.active;
  }

  wait(work: () => void): void {
    if (this.waiting.push(work) > 1) return;
    this.master.send(ASK, null);
    this.timer.ensure((this.askedAt = clock.now) + MASTER_TIMEOUT);
  }

  onTimer(): void {
    if (clock.now < this.askedAt + MASTER_TIMEOUT) this.timer.ensure(this.askedAt + MASTER_TIMEOUT);
    else this.begin();
  }

  private begin(): void {
    const { waiting } = this;
    this.waiting = [];
    this.askedAt = Infinity;
    this.active = true;
    for (const work of waiting) work();
  }
}

export class TurnMaster {
  private holder: WorkerLink | null = null;
  private queue: WorkerLink[] = [];
  private timeout: NodeJS.Timeout | null = null;

  constructor(workers: Workers) {
    workers.on(ASK, (_, worker) => {
      this.queue.push(worker);
      if (!this.holder) this.passOn();
    });
    workers.on(DONE, (_, worker) => {
      if (this.holder === worker) this.passOn();
    });
    workers.onLeave((worker) => {
      this.queue = this.queue.filter((each) => each !== worker);
      if (this.holder === worker) this.passOn();
    });
  }

  private passOn(): void {
    this.holder = this.queue.shift() ?? null;
    if (!this.holder) return;
    this.holder.send(GRANT, null);
    this.timeout = this.timeout?.refresh() ?? setTimeout(() => this.passOn(), TURN_TIMEOUT).unref();
  }
}
