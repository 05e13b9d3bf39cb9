import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { holdingOrigin } from '../backend/support.js';
import { ConfigFolder } from '../support/config-folder.js';
import {
  command,
  connect,
  eachEngine,
  eventually,
  formatRequest,
  refuses,
  request,
  startProxy,
} from '../support/index.js';
import { ask, ends, keepBusy, launch, saying } from './support.js';

const forwarding = (global = '') => `
  global
    ${global}
  listen web
    bind 127.0.0.1:{{port}}
    http-request return status 503 if { stopping } { path /health }
    server app {{app}}`;

function childrenOf(pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1').split(' ').filter(Boolean).map(Number);
}

async function launchWith(config, options) {
  const folder = new ConfigFolder({});
  await folder.writeConfig(config);
  const child = launch([...folder.args, '-S', folder.masterSocket], options);
  await eventually(() => command(folder.masterSocket, 'show proc'));
  return { child, folder, port: folder.ports.default };
}

eachEngine((engine) => {
  test.each([
    ['SIGTERM', 0],
    ['SIGINT', 130],
  ])('%s cuts connections and exits with %i', async (signal, code) => {
    const app = await holdingOrigin();
    const proxy = await startProxy({ engine, origins: { app }, config: forwarding() });
    const client = (await connect(proxy.port)).send(formatRequest({ path: '/hold' }));
    await app.holds(1);
    expect(await proxy.stop(signal)).toEqual({ code, signal: null });
    expect(await client.readToEnd()).toBe('');
  });

  test('SIGUSR1 stops listening, finishes what is under way and exits with 0', async () => {
    const app = await holdingOrigin();
    const proxy = await startProxy({ engine, origins: { app }, config: forwarding() });
    const slow = proxy.request('/hold');
    await app.holds(1);
    proxy.child.kill('SIGUSR1');
    await eventually(() => refuses(proxy.port));
    app.release();
    expect((await slow).body).toBe('/hold');
    expect((await proxy.exited).code).toBe(0);
  });

  test('hard-stop-after ends a graceful stop that does not finish', async () => {
    const app = await holdingOrigin();
    const proxy = await startProxy({ engine, origins: { app }, config: forwarding('hard-stop-after 100ms') });
    (await connect(proxy.port)).send(formatRequest({ path: '/hold' }));
    await app.holds(1);
    expect((await proxy.stop('SIGUSR1')).code).toBe(0);
    expect(proxy.stderr).toMatch(/hard-stop/);
  });

  test('during `grace` it goes on serving, and `stopping` is true', async () => {
    const proxy = await startProxy({ engine, origins: { app: await holdingOrigin() }, config: forwarding('grace 1m') });
    proxy.child.kill('SIGUSR1');
    await eventually(async () => (await proxy.request('/health')).status === 503);
    expect((await proxy.request('/')).status).toBe(200);
    expect(await proxy.command('show info')).toContain('Stopping: 1');
  });
});

test('without -W it dies of the signal, as HAProxy does', async () => {
  const { child } = await launchWith(saying('a'));
  child.kill('SIGINT');
  expect((await child.done).signal).toBe('SIGINT');
});

test('a worker killed at any moment is replaced, and its counts remain', async () => {
  const proxy = await startProxy({ config: saying('v0') });
  await proxy.request('/');
  await proxy.command('show info');
  for (let round = 1; round <= 5; round++) {
    const [worker] = await proxy.workers();
    // In a reload, or in the start of its own replacement.
    const reload = proxy.reload(saying(`v${round}`));
    if (round % 2 === 0) await reload;
    process.kill(worker, 'SIGKILL');
    if (round === 3) {
      const isWorker = (pid) => pid !== worker && readFileSync(`/proc/${pid}/cmdline`, 'latin1').includes('worker.js');
      process.kill(await eventually(() => childrenOf(proxy.pid).find(isWorker) ?? false, { interval: 1 }), 'SIGKILL');
    }
    expect((await reload).ok).toBe(true);
    await ends(worker);
    expect((await proxy.request('/')).body).toBe(`v${round}`);
    expect(await proxy.command('show info')).toContain(`CumReq: ${round + 1}\n`);
    await eventually(async () => (await proxy.workers()).length === 1);
  }
  expect(proxy.stderr).toMatch(/\[ALERT\].* worker \d+ was killed by SIGKILL: starting another/);
  expect(proxy.stderr).not.toContain('internal error');
});

test('a reload that starts new workers succeeds though one of them is killed', async () => {
  const proxy = await startProxy({ config: `global\n  nbthread 1\n${saying('one')}` });
  const known = childrenOf(proxy.pid);
  const reload = proxy.reload(`global\n  nbthread 2\n${saying('two')}`);
  const fresh = () => childrenOf(proxy.pid).find((pid) => !known.includes(pid)) ?? false;
  process.kill(await eventually(fresh, { interval: 1 }), 'SIGKILL');
  expect((await reload).ok).toBe(true);
  await eventually(async () => expect(await proxy.workers()).toHaveLength(2));
  expect((await proxy.request('/')).body).toBe('two');
});

test('the watchdog reports a stuck worker and replaces it, which frees a waiting reload', async () => {
  const config = (text) => `global\n  x-watchdog-timeout 1500ms\n${saying(text)}`;
  const proxy = await startProxy({ config: config('before') });
  const [stuck] = await proxy.workers();
  process.kill(stuck, 'SIGSTOP');
  expect((await proxy.reload(config('after'))).ok).toBe(true);
  expect((await proxy.request('/')).body).toBe('after');
  await ends(stuck);
  expect(proxy.stderr).toContain(`worker ${stuck} is stuck`);
});

test.each(['SIGKILL', 'SIGTERM'])(
  'no process outlives a master that gets %s, not even a stuck worker',
  async (signal) => {
    const proxy = await startProxy({ config: `global\n  nbthread 2\n${saying('a')}` });
    const children = childrenOf(proxy.pid);
    process.kill((await proxy.workers())[0], 'SIGSTOP');
    await proxy.stop(signal);
    for (const pid of children) await ends(pid);
    await eventually(() => refuses(proxy.port));
  },
);

test('a master killed while it starts leaves nothing behind', async () => {
  const folder = new ConfigFolder({});
  await folder.writeConfig(saying('a'));
  const child = launch(folder.args);
  const children = await eventually(() => childrenOf(child.pid).length >= 2 && childrenOf(child.pid), { interval: 1 });
  child.kill('SIGKILL');
  for (const pid of children) await ends(pid);
  await eventually(() => refuses(folder.ports.default));
});

test('an uncaught exception in a worker is reported, and costs no connection', async () => {
  const bug = "process.on('SIGWINCH',()=>{throw(Error('planted'))})";
  const env = { FAIRLEAD_WORKER_FLAGS: `--import=data:text/javascript,${bug}` };
  const proxy = await startProxy({ config: saying('a'), env });
  const client = await connect(proxy.port);
  await ask(client);
  process.kill((await proxy.workers())[0], 'SIGWINCH');
  await eventually(() => expect(proxy.stderr).toMatch(/internal error.*planted/));
  expect((await ask(client)).body).toBe('a');
});

test('stdout and stderr that nobody reads, or that are closed, stall nothing', async () => {
  const config = `${saying('a')}\n log stdout len 8000 format raw local0\n log stderr len 8000 format raw local0\n log-format ${'x'.repeat(7000)}`;
  const { child, folder, port } = await launchWith(config, { unread: true });
  const client = await connect(port);
  const load = keepBusy(async () => expect((await ask(client)).body).toBe('a'));
  await eventually(async () => expect(await command(folder.statsSocket, 'show info')).toMatch(/DroppedLogs: [1-9]/));
  await load.stop();

  const worker = Number(/(\d+) +worker/.exec(await command(folder.masterSocket, 'show proc'))[1]);
  process.kill(worker, 'SIGKILL');
  await ends(worker);
  expect((await request(port)).body).toBe('a');
  child.stdout.destroy();
  await folder.writeConfig(`${config}\n nonsense`);
  expect(await command(folder.masterSocket, 'reload')).toMatch(/^Success=0/);
  expect((await request(port)).body).toBe('a');
  child.kill('SIGUSR1');
  expect((await child.done).code).toBe(0);
});
