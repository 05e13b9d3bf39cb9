// Targets, hosts, versions, codings and upgrades, as HAProxy reads them today.
import { scenario } from '../support/index.js';

const since = '3.4';
const config = `
  listen strict
    bind 127.0.0.1:{{port}}
    http-request deny deny_status 405 if { path /405 }
    http-request deny deny_status 414 if { path /414 }
    http-request deny deny_status 431 if { path /431 }
    http-request deny deny_status 501 if { path /501 }
    http-request return status 502 if { path /502 }
    http-request redirect location / set-cookie-fmt a=%[src] if { path /cookie }
    option forwarded for-expr str(_a) by-expr str(b)
    http-after-response set-header x-after 1
    server app {{app}}
  listen lenient
    bind 127.0.0.1:{{port:lenient}}
    option accept-unsafe-violations-in-http-request
    option accept-unsafe-violations-in-http-response
    server app {{app}}`;
const TE = 'transfer-encoding: chunked';
const END = '0\r\n\r\n';
const head = (line, ...fields) => [line, ...fields, '', ''].join('\r\n');
const ask = (line, host = 'a', ...fields) => head(`${line} HTTP/1.1`, `host: ${host}`, ...fields);
const refused = (send, status = 400, port = 'default') => ({
  port,
  send,
  response: { status, headers: { 'x-after': undefined } },
  origin: null,
  differs: 'HAProxy writes these pages with capitals in their header names',
});
const passes = (send, url, host, port = 'default') => ({ port, send, origin: { url, headers: { host } } });

scenario('default ports leave targets and hosts, and a bad one is refused', {
  since,
  config,
  steps: [
    passes(ask('GET http://a:80', 'a:80'), 'http://a/', 'a'),
    passes(ask('GET https://u:p@a:443/x', 'a'), 'https://u:p@a/x', 'a'),
    passes(ask('GET ftp://a:/', 'a:'), 'ftp://a/', 'a'),
    passes(ask('GET http://a/', 'a:80'), 'http://a/', 'a:80'),
    passes(ask('GET /', '[::1]:80'), '/', '[::1]:80'),
    passes(ask('OPTIONS *'), '*', 'a'),
    passes('GET\t/\tHTTP/2.0\r\nhost: a\r\n\r\n', '/', 'a'),
    passes(ask('GET http://b/'), 'http://b/', 'a', 'lenient'),
    ...['a b', 'a/b', 'a,b', 'u@a', 'a?', 'a#', 'a\\', '[::1', '\xe9'].map((host) => refused(ask('GET /', host))),
    ...['GET *', 'GET a/b', 'OPTIONS */a', 'CONNECT /'].flatMap((line) => [
      refused(ask(line)),
      refused(ask(line), 400, 'lenient'),
    ]),
    ...['GET', 'DELETE'].map((method) => refused(`${head(`${method} / HTTP/1.0`, 'content-length: 1')}a`, 413)),
    refused(ask('POST /', 'a', 'transfer-encoding: gzip', TE) + END, 422),
    { path: '/cookie', response: { headers: { 'set-cookie': 'a=127.0.0.1; path=/;' } } },
    { origin: { headers: { forwarded: 'by=_b;for=_a' } } },
    ...[405, 414, 431, 501, 502].map((status) => ({ path: `/${status}`, response: { status } })),
  ],
});

scenario("CONNECT's Host loses a default port", {
  since,
  config,
  origins: { app: { status: 403 } },
  steps: [
    passes(ask('CONNECT a:443', 'a:443'), 'a:443', 'a'),
    passes(ask('CONNECT a:80', 'a:'), 'a:80', 'a:'),
    passes(ask('CONNECT a:8443', 'a:8443'), 'a:8443', 'a:8443'),
    passes(ask('CONNECT a', 'b'), 'a', 'b', 'lenient'),
    refused(ask('CONNECT a:80', 'a:443')),
  ],
});

const switching = (...fields) => head('HTTP/1.1 101 Switching Protocols', ...fields);
const ANSWERS = {
  '/both': head('HTTP/1.1 200 OK', TE, 'content-length: 9') + END,
  '/twice': head('HTTP/1.1 200 OK', TE, TE) + END,
  '/odd': head('HTTP/1.1 200', 'x y: 1', ' folded', 'transfer-encoding:', 'content-length: 0'),
  '/offer': head('HTTP/1.1 200 OK', 'upgrade: h2', 'content-length: 0'),
  '/unnamed': switching(),
  '/no-accept': switching('connection: upgrade', 'upgrade: websocket'),
};
const origins = { app: ({ url }) => ANSWERS[url] ?? { body: 'ok' } };

scenario('chunks overrule a length, and the lenient options mend what they admit', {
  since,
  config,
  origins,
  steps: [
    {
      send: ask('POST /', 'a', TE, 'content-length: 30') + END + ask('GET /smuggled'),
      origin: [{ url: '/', headers: { 'content-length': undefined } }],
      response: { headers: { connection: 'close' } },
      reply: '',
    },
    { path: '/both', response: { status: 200, headers: { 'content-length': undefined } } },
    ...['/twice', '/odd'].flatMap((path) => [
      { path, response: { status: 502 } },
      { port: 'lenient', path, response: { status: 200, headers: { 'x y': undefined } } },
    ]),
    { port: 'lenient', send: ask('GET /', 'a', `${TE.replace(':', ' :')}`, 'z: 1'), origin: { headers: { z: '1' } } },
    { port: 'lenient', send: 'GET /old\r\n', origin: { url: '/old', version: 'HTTP/1.0' } },
  ],
});

const WEBSOCKET = ['connection: upgrade', 'upgrade: websocket', 'sec-websocket-key: dGhlIHNhbXBsZSBub25jZQ=='];

scenario('an upgrade needs both of its headers, and a whole handshake', {
  since,
  config,
  origins,
  steps: [
    { send: ask('GET /', 'a', 'upgrade: x'), origin: { headers: { upgrade: undefined } } },
    { send: ask('GET /', 'a', 'connection: upgrade'), origin: { headers: { connection: undefined } } },
    { send: ask('GET /', 'a', 'connection: upgrade', 'upgrade: h2c, x'), origin: { headers: { upgrade: 'x' } } },
    { path: '/offer', response: { headers: { upgrade: undefined } } },
    { send: ask('GET /unnamed', 'a', ...WEBSOCKET), response: { status: 502 } },
    { send: ask('GET /no-accept', 'a', ...WEBSOCKET), response: { status: 502 } },
  ],
});

scenario('a half-close gives up a request unless its backend says otherwise', {
  since,
  config: `
    frontend web
      bind 127.0.0.1:{{port}}
      http-request return status 204 if { path /local }
      use_backend %[path,field(2,/)]
    backend hasty
      server app {{silent}}
    backend patient
      no option abortonclose
      server app {{app}}`,
  origins: { app: { body: 'ok' }, silent: () => undefined },
  steps: [
    { path: '/local', halfClose: true, response: { status: 204 }, differs: 'the FIN races with the head' },
    { path: '/patient', halfClose: true, response: { body: 'ok' }, differs: 'the FIN races with the head' },
    { path: '/hasty', halfClose: true, reply: /^(HTTP\/1.1 400 |$)/, differs: 'the FIN races with the connection' },
  ],
});

scenario('two global options relax the rules for old peers', {
  since,
  config: `
    global
      h1-accept-payload-with-any-method
      h1-do-not-close-on-insecure-transfer-encoding
    ${config}`,
  steps: [
    { send: `${head('GET / HTTP/1.0', 'content-length: 1')}a`, origin: { body: 'a' } },
    { send: ask('POST /', 'a', TE, 'content-length: 3') + END, response: { headers: { connection: undefined } } },
  ],
});
