import { beforeAll, describe, expect, test } from 'vitest';
import { connect, eventually, httpOrigin, request, startProxy } from '../support/index.js';
import { entriesOf } from './output.js';

const TABLE = 'stick-table type ip size 100 expire 1h store gpc0,gpc0_rate(1h),conn_cur,conn_cnt,http_req_rate(1h)';

/** The ways in which people write a limit of 100. */
const LIMITS = {
  trackThenTest: ['http-request track-sc0 src', 'http-request deny if { sc_http_req_rate(0) gt 100 }'],
  trackConnection: ['tcp-request connection track-sc0 src', 'http-request deny if { sc_http_req_rate(0) gt 100 }'],
  testThenTrack: ['acl over src_http_req_rate ge 100', 'http-request deny if over', 'http-request track-sc0 src'],
  testThenIncrement: [
    'http-request track-sc0 src',
    'http-request deny if { sc_gpc0_rate(0) ge 100 }',
    'http-request sc-inc-gpc0(0)',
  ],
  neverTrack: ['http-request deny if { src_inc_gpc0 gt 100 }'],
  trackTwice: [
    'http-request track-sc0 src',
    'http-request track-sc1 dst table sticky',
    'http-request deny if { sc_conn_cnt(0) gt 100 }',
  ],
};

const config = (workers, held = TABLE) => `
  global
    nbthread ${workers}
  ${Object.entries(LIMITS)
    .map(([name, rules]) =>
      [`frontend ${name}`, `bind 127.0.0.1:{{port:${name}}}`, TABLE, ...rules, 'http-request return'].join('\n'),
    )
    .join('\n')}
  listen sticky
    bind 127.0.0.1:{{port:sticky}}
    stick-table type string size 100
    stick on path
    server one {{one}}
    server two {{two}}
  frontend held
    bind 127.0.0.1:{{port}}
    ${held}
    tcp-request connection track-sc0 src
    http-request return hdr x-seen %[sc0_conn_cur]/%[sc0_conn_cnt]
  frontend brief
    bind 127.0.0.1:{{port:brief}}
    stick-table type ip size 100 expire 50ms
    tcp-request connection track-sc0 src
    http-request return`;

async function hold(port, from) {
  const client = await connect(port, { from });
  await client.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response();
  return client;
}

const WAYS = [
  ['one worker', 1, {}],
  ['four workers', 4, {}],
  ['four workers that take turns through the master', 4, { FAIRLEAD_NO_NATIVE: '1' }],
];

describe.each(WAYS)('with %s', (_, workers, env) => {
  let proxy;

  beforeAll(async () => {
    const origins = { one: await httpOrigin({ body: 'one' }), two: await httpOrigin({ body: 'two' }) };
    proxy = await startProxy({ config: config(workers), origins, env });
  });

  test.each(Object.keys(LIMITS))('a limit of 100 admits 100: %s', async (name) => {
    const statuses = [];
    const client = async () => {
      const wire = await connect(proxy.ports[name]);
      for (let count = 0; count < 6; count++)
        statuses.push((await wire.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response()).status);
      wire.close();
    };
    await Promise.all(Array.from({ length: 40 }, client));
    expect(statuses).toHaveLength(240);
    expect(statuses.filter((status) => status === 200)).toHaveLength(100);
  });

  test('the request after the first one finds its server, whichever worker takes it', async () => {
    const visit = async (_, user) => {
      const servers = new Set();
      for (let count = 0; count < 5; count++) servers.add((await request(proxy.ports.sticky, `/${user}`)).body);
      return servers.size;
    };
    expect(new Set(await Promise.all(Array.from({ length: 20 }, visit)))).toEqual(new Set([1]));
  });

  test('an entry expires, but not while it is tracked', async () => {
    const client = await hold(proxy.ports.brief, '127.0.0.2');
    await request(proxy.ports.brief, { from: '127.0.0.3' });
    await eventually(async () => expect(Object.keys(await entriesOf(proxy, 'brief'))).toEqual(['127.0.0.2']));
    expect(await proxy.command('clear table brief key 127.0.0.2')).toContain('in use');
    client.close();
    await eventually(async () => expect(await entriesOf(proxy, 'brief')).toEqual({}));
  });

  test('entries and their trackers carry across a reload that changes what is stored', async () => {
    const client = await hold(proxy.port, '127.0.0.4');
    expect((await proxy.reload(config(workers, 'stick-table type ip size 50 store gpc1,conn_cur,conn_cnt'))).ok).toBe(
      true,
    );
    expect((await proxy.request({ from: '127.0.0.4' })).headers['x-seen']).toBe('2/2');
    client.close();
    await eventually(async () =>
      expect((await entriesOf(proxy, 'held'))['127.0.0.4']).toEqual({
        use: 0,
        exp: 0,
        conn_cnt: 2,
        conn_cur: 0,
        gpc1: 0,
      }),
    );
    await proxy.reload(config(workers, 'stick-table type string size 50 store conn_cur,conn_cnt'));
    expect(await entriesOf(proxy, 'held')).toEqual({});
  });

  test('entries outlive the workers, and what those held is released', async () => {
    await Promise.all(Array.from({ length: 8 }, () => hold(proxy.port, '127.0.0.5')));
    expect((await entriesOf(proxy, 'held'))['127.0.0.5']).toMatchObject({ use: 8, conn_cur: 8 });
    for (const pid of await proxy.workers()) process.kill(pid, 'SIGKILL');
    await eventually(async () =>
      expect((await entriesOf(proxy, 'held'))['127.0.0.5']).toMatchObject({ use: 0, conn_cur: 0 }),
    );
    expect((await proxy.request({ from: '127.0.0.5' })).headers['x-seen']).toBe('1/9');
  });
});

test('a lone worker counts and limits while the master is stopped', async () => {
  const app = await httpOrigin();
  const proxy = await startProxy({ config: config(1), origins: { one: app, two: app } });
  const client = await hold(proxy.ports.trackThenTest);
  process.kill(proxy.pid, 'SIGSTOP');
  try {
    for (let count = 1; count < 100; count++) await client.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response();
    expect((await client.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n').response()).status).toBe(403);
  } finally {
    process.kill(proxy.pid, 'SIGCONT');
  }
  expect((await entriesOf(proxy, 'trackThenTest'))['127.0.0.1'].http_req_rate).toBe(101);
});
