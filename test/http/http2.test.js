import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import { beforeAll, describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import {
  connect,
  eachEngine,
  eventually,
  freePort,
  httpOrigin,
  lacks,
  onCleanup,
  runProcess,
  startProxy,
} from '../support/index.js';

/** Echoes the body, and tells in headers and trailers what it received. */
async function http2Origin(secure) {
  const options = { settings: { enableConnectProtocol: true }, ...secure };
  const server = secure ? http2.createSecureServer(options) : http2.createServer(options);
  const origin = { sessions: [], requests: [] };
  server.on('session', (session) => origin.sessions.push(session.on('error', () => {})));
  server.on('stream', async (stream, headers) => {
    origin.requests.push(headers);
    stream.on('error', () => {});
    const chunks = [];
    if (headers[':method'] !== 'CONNECT')
      await once(
        stream.on('data', (chunk) => chunks.push(chunk)),
        'end',
      );
    stream.respond(
      { ':status': 200, 'x-path': headers[':path'] },
      { waitForTrailers: headers[':path'] === '/trailers' },
    );
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-done': 'yes' }));
    if (headers[':path'] === '/broken') stream.write('half', () => stream.destroy(new Error('broken')));
    else if (headers[':method'] === 'CONNECT') stream.pipe(stream);
    else stream.end(Buffer.concat(chunks));
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => {
    for (const session of origin.sessions) session.destroy();
    server.close();
  });
  return Object.assign(origin, { address: `127.0.0.1:${port}` });
}

function open(port, scheme = 'http') {
  const session = http2.connect(`${scheme}://127.0.0.1:${port}`, { rejectUnauthorized: false, maxSessionMemory: 100 });
  onCleanup(() => session.destroy());
  return session.on('error', () => {});
}

async function ask(session, headers, body) {
  const stream = session.request({ ':authority': 'a.test', ':method': body ? 'POST' : 'GET', ...headers });
  const answer = { trailers: undefined };
  stream
    .on('response', (received) => (answer.headers = received))
    .on('trailers', (received) => (answer.trailers = received));
  if (body) stream.end(body);
  answer.body = Buffer.concat(await stream.toArray());
  return Object.assign(answer, { resetCode: stream.rstCode });
}

const config = `
  frontend web
    bind 127.0.0.1:{{port}}
    bind 127.0.0.1:{{port:forced}} proto h2
    bind 127.0.0.1:{{port:tls}} ssl crt site.pem alpn h2,http/1.1
    use_backend %[req.hdr(x-to)]
    default_backend h1
  frontend old
    bind 127.0.0.1:{{port:old}}
    option disable-h2-upgrade
  backend h1
    server app {{h1}}
  backend h2
    http-reuse always
    server app {{h2}} proto h2 ws h2
  backend tls
    server app {{tls}} ssl verify none alpn h2`;

eachEngine((engine) => {
  let proxy, origins;

  beforeAll(async () => {
    const site = await selfSigned('a.test');
    const h1 = await httpOrigin((request, wire) => {
      if (request.url === '/trailers')
        return 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n0\r\nx-done: yes\r\n\r\n';
      if (request.url === '/broken')
        return { raw: 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n', close: true };
      if (!request.headers.upgrade)
        return { body: request.bytes, headers: { 'x-path': request.url, 'keep-alive': 'timeout=5' } };
      wire.send('HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n');
      return wire.read(4).then((text) => wire.send(text));
    });
    origins = { h1, h2: await http2Origin(), tls: await http2Origin({ key: site.key, cert: site.cert }) };
    proxy = await startProxy({ engine, config, files: { 'site.pem': site.pem }, origins });
  });

  describe.each(['h1', 'h2', 'tls'])('with the %s server', (to) => {
    test.each(['default', 'forced', 'tls'])('concurrent large bodies pass from the %s listener', async (listener) => {
      const session = open(proxy.ports[listener], listener === 'tls' ? 'https' : 'http');
      // HAProxy 2.6 stalls on large concurrent uploads to Node's HTTP/2 server.
      const bodies = (engine === 'haproxy' ? [1, 700, 15_000, 3000] : [1, 70_000, 1_500_000, 300_000]).map((size) =>
        randomBytes(size),
      );
      const answers = await Promise.all(bodies.map((body) => ask(session, { ':path': '/a?b', 'x-to': to }, body)));
      expect(answers.map(({ body }, index) => body.equals(bodies[index]))).toEqual([true, true, true, true]);
      expect(answers[0].headers).toMatchObject({ ':status': 200, 'x-path': '/a?b' });
    });

    test('trailers come back', async () => {
      const { trailers } = await ask(open(proxy.port), { ':path': '/trailers', 'x-to': to, te: 'trailers' });
      expect(trailers['x-done']).toBe('yes');
    });

    // HAProxy 2.6 sometimes ends such a stream cleanly.
    if (engine === 'fairlead')
      test('a response that breaks off is reset', async () => {
        const stream = open(proxy.port).request({ ':path': '/broken', 'x-to': to });
        let status;
        stream
          .on('error', () => {})
          .on('response', (headers) => (status = headers[':status']))
          .resume();
        await new Promise((resolve) => stream.on('close', resolve));
        // An HTTP/2 server's own code is passed on.
        const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR } = http2.constants;
        expect([status, stream.rstCode]).toEqual([200, to === 'h1' ? NGHTTP2_CANCEL : NGHTTP2_INTERNAL_ERROR]);
      });

    test('an HTTP/1 client is served', async () => {
      const response = await proxy.request({ method: 'POST', path: '/one', headers: { 'x-to': to }, body: 'hello' });
      expect(response).toMatchObject({ status: 200, body: 'hello', headers: { 'x-path': '/one' } });
    });
  });

  test('a request is translated to HTTP/1 with its host, one cookie line and an origin-form target', async () => {
    const { headers } = await ask(open(proxy.port), { ':path': '/p?q', cookie: ['a=1', 'b=2'], 'x-a': 'é' });
    expect(origins.h1.requests.at(-1).raw).toBe(
      'GET /p?q HTTP/1.1\r\nhost: a.test\r\nx-a: \xe9\r\ncookie: a=1; b=2\r\n\r\n',
    );
    expect(headers['keep-alive']).toBeUndefined();
  });

  test('requests of many clients share one HTTP/2 server connection', async () => {
    await proxy.request({ headers: { 'x-to': 'h2' } });
    const before = origins.h2.sessions.length;
    for (let count = 0; count < 5; count++) await proxy.request({ headers: { 'x-to': 'h2', host: 'b.test' } });
    expect(origins.h2.sessions).toHaveLength(before);
    expect(origins.h2.requests.at(-1)).toMatchObject({ ':method': 'GET', ':path': '/' });
  });

  test.each(['h1', 'h2'])('an extended CONNECT opens a tunnel to the %s server', async (to) => {
    const session = open(proxy.port);
    await once(session, 'remoteSettings');
    const stream = session.request({
      ':method': 'CONNECT',
      ':protocol': 'echo',
      ':path': '/',
      ':scheme': 'http',
      ':authority': 'a',
      'x-to': to,
    });
    expect((await once(stream, 'response'))[0][':status']).toBe(200);
    stream.write('ping');
    expect(String((await once(stream, 'data'))[0])).toBe('ping');
  });

  test('an HTTP/1 WebSocket reaches an HTTP/2 server', async () => {
    const client = await connect(proxy.port);
    const upgrade = 'connection: upgrade\r\nupgrade: websocket\r\nsec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==';
    const response = await client.send(`GET / HTTP/1.1\r\nhost: a\r\nx-to: h2\r\n${upgrade}\r\n\r\n`).response();
    expect(response).toMatchObject({
      status: 101,
      headers: { 'sec-websocket-accept': 's3pPLMBiTxaQ9kYGzzhZRbK+xOo=' },
    });
    expect(await client.send('ping').read(4)).toBe('ping');
  });

  test('disable-h2-upgrade refuses the preface', async () => {
    const client = await connect(proxy.ports.old);
    expect(await client.send('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n').readToEnd()).toMatch(
      engine === 'haproxy' ? /^HTTP\/1.1 40[05]/ : /^HTTP\/1.1 405/,
    );
  });

  test.skipIf(lacks('curl', 'nghttp', 'h2load'))('curl, nghttp and h2load are served', async () => {
    const url = `https://127.0.0.1:${proxy.ports.tls}/`;
    expect(
      (await runProcess('curl', ['-sk', '--noproxy', '*', '--http2', '-d', 'hi', '-w', ' %{http_version}', url]))
        .stdout,
    ).toBe('hi 2');

    expect((await runProcess('nghttp', ['-nv', '-b', '100', url])).stdout).toContain(':status: 200');
    expect((await runProcess('h2load', ['-n', '500', '-c', '4', '-m', '10', '-H', 'x-to: h2', url])).stdout).toContain(
      '500 2xx',
    );
  });
});

test('gRPC works: unary calls, errors, and streams in both directions', async () => {
  const [serialize, deserialize] = [(text) => Buffer.from(text), String];
  const method = (name, streams) => ({
    path: `/test/${name}`,
    requestStream: streams,
    responseStream: streams,
    requestSerialize: serialize,
    responseSerialize: serialize,
    requestDeserialize: deserialize,
    responseDeserialize: deserialize,
  });
  const service = { shout: method('shout', false), chat: method('chat', true) };
  const server = new grpc.Server();
  server.addService(service, {
    shout: ({ request }, done) =>
      request !== 'nothing'
        ? done(null, request.toUpperCase())
        : done({ code: grpc.status.NOT_FOUND, details: 'empty' }),
    chat: (call) => call.on('data', (text) => call.write(`${text}!`)).on('end', () => call.end()),
  });
  const address = `127.0.0.1:${await freePort()}`;
  await promisify(server.bindAsync.bind(server))(address, grpc.ServerCredentials.createInsecure());
  onCleanup(() => server.forceShutdown());
  const proxy = await startProxy({
    config: 'listen rpc\n bind 127.0.0.1:{{port}}\n server app {{app}} proto h2',
    origins: { app: { address } },
  });
  const Client = grpc.makeGenericClientConstructor(service, 'test');
  const client = new Client(`127.0.0.1:${proxy.port}`, grpc.credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  onCleanup(() => client.close());

  const shout = promisify(client.shout).bind(client);
  expect(await shout('hi')).toBe('HI');
  await expect(shout('nothing')).rejects.toMatchObject({ code: grpc.status.NOT_FOUND, details: 'empty' });
  const chat = client.chat();
  for (const word of ['one', 'two']) {
    chat.write(word);
    expect((await once(chat, 'data'))[0]).toBe(`${word}!`);
  }
  chat.end();
  expect((await once(chat, 'status'))[0].code).toBe(grpc.status.OK);
});

test('the tuning keywords reach the client as settings', async () => {
  const global = `global
    tune.h2.max-concurrent-streams 9
    tune.h2.fe.max-concurrent-streams 7
    tune.h2.initial-window-size 1000
    tune.h2.header-table-size 8192
    tune.h2.max-frame-size 20000
    h2-workaround-bogus-websocket-clients`;
  const app = await httpOrigin(({ bytes }) => ({ body: bytes }));
  const proxy = await startProxy({
    config: `${global}\nlisten web\n bind 127.0.0.1:{{port}}\n server app {{app}}`,
    origins: { app },
  });
  const session = open(proxy.port);
  const wanted = {
    maxConcurrentStreams: 7,
    initialWindowSize: 1000,
    headerTableSize: 8192,
    maxFrameSize: 20000,
    enableConnectProtocol: false,
  };
  expect((await once(session, 'remoteSettings'))[0]).toMatchObject(wanted);
  expect((await ask(session, {}, Buffer.alloc(100_000))).body).toHaveLength(100_000);
});

test('a graceful stop lets open HTTP/2 requests finish, and idle HTTP/1 clients ask once more', async () => {
  let answer;
  const app = await httpOrigin((request) =>
    request.url === '/slow' ? new Promise((resolve) => (answer = resolve)) : {},
  );
  const config = 'listen web\n bind 127.0.0.1:{{port}}\n option idle-close-on-response\n server app {{app}}';
  const proxy = await startProxy({ config, origins: { app } });
  const idle = await connect(proxy.port);
  await idle.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response();
  const session = open(proxy.port);
  const slow = ask(session, { ':path': '/slow' });
  await eventually(() => answer !== undefined);
  const stopped = proxy.stop('SIGUSR1');
  await once(session, 'goaway');
  expect((await idle.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response()).headers.connection).toBe('close');
  answer({ body: 'done' });
  expect(String((await slow).body)).toBe('done');
  expect((await stopped).code).toBe(0);
});

test.each([
  ['option x-h2-absolute-target', 'a.test'],
  ['', 'none'],
])("with '%s', an HTTP/1 request reaches an HTTP/2 server with the authority %s", async (line, wanted) => {
  const server = http2.createServer((request, response) => response.end(request.headers[':authority'] ?? 'none'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  const proxy = await startProxy({
    config: `listen web\n bind 127.0.0.1:{{port}}\n ${line}\n server app 127.0.0.1:${server.address().port} proto h2`,
  });
  expect((await proxy.request({ headers: { host: 'a.test' } })).body).toBe(wanted);
});
