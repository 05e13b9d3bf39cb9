import { describe, expect, test } from 'vitest';
import {
  connect,
  eventually,
  formatRequest,
  freePort,
  httpOrigin,
  onBoth,
  request,
  startProxy,
  tcpOrigin,
} from '../support/index.js';
import { event, events, holdingOrigin, ROUTER, send, sequence, serverFor, stateBecomes, states } from './support.js';

/** An origin whose checks get `origin.health`, and whose other requests get the status in their path. */
async function patient() {
  const origin = await httpOrigin(({ method, url }) => ({
    status: method === 'OPTIONS' ? origin.health : Number(url.slice(1)) || 200,
  }));
  return Object.assign(origin, { health: 200 });
}

const QUICK = 'option httpchk\n  timeout check 20s\n  default-server inter 2s fastinter 20ms downinter 20ms';

onBoth('a server goes down after `fall` checks and up after `rise`, and its trackers with it', async (engine) => {
  const app = await patient();
  const config = `${ROUTER}
    log stdout format short local0
    option dontlog-normal
backend web
  log stdout format short local0
  option httpchk
  http-check disable-on-404
  option log-health-checks
  timeout check 20s
  server a {{app}} check inter 100ms fastinter 10ms downinter 20ms rise 3 fall 2
  server spare {{app}} backup
backend shadow
  option httpchk
  http-check disable-on-404
  server a {{app}} track web/a
  server b {{app}} track a`;
  const proxy = await startProxy({ engine, config, origins: { app } });
  await event(proxy, /succeeded.*2\/2 UP/);
  app.health = 500;
  await event(proxy, /'shadow' has no server/);
  expect([await serverFor(proxy, 'web'), (await send(proxy, 'shadow')).status]).toEqual(['spare', 503]);
  app.health = 200;
  await event(proxy, /shadow\/b is UP/);
  expect(await serverFor(proxy, 'web')).toBe('a');
  app.health = 404;
  await event(proxy, /shadow\/b is stopping/);
  expect(await serverFor(proxy, 'web')).toBe('spare');
  await proxy.logLine('<1>Server web/a is DOWN. 0 active and 1 backup servers left. Running on backup.');
  return events(proxy, /web\/a|shadow\/./).sort();
});

onBoth('errors in real traffic count against a server', async (engine) => {
  const app = await patient();
  const backend = (name, action) =>
    `\nbackend ${name}\n  server a {{app}} check inter 1h observe layer7 error-limit 2 on-error ${action}`;
  const dead = await tcpOrigin();
  const config = `global\n  max-spread-checks 10ms${ROUTER}${['mark-down', 'sudden-death', 'fail-check', 'fastinter'].map((action) => backend(action, action)).join('')}
backend layer4\n  retries 0\n  server a {{dead}} check inter 1h observe layer4 error-limit 1 on-error mark-down`;
  const proxy = await startProxy({ engine, config, origins: { app, dead } });
  await eventually(async () => Object.values(await states(proxy)).every((state) => state.check_health === '4'));
  const answer = (name, ...statuses) =>
    sequence(proxy, name, statuses.length, (index) => ({ path: `/${statuses[index]}` }));
  await answer('mark-down', 500, 404, 500, 501, 500);
  await answer('fastinter', 500, 500);
  await answer('fail-check', 500, 502);
  await stateBecomes(proxy, 'fail-check/a', { op_state: '2', check_health: '3' });
  expect(await states(proxy)).toMatchObject({ 'mark-down/a': { op_state: '2' }, 'fastinter/a': { check_health: '4' } });
  await answer('sudden-death', 500, 500);
  await stateBecomes(proxy, 'sudden-death/a', { op_state: '2', check_health: '2' });
  await answer('mark-down', 503);
  await dead.stop();
  await send(proxy, 'layer4');
  const lines = [await event(proxy, /mark-down\/a is DOWN/), await event(proxy, /layer4\/a is DOWN/)];
  return lines.map((line) => line.replace(/\d sessions active/, ''));
});

onBoth('an agent sets the weight and the state', async (engine) => {
  let words = 'up';
  const agent = await tcpOrigin(async (wire) =>
    wire.end((await wire.readUntil('\n')) === 'who?\n' ? `${words}\n` : 'down\n'),
  );
  const config = `${ROUTER}
backend web
  timeout check 20s
  server a {{app}} weight 100 agent-check agent-addr 127.0.0.1 agent-port {{agent.port}} agent-inter 50ms agent-send "who?\\n"
  server unreachable {{app}} agent-check agent-port ${await freePort()} agent-inter 50ms
  server plain {{app}} agent-check no-agent-check`;
  const proxy = await startProxy({ engine, config, origins: { app: await httpOrigin(), agent } });
  for (const [line, wanted] of [
    ['50%', { uweight: '50' }],
    ['drain,maxconn:3', { admin_state: '8' }],
    ['READY\t200%', { admin_state: '0', uweight: '200' }],
    ['stopped #on purpose', { op_state: '0' }],
    ['up', { op_state: '2' }],
    ['maint', { admin_state: '1', op_state: '0' }],
    ['ready', { admin_state: '0', op_state: '2' }],
  ]) {
    words = line;
    await stateBecomes(proxy, 'web/a', wanted);
  }
  await proxy.command('disable agent web/a');
  expect(await states(proxy)).toMatchObject({ 'web/unreachable': { op_state: '2' } });
  words = '1%';
  await proxy.command('enable agent web/a');
  await stateBecomes(proxy, 'web/a', { uweight: '1' });
  return events(proxy);
});

onBoth('streams are ended when a server goes down, a better one returns, or the operator says so', async (engine) => {
  const app = await holdingOrigin();
  const config = `${ROUTER}
    log stdout format raw local0
    log-format "%HU %s %ts"
backend web
  server main {{app}} on-marked-down shutdown-sessions on-marked-up shutdown-backup-sessions
  server spare {{app}} backup`;
  const proxy = await startProxy({ engine, config, origins: { app } });
  const statuses = [];
  for (const [index, [command, log]] of [
    ['set server web/main health down', 'main D'],
    ['set server web/main health up', 'spare U'],
    ['shutdown sessions server web/main', 'main K'],
  ].entries()) {
    const client = (await connect(proxy.port)).send(formatRequest({ path: `/hold${index}`, headers: { to: 'web' } }));
    await app.holds(index + 1);
    await proxy.command(command);
    statuses.push((await client.message())?.status);
    await proxy.logLine(`/hold${index} ${log}`);
  }
  expect(statuses).toEqual([502, 502, 502]);
  return proxy.stdout;
});

test('`init-state` decides where a server stands before its checks', async () => {
  const app = await patient();
  const lines = ['fully-up', 'up', 'down', 'fully-down'].map((state) => `server ${state} {{app}} init-state ${state}`);
  const config = `${ROUTER}\nbackend web\n  option httpchk\n  default-server check inter 1h\n  server first {{app}}\n  ${lines.join('\n  ')}\n  server off {{app}} no-check`;
  const proxy = await startProxy({ config, origins: { app } });
  const rows = Object.values(await states(proxy)).slice(1);
  expect(rows.map((row) => `${row.op_state} ${row.check_health} ${row.check_state}`)).toEqual([
    '2 4 6',
    '2 2 6',
    '0 1 6',
    '0 0 6',
    '2 2 0',
  ]);
});

describe.each([1, 4])('with %i workers', (workers) => {
  test('one of three servers is killed under load and restored, and no request fails', async () => {
    const origins = { a: await patient(), b: await patient(), c: await patient() };
    const config = `global\n  nbthread ${workers}${ROUTER}
backend web
  log stdout format raw local0
  option redispatch 1
  retry-on conn-failure empty-response
  ${QUICK}
  server a {{a}} check
  server b {{b}} check inter 200ms
  server c {{c}} check
frontend watch
  bind 127.0.0.1:{{port:watch}}
  http-request use-service prometheus-exporter if { path /metrics }
  stats uri /stats`;
    const proxy = await startProxy({ config, origins });
    const seen = [];
    const load = { running: true };
    const clients = Array.from({ length: 6 }, async () => {
      while (load.running) {
        const { status, headers } = await send(proxy, 'web');
        seen.push(`${status} ${headers['x-server']}`);
      }
    });
    await eventually(() => seen.includes('200 b'));
    await origins.b.stop();
    await proxy.logLine(/^Server web\/b is DOWN, reason: .* 2 active and 0 backup servers left/);
    const look = async (path) => (await request(proxy.ports.watch, path)).body;
    expect(await look('/stats;csv')).toMatch(/^web,b,.*,DOWN,.*Connection refused/m);
    expect(await look('/metrics')).toContain('haproxy_server_status{proxy="web",server="b",state="DOWN"} 1');
    const revived = await httpOrigin({}, { port: origins.b.port });
    await proxy.logLine(/^Server web\/b is UP, reason: Layer7 check passed.* 3 active/);
    await eventually(() => revived.requests.some(({ method }) => method === 'GET'));
    expect(await look('/metrics')).toContain('haproxy_server_check_up_down_total{proxy="web",server="b"} 1');
    load.running = false;
    await Promise.all(clients);
    expect(seen.filter((line) => !line.startsWith('200 '))).toEqual([]);
    expect(events(proxy, /web\/b is/)).toHaveLength(2);
  });
});
