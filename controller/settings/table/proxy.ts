import { isIP } from 'node:net';
import { mediaType } from '../snippets/messages.ts';
import { directives } from '../snippets/value-type.ts';
import { headerFilters } from '../header-filters.ts';
import { logLine } from '../log-line.ts';
import { headerName } from '../text.ts';
import {
  BadValue,
  addressRanges,
  cipherSuites,
  commaListOf,
  duration,
  expected,
  flag,
  integer,
  linesOf,
  listOf,
  method,
  matching,
  oneOf,
  pattern,
  plainText,
  port,
  reference,
  size,
  stringType,
  tlsVersions,
  token,
  urlPath,
} from '../values.ts';
import { snippet } from './backend.ts';
import { mediaTypes } from './messages.ts';
import { optional, setting } from './setting.ts';

const logTarget = stringType(
  '"address:HOST, port:514, facility:local0, level:info, format:rfc5424, length:1024"',
  (text) => {
    const fields = new Map<string, string>();
    for (const field of text.split(',')) {
      const [, name = '', value = ''] =
        /^\s*(address|port|facility|level|minlevel|format|length)\s*:\s*([\w./:@-]+)\s*$/.exec(field) ??
        expected('a field such as address:stdout', field);
      fields.set(name, value);
    }
    return {
      address: fields.get('address') ?? expected('an address field', text),
      port: fields.get('port'),
      facility: fields.get('facility') ?? 'local0',
      level: fields.get('level'),
      minLevel: fields.get('minlevel'),
      format: fields.get('format'),
      length: fields.get('length'),
    };
  },
);

const ratio = stringType('a number from 0 to 1', (text) =>
  /^(0(\.\d+)?|1(\.0+)?)$/.test(text) ? +text : expected('a number from 0 to 1', text),
);

const COLLECTOR = /^(?:https?:\/\/)?(?:[\w.-]+|\[[\da-f:]+\])(?::(\d+))?(?:\/[\w./-]*)?$/i;
const collector = stringType('host:port for gRPC, or an http(s) URL', (text, context): string => {
  const [, number] = COLLECTOR.exec(text) ?? expected(collector.name, text);
  if (number) port.parse(number, context);
  return text;
});

/** The message must not show a key. */
const ticketKey = stringType('48 or 80 bytes in base64', (text): string => {
  const bytes = Buffer.from(/^[\w+/=\s]+$/.test(text) ? text : '', 'base64');
  if (bytes.length !== 48 && bytes.length !== 80) throw new BadValue(`expected ${ticketKey.name}`);
  return bytes.toString('base64');
});

const address = stringType('an IP address', (text): string =>
  isIP(text) && !text.includes('%') ? text : expected(address.name, text),
);

const syslog = { needs: ['syslog'], raw: true };
const withLine = { needs: ['logLine'], extension: true };
const raw = { raw: true };
const hsts = { needs: ['hsts'] };
const otlp = { needs: ['otlpEndpoint'] };

export const TENANCY = {
  hostOwnership: setting(
    oneOf('shared', 'namespace'),
    'shared',
    '`namespace` binds each host to the namespace of the oldest Ingress that names it, and no request for it falls through to other rules.',
    { protects: true },
  ),
  allowCrossNamespace: setting(
    flag,
    'false',
    'Lets settings name Secrets, ConfigMaps and Services of other namespaces.',
  ),
  allowLocalAddresses: setting(
    flag,
    'false',
    "Lets ExternalName Services and tenants' auth, mirror and JWKS URLs lead to loopback and link-local addresses.",
  ),
  allowExternalNames: setting(flag, 'true', 'Set to false to serve no ExternalName Service.', { protects: true }),
  topologyAwareRouting: setting(
    flag,
    'true',
    'Prefers pods on the same node or in the same zone where a Service asks for that. Set to false to use all pods alike.',
  ),
  allowSnippets: setting(
    flag,
    'false',
    'Lets Ingresses and Services hold raw backend snippets. Their authors then control the proxy.',
  ),
  ingressBudget: optional(
    size,
    'What one Ingress may [cost the proxy](limits.md#budgets). The default is 96m, or less under a memory limit.',
  ),
  namespaceBudget: optional(size, 'The same for all Ingresses of a namespace. The default is 1g, or less.'),
  allowSnippetAnnotations: setting(
    flag,
    'true',
    "Set to false to leave out the nginx snippets of Ingresses. The ConfigMap's still hold.",
  ),
  forbiddenWords: optional(
    commaListOf(plainText),
    'An Ingress with one of these in an annotation of ingress-nginx is not served.',
  ),
  annotationsRiskLevel: setting(
    oneOf('Low', 'Medium', 'High', 'Critical'),
    'Critical',
    'An Ingress is not served if it has a setting that ingress-nginx rates as a higher risk. Snippets are `Critical`.',
  ),
  allowedResponseHeaders: optional(listOf(token), 'The only names that `literal-response-headers-from` may set.'),
  noAuthPaths: setting(
    listOf(urlPath),
    '/.well-known/acme-challenge',
    'Rules at or under these paths skip passwords, tokens, external auth and client certificates.',
  ),
  noRedirectPaths: optional(listOf(urlPath), 'Rules whose paths begin with one of these are not redirected to HTTPS.'),
  healthPath: optional(
    urlPath,
    "Answers 200 under this path for hosts without rules, as a load balancer's probe needs.",
  ),
  nginxHabits: setting(
    flag,
    'false',
    'Follows the [habits of ingress-nginx](migrate-from-ingress-nginx.md#what-the-profile-keeps) that have no setting of their own.',
  ),
  regexWholeHost: setting(flag, 'false', "One pattern makes patterns of all its namespace's paths on that host."),
  aliasWholeHost: setting(flag, 'false', "A `server-alias` holds for all its namespace's Ingresses on that host."),
  backendTlsWholeHost: setting(
    flag,
    'false',
    'A route that speaks TLS to its pods and names no Secret for that uses those of the oldest Ingress of its host and namespace that does.',
  ),
  trailingSlashRedirect: setting(flag, 'false', 'A rule for `/x/` answers `/x` with a 301 to `/x/`.'),
  hostFallthrough: setting(
    flag,
    'true',
    "Requests that match no path of their host go on to wildcard rules, rules without a host and any Ingress's default backend.",
  ),
};

export const CLIENTS = {
  trustedProxies: optional(addressRanges, 'Proxies in front, whose `X-Forwarded-*` headers are believed.', {
    protects: true,
  }),
  trustForwardedHeaders: setting(flag, 'true', 'Set to false to believe no such header even from them.'),
  trustForwardedFor: optional(
    flag,
    "Whether the client's address is taken from their header. The default follows the setting above.",
  ),
  forwardedForHeader: setting(headerName, 'X-Forwarded-For', "The header in which they give the client's address."),
  forwardedHost: setting(
    flag,
    'false',
    'The first name in their `X-Forwarded-Host` becomes the Host that backends get, and that of the redirect to HTTPS.',
  ),
  otherForwardedHeaders: setting(
    flag,
    'false',
    'Any client may send the `X-Forwarded-*` headers that the proxy does not set itself, such as `X-Forwarded-Prefix`.',
  ),
  fullForwardedFor: setting(
    flag,
    'true',
    "Backends get the whole chain in `X-Forwarded-For`, not only the client's address.",
  ),
  acceptProxyProtocol: setting(flag, 'false', 'Every HTTP and HTTPS connection begins with a PROXY header.'),
  proxyProtocolFrom: optional(addressRanges, 'Only connections from these addresses do.'),
  proxyProtocolPort: setting(
    flag,
    'false',
    "`X-Forwarded-Port` is the PROXY header's destination port, and port 443 means that the client used HTTPS.",
    { needs: ['acceptProxyProtocol', 'proxyProtocolFrom'] },
  ),
  nginxHeaders: setting(
    flag,
    'false',
    'Backends also get `X-Real-IP`, `X-Scheme`, `X-Forwarded-Scheme`, `X-Original-Forwarded-For` and `X-Original-Forwarded-Host`.',
  ),
  originalHostHeader: setting(headerName, 'X-Forwarded-Host', 'The header of which the last of those is a copy.', {
    needs: ['nginxHeaders'],
  }),
  underscoresInHeaders: setting(flag, 'true', 'Set to false to drop request headers whose names hold an underscore.'),
  punctuationInHeaders: setting(
    flag,
    'true',
    'Set to false to drop request headers whose names hold a dot, or any other mark but `-` and `_`.',
  ),
  originalUriHeader: setting(
    flag,
    'false',
    'Backends get the path and query that the client sent in `X-Original-URI`.',
  ),
  generateRequestId: setting(flag, 'true', 'Whether a request without `X-Request-ID` gets one.'),
  serverHeader: setting(flag, 'true', "Adds `Server: fairlead` to a backend's response that has no `Server` header."),
  backendServerHeader: setting(flag, 'true', "Set to false to remove the backend's own `Server` header."),
  hiddenHeaders: optional(listOf(token), "Headers that are removed from every backend's responses."),
  blockedUserAgents: optional(headerFilters, 'Requests with such a `User-Agent` get 403 on every route.', {
    protects: true,
  }),
  blockedReferers: optional(headerFilters, 'The same for `Referer`.', { protects: true }),
  blockedAddresses: optional(addressRanges, 'Clients that get 403 on every route.', { protects: true }),
  gzip: setting(flag, 'false', 'Compresses responses.'),
  gzipLevel: optional(integer(1, 9), 'Its level, 1 unless it is set.', { needs: ['gzip'] }),
  gzipMinLength: optional(size, 'The smallest response that is compressed.', { needs: ['gzip'], extension: true }),
  gzipExceptAgents: optional(pattern, 'Clients whose `User-Agent` matches are taken to accept no compression.', {
    needs: ['gzip'],
  }),
  gzipTypes: setting(
    mediaTypes,
    'text/html text/css text/plain text/javascript application/javascript application/json application/xml image/svg+xml',
    'The types compressed.',
    { needs: ['gzip'] },
  ),
};

export const LISTENER_TLS = {
  defaultCertificate: optional(reference, 'The TLS Secret served where no other matches. Wins over the command line.'),
  tlsVersions: setting(tlsVersions, 'TLSv1.2 TLSv1.3', 'The TLS versions offered to clients.'),
  tlsCipherSuites: optional(cipherSuites, 'The TLS 1.3 cipher suites offered to clients.', raw),
  tlsCurves: optional(
    matching('curves, joined by colons', /^[\w-]+(:[\w-]+)*$/),
    'The groups for key exchange with clients.',
    raw,
  ),
  tlsTickets: setting(flag, 'true', 'Set to false to resume sessions only from the cache, not from tickets.'),
  tlsTicketKey: optional(
    ticketKey,
    'Seals the tickets, so that every replica resumes them. It is never turned, and whoever reads it can read those sessions.',
    { needs: ['tlsTickets'], secret: true },
  ),
  tlsSessionCache: setting(flag, 'true', 'Set to false to resume sessions only from tickets, not from the cache.'),
  tlsDhSecret: optional(
    reference,
    'A Secret with `dhparam.pem`. Without it, no DHE cipher of `ssl-ciphers` is offered.',
    raw,
  ),
  ocspStapling: setting(
    flag,
    'false',
    "Fetches and staples OCSP responses. The proxy then asks whichever responder a tenant's certificate names.",
    { extension: true, raw: true },
  ),
  tlsSessionLifetime: optional(duration, 'How long a session can be resumed, 2h unless it is set.'),
  tlsAlpn: setting(listOf(oneOf('h2', 'http/1.1', 'http/1.0')), 'h2,http/1.1', 'The protocols offered to clients.'),
  altSvcMaxAge: setting(
    integer(0, 2_000_000_000),
    '86400',
    'With `--http3`, the seconds for which clients remember that HTTP/3 is offered.',
  ),
  strictSni: setting(flag, 'false', 'Refuses the handshake for a name without a certificate.', { protects: true }),
  hsts: setting(flag, 'false', 'Adds `Strict-Transport-Security` to HTTPS responses.'),
  hstsMaxAge: setting(integer(0, 2_000_000_000), '31536000', 'Its `max-age`.', hsts),
  hstsIncludeSubdomains: setting(flag, 'true', 'Its `includeSubDomains`.', hsts),
  hstsPreload: setting(flag, 'false', 'Its `preload`.', hsts),
};

export const CONNECTIONS = {
  clientTimeout: setting(duration, '60s', 'How long a client may stay silent in mid-request.'),
  clientFinTimeout: optional(duration, 'The same once the connection is half closed.'),
  requestTimeout: setting(duration, '30s', "How long a request's headers may take."),
  keepAliveTimeout: setting(duration, '75s', 'How long an idle client connection is kept.'),
  queueTimeout: setting(duration, '30s', 'How long a request may wait for a pod at its limit.'),
  serverFinTimeout: optional(duration, 'How long a pod may stay silent once the connection is half closed.'),
  tunnelTimeout: setting(
    duration,
    '1h',
    'How long a WebSocket, TCP connection or UDP flow may stay silent. A longer read timeout extends it.',
  ),
  tcpRetries: setting(
    flag,
    'true',
    "Whether a TCP port's connection goes to another pod when the first cannot be reached.",
  ),
  tcpTries: setting(integer(1, 20), '3', 'Its attempts in all.', { needs: ['tcpRetries'] }),
  tcpRetryWithin: optional(duration, 'No try begins later than this after the first.', {
    needs: ['tcpRetries'],
    extension: true,
  }),
  backendMaxRequests: optional(integer(1, 2_000_000_000), 'A connection to a pod is closed after this many requests.', {
    stockGap: 'stock HAProxy counts them only over HTTP/2',
  }),
  backendMaxIdle: optional(
    duration,
    "It is not used again after this long without one. Keep that below the pods' own limit.",
    { extension: true },
  ),
  backendMaxAge: optional(duration, 'Nor once it is this old.', { extension: true }),
  clientMaxRequests: optional(integer(1, 2_000_000_000), "A client's connection is closed after this many requests.", {
    extension: true,
  }),
  listenAddresses: optional(
    listOf(address),
    'The ports for traffic are open only at these addresses. A family with none of its own has all. `--bind-address` wins over it.',
    { protects: true, raw: true },
  ),
  listenIpv6: setting(flag, 'true', 'Set to false to open them for IPv4 only.'),
  resolveIpv6: setting(flag, 'true', 'Set to false to reach DNS names over IPv4 only.', { extension: true }),
  udpReplies: setting(
    integer(0, 1_000_000),
    '0',
    "A flow of the UDP ConfigMap ends once the pod has sent this many datagrams for each of the client's. With 0 it ends only by silence.",
    { extension: true },
  ),
  connectionMode: setting(
    oneOf('http-keep-alive', 'http-server-close', 'httpclose'),
    'http-keep-alive',
    "Which connections stay open after a request: both, the client's, or none.",
  ),
  maxConnections: optional(integer(1, 10_000_000), 'The most client connections at once.', raw),
  maxStreams: optional(integer(1, 10_000), 'The most requests at once on one HTTP/2 connection, 100 unless it is set.'),
  workers: optional(integer(1, 64), 'Worker processes. Wins over the command line.'),
  hardStopAfter: optional(duration, 'How long a stopping proxy waits for its connections.'),
  httpDirectives: optional(directives('http'), 'A [snippet](snippets.md) with maps, zones and servers that redirect.'),
  snippetTextType: optional(mediaType, "The media type of a snippet's `return` that has no `default_type`."),
  globalSnippet: optional(snippet, 'Lines added to the `global` section.', raw),
  frontendSnippet: optional(snippet, 'Lines added to the HTTP and HTTPS frontends, ahead of routing.', raw),
  statsSnippet: optional(snippet, 'Lines added to the frontend of the stats port.', raw),
};

export const LOGS = {
  logTargets: setting(linesOf(logTarget), 'address:stdout, format:raw', 'Where logs go.', raw),
  syslog: setting(flag, 'false', 'Sends the logs to the server below instead, over UDP as facility `local7`.', {
    needs: ['syslogHost'],
    raw: true,
  }),
  syslogHost: optional(matching('a host name or an address', /^[\w.:-]+$/), 'That server.', syslog),
  syslogPort: setting(port, '514', 'Its port.', syslog),
  tcpAccessLog: setting(flag, 'true', 'Whether the connections and flows of TCP and UDP ports are logged.'),
  logFormat: optional(plainText, "The access log's format, in HAProxy's syntax.", raw),
  tcpLogFormat: optional(plainText, 'The same for TCP connections and UDP flows.', raw),
  logLine: optional(logLine, "The access log's format, with [nginx's variables](logs.md). `log-format` wins over it.", {
    extension: true,
    raw: true,
  }),
  tcpLogLine: optional(logLine, 'The same for TCP and UDP ports. `tcp-log-format` wins over it.', { extension: true }),
  logEscapeJson: setting(flag, 'false', 'Escapes the values in `log-line` for JSON strings.', withLine),
  logEscapeNone: setting(flag, 'false', 'Does not escape them at all. It wins over the setting above.', withLine),
  noLogTargets: optional(headerFilters, 'Requests that are not logged, by their path with its query.'),
  logUnmatched: setting(flag, 'true', 'Whether requests for hosts without rules are logged.'),
  logEarly: setting(flag, 'false', 'Logs when the response begins, not when it ends.'),
  logEmptyConnections: setting(flag, 'false', 'Logs connections that sent nothing.'),
  otlpEndpoint: optional(collector, 'The OpenTelemetry collector. Turns tracing on.', { extension: true }),
  otlpPort: setting(port, '4317', 'Its port, where the address has none and no scheme.', otlp),
  tracingServiceName: setting(token, 'fairlead', 'The `service.name` of the spans.', otlp),
  tracingSampleRatio: setting(ratio, '1', 'The share of new traces that are recorded.', otlp),
  tracingParentBased: setting(flag, 'true', 'Follows the sampling decision of an incoming trace.', otlp),
  tracingKnownMethods: setting(
    listOf(method),
    'CONNECT, DELETE, GET, HEAD, OPTIONS, PATCH, POST, PUT, QUERY, TRACE',
    'The methods that spans name. Any other is `_OTHER`.',
    otlp,
  ),
};
