import { directives } from '../snippets/value-type.ts';
import { headerLines, headerName, headers, location, url, variableText } from '../text.ts';
import {
  addressRanges,
  commaListOf,
  count,
  duration,
  errorStatus,
  expected,
  flag,
  integer,
  listOf,
  matching,
  method,
  oneOf,
  pattern,
  plainText,
  reference,
  size,
  stringType,
  token,
} from '../values.ts';
import { optional, setting } from './setting.ts';

const cacheRule = stringType('statuses and a duration, such as "200 202 10m"', (text, context) => {
  const words = text.split(/\s+/);
  const milliseconds = duration.parse(words.pop() ?? '', context);
  const statuses = words.map((word) => integer(200, 599).parse(word, context));
  if (statuses.length > 6) expected('at most six statuses', text);
  return { statuses: statuses.length > 0 ? statuses : [200], milliseconds };
});

const claimHeaders = headerLines('claim', (text) =>
  /^[\w-]+(\.[\w-]+)*$/.test(text) ? text : expected('a claim name', text),
);
const keySetUrl = stringType('an http or https URL', (text) =>
  /^https?:\/\/[!-~]+$/.test(text) && URL.canParse(text) ? text : expected('an http or https URL', text),
);

const issuer = stringType(
  'an issuer',
  (text, context) => plainText.parse(text, context) || expected('an issuer', text),
);

const protects = { protects: true };
const auth = { needs: ['authUrl'] };
const clientCa = { needs: ['clientCaSecret'] };
const limits = { needs: ['limitRps', 'limitRpm', 'limitConnections', 'limitRequests'] };

export const ACCESS = {
  allowList: optional(addressRanges, 'Only these clients are let in. Others get 403.', protects),
  denyList: optional(addressRanges, 'These clients get 403.', protects),
  satisfy: setting(
    oneOf('all', 'any'),
    'all',
    'Whether a request must pass all of allow-list, basic auth, JWT and external auth, or any one.',
  ),
  basicAuth: optional(flag, 'Asks for a user and password. The backend does not get `Authorization`.', protects),
  basicAuthScheme: setting(
    oneOf('basic', 'digest'),
    'basic',
    "How the password is sent. For `digest`, the Secret holds what `htdigest` writes, and the realm must be its users'.",
    { protects: true, needs: ['basicAuth'] },
  ),
  basicAuthSecret: optional(reference, 'The Secret with the users.', protects),
  basicAuthSecretType: setting(
    oneOf('auth-file', 'auth-map'),
    'auth-file',
    'An htpasswd file under the key `auth`, or one key per user with the hash as its value.',
    { protects: true, needs: ['basicAuth'] },
  ),
  basicAuthRealm: setting(
    matching('text without quotes or backslashes', /^[ !#-[\]-~]{1,200}$/),
    'Authentication required',
    'The realm that browsers show.',
    { needs: ['basicAuth'] },
  ),
};

export const EXTERNAL_AUTH = {
  authUrl: optional(
    url,
    'Asks this URL about each request. 2xx admits, 401 and 403 go to the client, anything else is a 500.',
    { protects: true, extension: true },
  ),
  authMethod: setting(method, 'GET', 'The method of that request.', auth),
  authRequestHeaders: optional(headers, 'Headers set on that request.', { ...auth, protects: true, adds: true }),
  authRequestHeadersFrom: optional(listOf(reference), 'ConfigMaps of such headers.', { ...auth, protects: true }),
  authDirectives: optional(directives('auth'), 'A [snippet](snippets.md) for that request.', {
    ...auth,
    protects: true,
    adds: true,
  }),
  authRequestRedirect: optional(variableText, 'Its `X-Auth-Request-Redirect` header, if not the original URI.', auth),
  authResponseHeaders: optional(
    listOf(headerName),
    "Headers of the answer that the backend gets. The client's own are always removed.",
    { ...auth, protects: true },
  ),
  authSignin: optional(location, 'Turns a 401 into a 302 to this URL.', auth),
  authSigninRedirectParam: setting(token, 'rd', 'The query parameter that carries the original URL there.', {
    needs: ['authSignin'],
  }),
  authAlwaysSetCookie: setting(
    flag,
    'false',
    "Passes the answer's cookies on even when the response is an error.",
    auth,
  ),
  authCacheKey: optional(variableText, 'Caches answers under this key.', auth),
  authCacheDuration: setting(commaListOf(cacheRule), '200 202 401 5m', 'Which answers are cached, and for how long.', {
    needs: ['authCacheKey'],
  }),
  authKeepalive: optional(count, 'The most idle connections kept to the auth service.', auth),
  globalAuth: setting(flag, 'true', "Set to false to exempt the Ingress from the ConfigMap's external auth."),
};

export const JWT = {
  jwtSecret: optional(
    reference,
    'Requires a bearer token signed by a key in this Secret: PEM public keys or certificates, a JWKS, or an HMAC secret under the key `hmac`.',
    protects,
  ),
  jwtJwksUrl: optional(
    keySetUrl,
    'Requires a bearer token signed by a key from this URL, which the controller refreshes.',
    protects,
  ),
  jwtIssuer: optional(issuer, 'The `iss` that a token must have.', protects),
  jwtAudiences: optional(commaListOf(plainText), 'A token must name one of these in `aud`.', protects),
  jwtClaimHeaders: optional(
    claimHeaders,
    "Passes claims on as headers. The client's own are always removed.",
    protects,
  ),
};

export const CLIENT_CERTIFICATES = {
  clientCaSecret: optional(
    reference,
    "Asks the host's clients for a certificate from the CA under `ca.crt` (or `tls.crt`). `ca.crl` revokes.",
    protects,
  ),
  clientVerify: setting(
    oneOf('on', 'off', 'optional', 'optional_no_ca'),
    'on',
    '`optional` also admits clients without a certificate, and `optional_no_ca` those with any.',
    protects,
  ),
  clientVerifyDepth: optional(integer(0, 100), 'The most intermediate certificates in a chain.', {
    ...clientCa,
    extension: true,
  }),
  clientSubject: optional(
    pattern,
    'A pattern that the subject, in RFC 2253 form, must match. Others get 403.',
    protects,
  ),
  clientErrorPage: optional(location, 'Redirects refused clients here instead of answering 400.', clientCa),
  passClientCertificate: setting(
    flag,
    'false',
    'Gives the backend the certificate in `ssl-client-cert`, as URL-encoded PEM.',
    clientCa,
  ),
};

export const LIMITS = {
  limitRps: optional(count, 'Requests a second from one client address to this Ingress.'),
  limitRpm: optional(count, 'Requests a minute.'),
  limitBurstMultiplier: setting(
    integer(1, 1000),
    '5',
    'A client may use this many seconds or minutes of its rate at once.',
    { needs: ['limitRps', 'limitRpm'] },
  ),
  limitConnections: optional(count, 'Requests under way at once from one client address.'),
  limitStatusCode: setting(errorStatus, '503', 'The status past one of those limits.'),
  limitConnectionsStatusCode: optional(errorStatus, 'The status past `limit-connections`, if it is another.'),
  limitRequests: optional(count, 'Requests in a period from one client address, refused ones included.'),
  limitPeriod: setting(duration, '1s', 'That period.', { needs: ['limitRequests'] }),
  limitRequestsStatusCode: setting(errorStatus, '429', 'The status past that limit.', { needs: ['limitRequests'] }),
  limitBy: optional(
    variableText,
    'The limits count HTTP requests by this text, not by their address. One for which it is empty is not counted.',
    limits,
  ),
  limitAllowList: optional(addressRanges, 'Clients that no limit applies to.', limits),
  limitTableSize: setting(size, '100k', 'How many client addresses are remembered.', limits),
  responseRate: optional(size, 'Bytes a second for each response.', { extension: true }),
  responseRateAfter: optional(size, 'Bytes sent at full speed first.', { needs: ['responseRate'] }),
  maxBodySize: optional(size, 'Larger request bodies get 413. `0` is no limit.', {
    stockGap: 'stock HAProxy only checks Content-Length, so chunked uploads are not limited',
  }),
};
