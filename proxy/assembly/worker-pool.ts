import type { Topic, WorkerLink, Workers } from '../core/process/channel.ts';
import { tick } from '../io/clock.ts';
import { say } from '../io/console.ts';
import { reportFault } from '../io/faults.ts';
import type { ListenHandle } from '../io/handles.ts';
import { ProcessGone } from './ipc-channel.ts';
import type { HeapSizes } from './memory-limit.ts';
import { OrphanKiller } from './orphan-killer.ts';
import { relaySharing } from './sharing-relay.ts';
import { PING, STOP } from './topics.ts';
import { WorkerProcess } from './worker-process.ts';

type Handler = (message: never, from: WorkerLink, handle?: ListenHandle) => unknown;

/** How long a worker may take to flush its logs when it has to stop at once. */
const EXIT_PATIENCE = 1000;
const WATCHDOG_ROUNDS = 4;
/** Compiling a whole config may take this many watchdog timeouts. */
const START_ALLOWANCE = 10;

/** Waits for a call to a worker, whose death is no failure of the caller's. */
export async function unlessGone(call: Promise<unknown>): Promise<void> {
  try {
    await call;
  } catch (error) {
    if (!(error instanceof ProcessGone)) throw error;
  }
}

/** The worker processes: starts them, talks to them, watches them and stops them. */
export class WorkerPool implements Workers {
  /** Those that have a config. */
  all: WorkerProcess[] = [];
  /** How many workers there are to be, which share the memory. */
  size = 1;
  /** Called when a worker ends without having been told to. */
  onLoss: (worker: WorkerProcess, how: string) => void = () => {};
  private readonly heapFor: (workers: number) => HeapSizes;
  private readonly running = new Set<WorkerProcess>();
  private readonly handlers = new Map<string, Handler>([[PING.name, () => {}]]);
  private readonly joinCallbacks: ((worker: WorkerLink) => void)[] = [];
  private readonly leaveCallbacks: ((worker: WorkerLink) => void)[] = [];
  private orphanKiller = new OrphanKiller();
  private readonly silentRounds = new WeakMap<WorkerProcess, number>();
  private watchdog: { timeout: number; timer: NodeJS.Timeout | undefined } = { timeout: 0, timer: undefined };
  private nextId = 1;

  constructor(heapFor: (workers: number) => HeapSizes) {
    this.heapFor = heapFor;
    relaySharing(this);
  }

  /** Those that take new connections, or are about to. */
  get current(): WorkerProcess[] {
    return this.all.filter(({ state }) => state !== 'leaving');
  }

  on<Message, Reply>(
    topic: Topic<Message, Reply>,
    handler: (message: Message, from: WorkerLink, handle?: ListenHandle) => Reply | Promise<Reply>,
  ): void {
    this.handlers.set(topic.name, handler);
  }

  broadcast<Message>(topic: Topic<Message, unknown>, message: Message): void {
    for (const worker of this.all) worker.send(topic, message);
  }

  async gather<Message, Reply>(topic: Topic<Message, Reply>, message: Message): Promise<Reply[]> {
    const replies: Reply[] = [];
    for (const result of await Promise.allSettled(this.all.map((worker) => worker.call(topic, message)))) {
      if (result.status === 'fulfilled') replies.push(result.value);
      else if (!(result.reason instanceof ProcessGone)) throw result.reason;
    }
    return replies;
  }

  onJoin(callback: (worker: WorkerLink) => void): void {
    this.joinCallbacks.push(callback);
  }

  onLeave(callback: (worker: WorkerLink) => void): void {
    this.leaveCallbacks.push(callback);
  }

  /** A process without a config: one that was started ahead of time, if there is one. */
  spare(): WorkerProcess {
    for (const worker of this.running) if (worker.state === 'spare') return worker;
    const worker = new WorkerProcess(this.nextId++, this.heapFor(this.size), (name, body, from, handle) => {
      tick();
      const handler = this.handlers.get(name);
      if (!handler) throw new Error(`nothing in the master handles '${name}'`);
      return handler(body as never, from, handle);
    });
    this.running.add(worker);
    this.guard();
    void worker.exited.then((how) => this.remove(worker, how));
    return worker;
  }

  /** Adds a worker that has been sent its config. */
  join(worker: WorkerProcess): void {
    worker.state = 'starting';
    this.all = [...this.all, worker];
    notify(this.joinCallbacks, worker);
  }

  /** Lets a worker finish its connections, for at most `limit` milliseconds unless that is 0. */
  async retire(worker: WorkerProcess, limit: number): Promise<void> {
    worker.state = 'leaving';
    worker.send(STOP, 'drain');
    const cut = (): void => {
      say('warning', `worker ${worker.pid} is still busy after 'hard-stop-after': closing its connections`);
      void this.terminate(worker);
    };
    const timer = limit > 0 ? setTimeout(cut, limit) : undefined;
    await worker.exited;
    clearTimeout(timer);
  }

  async terminate(worker: WorkerProcess): Promise<void> {
    if (worker.state === 'spare' || worker.state === 'starting') worker.kill();
    worker.state = 'leaving';
    worker.send(STOP, 'now');
    const timer = setTimeout(() => worker.kill(), EXIT_PATIENCE);
    await worker.exited;
    clearTimeout(timer);
  }

  async terminateAll(): Promise<void> {
    await Promise.all([...this.running].map((worker) => this.terminate(worker)));
  }

  /**
   * Starts the watchdog. It counts unanswered rounds and not time, so a pause of the master or the machine kills no
   * worker.
   */
  watch(timeout: number): void {
    if (timeout === this.watchdog.timeout) return;
    clearInterval(this.watchdog.timer);
    const round = (): void => this.all.forEach((worker) => this.examine(worker));
    this.watchdog = { timeout, timer: timeout > 0 ? setInterval(round, timeout / WATCHDOG_ROUNDS) : undefined };
  }

  private examine(worker: WorkerProcess): void {
    const rounds = this.silentRounds.get(worker) ?? 0;
    this.silentRounds.set(worker, rounds + 1);
    if (rounds === 0) void unlessGone(worker.call(PING, null).then(() => this.silentRounds.delete(worker)));
    if (rounds < WATCHDOG_ROUNDS * (worker.state === 'starting' ? START_ALLOWANCE : 1)) return;
    say('alert', `worker ${worker.pid} is stuck: it has not answered for ${this.watchdog.timeout} ms, killing it`);
    worker.kill();
  }

  /** For a master that has given up its rights, which the shell must not keep. */
  renewGuard(): void {
    this.orphanKiller.dismiss();
    this.orphanKiller = new OrphanKiller();
    this.guard();
  }

  /** Ends the workers that are still finishing after more reloads than this. */
  countReload(most: number): void {
    for (const worker of this.all) {
      if (worker.state !== 'leaving' || ++worker.reloadsOutlived <= most) continue;
      say('warning', `worker ${worker.pid} has outlived 'mworker-max-reloads': closing its connections`);
      void this.terminate(worker);
    }
  }

  private guard(): void {
    this.orphanKiller.watch([...this.running].map(({ pid }) => pid));
  }

  private remove(worker: WorkerProcess, how: string): void {
    this.running.delete(worker);
    this.guard();
    if (!this.all.includes(worker)) return;
    this.all = this.all.filter((each) => each !== worker);
    notify(this.leaveCallbacks, worker);
    if (worker.state !== 'leaving') this.onLoss(worker, how);
  }
}

function notify(callbacks: readonly ((worker: WorkerLink) => void)[], worker: WorkerLink): void {
  for (const callback of callbacks) {
    try {
      callback(worker);
    } catch (error) {
      reportFault(error);
    }
  }
}
