import type { Logger } from 'pino';
import type { Change, Plan } from '../plan.ts';
import type { Metrics } from '../report/metrics.ts';
import { Backoff } from '../source/backoff.ts';
import { refKey, type ObjectRef, type Store } from '../source/store.ts';
import type { ConfigFolder } from './config-folder.ts';
import { CrashTracer } from './crash-tracer.ts';
import type { Delivery } from './delivery.ts';
import type { Planning } from './planning.ts';
import { findOffenders } from './refusal.ts';

const SWEEP_AFTER_MS = 1000;
/** A proxy that does not answer may be starting, and still be reading the files of a config that has been replaced. */
const START_GRACE_MS = 60_000;
const PROXY_POLL_MS = 100;

export interface SyncLoopOptions {
  store: Store;
  planning: Planning;
  delivery: Delivery;
  folder: ConfigFolder;
  metrics: Metrics;
  log: Logger;
  /** The least time from one reload to the next. */
  reloadIntervalMs: number;
  /** The proxy serves this plan. */
  onLive(plan: Plan, changes: readonly Change[]): void;
  /** A sync failed, and will be tried again. */
  onFailure(error: Error): void;
}

/** Applies the first change at once, and together all those that arrive meanwhile. */
export class SyncLoop {
  private readonly options: SyncLoopOptions;
  private readonly backoff = new Backoff(200, 10_000);
  private readonly tracer = new CrashTracer();
  private busy = false;
  private stopped = false;
  private holdUntil = 0;
  private retry: NodeJS.Timeout | undefined;
  private sweepDueAt = Infinity;
  private changedAt: number | undefined;
  private waitingForProxy = false;

  constructor(options: SyncLoopOptions) {
    this.options = options;
  }

  start(): void {
    this.options.store.onChange = () => {
      this.changedAt ??= performance.now();
      this.wake();
    };
    this.wake();
  }

  stop(): void {
    this.stopped = true;
  }

  private wake(): void {
    if (this.busy) return;
    this.busy = true;
    clearTimeout(this.retry);
    const hold = this.holdUntil - performance.now();
    // The events that came in the same read are in the store by then.
    if (hold > 0) setTimeout(() => void this.turn(), hold);
    else setImmediate(() => void this.turn());
  }

  private async turn(): Promise<void> {
    if (this.stopped) return;
    const { store, metrics } = this.options;
    let retryMs: number | undefined;
    try {
      if (await this.sync()) this.backoff.reset();
      else retryMs = PROXY_POLL_MS;
      this.sweepIfDue();
    } catch (error) {
      metrics.syncFailures.inc();
      this.options.onFailure(error as Error);
      retryMs = this.backoff.next();
      // A change may be the cure, but a stream of them must not make a hot loop of the failure.
      this.holdUntil = performance.now() + Math.min(retryMs, 1000);
    }
    this.busy = false;
    if (retryMs === undefined && this.sweepDueAt < Infinity) retryMs = this.sweepDueAt - performance.now();
    if (store.hasChanges) this.wake();
    else if (retryMs !== undefined) this.retry = setTimeout(() => this.wake(), Math.max(1, retryMs));
  }

  /** False if there is no proxy to take the result. */
  private async sync(): Promise<boolean> {
    const { planning, delivery, metrics, log } = this.options;
    const started = performance.now();
    const blamed: ObjectRef[] = [];
    for (;;) {
      const plan = await planning.next();
      if (this.stopped) return true;
      const { changedAt } = this;
      this.changedAt = undefined;
      const outcome = await delivery.deliver(plan, plan.gateways.length > 0).catch((error: unknown) => {
        this.changedAt = changedAt ?? this.changedAt;
        throw error;
      });
      if (outcome.result === 'reloaded' || outcome.result === 'unchanged') {
        if (outcome.result === 'reloaded') this.reloaded(started, changedAt);
        const live = planning.markLive(plan);
        this.options.onLive(live.plan, live.changes);
        const retried = this.tracer.lived();
        if (retried.length === 0) return true;
        planning.pardon(retried);
        continue;
      }
      this.changedAt = changedAt ?? this.changedAt;
      if (outcome.result === 'died') {
        this.setAsideKillers();
        continue;
      }
      if (outcome.result !== 'refused') {
        if (!this.waitingForProxy) log.info("waiting for the proxy's master socket");
        this.waitingForProxy = true;
        this.sweepDueAt = Math.min(this.sweepDueAt, performance.now() + SWEEP_AFTER_MS);
        return false;
      }
      metrics.reloads.inc({ result: 'refused' });
      if (!planning.placements.giveUpPorts(outcome.alerts)) this.setAsideOffenders(plan, outcome.alerts, blamed);
    }
  }

  private reloaded(started: number, changedAt: number | undefined): void {
    const { metrics, log, reloadIntervalMs } = this.options;
    const now = performance.now();
    metrics.reloads.inc({ result: 'success' });
    metrics.lastReloadAt = Date.now();
    metrics.syncDuration.observe((now - started) / 1000);
    if (changedAt !== undefined) metrics.changeToLive.observe((now - changedAt) / 1000);
    log.debug({ ms: Math.round((now - started) * 10) / 10 }, 'reloaded');
    this.waitingForProxy = false;
    this.holdUntil = now + reloadIntervalMs;
    this.sweepDueAt = Math.min(this.sweepDueAt, now + SWEEP_AFTER_MS);
  }

  private setAsideOffenders(plan: Plan, alerts: string[], blamed: ObjectRef[]): void {
    const { planning, folder, log } = this.options;
    const offenders = findOffenders(plan, alerts, planning.planner.refusals);
    if (offenders.length === 0) {
      // Setting them aside did not help, so they may well be innocent.
      planning.pardon(blamed);
      folder.sweep();
      throw new Error(`the proxy refused the config: ${alerts.slice(0, 5).join('; ')}`);
    }
    for (const offender of offenders) {
      log.error({ object: refKey(offender.object) }, `set aside, because the proxy refused it: ${offender.message}`);
      planning.putAside(offender);
      blamed.push(offender.object);
    }
  }

  private setAsideKillers(): void {
    const { planning, log } = this.options;
    const killers = this.tracer.died(planning.suspects());
    if (killers.length === 0) throw new Error('the proxy went away while it loaded the config');
    for (const object of killers) {
      log.error({ object: refKey(object) }, 'set aside, because the proxy died while it loaded a config with it');
      planning.putAside({ object, message: 'it died while loading it, perhaps for lack of memory' }, true);
    }
  }

  private sweepIfDue(): void {
    if (performance.now() < this.sweepDueAt) return;
    this.sweepDueAt = Infinity;
    this.options.folder.sweep(this.waitingForProxy ? START_GRACE_MS : 0);
    if (!this.options.store.hasChanges) this.options.delivery.prepareNext();
  }
}
