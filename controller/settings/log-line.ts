import type { LogFact, LogPieces, LogValue } from '../model/log-line.ts';
import { geoipVariable } from './geoip.ts';
import { BadValue, Unsupported, expected, quoted, stringType } from './values.ts';

const FACTS: Record<string, LogFact> = {
  remote_addr: 'address',
  the_real_ip: 'address',
  remote_port: 'port',
  realip_remote_addr: 'peerAddress',
  proxy_protocol_addr: 'proxyProtocolAddress',
  proxy_protocol_port: 'proxyProtocolPort',
  server_addr: 'localAddress',
  server_port: 'localPort',
  connection: 'connectionNumber',
  connection_requests: 'connectionRequests',
  gzip_ratio: 'compressionRatio',
  hostname: 'machine',
  pid: 'process',
  time_local: 'localTime',
  time_iso8601: 'isoTime',
  msec: 'unixTime',
  request_time: 'duration',
  session_time: 'duration',
  status: 'status',
  request_length: 'bytesIn',
  bytes_received: 'bytesIn',
  bytes_sent: 'bytesOut',
  body_bytes_sent: 'bodyBytesOut',
  request_completion: 'completion',
  request_method: 'method',
  request_uri: 'target',
  server_protocol: 'version',
  remote_user: 'user',
  host: 'host',
  scheme: 'scheme',
  req_id: 'id',
  request_id: 'id',
  uri: 'path',
  document_uri: 'path',
  args: 'query',
  query_string: 'query',
  is_args: 'queryMark',
  opentelemetry_trace_id: 'traceId',
  otel_trace_id: 'traceId',
  opentelemetry_span_id: 'spanId',
  otel_span_id: 'spanId',
  upstream_addr: 'serverAddress',
  upstream_status: 'serverStatus',
  upstream_connect_time: 'serverConnectTime',
  upstream_header_time: 'serverHeadTime',
  upstream_response_time: 'serverTime',
  upstream_session_time: 'serverTime',
  upstream_response_length: 'serverBodyBytes',
  upstream_bytes_sent: 'bytesIn',
  upstream_bytes_received: 'bytesOut',
  upstream_cache_status: 'nothing',
  https: 'tlsOn',
  ssl_protocol: 'tlsVersion',
  ssl_cipher: 'tlsCipher',
  ssl_server_name: 'tlsName',
  ssl_alpn_protocol: 'tlsAlpn',
  ssl_session_reused: 'tlsResumed',
  ssl_session_id: 'tlsSessionId',
  ssl_client_s_dn: 'certificateSubject',
  ssl_client_i_dn: 'certificateIssuer',
  ssl_client_serial: 'certificateSerial',
  ssl_client_fingerprint: 'certificateFingerprint',
  ssl_client_verify: 'certificateVerdict',
  namespace: 'routeNamespace',
  ingress_name: 'routeOwner',
  service_name: 'routeService',
  service_port: 'routePort',
  server_name: 'routeHost',
  location_path: 'routePath',
  proxy_upstream_name: 'routeUpstream',
  proxy_host: 'routeUpstream',
  proxy_alternative_upstream_name: 'canaryUpstream',
};

const forwarded = (name: string): LogPieces => [{ read: 'forwarded-header', name }];

export const LOG_VARIABLES = new Map<string, LogPieces>([
  ...Object.entries(FACTS).map(([name, fact]): [string, LogPieces] => [name, [{ fact }]]),
  ['request', [{ fact: 'method' }, ' ', { fact: 'target' }, ' ', { fact: 'version' }]],
  ['protocol', [{ fact: 'transport' }]],
  ['pipe', ['.']],
  ['content_length', [{ read: 'header', name: 'content-length' }]],
  ['content_type', [{ read: 'header', name: 'content-type' }]],
  ['best_http_host', forwarded('x-forwarded-host')],
  ['pass_access_scheme', forwarded('x-forwarded-proto')],
  ['pass_port', forwarded('x-forwarded-port')],
  ['proxy_add_x_forwarded_for', [{ fact: 'chain' }]],
  ['full_x_forwarded_for', [{ fact: 'chain' }]],
]);

const FAMILIES = {
  http: 'header',
  sent_http: 'response-header',
  upstream_http: 'response-header',
  opentelemetry_context: 'forwarded-header',
  opentracing_context: 'forwarded-header',
  cookie: 'cookie',
  arg: 'query',
} as const;

function familyMember(variable: string): LogValue | undefined {
  const geoip = geoipVariable(variable.toLowerCase().replace(/^geoip_/, 'geoip2_'));
  if (geoip) return { read: 'geoip', field: geoip.field, otherwise: geoip.otherwise };
  for (const [prefix, read] of Object.entries(FAMILIES)) {
    const name = variable.toLowerCase().startsWith(`${prefix}_`) && variable.slice(prefix.length + 1);
    if (name) return { read, name: read.endsWith('header') ? name.replaceAll('_', '-') : name };
  }
  return undefined;
}

/** nginx reads the format between single quotes. A line break becomes a space, so that a request stays one line. */
function unquoted(text: string): string {
  return text
    .trim()
    .replace(/'\s+'/g, '')
    .replace(/\\(["'\\tnr])/g, (_, char: string) => (char === 't' ? '\t' : /[nr]/.test(char) ? '\n' : char))
    .replace(/ *[\r\n]\s*/g, ' ');
}

function parseLogLine(written: string): LogPieces {
  const text = unquoted(written);
  if (text === '' || text.length > 16_384 || /[^\P{Cc}\t]|\p{Cs}/u.test(text))
    expected('some text, without control characters', written);
  return text.split(/(\$\w+|\$\{\w+\})/).flatMap((piece, index): LogPieces => {
    if (index % 2 === 0) {
      if (piece.includes('$')) throw new BadValue(`a $ in ${quoted(piece)} begins no variable`);
      return piece ? [piece] : [];
    }
    const name = piece.replace(/[${}]/g, '');
    return LOG_VARIABLES.get(name.toLowerCase()) ?? [familyMember(name) ?? { read: 'unknown', name }];
  });
}

export const logLine = stringType("text with nginx's $variables", parseLogLine);

/** The rest of a line is still of use, so these are reported but do not make it invalid. */
export function unknownVariables(pieces: LogPieces): Unsupported[] {
  const names = pieces.flatMap((piece) =>
    typeof piece === 'object' && 'read' in piece && piece.read === 'unknown' ? `$${piece.name}` : [],
  );
  return names.length > 0 ? [new Unsupported(`the log has no value for ${[...new Set(names)].join(', ')}`)] : [];
}

export const NGINX_HTTP_LINE = parseLogLine(
  '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" ' +
    '$request_length $request_time [$proxy_upstream_name] [$proxy_alternative_upstream_name] $upstream_addr ' +
    '$upstream_response_length $upstream_response_time $upstream_status $req_id',
);

export const NGINX_TCP_LINE = parseLogLine(
  '[$remote_addr] [$time_local] $protocol $status $bytes_sent $bytes_received $session_time',
);
