import { clock, tick } from '../../../io/clock.ts';
import { reportFault } from '../../../io/faults.ts';
import { Timer } from '../../../io/timer.ts';
import type { Moment } from '../../logs/traces/sources.ts';
import type { Monitor } from '../monitor.ts';
import { Admin } from '../status.ts';
import { type CheckTarget, Probe } from './probe.ts';
import { type CheckResult, formatResult, Grade, gradeOf } from './result.ts';

/** The recurring check of one server, or of its agent, and the count that turns results into up and down. */
export abstract class Check {
  readonly monitor: Monitor;
  /**
   * Rises with each success and falls with each failure. The server is up from `rise` on; the most is `rise + fall -
   * 1`.
   */
  health = 0;
  last: CheckResult = { status: 'INI' };
  /** Of the last run; -1 if there was none. */
  duration = -1;
  /** Failures while the server was up. */
  failures = 0;
  /** `disable health` and `disable agent` clear it. */
  enabled = true;
  /** What `set server` has changed. */
  override: Partial<CheckTarget> = {};
  private probe: Probe | null = null;
  private readonly timer = new Timer(this);
  private stopped = false;

  constructor(monitor: Monitor) {
    this.monitor = monitor;
  }

  abstract get kind(): 'Health' | 'Agent';
  abstract get rise(): number;
  abstract get fall(): number;
  abstract get target(): CheckTarget;
  /** The time that one run may take, and the time until the next. */
  protected abstract get timeout(): number;
  protected abstract get interval(): number;
  /** Null where the run says nothing about the server's health. */
  protected abstract run(probe: Probe): Promise<CheckResult | null>;

  get isRunning(): boolean {
    return this.probe !== null;
  }

  get isPaused(): boolean {
    return this.kind === 'Health' && (this.monitor.server.status.admin & Admin.Maintenance) !== 0;
  }

  /** Whether this check's results keep the server down. */
  get keepsServerDown(): boolean {
    return this.enabled && this.health < this.rise;
  }

  get best(): number {
    return this.rise + this.fall - 1;
  }

  /** The progress towards the opposite state, as the statistics show it: `2/3`. */
  get progress(): string {
    return this.health >= this.rise ? `${this.health - this.rise + 1}/${this.fall}` : `${this.health}/${this.rise}`;
  }

  /** Runs within this share of the interval, unless it is due sooner. */
  schedule(share = 1): void {
    if (this.stopped || this.isRunning) return;
    const { spreadChecks, maxSpreadChecks } = this.monitor.supervisor.config.global.backends;
    const noise = 1 + ((Math.random() * 2 - 1) * spreadChecks) / 100;
    const delay = this.interval * share * noise;
    this.timer.ensure(clock.now + Math.ceil(share < 1 ? Math.min(delay, maxSpreadChecks || Infinity) : delay));
  }

  /** Forgets the run that is under way, whose result would be for a server that has changed. */
  interrupt(): void {
    const { probe } = this;
    this.probe = null;
    probe?.close();
    if (probe) this.schedule();
  }

  stop(): void {
    this.stopped = true;
    this.interrupt();
    this.timer.cancel();
  }

  onTimer(): void {
    if (!this.enabled || this.isPaused || this.isRunning) return;
    const { server, supervisor } = this.monitor;
    const probe = (this.probe = new Probe(server, supervisor, this.target, this.timeout));
    const startedAt = clock.now;
    this.trace('opened', () => 'began');
    void this.run(probe)
      .catch((error: unknown): CheckResult => ({ status: 'SOCKERR', info: reportFault(error).message }))
      .then((result) => {
        if (this.probe !== probe) return;
        this.probe = null;
        probe.close();
        if (result && this.enabled && !this.isPaused) this.record(result, tick() - startedAt);
        this.schedule();
      })
      .catch(reportFault);
  }

  /** Counts a result, and takes the server up or down if the count says so. */
  record(result: CheckResult, duration: number): void {
    const { monitor } = this;
    const grade = gradeOf(result.status);
    const before = { health: this.health, status: this.last.status };
    this.last = result;
    this.duration = duration;
    this.trace(grade === Grade.Failed ? 'error' : 'response', () => `ended${formatResult(result, duration)}`);
    if (grade === Grade.Neutral) return;
    if (grade === Grade.Failed && this.health >= this.rise) this.failures++;
    if (grade === Grade.Failed) this.health = this.health > this.rise ? this.health - 1 : 0;
    else this.health = this.health + 1 >= this.rise ? this.best : this.health + 1;

    const isLogged = monitor.server.backend.config.backend.logsHealthChecks;
    const reason = formatResult(result, duration);
    const isNews = before.health !== this.health || before.status !== result.status;
    if (isLogged && isNews) this.log(grade, reason);
    if (isNews) monitor.supervisor.observer?.checked(this);
    const why = isLogged ? '' : reason;
    if (grade === Grade.Failed) {
      if (this.health === 0) monitor.markDown(why);
    } else if (!monitor.check?.keepsServerDown && !monitor.agent?.keepsServerDown) {
      if (grade === Grade.Passed) monitor.markUp(why);
      else if (monitor.server.isUp) monitor.markStopping(why);
    }
  }

  private trace(moment: Moment, what: () => string): void {
    const { server, supervisor } = this.monitor;
    const describe = (): string[] => [`${this.kind} check for ${this.monitor.path} ${what()}`];
    supervisor.traces.report('check', moment, { server, backend: server.backend.name }, describe);
  }

  private log(grade: Grade, reason: string): void {
    const { server, supervisor, path } = this.monitor;
    const outcome =
      grade === Grade.Failed ? 'failed' : grade === Grade.Passed ? 'succeeded' : 'conditionally succeeded';
    const state = this.health < this.rise ? 'DOWN' : server.status.weight > 0 ? 'UP' : 'DRAIN';
    const subject = `${server.config.options.backup ? 'backup ' : ''}server ${path}`;
    const text = `${this.kind} check for ${subject} ${outcome}${reason}, status: ${this.progress} ${state}.`;
    supervisor.publisher.say(server.backend.config, 'notice', text, 'info');
  }
}
