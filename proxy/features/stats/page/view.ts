import { fromConfigText } from '../../../config/diagnostics.ts';
import { formatAge } from '../../../core/commands/text.ts';
import type { CheckReport } from '../../backends/report.ts';
import { valueOf } from '../columns.ts';
import type { Subject } from '../subjects.ts';
import type { PageRequest } from '../topics.ts';

// What the template shows of the statistics.

export type Tone = 'good' | 'warn' | 'bad' | 'off' | 'plain';

interface Cell {
  text: string;
  /** Smaller, after the text. */
  aside: string;
  tip: string;
  tone: string;
}

export function abbreviate(value: number, units = ['', 'k', 'M', 'G', 'T']): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), units.length - 1);
  const scaled = value / 1000 ** power;
  return `${power > 0 && scaled < 100 ? scaled.toFixed(1) : Math.floor(scaled)}${units[power]}`;
}

export const formatBytes = (value: number): string => abbreviate(value, [' B', ' kB', ' MB', ' GB', ' TB']);

export function toneOf({ status, server, backend }: Subject): Tone {
  if (status.startsWith('DOWN') || status === 'STOP') return 'bad';
  if (status.startsWith('MAINT') || status === 'PAUSED') return 'off';
  if (status === 'no check') return 'plain';
  const degraded = backend?.servers.some(({ state }) => state === 'DOWN') ?? Boolean(server?.throttle);
  return (status === 'UP' || status === 'OPEN') && !degraded ? 'good' : 'warn';
}

function cellsOf(subject: Subject): Cell[] {
  const has = (name: string): boolean => typeof valueOf(subject, name) === 'number';
  const number = (name: string): number => Number(valueOf(subject, name) ?? 0);
  const sum = (names: string): number => names.split(' ').reduce((total, name) => total + number(name), 0);
  /** `parts` names the figures behind it, for the tooltip. */
  const cell = (names: string, parts: Record<string, string>, format = abbreviate, alarm = ''): Cell => {
    const value = sum(names);
    const tip = Object.entries(parts).flatMap(([name, words]) => (has(name) ? `${words}: ${number(name)}` : []));
    const text = names.split(' ').some(has) ? format(value) : '';
    return { text, aside: '', tip: tip.join('\n'), tone: value === 0 ? 'zero' : alarm };
  };
  const counted = subject.kind === 'frontend' && subject.proxy.mode === 'http';
  const limit = subject.kind === 'backend' ? 0 : number('slim');
  const classes = Object.fromEntries([1, 2, 3, 4, 5].map((digit) => [`hrsp_${digit}xx`, `${digit}xx`]));
  const errors = { ereq: 'bad requests', econ: 'failed connections', eresp: 'bad responses', eint: 'internal' };
  const denied = { dcon: 'connections', dses: 'sessions', dreq: 'requests', dresp: 'responses' };
  const times = { qtime: 'queue', ctime: 'connect', rtime: 'response', ttime: 'total', rtime_max: 'slowest response' };
  return [
    counted ? cell('req_rate', { req_rate_max: 'peak' }) : cell('rate', { rate_max: 'peak' }),
    {
      ...cell('scur', { smax: 'peak', srv_icur: 'idle connections' }),
      aside: limit > 0 ? `/ ${abbreviate(limit)}` : '',
    },
    cell('qcur', { qmax: 'peak', qlimit: 'limit' }, abbreviate, 'warn'),
    cell(counted ? 'req_tot' : 'stot', classes),
    cell('hrsp_5xx', classes, abbreviate, 'bad'),
    cell('ereq econ eresp eint', { ...errors, cli_abrt: 'client gave up (not counted)' }, abbreviate, 'bad'),
    subject.kind === 'frontend' || subject.kind === 'listener'
      ? cell('dcon dses dreq dresp', denied)
      : cell('wretr wredis', { wretr: 'same server', wredis: 'another server' }, abbreviate, 'warn'),
    cell('rtime', times, (value) => `${value} ms`),
    cell('bin', {}, formatBytes),
    cell('bout', {}, formatBytes),
    cell('weight', { uweight: 'before slowstart' }),
  ];
}

function describeCheck(check: CheckReport | null, prefix: string): string[] {
  if (!check?.enabled) return [];
  const code = check.code === null ? '' : ` ${check.code}`;
  const time = check.duration === null ? '' : ` in ${check.duration} ms`;
  const reason = check.failed ? `: ${check.info || check.description}` : '';
  return [`${prefix}${check.status}${code}${time}${reason}`];
}

function noteOf(subject: Subject, page: PageRequest): string {
  const { server, backend, kind } = subject;
  if (server) {
    const tracked = server.tracked ? [`follows ${server.tracked}`] : [];
    return [...describeCheck(server.check, ''), ...describeCheck(server.agent, 'agent '), ...tracked].join('; ');
  }
  if (backend) return `${backend.activeServers + backend.backupServers} of ${backend.servers.length} servers usable`;
  if (kind !== 'frontend' || !page.showsModules) return '';
  const [fresh, resumed, failed] = ['sess', 'reused_sess', 'failed_handshake'].map((name) =>
    valueOf(subject, `ssl_${name}`),
  );
  return `TLS: ${fresh} new, ${resumed} resumed, ${failed} failed`;
}

export function rowOf(subject: Subject, page: PageRequest): object {
  const { kind, name, status, server, backend } = subject;
  const report = server ?? backend;
  const cookie = report?.cookie ? `cookie ${report.cookie}` : null;
  const legends = page.showsLegends ? [subject.address, backend?.algorithm, cookie] : [];
  return {
    kind,
    name: kind === 'frontend' ? 'Frontend' : kind === 'backend' ? 'Backend' : name,
    legend: fromConfigText([server?.backup ? 'backup' : null, ...legends].filter(Boolean).join(', ')),
    selectable: page.admin && kind === 'server',
    status,
    tone: toneOf(subject),
    since: report ? formatAge(report.lastChange) : '',
    cells: cellsOf(subject),
    note: fromConfigText(noteOf(subject, page)),
    failed: Boolean(server?.check?.enabled && server.check.failed),
  };
}
