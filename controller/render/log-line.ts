import type { LogFact, LogLine, LogValue } from '../model/log-line.ts';
import { argument, formatLiteral, word } from './quote.ts';

const regsub = (pattern: string, by: string) => `regsub(${argument(pattern)},${by && argument(by)})`;

/** Keeps the pattern's first group, and gives nothing where that is empty or the pattern does not match. */
const only = (pattern: string) => `${regsub(`(?s)^(?:${pattern}|).*`, '\\1')},x-nonempty`;

/** An alias begins with a percent sign, and anything else is a sample expression. */
const FACTS: Record<LogFact, string> = {
  address: '%ci',
  port: '%cp',
  peerAddress: 'fc_src',
  proxyProtocolAddress: 'x-proxy_src',
  proxyProtocolPort: 'x-proxy_src_port',
  localAddress: '%fi',
  localPort: '%fp',
  connectionNumber: 'x-fc_serial',
  connectionRequests: 'x-fc_requests',
  machine: '%H',
  process: '%pid',
  localTime: "date,ltime('%d/%b/%Y:%H:%M:%S %z')",
  isoTime: `date,ltime(%Y-%m-%dT%H:%M:%S%z),${regsub('(..)$', ':\\1')}`,
  unixTime: 'date(0,ms),x-seconds',
  duration: 'x-duration,x-seconds',
  status: 'x-final_status',
  bytesIn: '%U',
  bytesOut: '%B',
  bodyBytesOut: 'x-body_bytes_out',
  completion: `txn.sess_term_state,${regsub('^[-LP].*', 'OK')},${regsub('^(?!OK).*', '')}`,
  compressionRatio: 'x-res.comp_ratio',
  method: '%HM',
  target: 'x-received_target',
  version: 'x-received_version',
  user: `x-received_hdr(authorization),${only('(?i:basic) +(\\S+)')},b64dec,${only('([^:]*):')}`,
  host: 'var(txn.host)',
  scheme: 'ssl_fc,iif(https,http)',
  chain: 'x-received_chain',
  id: 'var(txn.id)',
  path: 'path,url_dec',
  query: 'query',
  queryMark: `pathq,${regsub('^[^?]*(?:([?]).+)?.*', '\\1')}`,
  traceId: 'req.fhdr(traceparent),field(2,-)',
  spanId: 'req.fhdr(traceparent),field(3,-)',
  serverAddress: 'x-attempts(address)',
  serverStatus: 'x-attempts(status)',
  serverConnectTime: 'x-attempts(connect-time)',
  serverHeadTime: 'x-attempts(head-time)',
  serverTime: 'x-attempts(time)',
  serverBodyBytes: 'x-attempts(body-bytes)',
  transport: 'str(TCP)',
  tlsOn: 'ssl_fc,iif(on,)',
  tlsVersion: 'ssl_fc_protocol',
  tlsCipher: 'ssl_fc_cipher',
  tlsName: 'ssl_fc_sni',
  tlsAlpn: 'ssl_fc_alpn',
  tlsResumed: 'x-ssl_fc_resumed,iif(r,.)',
  tlsSessionId: 'ssl_fc_session_id,hex,lower',
  certificateSubject: 'ssl_c_s_dn(,0,rfc2253)',
  certificateIssuer: 'ssl_c_i_dn(,0,rfc2253)',
  certificateSerial: 'ssl_c_serial,hex',
  certificateFingerprint: 'ssl_c_sha1,hex,lower',
  certificateVerdict: 'x-ssl_c_verdict',
  routeNamespace: 'x-route_label(namespace)',
  routeOwner: 'x-route_label(main_ingress)',
  routeService: 'x-route_label(main_service)',
  routePort: 'x-route_label(main_port)',
  routeHost: `x-route_label(host),${regsub('^[*]?$', '_')}`,
  routePath: 'x-route_label(path)',
  routeUpstream: 'x-route_label(upstream)',
  canaryUpstream: 'x-route_label(canary)',
  nothing: 'str(),x-nonempty',
};

function sampleOf(value: Exclude<LogValue, { fact: LogFact }>): string {
  switch (value.read) {
    case 'header':
      return `x-received_hdr(${argument(value.name)})`;
    case 'forwarded-header':
      return `req.fhdr(${argument(value.name)})`;
    case 'response-header':
      return `res.fhdr(${argument(value.name)})`;
    case 'cookie':
      return `x-received_hdr(cookie),${only(`(?:.*?; *)??(?i:${value.name})=([^;]*)`)}`;
    case 'query':
      return `query,${only(`(?:.*?&)??(?i:${value.name})=([^&]*)`)}`;
    case 'unknown':
      return FACTS.nothing;
    case 'geoip':
      return `src,x-geoip(${value.field},${value.otherwise}),x-nonempty`;
  }
}

/** An empty sample keeps an alias from running into the letters that follow it. */
const literalOf = (text: string) => `${/^[a-z\d[]/i.test(text) ? '%[str()]' : ''}${formatLiteral(text)}`;

function itemOf(value: LogValue): string {
  if ('read' in value) return `%[${sampleOf(value)}]`;
  const text = FACTS[value.fact];
  return text.startsWith('%') ? text : `%[${text}]`;
}

/** The lines that give a frontend this format. Stock HAProxy passes over them, and keeps the format above. */
export function logLineRules({ pieces, escaping }: LogLine, more = ''): string[] {
  const format = pieces.map((piece) => (typeof piece === 'string' ? literalOf(piece) : itemOf(piece))).join('');
  const parts = `${format}${more}`.split('\t').map((part) => part && word(part));
  return ['.if feature(FAIRLEAD)', `x-log-format ${escaping} ${parts.join('\\t')}`, '.endif'];
}
