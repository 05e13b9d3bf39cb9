import { quotedFirewallRules } from '../firewall/rules.ts';
import { SETTINGS, type SettingName } from '../table/index.ts';
import { BadValue, Unsupported, count, flag, oneOf, reference } from '../values.ts';
import { type Mapping, type Row, to } from './dialect.ts';
import { proxyBuffer } from './nginx-sizes.ts';

const STREAMED: Row = { notNeeded: 'responses are streamed with back-pressure, so there are no buffers to size' };
export const POOLED: Row = {
  notNeeded: "connections to the auth service are pooled like a pod's, and a check that finds one closed is sent again",
};

const backendProtocol: Mapping = {
  sets: ['backendTls', 'backendHttp2', 'backendFastcgi', 'backendTlsAsClient'],
  note: 'HTTP, HTTPS, AUTO_HTTP, GRPC, GRPCS or [FCGI](fastcgi.md). On stock HAProxy, AUTO_HTTP is HTTP.',
  read(text, context) {
    const protocol = oneOf('HTTP', 'AUTO_HTTP', 'HTTPS', 'GRPC', 'GRPCS', 'FCGI').parse(text, context);
    return {
      backendTls: protocol.endsWith('S') || protocol === 'AUTO_HTTP',
      backendHttp2: protocol.startsWith('GRPC'),
      backendFastcgi: protocol === 'FCGI',
      backendTlsAsClient: protocol === 'AUTO_HTTP',
    };
  },
};

const authType: Mapping = {
  sets: ['basicAuth', 'basicAuthScheme'],
  read: (text, context) => ({ basicAuth: true, basicAuthScheme: oneOf('basic', 'digest').parse(text, context) }),
};

const retryOn = to(
  'retryOn',
  {
    parse(text, context) {
      const words = text.split(/\s+/);
      const names = words.map((word) =>
        word
          .replace(/^http_/, '')
          .replace('_header', '-response')
          .replace('_', '-'),
      );
      return SETTINGS.retryOn.type.parse(names.join(' '), context);
    },
  },
  { note: 'Stock HAProxy does not retry `http_429`.' },
);

const proxySslSecret: Mapping = {
  sets: ['backendCaSecret', 'backendCertificateSecret'],
  implies: { backendVerify: false },
  read(text, context) {
    const secret = reference.parse(text, context);
    return { backendCaSecret: secret, backendCertificateSecret: secret };
  },
};

/** ingress-nginx drops the origins that it cannot read, which allows fewer and so closes nothing. */
const corsOrigins: Mapping = {
  sets: ['corsAllowOrigin'],
  read(text, context, skip) {
    const origins = text.split(',').flatMap((origin) => {
      try {
        return origin.trim() === '' ? [] : SETTINGS.corsAllowOrigin.type.parse(origin, context);
      } catch (error) {
        if (!(error instanceof BadValue)) throw error;
        skip(new Unsupported(`an origin is left out: ${error.message}`));
        return [];
      }
    });
    return { corsAllowOrigin: text === '' ? ['*'] : origins };
  },
};

/** A setting that nginx turns off with a word. */
export function unless(words: string[], name: SettingName): Mapping {
  const row = to(name);
  return {
    ...row,
    asksNothing: words,
    read: (text, ...rest) => (words.includes(text) ? { [name]: undefined } : row.read(text, ...rest)),
  };
}

export const ANNOTATIONS = {
  'server-alias': to('serverAlias'),
  'whitelist-source-range': to('allowList'),
  'allowlist-source-range': to('allowList'),
  'denylist-source-range': to('denyList'),
  satisfy: to('satisfy'),
  'backend-protocol': backendProtocol,
  'auth-type': authType,
  'auth-secret': to('basicAuthSecret'),
  'auth-secret-type': to('basicAuthSecretType'),
  'auth-realm': to('basicAuthRealm'),

  canary: to('canary'),
  'canary-by-cookie': to('canaryByCookie'),
  'canary-by-header': to('canaryByHeader'),
  'canary-by-header-pattern': to('canaryByHeaderPattern'),
  'canary-by-header-value': to('canaryByHeaderValue'),
  'canary-weight': to('canaryWeight'),
  'canary-weight-total': to('canaryWeightTotal'),

  'auth-tls-secret': to('clientCaSecret'),
  'auth-tls-verify-client': to('clientVerify'),
  'auth-tls-verify-depth': to('clientVerifyDepth'),
  'auth-tls-error-page': to('clientErrorPage'),
  'auth-tls-match-cn': to('clientSubject'),
  'auth-tls-pass-certificate-to-upstream': to('passClientCertificate'),

  'server-snippet': to('serverDirectives'),
  'configuration-snippet': to('locationDirectives'),
  'stream-snippet': to('streamDirectives'),
  'connection-proxy-header': to('backendKeepAlive', {
    parse: (text, context) => oneOf('close', 'keep-alive', 'upgrade').parse(text, context) !== 'close',
  }),

  'enable-cors': to('cors'),
  'cors-allow-credentials': to('corsAllowCredentials'),
  'cors-allow-headers': to('corsAllowHeaders'),
  'cors-allow-methods': to('corsAllowMethods'),
  'cors-allow-origin': corsOrigins,
  'cors-expose-headers': to('corsExposeHeaders'),
  'cors-max-age': to('corsMaxAge'),

  'custom-http-errors': to('customHttpErrors'),
  'custom-headers': to('literalResponseHeadersFrom'),
  'default-backend': to('defaultBackend'),
  'disable-proxy-intercept-errors': to('interceptErrors', { parse: (text, context) => !flag.parse(text, context) }),

  'enable-global-auth': to('globalAuth'),
  'auth-url': to('authUrl'),
  'auth-method': to('authMethod'),
  'auth-response-headers': to('authResponseHeaders'),
  'auth-signin': to('authSignin'),
  'auth-signin-redirect-param': to('authSigninRedirectParam'),
  'auth-snippet': to('authDirectives'),
  'auth-always-set-cookie': to('authAlwaysSetCookie'),
  'auth-cache-duration': to('authCacheDuration'),
  'auth-cache-key': to('authCacheKey'),
  'auth-proxy-set-headers': to('authRequestHeadersFrom'),
  'auth-request-redirect': to('authRequestRedirect'),
  'auth-keepalive': to('authKeepalive'),
  'auth-keepalive-requests': POOLED,
  'auth-keepalive-timeout': POOLED,
  'auth-keepalive-share-vars': { notNeeded: 'the auth request always has the same request id' },

  'fastcgi-index': to('fastcgiIndex'),
  'fastcgi-params-configmap': to('fastcgiParamsFrom'),
  'http2-push-preload': { notNeeded: 'browsers have dropped HTTP/2 push, and read the Link header themselves' },
  'load-balance': to(
    'loadBalance',
    {
      parse: (text, context) =>
        oneOf('round_robin', 'ewma').parse(text, context) === 'ewma' ? 'leastconn' : 'roundrobin',
    },
    { note: '`ewma` becomes `leastconn`.' },
  ),
  'enable-access-log': to('accessLog'),
  'enable-rewrite-log': { notNeeded: '`fairlead explain` shows what a request is rewritten to' },
  'mirror-target': to('mirrorTarget'),
  'mirror-host': to('mirrorHost'),
  'mirror-request-body': to('mirrorRequestBody'),
  'enable-modsecurity': to(
    'firewall',
    { parse: (text, context) => (flag.parse(text, context) ? 'by-rules' : 'off') },
    { note: 'It only logs, unless a snippet says `SecRuleEngine On`.' },
  ),
  'enable-owasp-core-rules': to('firewallCoreRules'),
  'modsecurity-snippet': to('firewallRules', quotedFirewallRules, { implies: { firewallBaseline: false } }),
  'modsecurity-transaction-id': to('firewallTransactionId'),
  'enable-opentelemetry': to('tracing'),
  'opentelemetry-operation-name': to('tracingSpanName'),
  'opentelemetry-trust-incoming-span': to('tracingTrustIncoming'),

  'proxy-body-size': to('maxBodySize'),
  'proxy-connect-timeout': to('connectTimeout'),
  'proxy-read-timeout': to('readTimeout'),
  'proxy-send-timeout': to('sendTimeout'),
  'proxy-next-upstream': retryOn,
  'proxy-next-upstream-tries': to(
    'tries',
    {
      parse: (text, context) => Math.min(count.parse(text, context) || 20, 20),
    },
    { note: '`0`, and anything above 20, is 20.' },
  ),
  'proxy-next-upstream-timeout': unless(['0', '0s'], 'retryWithin'),
  'proxy-request-buffering': to('bufferRequest'),
  'proxy-cookie-domain': unless(['off'], 'cookieDomainRewrite'),
  'proxy-cookie-path': unless(['off'], 'cookiePathRewrite'),
  'proxy-redirect-from': unless(['off', 'default'], 'locationRewriteFrom'),
  'proxy-redirect-to': unless(['off'], 'locationRewriteTo'),
  'proxy-http-version': to(
    'backendHttp10',
    {
      parse: (text, context) => oneOf('1.0', '1.1').parse(text, context) === '1.0',
    },
    { asksNothing: ['1.1'] },
  ),
  'client-body-buffer-size': to('bufferMemory'),
  'proxy-buffer-size': proxyBuffer,
  'proxy-buffering': to('snippetCache', flag, { note: 'Responses are streamed either way.' }),
  'proxy-buffers-number': STREAMED,
  'proxy-busy-buffers-size': STREAMED,
  'proxy-max-temp-file-size': STREAMED,

  'proxy-ssl-secret': proxySslSecret,
  'proxy-ssl-verify': to('backendVerify'),
  'proxy-ssl-name': to('backendName'),
  'proxy-ssl-server-name': to('backendSni'),
  'proxy-ssl-ciphers': to('backendCiphers'),
  'proxy-ssl-protocols': to('backendTlsVersions'),
  'proxy-ssl-verify-depth': {
    notNeeded: "a pod's chain is verified up to the CA whatever its length, so no valid chain is too long",
  },

  'limit-rps': to('limitRps'),
  'limit-rpm': to('limitRpm'),
  'limit-burst-multiplier': to('limitBurstMultiplier'),
  'limit-connections': to('limitConnections'),
  'limit-whitelist': to('limitAllowList'),
  'limit-allowlist': to('limitAllowList'),
  'limit-rate': to('responseRate', { parse: (text, context) => count.parse(text, context) * 1024 }),
  'limit-rate-after': to('responseRateAfter', { parse: (text, context) => count.parse(text, context) * 1024 }),

  'from-to-www-redirect': to('fromToWwwRedirect'),
  'permanent-redirect': to('permanentRedirect'),
  'permanent-redirect-code': to('permanentRedirectCode'),
  'temporal-redirect': to('temporaryRedirect'),
  'temporal-redirect-code': to('temporaryRedirectCode'),
  'relative-redirects': to('relativeRedirects'),
  'app-root': to('appRoot'),
  'ssl-redirect': to('sslRedirect'),
  'force-ssl-redirect': to('forceSslRedirect'),
  'preserve-trailing-slash': to('preserveTrailingSlash'),
  'use-port-in-redirects': to('usePortInRedirects'),
  'rewrite-target': to('rewriteTarget'),
  'use-regex': to('useRegex'),

  'ssl-ciphers': to('sslCiphers'),
  'ssl-prefer-server-ciphers': to('sslPreferServerCiphers', flag, { asksNothing: ['true', 'on'] }),
  'ssl-passthrough': to('sslPassthrough'),
  'service-upstream': to('serviceUpstream'),

  affinity: to('affinity', { parse: (text, context) => oneOf('cookie').parse(text, context) === 'cookie' }),
  'affinity-canary-behavior': to('canaryAffinity', {
    parse: (text, context) => oneOf('sticky', 'legacy').parse(text, context) === 'sticky',
  }),
  'affinity-mode': { notNeeded: 'a client always stays on its pod for as long as the pod serves' },
  'session-cookie-name': to('affinityCookieName'),
  'session-cookie-path': to('affinityCookiePath'),
  'session-cookie-domain': to('affinityCookieDomain'),
  'session-cookie-expires': to('affinityCookieExpires'),
  'session-cookie-max-age': to('affinityCookieMaxAge'),
  'session-cookie-samesite': to('affinityCookieSameSite'),
  'session-cookie-secure': to('affinityCookieSecure'),
  'session-cookie-change-on-failure': to('affinityFailover', flag, { note: 'On unless this is `false`.' }),
  'session-cookie-conditional-samesite-none': to('affinityCookieOldBrowsers'),
  'upstream-hash-by': to('hashBy'),
  'upstream-hash-by-subset': to('hashSubset'),
  'upstream-hash-by-subset-size': to('hashSubsetSize'),
  'upstream-vhost': to('upstreamHost'),
  'x-forwarded-prefix': to('forwardedPrefix'),
} satisfies Record<string, Row>;
