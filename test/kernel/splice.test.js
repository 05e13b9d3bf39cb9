import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startFairlead, writeManifests } from '../support/controller.js';
import {
  connect,
  eventually,
  formatRequest,
  httpOrigin,
  onBoth,
  request,
  startProxy,
  tcpOrigin,
  tempDir,
} from '../support/index.js';
import { site } from '../support/objects.js';

const BULK = randomBytes(3 * 1024 * 1024);
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');

const web = (options, global = '') => `
  global
    ${global}
  listen web
    bind 127.0.0.1:{{port}}
    log stdout format raw local0
    log-format "%HP %U %B %ts"
    ${options}
    server app {{app}}`;

/** What the workers have copied into their own memory. Spliced bytes are not counted there. */
async function bytesRead(proxy) {
  const [worker] = await proxy.workers();
  return Number(/^rchar: (\d+)/.exec(readFileSync(`/proc/${worker}/io`, 'latin1'))[1]);
}

async function splicedBy(proxy) {
  const typed = await proxy.command('show stat typed');
  return ['in', 'out'].map((way) => Number(new RegExp(`^F.*h1_spliced_bytes_${way}.*:(\\d+)$`, 'm').exec(typed)[1]));
}

const chunked = (bytes, size) =>
  Buffer.concat([
    ...Array.from({ length: bytes.length / size }, (_, index) => [
      Buffer.from(`${size.toString(16)}\r\n`),
      bytes.subarray(index * size, (index + 1) * size),
      Buffer.from('\r\n'),
    ]).flat(),
    Buffer.from('0\r\n\r\n'),
  ]);

onBoth('bodies of every framing arrive whole, and the next request on the connection is read', async (engine) => {
  const head = (fields) => Buffer.from(`HTTP/1.1 200 OK\r\n${fields}\r\n`);
  const app = await httpOrigin(({ url, bytes }) => {
    if (url === '/chunked') return Buffer.concat([head('transfer-encoding: chunked\r\n'), chunked(BULK, 2 ** 19)]);
    if (url === '/close') return { raw: Buffer.concat([head(''), BULK]), close: true };
    return { body: url === '/up' ? digest(bytes) : BULK };
  });
  const proxy = await startProxy({
    engine,
    origins: { app },
    config: web('option splice-request\n option splice-response'),
  });
  const wire = await connect(proxy.port);
  wire.send(formatRequest({ method: 'POST', path: '/up', body: BULK }));
  wire.send('POST /up HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n').send(chunked(BULK, 2 ** 19));
  for (const path of ['/length', '/chunked', '/close']) wire.send(formatRequest({ path }));
  for (let count = 0; count < 2; count++) expect((await wire.response()).body).toBe(digest(BULK));
  for (let count = 0; count < 3; count++) expect(digest((await wire.response()).bytes)).toBe(digest(BULK));
  const [, , sent] = (await proxy.logLine('/length')).split(' ');
  expect(Math.floor(sent / 1000)).toBe(Math.floor(BULK.length / 1000));
  for (const count of await splicedBy(proxy)) expect(count).toBeGreaterThan(BULK.length / 2);
});

test('a response is spliced only where an option asks for it, and nothing has to see its bytes', async () => {
  const app = await httpOrigin({ headers: { 'content-type': 'text/plain' }, body: BULK });
  const proxy = await startProxy({ origins: { app }, config: web('') });
  const cases = [
    ['option splice-auto', '', true],
    ['option splice-response', 'tune.pipesize 64k', true],
    ['option splice-request', '', false],
    ['option splice-auto', 'nosplice', false],
    ['option splice-auto', 'tune.disable-fast-forward', false],
    ['option splice-auto', 'tune.disable-zero-copy-forwarding', false],
    ['option splice-auto\n compression algo gzip', '', false],
  ];
  for (const [options, global, splices] of cases) {
    await proxy.reload(web(options, global));
    const [, before] = await splicedBy(proxy);
    const { bytes, headers } = await proxy.request({ headers: { 'accept-encoding': 'gzip' } });
    expect(digest(headers['content-encoding'] ? gunzipSync(bytes) : bytes)).toBe(digest(BULK));
    expect((await splicedBy(proxy))[1] > before, `${options} ${global}`).toBe(splices);
  }
});

test('tunnels that share the pipe keep their own bytes, are counted exactly, and pass on a half-close', async () => {
  const app = await tcpOrigin();
  const config = web('mode tcp\n option splice-request\n option splice-response').replace('%HP', 'tunnel');
  const proxy = await startProxy({ origins: { app }, config });
  const before = await bytesRead(proxy);
  const payloads = Array.from({ length: 4 }, (_, index) => Buffer.from(BULK.map((byte) => byte ^ index)));
  const quitter = await connect(proxy.port);
  quitter.send(BULK).socket.once('data', () => quitter.reset());
  const echoes = payloads.map(async (payload) => (await connect(proxy.port)).end(payload).readToEnd());
  expect((await Promise.all(echoes)).map((text) => digest(Buffer.from(text, 'latin1')))).toEqual(payloads.map(digest));
  await eventually(() =>
    expect(proxy.stdout.filter((line) => line === `tunnel ${BULK.length} ${BULK.length} --`)).toHaveLength(4),
  );
  expect((await bytesRead(proxy)) - before).toBeLessThan(8 * BULK.length);
});

test('a spliced response still ends by the timeout of whichever side stalls', async () => {
  const promising = (length) => Buffer.from(`HTTP/1.1 200 OK\r\ncontent-length: ${length}\r\n\r\n`);
  const app = await httpOrigin(({ url }) =>
    Buffer.concat(
      url === '/server' ? [promising(BULK.length + 1), BULK] : [promising(BULK.length * 8), ...Array(8).fill(BULK)],
    ),
  );
  const proxy = await startProxy({
    origins: { app },
    config: web('option splice-response\n timeout client 1s\n timeout server 1s'),
  });
  const [reading, stalled] = [await connect(proxy.port), await connect(proxy.port)];
  reading.send(formatRequest({ path: '/server' }));
  stalled.send(formatRequest({ path: '/client' })).socket.pause();
  expect(await proxy.logLine('/server')).toMatch(new RegExp(` ${BULK.length + promising(BULK.length + 1).length} sD$`));
  expect(await proxy.logLine('/client')).toMatch(/ cD$/);
});

test.each([
  ['splices', {}, true],
  ['copies without system calls, and has no warning about it', { FAIRLEAD_NO_SYSTEM_CALLS: '1' }, false],
])("the controller's config %s", async (_name, env, spliced) => {
  const [app, manifests] = [await httpOrigin({ body: BULK }), `${tempDir()}/objects.json`];
  writeManifests(manifests, site('shop', app));
  const run = await startFairlead(['run', '--manifests', manifests], {
    engine: 'fairlead',
    env: { ...process.env, ...env },
  });
  expect(digest((await run.get('shop.test')).bytes)).toBe(digest(BULK));
  const { body } = await request(run.ports.stats, '/metrics?extra-counters');
  expect(/^haproxy_frontend_h1_spliced_bytes_out\S* [1-9]/m.test(body)).toBe(spliced);
  expect(run.output).not.toContain('splice-auto');
});
