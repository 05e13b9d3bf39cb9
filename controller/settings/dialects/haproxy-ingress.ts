/** The common annotations of the community's HAProxy Ingress. Any other is reported. */
import { SETTINGS } from '../table/index.ts';
import { Unsupported, durationIn, flag, oneOf, pattern, reference, size } from '../values.ts';
import { type Dialect, type Mapping, type Row, rows, to } from './dialect.ts';

const time = durationIn('ms');

/** Names that decide who gets in, or how a peer is verified. A path type decides which paths are protected. */
const MAY_RESTRICT =
  /auth|allow|deny|whitelist|source|waf|modsec|^config-|^secure-|^ssl-(passthrough|strict|always)|^path-type|^http-header-match|^tcp-service|^agent-|^fcgi-/;

const backendProtocol: Mapping = {
  sets: ['backendTls', 'backendHttp2'],
  note: 'h1, h1-ssl, h2 or h2-ssl, or http, https, grpc or grpcs.',
  read(text, context) {
    if (text.startsWith('fcgi')) throw new Unsupported('FastCGI is not spoken; put an HTTP server in the pod', true);
    const protocol = oneOf('h1', 'h1-ssl', 'h2', 'h2-ssl', 'http', 'https', 'grpc', 'grpcs').parse(text, context);
    return { backendTls: /(ssl|s)$/.test(protocol), backendHttp2: /^(h2|grpc)/.test(protocol) };
  },
};

const pathType = to(
  'useRegex',
  {
    parse(text, context) {
      const type = oneOf('begin', 'exact', 'prefix', 'regex').parse(text, context);
      if (type === 'regex' || type === 'begin') return type === 'regex';
      throw new Unsupported(`set pathType on each path to ${type === 'exact' ? 'Exact' : 'Prefix'} instead`, true);
    },
  },
  { note: '`begin` or `regex`.' },
);

const ANNOTATIONS: Record<string, Row> = {
  'allowlist-source-range': to('allowList'),
  'whitelist-source-range': to('allowList'),
  'denylist-source-range': to('denyList'),
  'auth-secret': to('basicAuthSecret', reference, { implies: { basicAuth: true } }),
  'auth-realm': to('basicAuthRealm'),
  'auth-type': to('basicAuth', { parse: (text, context) => oneOf('basic').parse(text, context) === 'basic' }),
  'auth-tls-secret': to('clientCaSecret'),
  'auth-tls-verify-client': to('clientVerify'),
  'auth-tls-error-page': to('clientErrorPage'),
  'auth-url': {
    unsupported:
      "name the service with fairlead.dev/auth-url, and its answer's headers with fairlead.dev/auth-response-headers",
    restricts: () => true,
  },
  'app-root': to('appRoot'),
  'path-type': pathType,
  'rewrite-target': to('rewritePrefix'),
  'redirect-to': to('temporaryRedirect'),
  'redirect-to-code': to('temporaryRedirectCode'),
  'server-alias': to('serverAlias'),
  'server-alias-regex': to('serverAlias', {
    parse: (text, context) => SETTINGS.serverAlias.type.parse(`~${text}`, context),
  }),
  'ssl-redirect': to('sslRedirect', flag, { implies: { sslRedirectCode: 302 } }),
  'ssl-redirect-code': to('sslRedirectCode'),
  'ssl-passthrough': to('sslPassthrough'),
  'backend-protocol': backendProtocol,
  'secure-backends': to('backendTls'),
  'secure-crt-secret': to('backendCertificateSecret'),
  'secure-verify-ca-secret': to('backendCaSecret'),
  'secure-verify-hostname': to('backendName'),
  'service-upstream': to('serviceUpstream'),
  'balance-algorithm': to('loadBalance'),
  'maxconn-server': to('podMaxConnections'),
  affinity: to(
    'affinity',
    { parse: (text, context) => oneOf('cookie').parse(text, context) === 'cookie' },
    { implies: { affinityCookiePath: '/' } },
  ),
  'session-cookie-name': to('affinityCookieName'),
  'timeout-server': to('readTimeout', time),
  'timeout-connect': to('connectTimeout', time),
  'proxy-body-size': to('maxBodySize', {
    parse: (text, context) => (text === 'unlimited' ? 0 : size.parse(text, context)),
  }),
  'limit-rps': to('limitRequests'),
  'limit-connections': to('limitConnections', undefined, { implies: { limitConnectionsStatusCode: 429 } }),
  'limit-whitelist': to('limitAllowList'),
  headers: to('requestHeaders', {
    parse(text, context) {
      if (/%[[a-z]/.test(text)) throw new Unsupported('write fetches as $variables under fairlead.dev/request-headers');
      return SETTINGS.requestHeaders.type.parse(text, context);
    },
  }),
  'cors-enable': to('cors', flag, { implies: { corsMaxAge: 86_400 } }),
  'cors-allow-origin': to('corsAllowOrigin'),
  'cors-allow-origin-regex': to('corsAllowOriginPattern', pattern),
  'cors-allow-methods': to('corsAllowMethods'),
  'cors-allow-headers': to('corsAllowHeaders'),
  'cors-allow-credentials': to('corsAllowCredentials'),
  'cors-expose-headers': to('corsExposeHeaders'),
  'cors-max-age': to('corsMaxAge'),
};

export const HAPROXY_INGRESS: Dialect = {
  name: 'HAProxy Ingress',
  prefixes: ['haproxy-ingress.github.io/'],
  annotations: rows(ANNOTATIONS),
  configKeys: new Map(),
  otherwise: (name) => ({
    unsupported: 'this key of HAProxy Ingress is not read; look for a fairlead.dev/ setting that does the same',
    restricts: () => MAY_RESTRICT.test(name.toLowerCase()),
  }),
};
