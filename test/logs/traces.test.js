import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import {
  checkConfig,
  connect,
  eventually,
  httpOrigin,
  onBoth,
  startProxy,
  tcpOrigin,
  tempDir,
} from '../support/index.js';

const WEB = `
  ring kept
    size 64k
  listen web
    bind 127.0.0.1:{{port}}
    http-request return status 200`;

const traced = async (proxy) => (await proxy.command('show events kept')).split('\n').filter(Boolean);
const running = async (proxy) => (await proxy.command('show trace')).match(/(?<=\[[Rw]\] )\w+ +-> \w+/g)?.sort() ?? [];

onBoth(
  'a traces section starts traces, and the trace command changes them',
  async (engine) => {
    const config = `traces\n  trace h1 sink kept level user verbosity simple start now\ntraces\n  trace session start sess_end\n${WEB}`;
    const proxy = await startProxy({ engine, config });
    const answers = [await running(proxy)];
    expect(answers[0][0]).toMatch(/^h1 +-> kept/);
    await proxy.request('/seen');
    await eventually(async () => expect((await traced(proxy)).join('\n')).toMatch(/^\[\d\d\|h1\|1\|.*GET \/seen/m));
    for (const line of ['no', 'h1 bogus', 'h1 event x', 'h1 follow x', 'all start now', 'all sink kept', '0'])
      answers.push(await proxy.command(`trace ${line}`));
    expect(await running(proxy)).toEqual([]);
    return answers;
  },
  { since: '3.1' },
);

test('a trace starts, locks on and stops at its events, and a reload restores what the file says', async () => {
  const app = await httpOrigin();
  const proxy = await startProxy({
    origins: { app },
    config: `global\n  nbthread 1\n${WEB}\nbackend checked\n  server app {{app}} check inter 100ms`,
  });
  await proxy.command('trace all sink kept level state; trace check start hchck_start stop hchck_succ');
  await eventually(async () => expect(await traced(proxy)).toHaveLength(2));
  expect((await traced(proxy))[1]).toMatch(
    '|hchck_succ] Health check for checked/app ended, reason: Layer4 check passed',
  );
  expect(await running(proxy)).toEqual([]);

  await proxy.command(
    'trace session lock session start sess_new stop sess_end; trace h1 follow session verbosity simple',
  );
  const first = await connect(proxy.port);
  await first.send('GET /one HTTP/1.1\r\nhost: a\r\n\r\n').response();
  await proxy.request('/other');
  await first.send('GET /two HTTP/1.1\r\nhost: a\r\n\r\n').response();
  first.close();
  await eventually(async () => expect((await traced(proxy)).at(-1)).toMatch('|sess_end]'));
  expect((await traced(proxy)).join('\n').match(/(?<=rx_headers.* GET )\S+/g)).toEqual(['/one', '/two']);

  await proxy.command('trace stream start now');
  expect((await proxy.reload()).ok).toBe(true);
  expect(await running(proxy)).toEqual([]);
});

test('a wrong trace line is refused with its place', async () => {
  const { stderr } = await checkConfig(
    'fairlead',
    `traces\n  trace h1 sink lost\n  trace h9\n  trace h1 level\n${WEB}`,
  );
  expect(stderr.match(/(?<=:\d+\] : ).*/g)).toEqual([
    "No such trace sink 'lost'",
    "No such trace source 'h9'",
    "'trace h1 level' is incomplete",
  ]);
});

onBoth(
  'show events waits for new lines until the client sends something',
  async (engine) => {
    const proxy = await startProxy({ engine, config: `${WEB}\n  log ring@kept local0\n  log-format %HP` });
    await proxy.request('/old');
    await eventually(async () => expect(await traced(proxy)).toEqual(['/old']));
    const client = (await connect(proxy.statsSocket)).send('show events kept -w -0\n');
    await client.readUntil('/old\0');
    await proxy.request('/new');
    await client.readUntil('/new\0');
    await client.end('\n').readToEnd();
    return [await proxy.command('show events kept -n'), await proxy.command('show events kept -x')];
  },
  { since: '3.2' },
);

onBoth(
  'rings and log backends send their lines over TLS',
  async (engine) => {
    const ca = await createCa();
    const serve = async () => tcpOrigin(() => {}, { tls: await ca.issue('logs.test') });
    const origins = { ring: await serve(), backend: await serve() };
    const options = 'ssl ca-file ca.pem sni str(logs.test) log-proto octet-count';
    const proxy = await startProxy({
      engine,
      origins,
      files: { 'ca.pem': ca.cert },
      config: `
        ring out
          timeout connect 20s
          timeout server 20s
          server s {{ring}} ${options}
        backend collectors
          mode log
          server s {{backend}} ${options}
        ${WEB}
          log ring@out local0
          log backend@collectors format raw local0
          log-format %HP`,
    });
    await proxy.request('/secret');
    for (const { connections } of Object.values(origins)) {
      await eventually(() => expect(connections[0]?.received).toBe('7 /secret'));
      expect(connections[0].socket.servername).toBe('logs.test');
    }
  },
  { since: '3.0' },
);

test("a ring's backing file has its lines after a stop, and the file before it is kept", async () => {
  const file = join(tempDir(), 'ring');
  writeFileSync(file, 'earlier');
  const config = `ring r\n  backing-file ${file}\n${WEB}\n  log ring@r local0\n  log-format %HP`;
  const proxy = await startProxy({ config });
  await proxy.request('/last');
  await proxy.stop('SIGUSR1');
  expect([readFileSync(file, 'utf8'), readFileSync(`${file}.bak`, 'utf8')]).toEqual(['/last\n', 'earlier']);
});
