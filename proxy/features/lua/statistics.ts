import type { WorkerRuntime } from '../../core/runtime.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { Call } from './engine/call.ts';
import type { Task } from './engine/task.ts';
import type { Result } from './engine/values.ts';
import { type Figures, READ_INFO, READ_STATISTICS } from './topics.ts';

type Lines = ReadonlyMap<string, Figures>;

const REFRESH_INTERVAL = 1000;
/** For so many milliseconds, a script that goes through a backend's servers gets all from one answer. */
const ANSWER_LIFE = 20;
/** The name and the key under which `show info` is kept among the proxies. */
export const INFO = '';

/**
 * The master has the statistics. A script that can wait gets them fresh. A fetch cannot, so what it has once asked for
 * is copied here every second.
 */
export class StatisticsCopy {
  private readonly runtime: WorkerRuntime;
  private readonly followed = new Map<string, Lines>();
  private readonly timer = new Timer(this);
  private latest: { task: Task; proxy: string; lines: Lines; at: number } | null = null;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
  }

  /** `use` gets nothing if the line has not come yet. */
  read(call: Call, proxy: string, key: string, use: (line: Figures | undefined, isFresh: boolean) => Result): Result {
    const { task } = call;
    if (!call.mayWaitUnseen) {
      if (!this.followed.has(proxy)) this.follow(proxy);
      return use(this.followed.get(proxy)?.get(key), false);
    }
    const { latest } = this;
    if (latest?.task === task && latest.proxy === proxy && clock.now - latest.at < ANSWER_LIFE)
      return use(latest.lines.get(key), true);
    return call.after(this.ask(proxy), (lines) => {
      this.latest = { task, proxy, lines, at: clock.now };
      return use(lines.get(key), true);
    });
  }

  /** A script has changed something. */
  invalidate(): void {
    this.latest = null;
  }

  clear(): void {
    this.followed.clear();
    this.invalidate();
  }

  onTimer(): void {
    void Promise.allSettled([...this.followed.keys()].map((proxy) => this.refresh(proxy))).then(() => {
      if (this.followed.size > 0) this.timer.ensure(clock.now + REFRESH_INTERVAL);
    });
  }

  private follow(proxy: string): void {
    this.followed.set(proxy, new Map());
    this.timer.ensure(clock.now);
  }

  private async refresh(proxy: string): Promise<void> {
    const lines = await this.ask(proxy);
    if (this.followed.has(proxy)) this.followed.set(proxy, lines);
  }

  private async ask(proxy: string): Promise<Lines> {
    const { master } = this.runtime;
    return proxy === INFO
      ? new Map([[INFO, await master.call(READ_INFO, null)]])
      : master.call(READ_STATISTICS, [proxy]);
  }
}
