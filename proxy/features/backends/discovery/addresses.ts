import type { Failure } from '../../dns/resolver.ts';
import type { Monitor } from '../monitor.ts';
import { Admin } from '../status.ts';
import { mayTake } from './options.ts';

const FAILURES: Readonly<Record<Failure, string>> = {
  nx: 'DNS NX status',
  refused: 'DNS refused status',
  timeout: 'DNS timeout status',
  other: 'unspecified DNS error',
};

export function say({ server, supervisor }: Monitor, text: string): void {
  supervisor.publisher.say(server.backend.config, 'notice', text);
}

export function takeAddressAway(monitor: Monitor, why: string): void {
  monitor.setFlag(Admin.Unresolved, ` (${why})`, { host: null });
}

export function failResolution(monitors: Iterable<Monitor>, failure: Failure): void {
  for (const monitor of monitors) takeAddressAway(monitor, FAILURES[failure]);
}

/**
 * Shares out the addresses of one name among the servers of one backend that have it. A server keeps its address
 * for as long as the name does. `source` says where they came from. Returns whether any server's address changed.
 */
export function shareAddresses(monitors: readonly Monitor[], addresses: readonly string[], source: string): boolean {
  const offered = new Set(addresses);
  const placeOf = ({ server }: Monitor, host: string | null): string =>
    `${host} ${server.status.admin & Admin.Renamed ? server.status.port : ''}`;
  const holders = new Map<string, Monitor>();
  for (const monitor of monitors.toReversed()) holders.set(placeOf(monitor, monitor.server.status.host), monitor);
  let changed = false;
  for (const monitor of monitors) {
    const { status, config } = monitor.server;
    const { networks, denied, allowsDuplicates, prefer } = config.dns;
    const isFree = (host: string): boolean => (holders.get(placeOf(monitor, host)) ?? monitor) === monitor;
    const familyOf = (host: string): 4 | 6 => (host.includes(':') ? 6 : 4);
    const score = (host: string): number =>
      (familyOf(host) === prefer ? 8 : 0) +
      (networks?.check(host, `ipv${familyOf(host)}`) ? 4 : 0) +
      (isFree(host) ? 2 : 0) +
      (host === status.host ? 1 : 0);
    const isSettled = status.host !== null && offered.has(status.host) && !networks && !denied && isFree(status.host);
    const allowed = denied ? addresses.filter((host) => mayTake(config.dns, host)) : addresses;
    const candidates = isSettled ? [status.host] : allowed.filter((host) => allowsDuplicates || isFree(host));
    const host = candidates.reduce<string | null>(
      (best, each) => (best === null || score(each) > score(best) ? each : best),
      null,
    );
    if (host === null) {
      takeAddressAway(
        monitor,
        allowed.length < addresses.length ? 'address refused by x-resolve-deny' : 'No IP for server ',
      );
      continue;
    }
    if (host !== status.host) {
      if (holders.get(placeOf(monitor, status.host)) === monitor) holders.delete(placeOf(monitor, status.host));
      if (isFree(host)) holders.set(placeOf(monitor, host), monitor);
      say(
        monitor,
        `${monitor.path} changed its IP from ${status.host ?? '(none)'} to ${host} by ${changed ? 'DNS cache' : source}.`,
      );
      monitor.update({ host });
      monitor.check?.interrupt();
      changed = true;
    }
    if (!(status.admin & Admin.Unresolved)) continue;
    monitor.clearFlag(Admin.Unresolved);
    say(monitor, `Server ${monitor.path} administratively READY thanks to valid DNS answer.`);
  }
  return changed;
}
