import { expect, test } from 'vitest';
import { stat } from '../admin/support.js';
import { connect, eventually, formatRequest, httpOrigin, onBoth, startProxy } from '../support/index.js';
import { holdingOrigin, ROUTER, send } from './support.js';

const CONFIG = `
  defaults
    mode http
    timeout connect 20s
    timeout client 20s
    timeout server 20s
  ${ROUTER}
    use_backend named if FALSE
  backend web
    guid of-web
    balance roundrobin
    server a {{app}} guid of-a
    server checked {{app}} check inter 1h
  backend fixed
    balance static-rr
  backend raw
    mode tcp
  backend named
  backend spare
    http-request return status 202
  backend counting
    stick-table type ip size 10
  backend off
    disabled
  defaults plain
  defaults site
    mode http
    timeout connect 20s
    timeout server 20s
    http-response set-header x-from site
  defaults static
    mode http
    balance static-rr`;

const COMMANDS = `
  add server fixed/x APP; add server raw/x APP proto h2; add server web/x$ APP; add server web/x APP guid of-a
  add server web/x APP track web/a; add server web/x APP track web/none; add server web/x APP track web/checked check
  add server web/x APP track web/checked init-state up; add server web/x APP check init-state down inter 1h
  add server web/y APP track web/x; enable server web/x; add server web/y APP track web/checked
  wait 1 srv-removable web/checked; wait 1 srv-removable web/a; wait 1 srv-removable web/y; wait 1 srv-removable; wait; wait x
  set server web/a addr 127.0.0.1; set server web/a addr 127.0.0.2 port 9; set server web/a addr 127.0.0.2 port +8
  set server web/a addr x; set server web/a addr 127.0.0.2 port x; set weight web/a 3x
  add backend; add backend n; add backend n from none; add backend n$ from site; add backend web from site
  add backend site from site; add backend n from plain; add backend n from plain mode x; add backend n from plain mode log
  add backend n from site guid of-web; add backend n from site bogus; add backend n from static; add backend t from plain mode tcp
  publish backend off; publish backend n; del backend n; unpublish backend n; wait 1 be-removable n; del backend n; del backend n
  unpublish backend named; del backend named; unpublish backend counting; del backend counting; unpublish backend web
  wait 1 be-removable web; wait 1 be-removable; unpublish backend spare; del backend spare; show backend
  show servers conn fixed`;

onBoth(
  'servers and backends are added and deleted with the answers of HAProxy',
  async (engine) => {
    const app = await httpOrigin();
    const proxy = await startProxy({ engine, config: CONFIG, origins: { app } });
    const answers = [];
    for (const line of COMMANDS.trim().split(/\s*[;\n]\s*/)) {
      const answer = await proxy.command(line.replace('APP', app.address));
      answers.push(`${line} -> ${answer.trim().replace(app.port, 'PORT')}`);
    }
    expect(answers).toContain('del backend n -> Backend deleted.');
    const rows = await stat(proxy);
    expect([rows['web/x'].status, rows['t/BACKEND'].status]).toEqual(['DOWN', 'UP (UNPUB)']);
    return answers;
  },
  { since: '3.4' },
);

test('an added backend serves in every worker, also in a new one, until a reload undoes all edits', async () => {
  const app = await holdingOrigin();
  const proxy = await startProxy({ config: `global\n  nbthread 2\n${CONFIG}`, origins: { app } });
  const add = `add backend new from site; add server new/a ${app.address}; enable server new/a`;
  await proxy.command(`${add}; unpublish backend spare; del backend spare`);
  expect((await send(proxy, 'new')).status).toBe(503);
  await proxy.command('publish backend new');

  const before = await proxy.workers();
  for (const pid of before) process.kill(pid, 'SIGKILL');
  await eventually(async () => expect((await proxy.workers()).filter((pid) => !before.includes(pid))).toHaveLength(2));
  expect((await send(proxy, 'new')).headers).toMatchObject({ 'x-from': 'site', 'x-server': 'a' });
  expect((await send(proxy, 'spare')).status).toBe(503);

  const held = send(proxy, 'new', { path: '/hold' });
  await app.holds(1);
  expect(await proxy.command('disable server new/a; del server new/a')).toContain('still has connections');
  app.release();
  await held;
  await proxy.command('wait 20s srv-removable new/a; del server new/a; unpublish backend new; del backend new');
  await proxy.command(`${add}; publish backend new`);
  expect((await stat(proxy))['new/a']).toMatchObject({ stot: '0' });

  expect((await proxy.reload()).ok).toBe(true);
  expect([(await send(proxy, 'new')).status, (await send(proxy, 'spare')).status]).toEqual([503, 202]);
  expect(await proxy.command('show backend')).not.toContain('new');
});

onBoth(
  'hard-reload closes the connections that a reload would keep',
  async (engine) => {
    const app = await holdingOrigin();
    const proxy = await startProxy({ engine, config: CONFIG, origins: { app } });
    const client = (await connect(proxy.port)).send(formatRequest({ path: '/hold', headers: { to: 'web' } }));
    await app.holds(1);
    expect(await proxy.master('hard-reload')).toMatch(/^Success=1/);
    expect(await client.readToEnd().catch(() => '')).toBe('');
    app.release();
    await eventually(async () => expect((await send(proxy, 'web')).status).toBe(200));
  },
  { since: '3.0' },
);

onBoth(
  'a connection to the runtime API has three modes, and messages have a severity',
  async (engine) => {
    const proxy = await startProxy({ engine, config: CONFIG, origins: { app: await httpOrigin() } });
    const answers = await Promise.all(
      [
        'prompt i\necho a\necho b\nprompt p\necho c; echo d\nprompt n',
        'set severity-output number; echo a; set weight web/a x; set server web/a addr 127.0.0.1; get weight web/a',
        `echo a <<${'E'.repeat(64)}\n\n${'E'.repeat(64)}`,
      ].map((text) => proxy.command(text)),
    );
    expect(answers[0]).toBe('\na\n\nb\n\n\n> c\n\nd\n\n> \n');
    expect(await proxy.command('prompt timed')).toMatch(/^\n\[0:00:\d\d:\d\d\]> /);
    return answers;
  },
  { since: '3.4' },
);
