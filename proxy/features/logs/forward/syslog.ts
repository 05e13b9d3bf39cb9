import { MONTH_NAMES } from '../../../protocols/http/date.ts';
import type { HeaderFormat } from '../settings.ts';

/** A line from another program. Empty fields are those that it did not have. */
export interface Syslog {
  /** The format that it came in. */
  format: HeaderFormat;
  facility: number | null;
  level: number | null;
  time: string;
  host: string;
  tag: string;
  pid: string;
  messageId: string;
  structuredData: string;
  text: string;
}

const PRIORITY = /^<(\d{1,3})>/;
const RFC5424 = /^1 (\S+) (\S+) (\S+) (\S+) (\S+) (-|(?:\[(?:[^\]\\]|\\.)*\])+)(?: |$)/;
const RFC3164 = /^([A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d) (\S+) (?:([^\s:[]+)(?:\[([^\s\]]*)\])?: ?)?/;

export function plainSyslog(text: string): Syslog {
  const fields = { time: '', host: '', tag: '', pid: '', messageId: '', structuredData: '' };
  return { format: 'raw', facility: null, level: null, ...fields, text };
}

export function parseSyslog(line: string): Syslog {
  const priority = PRIORITY.exec(line);
  if (!priority) return plainSyslog(line);
  const rest = line.slice(priority[0].length);
  const number = Number(priority[1]);
  const known: Syslog = { ...plainSyslog(rest), format: 'priority', facility: number >> 3, level: number & 7 };
  const modern = RFC5424.exec(rest);
  const match = modern ?? RFC3164.exec(rest);
  if (!match) return known;
  const [, time = '', host = '', tag = '', pid = '', messageId = '', structuredData = ''] = match.map((field) =>
    field === '-' ? '' : field,
  );
  const fields = { time, host, tag, pid, messageId, structuredData };
  return { ...known, ...fields, format: modern ? 'rfc5424' : 'rfc3164', text: rest.slice(match[0].length) };
}

/** The format in which a line goes on by default. One that came without a header needs one to name its sender. */
export function ownFormat({ format, host }: Syslog): HeaderFormat {
  return host !== '' && (format === 'raw' || format === 'priority') ? 'rfc3164' : format;
}

/** `Feb  5 17:32:18`, from a time in either form. */
export function toShortTime(time: string): string {
  const [, month, day, clock] = /^\d{4}-(\d\d)-(\d\d)T(\d\d:\d\d:\d\d)/.exec(time) ?? [];
  return clock ? `${MONTH_NAMES[Number(month) - 1]} ${day!.replace(/^0/, ' ')} ${clock}` : time;
}

/** `2026-02-05T17:32:18-00:00`: the short form has neither a year nor a zone. A month that is still to come is last year's. */
export function toIsoTime(time: string): string {
  const month = MONTH_NAMES.indexOf(time.slice(0, 3)) + 1;
  if (month === 0) return time;
  const day = time.slice(4, 6).replace(' ', '0');
  const now = new Date();
  const year = now.getFullYear() - (month > now.getMonth() + 1 ? 1 : 0);
  return `${year}-${`${month}`.padStart(2, '0')}-${day}T${time.slice(7)}-00:00`;
}

/** Splits what has come over TCP into lines, by either framing of RFC 6587. Gives null for a count that is too large. */
export function takeFrames(input: string, counted: boolean, longest: number): { lines: string[]; rest: string } | null {
  const lines: string[] = [];
  let at = 0;
  while (at < input.length) {
    const count = counted ? /^([1-9]\d*) /.exec(input.slice(at, at + 12)) : null;
    if (count && Number(count[1]) > longest) return null;
    const start = at + (count?.[0].length ?? 0);
    const end = count ? start + Number(count[1]) : input.indexOf('\n', at);
    if (end < 0 || end > input.length) break;
    lines.push(input.slice(start, end));
    at = count ? end : end + 1;
  }
  return input.length - at > longest + 12 ? null : { lines, rest: input.slice(at) };
}
