import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Deflater } from '../../proxy/features/filters/compression/deflater.ts';
import { eventually, httpOrigin, onCleanup, startProxy } from '../support/index.js';

const BODY = randomBytes(750_000).toString('base64');
const INFLATE = { gzip: zlib.gunzipSync, deflate: zlib.inflateSync, 'raw-deflate': zlib.inflateRawSync };

async function deflate(format, windowBits, batches) {
  const deflater = new Deflater(format, { level: 1, memLevel: 8, windowBits });
  const output = [];
  for (const [index, batch] of batches.entries())
    output.push(...(await new Promise((resolve) => deflater.compress(batch, index === batches.length - 1, resolve))));
  return Buffer.concat(output);
}

test.each(Object.keys(INFLATE))('%s in batches gives the body back', async (format) => {
  const batch = fc
    .tuple(fc.uint8Array({ minLength: 1 }), fc.constantFrom(1, 100, 5000, 70_000))
    .map(([unit, size]) => Buffer.alloc(size, unit));
  const body = fc.tuple(fc.array(batch, { maxLength: 5 }), fc.oneof(batch, fc.constant(Buffer.alloc(0))));
  const property = fc.asyncProperty(body, fc.integer({ min: 9, max: 15 }), async ([first, last], windowBits) => {
    const output = await deflate(format, windowBits, [...first, last]);
    expect(INFLATE[format](output, { windowBits }).equals(Buffer.concat([...first, last]))).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a batch refers to those before it', async () => {
  const event = randomBytes(1000);
  expect((await deflate('gzip', 15, Array(20).fill(event))).length).toBeLessThan(2000);
});

async function stall(count, lines, coding) {
  const app = await httpOrigin({ body: BODY });
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format %B
      compression algo gzip
      ${lines}
      server app {{app}}`;
  const proxy = await startProxy({ config, origins: { app } });
  const session = http2.connect(`http://127.0.0.1:${proxy.port}`, { settings: { initialWindowSize: 0 } });
  onCleanup(() => session.on('error', () => {}).destroy());
  const streams = Array.from({ length: count }, () =>
    session.request({ 'accept-encoding': coding }).on('error', () => {}),
  );
  const heads = await Promise.all(streams.map(async (stream) => (await once(stream, 'response'))[0]));
  return { proxy, session, streams, codings: heads.map((head) => head['content-encoding']) };
}

test('a stalled stream has one batch compressed, and the rest when it moves again', async () => {
  const { proxy, session, streams } = await stall(6, '', 'gzip');
  // All of another client's response passes the same queue meanwhile.
  await proxy.request({ headers: { 'accept-encoding': 'gzip' } });
  for (const stream of streams.splice(0, 3)) stream.close();
  await eventually(() => expect(proxy.stdout).toHaveLength(4));
  for (const sent of proxy.stdout.slice(1)) expect(Number(sent)).toBeLessThan(128 * 1024);
  session.settings({ initialWindowSize: 100_000 });
  for (const stream of streams) expect(String(zlib.gunzipSync(await buffer(stream))) === BODY).toBe(true);
});

test('one connection gets Brotli for a few long responses at a time', async () => {
  const { session, streams, codings } = await stall(10, 'compression x-brotli', 'br, gzip');
  expect(codings.toSorted((a, b) => a.localeCompare(b))).toEqual([...Array(6).fill('br'), ...Array(4).fill('gzip')]);
  session.settings({ initialWindowSize: 100_000 });
  const bodies = await Promise.all(streams.map((stream) => buffer(stream)));
  expect(String(zlib.brotliDecompressSync(bodies[codings.indexOf('br')])) === BODY).toBe(true);
  const [head] = await once(
    session.request({ 'accept-encoding': 'br, gzip' }).on('error', () => {}),
    'response',
  );
  expect(head['content-encoding']).toBe('br');
});
