import zlib from 'node:zlib';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { answer, asAsked } from '../rules/cases.js';
import { checkConfig, connect, eventually, httpOrigin, lacks, startProxy } from '../support/index.js';
import { startNginx } from '../support/nginx.js';

const PAGE = '<HEAD></Head> old Old OLD \u00c4\u00e4';
const HTML = { 'content-type': 'text/html; charset=utf-8' };
const VALIDATORS = { etag: '"1"', 'last-modified': 'Mon, 01 Jan 2024 00:00:00 GMT' };
let proxy, app;

/** The request's `x-pieces` are the chunks of the answer. */
function inPieces({ headers }) {
  const chunks = JSON.parse(headers['x-pieces']).map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`);
  return `HTTP/1.1 200 OK\r\ncontent-type: text/html\r\ntransfer-encoding: chunked\r\n\r\n${chunks.join('')}0\r\n\r\n`;
}

beforeAll(async () => {
  app = await httpOrigin((request, wire) => {
    if (request.headers['x-pieces']) return inPieces(request);
    if (request.url === '/page/live') return void wire.send('HTTP/1.1 200 OK\r\ncontent-type: text/html\r\n\r\n');
    return asAsked(request, request.url.startsWith('/grow') ? 'a'.repeat(Number(request.url.slice(6))) : PAGE);
  });
  const pairs = (option) =>
    [1, 2, 3].map((n) => `http-response x-substitute %[var(txn.s${n})] <${n}a> ${option}`).join('\n');
  const config = `
    cache store
      total-max-size 1
    frontend web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format "%HU %B"
      compression algo gzip
      http-request set-var(txn.host) hdr(host)
      ${[1, 2, 3].map((n) => `http-request set-var(txn.s${n}) hdr(x-s${n})`).join('\n')}
      use_backend %[path,field(2,/)]
    backend page
      http-response x-substitute old %[var(txn.host)]
      http-response x-substitute </head> '<i a="b"></head>' once
      http-response x-substitute \u00e4 ae
      server app {{app}}
    backend typed
      http-response x-substitute old new types text/css,Application/JSON keep-validators
      server app {{app}}
    backend cached
      http-request cache-use store
      http-response cache-store store
      http-response x-substitute old older
      server app {{app}}
    backend grow
      http-response x-substitute a ${'b'.repeat(10_000)} types *
      server app {{app}}
    backend all
      ${pairs('')}
      server app {{app}}
    backend once
      ${pairs('once')}
      server app {{app}}`;
  proxy = await startProxy({ config, origins: { app } });
});

const ask = (path, sent = {}, more = {}) => proxy.request({ path, headers: { ...answer(sent), ...more } });

test('replaces texts in any ASCII case, with formats, and drops what described the old body', async () => {
  const { body, headers } = await ask('/page', { ...HTML, ...VALIDATORS }, { host: 'h' });
  expect(body).toBe('<HEAD><i a="b"></head> h h h \u00c4ae');
  expect(headers).toEqual({ ...HTML, 'transfer-encoding': 'chunked' });
});

test('works on the listed types only, and can keep the validators', async () => {
  const { body, headers } = await ask('/typed', { 'content-type': 'application/json', ...VALIDATORS });
  expect(body).toContain('new new new');
  expect(headers).toMatchObject({ ...VALIDATORS, etag: 'W/"1"' });
  for (const type of ['text/html', 'text/css2'])
    expect((await ask('/typed', { 'content-type': type })).body).toBe(PAGE);
});

test('leaves encoded and partial bodies alone', async () => {
  expect((await ask('/page', { ...HTML, 'content-encoding': 'br' })).body).toBe(PAGE);
  expect((await ask('/page', HTML, { 'x-status': 206 })).body).toBe(PAGE);
});

test('comes after the cache and before compression', async () => {
  const sent = { ...HTML, 'cache-control': 'max-age=60' };
  const [miss, hit] = [await ask('/cached', sent), await ask('/cached', sent, { 'accept-encoding': 'gzip' })];
  expect(miss.body).toContain(' older older older ');
  expect(hit.headers).toHaveProperty('age');
  expect(zlib.gunzipSync(hit.bytes).toString()).toBe(miss.body);
});

test('holds back only what may still become a match, also for an HTTP/1.0 client', async () => {
  const client = (await connect(proxy.port)).send(
    'GET /page/live HTTP/1.0\r\nhost: h\r\nconnection: keep-alive\r\n\r\n',
  );
  await client.readUntil('\r\n\r\n');
  const server = app.connections[app.requests.at(-1).connection];
  server.send('one O');
  expect(await client.read(4)).toBe('one ');
  server.send('ld two ol');
  expect(await client.read(6)).toBe('h two ');
  server.end();
  expect(await client.readToEnd()).toBe('ol');
});

test('a body that grows is made only as fast as the client reads', async () => {
  expect((await ask('/grow/300')).body).toBe('b'.repeat(3_000_000));
  const client = await connect(proxy.port);
  client.socket.pause();
  client.send('GET /grow/100000 HTTP/1.1\r\nhost: h\r\n\r\n');
  await eventually(() => app.requests.at(-1).url === '/grow/100000');
  await ask('/grow/300');
  client.reset();
  expect(Number((await proxy.logLine('/grow/100000')).split(' ')[1])).toBeLessThan(50_000_000);
});

test.skipIf(lacks('nginx'))("agrees with nginx's sub_filter, however the body is cut", async () => {
  const pairs = [1, 2, 3].map((n) => `sub_filter $http_x_s${n} <${n}a>;`).join(' ');
  const pass = `${pairs} proxy_http_version 1.1; proxy_buffering off; proxy_pass http://${app.address};`;
  const nginx = await startNginx(`location /once { ${pass} } location /all { sub_filter_once off; ${pass} }`);
  const text = (maxLength) => fc.string({ unit: fc.constantFrom('a', 'A', 'b'), minLength: 1, maxLength });
  const searches = fc.tuple(text(4), text(3), text(2));
  const property = fc.asyncProperty(
    fc.constantFrom('/once', '/all'),
    searches,
    fc.array(text(6)),
    async (path, [a, b, c], pieces) => {
      // At the very end nginx gives up on a short text that lies within the start of a longer one.
      const request = {
        path,
        headers: { 'x-s1': a, 'x-s2': b, 'x-s3': c, 'x-pieces': JSON.stringify([...pieces, '.']) },
      };
      expect((await proxy.request(request)).body).toBe((await nginx.request(request)).body);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ['"" b', 'the text to look for is empty'],
  ['a b types html', "'html' is neither a media type"],
])('x-substitute %s is refused', async (words, message) => {
  const { output } = await checkConfig('fairlead', `backend b\n  http-response x-substitute ${words}`);
  expect(output).toContain(message);
});
