import type { Config } from '../../../config/config.ts';
import type { DnsRecord } from '../../../protocols/dns.ts';
import { type Answer, type Failure, type QueryKind, Resolvers } from '../../dns/resolver.ts';
import { Watch } from '../../dns/watch.ts';
import type { Monitor } from '../monitor.ts';
import { serviceNameOf } from '../status.ts';
import { failResolution, shareAddresses } from './addresses.ts';
import { shareServices } from './services.ts';

/** One name, and the servers that follow it. */
interface WatchedName {
  key: string;
  watch: Watch;
  monitors: Set<Monitor>;
}

function groupBy<Key>(monitors: Iterable<Monitor>, keyOf: (monitor: Monitor) => Key): Map<Key, Monitor[]> {
  const groups = new Map<Key, Monitor[]>();
  for (const monitor of monitors) {
    const group = groups.get(keyOf(monitor));
    if (group) group.push(monitor);
    else groups.set(keyOf(monitor), [monitor]);
  }
  return groups;
}

const byBackend = (monitors: Iterable<Monitor>): Iterable<Monitor[]> =>
  groupBy(monitors, ({ server }) => server.backend).values();
const addressesIn = (records: readonly DnsRecord[]): string[] =>
  records.flatMap((record) => ('address' in record ? record.address : []));

/** In the master: keeps the servers that have `resolvers` in step with DNS. Each name is asked for once, for all. */
export class Discovery {
  readonly resolvers = new Resolvers();
  private readonly subjects = new Map<string, WatchedName>();
  private readonly hosts = new Map<Monitor, WatchedName>();
  private readonly services = new Map<Monitor, WatchedName>();

  apply(config: Config): void {
    this.resolvers.apply(config);
  }

  /** After a change to the server's line or to its host name. */
  follow(monitor: Monitor): void {
    const service = serviceNameOf(monitor.line);
    this.subscribe(this.services, monitor, service, 'service');
    // The answer for an SRV name says whether its hosts need look-ups of their own.
    const keepsLookup = service === null || this.hosts.has(monitor);
    this.subscribe(this.hosts, monitor, keepsLookup ? monitor.hostName : null, monitor.line.dns.prefer);
    if (!this.hosts.has(monitor) && !this.services.has(monitor)) this.endWait(monitor);
  }

  forget(monitor: Monitor): void {
    for (const subscriptions of [this.hosts, this.services]) this.subscribe(subscriptions, monitor, null, 'service');
  }

  /** The server does not answer, perhaps because it has moved. */
  refresh(monitor: Monitor): void {
    this.hosts.get(monitor)?.watch.resolveNow();
  }

  stop(): void {
    for (const { watch } of this.subjects.values()) watch.stop();
  }

  private subscribe(
    subscriptions: Map<Monitor, WatchedName>,
    monitor: Monitor,
    name: string | null,
    kind: QueryKind,
  ): void {
    const section = monitor.server.backend.config.disabled ? null : monitor.line.dns.resolvers;
    const key = `${section} ${kind} ${name}`;
    const old = subscriptions.get(monitor);
    if (old?.key === key) return;
    subscriptions.delete(monitor);
    if (old?.monitors.delete(monitor) && old.monitors.size === 0) {
      old.watch.stop();
      this.subjects.delete(old.key);
    }
    if (name === null || section === null) return;
    let subject = this.subjects.get(key);
    if (!subject) {
      const monitors = new Set<Monitor>();
      const report = (outcome: Answer | Failure | null): void => {
        if (outcome !== null && kind === 'service') this.onServices(section, monitors, outcome);
        else if (outcome !== null) onAddresses(section, monitors, outcome);
        for (const each of monitors) this.endWait(each);
      };
      this.subjects.set(
        key,
        (subject = { key, monitors, watch: new Watch(this.resolvers, section, name, kind, report) }),
      );
    }
    subject.monitors.add(monitor);
    subject.watch.repeat();
    subject.watch.resolveNow();
    subscriptions.set(monitor, subject);
  }

  /** Lets the requests go that wait for the server's first address, if nothing more is to be learnt about it. */
  private endWait(monitor: Monitor): void {
    if (!monitor.server.status.resolving) return;
    const subjects = [this.hosts.get(monitor), this.services.get(monitor)];
    if (subjects.every((subject) => subject?.watch.hasOutcome !== false)) monitor.update({ resolving: false });
  }

  private onServices(section: string, all: Set<Monitor>, outcome: Answer | Failure): void {
    const answer = typeof outcome === 'string' ? null : outcome;
    for (const monitors of byBackend(all)) {
      shareServices(monitors, answer);
      for (const [name, group] of groupBy(monitors, ({ hostName }) => hostName)) {
        const addresses = addressesIn(answer?.additional.filter((record) => record.name === name) ?? []);
        for (const monitor of group)
          this.subscribe(this.hosts, monitor, addresses.length > 0 ? null : name, monitor.line.dns.prefer);
        if (answer && addresses.length > 0) giveOut(section, group, addresses, answer);
      }
    }
  }
}

function onAddresses(section: string, all: Set<Monitor>, outcome: Answer | Failure): void {
  if (typeof outcome === 'string') return failResolution(all, outcome);
  for (const monitors of byBackend(all)) giveOut(section, monitors, addressesIn(outcome.records), outcome);
}

function giveOut(section: string, monitors: readonly Monitor[], addresses: readonly string[], { from }: Answer): void {
  if (shareAddresses(monitors, addresses, `${section}/${from.config.name}`)) from.counters.update++;
}
