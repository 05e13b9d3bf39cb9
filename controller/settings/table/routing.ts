import { serverName } from '../server-names.ts';
import { replacement, sought, substitution } from '../substitutions.ts';
import { streamDirectives } from '../snippets/stream.ts';
import { directives } from '../snippets/value-type.ts';
import {
  type Text,
  headers,
  headerName,
  location,
  parseText,
  pathPrefix,
  rewriteTarget,
  url,
  variablePath,
  variableText,
} from '../text.ts';
import {
  type Context,
  checkPattern,
  commaListOf,
  count,
  errorStatus,
  expected,
  flag,
  integer,
  linesOf,
  listOf,
  matching,
  pattern,
  plainText,
  port,
  redirectStatus,
  reference,
  stringType,
  token,
} from '../values.ts';
import { optional, setting } from './setting.ts';

const pathRewrite = stringType('"/new-path" or "regex replacement"', (text) => {
  const words = text.split(/\s+/);
  const [match = '', target = ''] = words.length === 1 ? ['(.*)', text] : words;
  if (words.length > 2 || !/^(\/|\\[1-9])([!"$-[\]-~]|\\[1-9])*$/.test(target)) {
    expected('"/new-path" or "regex replacement"', text);
  }
  checkPattern(match);
  const parts: Text = target
    .split(/\\([1-9])/)
    .flatMap((part, index) => (index % 2 ? { group: +part } : part || []) as Text);
  return { pattern: match, target: parts };
});

const MAX_REWRITES = 50;
const anyRewrites = linesOf(pathRewrite);
const pathRewrites: typeof anyRewrites = {
  ...anyRewrites,
  parse: (text, context) =>
    text.split('\n').length > MAX_REWRITES
      ? expected(`at most ${MAX_REWRITES} lines`, text)
      : anyRewrites.parse(text, context),
};

const fixedResponse = stringType('a status, then a URL or a body', (text) => {
  const [, status, rest = ''] = /^([2-5]\d\d)(?:\s+(.*))?$/s.exec(text) ?? expected('a status such as 403', text);
  const redirects = /^30[12378]$/.test(status ?? '');
  if (redirects && rest === '') expected('a URL after the status', text);
  const body = rest.split('\n').flatMap((line, index) => [...(index > 0 ? ['\n'] : []), ...parseText(line)]);
  return { status: Number(status), location: redirects ? parseText(rest) : undefined, body: redirects ? [] : body };
});

const origin = matching(
  '* or an origin such as https://*.example.com',
  /^(\*|null|[a-z][a-z\d+.-]*:\/\/(\*\.)?[\w.-]+(:\d+)?)$/i,
);
const nameList = commaListOf(matching('a name or *', /^[\w.*-]+$/));
/** The value of a header that lists names. It keeps the spaces that it was written with. */
const names = {
  ...nameList,
  parse: (text: string, context: Context) => nameList.parse(text, context).join(/^\S+,\S+$/.test(text) ? ',' : ', '),
};
const snippet = { adds: true, protects: true };
const canary = { needs: ['canary'] };
const cors = { needs: ['cors'] };
const mirror = { needs: ['mirrorTarget'] };

export const ROUTING = {
  useRegex: setting(flag, 'false', 'The paths are regular expressions: case-blind, anchored at the start.'),
  rewriteTarget: optional(
    rewriteTarget,
    'Replaces the whole path, and makes the paths regular expressions. A path that equals it is left alone. The query is kept unless it ends in `?`. A URL redirects.',
  ),
  rewritePrefix: optional(
    matching('a path', /^\/[\w./~%-]*$/),
    "Replaces the rule's own path at the start of the request's, and keeps the rest.",
  ),
  pathRewrite: optional(pathRewrites, 'Rewrites the path, rule after rule. `\\1` is a group.'),
  serverAlias: optional(
    listOf(serverName),
    'More hosts for the same rules. A rule that names such a host wins over the alias.',
  ),
  defaultBackend: optional(
    reference,
    'The Service that answers when the route has no endpoints, and serves its error pages.',
  ),
  customHttpErrors: optional(
    listOf(errorStatus),
    'Statuses whose responses are replaced by those of the default backend.',
    { extension: true, needs: ['defaultBackend'] },
  ),
  interceptErrors: setting(flag, 'true', 'Set to false to turn custom error pages off.'),
  fixedResponse: optional(fixedResponse, 'Answers every request itself.', { protects: true }),
  locationDirectives: optional(
    directives('location'),
    "A [snippet](snippets.md) for the Ingress's own rules.",
    snippet,
  ),
  serverDirectives: optional(directives('server'), 'A [snippet](snippets.md) for all the rules of its hosts.', snippet),
  streamDirectives: optional(
    streamDirectives,
    'A [snippet](snippets.md#tcp-and-udp-ports) that forwards TCP and UDP ports.',
    {
      adds: true,
    },
  ),
  snippetCache: setting(flag, 'true', "Lets a snippet's `proxy_cache` hold for the Ingress's own rules.", {
    needs: ['locationDirectives', 'serverDirectives', 'httpDirectives'],
  }),
  mirrorTarget: optional(url, 'Sends a copy of each request here, and drops the answer.', { extension: true }),
  mirrorHost: optional(variableText, 'The Host header of the copy.', mirror),
  mirrorRequestBody: setting(flag, 'true', 'Whether the copy has the body.', mirror),
};

export const REDIRECTS = {
  sslRedirect: setting(flag, 'true', 'Redirects HTTP to HTTPS on hosts with TLS.'),
  forceSslRedirect: setting(
    flag,
    'false',
    'Redirects to HTTPS even on hosts without TLS, as behind a load balancer that ends it.',
  ),
  sslRedirectCode: setting(redirectStatus, '308', 'The status of the redirects to HTTPS and to or from `www`.'),
  sslRedirectPort: optional(port, 'The port in the redirect to HTTPS, if not the one that clients use.'),
  usePortInRedirects: setting(flag, 'false', "Redirects to the proxy's own HTTPS port."),
  preserveTrailingSlash: setting(flag, 'true', 'Set to false to drop a final slash in the redirect to HTTPS.'),
  permanentRedirect: optional(location, 'Redirects every request here.'),
  permanentRedirectCode: setting(redirectStatus, '301', 'Its status.', { needs: ['permanentRedirect'] }),
  temporaryRedirect: optional(location, 'Redirects every request here. Wins over a permanent redirect.'),
  temporaryRedirectCode: setting(redirectStatus, '302', 'Its status.', { needs: ['temporaryRedirect'] }),
  appRoot: optional(variablePath, 'Redirects `/` to this path with a 302.'),
  relativeRedirects: setting(flag, 'false', 'Leaves scheme and host out of redirects to a path.'),
  fromToWwwRedirect: setting(flag, 'false', 'Redirects `www.HOST` to the host, or the bare name to a `www` host.'),
};

export const CANARY = {
  canary: setting(
    flag,
    'false',
    'Takes a share of the requests of the Ingress in this namespace that has the same host and path.',
  ),
  canaryByHeader: optional(
    token,
    'A header that chooses the canary with `always`, and the main route with `never`.',
    canary,
  ),
  canaryByHeaderValue: optional(plainText, 'The value of that header that chooses the canary instead.', {
    needs: ['canaryByHeader'],
  }),
  canaryByHeaderPattern: optional(pattern, 'The same as a pattern, where no value is set.', {
    needs: ['canaryByHeader'],
  }),
  canaryByCookie: optional(token, 'A cookie that chooses with `always` or `never`.', canary),
  canaryWeight: setting(count, '0', 'The share of the remaining requests.', canary),
  canaryWeightTotal: setting(integer(1, 100_000_000), '100', 'What the weight is a share of.', canary),
  canaryAffinity: setting(flag, 'true', "Whether the main route's affinity cookie keeps a client on its side.", canary),
};

export const HEADERS = {
  requestHeaders: optional(headers, 'Headers set on the request. An empty value removes one.', { adds: true }),
  requestHeadersFrom: optional(listOf(reference), 'ConfigMaps of such headers.', { adds: true }),
  responseHeaders: optional(headers, 'Headers set on the response. An empty value removes one.', { adds: true }),
  responseHeadersFrom: optional(listOf(reference), 'ConfigMaps of such headers.', { adds: true }),
  literalResponseHeadersFrom: optional(listOf(reference), 'The same, with `$` as a plain character.'),
  addedResponseHeaders: optional(headers, "Headers added to the response, beside the backend's own.", { adds: true }),
  upstreamHost: optional(variableText, 'The Host header that the backend gets.'),
  forwardedPrefix: optional(
    pathPrefix,
    'The `X-Forwarded-Prefix` header that the backend gets. `$1` needs a rewrite target.',
  ),
  forwardedFor: setting(flag, 'true', 'Whether the backend gets `X-Forwarded-For`.', { service: true }),
  clientAddressHeader: optional(headerName, "Takes the client's address from this header, whoever sent it."),
  cookieDomainRewrite: optional(substitution, "Replaces a domain in the backend's `Set-Cookie` headers."),
  cookiePathRewrite: optional(substitution, "Replaces the start of a path in the backend's `Set-Cookie` headers."),
  locationRewriteFrom: optional(
    sought,
    "The start of the address in the backend's `Location` or `Refresh` header to replace. A pattern replaces all of `Location`.",
    { needs: ['locationRewriteTo'] },
  ),
  locationRewriteTo: optional(replacement, 'What replaces it.', { needs: ['locationRewriteFrom'] }),
};

export const CORS = {
  cors: setting(
    flag,
    'false',
    'Adds CORS headers, and answers preflight requests. Other OPTIONS requests go to the backend.',
  ),
  corsAllowOrigin: setting(listOf(origin), '*', 'The origins allowed. `*.` stands for one label.', {
    ...cors,
    protects: true,
  }),
  corsAllowOriginPattern: optional(pattern, 'The origins allowed, as a pattern. Wins over the list.', {
    ...cors,
    protects: true,
  }),
  corsAllowMethods: setting(names, 'GET, PUT, POST, DELETE, PATCH, OPTIONS', 'The methods allowed.', cors),
  corsAllowHeaders: setting(
    names,
    'DNT, Keep-Alive, User-Agent, X-Requested-With, If-Modified-Since, Cache-Control, Content-Type, Range, Authorization',
    'The request headers allowed.',
    cors,
  ),
  corsExposeHeaders: optional(names, 'The response headers that scripts may read.', cors),
  corsAllowCredentials: setting(flag, 'true', 'Whether credentials are allowed.', cors),
  corsMaxAge: setting(count, '1728000', 'Seconds for which a preflight answer holds.', cors),
};
