import type { Limits } from '../../model/actions.ts';
import { word } from '../quote.ts';
import { TEMPLATES } from '../templates.ts';
import type { Section } from './section.ts';

const MAX_TABLE_SIZE = 10_000_000;
const MAX_EXPIRY_MS = 2_000_000_000;
const BODY = `content-type text/plain string ${word('Too many requests.\n')}`;

function renderTable({ name, size, rates, concurrent, attempts }: Limits, { options, output, owner }: Section): void {
  const periods = [...rates, attempts ?? { period: 1000 }].map(({ period }) => period);
  const store = [
    ...rates.map(({ period }, index) => `gpc${index}_rate(${period}ms)`),
    ...(attempts ? [`http_req_rate(${attempts.period}ms)`] : []),
    ...(concurrent ? ['conn_cur'] : []),
  ];
  const table = TEMPLATES.table({
    name,
    size: Math.min(Math.max(size, 1), MAX_TABLE_SIZE),
    expire: Math.min(2 * Math.max(...periods), MAX_EXPIRY_MS),
    store: store.join(','),
    shared: options.peers !== undefined,
    summed: options.engine === 'fairlead',
  });
  output.section(name, table, owner);
}

export function writeLimits(limits: Limits, section: Section): void {
  const { name, rates, concurrent, attempts, status } = limits;
  const http = section.phase === 'http-request';
  const refuse = (code: number, test: string) =>
    section.rule(http ? `deny deny_status ${code} ${BODY}` : 'reject', `{ ${test} }`);
  renderTable(limits, section);
  section.rule(`track-sc0 src table ${name}`);
  if (concurrent) refuse(concurrent.status, `sc_conn_cur(0) gt ${concurrent.limit}`);
  if (attempts && http) refuse(attempts.status, `sc_http_req_rate(0) gt ${attempts.limit}`);
  rates.forEach(({ limit }, index) => refuse(status, `sc_gpc${index}_rate(0) ge ${limit}`));
  rates.forEach((_, index) => section.rule(`sc-inc-gpc${index}(0)`));
}
