import { beforeAll, expect, test } from 'vitest';
import { haproxyIsAtLeast } from '../support/engines.js';
import { connect, eachEngine, eventually, httpOrigin, startProxy, tcpOrigin } from '../support/index.js';

// Every timeout is an hour, but the one under test: a test passes because it ends, not because it is quick.
const LISTENERS = {
  request: 'timeout http-request 100',
  probes: 'timeout http-request 100\n option http-ignore-probes',
  keepAlive: 'timeout http-keep-alive 100',
  client: 'timeout client 100',
  server: 'timeout server 100',
  upload: 'timeout server 100\n timeout client 400',
  tunnel: 'timeout tunnel 100',
  abort: 'option abortonclose',
  tcpClient: 'mode tcp\n timeout client 100',
  tcpServer: 'mode tcp\n timeout server 100',
  clientFin: 'mode tcp\n timeout client-fin 100',
  serverFin: 'mode tcp\n timeout server-fin 100',
};
const config = `
  defaults
    mode http
    timeout connect 1h
    timeout client 1h
    timeout server 1h
    log stdout format raw local0
    log-format "%f %ts"
  ${Object.entries(LISTENERS)
    .map(([name, lines]) => `listen ${name}\n bind 127.0.0.1:{{port:${name}}}\n ${lines}\n server app {{app}}`)
    .join('\n')}`;
const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nhost: a\r\n${more}\r\n`;

eachEngine((engine) => {
  let proxy;
  const send = async (listener, bytes) => (await connect(proxy.ports[listener])).send(bytes);
  const logged = async (line) => expect(await proxy.logLine(line)).toBe(line);

  beforeAll(async () => {
    const answers = {
      '/ok': 'HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n',
      '/part': 'HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart',
      '/upgrade': 'HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n',
    };
    const app = await tcpOrigin(async (wire) => {
      const path = (await wire.readUntil('\r\n\r\n')).split(' ')[1];
      if (path === '/fin') wire.end();
      else wire.send(answers[path] ?? '');
    });
    proxy = await startProxy({ engine, config, origins: { app } });
  });

  test('a head that never ends gets 408', async () => {
    expect((await (await send('request', 'GET / HT')).response()).status).toBe(408);
    await logged('request cR');
  });

  test('a silent connection gets 408, unless it is taken for a probe', async () => {
    expect(await (await send('request', '')).readToEnd()).toMatch(/^HTTP\/1.1 408/);
    expect(await (await send('probes', '')).readToEnd()).toBe('');
  });

  test('an idle connection is closed without a word', async () => {
    const client = await send('keepAlive', get('/ok'));
    await client.response();
    expect(await client.readToEnd()).toBe('');
  });

  // HAProxy 2.6 waits for the server's timeout here, against its manual.
  test.skipIf(engine === 'haproxy' && !haproxyIsAtLeast('3.4'))("a pause in an upload is the client's", async () => {
    const head = 'POST /never HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n';
    const stalled = await send('upload', `${head}\r\npart`);
    expect((await stalled.response()).status).toBe(engine === 'fairlead' ? 408 : 400);
    await logged('upload cH');
    // HAProxy 3.4 leaves a client that waits for `100 Continue` to its own timeout.
    if (engine === 'haproxy') return;
    expect((await (await send('server', `${head}expect: 100-continue\r\n\r\n`)).response()).status).toBe(504);
  });

  test('a silent server gives 504', async () => {
    expect((await (await send('server', get('/never'))).response()).status).toBe(504);
    await logged('server sH');
  });

  test('a response that stalls is cut off', async () => {
    expect(await (await send('server', get('/part'))).readToEnd()).toMatch(/part$/);
    await logged('server sD');
  });

  test('an idle tunnel is closed', async () => {
    const client = await send('tunnel', get('/upgrade', 'connection: upgrade\r\nupgrade: x\r\n'));
    expect(await client.readToEnd()).toMatch(/^HTTP\/1.1 101/);
  });

  test('abortonclose gives up when the client leaves', async () => {
    (await send('abort', get('/never'))).end();
    expect(await proxy.logLine('abort ')).toMatch(/^abort C[CH]$/);
  });

  test('idle TCP connections time out on either side', async () => {
    for (const listener of ['tcpClient', 'tcpServer']) {
      const client = await send(listener, '');
      await client.readToEnd();
      client.close();
    }
    await logged('tcpClient cD');
    await logged('tcpServer sD');
  });

  test('half-closed TCP connections have their own timeouts', async () => {
    await send('clientFin', get('/fin'));
    (await send('serverFin', get('/never'))).end();
    expect(await proxy.logLine('clientFin ')).toMatch(/^clientFin (cD|--)$/);
    await logged('serverFin sD');
  });
});

test('a client that stops reading is cut off', async () => {
  const app = await httpOrigin({ body: Buffer.alloc(40_000_000) });
  const proxy = await startProxy({ config, origins: { app } });
  const client = await connect(proxy.ports.client);
  client.send(get('/')).socket.pause();
  expect(await proxy.logLine('client ')).toBe('client cD');
});

test("behind a TCP frontend, the HTTP backend's timeouts and nolinger apply", async () => {
  const app = await httpOrigin('HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: close\r\n\r\n');
  const front = 'frontend raw\n mode tcp\n timeout client 1h\n bind 127.0.0.1:{{port}}\n default_backend web';
  const back = 'backend web\n timeout http-keep-alive 50\n option nolinger\n server app {{app}}';
  const proxy = await startProxy({ config: `${front}\n${back}`, origins: { app } });
  expect(await (await connect(proxy.port)).send(get('/')).readToEnd()).toMatch(/^HTTP\/1.1 200/);
  await eventually(() => expect(app.connections[0].error?.code).toBe('ECONNRESET'));
});

test('a handshake that never comes is cut off', async () => {
  const proxy = await startProxy({
    config: 'frontend web\n bind 127.0.0.1:{{port}} accept-proxy\n timeout client-hs 50',
  });
  expect(await (await connect(proxy.port)).send('PROXY TC').readToEnd()).toBe('');
});

test('with independent streams, a talking server does not keep a silent client alive', async () => {
  const app = await tcpOrigin(async (wire) => {
    const talk = setInterval(() => wire.send('.'), 10);
    await eventually(() => wire.closed).finally(() => clearInterval(talk));
  });
  const lines = 'mode tcp\n timeout client 200\n option independent-streams\n server app {{app}}';
  const proxy = await startProxy({ config: `listen raw\n bind 127.0.0.1:{{port}}\n ${lines}`, origins: { app } });
  expect(await (await connect(proxy.port)).readToEnd()).toMatch(/^\.*$/);
});
