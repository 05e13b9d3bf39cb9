import { quotedFirewallRules } from '../firewall/rules.ts';
import { SETTINGS } from '../table/index.ts';
import { count, duration, flag, oneOf } from '../values.ts';
import { type Dialect, type Mapping, type Row, rows, to } from './dialect.ts';
import { IGNORED_ANNOTATIONS, IGNORED_CONFIG_KEYS } from './nginx-ignored.ts';
import { ANNOTATIONS, unless } from './nginx-annotations.ts';
import { WITHOUT_SETTING } from './nginx-unmapped.ts';
import { grpcBuffer, headerBuffer, largeHeaderBuffers } from './nginx-sizes.ts';

const SAME_IN_CONFIG_MAP = [
  'whitelist-source-range',
  'denylist-source-range',
  'custom-http-errors',
  'load-balance',
  'server-snippet',
  'proxy-body-size',
  'proxy-connect-timeout',
  'proxy-read-timeout',
  'proxy-send-timeout',
  'proxy-next-upstream',
  'proxy-next-upstream-tries',
  'proxy-next-upstream-timeout',
  'proxy-request-buffering',
  'proxy-cookie-domain',
  'proxy-redirect-from',
  'proxy-redirect-to',
  'proxy-max-temp-file-size',
  'disable-proxy-intercept-errors',
  'proxy-cookie-path',
  'proxy-http-version',
  'proxy-buffer-size',
  'proxy-buffering',
  'proxy-buffers-number',
  'proxy-busy-buffers-size',
  'client-body-buffer-size',
  'limit-rate',
  'limit-rate-after',
  'stream-snippet',
  'enable-opentelemetry',
  'opentelemetry-operation-name',
  'opentelemetry-trust-incoming-span',
] as const;

const GLOBAL_AUTH = [
  'auth-url',
  'auth-method',
  'auth-signin',
  'auth-signin-redirect-param',
  'auth-response-headers',
  'auth-request-redirect',
  'auth-snippet',
  'auth-cache-key',
  'auth-cache-duration',
  'auth-always-set-cookie',
] as const;

const NO_NGINX: Row = {
  unsupported: "it steers nginx's own processes and modules, and is never run",
  restricts: (text) =>
    /(?:^|[;{}])[ \t]*(deny|auth_basic|auth_request|ssl_verify_client|access_by_lua\w*)\s/m.test(text),
};
const GEOIP_FOLDER = '/etc/ingress-controller/geoip';
const EVERYONE = ['0.0.0.0/0', '::/0'];

const useProxyProtocol: Mapping = {
  sets: ['acceptProxyProtocol', 'trustForwardedFor'],
  implies: { proxyProtocolPort: true },
  note: "The client's address then comes from `X-Forwarded-For` only with the profile and `use-forwarded-headers`.",
  read: (text, context) =>
    flag.parse(text, context)
      ? { acceptProxyProtocol: true, trustForwardedFor: context.nginxHabits ? undefined : false }
      : { acceptProxyProtocol: false },
};

const ignoreInvalidHeaders: Mapping = {
  sets: ['punctuationInHeaders', 'underscoresInHeaders'],
  read: (text, context) =>
    flag.parse(text, context)
      ? { punctuationInHeaders: false }
      : { punctuationInHeaders: true, underscoresInHeaders: true },
};

const keepAlive: Mapping = {
  sets: ['keepAliveTimeout', 'connectionMode'],
  read: (text, context) =>
    text === '0' ? { connectionMode: 'httpclose' } : { keepAliveTimeout: duration.parse(text, context) },
};

/** `false` says nothing, so that it cannot undo another key that turns the same thing off. */
function disabling(...sets: Mapping['sets']): Mapping {
  const off = Object.fromEntries(sets.map((name) => [name, false]));
  return { sets, read: (text, context) => (flag.parse(text, context) ? off : {}) };
}

const CONFIG_KEYS: Record<string, Row> = {
  ...WITHOUT_SETTING,
  ...IGNORED_CONFIG_KEYS,
  ...Object.fromEntries(SAME_IN_CONFIG_MAP.map((key) => [key, ANNOTATIONS[key]])),
  ...Object.fromEntries(GLOBAL_AUTH.map((key) => [`global-${key}`, ANNOTATIONS[key]])),
  'no-auth-locations': to('noAuthPaths'),
  'location-snippet': to('locationDirectives'),
  'enable-real-ip': to(
    'trustForwardedFor',
    { parse: (text, context) => flag.parse(text, context) || undefined },
    { implies: { trustedProxies: EVERYONE, trustForwardedHeaders: false } },
  ),
  'use-forwarded-headers': to('trustForwardedHeaders', flag, { implies: { trustedProxies: EVERYONE } }),
  'proxy-real-ip-cidr': to('trustedProxies', undefined, { implies: { trustForwardedHeaders: false } }),
  'compute-full-forwarded-for': to('fullForwardedFor'),
  'use-proxy-protocol': useProxyProtocol,
  'enable-underscores-in-headers': to('underscoresInHeaders'),
  'block-cidrs': to('blockedAddresses'),
  'block-user-agents': to('blockedUserAgents'),
  'block-referers': to('blockedReferers'),
  'enable-modsecurity': to('modsecurity'),
  'enable-owasp-modsecurity-crs': to('modsecurityCoreRules'),
  'modsecurity-snippet': to('modsecurityRules', quotedFirewallRules),
  'ssl-protocols': to('tlsVersions'),
  'ssl-reject-handshake': to('strictSni'),
  'use-http2': to('tlsAlpn', {
    parse: (text, context) => (flag.parse(text, context) ? ['h2', 'http/1.1'] : ['http/1.1']),
  }),
  'http-redirect-code': to('sslRedirectCode'),
  'use-gzip': to('gzip'),
  'gzip-disable': to('gzipExceptAgents', {
    parse: (text, context) =>
      SETTINGS.gzipExceptAgents.type.parse(text === 'msie6' ? 'MSIE [4-6][.](?!.*SV1)' : `(?i)${text}`, context),
  }),
  'enable-brotli': to('brotli'),
  'large-client-header-buffers': largeHeaderBuffers,
  'client-header-buffer-size': headerBuffer,
  'http2-max-header-size': headerBuffer,
  'http2-max-field-size': headerBuffer,
  'grpc-buffer-size-kb': grpcBuffer,
  'use-geoip2': to(
    'geoipDatabases',
    { parse: (text, context) => (flag.parse(text, context) ? [GEOIP_FOLDER] : undefined) },
    { note: `The databases are not downloaded: mount them at \`${GEOIP_FOLDER}\`.` },
  ),
  'use-geoip': { unsupported: 'the old GeoIP format is not read; set use-geoip2' },
  'geoip2-autoreload-in-minutes': { unsupported: 'a changed database is read at the next reload, not on a timer' },
  'add-headers': to('responseHeadersFrom'),
  'proxy-set-headers': to('requestHeadersFrom'),
  'hide-headers': to('hiddenHeaders'),
  'allow-backend-server-header': to('backendServerHeader'),
  'ignore-invalid-headers': ignoreInvalidHeaders,
  'proxy-add-original-uri-header': to('originalUriHeader'),
  'no-tls-redirect-locations': to('noRedirectPaths'),
  'skip-access-log-urls': to('noLogTargets'),
  'enable-access-log-for-default-backend': to('logUnmatched'),
  'keep-alive': keepAlive,
  'client-header-timeout': to('requestTimeout'),
  'client-body-timeout': to('clientTimeout'),
  'proxy-stream-responses': to('udpReplies'),
  'proxy-stream-timeout': to('tunnelTimeout'),
  'worker-shutdown-timeout': to('hardStopAfter'),
  'limit-req-status-code': to('limitStatusCode', undefined, { implies: { limitConnectionsStatusCode: 503 } }),
  'limit-conn-status-code': to('limitConnectionsStatusCode'),
  'annotation-value-word-blocklist': to('forbiddenWords'),
  'global-allowed-response-headers': to('allowedResponseHeaders', undefined, { note: 'Without it, all are allowed.' }),
  'proxy-ssl-location-only': to('backendTlsWholeHost', { parse: (text, context) => !flag.parse(text, context) }),
  'upstream-keepalive-connections': to(
    'backendKeepAlive',
    { parse: (text, context) => count.parse(text, context) > 0 },
    { note: '`0` closes each connection to a pod. Otherwise idle ones are pooled and retired automatically.' },
  ),
  'ssl-ecdh-curve': to('tlsCurves', {
    parse: (text, context) => (text === 'auto' ? undefined : SETTINGS.tlsCurves.type.parse(text, context)),
  }),
  'ssl-session-tickets': to('tlsTickets'),
  'ssl-session-timeout': to('tlsSessionLifetime'),
  'http2-max-concurrent-streams': to('maxStreams'),
  'disable-access-log': disabling('accessLog', 'tcpAccessLog'),
  'disable-http-access-log': disabling('accessLog'),
  'disable-stream-access-log': disabling('tcpAccessLog'),
  'enable-syslog': to('syslog'),
  'disable-ipv6-dns': { ...disabling('resolveIpv6'), asksNothing: ['false'] },
  'enable-ocsp': to('ocspStapling', flag, { asksNothing: ['false'] }),
  'ssl-dh-param': to('tlsDhSecret'),
  'ssl-session-cache': to('tlsSessionCache'),
  'ssl-session-ticket-key': to('tlsTicketKey'),
  'default-type': to('snippetTextType'),
  'forwarded-host-header': to('originalHostHeader'),
  'limit-conn-zone-variable': unless(['$binary_remote_addr', '$remote_addr'], 'limitBy'),
  'upstream-keepalive-requests': unless(['0'], 'backendMaxRequests'),
  'upstream-keepalive-timeout': unless(['0'], 'backendMaxIdle'),
  'upstream-keepalive-time': to('backendMaxAge'),
  'keep-alive-requests': to('clientMaxRequests', { parse: (text, context) => Math.max(count.parse(text, context), 1) }),
  'bind-address': to('listenAddresses'),
  'disable-ipv6': disabling('listenIpv6'),
  'proxy-stream-next-upstream': to('tcpRetries'),
  'proxy-stream-next-upstream-tries': to(
    'tcpTries',
    { parse: (text, context) => Math.min(count.parse(text, context) || 20, 20) },
    { note: '`0`, and anything above 20, is 20.' },
  ),
  'proxy-stream-next-upstream-timeout': unless(['0', '0s', '600s'], 'tcpRetryWithin'),
  'allow-cross-namespace-resources': to('allowCrossNamespace'),
  'otlp-collector-host': to('otlpEndpoint', undefined, { implies: { tracing: false } }),
  'otlp-collector-port': to('otlpPort'),
  'otel-service-name': to('tracingServiceName'),
  'otel-sampler-ratio': to('tracingSampleRatio'),
  'otel-sampler': {
    sets: ['tracingSampleRatio'],
    read(text, context) {
      const sampler = oneOf('AlwaysOn', 'AlwaysOff', 'TraceIdRatioBased').parse(text, context);
      return sampler === 'TraceIdRatioBased' ? {} : { tracingSampleRatio: sampler === 'AlwaysOn' ? 1 : 0 };
    },
  },
  'otel-sampler-parent-based': to('tracingParentBased'),
  'log-format-upstream': to('logLine'),
  'log-format-stream': to('tcpLogLine'),
  'log-format-escape-json': to('logEscapeJson'),
  'log-format-escape-none': to('logEscapeNone'),
  'http-snippet': to('httpDirectives'),
  'main-snippet': NO_NGINX,
  'server-tokens': to('serverHeader', flag, { note: 'The header never has a version.' }),
};

export const NGINX: Dialect = {
  name: 'ingress-nginx',
  prefixes: ['nginx.ingress.kubernetes.io/'],
  annotations: rows(ANNOTATIONS),
  configKeys: rows(CONFIG_KEYS),
  ignored: rows(IGNORED_ANNOTATIONS),
};
