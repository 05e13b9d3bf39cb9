import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { expect, test } from 'vitest';
import { onEachDriver } from '../support/drivers.js';
import { eventually, httpOrigin, onCleanup, startProxy } from '../support/index.js';
import { FAIRLEAD_PROXY } from '../support/programs.js';
import { lacksQuic as lacksCrate } from '../support/quic.js';

test.skipIf(lacksCrate())('-vv names the driver, and why it is not the fastest', () => {
  const driverWith = (variables) => {
    const env = { PATH: process.env.PATH, ...variables };
    return /^Sockets : (.*)/m.exec(execFileSync(process.execPath, [FAIRLEAD_PROXY, '-vv'], { env }))[1];
  };
  expect(driverWith({})).toBe("the native part's loop");
  expect(driverWith({ FAIRLEAD_NO_NATIVE: '1' })).toMatch(/^libuv's handles \(FAIRLEAD_NO_NATIVE is set/);
  expect(driverWith({ FAIRLEAD_PORTABLE_SOCKETS: '1' })).toBe("Node's own (FAIRLEAD_PORTABLE_SOCKETS is set)");
});

onEachDriver((env) => {
  // More sockets are ready than one call reads, their bytes exceed its room, and closed ones give their numbers to new ones.
  test('hundreds of connections that are ready in one turn each get their own bytes back', async () => {
    const server = net.createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket));
    await once(server.listen(0, '127.0.0.1', 1000), 'listening');
    onCleanup(() => void server.close());
    const config = `listen relay\n mode tcp\n bind 127.0.0.1:{{port}}\n server app 127.0.0.1:${server.address().port}`;
    const proxy = await startProxy({ config: `global\n nbthread 1\n${config}`, env });
    const [worker] = await proxy.workers();
    const open = async () => {
      const socket = net.connect({ port: proxy.port, host: '127.0.0.1', allowHalfOpen: true });
      await once(socket, 'connect');
      socket.write('!');
      await once(socket, 'data');
      return socket.pause();
    };
    const echoes = async (socket, size) => {
      const sent = randomBytes(size);
      socket.end(sent);
      return Buffer.concat(await socket.toArray()).equals(sent);
    };
    const sockets = await Promise.all(Array.from({ length: 200 }, open));

    process.kill(worker, 'SIGSTOP');
    let results;
    try {
      results = sockets.map(async (socket, index) => {
        if (index % 4 > 0) return echoes(socket, index % 25 === 0 ? 3_000_000 : index * 40);
        socket.resetAndDestroy();
        return echoes(await open(), 1000);
      });
      await new Promise((resolve) => setImmediate(resolve));
    } finally {
      process.kill(worker, 'SIGCONT');
    }
    expect(await Promise.all(results)).toEqual(sockets.map(() => true));
    expect(proxy.stderr).not.toContain('internal error');
  });
});

onEachDriver((env) => {
  // Such a connection joins the crate's epoll set late, or never.
  test('a client that asks once is heard when it leaves, and stray bytes do not cost it the answer', async () => {
    const body = 'x'.repeat(100_000);
    const app = await httpOrigin(({ url }) => (url === '/never' ? undefined : { body }));
    const config = 'listen web\n mode http\n option abortonclose\n bind 127.0.0.1:{{port}}\n server app {{app}}';
    const proxy = await startProxy({ config: `global\n nbthread 1\n${config}`, origins: { app }, env });
    const [worker] = await proxy.workers();
    const askAtOnce = async (path) => {
      process.kill(worker, 'SIGSTOP');
      const socket = net.connect({ port: proxy.port, host: '127.0.0.1', noDelay: true });
      await new Promise((sent) => socket.write(`GET ${path} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n`, sent));
      process.kill(worker, 'SIGCONT');
      return socket;
    };
    const leaving = await askAtOnce('/never');
    await eventually(() => expect(app.requests).toHaveLength(1));
    leaving.resetAndDestroy();
    await eventually(async () => expect(await proxy.command('show info')).toMatch(/^CurrConns: 0$/m));

    const noisy = await askAtOnce('/');
    noisy.write('\r\n');
    expect(
      Buffer.concat(await noisy.toArray())
        .toString()
        .split('\r\n\r\n')[1],
    ).toBe(body);
  });
});
