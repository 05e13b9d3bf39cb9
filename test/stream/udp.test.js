import { readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { checkConfig, eventually, freePort, httpOrigin, request, startProxy } from '../support/index.js';
import { udpClient, udpOrigin } from '../support/udp.js';

const listen = (name, bind, ...lines) => `
  listen ${name}
    mode x-udp
    bind ${bind}
    log stdout format raw local0
    log-format "flow %cp %s %ts %U %B"
    ${lines.join('\n')}`;
const relay = (...lines) => listen('relay', '127.0.0.1:{{port}}', ...lines);
const BOTH = ['server a {{a}}', 'server b {{b}}'];
const EXPORTER = `
  frontend exporter
    bind 127.0.0.1:{{port:metrics}}
    http-request use-service prometheus-exporter`;

async function start(config, more) {
  const origins = { a: await udpOrigin('a'), b: await udpOrigin('b'), ...more };
  return { ...origins, proxy: await startProxy({ config, origins }) };
}

const clientsOf = (port, length) => Promise.all(Array.from({ length }, () => udpClient(port)));
const askAll = (clients) => Promise.all(clients.map(async (client) => (await client.ask('?'))[0]));

function metricsReach(proxy, wanted) {
  return eventually(async () => {
    const { body } = await request(proxy.ports.metrics, '/metrics');
    const read = (name) => Number(new RegExp(`^\\w+_frontend_${name}{proxy="relay"} (\\d+)`, 'm').exec(body)?.[1]);
    expect(Object.fromEntries(Object.keys(wanted).map((name) => [name, read(name)]))).toEqual(wanted);
  });
}

test('datagrams keep their bounds and their order, from the first of a flow on', async () => {
  const echo = await udpOrigin('echo', { answer: (bytes) => [bytes, 'and'] });
  const { proxy } = await start(relay('server echo {{echo}}'), { echo });
  const client = await udpClient(proxy.port);
  const sent = ['', 'one', 'x'.repeat(65_507), '', 'two'];
  for (const datagram of sent) client.send(datagram);
  for (const datagram of sent) expect([await client.next(), await client.next()]).toEqual([datagram, 'and']);
});

test('with several workers, new flows are balanced and each stays on its server', async () => {
  const { proxy, a } = await start(`global\n nbthread 3${relay('server a {{a}} weight 3', 'server b {{b}}')}`);
  const clients = await clientsOf(proxy.port, 40);
  const first = await askAll(clients);
  expect(first.filter((name) => name === 'a')).toHaveLength(30);
  for (let round = 0; round < 10; round++) expect(await askAll(clients)).toEqual(first);
  expect(new Set(a.received.map(({ port }) => port)).size).toBe(30);
});

test('IPv4 and IPv6 go either way, and TCP can have the same port', async () => {
  const binds = '127.0.0.2:{{port}},[::1]:{{port}}';
  const rules = [
    'use-server a if { src ::1 }',
    'use-server six if TRUE',
    'server a {{a}} source 127.0.0.3',
    'server six {{six}}',
  ];
  const web = '\nlisten web\n bind [::1]:{{port}}\n server app {{app}}';
  const more = { six: await udpOrigin('six', { host: '::1' }), app: await httpOrigin() };
  const { proxy, a } = await start(listen('relay', binds, ...rules) + web, more);
  expect(await (await udpClient(proxy.port, '127.0.0.2')).ask('4')).toBe('six 4');
  expect(await (await udpClient(proxy.port, '::1')).ask('6')).toBe('a 6');
  expect(a.received[0].address).toBe('127.0.0.3');
  expect((await request(proxy.port, { host: '::1' })).body).toBe('ok');
});

test('a flow lasts while either side sends, and is logged and counted', async () => {
  const { proxy, a } = await start(
    relay('timeout x-flow 2s', 'timeout client 1', 'timeout server 1', ...BOTH) + EXPORTER,
  );
  const client = await udpClient(proxy.port);
  expect(await client.ask('hello')).toBe('a hello');
  for (let round = 0; round < 25; round++) {
    a.socket.send('.', a.received[0].port, '127.0.0.1');
    await Promise.all([client.next(), delay(100)]);
  }
  await proxy.logLine(`flow ${client.port} a -- 5 32`);
  expect(await client.ask('again')).toBe('b again');
  await metricsReach(proxy, {
    sessions_total: 2,
    bytes_in_total: 10,
    bytes_out_total: 39,
    datagrams_received_total: 2,
    datagrams_sent_total: 27,
    datagrams_dropped_total: 0,
  });
  expect(await proxy.command('show stat')).toMatch(/^relay,b,0,0,\d,1,,1,5,7,/m);
});

test('x-flow-replies ends a flow when every datagram has its answers', async () => {
  const slow = await udpOrigin('slow', { answer: (bytes) => (`${bytes}` === 'last' ? ['1', '2', '3', '4'] : []) });
  const { proxy } = await start(relay('x-flow-replies 2', 'timeout x-flow 1h', 'server slow {{slow}}'), { slow });
  const client = await udpClient(proxy.port);
  for (const datagram of ['first', 'last']) client.send(datagram);
  for (const reply of '1234') expect(await client.next()).toBe(reply);
  await proxy.logLine(`flow ${client.port} slow -- 9 4`);
});

test('past x-max-flows, the quietest flow makes room', async () => {
  const { proxy } = await start(relay('x-max-flows 2', ...BOTH) + EXPORTER);
  const [first, second, third] = await clientsOf(proxy.port, 3);
  for (const client of [first, second, first, third]) await client.ask('?').then(() => delay(3));
  await proxy.logLine(`flow ${second.port} b KD`);
  await metricsReach(proxy, { current_sessions: 2, flows_evicted_total: 1 });
});

test("a flood of one port takes neither another's flows nor the connections of TCP", async () => {
  const other = listen('other', '127.0.0.1:{{port:other}}', 'server b {{b}}');
  const { proxy, b } = await start(`global\n maxconn 2\n x-max-flows 4${relay('server a {{a}}')}${other}${EXPORTER}`);
  const quiet = await udpClient(proxy.ports.other);
  await quiet.ask('before');
  for (const client of await clientsOf(proxy.port, 10)) await client.ask('?');
  await quiet.ask('after');
  expect(b.received[1].port).toBe(b.received[0].port);
  await metricsReach(proxy, { current_sessions: 3, flows_evicted_total: 7 });
});

test("a flow waits for its frontend's maxconn, with its datagrams", async () => {
  const { proxy } = await start(relay('maxconn 1', 'timeout x-flow 1h', ...BOTH) + EXPORTER);
  const [first, second] = await clientsOf(proxy.port, 2);
  await first.ask('?');
  for (const datagram of ['1', '2']) second.send(datagram);
  await metricsReach(proxy, { datagrams_received_total: 3, datagrams_sent_total: 1 });
  await proxy.command('shutdown sessions server relay/a');
  expect([await second.next(), await second.next()]).toEqual(['b 1', 'b 2']);
});

test('rules read the first datagram, and what they refuse is dropped', async () => {
  const rules = ['tcp-request content reject if { req.payload(0,0) -m str bad }', 'use_backend none if { req.len 4 }'];
  const { proxy, a } = await start(`${relay(...rules, 'server a {{a}}')}\nbackend none\n mode x-udp${EXPORTER}`);
  const client = await udpClient(proxy.port);
  for (const datagram of ['bad', 'lost', 'ok']) client.send(datagram);
  expect(await client.next()).toBe('a ok');
  expect(a.received).toHaveLength(1);
  await proxy.logLine(`flow ${client.port} <NOSRV> PR 3 0`);
  await proxy.logLine(`flow ${client.port} <NOSRV> SC 4 0`);
  await metricsReach(proxy, { datagrams_received_total: 3, datagrams_dropped_total: 2 });
});

test('a closed port ends the flow, and the next datagram is balanced again', async () => {
  const { proxy } = await start(relay('server dead 127.0.0.1:{{port:closed}}', 'server a {{a}}'));
  const client = await udpClient(proxy.port);
  client.send('lost');
  await proxy.logLine(`flow ${client.port} dead SC`);
  expect(await client.ask('?')).toBe('a ?');
});

test('flows outlive reloads, and move only when their server goes', async () => {
  const other = listen('other', '127.0.0.1:{{port:other}}', 'server b {{b}}');
  const { proxy, a, b } = await start(`global\n nbthread 2${relay('server a {{a}}')}`);
  const reload = async (config) => expect((await proxy.reload(`global\n nbthread 2${config}`)).ok).toBe(true);
  const client = await udpClient(proxy.port);
  await client.ask('?');
  await reload(relay('server a {{a}} backup', 'server b {{b}}') + other);
  expect(await askAll([client, await udpClient(proxy.port), await udpClient(proxy.ports.other)])).toEqual([
    'a',
    'b',
    'b',
  ]);
  await reload(relay(...BOTH));
  await client.ask('?');
  expect(a.received.map(({ port }) => port)).toEqual(Array(3).fill(a.received[0].port));
  await expect((await udpClient(proxy.ports.other)).ask('?')).rejects.toThrow('ECONNREFUSED');

  await reload(relay('server b {{b}}'));
  expect(await client.ask('removed')).toBe('b removed');
  await proxy.command(`set server relay/b addr 127.0.0.1 port ${a.port}`);
  expect(await client.ask('moved')).toBe('a moved');
  await reload(
    `${relay('default_backend next')}\nbackend next\n mode x-udp\n server first ${b.address}\n server second {{a}} backup`,
  );
  expect(await client.ask('rerouted')).toBe('b rerouted');
  await proxy.command('disable server next/first');
  expect(await client.ask('disabled')).toBe('a disabled');
});

test('datagrams wait in the kernel while a worker is replaced', async () => {
  const { proxy } = await start(relay('server a {{a}}'));
  const client = await udpClient(proxy.port);
  process.kill((await proxy.workers())[0], 'SIGKILL');
  await eventually(() => proxy.stderr.includes('starting another'));
  expect(await client.ask('?')).toBe('a ?');
  expect((await proxy.reload(`global\n nbthread 2${relay('server b {{b}}')}`)).ok).toBe(true);
  await proxy.logLine(`flow ${client.port} a --`);
  expect(await client.ask('?')).toBe('b ?');
});

test('a wildcard binds both families, and flows that end give back their sockets', async () => {
  const origins = { a: await udpOrigin('a') };
  const config = listen('relay', ':{{port}},:::{{port}}', 'x-flow-replies 1', 'server a {{a}}');
  const proxy = await startProxy({ config, origins, env: { FAIRLEAD_PORTABLE_SOCKETS: '1' } });
  const clients = [await udpClient(proxy.port), await udpClient(proxy.port, '::1')];
  const [worker] = await proxy.workers();
  const descriptors = () => readdirSync(`/proc/${worker}/fd`).length;
  await askAll(clients);
  const before = descriptors();
  for (let round = 0; round < 200; round++) expect(await askAll(clients)).toEqual(['a', 'a']);
  await eventually(() => expect(descriptors()).toBeLessThanOrEqual(before));
});

test('a source address that cannot be bound drops the flow and harms nothing else', async () => {
  const taken = 'server a {{a}} source {{b}}';
  const { proxy } = await start(
    relay('retries 1', 'timeout connect 10', 'use-server b if { req.len 1 }', taken, 'server b {{b}} backup'),
  );
  const client = await udpClient(proxy.port);
  client.send('lost');
  await proxy.logLine(`flow ${client.port} a RC`);
  expect(await client.ask('?')).toBe('b ?');
  expect(proxy.stderr).not.toContain('internal error');
});

test('a graceful stop does not wait for flows to expire', async () => {
  const { proxy } = await start(relay('timeout x-flow 1h', 'server a {{a}}'));
  await (await udpClient(proxy.port)).ask('?');
  expect((await proxy.stop('SIGUSR1')).code).toBe(0);
  await proxy.logLine(' a -- 1 3');
});

test('a port that is taken is reported with its line, and the old config serves on', async () => {
  const { proxy, b } = await start(relay('server a {{a}}'));
  const free = await freePort();
  const more = (port) => `listen more\n mode x-udp\n bind 127.0.0.1:${free}\n bind 127.0.0.1:${port}`;
  const { ok, output } = await proxy.reload(more(b.port) + relay('server b {{b}}'));
  expect(ok).toBe(false);
  expect(output).toMatch(
    new RegExp(`haproxy.cfg:4.*cannot bind socket udp@127.0.0.1:${b.port}: address already in use`, 'i'),
  );
  expect(await (await udpClient(proxy.port)).ask('?')).toBe('a ?');
  expect((await proxy.reload(more(await freePort()))).ok).toBe(true);
});

test.each([
  ['bind 127.0.0.1:53 accept-proxy', /:3\].*cannot have 'ssl', 'accept-proxy'/],
  ['bind /tmp/udp.sock', /:3\].*cannot have a Unix socket/],
  ['server a 127.0.0.1:53 send-proxy', /:3\].*cannot have a server with TLS or the PROXY protocol/],
  ['tcp-request connection reject', /:3\].*use 'tcp-request content'/],
  ['timeout x-flow 0', /:3\].*cannot be 0/],
  ['default_backend web\nbackend web', /:3\].*must both have 'mode x-udp'/],
  ['bind 127.0.0.1:53\n bind 127.0.0.1:53\nglobal\n noreuseport', /:4\].*udp@127.0.0.1:53 is already bound/],
])('%j is refused', async (line, message) => {
  const { ok, output } = await checkConfig('fairlead', `listen relay\n mode x-udp\n ${line}`);
  expect([ok, output]).toEqual([false, expect.stringMatching(message)]);
});
