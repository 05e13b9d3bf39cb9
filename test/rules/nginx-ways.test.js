/** The keywords that give a config nginx's ways. The controller's tests compare them with nginx itself. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { httpOrigin, startProxy } from '../support/index.js';

const configWith = (lines) => `
  cache pages
    total-max-size 1
  listen web
    mode http
    bind 127.0.0.1:{{port}}
    ${lines}
    server app {{app}}`;

test('a request goes out as HTTP/1.0 unless it is chunked, and is cached under its key', async () => {
  const app = await httpOrigin(({ version }) => ({ status: 404, body: version }));
  const lines = `option x-send-http10
    http-request x-cache-use pages %[path]
    http-response x-cache-store pages valid 404=60s`;
  const proxy = await startProxy({ config: configWith(lines), origins: { app } });
  for (const path of ['/a?1', '/a?2'])
    expect(await proxy.request({ path })).toMatchObject({ version: 'HTTP/1.1', status: 404, body: 'HTTP/1.0' });
  const chunked = { method: 'POST', headers: { 'transfer-encoding': 'chunked' }, body: '0\r\n\r\n' };
  expect((await proxy.request({ path: '/a', ...chunked })).body).toBe('HTTP/1.1');
  expect(app.requests).toHaveLength(2);
});

test.for([
  ['10ms', 1],
  ['1h', 3],
])('x-retry-within %s gives a slow server %i tries', async ([time, tries]) => {
  const app = await httpOrigin(() => sleep(30, { status: 503 }));
  const lines = `retries 2\nretry-on 503\nx-retry-within ${String(time)}`;
  const proxy = await startProxy({ config: configWith(lines), origins: { app } });
  expect((await proxy.request()).status).toBe(503);
  expect(app.requests).toHaveLength(tries);
});

test('x-murmur2 hashes whole words and what is left over', async () => {
  const lines = 'http-request return status 200 hdr x-hash %[query,x-murmur2]';
  const proxy = await startProxy({ config: configWith(lines), origins: { app: await httpOrigin() } });
  const hashOf = async (text) => (await proxy.request({ path: `/?${text}` })).headers['x-hash'];
  expect([await hashOf('a'), await hashOf('hello')]).toEqual(['2456313694', '3848350155']);
});
