import { hostTemplate } from '../host-templates.ts';
import { type Segment, parseText, variableText } from '../text.ts';
import {
  ciphers,
  duration,
  expected,
  flag,
  integer,
  linesOf,
  listOf,
  matching,
  oneOf,
  plainText,
  reference,
  size,
  stringType,
  tlsVersions,
  token,
} from '../values.ts';
import { headerSize } from './messages.ts';
import { optional, setting } from './setting.ts';

const ALGORITHM =
  /^(roundrobin|static-rr|leastconn|first|source|random(\([1-9]\))?|uri( (whole|path-only|(len|depth) [1-9]\d{0,3})){0,4}|url_param \w[\w.-]*|hdr\(\w[\w-]*\)|rdp-cookie(\(\w+\))?)$/;
const algorithm = matching(
  'roundrobin, leastconn, random, first, static-rr, source, uri, url_param NAME or hdr(NAME)',
  ALGORITHM,
);

const checkRequest = stringType('[METHOD] /path [HTTP/1.1]', (text) => {
  const [, method = 'GET', path = '', version = 'HTTP/1.1'] =
    /^(?:([A-Z]+) +)?(\/[!-~]*)(?: +(HTTP\/(?:1\.[01]|2)))?$/.exec(text) ?? expected('[METHOD] /path [HTTP/1.1]', text);
  return { method, path, version };
});

const SECTION =
  /^(global|defaults|frontend|backend|listen|peers|resolvers|userlist|cache|ring|program|mailers|acme|crt-store|http-errors|log-forward|fcgi-app|\.\w+)(\s|$)/;

/** Lines of proxy configuration, which must stay inside their section. */
export const snippet = linesOf(
  stringType('a line of HAProxy configuration', (text, context) => {
    const line = plainText.parse(text.replaceAll('\t', ' '), context);
    return SECTION.test(line.replace(/["'\\]/g, '')) ? expected('a line that does not begin a section', line) : line;
  }),
);

const capture = stringType('a $variable', (text): Exclude<Segment, string> => {
  const [part, ...rest] = parseText(text);
  return typeof part === 'object' && rest.length === 0 ? part : expected('one variable such as $http_referer', text);
});

const failure = oneOf(
  'error',
  'timeout',
  'invalid-response',
  'non-idempotent',
  '403',
  '404',
  '429',
  '500',
  '502',
  '503',
  '504',
  'off',
);
const service = { service: true };
const tls = { service: true, needs: ['backendTls'] };
const urls = { protects: true, needs: ['authUrl', 'mirrorTarget'] };
const cookie = { needs: ['affinity'], service: true };

export const BACKEND = {
  connectTimeout: setting(duration, '5s', 'How long connecting to a pod may take.', service),
  readTimeout: setting(
    duration,
    '60s',
    'How long a pod may stay silent. The longer of this and the send timeout holds in both directions.',
    service,
  ),
  sendTimeout: optional(duration, 'How long a pod may leave a request body unread.', service),
  tries: setting(integer(1, 20), '3', 'Attempts at a request, each on another pod if there is one.', service),
  retryOn: optional(
    listOf(failure),
    'What is retried besides a failed connection. POST, PATCH and LOCK need `non-idempotent`.',
    service,
  ),
  retryWithin: optional(duration, 'No try begins later than this after the first.', { ...service, extension: true }),
  retryNonIdempotent: setting(flag, 'false', 'As if that list had `non-idempotent`.', {
    ...service,
    needs: ['retryOn'],
  }),
  bufferRequest: setting(
    flag,
    'false',
    'Receives the whole body before a pod gets the request, and gives it a Content-Length. Not for pods that speak HTTP/2.',
    { ...service, stockGap: 'stock HAProxy waits for one buffer of the body only, and adds no Content-Length' },
  ),
  bufferMemory: optional(size, 'A buffered body up to this size, or 128k, stays off the disk.', {
    ...service,
    needs: ['bufferRequest'],
  }),
  responseHeaderSize: optional(headerSize, "Lets the headers of a pod's or an auth service's response be this large.", {
    ...service,
    largest: true,
    stockGap: "stock HAProxy has one limit for all headers; raise the ConfigMap's request-header-size",
  }),
  backendKeepAlive: setting(
    flag,
    'true',
    'Set to false to close the connection to the pod after each request.',
    service,
  ),
  backendHttp2: optional(
    flag,
    "Speaks HTTP/2 to the pods, as gRPC needs. The default follows the Service port's `appProtocol`.",
    service,
  ),
  backendHttp10: setting(flag, 'false', 'Speaks HTTP/1.0 to the pods, with a new connection for each request.', {
    ...service,
    extension: true,
  }),
  sendProxyProtocol: optional(
    oneOf('v1', 'v2', 'v2-ssl', 'v2-ssl-cn'),
    'Begins each connection to a pod with a PROXY header.',
    service,
  ),
  serviceUpstream: setting(flag, 'false', "Connects to the Service's cluster IP instead of its pods.", service),
  podMaxConnections: optional(
    integer(1, 1_000_000),
    'The most requests that one replica has under way at one pod. Others wait.',
    service,
  ),
  healthCheck: optional(flag, 'Probes the pods, besides following their readiness.', service),
  healthCheckRequest: optional(
    checkRequest,
    'Probes with this request instead of a bare connection. Turns probes on.',
    service,
  ),
  healthCheckInterval: optional(duration, 'The time between probes. Turns probes on.', service),
  healthCheckTimeout: optional(duration, 'How long a probe may wait for its answer.', service),
  backendSnippet: optional(
    snippet,
    'Lines added to the backend section. Outside the ConfigMap it needs `allow-snippets`.',
    { ...service, adds: true, raw: true },
  ),
};

export const TLS = {
  sslPassthrough: setting(
    flag,
    'false',
    "Hands the host's TLS connections to the pods unopened, chosen by SNI.",
    service,
  ),
  sslCiphers: optional(ciphers, 'The ciphers offered to clients of the host, up to TLS 1.2.', { raw: true }),
  sslPreferServerCiphers: setting(flag, 'true', "Set to false to follow the client's order of those ciphers.", {
    extension: true,
  }),
  backendTls: optional(flag, "Speaks TLS to the pods. The default follows the Service port's `appProtocol`.", service),
  backendTlsAsClient: setting(flag, 'false', 'Speaks TLS to the pods only for the clients that came over TLS.', {
    ...tls,
    stockGap: 'stock HAProxy speaks to the pods in one way for all clients; write HTTP or HTTPS',
  }),
  backendCaSecret: optional(reference, 'The CA of the pods, under `ca.crt` (or `tls.crt`).', {
    ...service,
    protects: true,
  }),
  backendVerify: optional(flag, "Verifies the pods' certificates. The default is to do so if there is a CA.", {
    ...tls,
    protects: true,
  }),
  backendCertificateSecret: optional(reference, 'A TLS Secret to show to the pods.', tls),
  backendName: optional(hostTemplate, "The name that the pods' certificates must have.", { ...tls, protects: true }),
  backendSni: setting(
    flag,
    'false',
    "Sends that name, or else the Service's DNS name, as SNI. An ExternalName always gets it.",
    tls,
  ),
  backendCiphers: optional(ciphers, 'The ciphers offered to the pods, up to TLS 1.2.', { ...tls, raw: true }),
  backendTlsVersions: optional(tlsVersions, 'The TLS versions offered to the pods.', tls),
  urlVerify: optional(
    flag,
    'Verifies the certificates of `https` auth and mirror URLs, against the CA below or else the public ones. The default is to do so if there is a CA.',
    urls,
  ),
  urlCaSecret: optional(reference, 'The CA of those URLs, under `ca.crt` (or `tls.crt`).', urls),
};

export const BALANCING = {
  loadBalance: setting(algorithm, 'roundrobin', 'How a pod is chosen.', service),
  hashBy: optional(variableText, 'Chooses the pod by a consistent hash of this text instead.', service),
  hashSubset: setting(flag, 'false', 'The hash chooses a group of pods, and one of those is taken at random.', {
    ...service,
    needs: ['hashBy'],
  }),
  hashSubsetSize: setting(integer(1, 1000), '3', 'The pods in such a group.', { ...service, needs: ['hashSubset'] }),
  affinity: setting(flag, 'false', 'Keeps each client on one pod with a cookie.', service),
  affinityCookieName: setting(token, 'INGRESSCOOKIE', "The cookie's name.", cookie),
  affinityCookieValue: setting(
    oneOf('hash', 'address'),
    'hash',
    "Its value: a hash, or the pod's address and port.",
    cookie,
  ),
  affinityCookiePath: optional(
    matching('a path', /^\/[!-:<-[\]-~]*$/),
    "Its path. The default is the rule's path, or `/` for a pattern.",
    cookie,
  ),
  affinityCookieDomain: optional(matching('a domain', /^\.?[a-z\d][a-z\d.-]*$/i), 'Its domain.', cookie),
  affinityCookieMaxAge: optional(integer(0, 2_000_000_000), 'Its `Max-Age`, in seconds.', cookie),
  affinityCookieExpires: optional(integer(0, 2_000_000_000), 'Its `Expires`, in seconds from now.', cookie),
  affinityCookieSameSite: optional(oneOf('None', 'Lax', 'Strict'), 'Its `SameSite`.', cookie),
  affinityCookieOldBrowsers: setting(
    flag,
    'false',
    'Leaves `SameSite=None` out for the browsers that reject it.',
    cookie,
  ),
  affinityCookieSecure: optional(flag, 'Its `Secure` flag. The default is to set it over HTTPS.', cookie),
  affinityFailover: setting(flag, 'true', 'Moves a client to another pod when its own refuses the connection.', cookie),
};

export const TELEMETRY = {
  accessLog: setting(flag, 'true', 'Whether requests are logged.'),
  logCapture: optional(linesOf(capture), 'Values added to the log line, in braces.'),
  logCaptureLength: setting(integer(1, 1024), '128', 'The most characters of each.', { needs: ['logCapture'] }),
  tracing: optional(flag, 'Whether requests are traced. The default is to trace them all once there is a collector.', {
    needs: ['otlpEndpoint'],
  }),
  tracingSpanName: optional(variableText, "The server span's name, if not the method and the rule's path.", {
    needs: ['otlpEndpoint'],
  }),
  tracingTrustIncoming: setting(flag, 'true', "Continues the trace in a client's `traceparent`.", {
    needs: ['otlpEndpoint'],
  }),
};
