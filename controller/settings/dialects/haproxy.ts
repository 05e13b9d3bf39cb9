import { SETTINGS, type SettingName } from '../table/index.ts';
import { type Segment, type Text, headerLines } from '../text.ts';
import {
  BadValue,
  NOWHERE,
  Unsupported,
  addressRanges,
  durationIn,
  expected,
  flag,
  hostName,
  linesOf,
  oneOf,
  pattern,
  plainText,
  port,
  quoted,
  reference,
  stringType,
} from '../values.ts';
import { type Dialect, type Mapping, type Row, rows, to } from './dialect.ts';

const time = durationIn('ms');

const ranges = stringType(addressRanges.name, (text, context) => {
  if (text.includes('patterns/')) throw new Unsupported('pattern files are not read; list the addresses here', true);
  return addressRanges.parse(text, context);
});

const FETCHES = new Map<string, Exclude<Segment, string>>([
  ['src', { variable: 'remote_addr' }],
  ['src_port', { variable: 'remote_port' }],
  ['dst_port', { variable: 'server_port' }],
  ['method', { variable: 'request_method' }],
  ['path', { variable: 'uri' }],
  ['pathq', { variable: 'request_uri' }],
  ['url', { variable: 'request_uri' }],
  ['query', { variable: 'args' }],
  ['unique-id', { variable: 'request_id' }],
  ['ssl_c_s_dn', { variable: 'ssl_client_s_dn' }],
  ['ssl_c_i_dn', { variable: 'ssl_client_i_dn' }],
  ['ssl_fc_protocol', { variable: 'ssl_protocol' }],
]);

/** Only fetches about the request are taken: others, such as env(), would let a tenant read the proxy. */
function fetch(text: string): Exclude<Segment, string> {
  const [, kind, name = ''] = /^(?:req\.)?(f?hdr|cook|cookie|urlp|url_param)\((\w[\w.-]*)\)$/.exec(text) ?? [];
  if (kind) return { from: kind.endsWith('hdr') ? 'header' : kind.startsWith('cook') ? 'cookie' : 'query', name };
  const part = FETCHES.get(text);
  if (part) return part;
  throw new BadValue(`${quoted(text)} is not among hdr(), cook(), urlp(), ${[...FETCHES.keys()].join(', ')}`);
}

const ALIASES = new Map([
  ['%ci', 'src'],
  ['%cp', 'src_port'],
  ['%ID', 'unique-id'],
  ['%HM', 'method'],
]);

const headers = headerLines('value', (text): Text =>
  plainText
    .parse(text, NOWHERE)
    .split(/(%\[[^\]]*\]|%%|%ci|%cp|%ID|%HM)/)
    .flatMap((piece, index): Segment | Segment[] => {
      if (index % 2 === 0) return piece || [];
      return piece === '%%' ? '%' : fetch(ALIASES.get(piece) ?? piece.slice(2, -1));
    }),
);

const requestRedirect = to('temporaryRedirect', {
  parse(text, context) {
    const [, scheme = 'http://', host = '', number] =
      /^(https?:\/\/)?([^:/]+)(?::(\d+))?$/.exec(text) ?? expected('host[:port]', text);
    const suffix = number ? `:${port.parse(number, context)}` : '';
    return [`${scheme}${hostName.parse(host, context)}${suffix}`, { variable: 'request_uri' }];
  },
});

function cookie(affinityCookieValue: 'hash' | 'address'): Mapping {
  return {
    sets: ['affinity', 'affinityCookieName', 'affinityCookieValue'],
    implies: { affinityCookiePath: '/' },
    read: (text, context) => ({
      affinity: true,
      affinityCookieName: SETTINGS.affinityCookieName.type.parse(text, context),
      affinityCookieValue,
    }),
  };
}

const secretOverTls = (name: SettingName & `backend${string}Secret`) =>
  to(name, reference, { implies: { backendTls: true } });

const ANNOTATIONS: Record<string, Row> = {
  'auth-type': to(
    'basicAuth',
    { parse: (text, context) => Boolean(oneOf('basic-auth').parse(text, context)) },
    {
      implies: { basicAuthRealm: 'Protected-Content' },
    },
  ),
  'auth-secret': to('basicAuthSecret', reference, { implies: { basicAuthSecretType: 'auth-map' } }),
  'auth-realm': to('basicAuthRealm', {
    parse: (text, context) => SETTINGS.basicAuthRealm.type.parse(text.replaceAll(' ', '-'), context),
  }),
  blacklist: to('denyList', ranges),
  'deny-list': to('denyList', ranges),
  whitelist: to('allowList', ranges),
  'allow-list': to('allowList', ranges),
  check: to('healthCheck', flag, { note: 'Off unless asked for: readiness already decides which pods serve.' }),
  'check-http': to('healthCheckRequest'),
  'check-interval': to('healthCheckInterval', time),
  'timeout-check': to('healthCheckTimeout', time),
  'timeout-server': to('readTimeout', time),
  'cors-enable': to('cors', flag, {
    implies: { corsAllowMethods: '*', corsAllowHeaders: '*', corsAllowCredentials: false, corsMaxAge: 5 },
  }),
  'cors-allow-origin': {
    sets: ['corsAllowOriginPattern', 'corsAllowOrigin'],
    read: (text, context) =>
      text === '*'
        ? { corsAllowOrigin: ['*'], corsAllowOriginPattern: undefined }
        : { corsAllowOriginPattern: pattern.parse(text, context) },
  },
  'cors-allow-methods': to('corsAllowMethods'),
  'cors-allow-headers': to('corsAllowHeaders'),
  'cors-allow-credentials': to('corsAllowCredentials'),
  'cors-max-age': to('corsMaxAge', { parse: (text, context) => Math.ceil(time.parse(text, context) / 1000) }),
  'backend-config-snippet': to('backendSnippet'),
  'cookie-persistence': cookie('hash'),
  'cookie-persistence-no-dynamic': cookie('address'),
  'src-ip-header': to('clientAddressHeader'),
  'forwarded-for': to('forwardedFor'),
  'load-balance': to('loadBalance'),
  'path-rewrite': to('pathRewrite'),
  'pod-maxconn': to('podMaxConnections', undefined, { note: 'The limit holds for each replica.' }),
  'rate-limit-requests': to('limitRequests', undefined, { implies: { limitRequestsStatusCode: 403 } }),
  'rate-limit-period': to('limitPeriod', time),
  'rate-limit-status-code': to('limitRequestsStatusCode'),
  'rate-limit-size': to('limitTableSize'),
  'rate-limit-whitelist': to('limitAllowList', addressRanges),
  'request-capture': to('logCapture', linesOf(stringType('a fetch', fetch)), {
    note: 'Plain fetches about the request.',
  }),
  'request-capture-len': to('logCaptureLength'),
  'request-set-header': to('requestHeaders', headers, { note: '`%[...]` takes plain fetches about the request.' }),
  'response-set-header': to('responseHeaders', headers, { note: '`%[...]` takes plain fetches about the request.' }),
  'request-redirect': requestRedirect,
  'request-redirect-code': to('temporaryRedirectCode'),
  'route-acl': { unsupported: 'ACL text is not run; use a canary Ingress', restricts: () => true },
  'send-proxy-protocol': to('sendProxyProtocol', {
    parse: (text, context) =>
      SETTINGS.sendProxyProtocol.type.parse(text === 'proxy' ? 'v1' : text.replace(/^proxy-/, ''), context),
  }),
  'server-ssl': to('backendTls'),
  'server-ca': secretOverTls('backendCaSecret'),
  'server-crt': secretOverTls('backendCertificateSecret'),
  'server-proto': to('backendHttp2', { parse: (text, context) => oneOf('h2', 'h1').parse(text, context) === 'h2' }),
  'set-host': to('upstreamHost'),
  'scale-server-slots': { notNeeded: 'a reload costs only what changed, so no spare servers are kept' },
  'standalone-backend': { notNeeded: 'every Ingress has backends of its own' },
  'ssl-passthrough': to('sslPassthrough'),
  'ssl-redirect': {
    sets: ['sslRedirect', 'forceSslRedirect'],
    implies: { sslRedirectCode: 302 },
    read(text, context) {
      const on = flag.parse(text, context);
      return { sslRedirect: on, forceSslRedirect: on };
    },
  },
  'ssl-redirect-code': to('sslRedirectCode'),
  'ssl-redirect-port': to('sslRedirectPort', undefined, { note: 'The default is the port that clients use.' }),
};

const modeSwitch = (on: 'http-keep-alive' | 'http-server-close', off: 'http-keep-alive' | 'httpclose') =>
  to('connectionMode', { parse: (text, context) => (flag.parse(text, context) ? on : off) });

const CONFIG_KEYS: Record<string, Row> = {
  ...ANNOTATIONS,
  'clean-certs': { notNeeded: 'files that are no longer used are always removed' },
  'client-ca': to('clientCaSecret', undefined, {
    note: 'A client without a certificate gets 400, not a failed handshake.',
  }),
  'client-crt-optional': to('clientVerify', {
    parse: (text, context) => (flag.parse(text, context) ? 'optional' : 'on'),
  }),
  'client-strict-sni': to('strictSni'),
  'generate-certificates-signer': { unsupported: 'certificates are not made on the fly; use ACME or cert-manager' },
  'global-config-snippet': to('globalSnippet'),
  'frontend-config-snippet': to('frontendSnippet'),
  'stats-config-snippet': to('statsSnippet'),
  dontlognull: to('logEmptyConnections', { parse: (text, context) => !flag.parse(text, context) }),
  'hard-stop-after': to('hardStopAfter', time),
  'http-keep-alive': modeSwitch('http-keep-alive', 'httpclose'),
  'http-server-close': modeSwitch('http-server-close', 'http-keep-alive'),
  'http-connection-mode': to('connectionMode'),
  'log-format': to('logFormat'),
  'log-format-tcp': to('tcpLogFormat'),
  logasap: to('logEarly'),
  maxconn: to('maxConnections'),
  nbthread: to('workers'),
  'proxy-protocol': to('proxyProtocolFrom'),
  'quic-alt-svc-max-age': to('altSvcMaxAge'),
  'ssl-certificate': to('defaultCertificate'),
  'syslog-server': to('logTargets'),
  'timeout-client': to('clientTimeout', time),
  'timeout-client-fin': to('clientFinTimeout', time),
  'timeout-connect': to('connectTimeout', time),
  'timeout-http-request': to('requestTimeout', time),
  'timeout-http-keep-alive': to('keepAliveTimeout', time),
  'timeout-queue': to('queueTimeout', time),
  'timeout-server-fin': to('serverFinTimeout', time),
  'timeout-tunnel': to('tunnelTimeout', time),
  'tls-alpn': to('tlsAlpn'),
};

export const HAPROXY: Dialect = {
  name: "HAProxy's controller",
  prefixes: ['ingress.kubernetes.io/', 'haproxy.com/', 'haproxy.org/'],
  annotations: rows(ANNOTATIONS),
  configKeys: rows(CONFIG_KEYS),
};
