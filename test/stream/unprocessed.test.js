import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { connect, eventually, freePort, httpOrigin, onCleanup, refuses, startProxy } from '../support/index.js';

const { NGHTTP2_CANCEL: CANCEL, NGHTTP2_ENHANCE_YOUR_CALM: CALM, NGHTTP2_REFUSED_STREAM: REFUSED } = http2.constants;
const GET = 'GET / HTTP/1.1\r\nhost: a\r\n\r\n';
const GRPC = { ':method': 'POST', 'content-type': 'application/grpc' };

/** `serve` gets each stream with its number from 0. */
async function overHttp2(serve, { lines = '', settings } = {}) {
  const [server, port, streams] = [http2.createServer({ settings }), await freePort(), []];
  server.on('session', (session) => onCleanup(() => session.on('error', () => {}).destroy()));
  server.on('stream', (stream, headers) =>
    serve(
      stream.on('error', () => {}),
      streams.push(stream) - 1,
      headers,
    ),
  );
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  const config = `listen web\n bind 127.0.0.1:{{port}}\n ${lines}\n server app 127.0.0.1:${port} proto h2`;
  const proxy = await startProxy({ config });
  const session = http2.connect(`http://127.0.0.1:${proxy.port}`).on('error', () => {});
  onCleanup(() => session.destroy());
  const call = (headers, body) =>
    new Promise((resolve) => {
      const got = { body: '' };
      const stream = session.request(headers).on('error', () => {});
      stream.on('response', (head) => (got.status = head[':status'])).on('data', (data) => (got.body += data));
      stream.on('close', () => resolve({ ...got, reset: stream.rstCode })).end(body);
    });
  return { proxy, session, streams, call };
}

function echo(stream) {
  stream.respond({ ':status': 200 });
  stream.pipe(stream);
}

const afterBody = (stream, act) => stream.resume().on('end', act);

test('a POST that an HTTP/2 server refuses is sent again, whatever retries says', async () => {
  const serve = (stream, index) => (index % 2 === 0 ? stream.close(REFUSED) : echo(stream));
  const { proxy, call } = await overHttp2(serve, { lines: 'retries 0' });
  expect(await call(GRPC, 'over h2')).toEqual({ status: 200, body: 'over h2', reset: 0 });
  expect((await proxy.request({ method: 'POST', body: 'over h1' })).body).toBe('over h1');
});

test.each([
  'http-request x-body-limit 1000',
  'compression algo-req gzip\n compression direction request',
  'filter trace quiet random-forwarding',
])('a refused body is sent again as it came out of `%s`', async (lines) => {
  const serve = (stream, index) => (index % 2 === 0 ? stream.once('data', () => stream.close(REFUSED)) : echo(stream));
  const { session, streams } = await overHttp2(serve, { lines });
  const decode = (bytes) => String(lines.includes('gzip') ? gunzipSync(bytes) : bytes);
  expect(decode(await buffer(session.request(GRPC).end('whole')))).toBe('whole');
  const slow = session.request(GRPC);
  slow.write('first ');
  await eventually(() => streams.length === 4);
  expect(decode(await buffer(slow.end('second')))).toBe('first second');
});

test('a POST beyond the last id of a GOAWAY is sent again', async () => {
  const { call } = await overHttp2((stream, index) => (index === 1 ? stream.session.goaway(0, 1) : echo(stream)));
  for (const body of ['one', 'two']) expect(await call(GRPC, body)).toMatchObject({ status: 200, body });
});

test('a refused request that was too large to keep is handed back to its client', async () => {
  const refuse = (stream) => {
    let size = 0;
    stream.on('data', ({ length }) => (size += length) === 50_000 && stream.close(REFUSED));
  };
  const { proxy, call, streams } = await overHttp2(refuse);
  const body = 'x'.repeat(50_000);
  expect(await call(GRPC, body)).toEqual({ body: '', reset: REFUSED });
  expect((await proxy.request({ method: 'POST', body })).status).toBe(503);
  expect(streams).toHaveLength(2);
});

test('a server that takes few streams is never sent more', async () => {
  const lines = 'log stdout format raw local0\n log-format "retries=%rc"';
  const { proxy, call } = await overHttp2(echo, { lines, settings: { maxConcurrentStreams: 2 } });
  await Promise.all(Array.from({ length: 12 }, async () => [await call(GRPC, 'a'), await call(GRPC, 'b')]));
  await eventually(() => expect(proxy.stdout).toEqual(Array(24).fill('retries=0')));
});

test("a server's reset code reaches the client", async () => {
  const { call } = await overHttp2((stream, _, { ':path': path, code }) => {
    if (path === '/early') return afterBody(stream, () => stream.close(Number(code)));
    stream.respond({ ':status': 200 }, { waitForTrailers: true });
    stream.write('half', () => stream.close(Number(code)));
  });
  for (const code of [CANCEL, CALM]) {
    expect(await call({ ...GRPC, ':path': '/early', code })).toEqual({ body: '', reset: code });
    expect(await call({ ':path': '/late', code })).toMatchObject({ status: 200, reset: code });
  }
  expect(await call({ ':path': '/early', code: CALM })).toMatchObject({ status: 502, reset: 0 });
  for (const code of [0, REFUSED])
    expect((await call({ ...GRPC, ':path': '/late', code })).reset).toBe(http2.constants.NGHTTP2_INTERNAL_ERROR);
});

test("a client's reset code reaches the server", async () => {
  const { session, streams } = await overHttp2(() => {});
  const stream = session.request(GRPC).on('error', () => {});
  await eventually(() => streams.length === 1);
  stream.close(CALM);
  await eventually(() => expect(streams[0].rstCode).toBe(CALM));
});

test('a WebSocket is not asked of an HTTP/2 server that has not offered them', async () => {
  const { proxy, call, streams } = await overHttp2(echo);
  expect(
    (await proxy.request({ headers: { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-key': 'a' } }))
      .status,
  ).toBe(502);
  expect(await call(GRPC, 'next')).toMatchObject({ status: 200 });
  // The server would have ended the connection, or the stream, for a fault in the protocol.
  expect(streams.map(({ id }) => id)).toEqual([1]);
});

test.each(['GET', 'POST'])(
  'a %s subrequest does not fail on a connection that the server has closed',
  async (method) => {
    const answered = new Set();
    const auth = await httpOrigin(({ connection }) =>
      answered.has(connection) ? { raw: '', close: true } : answered.add(connection) && {},
    );
    const config = `
    listen web
      bind 127.0.0.1:{{port}}
      http-request x-subrequest auth / method ${method}
      http-request return status 200 hdr auth %[var(txn.subrequest_status)]
    backend auth
      server auth {{auth}}`;
    const proxy = await startProxy({ config, origins: { auth } });
    for (let round = 0; round < 4; round++) expect((await proxy.request()).headers.auth).toBe('200');
    expect(auth.requests).toHaveLength(method === 'GET' ? 7 : 4);
  },
);

test('a client that was promised keep-alive before a stop gets one more answer', async () => {
  const app = await httpOrigin(({ url }) => (url === '/slow' ? 'HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\na' : {}));
  const proxy = await startProxy({
    config: 'listen web\n bind 127.0.0.1:{{port}}\n server app {{app}}',
    origins: { app },
  });
  const client = await connect(proxy.port);
  await client.send(GET.replace('/', '/slow')).readUntil('\r\n\r\na');
  const stopped = proxy.stop('SIGUSR1');
  await eventually(() => refuses(proxy.port));
  app.connections[0].send('b');
  await client.read(1);
  expect((await client.send(GET).response()).headers.connection).toBe('close');
  expect((await stopped).code).toBe(0);
});
