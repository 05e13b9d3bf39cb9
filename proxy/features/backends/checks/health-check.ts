import { WEIGHT_SCALE } from '../server.ts';
import { State } from '../status.ts';
import type { BackendLoad } from '../topics.ts';
import { Check } from './check.ts';
import { runExternal } from './external.ts';
import { stepsOf } from './plan.ts';
import type { CheckTarget, Probe } from './probe.ts';
import { type CheckResult, Grade, gradeOf } from './result.ts';

export class HealthCheck extends Check {
  /** Errors in a row that `observe` has seen in real traffic. */
  observedErrors = 0;
  /** How often they reached `error-limit`. */
  analyses = 0;

  get kind(): 'Health' {
    return 'Health';
  }

  get rise(): number {
    return this.monitor.server.config.check.rise;
  }

  get fall(): number {
    return this.monitor.server.config.check.fall;
  }

  get target(): CheckTarget {
    const { host, port } = this.monitor.server.config.check;
    return { host, port, ...this.override };
  }

  protected get timeout(): number {
    return this.monitor.server.config.check.inter;
  }

  protected get interval(): number {
    const { inter, fastInter, downInter } = this.monitor.server.config.check;
    if (this.health === this.best) return inter;
    return (this.health === 0 && this.last.status !== 'INI' ? downInter : fastInter) || inter;
  }

  /** Sets `health` to its first value, for a server that has not been checked yet. */
  reset(): void {
    const { initialState } = this.monitor.server.config.check;
    this.health = { 'fully-up': this.best, up: this.rise, down: this.rise - 1, 'fully-down': 0 }[initialState ?? 'up'];
    this.observedErrors = 0;
  }

  /** An error in real traffic, or with null a success. */
  observe(error: string | null): void {
    const { errorLimit, onError } = this.monitor.server.config.check;
    this.observedErrors = error === null ? 0 : this.observedErrors + 1;
    if (this.observedErrors < errorLimit || !this.enabled || this.isPaused) return;
    const info = `Detected ${this.observedErrors} consecutive errors, last one was: ${error}`;
    this.observedErrors = 0;
    this.analyses++;
    if (onError === 'sudden-death') this.health = Math.min(this.health, this.rise + 1);
    if (onError === 'mark-down') this.health = Math.min(this.health, this.rise);
    if (onError !== 'fastinter') this.record({ status: 'HANA', info }, -1);
    const { fastInter } = this.monitor.server.config.check;
    if (fastInter > 0) this.schedule(Math.min(1, fastInter / this.interval));
  }

  protected async run(probe: Probe): Promise<CheckResult> {
    const { plan } = probe;
    if (plan.checkType?.kind === 'external') return runExternal(probe, (await this.load()).own?.active ?? 0);
    if (plan.sendsState) probe.describeState = () => this.describeState();
    let outcome: CheckResult = { status: 'L4OK' };
    for (const step of stepsOf(plan)) {
      outcome = (await step.run(probe, step)) ?? outcome;
      if (gradeOf(outcome.status) !== Grade.Passed) break;
    }
    if (outcome.status === 'L4TOUT') this.monitor.supervisor.discovery.refresh(this.monitor);
    return outcome;
  }

  private async load(): Promise<{ whole?: BackendLoad; own?: BackendLoad['servers'][number] }> {
    const { server, supervisor } = this.monitor;
    const whole = (await supervisor.load([server.backend.name])).get(server.backend.name);
    return { whole, own: whole?.servers.find(({ name }) => name === server.name) };
  }

  private async describeState(): Promise<string> {
    const { server, supervisor, path } = this.monitor;
    const { whole, own } = await this.load();
    const { state, host, port } = server.status;
    const word = state === State.Stopped ? 'DOWN' : state === State.Stopping ? 'NOLB' : 'UP';
    const isSteady = this.health === (server.isUp ? this.best : 0);
    const isUnix = server.config.address.kind === 'unix';
    return [
      isSteady ? word : `${word} ${this.progress}`,
      `address=${isUnix ? 'unix' : host}`,
      `port=${isUnix ? 'unix' : port}`,
      `name=${path}`,
      `node=${supervisor.config.global.process.node}`,
      `weight=${Math.ceil(server.weight / WEIGHT_SCALE)}/${Math.ceil(server.backend.farm.weight / WEIGHT_SCALE)}`,
      `scur=${own?.active ?? 0}/${whole?.active ?? 0}`,
      `qcur=${own?.queued ?? 0}`,
    ].join('; ');
  }
}
