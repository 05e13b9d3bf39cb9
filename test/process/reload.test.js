import { once } from 'node:events';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import {
  connect,
  echoOrigin,
  eventually,
  freePort,
  httpOrigin,
  onCleanup,
  refuses,
  request,
  startProxy,
  tcpOrigin,
} from '../support/index.js';
import { ask, ends, keepBusy, saying } from './support.js';

test.each([1, 2])('100 reloads under load lose no request, connection or WebSocket (%i workers)', async (workers) => {
  const app = await httpOrigin(({ url }) => ({ body: url }));
  const chat = new WebSocketServer({ host: '127.0.0.1', port: await freePort() });
  chat.on('connection', (socket) => socket.on('message', (message) => socket.send(message)));
  onCleanup(() => chat.close());
  const config = (version) => `
    global
      nbthread ${workers}
    frontend web
      bind 127.0.0.1:{{port}}
      http-response set-header x-version ${version}
      use_backend chat${version % 3} if { path /chat }
      default_backend app
    backend app
      server s${version % 2} {{app}} weight ${1 + (version % 5)}
    backend chat${version % 3}
      server chat 127.0.0.1:${chat.address().port}`;
  await once(chat, 'listening');
  const proxy = await startProxy({ origins: { app }, config: config(0) });
  const kept = await Promise.all([1, 2, 3].map(() => connect(proxy.port)));
  const socket = new WebSocket(`ws://127.0.0.1:${proxy.port}/chat`);
  onCleanup(() => socket.terminate());
  await once(socket, 'open');
  const pids = await proxy.workers();

  const load = keepBusy(
    ...kept.map((wire) => async (run) => expect((await ask(wire, `/${run}`)).body).toBe(`/${run}`)),
    async (run) => expect((await proxy.request(`/${run}`)).body).toBe(`/${run}`),
    async (run) => {
      socket.send(`${run}`);
      expect(String((await once(socket, 'message'))[0])).toBe(`${run}`);
    },
  );
  const watcher = await connect(proxy.port);
  for (let version = 1; version <= 100; version++) {
    expect(await proxy.reload(config(version))).toEqual({ ok: true, output: 'Success=1\n--\n\n' });
    expect((await ask(watcher)).headers['x-version']).toBe(`${version}`);
  }
  expect(await load.stop()).toBeGreaterThan(100);
  expect(socket.readyState).toBe(WebSocket.OPEN);
  expect(await proxy.workers()).toEqual(pids);
  expect(proxy.stderr).toBe('');
});

test('a refused reload changes nothing, and says why', async () => {
  const taken = await tcpOrigin();
  const proxy = await startProxy({ config: saying('old') });
  const broken = await proxy.reload(`${saying('new')}\n    bnid :1`);
  expect(broken.output).toMatch(/^Success=0\n--\n\[ALERT\].*haproxy.cfg:5\].*'bnid'.*'bind'/);
  const unbindable = await proxy.reload(saying('new', `127.0.0.1:{{port:extra}},${taken.address}`));
  expect(unbindable.output).toMatch(/^Success=0\n.*haproxy.cfg:3\] : cannot bind socket .* address already in use/s);
  expect((await proxy.request('/')).body).toBe('old');
  expect(await refuses(proxy.ports.extra)).toBe(true);
  expect(await proxy.master('show proc')).toMatch(/master +2 \[failed: 2\]/);
  expect(await proxy.master('prompt')).toBe('master[ReloadFailed]> ');
  expect(await proxy.master('show startup-logs')).toContain('address already in use');

  await proxy.folder.writeConfig(saying('new'));
  proxy.child.kill('SIGUSR2');
  await eventually(async () => expect((await proxy.request('/')).body).toBe('new'));
  await eventually(async () => expect(await proxy.master('show proc')).toMatch(/master +3 \[failed: 0\]/));
});

test('a reload opens, closes and moves sockets, and simultaneous ones are merged', async () => {
  const proxy = await startProxy({ config: saying('a') + saying('b', '127.0.0.1:{{port:b}}', 'b') });
  const stats = 'global\n  stats socket 127.0.0.1:{{port:stats}}\ndefaults\n  mode http\n';
  expect((await proxy.reload(stats + saying('a') + saying('c', '127.0.0.1:{{port:c}}', 'c'))).ok).toBe(true);
  expect(await refuses(proxy.ports.b)).toBe(true);
  expect([(await proxy.request('/')).body, (await request(proxy.ports.c)).body]).toEqual(['a', 'c']);
  expect(await (await connect(proxy.ports.stats)).end('show cli level\n').readToEnd()).toBe('operator\n\n');

  expect((await proxy.reload(saying('wide', ':{{port}},:::{{port}}'))).ok).toBe(true);
  expect((await request(proxy.port, { host: '127.0.0.2' })).body).toBe('wide');
  expect((await request(proxy.port, { host: '::1' })).body).toBe('wide');
  expect(await refuses(proxy.ports.stats)).toBe(true);

  const [worker] = await proxy.workers();
  process.kill(worker, 'SIGSTOP');
  const clients = await Promise.all(Array.from({ length: 10 }, () => connect(proxy.masterSocket)));
  for (const client of clients) client.end('reload\n');
  await proxy.master('show proc');
  process.kill(worker, 'SIGCONT');
  for (const client of clients) expect(await client.readToEnd()).toMatch(/^Success=1/);
  expect(Number(/master +(\d+)/.exec(await proxy.master('show proc'))[1])).toBeLessThanOrEqual(4);
});

test('a new number of workers replaces them gracefully', async () => {
  let release;
  const app = await httpOrigin(async ({ url }) => ({
    body: url === '/slow' ? await new Promise((resolve) => (release = resolve)) : 'ok',
  }));
  const config = (count) => `global\n  nbthread ${count}\nlisten web\n  bind 127.0.0.1:{{port}}\n  server app {{app}}`;
  const proxy = await startProxy({ origins: { app }, config: config(1) });
  const [old] = await proxy.workers();
  const slow = proxy.request('/slow');
  await eventually(() => release !== undefined);
  const load = keepBusy(async () => expect((await proxy.request('/')).body).toBe('ok'));
  expect((await proxy.reload(config(2))).ok).toBe(true);
  expect((await proxy.workers()).filter((pid) => pid !== old)).toHaveLength(2);
  expect(await proxy.master('show proc')).toMatch(new RegExp(`# old workers\n${old} `));
  release('late');
  expect((await slow).body).toBe('late');
  await ends(old);
  const runs = await load.stop();
  expect(await proxy.command('show info')).toContain(`CumReq: ${runs + 1}\n`);
});

const NAMES = ['a', 'b', 'c'];
const pick = (...choices) => fc.constantFrom(...choices);
const BACKEND = fc.record({
  origin: pick('one', 'two'),
  state: pick('', '', ' disabled', ' weight 0', ' backup'),
  rule: pick(
    '',
    'http-request set-path /moved',
    'http-request deny deny_status 429',
    'http-request set-header x-mark %[be_name]',
    'disabled',
    'no-such-keyword',
  ),
  from: pick('', ' from strict'),
});
const EDIT = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(pick(...NAMES), fc.option(BACKEND)) },
  fc.tuple(pick('routes'), fc.dictionary(pick('/x', '/y', '/z'), pick(...NAMES))),
  fc.tuple(pick('fallback'), pick(...NAMES)),
  fc.tuple(pick('page', 'variable', 'limit'), pick('1', '22', '333')),
  fc.tuple(pick('reversed', 'secondPort'), fc.boolean()),
);

function render(model) {
  const backends = NAMES.filter((name) => model[name]).map((name) => {
    const { origin, state, rule, from } = model[name];
    return `backend ${name}${from}\n  ${rule}\n  server s {{${origin}}}${state}\n`;
  });
  const timeouts = 'mode http\n  timeout connect 20s\n  timeout client 20s\n  timeout server 20s';
  const config = `
global
  set-var proc.mark str(${model.variable})
defaults strict
  ${timeouts}
  http-response set-header x-limit ${model.limit}
defaults
  ${timeouts}
  errorfile 503 page.http
frontend web
  bind 127.0.0.1:{{port}}${model.secondPort ? ',127.0.0.1:{{port:second}}' : ''}
  http-after-response set-header x-seen %[var(proc.mark)]/%b/%s/%[be_id]
  use_backend %[path,map(routes.map)]
  default_backend ${model.fallback}
${(model.reversed ? backends.toReversed() : backends).join('')}`;
  const routes = Object.entries(model.routes).map((entry) => `${entry.join(' ')}\n`);
  const page = `HTTP/1.1 503 Away\r\ncontent-length: ${model.page.length}\r\n\r\n${model.page}`;
  return { config, files: { 'routes.map': routes.join(''), 'page.http': page } };
}

async function answersOf(proxy) {
  const answers = [proxy.ports.second !== undefined && !(await refuses(proxy.ports.second))];
  for (const path of ['/', '/x', '/y', '/z']) {
    const { line, rawHeaders, body } = await proxy.request(path);
    answers.push({ path, line, rawHeaders, body });
  }
  return answers;
}

test('after any series of edits, the proxy answers as a fresh one started on the last good files', async () => {
  const origins = { one: await echoOrigin('one'), two: await echoOrigin('two') };
  const plain = { origin: 'one', state: '', rule: '', from: '' };
  let model = { a: plain, b: plain, routes: {}, fallback: 'a', page: '1', variable: '1', limit: '1' };
  const proxy = await startProxy({ origins, ...render(model) });
  const outcomes = new Set();
  const seed = Number(process.env.FUZZ_SEED ?? 1);
  for (const edits of fc.sample(fc.array(EDIT, { minLength: 10, maxLength: 20 }), { seed, numRuns: 5 })) {
    for (const [key, value] of edits) {
      const edited = { ...model, [key]: value };
      const { config, files } = render(edited);
      const { ok } = await proxy.reload(config, files);
      outcomes.add(ok);
      if (ok) model = edited;
      await answersOf(proxy);
    }
    const fresh = await startProxy({ origins, ...render(model) });
    expect(await answersOf(proxy), JSON.stringify(model)).toEqual(await answersOf(fresh));
    await fresh.stop();
  }
  expect(outcomes).toEqual(new Set([true, false]));
});
