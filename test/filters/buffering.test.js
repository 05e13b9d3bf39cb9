import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readlinkSync, statSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { connect, eventually, freePort, lacks, onCleanup, startProxy, tempDir } from '../support/index.js';
import { startNginx } from '../support/nginx.js';

const MEBIBYTE = 2 ** 20;
const BYTES = randomBytes(24 * MEBIBYTE);
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
const chunk = (bytes) => Buffer.concat([Buffer.from(`${bytes.length.toString(16)}\r\n`), bytes, Buffer.from('\r\n')]);
const CHUNKED = 'transfer-encoding: chunked';
const begun = new Map();
let proxy, app, folder;

const configWith = (global) => `
  global
    ${global}
  frontend web
    bind 127.0.0.1:{{port}}
    http-request set-timeout client 300ms if { path /stalls }
    default_backend app
  backend app
    http-request x-body-limit 1m if { path /limited }
    http-request x-buffer-request memory 2m if { path /memory }
    http-request x-buffer-request
    http-request x-body-limit 20m if { path /limited-later }
    http-request set-header x-first %[req.body,bytes(0,4),hex]
    server app {{app}}`;

beforeAll(async () => {
  const server = http.createServer((request, response) => {
    const { url, headers } = request;
    const hash = createHash('sha1');
    begun.set(url, request);
    request.on('error', () => {}).on('data', (bytes) => hash.update(bytes));
    if (url === '/slow') request.pause();
    request.on('end', () => {
      const framing = headers['content-length'] ?? headers['transfer-encoding'];
      response.setHeader('x-first', headers['x-first'] ?? '').end(`${framing} ${hash.digest('hex')} ${headers.expect}`);
    });
  });
  app = { port: await freePort() };
  app.address = `127.0.0.1:${app.port}`;
  await once(server.listen(app.port, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  folder = tempDir();
  proxy = await startProxy({
    config: configWith('nbthread 1\nx-buffer-space 16m'),
    origins: { app },
    env: { FAIRLEAD_BUFFER_DIR: folder },
  });
});

async function begin(path, fields = CHUNKED, port = proxy.port) {
  return (await connect(port)).send(`POST ${path} HTTP/1.1\r\nhost: a\r\n${fields}\r\n\r\n`);
}

async function upload(path, size, port = proxy.port) {
  const client = await begin(path, CHUNKED, port);
  if (size > 0) client.send(chunk(BYTES.subarray(0, size)));
  return client.send('0\r\n\r\n').response();
}

const whole = (size, framing = size) => `${framing} ${digest(BYTES.subarray(0, size))} undefined`;

/** The sizes of the worker's open files in the folder. */
async function files() {
  const descriptors = `/proc/${(await proxy.workers())[0]}/fd`;
  const paths = readdirSync(descriptors).map((name) => `${descriptors}/${name}`);
  return paths.filter((path) => readlinkSync(path).startsWith(folder)).map((path) => statSync(path).size);
}

const noFiles = () => eventually(async () => expect(await files()).toEqual([]));

test.skipIf(lacks('nginx'))('a chunked body gets its length, as from nginx', async () => {
  const nginx = await startNginx(
    `location / { client_max_body_size 0; proxy_http_version 1.1; proxy_pass http://${app.address}; }`,
  );
  for (const size of [0, 5, 16_383, 16_384, 16_385, 100_000, 3 * MEBIBYTE]) {
    const bodies = [(await upload('/', size)).body, (await upload('/', size, nginx.port)).body];
    expect(bodies).toEqual([whole(size), whole(size)]);
  }
});

test('the server sees nothing until the body is whole; it waits in a file without a name', async () => {
  const client = await begin('/waits', `content-length: ${MEBIBYTE + 1}\r\nexpect: 100-continue`);
  expect((await client.response()).status).toBe(100);
  client.send(BYTES.subarray(0, MEBIBYTE));
  await eventually(async () => expect((await files())[0]).toBeGreaterThan(MEBIBYTE * 0.8));
  expect([begun.has('/waits'), readdirSync(folder)]).toEqual([false, []]);
  const { body, headers } = await client.send(BYTES.subarray(MEBIBYTE, MEBIBYTE + 1)).response();
  expect([body, headers['x-first']]).toEqual([whole(MEBIBYTE + 1), BYTES.toString('hex', 0, 4).toUpperCase()]);
  await noFiles();
  expect((await client.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response()).status).toBe(200);
});

test('uploads of one HTTP/2 connection do not mix', async () => {
  const session = http2.connect(`http://127.0.0.1:${proxy.port}`);
  onCleanup(() => session.destroy());
  const sizes = [1, 70_000, MEBIBYTE, 2 * MEBIBYTE + 1];
  const answers = sizes.map((size) => text(session.request({ ':method': 'POST' }).end(BYTES.subarray(0, size))));
  expect(await Promise.all(answers)).toEqual(sizes.map((size) => whole(size)));
});

test('the file is read only as fast as the server takes it', async () => {
  const answer = upload('/slow', 15 * MEBIBYTE);
  const request = await eventually(() => begun.get('/slow') ?? false);
  await upload('/', MEBIBYTE / 2);
  await eventually(async () => expect(await files()).toHaveLength(1));
  request.resume();
  expect((await answer).body).toBe(whole(15 * MEBIBYTE));
});

test('a client that leaves or stalls frees its file, and never reaches the server', async () => {
  const client = (await begin('/leaves')).send(chunk(BYTES.subarray(0, MEBIBYTE)));
  await eventually(async () => expect(await files()).toHaveLength(1));
  client.close();
  expect((await (await begin('/stalls')).send(chunk(BYTES.subarray(0, MEBIBYTE))).response()).status).toBe(408);
  await noFiles();
  expect([begun.has('/leaves'), begun.has('/stalls')]).toEqual([false, false]);
});

test('a body limit holds while buffering', async () => {
  expect((await (await begin('/limited')).send(chunk(BYTES.subarray(0, MEBIBYTE + 1))).response()).status).toBe(413);
  expect((await (await begin('/limited', 'content-length: 9999999\r\nexpect: 100-continue')).response()).status).toBe(
    413,
  );
  expect(begun.has('/limited')).toBe(false);
  expect((await upload('/limited', MEBIBYTE)).body).toBe(whole(MEBIBYTE));
  expect((await upload('/limited-later', 20 * MEBIBYTE + 1)).status).toBe(413);
});

test('a body for which there is no room goes on as it comes, and the room is given back', async () => {
  expect((await upload('/', BYTES.length)).body).toBe(whole(BYTES.length, 'chunked'));
  await eventually(() => expect(proxy.stderr).toContain("'x-buffer-space' is used up"));
  await noFiles();
  expect((await upload('/', 15 * MEBIBYTE)).body).toBe(whole(15 * MEBIBYTE));
});

test('without a usable folder, only what may stay in memory is buffered', async () => {
  const other = await startProxy({ config: configWith('x-buffer-dir {{dir}}/absent'), origins: { app } });
  expect((await upload('/memory', MEBIBYTE, other.port)).body).toBe(whole(MEBIBYTE));
  expect((await upload('/memory', 8 * MEBIBYTE, other.port)).body).toBe(whole(8 * MEBIBYTE, 'chunked'));
  await eventually(() => expect(other.stderr).toMatch(/could not be buffered in '.*absent'.*no such file/));
});

test.each([
  ['/grpc', `${CHUNKED}\r\ncontent-type: application/grpc+proto`],
  ['/upgrade', `${CHUNKED}\r\nconnection: upgrade\r\nupgrade: chat`],
  ['/huge', 'content-length: 99999999'],
])('%s is not buffered', async (path, fields) => {
  await begin(path, fields);
  await eventually(() => expect(begun.has(path)).toBe(true));
});
