// RFC 9112: every way in which two parsers could disagree about where a message ends.
import { beforeAll, expect, test } from 'vitest';
import { connect, eventually, httpOrigin, scenario, startProxy } from '../support/index.js';

const config = `
  global
    tune.bufsize 8192
    tune.http.maxhdr 50
  listen web
    bind 127.0.0.1:{{port}}
    option x-strict-framing
    http-reuse always
    http-request set-header content-length 1 if { path /lie }
    http-request set-header x-copy %[query,url_dec] if { path /copy }
    server app {{app}}`;
const post = (headers, body = '') => `POST / HTTP/1.1\r\nhost: a\r\n${headers}\r\n\r\n${body}`;
const get = (target, headers = '') => `GET ${target} HTTP/1.1\r\nhost: a\r\n${headers}\r\n`;
const TE = 'transfer-encoding: chunked';
const END = '0\r\n\r\n';

let proxy, app, answer;
beforeAll(async () => {
  app = await httpOrigin((request) => (request.url === '/scripted' ? answer : { body: request.url }));
  proxy = await startProxy({ config, origins: { app } });
});

test.each([
  ['two lengths that differ', post('content-length: 1\r\ncontent-length: 2', 'ab')],
  ['a list of lengths that differ', post('content-length: 1, 2', 'ab')],
  ...['+1', '-1', '0x1', '1.0', '1e1', '1 1', '', '1,', '99999999999999999999'].map((value) => [
    `the length "${value}"`,
    post(`content-length: ${value}`, 'a'),
  ]),
  ['a length and chunks', post(`content-length: 5\r\n${TE}`, END)],
  ['chunks and a length', post(`${TE}\r\ncontent-length: 5`, END)],
  ...[
    'xchunked',
    'identity',
    'chunked, identity',
    'chunked, chunked',
    '"chunked"',
    'chunked;q=1',
    '',
    'chunked\x0b',
  ].map((value) => [`the coding ${JSON.stringify(value)}`, post(`transfer-encoding: ${value}`, END)]),
  ['a coding before chunked', post('transfer-encoding: gzip, chunked', END), 422],
  ['chunked twice', post(`${TE}\r\n${TE}`, END)],
  ['chunks in HTTP/1.0', `POST / HTTP/1.0\r\n${TE}\r\n\r\n${END}`],
  ['a space before the colon', post('transfer-encoding : chunked', END)],
  ['a space before the first header', 'GET / HTTP/1.1\r\n host: a\r\n\r\n'],
  ['a bare CR in a value', post(`x: 1\r${TE}`, END)],
  ['a zero byte in a value', get('/', 'x: a\0b\r\n')],
  ['a control character in a value', get('/', 'x: a\x01b\r\n')],
  ['an empty header name', get('/', ': a\r\n')],
  ['a line without a colon', get('/', 'nothing\r\n')],
  ...['g', '-1', ' 1', '0x1', '1 x', '1\n', '1;a\nb', '1;a\rb', 'fffffffffffffffff', ''].map((size) => [
    `the chunk size ${JSON.stringify(size)}`,
    post(TE, `${size}\r\na\r\n${END}`),
  ]),
  ['a chunk longer than its size', post(TE, `1\r\nab\r\n${END}`)],
  ['a chunk that ends in a bare LF', post(TE, `1\r\na\n${END}`)],
  ['a last chunk that ends in a bare LF', post(TE, '0\r\n\n')],
  ['an endless chunk extension', post(TE, `1;${'a'.repeat(9000)}\r\na\r\n${END}`)],
  ['a target that differs from Host', get('http://b/')],
  ['two hosts', get('/', 'host: b\r\n')],
  ...['a/b', '/a b', '/a\tb', '/a#b', '/\x7f', '/\xe9', '/\0', 'http:///'].map((target) => [
    `the target ${JSON.stringify(target)}`,
    get(target),
  ]),
  ['another protocol', 'GET / RTSP/1.0\r\nhost: a\r\n\r\n'],
  ['no version', 'GET /\r\n\r\n'],
  ['a bad method', 'G(T / HTTP/1.1\r\nhost: a\r\n\r\n'],
  ['a WebSocket without a key', get('/', 'connection: upgrade\r\nupgrade: websocket\r\n')],
  ['a TLS hello', '\x16\x03\x01\x02\x00\x01'],
  ['too long a target', get(`/${'a'.repeat(9000)}`), 414],
  ['too large a head', get('/', `x: ${'a'.repeat(9000)}\r\n`), 431],
  ['too many headers', get('/', 'x: a\r\n'.repeat(50))],
])('a request with %s is refused and never forwarded', async (_name, bytes, status = 400) => {
  const before = app.connections.map(({ received }) => received).join('');
  const client = await connect(proxy.port);
  expect((await client.send(bytes + get('/smuggled')).response()).status).toBe(status);
  expect(await client.readToEnd()).toBe('');
  expect(app.connections.map(({ received }) => received).join('')).toBe(before);
});

test.each([
  ['equal lengths', post('content-length: 02, 2\r\ncontent-length: 2', 'ab'), post('content-length: 2', 'ab')],
  ['bare LFs', 'GET / HTTP/1.1\nhost: a\n\n', get('/')],
  ['a folded line', get('/', `x: a\r\n ${TE}\r\n`), get('/', `x: a   ${TE}\r\n`)],
  [
    'odd chunks',
    post('Transfer-Encoding:\tCHUNKED', '0002 ;a="b"\r\nab\r\n000\r\n\r\n'),
    post(TE, `2\r\nab\r\n${END}`),
  ],
  ['framing in trailers', post(TE, '0\r\ncontent-length: 5\r\nx: 1\r\n\r\n'), post(TE, '0\r\nx: 1\r\n\r\n')],
  [
    'an upgrade to h2c',
    get('/', 'connection: Upgrade, HTTP2-Settings\r\nupgrade: h2c\r\nhttp2-settings: AA\r\n'),
    get('/', 'http2-settings: AA\r\nconnection: http2-settings\r\n'),
  ],
  [
    'a length that a rule changed',
    post('content-length: 2', 'ab').replace('/', '/lie'),
    post('content-length: 2', 'ab').replace('/', '/lie'),
  ],
  ['a line break that a rule decoded', get('/copy?a%0d%0ab:c'), get('/copy?a%0d%0ab:c', 'x-copy: a%0D%0Ab:c\r\n')],
])('a request with %s leaves in one plain form', async (_name, bytes, forwarded) => {
  await (await connect(proxy.port)).send(bytes).response();
  expect(app.requests.at(-1).raw).toBe(forwarded);
});

test.each([
  ['two lengths', 'HTTP/1.1 200 OK\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nab'],
  ['a length and chunks', `HTTP/1.1 200 OK\r\ncontent-length: 5\r\n${TE}\r\n\r\n${END}`],
  ['an unknown coding', 'HTTP/1.1 200 OK\r\ntransfer-encoding: gzip\r\n\r\n'],
  ['a short status', 'HTTP/1.1 20 OK\r\n\r\n'],
  ['a bare CR in its reason', 'HTTP/1.1 200 O\rK\r\n\r\n'],
  ['no HTTP at all', 'SSH-2.0-OpenSSH\r\n'],
  ['an upgrade that nobody asked for', 'HTTP/1.1 101 Switching Protocols\r\nupgrade: x\r\n\r\n'],
])('a response with %s becomes a 502', async (_name, raw) => {
  answer = { raw };
  expect((await proxy.request('/scripted')).status).toBe(502);
});

test.each([
  ['GET', 'HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n'],
  ['GET', 'HTTP/1.1 204 No Content\r\ncontent-length: 43\r\n\r\n'],
  ['HEAD', 'HTTP/1.1 200 OK\r\ncontent-length: 43\r\n\r\n'],
])('surplus bytes after the answer to %s (%j) reach nobody', async (method, raw) => {
  answer = { raw: `${raw}HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nstray` };
  expect((await proxy.request({ method, path: '/scripted' })).body).toBe('');
  expect((await proxy.request('/mine')).body).toBe('/mine');
  expect(app.requests.at(-1).connection).not.toBe(app.requests.at(-2).connection);
});

test('bytes on an idle server connection close it', async () => {
  await proxy.request('/');
  const idle = app.connections[app.requests.at(-1).connection];
  idle.send('HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nstray');
  await eventually(() => idle.closed);
  expect((await proxy.request('/mine')).body).toBe('/mine');
});

test('what follows a refused upgrade is neither a tunnel nor a request', async () => {
  const client = await connect(proxy.port);
  client.send(get('/upgrade', 'connection: upgrade\r\nupgrade: other\r\n') + get('/smuggled'));
  expect((await client.response()).body).toBe('/upgrade');
  expect(await client.readToEnd()).toBe('');
  expect(app.requests.map(({ url }) => url)).not.toContain('/smuggled');
});

test.each([
  ['counted', 'HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nhalf'],
  ['chunked', `HTTP/1.1 200 OK\r\n${TE}\r\n\r\n4\r\nhalf\r\n`],
])('a truncated %s body never looks complete', async (_name, raw) => {
  answer = { raw, close: true };
  const client = await connect(proxy.port);
  expect(await client.send(get('/scripted')).message()).toBeUndefined();
  expect(client.received).toContain('half');
});

test('a body that ends with its connection is cut off by a reset when the server breaks', async () => {
  answer = { raw: 'HTTP/1.1 200 OK\r\n\r\nhalf' };
  const client = await connect(proxy.port);
  await client.send(get('/scripted')).readUntil('half');
  app.connections[app.requests.at(-1).connection].reset();
  await client.readToEnd();
  expect(client.error?.code).toBe('ECONNRESET');
});

scenario('the lenient options admit odd bytes, but no odd framing', {
  since: '3.1',
  config: `
    listen old
      bind 127.0.0.1:{{port}}
      option accept-invalid-http-request
      option accept-invalid-http-response
      server app {{app}}
    listen new
      bind 127.0.0.1:{{port:new}}
      option accept-unsafe-violations-in-http-request
      option accept-unsafe-violations-in-http-response
      server app {{app}}`,
  origins: { app: { headers: { x: 'a\x01' } } },
  steps: ['default', 'new'].flatMap((port) => [
    { port, send: get('/\xe9#a', 'x: \x01\r\n'), response: { headers: { x: 'a\x01' } } },
    { port, send: post(`${TE}\r\n${TE}`, END), response: { status: 400 }, differs: 'the case of header names' },
  ]),
});
