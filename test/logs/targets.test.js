import { execFileSync, spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  connect,
  eachEngine,
  eventually,
  findProgram,
  freePort,
  lacks,
  onCleanup,
  startProxy,
  tcpOrigin,
  tempDir,
} from '../support/index.js';

const frontend = (lines) => `
  frontend web
    bind 127.0.0.1:{{port}}
    ${lines}
    log-format "got %HU"
    http-request return status 204`;
const collector = (options) => tcpOrigin(() => {}, options);
const receivedBy = (origin) => origin.connections.map((wire) => String(wire.received)).join('');
const droppedLogs = async (proxy) => Number(/^DroppedLogs: (\d+)/m.exec(await proxy.command('show info'))[1]);

async function udpCollector() {
  const socket = createSocket('udp4');
  const messages = [];
  socket.on('message', (message) => messages.push(String(message)));
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onCleanup(() => void socket.close());
  return { messages, port: socket.address().port };
}

/** Node cannot receive Unix datagrams either. */
async function unixCollector(path) {
  const child = spawn(findProgram('socat'), ['-u', `UNIX-RECV:${path}`, '-']);
  const collected = { text: '' };
  child.stdout.on('data', (data) => (collected.text += data));
  onCleanup(() => void child.kill());
  await eventually(() => existsSync(path));
  return collected;
}

/** Pipelines `count` requests whose log lines have about 1000 bytes. */
async function flood(proxy, count, letter) {
  const client = await connect(proxy.port);
  for (let sent = 0; sent < count; sent += 50) {
    client.send(`GET /${letter.repeat(1000)} HTTP/1.1\r\nhost: a\r\n\r\n`.repeat(50));
    for (let index = 0; index < 50; index++) expect((await client.response()).status).toBe(204);
  }
}

eachEngine((engine) => {
  test('lines reach UDP, TCP, Unix stream, descriptor and ring targets', async () => {
    const path = join(tempDir(), 'stream.sock');
    const [udp, tcp, unix, counted] = [
      await udpCollector(),
      await collector(),
      await collector({ path }),
      await collector(),
    ];
    const config = `
      ring recent
        description "recent lines"
        format short
        maxlen 1200
        size 32768
        timeout connect 5s
        timeout server 10s
        server collector ${counted.address} log-proto octet-count
      ${frontend(`
        log 127.0.0.1:${udp.port} local0
        log tcp@${tcp.address} format priority local1
        log uxst@${path} format raw local0
        log ring@recent local0
        log stderr format short local0
        log fd@1 format raw local0
        http-request set-var(txn.path) path,debug(seen)`)}`;
    const proxy = await startProxy({ engine, config });
    await proxy.request('/one');
    await proxy.request('/two');
    await eventually(() => {
      expect(udp.messages).toEqual(
        ['one', 'two'].map((name) => expect.stringMatching(`^<134>.{15} haproxy\\[\\d+\\]: got /${name}\n$`)),
      );
      expect(receivedBy(tcp)).toBe('<142>got /one\n<142>got /two\n');
      expect(receivedBy(unix)).toBe('got /one\ngot /two\n');
      expect(receivedBy(counted)).toBe('11 <6>got /one11 <6>got /two');
      expect(proxy.stderr).toContain('<6>got /two\n');
      expect(proxy.stdout).toEqual(['got /one', 'got /two']);
    });
    expect(await proxy.command('show events recent')).toBe('<6>got /one\n<6>got /two\n\n');
    expect(await proxy.command('show events buf0')).toContain('[debug] seen: type=str </two>');
    expect(await proxy.command('show events')).toContain('recent lines');
  });
});

for (const relay of [null, 'perl', 'python3']) {
  test.skipIf(lacks('socat', relay ?? 'socat'))(
    `a Unix datagram socket is reached through ${relay ?? 'system calls'}`,
    async () => {
      const dir = tempDir();
      mkdirSync(join(dir, 'bin'));
      // A version manager's shim would not run with so short a PATH.
      const program =
        relay &&
        execFileSync(relay, relay === 'perl' ? ['-e', 'print $^X'] : ['-c', 'import sys; print(sys.executable)']);
      if (relay) symlinkSync(String(program).trim(), join(dir, 'bin', relay));
      const collected = await unixCollector(join(dir, 'log'));
      const config = frontend(`log ${dir}/log format priority local0\n log ${dir}/nobody local0`);
      const proxy = await startProxy({
        config,
        env: { PATH: join(dir, 'bin'), FAIRLEAD_NO_SYSTEM_CALLS: relay ?? '' },
      });
      await proxy.request('/one');
      await eventually(async () => expect(await droppedLogs(proxy)).toBe(1));
      await proxy.request('/last');
      await proxy.stop('SIGTERM');
      await eventually(() => expect(collected.text).toBe('<134>got /one\n<134>got /last\n'));
    },
  );
}

test('without system calls or a helper program, Unix datagram logs are warned of and counted as dropped', async () => {
  const dir = tempDir();
  const proxy = await startProxy({
    config: frontend(`log ${dir}/log local0`),
    env: { PATH: dir, FAIRLEAD_NO_SYSTEM_CALLS: '1' },
  });
  await proxy.request();
  await eventually(async () => expect(await droppedLogs(proxy)).toBe(1));
  expect(proxy.stderr).toContain('needs the package koffi, or perl or python3');
});

test('a TCP server that comes late gets the lines from before', async () => {
  const port = await freePort();
  const proxy = await startProxy({
    config: frontend(`log tcp@127.0.0.1:${port} format raw local0\n log stdout format raw local0`),
  });
  await proxy.request('/early');
  await proxy.logLine('/early');
  const late = await collector({ port });
  await eventually(() => expect(receivedBy(late)).toBe('got /early\n'));
});

test('a reader that stops holds up no request, and every line is either whole or counted', async () => {
  const proxy = await startProxy({ config: `global\n  nbthread 2\n${frontend('log stdout format raw local0')}` });
  proxy.child.stdout.pause();
  await Promise.all(['a', 'b', 'c', 'd'].map((letter) => flood(proxy, 1000, letter)));
  await eventually(async () => expect(await droppedLogs(proxy)).toBeGreaterThan(2000));
  proxy.child.stdout.resume();
  await eventually(async () => expect(proxy.stdout.length + (await droppedLogs(proxy))).toBe(4000));
  expect(proxy.stdout.filter((line) => !/^got \/(.)\1{999}$/.test(line))).toEqual([]);
});

test('a ring keeps its latest whole lines, and a reload moves the log', async () => {
  const proxy = await startProxy({ config: `ring small\n  size 2500\n${frontend('log ring@small local0')}` });
  await flood(proxy, 50, 'a');
  await proxy.request('/last');
  await eventually(async () =>
    expect(await proxy.command('show events small')).toMatch(/^(got \/a{1000}\n){2}got \/last\n\n$/),
  );
  await proxy.reload(frontend('log stdout format raw local0'));
  await proxy.request('/moved');
  await proxy.logLine('got /moved');
});
