import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { eventually, freePort, httpOrigin, onCleanup, tempDir } from '../support/index.js';
import { FAIRLEAD_PROXY } from '../support/programs.js';
import { lacksQuic } from '../support/quic.js';
import { udpRelay } from '../support/udp-relay.js';
import { BIND, connect, fetchText, FILES, startQuicProxy } from './rig.js';

const config = (workers, generation = 0) => `
  global
    nbthread ${workers}
  listen web
    ${BIND}
    http-request return status 200 content-type text/plain lf-string "%[thread] ${generation}" if { path /who }
    server app {{app}}`;

async function start(workers) {
  const app = await httpOrigin(({ bytes }) => ({ body: bytes }));
  return startQuicProxy(config(workers), { origins: { app } });
}

const who = async (client) => String((await client.request({ path: '/who' })).body);

/** One connection to each worker. */
async function connectToEach(port, count) {
  const clients = [];
  while (Object.keys(clients).length < count) {
    const client = await connect(port);
    clients[parseInt(await who(client))] ??= client;
  }
  return clients;
}

describe.skipIf(lacksQuic())('QUIC with several workers', () => {
  test('large bodies arrive whole through loss, delay and changes of address', async () => {
    const proxy = await start(2);
    const body = randomBytes(1 << 20);
    const transfer = async () => {
      const relay = await udpRelay(proxy.port, { loss: 0.03, delay: 3 });
      const client = await connect(relay.port);
      const worker = await who(client);
      // As browsers do. A server may send only once to a new address, so after a loss the client has to speak first.
      const pings = setInterval(() => client.call('ping'), 500);
      onCleanup(() => clearInterval(pings));
      const echoed = client.request({ method: 'POST', body });
      for (const direction of ['toServer', 'toClient']) {
        await eventually(() => relay[direction].filter((size) => size > 1000).length > 300, { timeout: 40_000 });
        relay.move();
      }
      return [(await echoed).body.equals(body), (await who(client)) === worker];
    };
    expect((await Promise.all(Array.from({ length: 4 }, transfer))).flat()).toEqual(Array(8).fill(true));
  });

  test('100 reloads under load, each with a new certificate, lose nothing', async () => {
    const proxy = await start(2);
    const clients = await connectToEach(proxy.port, 2);
    const certificates = [await selfSigned('a.test'), await selfSigned('b.test')];
    let [reloading, served] = [true, 0];
    const load = async (connection) => {
      for (; reloading; served++) {
        const [client, body] = [connection ?? (await connect(proxy.port)), randomBytes(served % 30_000)];
        const answer = await client.request({ method: 'POST', body });
        expect([answer.outcome, answer.status, answer.body.equals(body)]).toEqual(['end', 200, true]);
        if (!connection) await client.close();
      }
    };
    const loads = Promise.all([...clients, ...clients, null].map(load));
    for (let generation = 1; generation <= 100; generation++) {
      expect((await proxy.reload(config(2, generation), { 'site.pem': certificates[generation % 2].pem })).ok).toBe(
        true,
      );
    }
    reloading = false;
    await loads;
    expect(served).toBeGreaterThan(5);
    expect(await Promise.all(clients.map(who))).toEqual(['0 100', '1 100']);
  });

  test('when workers are replaced by a reload, the old finish their requests while the new take new clients', async () => {
    let answer;
    const app = await httpOrigin(() => new Promise((resolve) => (answer = resolve)));
    const proxy = await startQuicProxy(config(1), { origins: { app } });
    const old = await connect(proxy.port);
    const pending = old.request();
    await eventually(() => app.requests.length === 1);
    expect((await proxy.reload(config(2, 1))).ok).toBe(true);
    await eventually(() => old.goAways.length > 0);
    const clients = await connectToEach(proxy.port, 2);
    answer({ body: 'late' });
    expect(String((await pending).body)).toBe('late');
    expect(await old.closed).toEqual({ ending: 'application', code: 0x100 });
    await eventually(async () => !(await proxy.master('show proc')).includes('# old workers\n1'));
    expect(await Promise.all(clients.map(who))).toEqual(['0 1', '1 1']);
  });

  test("a dead worker's clients get a stateless reset, and the others' go on", async () => {
    const proxy = await start(2);
    const [first, second] = await connectToEach(proxy.port, 2);
    process.kill((await proxy.workers())[0], 'SIGKILL');
    await first.request({ fields: { padding: 'x'.repeat(100) } });
    expect(await first.closed).toEqual({ ending: 'reset', code: 0 });
    expect(await who(second)).toBe('1 0');
    expect(await connectToEach(proxy.port, 2)).toHaveLength(2);
  });

  test('an inherited socket is shared by the workers too', async () => {
    const [port, dir] = [await freePort(), tempDir()];
    const socket = createSocket('udp4');
    await once(socket.bind(port, '127.0.0.1'), 'listening');
    writeFileSync(join(dir, 'site.pem'), FILES['site.pem']);
    const text = config(2)
      .replace(BIND, 'mode http\n bind quic+fd@3 ssl crt site.pem')
      .replace('{{app}}', '127.0.0.1:1');
    writeFileSync(join(dir, 'haproxy.cfg'), text);
    const { fd } =
      socket[Object.getOwnPropertySymbols(socket).find((key) => key.description === 'state symbol')].handle;
    const stdio = ['ignore', 'ignore', 'ignore', fd];
    const proxy = spawn(process.execPath, [FAIRLEAD_PROXY, '-db', '-f', 'haproxy.cfg'], { cwd: dir, stdio });
    onCleanup(() => proxy.kill() && once(proxy, 'exit'));
    socket.close();
    expect(await connectToEach(port, 2)).toHaveLength(2);
  });

  test('a port that is closed opens again at once, and another proxy cannot take it meanwhile', async () => {
    const proxy = await start(2);
    await connectToEach(proxy.port, 2);
    await proxy.command('disable frontend web');
    expect(await proxy.command('enable frontend web')).toBe('\n');
    expect(await connectToEach(proxy.port, 2)).toHaveLength(2);
    await expect(startQuicProxy(`frontend web\n ${BIND}`, { ports: proxy.ports })).rejects.toThrow(
      /cannot bind socket quic4@/,
    );
    expect(await fetchText(proxy.port, {}, '/who')).toMatch(/^[01] 0$/);
  });
});
