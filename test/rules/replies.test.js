import { scenario } from '../support/index.js';
import { answer, asAsked, cases, LOGGED } from './cases.js';

const STATUSES = [200, 400, 401, 403, 404, 407, 408, 410, 413, 421, 422, 425, 429, 500, 502, 503, 504];
const page = (status, body) =>
  `HTTP/1.1 ${status} Custom\r\nContent-Length: ${body.length}\r\nX-Page: 1\r\n\r\n${body}`;
const files = {
  'a.txt': '50% raw\n',
  'lf.txt': 'path %[path]\n',
  'empty.txt': '',
  '403.http': page(403, 'file'),
  '404.http': page(404, 'set'),
  '410.http': page(410, 'gone').replaceAll('\r', ''),
  '503.http': page(503, 'sorry'),
  'close.http': 'HTTP/1.0 503 Old\nX-Page: 1\n\nuntil the close\n',
};
const gets = (status, more) => ({ response: { status, ...more }, origin: null });
const goesTo = (path, location, more) => ({ path, response: { headers: { location, ...more } } });

const own = cases('http-request', [
  ...STATUSES.map((status) => [`deny deny_status ${status}`, gets(status)]),
  ['return', gets(200, { body: '' })],
  ['return status 204', gets(204)],
  ['return status 299', gets(299)],
  [
    'return status 201 content-type text/x string abc hdr X-A %[path] hdr x-none %[hdr(none)]',
    gets(201, { body: 'abc', headers: { 'x-a': '/', 'x-none': undefined } }),
    { method: 'HEAD', ...gets(201, { body: '', headers: { 'content-length': '3' } }) },
    { send: 'GET / HTTP/1.0\r\n\r\n', ...gets(201), reply: '' },
    {
      send: 'POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 5\r\n\r\n',
      ...gets(201),
      differs: 'HAProxy 2.6 closes the connection instead of dropping the body',
    },
  ],
  ['return content-type a/b lf-string "é %[path]"', gets(200, { body: 'é /' })],
  [
    'return status 202 content-type a/b lf-string "%ST %[query,url_dec]\\n"',
    { path: '/?a%20b', ...gets(202, { body: '202 a b\n' }) },
  ],
  ['return content-type a/b file a.txt', gets(200, { body: '50% raw\n' })],
  ['return content-type a/b lf-file lf.txt', gets(200, { body: 'path /\n' })],
  ['return content-type a/b lf-string %[hdr(none)]', gets(200, { headers: { 'content-type': undefined } })],
  ['return file empty.txt', gets(200, { body: '' })],
  ['return hdr connection close', { ...gets(200), reply: '' }],
  ['return status 403 errorfile 403.http', gets(403, { body: 'file' })],
  ['return status 404 errorfiles site', gets(404, { body: 'set' })],
  ['return status 403 errorfiles site', gets(403, { body: '' })],
  ['return status 403 default-errorfiles', gets(403, { body: /administrative/ })],
  ['deny', gets(403)],
  ['deny status 429', gets(429, { body: '' })],
  ['deny deny_status 418 hdr a b content-type a/b string tea', gets(418, { body: 'tea' })],
  ['tarpit', { ...gets(500), log: ' PT-- ' }],
  ['tarpit deny_status 429', gets(429)],
  ['reject', { response: null, origin: null }],
  ['auth', gets(401, { headers: { 'www-authenticate': 'Basic realm="web"' } })],
  ['auth realm "a b"', gets(401, { headers: { 'www-authenticate': 'Basic realm="a b"' } })],
  ...[301, 302, 303, 307, 308].map((code) => [`redirect location /to%[path] code ${code}`, gets(code)]),
  ['redirect prefix /x', goesTo('/a?b', '/x/a?b'), goesTo('http://localhost/', '/x/')],
  ['redirect prefix / drop-query append-slash', goesTo('/a?b', '/a/'), goesTo('/a/', '/a/')],
  [
    'redirect scheme https',
    goesTo('/a?b', 'https://localhost/a?b'),
    { method: 'OPTIONS', ...goesTo('*', 'https://localhost/') },
  ],
  ['redirect location / set-cookie A=1', goesTo('/', '/', { 'set-cookie': 'A=1; path=/;' })],
  ['redirect location / clear-cookie A=', goesTo('/', '/', { 'set-cookie': 'A=; path=/; Max-Age=0;' })],
  ['redirect location %[query] ignore-empty', goesTo('/?/b', '/b'), { response: { status: 200 } }],
]);

scenario('request rules answer by themselves', {
  files,
  config: `
    http-errors site
      errorfile 404 404.http
    listen web
      bind 127.0.0.1:{{port}}
      ${LOGGED}
      timeout tarpit 10ms
      ${own.lines}
      redirect prefix /100% code 301 if { path /static }
      http-after-response set-header x-after %[status]
      server app {{app}}`,
  steps: [...own.steps, goesTo('/static', '/100%/static', { 'x-after': '301' })],
});

const replaced = cases('http-response', [
  ['deny', { response: { status: 502 }, log: ' PH-- ' }],
  ['deny deny_status 404', { response: { status: 404 } }],
  ['return status 201 content-type a/b string b', { response: { body: 'b' } }],
  [
    'redirect location %[res.hdr(a)] code 303',
    { headers: answer({ a: '/b' }), response: { headers: { location: '/b' } } },
  ],
]);

scenario("response rules replace the server's answer, and hints go ahead of it", {
  origins: { app: (request) => asAsked(request) },
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      ${LOGGED}
      http-request early-hint Link </a> if { path /hints }
      http-request early-hint Link </b> if { path /hints }
      ${replaced.lines}
      server app {{app}}
    listen hints
      bind 127.0.0.1:{{port:hints}}
      http-request early-hint Link </a>
      http-request early-hint Link <%[path]>
      http-request deny`,
  steps: [
    ...replaced.steps,
    { path: '/hints', responses: [{ status: 103 }, { status: 103 }, { status: 200 }] },
    { send: 'GET /hints HTTP/1.0\r\n\r\n', responses: [{ status: 200 }] },
    { port: 'hints', responses: [{ status: 103, headers: { link: '</a>, </>' } }, { status: 403 }] },
  ],
});

const denies = [...STATUSES, 405]
  .map((status) => `http-request deny deny_status ${status} if { path_end /${status} }`)
  .join('\n');

scenario('error pages come from the backend, else the frontend, else are the built-in ones', {
  files,
  compareLogs: false,
  config: `
    http-errors site
      errorfile 404 404.http
      errorfile 410 410.http
      errorfile 503 503.http
    defaults
      mode http
      timeout connect 20s
      timeout client 20s
      timeout server 20s
      errorfile 403 403.http
    frontend web
      bind 127.0.0.1:{{port}}
      errorfiles site 404
      errorfile 405 /dev/null
      errorloc 429 /slow
      errorloc302 421 /other
      errorloc303 425 http://a/later
      http-error status 500 content-type text/plain lf-string "failed %[path]" hdr x-a b
      http-error status 401 content-type text/plain string login hdr www-authenticate Bearer
      http-request auth if { path /auth }
      use_backend %[path,field(2,/)]
    backend plain
      ${denies}
    backend all
      errorfiles site
      http-error status 403 default-errorfiles
      http-error status 500 errorfile 503.http
      ${denies}
    backend old
      errorfile 503 close.http`,
  steps: [
    { path: '/plain/403', ...gets(403, { body: 'file' }) },
    { path: '/plain/404', ...gets(404, { body: 'set', reason: 'Custom' }) },
    { path: '/plain/410', ...gets(410, { body: /Gone/ }) },
    { path: '/plain/405', response: null },
    { path: '/plain/429', ...gets(302, { headers: { location: '/slow' } }) },
    { path: '/plain/421', ...gets(302) },
    { path: '/plain/425', ...gets(303) },
    { path: '/plain/500', ...gets(500, { body: 'failed /plain/500', headers: { 'x-a': 'b' } }) },
    { path: '/auth', ...gets(401, { body: 'login', headers: { 'www-authenticate': 'Basic realm="web"' } }) },
    { path: '/all/410', ...gets(410, { body: 'gone' }) },
    { path: '/all/403', ...gets(403, { body: 'file' }) },
    { path: '/all/500', ...gets(503, { body: 'sorry' }) },
    { path: '/all/', ...gets(503, { body: 'sorry' }) },
    { path: '/old/', ...gets(503, { body: 'until the close\n' }), reply: '', differs: 'a Content-Length is added' },
  ],
});

const later = cases('http-request', [
  ['redirect location /a keep-query', goesTo('/?b', '/a?b'), goesTo('/', '/a')],
  ['redirect location /a?b keep-query', goesTo('/?c', '/a?b&c')],
  [
    'redirect location / set-cookie-fmt "from=%[path]; Secure"',
    goesTo('/a', '/', { 'set-cookie': 'from=/a; Secure; path=/;' }),
  ],
  ...[414, 431].map((status) => [`deny deny_status ${status}`, gets(status)]),
  [['set-timeout tarpit 1ms', 'tarpit'], gets(500)],
  ['silent-drop rst-ttl 60', { response: null, origin: null }],
]);

scenario('later options of redirects and refusals', {
  since: '3.3',
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      timeout tarpit 1h
      ${later.lines}
      server app {{app}}`,
  steps: later.steps,
});

scenario('a body keeps the line breaks of its expressions, and a header does not', {
  since: '3.4',
  config: `
    frontend web
      bind 127.0.0.1:{{port}}
      http-request return content-type a/b lf-string %[query,url_dec] hdr x %[query,url_dec]`,
  steps: [{ path: '/?a%0ab', response: { body: 'a\nb', headers: { x: 'a%0Ab' } } }],
});
