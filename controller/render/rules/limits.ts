import type { Limits } from '../../model/actions.ts';
import { word } from '../quote.ts';
import { TEMPLATES } from '../templates.ts';
import type { Section } from './section.ts';
import { formatOf } from './values.ts';

const MAX_TABLE_SIZE = 10_000_000;
const MAX_EXPIRY_MS = 2_000_000_000;
const KEY = 'txn.limit_key';
const BODY = `content-type text/plain string ${word('Too many requests.\n')}`;

function renderTable(
  { name, key, size, rates, concurrent, attempts }: Limits,
  { options, output, owner }: Section,
): void {
  const periods = [...rates, attempts ?? { period: 1000 }].map(({ period }) => period);
  const store = [
    ...rates.map(({ period }, index) => `gpc${index}_rate(${period}ms)`),
    ...(attempts ? [`http_req_rate(${attempts.period}ms)`] : []),
    ...(concurrent ? ['conn_cur'] : []),
  ];
  const table = TEMPLATES.table({
    name,
    // A key is stored as its SHA-1 hash, so no client decides how much room it takes.
    type: key ? 'binary len 20' : 'ipv6',
    size: Math.min(Math.max(size, 1), MAX_TABLE_SIZE),
    expire: Math.min(2 * Math.max(...periods), MAX_EXPIRY_MS),
    store: store.join(','),
    shared: options.peers !== undefined,
    summed: options.engine === 'fairlead',
  });
  output.section(name, table, owner);
}

export function writeLimits(limits: Limits, section: Section): void {
  const { name, key, counter = 0, rates, concurrent, attempts, status } = limits;
  const http = section.phase === 'http-request';
  const refuse = (code: number, test: string) =>
    section.rule(http ? `deny deny_status ${code} ${BODY}` : 'reject', `{ ${test} }`);
  renderTable(limits, section);
  if (key) {
    section.rule(`set-var-fmt(${KEY}) ${word(formatOf(key, section))}`);
    section.rule(`track-sc${counter} var(${KEY}),sha1 table ${name}`, `{ var(${KEY}) -m len gt 0 }`);
  } else section.rule(`track-sc${counter} src table ${name}`);
  if (concurrent) refuse(concurrent.status, `sc_conn_cur(${counter}) gt ${concurrent.limit}`);
  if (attempts && http) refuse(attempts.status, `sc_http_req_rate(${counter}) gt ${attempts.limit}`);
  rates.forEach(({ limit }, index) => refuse(status, `sc_gpc${index}_rate(${counter}) ge ${limit}`));
  rates.forEach((_, index) => section.rule(`sc-inc-gpc${index}(${counter})`));
}
