import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Plan } from '../plan.ts';

const PREFIX = 'fairlead_controller_';
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60];

/** Read at scrape time, so that a sync pays nothing for the gauges. */
export interface MeasuredState {
  plan: Plan | undefined;
  leader: boolean;
  setAside: number;
  /** The last sync failed. */
  failing: boolean;
  droppedLogLines: number;
}

export class Metrics {
  private readonly registry = new Registry();
  readonly syncDuration = this.histogram('sync_duration_seconds', 'Time to plan, write and reload one change.');
  readonly changeToLive = this.histogram('change_to_live_seconds', 'Time from seeing a change to serving it.');
  readonly reloads = this.counter('reloads_total', 'Configs given to the proxy, by its verdict.', ['result']);
  readonly syncFailures = this.counter('sync_failures_total', 'Syncs that failed and were tried again.', []);
  readonly apiFailures = this.counter('api_failures_total', 'Failed lists, watches, reads and writes.', ['kind']);
  readonly acmeOrders = this.counter('acme_orders_total', 'Certificates ordered, by outcome.', ['result']);
  /** In milliseconds since 1970. */
  lastReloadAt = Date.now();
  private readonly droppedLines = this.counter('log_lines_dropped_total', 'Log lines that nobody read in time.', []);
  private readonly leader = this.gauge('leader', '1 if this replica writes status and Events.', []);
  private readonly served = this.gauge('served_objects', 'Objects that this controller serves.', ['kind']);
  private readonly rejected = this.gauge('rejected_objects', 'Objects set aside because the proxy refused them.', []);
  private readonly problems = this.gauge('problems', 'Current problems in objects.', ['reason', 'effect']);
  private readonly expiry = this.gauge('certificate_expiry_timestamp_seconds', 'When a served certificate expires.', [
    'namespace',
    'secret',
  ]);

  constructor() {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
    for (const result of ['success', 'refused']) this.reloads.inc({ result }, 0);
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  scrape({ plan, leader, setAside, droppedLogLines }: MeasuredState): Promise<string> {
    for (const metric of [this.served, this.problems, this.expiry, this.droppedLines]) metric.reset();
    this.leader.set(Number(leader));
    this.rejected.set(setAside);
    this.droppedLines.inc(droppedLogLines);
    for (const { kind } of plan?.served.values() ?? []) this.served.inc({ kind });
    for (const { reason, effect } of plan?.problems ?? []) this.problems.inc({ reason, effect });
    for (const { secret, notAfter } of plan?.certificates ?? []) {
      this.expiry.set({ namespace: secret.namespace, secret: secret.name }, notAfter.getTime() / 1000);
    }
    return this.registry.metrics();
  }

  private histogram(name: string, help: string): Histogram {
    return new Histogram({ name: PREFIX + name, help, buckets: BUCKETS, registers: [this.registry] });
  }

  private counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }

  private gauge(name: string, help: string, labelNames: string[]): Gauge {
    return new Gauge({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }
}
