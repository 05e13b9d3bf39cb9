import { createSocket } from 'node:dgram';
import { expect, test } from 'vitest';
import { haproxyIsAtLeast } from '../support/engines.js';
import {
  checkConfig,
  connect,
  eventually,
  normalise,
  onBoth,
  onCleanup,
  request,
  startProxy,
  tcpOrigin,
} from '../support/index.js';

const FORMATS = ['local', 'rfc3164', 'rfc5424', 'priority', 'short', 'timed', 'iso', 'raw'];
const LINES = [
  '<13>Feb  5 17:32:18 host app[12]: hello',
  '<13>Dec 31 23:59:59 host app: hello',
  '<13>Feb  5 17:32:18 host no tag',
  '<165>1 2003-10-01T22:14:15.003+02:00 my.host app 9 ID47 [a b="c\\]"][d] hi there',
  '<165>1 - host app - - - bare',
  '<13>only a priority',
  'nothing but text',
];

const start = (engine, lines) =>
  startProxy({
    engine,
    config: `
      frontend idle
        bind 127.0.0.1:{{port:idle}}
      log-forward syslog
        bind 127.0.0.1:{{port}}
        dgram-bind 127.0.0.1:{{port}}
        timeout client 20s
        ${lines}`,
  });

const written = (proxy, count) => eventually(() => (expect(proxy.stdout).toHaveLength(count), proxy.stdout));

onBoth('log-forward takes both framings, and keeps or converts the format', async (engine) => {
  const targets = ['', ...FORMATS.map((format) => `format ${format}`)].map((format) => `log stdout ${format} local3`);
  const proxy = await start(
    engine,
    [...targets, engine === 'haproxy' && !haproxyIsAtLeast('3.2') ? '' : 'option host keep'].join('\n'),
  );
  const client = await connect(proxy.port);
  for (const [index, line] of LINES.entries()) client.send(index % 2 === 0 ? `${line.length} ${line}` : `${line}\n`);
  const lines = await written(proxy, LINES.length * targets.length);
  expect(lines[0]).toBe(LINES[0]);
  const isNow = (line) => /bare|only|nothing/.test(line);
  return lines.map((line) => (isNow(line) ? normalise(line).replace(/\w{3} [ \d]\d [\d:]{8}/, 'DATE') : line));
});

onBoth(
  'a line without a header gets one that names its sender',
  async (engine) => {
    const proxy = await start(engine, 'log stdout local3');
    (await connect(proxy.port)).send('<13>only a priority\n');
    expect(await written(proxy, 1)).toEqual([expect.stringMatching(/^<13>\w{3} .{11} 127.0.0.1 only a priority$/)]);
  },
  { since: '3.4' },
);

test("a datagram is one line, and the sender's address can be added to it", async () => {
  const proxy = await start('fairlead', 'option host append\nlog stdout format rfc3164 local0 notice');
  const socket = createSocket('udp4');
  onCleanup(() => void socket.close());
  for (const text of ['<15>too low', `${LINES[0]}\n<0>forged\n`]) socket.send(text, proxy.port, '127.0.0.1');
  expect(await written(proxy, 1)).toEqual(['<13>Feb  5 17:32:18 host,127.0.0.1 app[12]: hello#0A<0>forged']);
});

test('lines can pass unread, connections outlive a reload, and limits close them', async () => {
  const proxy = await start(
    'fairlead',
    ['option dont-parse-log', 'option assume-rfc6587-ntf', 'maxconn 1', 'log stdout format raw local0'].join('\n'),
  );
  const client = (await connect(proxy.port)).send('3 <1>a\n<2>');
  await written(proxy, 1);
  await (await connect(proxy.port)).readToEnd();
  expect((await proxy.reload()).ok).toBe(true);
  client.send('b\n');
  expect(await written(proxy, 2)).toEqual(['3 <1>a', '<2>b']);
  await client.send('x'.repeat(70_000)).readToEnd();
});

test('a log backend shares out lines among the servers that are up', async () => {
  const [a, b] = [await tcpOrigin(() => {}), await tcpOrigin(() => {})];
  const backend = (name, balance) => `
    backend ${name}
      mode log
      balance ${balance}
      server a {{a}}
      server b {{b}} log-proto octet-count`;
  const frontend = (name) => `
    frontend ${name}
      bind 127.0.0.1:{{port:${name}}}
      log backend@${name} format raw local0
      log-format %HU
      http-request return`;
  const config = [
    ['turns', 'roundrobin'],
    ['stays', 'sticky'],
    ['keyed', 'log-hash field(2,/)'],
  ]
    .map(([name, balance]) => frontend(name) + backend(name, balance))
    .join('');
  const proxy = await startProxy({ config, origins: { a, b } });
  const heard = (origin) => origin.connections.map(({ received }) => received).join('');
  const log = async (name, ...paths) => {
    for (const path of paths) {
      await request(proxy.ports[name], path);
      await eventually(() => expect(heard(a) + heard(b)).toContain(path));
    }
  };
  await log('turns', '/t1', '/t2');
  await log('stays', '/s1');
  await proxy.command('disable server stays/a');
  await log('stays', '/s2');
  await proxy.command('enable server stays/a');
  await log('stays', '/s3');
  await log('keyed', '/0/x', '/1/x', '/0/y', '/1/y');
  expect([heard(a), heard(b)]).toEqual(['/t1\n/s1\n/0/x\n/0/y\n', '3 /t23 /s23 /s34 /1/x4 /1/y']);
});

test('log backends and others cannot stand in for each other', async () => {
  const { output } = await checkConfig(
    'fairlead',
    `
    frontend web
      bind 127.0.0.1:{{port}}
      log backend@plain local0
      default_backend lines
    backend plain
      server a udp@127.0.0.1:514
    backend lines
      mode log
      balance leastconn`,
  );
  for (const part of [
    "no backend 'plain' in 'mode log'",
    'takes no connections',
    "needs 'mode log'",
    'does not go with',
  ])
    expect(output).toContain(part);
});
