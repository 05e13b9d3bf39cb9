import { scenario } from '../support/index.js';
import { answer, asAsked, LOGGED } from './cases.js';

const origins = { app: (request) => asAsked(request) };
const sends = (port, path, headers, more) => ({ port, path, origin: { headers }, ...more });

scenario('a frontend and its backend add each forwarding header once', {
  config: `
    frontend both
      bind 127.0.0.1:{{port:both}}
      option forwardfor except 127.0.0.2/31
      option originalto header X-To
      unique-id-format %{+X}o%ci-%[path]
      unique-id-header X-Id
      http-request set-src hdr(x-src)
      http-request set-dst hdr(x-dst)
      http-after-response set-header x-id %[unique-id]
      use_backend %[path,field(2,/)]
    frontend none
      bind 127.0.0.1:{{port:none}}
      use_backend %[path,field(2,/)]
    frontend lazy
      bind 127.0.0.1:{{port:lazy}}
      option forwardfor if-none
      use_backend %[path,field(2,/)]
    backend plain
      server app {{app}}
    backend named
      option forwardfor header X-Client
      option originalto except 10.0.0.0/8
      server app {{app}}
    listen usual
      bind 127.0.0.1:{{port}}
      option forwardfor
      server app {{app}}`,
  steps: [
    sends('both', '/plain', { 'x-forwarded-for': '127.0.0.1', 'x-to': '127.0.0.1', 'x-id': '7F000001-/plain' }),
    sends('both', '/plain', { 'x-forwarded-for': undefined }, { from: '127.0.0.3' }),
    sends(
      'both',
      '/plain',
      { 'x-forwarded-for': 'a, 2001:db8::1' },
      { headers: { 'x-src': '2001:db8::1', 'x-forwarded-for': 'a' } },
    ),
    sends('both', '/named', { 'x-client': '127.0.0.1', 'x-forwarded-for': undefined }),
    sends('both', '/named', { 'x-to': undefined, 'x-original-to': undefined }, { headers: { 'x-dst': '10.1.1.1' } }),
    sends('both', '/usual', { 'x-forwarded-for': '127.0.0.1' }),
    sends('none', '/plain', { 'x-forwarded-for': undefined }),
    sends('none', '/named', { 'x-client': '127.0.0.1', 'x-original-to': '127.0.0.1' }),
    sends('none', '/usual', { 'x-forwarded-for': '127.0.0.1' }),
    sends('default', '/', { 'x-forwarded-for': '127.0.0.1' }),
    sends('lazy', '/plain', { 'x-forwarded-for': '127.0.0.1' }),
    sends('lazy', '/plain', { 'x-forwarded-for': 'a' }, { headers: { 'x-forwarded-for': 'a' } }),
    sends('lazy', '/usual', { 'x-forwarded-for': 'a, 127.0.0.1' }, { headers: { 'x-forwarded-for': 'a' } }),
  ],
});

scenario('the Forwarded header', {
  since: '2.8',
  config: `
    frontend web
      bind 127.0.0.1:{{port}}
      http-request set-src hdr(x-src)
      use_backend %[path,field(2,/)]
    backend usual
      option forwarded
      server app {{app}}
    backend all
      option forwarded proto host by by_port for for_port
      server app {{app}}
    backend computed
      option forwarded host-expr req.fhdr(x-host) by-expr str(edge) for-expr hdr(none) for_port-expr int(7)
      server app {{app}}`,
  steps: [
    sends('default', '/usual', { forwarded: 'proto=http;for=127.0.0.1' }),
    sends('default', '/usual', { forwarded: 'proto=http;for="[::1]"' }, { headers: { 'x-src': '::1' } }),
    sends('default', '/all', { forwarded: /^proto=http;host="localhost";by="127.0.0.1:\d+";for="127.0.0.1:\d+"$/ }),
    sends(
      'default',
      '/computed',
      { forwarded: 'host="a\\";b";by=_edge;for="unknown:7"' },
      { headers: { 'x-host': 'a";b' } },
    ),
  ],
});

scenario('captures reach the log and later rules', {
  origins,
  config: `
    global
      tune.http.cookielen 10
    frontend web
      bind 127.0.0.1:{{port}}
      ${LOGGED}
      capture request header X-A len 4
      declare capture request len 5
      declare capture request len 5
      capture response header B len 10
      declare capture response len 3
      declare capture response len 3
      declare capture response len 3
      capture cookie sess len 20
      tcp-request content capture src len 3
      http-request capture path len 6
      http-request set-header x-a changed
      http-request set-var(txn.a) query,capture-req(2)
      http-response set-header x-seen %[capture.req.hdr(0)]/%[capture.res.hdr(0)]/%[status,capture-res(2)]/%[capture.req.hdr(9)]
      http-after-response capture status id 3
      default_backend app
    backend app
      http-request capture method id 1
      http-request capture method id 9
      http-response capture res.hdr(c) id 1
      server app {{app}}`,
  steps: [
    { response: { headers: { 'x-seen': '//200/' } }, log: '- - {|GET||127|/} {||200|200}' },
    {
      path: '/a/long/path?query',
      headers: {
        'x-a': ['first', 'a|b, c'],
        cookie: 'a=1; session=abcdefgh; sess=2',
        ...answer({ b: '1, 2', c: 'long', 'set-cookie': 'sess=x; path=/' }),
      },
      response: { headers: { 'x-seen': 'a|b,/1, 2/200/' } },
      log: 'session=ab sess=x {a#7Cb,|GET|query|127|/a/lon} {1, 2|lon|200|200}',
    },
  ],
});

const cookie = (status, headers, more) => ({
  headers: { ...answer({ 'set-cookie': 'a=b', ...headers }), ...more },
  response: { status },
});

scenario('monitoring and odd header names', {
  origins,
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format "%HU %ST %tsc"
      monitor-uri /alive
      monitor fail if { hdr(x-down) -m found }
      option http-restrict-req-hdr-names delete
      http-request deny if { path /alive }
      http-request set-header x-kept %[hdr(a_b)]
      server app {{app}}
    listen strict
      bind 127.0.0.1:{{port:strict}}
      ${LOGGED}
      option http-restrict-req-hdr-names reject
      server app {{app}}`,
  steps: [
    { path: '/alive', response: { status: 200, body: /Service ready/ }, origin: null },
    { path: 'http://localhost/alive', method: 'POST', response: { status: 200 } },
    { path: '/alive', headers: { 'x-down': '1' }, response: { status: 503 } },
    { path: '/alive?a', response: { status: 403 } },
    {
      headers: { a_b: '1', 'a.b': '2', 'a-B2': '3' },
      origin: { headers: { a_b: undefined, 'a-b2': '3', 'x-kept': '1' } },
    },
    { port: 'strict', headers: { a_b: '1' }, response: { status: 403 }, log: ' 403 PR-- ' },
    { port: 'strict', response: { status: 200 } },
  ],
});

// HAProxy 2.6 does not do what its manual says here, so it is no oracle.
scenario('a cacheable cookie is blocked', {
  since: 'the manual',
  origins,
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      ${LOGGED}
      option checkcache
      server app {{app}}`,
  steps: [
    { ...cookie(502), log: ' 502 PH--' },
    ...['private', 'no-store', 'no-cache', 'max-age=0', 's-maxage=0', 'no-cache="set-cookie"'].map((value) =>
      cookie(200, { 'cache-control': value }),
    ),
    { ...cookie(502), log: 'Blocked a cacheable cookie in a response from web/app.' },
    cookie(200, { pragma: 'no-cache' }),
    cookie(302, {}, { 'x-status': 302 }),
    cookie(502, { 'cache-control': 'public' }, { 'x-status': 302 }),
    { method: 'POST', body: '', ...cookie(200) },
  ],
});

scenario('a captured cookie ends where the cookie does', {
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format "%HP %CC"
      capture cookie sess len 40
      server app {{app}}`,
  normalise: (text) => text.replaceAll('#22', '"'),
  steps: [
    {
      path: '/quoted',
      headers: { cookie: 'sess="a;b"; other=1' },
      log: /^\/quoted sess=\S+a;b\S+$/,
    },
    { path: '/inside', headers: { cookie: 'note="x;sess=1"; sess=2' }, log: '/inside sess=2' },
  ],
});
