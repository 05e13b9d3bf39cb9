import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { cgroupLimit, MEGABYTE } from '../../proxy/assembly/memory-limit.ts';
import { canReturnMemory } from '../../proxy/io/allocator.ts';
import { holdingOrigin, ROUTER, send } from '../backend/support.js';
import { connect, eventually, formatRequest, httpOrigin, request, startProxy, tempDir } from '../support/index.js';
import { launch, saying } from './support.js';

const onLinux = test.skipIf(process.platform !== 'linux');
const megabytesOf = (pid) => Number(/RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]) / 1024;
const limitedTo = (megabytes) => ({ FAIRLEAD_MEMORY_LIMIT: String(Math.round(megabytes)) });

function machineWith(files) {
  const root = tempDir();
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  }
  return root;
}

test("the limit is the lowest of the control group's and its parents', and the page cache is not counted", () => {
  const two = cgroupLimit(
    machineWith({
      'proc/self/cgroup': '0::/pod/proxy',
      'sys/fs/cgroup/pod/proxy/memory.max': 'max',
      'sys/fs/cgroup/pod/memory.max': 1000,
      'sys/fs/cgroup/pod/memory.current': 900,
      'sys/fs/cgroup/pod/memory.stat': 'anon 500\ninactive_file 200\nactive_file 100',
      'sys/fs/cgroup/memory.max': 2000,
    }),
  );
  expect([two.bytes, two.used([])]).toEqual([1000, 600]);
  const version1 = (limit) => ({
    'proc/self/cgroup': '4:memory:/docker/abc\n0::/',
    'sys/fs/cgroup/memory/memory.limit_in_bytes': limit,
    'sys/fs/cgroup/memory/memory.usage_in_bytes': 300,
    'sys/fs/cgroup/memory/memory.stat': 'inactive_file 1\ntotal_inactive_file 50',
  });
  const one = cgroupLimit(machineWith(version1(512 * MEGABYTE)));
  expect([one.bytes, one.used([])]).toEqual([512 * MEGABYTE, 250]);
  expect(cgroupLimit(machineWith(version1('9223372036854771712')))).toBeNull();
});

test('a limit that is no number is refused', async () => {
  const { code, stderr } = await launch(['-vv'], { env: { ...process.env, FAIRLEAD_MEMORY_LIMIT: '1Gi' } }).done;
  expect([code, stderr]).toEqual([1, expect.stringContaining("must be a number of megabytes, not '1Gi'")]);
});

onLinux('the heaps are sized by the limit and the number of workers', async () => {
  const config = (workers) => `global\n nbthread ${workers}${saying('hello')}`;
  const proxy = await startProxy({ config: config(1), env: limitedTo(512) });
  const flags = async () => readFileSync(`/proc/${(await proxy.workers())[0]}/cmdline`, 'latin1').match(/--max[^\0]+/g);
  expect(await flags()).toEqual(['--max-semi-space-size=16', '--max-old-space-size=384']);
  await proxy.reload(config(2));
  expect(await flags()).toEqual(['--max-semi-space-size=8', '--max-old-space-size=192']);
});

onLinux('while memory is short, only busy backends and surplus connections are refused', async () => {
  const [busy, quiet] = [await holdingOrigin(), await httpOrigin()];
  const config = `${ROUTER}
    frontend probes\n bind 127.0.0.1:{{port:probe}} x-reserved\n monitor-uri /
    backend busy\n server a {{busy}}
    backend quiet\n server a {{quiet}}`;
  const proxy = await startProxy({ config, origins: { busy, quiet }, env: limitedTo(1) });
  await eventually(() => expect(proxy.stderr).toMatch(/of 1 MB of memory are in use/));
  const held = Array.from({ length: 8 }, (_, index) => send(proxy, 'busy', { path: `/hold${index}` }));
  await busy.holds(8);
  expect([(await send(proxy, 'busy')).status, (await send(proxy, 'quiet')).status]).toEqual([503, 200]);
  for (const path of busy.held()) busy.release(path);
  await Promise.all(held);
  const connections = (count) =>
    eventually(async () => expect(await proxy.command('show info')).toContain(`CurrConns: ${count}\n`));
  await connections(0);

  const clients = await Promise.all(Array.from({ length: 256 }, () => connect(proxy.port)));
  await connections(256);
  await expect(send(proxy, 'quiet')).rejects.toThrow();
  expect((await request(proxy.ports.probe)).status).toBe(200);
  for (const client of clients) await client.send(formatRequest({ headers: { to: 'quiet' } })).response();
  expect((await send(proxy, 'quiet')).status).toBe(200);
  await connections(255);
});

test.skipIf(!canReturnMemory())(
  'stalled uploads are shed once they fill the memory, and taken again when they have gone',
  async () => {
    const config = `global\n tune.bufsize 1000000${ROUTER}
    backend app\n http-request wait-for-body time 1h\n http-request return status 200`;
    const proxy = await startProxy({ config, env: limitedTo(200) });
    const upload = `POST / HTTP/1.1\r\nhost: a\r\nto: app\r\ncontent-length: 900001\r\n\r\n`;
    const stall = (count, size) =>
      Promise.all(
        Array.from({ length: count }, async () => (await connect(proxy.port)).send(upload + 'x'.repeat(size))),
      );
    const statusBecomes = (status) => eventually(async () => expect((await send(proxy, 'app')).status).toBe(status));
    await stall(10, 1);
    await statusBecomes(200);
    const flood = await stall(200, 900_000);
    await statusBecomes(503);
    for (const client of flood) client.close();
    await statusBecomes(200);
  },
);

test.skipIf(!canReturnMemory())('memory comes back after a burst', async () => {
  const config = `global\n tune.bufsize 100000${saying('hello')}\n option http-buffer-request`;
  const proxy = await startProxy({ config });
  const [worker] = await proxy.workers();
  const [before, clients] = [megabytesOf(worker), []];
  const upload = Buffer.from(`POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 90001\r\n\r\n${'x'.repeat(90_000)}`);
  while (clients.length < 800) clients.push((await connect(proxy.port)).send(upload));
  await eventually(() => expect(megabytesOf(worker) - before).toBeGreaterThan(60));
  // Some stay, and with them the top of the allocator's heap.
  for (const client of clients.slice(0, -10)) client.close();
  await eventually(() => expect(megabytesOf(worker) - before).toBeLessThan(35));
});
