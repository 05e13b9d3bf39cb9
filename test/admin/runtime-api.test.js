import { expect, test } from 'vitest';
import { holdingOrigin } from '../backend/support.js';
import { saying } from '../process/support.js';
import {
  command,
  connect,
  eventually,
  formatRequest,
  httpOrigin,
  normalise,
  onBoth,
  refuses,
  request,
  startProxy,
} from '../support/index.js';

const SOCKETS = `
  global
    setenv MOTTO "a b"
    stats socket {{dir}}/user.sock level user mode 600 expose-fd listeners
    stats socket {{dir}}/operator.sock severity-output number
  defaults
    mode http
    timeout client 20s`;

onBoth('levels, prompts, separators and refusals read as in HAProxy', async (engine) => {
  const proxy = await startProxy({ engine, config: SOCKETS + saying('a') });
  const answers = {};
  for (const [socket, line] of [
    ['stats', 'show cli level; operator; show cli level; user; show cli level; operator'],
    ['stats', 'show env MOTTO;show env NO_SUCH; show env MOT\\TO'],
    ['stats', 'prompt\nshow cli level\nquit'],
    ['stats', 'expert-mode; expert-mode on; expert-mode; experimental-mode on; experimental-mode'],
    ['stats', 'set severity-output string; show env NO_SUCH; set severity-output loud'],
    ['stats', 'set timeout cli; set timeout cli 5'],
    ['stats', 'show cli sockets'],
    ['stats', 'shutdown session; shutdown session 0x1; show sess 0x1; show errors nobody; show stat nobody 1 1'],
    ['stats', 'disable frontend; disable frontend nobody; enable frontend web'],
    ['user', 'show cli level; show env; clear counters; show sess; show errors; disable frontend web'],
    ['operator', 'clear counters; clear counters all; shutdown session 0x1'],
    ['master', '@1 show cli level; @9 show info'],
  ]) {
    answers[`${socket}: ${line}`] = (await command(`${proxy.dir}/${socket}.sock`, line)).replaceAll(proxy.dir, 'DIR');
  }
  // HAProxy also lists the socket between its master and its worker.
  for (const [key, text] of Object.entries(answers)) answers[key] = text.replace(/^sockpair@.*\n/m, '').trimEnd();
  expect(answers['stats: prompt\nshow cli level\nquit']).toMatch(/^\n> admin\n\n>/);
  expect(await proxy.command('help')).toMatch(/^ {2}show stat .*: /m);
  expect(await proxy.command('show stta')).toMatch(/^Unknown command.*, but maybe[^]*show stat /);
  expect(await proxy.command('reload')).toMatch(/^Unknown command/);
  expect(await proxy.command('show version')).toMatch(/^\d\.\d/);
  return answers;
});

test('the master socket reaches workers by number and pid, and keeps its prompt', async () => {
  const proxy = await startProxy({ config: saying('a') });
  const [pid] = await proxy.workers();
  expect(await proxy.master(`@!${pid} echo one\\;  two; @master show version`)).toMatch(/^one; two\n\n3\.4\.0/);
  expect(
    await proxy.master(['prompt', 'mcli-debug-mode on', '@1', 'show proc', '@', 'quit', 'help'].join('\n')),
  ).toMatch(new RegExp(`^master> master\\(d\\)> ${pid}\\(d\\)> Unknown command[^]*> master\\(d\\)> $`));
});

onBoth(
  'on the master socket, a command that only changes the connection has no answer',
  async (engine) => {
    const proxy = await startProxy({ engine, config: saying('a') });
    expect(await proxy.master('@1; operator; show cli level')).toBe('operator\n\n');
    return [await proxy.master('set severity-output number; @1 get weight a/b'), await proxy.master('show proc x')];
  },
  { since: '3.4' },
);

test('a payload ends at an empty line or its marker, and an unfinished one is never run', async () => {
  const config = `${saying('a')}\n  acl listed path,map(a.map) -m found`;
  const proxy = await startProxy({ config, files: { 'a.map': '' } });
  const client = await connect(proxy.statsSocket);
  client.send('prompt\nadd map a.map <<\n/a 1\n');
  await client.readUntil('+ ');
  await client.end('/b 2\n\nadd map a.map <<END\n/c 3\nEND\nadd map a.map <<\n/d 4\n').readToEnd();
  expect((await proxy.command('show map a.map')).match(/\/\w \d/g)).toEqual(['/a 1', '/b 2', '/c 3']);
  expect(await proxy.command('x'.repeat(17 << 20))).toMatch(/^The command is larger than the limit/);
});

test('clients beyond `stats maxconn` wait, until `stats timeout` drops an idle one', async () => {
  const proxy = await startProxy({ config: `global\n  stats maxconn 1\n  stats timeout 1m\n${saying('a')}` });
  const idle = (await connect(proxy.statsSocket)).send('prompt\n');
  await idle.readUntil('> ');
  const waiting = (await connect(proxy.statsSocket)).end('echo next\n');
  await proxy.master('show proc');
  expect(waiting.received).toBe('');
  await idle.send('set timeout cli 50ms\n').readToEnd();
  expect(await waiting.readToEnd()).toBe('next\n\n');
});

onBoth('a frontend can be disabled, enabled and shut down', async (engine) => {
  const proxy = await startProxy({ engine, config: saying('a') + saying('b', '127.0.0.1:{{port:b}}', 'other') });
  const answers = [await proxy.command('disable frontend web; disable frontend web')];
  expect(await refuses(proxy.port)).toBe(true);
  expect((await request(proxy.ports.b)).body).toBe('b');
  answers.push((await proxy.command('show stat web 1 -1')).split('\n')[1].split(',')[17]);
  answers.push(await proxy.command('enable frontend #2'));
  expect((await proxy.request('/')).body).toBe('a');
  answers.push(await proxy.command('shutdown frontend web; shutdown frontend web; enable frontend web'));
  // HAProxy's master keeps its copy of the socket open.
  if (engine === 'fairlead') expect(await refuses(proxy.port)).toBe(true);
  return answers;
});

const LISTEN = `
  listen web
    bind 127.0.0.1:{{port}}
    log stdout format raw local0
    log-format %ts
    server app {{app}}`;

onBoth('`show sess` lists a request, and `shutdown session` ends it', async (engine) => {
  const app = await holdingOrigin();
  const proxy = await startProxy({ engine, origins: { app }, config: LISTEN });
  const client = (await connect(proxy.port)).send(formatRequest({ path: '/hold' }));
  await app.holds(1);
  const [, id, line] = /^(0x\w+): (proto=tcpv4 .*) ts=/m.exec(await proxy.command('show sess'));
  expect(await proxy.command(`show sess ${id}`)).toMatch(/backend=web \(id=2 mode=http\).*\n {2}server=app \(id=1\)/);
  if (engine === 'fairlead') {
    expect(await proxy.command('show sess server web/app show-uri')).toContain('uri="/hold"');
    expect(await proxy.command('show sess frontend other; show sess older 1h')).toBe('\n\n');
  }
  expect(await proxy.command(`shutdown session ${id}`)).toBe('\n');
  // HAProxy sends an error page and keeps the connection.
  if (engine === 'fairlead') expect(await client.readToEnd()).toBe('');
  return [normalise(line), (await proxy.logLine(/^K/))[0]];
});

onBoth('`show errors` shows the last invalid request and response', async (engine) => {
  const app = await httpOrigin('HTTP/1.1 200 OK\r\nbad name: 1\r\n\r\n');
  const proxy = await startProxy({ engine, origins: { app }, config: LISTEN });
  await (
    await connect(proxy.port)
  )
    .send(`GET / HTTP/1.1\r\nx: ${'y'.repeat(80)}\r\nb\x01d\\\t\xff: 1\r\n\r\n`)
    .readToEnd();
  await proxy.request('/');
  await eventually(async () => expect(await proxy.command('show errors')).toContain('] : 2\n'));
  expect(await proxy.command('show errors web response')).not.toContain('invalid request');
  const output = normalise(await proxy.command('show errors -1'));
  return [output.match(/^(\[DATE.*| {2}(\d{5}|frontend|backend).*)$/gm), output.match(/error at position \d+/g)];
});

test('`wait` returns once a server in maintenance has no request left', async () => {
  const app = await holdingOrigin();
  const proxy = await startProxy({ origins: { app }, config: LISTEN });
  const held = proxy.request('/hold');
  await app.holds(1);
  const wait = (time) => proxy.command(`wait ${time} srv-removable web/app`);
  expect(await proxy.command('wait 1ms')).toBe('Done.\n\n');
  expect(await wait('1m')).toMatch(/^Failed\. .*maintenance/);
  await proxy.command('disable server web/app');
  expect(await wait('20ms')).toBe('Wait delay expired.\n\n');
  const waiting = wait('1m');
  app.release();
  await held;
  expect(await waiting).toBe('Done.\n\n');
});
