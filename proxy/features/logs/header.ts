import { clock, wallTime } from '../../io/clock.ts';
import { dateFormatter } from '../../protocols/strftime.ts';
import { type Syslog, toIsoTime, toShortTime } from './forward/syslog.ts';
import type { HeaderFormat } from './settings.ts';

/** Whose line it is. */
export interface Origin {
  tag: string;
  hostName: string | null;
  pid: number;
  /** The line came from another program, whose own fields stand in for these. */
  relayed?: Syslog;
}

const syslogDate = dateFormatter('%b %e %T', 'local');
const isoDate = dateFormatter('%FT%T.', 'local');
const zone = dateFormatter('%z', 'local');

function isoTime(now: number): string {
  const seconds = Math.floor(now / 1000);
  const offset = zone(seconds);
  return `${isoDate(seconds)}${`${now % 1000}`.padStart(3, '0')}000${offset.slice(0, 3)}:${offset.slice(3)}`;
}

/** What goes before the text of a line. */
export function formatHeader(
  format: HeaderFormat,
  facility: number,
  level: number,
  { tag, hostName, pid }: Origin,
  structuredData: string,
): string {
  const now = wallTime(clock.now);
  const priority = facility * 8 + level;
  switch (format) {
    case 'local':
      return `<${priority}>${syslogDate(Math.floor(now / 1000))} ${tag}[${pid}]: `;
    case 'rfc3164':
      return `<${priority}>${syslogDate(Math.floor(now / 1000))} ${hostName ?? 'localhost'} ${tag}[${pid}]: `;
    case 'rfc5424':
      return `<${priority}>1 ${isoTime(now)} ${hostName ?? '-'} ${tag} ${pid} - ${structuredData || '-'} `;
    case 'priority':
      return `<${priority}>`;
    case 'short':
      return `<${level}>`;
    case 'timed':
      return `<${level}>${isoTime(now)} `;
    case 'iso':
      return `${isoTime(now)} `;
    case 'raw':
      return '';
  }
}

/** Likewise for a line from another program. `facility` is for one that has none. */
export function relayedHeader(format: HeaderFormat, facility: number, line: Syslog): string {
  const now = wallTime(clock.now);
  const level = line.level ?? 0;
  const priority = `<${(line.facility ?? facility) * 8 + level}>`;
  const shortTime = toShortTime(line.time) || syslogDate(Math.floor(now / 1000));
  const time = toIsoTime(line.time) || isoTime(now);
  const program = line.tag && `${line.tag}${line.pid && `[${line.pid}]`}: `;
  switch (format) {
    case 'local':
      return `${priority}${shortTime} ${program}`;
    case 'rfc3164':
      return `${priority}${shortTime} ${line.host || 'localhost'} ${program}`;
    case 'rfc5424': {
      const fields = [
        line.format === format ? line.time : time,
        line.host,
        line.tag,
        line.pid,
        line.messageId,
        line.structuredData,
      ];
      return `${priority}1 ${fields.map((field) => field || '-').join(' ')} `;
    }
    case 'priority':
      return priority;
    case 'short':
      return `<${level}>`;
    case 'timed':
      return `<${level}>${time} `;
    case 'iso':
      return `${time} `;
    case 'raw':
      return '';
  }
}
