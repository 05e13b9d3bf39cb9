import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { ConfigReplica, updateBetween } from '../../proxy/config/replica.ts';
import { doHeavyWork, withdrawHeavyWork } from '../../proxy/io/heavy-work.ts';
import { language } from '../../proxy/language.ts';
import { selfSigned } from '../support/certificates.js';
import { connect, eventually, httpOrigin, onCleanup, startProxy, tcpOrigin, tempDir } from '../support/index.js';
import { ask, keepBusy } from './support.js';

const range = (count, make) => Array.from({ length: count }, (_, index) => make(index));

test('a burst of heavy work is spread over turns, in order, and can be withdrawn', async () => {
  const done = [];
  const works = range(1000, (index) => () => done.push(index));
  works.forEach(doHeavyWork);
  withdrawHeavyWork(works[500]);
  for (let before = 0; before < 999; await nextTurn()) {
    expect(done.length - before).toBeLessThanOrEqual(16);
    before = done.length;
  }
  expect(done).toEqual(range(1000, (index) => index).filter((index) => index !== 500));
});

async function clientHello() {
  const listener = await tcpOrigin(() => {});
  const socket = tls.connect({ host: '127.0.0.1', port: listener.port }).on('error', () => {});
  onCleanup(() => void socket.destroy());
  const head = await (await eventually(() => listener.connections[0] ?? false)).read(5);
  return head + (await listener.connections[0].read(Buffer.from(head, 'latin1').readUInt16BE(3)));
}

test('a burst of handshakes waits its turn, and those whose clients have gone are never done', async () => {
  const { cert, key } = await selfSigned('localhost');
  const config = 'frontend web\n bind 127.0.0.1:{{port}} ssl crt site.pem\n http-request return status 200';
  const proxy = await startProxy({ config, files: { 'site.pem': cert + key } });
  const [hello, [worker]] = [await clientHello(), await proxy.workers()];
  const clients = await Promise.all(range(300, () => connect(proxy.port)));
  await eventually(async () => expect(await proxy.command('show info')).toContain('CurrConns: 300'));
  process.kill(worker, 'SIGSTOP');
  await Promise.all(clients.map(({ socket }) => new Promise((resolve) => socket.end(hello, 'latin1', resolve))));
  process.kill(worker, 'SIGCONT');
  const answered = (await Promise.all(clients.map((client) => client.readToEnd()))).filter(Boolean);
  expect(answered.length).toBeGreaterThan(0);
  expect(answered.length).toBeLessThan(150);
  expect(await Promise.all(range(100, async () => (await proxy.request({ tls: true })).status))).toEqual(
    Array(100).fill(200),
  );
});

test('a worker can pause after each section, and after each pattern of a long list', () => {
  const dir = tempDir();
  const [path, map] = [join(dir, 'haproxy.cfg'), join(dir, 'paths.map')];
  writeFileSync(map, range(500, (index) => `^/p${index}/ b${index}\n`).join(''));
  const backends = range(200, (index) => `backend b${index}\n`).join('');
  writeFileSync(path, `frontend web\n mode http\n bind :80\n use_backend %[path,map_reg(${map})]\n${backends}`);
  const { snapshot } = new ConfigLoader(language).load([path], null);
  expect(
    [...new ConfigReplica(language).apply(structuredClone(updateBetween(null, snapshot)))].length,
  ).toBeGreaterThanOrEqual(700);
});

test('while a large config is compiled, each request gets the old one or the whole new one', async () => {
  const app = await httpOrigin();
  const config = (name) => `
    frontend web
      bind 127.0.0.1:{{port}}
      use_backend %[path,map_reg(${name}.map)]
    ${range(500, (index) => `backend ${name}${index}\n server app localhost:{{app.port}}`).join('\n')}`;
  const map = (name) => range(500, (index) => `^/(${name})?${index}$ ${name}${index}\n`).join('');
  const proxy = await startProxy({
    config: config('a'),
    files: { 'a.map': map('a'), 'b.map': map('b') },
    origins: { app },
  });
  const client = await connect(proxy.port);
  const load = keepBusy(async () => expect((await ask(client, '/499')).status).toBe(200));
  expect((await proxy.reload(config('b'))).ok).toBe(true);
  expect((await proxy.request('/b7')).status).toBe(200);
  expect(await load.stop()).toBeGreaterThan(0);
});
