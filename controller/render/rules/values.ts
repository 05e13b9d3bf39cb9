import type {
  ConnectionFact,
  Pattern,
  Replacement,
  RequestFact,
  Source,
  Transform,
  Value,
} from '../../model/values.ts';
import { patternCost } from '../../model/cost.ts';
import { wholeMatch } from '../../model/values.ts';
import { digest } from '../../model/names.ts';
import { argument, bounded, formatLiteral } from '../quote.ts';
import type { Section } from './section.ts';
import { claimOf } from './token.ts';

const REQUEST: Record<RequestFact, string> = {
  host: 'var(txn.host)',
  scheme: 'req.hdr(x-forwarded-proto)',
  port: 'req.hdr(x-forwarded-port)',
  method: 'method',
  path: 'path',
  matchedPath: 'var(txn.path)',
  query: 'query',
  target: 'pathq',
  requested: 'capture.req.uri',
  version: 'req.ver',
  id: 'var(txn.id)',
  user: 'http_auth_user',
};

const CONNECTION: Record<ConnectionFact, string> = {
  address: 'src',
  port: 'src_port',
  peerAddress: 'fc_src',
  localAddress: 'dst',
  localPort: 'dst_port',
  tlsVersion: 'ssl_fc_protocol',
  cipher: 'ssl_fc_cipher',
  serverName: 'ssl_fc_sni',
  tlsSession: 'ssl_fc_session_id,hex,lower',
  serial: 'ssl_c_serial,hex',
  fingerprint: 'ssl_c_sha1,hex,lower',
  certificate: 'ssl_c_der,base64',
  subject: 'ssl_c_s_dn(,0,rfc2253)',
  issuer: 'ssl_c_i_dn(,0,rfc2253)',
};

const NAMED = { header: 'req.fhdr', 'header-count': 'req.fhdr_cnt', cookie: 'req.cook', query: 'urlp' };

/** The headers that a listener may remove or set before the route sees them. */
const LISTENER_HEADERS = /^(x-(forwarded-|real-ip$|scheme$|original-|request-id$)|forwarded$|connection$|proxy$)|_/;

/** The prefix keeps a route's variables apart from those of the look-up, whatever a tenant calls them. */
export function variableName(name: string): string {
  return `txn.v_${/^[a-z\d_]{1,64}$/.test(name) ? name : digest(name)}`;
}

export function patternOf(pattern: Pattern, section: Section): string {
  if (typeof pattern !== 'string') return pattern.trusted;
  section.output.chargeOnce(`pattern ${pattern}`, () => patternCost(pattern));
  return bounded(pattern);
}

function sentHeader(name: string, section: Section): string {
  section.output.need('sentHeaders');
  const line = `^${name}: `;
  const value = converterOf({ apply: 'replace', pattern: `(?ms).*?${line}([^\\r]*).*`, by: '\\1', anyCase: true });
  return section.saved(`var(txn.sent),${value}`, 'routed', `{ var(txn.sent) -i -m reg '(?m)${line}' }`);
}

function fetchOf(source: Source, section: Section): string {
  switch (source.read) {
    case 'request':
      return section.fromRequest(REQUEST[source.fact], source.as);
    case 'header': {
      const name = source.name.toLowerCase();
      if (source.as === 'sent' && LISTENER_HEADERS.test(name) && /^[\w-]+$/.test(name))
        return sentHeader(name, section);
      return section.fromRequest(`${source.list ? 'req.hdr' : NAMED.header}(${argument(name)})`, source.as);
    }
    case 'header-count':
    case 'cookie':
    case 'query':
      return section.fromRequest(`${NAMED[source.read]}(${argument(source.name)})`, source.as);
    case 'connection':
      return CONNECTION[source.fact];
    case 'geoip':
      if (source.otherwise === undefined) return `src,x-geoip(${source.field})`;
      return section.options.engine === 'haproxy'
        ? `str(${source.otherwise})`
        : `src,x-geoip(${source.field},${source.otherwise})`;
    case 'response-status':
      return 'status';
    case 'cache-hit':
      return 'res.cache_hit';
    case 'server':
      return 'srv_name';
    case 'response-header':
      return `res.fhdr(${argument(source.name.toLowerCase())})`;
    case 'answer-status':
      return 'var(txn.subrequest_status)';
    case 'answer-header':
      return `var(${section.answerHeader(source.name)})`;
    case 'claim':
      return claimOf(source.name, section);
    case 'date':
      return `date(${source.offset}),http_date`;
    case 'elapsed':
      return `date(0,ms),${section.saved('date(0,ms)', 'routed').replace('var', 'sub')}`;
    case 'proxy-name':
      return 'hostname';
    case 'time':
      return source.format === 'milliseconds' ? 'date(0,ms)' : `date,utime(${argument(source.format)})`;
    case 'variable':
      return `var(${variableName(source.name)})`;
  }
}

export function converterOf(transform: Exclude<Transform, { apply: 'look-up' | 'spread' }>): string {
  switch (transform.apply) {
    case 'url-encode':
      return 'url_enc';
    case 'url-decode':
      return 'url_dec';
    case 'group': {
      const pattern = bounded(wholeMatch(transform.pattern));
      return converterOf({ apply: 'replace', pattern, by: `\\${transform.group}`, anyCase: transform.anyCase });
    }
    case 'md5':
      return 'digest(md5),hex,lower';
    case 'trim-start':
      return `ltrim(${argument(transform.characters)})`;
    case 'trim-end':
      return `rtrim(${argument(transform.characters)})`;
    case 'replace': {
      const flags = `${transform.all ? 'g' : ''}${transform.anyCase ? 'i' : ''}`;
      return `regsub(${argument(transform.pattern)},${transform.by && argument(transform.by)}${flags && `,${flags}`})`;
    }
  }
}

function converterIn({ options, output, owner }: Section, transform: Transform): string {
  if (transform.apply === 'spread') return options.engine === 'haproxy' ? 'crc32(1)' : 'x-murmur2';
  if (transform.apply !== 'look-up') return converterOf(transform);
  return `map(${output.file('keys', 'map', transform.table.map((row) => `${row.join(' ')}\n`).join(''), owner)})`;
}

/** A sample expression. */
export function sampleOf(value: Value, section: Section): string {
  for (const each of value.through ?? []) {
    if (each.apply === 'group') section.output.chargeOnce(`group ${each.pattern}`, () => patternCost(each.pattern));
  }
  return [fetchOf(value, section), ...(value.through ?? []).map((each) => converterIn(section, each))].join(',');
}

/** A log-format string. */
export function formatOf(text: Replacement, section: Section): string {
  const pieces = text.map((piece) => {
    if (typeof piece === 'string') return formatLiteral(piece);
    return typeof piece === 'number' ? `\\${piece}` : `%[${sampleOf(piece, section)}]`;
  });
  return pieces.join('') || '%[str()]';
}
