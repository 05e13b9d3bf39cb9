import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { eventually, httpOrigin, runProcess, startProxy } from '../support/index.js';
import { dnsServer, NXDOMAIN, SERVFAIL } from './dns-server.js';
import { ROUTER, send, stateBecomes } from './support.js';

const config = (lines, names, global = '') => `
global
  ${global}
resolvers dns
  nameserver one {{dns}}
  timeout resolve 20ms
  timeout retry 30s
  ${lines.join('\n  ')}
${ROUTER}
${Object.entries(names)
  .map(([backend, name]) => `backend ${backend}\n  server a ${name} resolvers dns resolve-prefer ipv4 init-addr none`)
  .join('\n')}`;

const timesAsked = (dns, name) => dns.asked.filter((each) => each === name).length;

test('a socket whose queries are lost is not used again', async () => {
  let deadPort;
  const dns = await dnsServer({ 'app.test': ['127.0.0.2'] }, { gate: (_, port) => port !== (deadPort ??= port) });
  const proxy = await startProxy({ config: config(['timeout retry 200ms'], { app: 'app.test:80' }), origins: { dns } });
  await stateBecomes(proxy, 'app/a', { addr: '127.0.0.2' });
});

test('x-search completes names in the order that ndots gives', async () => {
  const dns = await dnsServer({
    'web.shop.svc.test': ['127.0.0.2'],
    'web.shop': ['127.0.0.3'],
    'a.b.c': ['127.0.0.4'],
    'a.b.c.ns.test': ['127.0.0.5'],
    'empty.ns.test': [],
    'empty.svc.test': ['127.0.0.6'],
    'broken.ns.test': SERVFAIL,
    broken: ['127.0.0.7'],
    'x.y.z.svc.test': ['127.0.0.8'],
  });
  const wanted = { 'web.shop': 2, 'web.shop.': 3, 'a.b.c': 4, empty: 6, broken: 7, 'x.y.z': 8 };
  const names = Object.fromEntries(Object.keys(wanted).map((name) => [name, `${name}:80`]));
  const files = { 'resolv.conf': 'search old.test\nsearch ns.test svc.test. # comment\noptions edns0 ndots:2\n' };
  const proxy = await startProxy({ config: config(['x-search resolv.conf'], names), files, origins: { dns } });
  for (const [name, last] of Object.entries(wanted))
    await stateBecomes(proxy, `${name}/a`, { addr: `127.0.0.${last}` });
  expect(timesAsked(dns, 'a.b.c.ns.test')).toBe(0);
});

test('an outage in one search domain does not count as a missing name', async () => {
  const dns = await dnsServer({ 'web.ns.test': ['127.0.0.2'] });
  const lines = ['x-search resolv.conf', 'hold nx 0', 'hold other 1h'];
  const files = { 'resolv.conf': 'search ns.test\n' };
  const proxy = await startProxy({ config: config(lines, { app: 'web:80' }), files, origins: { dns } });
  await stateBecomes(proxy, 'app/a', { addr: '127.0.0.2' });
  dns.zone['web.ns.test'] = SERVFAIL;
  await eventually(() => timesAsked(dns, 'web') > 2);
  await stateBecomes(proxy, 'app/a', { addr: '127.0.0.2' });
  dns.zone['web.ns.test'] = NXDOMAIN;
  await stateBecomes(proxy, 'app/a', { addr: '-' });
});

test('x-use-ttl asks again when the shortest TTL of an answer is over', async () => {
  const zone = { 'long.test': ['127.0.0.2'], 'end.test': ['127.0.0.3'], 'short.test': [{ alias: 'end.test' }] };
  const dns = await dnsServer(zone, { ttls: { 'long.test': 3600, 'end.test': 3600, 'short.test': 0 } });
  const names = { long: 'long.test:80', short: 'short.test:80' };
  const proxy = await startProxy({ config: config(['x-use-ttl 1h'], names), origins: { dns } });
  await eventually(() => timesAsked(dns, 'short.test') > 10);
  await stateBecomes(proxy, 'long/a', { addr: '127.0.0.2' });
  expect(timesAsked(dns, 'long.test')).toBe(1);
});

test.each([1, 2])('with %i workers, requests wait for a new name and the reload does not', async (workers) => {
  const app = await httpOrigin();
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  const dns = await dnsServer({ 'new.test': ['127.0.0.1'] }, { gate: () => opened });
  const proxy = await startProxy({ config: config([], {}, `nbthread ${workers}`), origins: { dns, app } });
  const names = {
    good: 'new.test:{{app.port}}',
    limited: 'new.test:{{app.port}} maxconn 5',
    missing: 'missing.test:80',
  };
  expect((await proxy.reload(config([], names, `nbthread ${workers}`))).ok).toBe(true);
  const answers = Promise.all(Object.keys(names).map(async (name) => (await send(proxy, name)).status));
  await eventually(async () => expect((await proxy.command('show stat')).match(/,BACKEND,1,/g)).toHaveLength(3));
  open();
  expect(await answers).toEqual([200, 200, 503]);
});

test('a new backend gets the addresses of a known name while DNS is down', async () => {
  const app = await httpOrigin();
  const dns = await dnsServer({ 'app.test': ['127.0.0.1'] });
  const name = 'app.test:{{app.port}}';
  const proxy = await startProxy({ config: config([], { one: name }), origins: { dns, app } });
  expect((await send(proxy, 'one')).status).toBe(200);
  dns.zone['app.test'] = null;
  await proxy.reload(config([], { one: name, two: name }));
  expect((await send(proxy, 'two')).status).toBe(200);
});

const canIsolate = spawnSync('unshare', ['-rn', 'ip', 'link']).status === 0;

test.skipIf(!canIsolate)('x-prefer-reachable takes the family that has a route', async () => {
  const network = 'ip link set lo up && ip addr add fd77::2/64 dev lo nodad && exec "$@"';
  const script = fileURLToPath(new URL('ipv6-only.js', import.meta.url));
  const { stdout, stderr } = await runProcess('unshare', ['-rn', 'sh', '-c', network, 'sh', process.execPath, script]);
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({ both: 'fd77::2', local: '127.0.0.2', neither: '198.18.0.9' });
});
