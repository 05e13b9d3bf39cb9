import { clock, tick } from '../../io/clock.ts';
import { reportFault } from '../../io/faults.ts';
import { Timer } from '../../io/timer.ts';
import type { DnsRecord } from '../../protocols/dns.ts';
import type { Answer, Failure, QueryKind, Resolvers } from './resolver.ts';

const keyOf = (record: DnsRecord): string =>
  'address' in record ? record.address : `${record.target}:${'port' in record ? record.port : ''}`;

/**
 * Resolves one name again and again. It reports every answer, and a failure once its `hold` time is over. Until then a
 * failure is reported as null, which changes nothing.
 */
export class Watch {
  /** The first resolution has ended, in whichever way. */
  hasOutcome = false;
  private readonly section: string;
  private readonly resolvers: Resolvers;
  private readonly name: string;
  private readonly kind: QueryKind;
  private readonly report: (outcome: Answer | Failure | null) => void;
  private readonly seen = new Map<string, { record: DnsRecord; at: number }>();
  private readonly timer = new Timer(this);
  /** The `hold` times count from here. */
  private validAt = clock.now;
  private held: Answer | null = null;
  private repeats = false;
  private state: 'waiting' | 'asking' | 'stopped' = 'waiting';

  constructor(resolvers: Resolvers, section: string, name: string, kind: QueryKind, report: Watch['report']) {
    this.resolvers = resolvers;
    this.section = section;
    this.name = name;
    this.kind = kind;
    this.report = report;
    this.resolveNow();
  }

  /** Asks now, unless it is doing so already. */
  resolveNow(): void {
    if (this.state === 'waiting') this.timer.ensure(clock.now);
  }

  /** Reports the answer that it holds once more, for a newcomer that must not depend on DNS being up. */
  repeat(): void {
    if (this.repeats) return;
    this.repeats = true;
    queueMicrotask(() => {
      this.repeats = false;
      if (this.held && this.state !== 'stopped') this.report(this.held);
    });
  }

  stop(): void {
    this.state = 'stopped';
    this.timer.cancel();
  }

  onTimer(): void {
    this.state = 'asking';
    this.resolvers
      .get(this.section)
      .resolve(this.name, this.kind)
      .then((outcome) => this.onOutcome(outcome))
      .catch(reportFault);
  }

  private onOutcome(outcome: Answer | Failure): void {
    if (this.state === 'stopped') return;
    const { hold, timeouts, longestTtl } = this.resolvers.get(this.section).config;
    const now = tick();
    this.state = 'waiting';
    this.hasOutcome = true;
    const ttl = typeof outcome === 'string' ? 0 : Math.min(outcome.ttl, longestTtl);
    this.timer.ensure(now + Math.max(timeouts.resolve, ttl));
    if (typeof outcome === 'string') {
      if (Math.max(0, now - this.validAt) < hold[outcome]) return this.report(null);
      this.held = null;
      this.seen.clear();
      return this.report(outcome);
    }
    this.validAt = now + ttl;
    for (const record of outcome.records) this.seen.set(keyOf(record), { record, at: now });
    for (const [key, { at }] of this.seen) if (now - at > hold.obsolete) this.seen.delete(key);
    this.held = { ...outcome, records: [...this.seen.values()].map(({ record }) => record) };
    this.report(this.held);
  }
}
