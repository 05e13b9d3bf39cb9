// Connections that must end, and be seen to end badly, when nothing ordinary ends them.
import { once } from 'node:events';
import http2 from 'node:http2';
import { expect, test } from 'vitest';
import { connect, eventually, httpOrigin, onCleanup, startProxy } from '../support/index.js';

const connections = async (proxy) => Number(/^CurrConns: (\d+)/m.exec(await proxy.command('show info'))[1]);

test('a reset that arrives together with the data does not pass for the end of the body', async () => {
  const app = await httpOrigin(async (_request, wire) => {
    process.kill(worker, 'SIGSTOP');
    await new Promise((resolve) => wire.socket.write('HTTP/1.1 200 OK\r\n\r\npart', resolve));
    await once(wire.socket.resetAndDestroy(), 'close');
    process.kill(worker, 'SIGCONT');
  });
  const config = 'listen web\n bind 127.0.0.1:{{port}}\n option x-strict-framing\n server app {{app}}';
  const proxy = await startProxy({ origins: { app }, config });
  const [worker] = await proxy.workers();
  const session = http2.connect(`http://127.0.0.1:${proxy.port}`);
  onCleanup(() => session.destroy());
  await expect(once(session.request().resume(), 'close')).rejects.toThrow('NGHTTP2_INTERNAL_ERROR');
});

test('timeout client also limits the wait for a client to take the last bytes', async () => {
  const proxy = await startProxy({
    files: { large: Buffer.alloc(20_000_000) },
    config: `
      global
        tune.bufsize 32m
      listen web
        bind 127.0.0.1:{{port}}
        timeout client 300ms
        http-request return content-type text/plain file large`,
  });
  const client = await connect(proxy.port);
  client.send('GET / HTTP/1.0\r\n\r\n');
  await once(client.socket, 'data');
  client.socket.pause();
  await eventually(async () => (await connections(proxy)) === 0);
  client.socket.resume();
  expect((await client.readToEnd()).length).toBeLessThan(20_000_000);
});

test('a connection that is still in its handshake when its listener is removed gets one response', async () => {
  const config = (port) => `listen web\n bind 127.0.0.1:{{${port}}} accept-proxy\n http-request return status 200`;
  const proxy = await startProxy({ config: config('port') });
  const client = await connect(proxy.port);
  await eventually(async () => (await connections(proxy)) === 1);
  expect((await proxy.reload(config('port:other'))).ok).toBe(true);
  client.send('PROXY UNKNOWN\r\nGET / HTTP/1.1\r\nhost: a\r\n\r\n');
  expect((await client.response()).status).toBe(200);
  await eventually(() => client.closed);
});

test('idle server connections of other keys make way for one that is in use', async () => {
  const app = await httpOrigin();
  const proxy = await startProxy({
    origins: { app },
    config: `
      listen web
        bind 127.0.0.1:{{port}}
        http-reuse always
        server app {{app}} pool-conn-name path pool-purge-delay 1h`,
  });
  for (let key = 0; key < 40; key++) await proxy.request(`/${key}`);
  for (let count = 0; count < 3; count++) await proxy.request('/busy');
  expect(app.connections).toHaveLength(41);
});

test('when a kept-alive server connection dies under an HTTP/2 request, only a harmless one is refused', async () => {
  const app = await httpOrigin(({ url }, wire) => (url === '/die' ? wire.close() : { body: 'ok' }));
  const config = 'listen web\n bind 127.0.0.1:{{port}}\n server app {{app}}';
  const proxy = await startProxy({ origins: { app }, config });
  const session = http2.connect(`http://127.0.0.1:${proxy.port}`);
  onCleanup(() => session.destroy());
  const ask = (method, path) => once(session.request({ ':method': method, ':path': path }).end(), 'response');
  await ask('GET', '/');
  await expect(ask('GET', '/die')).rejects.toThrow('NGHTTP2_REFUSED_STREAM');
  await ask('GET', '/');
  expect((await ask('POST', '/die'))[0][':status']).toBe(502);
});
