import { isHostName, RecordType } from '../../../protocols/dns.ts';
import type { Answer } from '../../dns/resolver.ts';
import type { Monitor } from '../monitor.ts';
import { Admin } from '../status.ts';
import { say, takeAddressAway } from './addresses.ts';

/**
 * Shares out the records of one SRV name among the servers of one backend that have it: each gets a host name, a
 * port and a weight. A server keeps its record for as long as that is there.
 */
export function shareServices(monitors: readonly Monitor[], answer: Answer | null): void {
  const records =
    answer?.records.flatMap((record) => (record.type === RecordType.Srv && isHostName(record.target) ? record : [])) ??
    [];
  const unused = new Map(records.map((record) => [`${record.target}:${record.port}`, record]));
  const vacant: Monitor[] = [];
  for (const monitor of monitors) {
    const key = `${monitor.hostName}:${monitor.server.status.port}`;
    const record = unused.get(key);
    unused.delete(key);
    if (record) weigh(monitor, record.weight);
    else vacant.push(monitor);
  }
  const newcomers = [...unused.values()];
  for (const [index, monitor] of vacant.entries()) {
    if (monitor.hostName !== null) {
      takeAddressAway(monitor, 'entry removed from SRV record');
      monitor.hostName = null;
      monitor.update({ port: 0 });
    }
    const record = newcomers[index];
    if (!record) continue;
    monitor.hostName = record.target;
    say(monitor, `${monitor.path} changed its FQDN from (null) to ${record.target} by 'SRV record'`);
    monitor.update({ port: record.port, relative: false, admin: monitor.server.status.admin | Admin.Renamed });
    weigh(monitor, record.weight);
  }
}

/** Scales 0-65535 to 1-256. In DNS a weight of 0 means "no preference", not "unused". */
function weigh(monitor: Monitor, recordWeight: number): void {
  const weight = Math.max(1, Math.ceil(recordWeight / 256));
  const { config, status } = monitor.server;
  if (!config.dns.ignoresWeight && weight !== status.weight) monitor.update({ weight });
}
