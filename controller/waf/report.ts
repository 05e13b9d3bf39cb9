import type { Logger } from 'pino';
import { Counter, Histogram, Registry } from 'prom-client';
import type { HttpRequest, Outcome } from './jobs.ts';

/** Tenants choose the ids of their rules, so the series that have one are limited. */
const MAX_RULE_SERIES = 10_000;
const FAULT_PAUSE_MS = 1000;

/** The log and the metrics of the firewall. */
export class Report {
  readonly registry = new Registry();
  private readonly requests = new Counter({
    name: 'fairlead_waf_requests_total',
    help: 'Requests that the firewall was asked about, by what came of it: passed, detected, blocked or failed.',
    labelNames: ['route', 'result'],
    registers: [this.registry],
  });
  private readonly matches = new Counter({
    name: 'fairlead_waf_rule_matches_total',
    help: 'Logged matches of each rule.',
    labelNames: ['route', 'rule'],
    registers: [this.registry],
  });
  private readonly duration = new Histogram({
    name: 'fairlead_waf_inspection_seconds',
    help: 'The time from a question to its answer, waiting included.',
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5],
    registers: [this.registry],
  });
  private readonly ruleSeries = new Set<string>();
  /** The routes whose failure has just been logged. A broken route fails with every request. */
  private readonly hushed = new Set<string>();

  constructor(private readonly log: Logger) {}

  note(route: string, request: HttpRequest | undefined, outcome: Outcome, milliseconds: number): void {
    this.duration.observe(milliseconds / 1000);
    if ('fault' in outcome) return this.noteFault(route, request, outcome.fault);
    const { status, matches } = outcome.verdict;
    const result = status !== 0 ? 'blocked' : matches.length > 0 ? 'detected' : 'passed';
    this.requests.inc({ route, result });
    if (result === 'passed' || !request) return;
    for (const { id } of matches) {
      const series = `${route} ${id}`;
      if (this.ruleSeries.size < MAX_RULE_SERIES) this.ruleSeries.add(series);
      this.matches.inc({ route, rule: this.ruleSeries.has(series) ? id : 'other' });
    }
    const { id, client, method, target, headers } = request;
    const host = headers.find(([name]) => name.toLowerCase() === 'host')?.[1];
    // A query may hold credentials. What a rule found in it is in the match.
    const path = target.split('?')[0]!.slice(0, 1024);
    const refusal = status !== 0 && { status, rule: matches.at(-1)?.id };
    this.log.warn({ route, id, client, method, host, path, ...refusal, matches }, result);
  }

  private noteFault(route: string, request: HttpRequest | undefined, fault: string): void {
    this.requests.inc({ route, result: 'failed' });
    if (this.hushed.has(route)) return;
    this.hushed.add(route);
    setTimeout(() => this.hushed.delete(route), FAULT_PAUSE_MS).unref();
    this.log.error({ route, id: request?.id }, `not inspected: ${fault}`);
  }
}
