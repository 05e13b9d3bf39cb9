import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import zlib from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { answer, asAsked } from '../rules/cases.js';
import { httpOrigin, startProxy } from '../support/index.js';

const BODIES = { small: 'tiny', text: 'The same few words. '.repeat(100), large: randomBytes(2 ** 19).toString('hex') };
let proxy, app;

beforeAll(async () => {
  app = await httpOrigin((request, wire) => {
    if (request.url !== '/alone/live') return asAsked(request, BODIES[request.url.split('/')[2]]);
    return void wire.send('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n5\r\nfirst\r\n');
  });
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      use_backend %[path,field(2,/)]
    backend both
      compression algo gzip
      compression type text/
      compression x-brotli level 10 minsize 20 type text/css font/
      server app {{app}}
    backend alone
      compression x-brotli
      compression offload
      server app {{app}}`;
  proxy = await startProxy({ config, origins: { app } });
});

const ask = (path, offer, type = 'text/css') =>
  proxy.request({ path, headers: { 'accept-encoding': offer, ...answer({ 'content-type': type }) } });

test.each([
  ['/both/text', 'gzip, deflate, br, zstd', 'text/css', 'br'],
  ['/both/text', 'gzip, br;q=0.5', 'text/css', 'gzip'],
  ['/both/text', 'br;q=0', 'text/css', undefined],
  ['/both/text', 'gzip, br', 'text/plain', 'gzip'],
  ['/both/text', 'gzip, br', 'font/ttf', 'br'],
  ['/both/text', 'gzip', 'font/ttf', undefined],
  ['/both/small', 'gzip, br', 'text/css', 'gzip'],
  ['/alone/text', 'gzip', 'text/css', undefined],
])('%s for %s, of type %s, comes as %s', async (path, offer, type, coding) => {
  expect((await ask(path, offer, type)).headers['content-encoding']).toBe(coding);
});

test.each(['/both/text', '/alone/text', '/alone/large'])('%s can be decompressed', async (path) => {
  const { bytes, headers } = await ask(path, 'br');
  const body = BODIES[path.split('/')[2]];
  expect([zlib.brotliDecompressSync(bytes).toString() === body, headers.vary]).toEqual([true, 'Accept-Encoding']);
  expect(bytes.length).toBeLessThan(body.length * 0.6);
  expect('accept-encoding' in app.requests.at(-1).headers).toBe(path.startsWith('/both'));
});

test('what has come is flushed', async () => {
  const options = { port: proxy.port, host: '127.0.0.1', path: '/alone/live', headers: { 'accept-encoding': 'br' } };
  const [response] = await once(http.get(options), 'response');
  expect(String(await once(response.pipe(zlib.createBrotliDecompress()), 'data'))).toBe('first');
  response.destroy();
});
