import { describe, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { connect, eventually, freePort, httpOrigin, lacks, startProxy } from '../support/index.js';
import { entriesOf } from './output.js';

const TABLES = ['web', 'mesh/arrays', 'mesh/int', 'mesh/bin', 'mesh/v6'];

const shared = (members) => `
  peers mesh
    ${members}
    table arrays type string len 64 size 100k expire 1h store gpc(2),gpt(2),gpc_rate(2,1h),http_fail_rate(1h),bytes_in_cnt
    table int type integer size 100 store gpc0,server_id
    table bin type binary len 4 size 100 store conn_cnt
    table v6 type ipv6 size 100 store gpc1
  listen web
    bind 127.0.0.1:{{port}}
    stick-table type ip size 100 expire 1h peers mesh store gpt0,conn_cnt,conn_cur,http_req_rate(1h)
    balance roundrobin
    stick on src
    http-request track-sc0 src
    http-request track-sc1 path table mesh/arrays
    http-request track-sc2 path table mesh/bin
    http-request sc-inc-gpc(1,1)
    http-request sc-set-gpt(1,1) 4000000000
    http-request set-header x-count %[sc0_conn_cnt]
    server one {{app}}
    server two {{app}}`;
const PAIR = 'peer a 127.0.0.1:{{port:a}}\n peer b 127.0.0.1:{{port:b}}';

async function mesh(...names) {
  const ports = {};
  for (const name of names) ports[name] = await freePort();
  const app = await httpOrigin();
  const start = (engine, name, config, more) =>
    startProxy({ engine, config, args: ['-L', name], ports: { ...ports }, origins: { app }, ...more });
  return { app, start, ports };
}

async function contents(proxy) {
  const tables = await Promise.all(TABLES.map((table) => entriesOf(proxy, table)));
  return tables.map((entries) =>
    Object.entries(entries)
      .map(([key, { exp, ...values }]) => ({ key, expires: exp > 0, ...values }))
      .toSorted((a, b) => a.key.localeCompare(b.key)),
  );
}

async function fill(proxy, mark) {
  await proxy.request({ path: `/${mark}`, from: `127.0.0.${mark}` });
  await proxy.command(`set table mesh/int key ${4e9 + mark} data.gpc0 ${2 ** 32 - 1} data.server_id -${mark}`);
  await proxy.command(`set table mesh/v6 key 2001:db8::${mark} data.gpc1 ${mark}`);
}

const agree = (a, b, count) =>
  eventually(async () => {
    const held = await contents(a);
    expect(held.map((entries) => entries.length)).toEqual(TABLES.map(() => count));
    expect(await contents(b)).toEqual(held);
  });

describe.skipIf(lacks('haproxy'))('with haproxy as the other peer', () => {
  test.each([
    ['haproxy', 'fairlead'],
    ['fairlead', 'haproxy'],
  ])('%s teaches a newly started %s, and then updates flow both ways', async (first, second) => {
    const { app, start } = await mesh('a', 'b');
    const a = await start(first, 'a', shared(PAIR));
    await fill(a, 2);
    await fill(a, 3);
    let b = await start(second, 'b', shared(PAIR));
    await agree(a, b, 2);
    await fill(b, 4);
    await fill(a, 5);
    await agree(a, b, 4);
    await b.request({ path: '/3', from: '127.0.0.3' });
    expect(app.requests.at(-1).headers['x-count']).toBe('2');
    expect((await entriesOf(b, 'web'))['127.0.0.3'].server_key).toBe('two');
    await agree(a, b, 4);

    // These were acknowledged, and some came from b itself: only a resync brings them back.
    await b.stop();
    b = await start(second, 'b', shared(PAIR));
    await agree(a, b, 4);
    // When both peers call at once, one connection replaces the other, and for a moment neither is active.
    await eventually(async () => {
      for (const proxy of [a, b])
        expect(await proxy.command('show peers')).toMatch(/\(remote,active\) .*last_status=ESTA.*\n.* proto_err=0 /);
    });
  });

  test.each([
    ['a', 'b'],
    ['b', 'a'],
  ])('TLS with certificates on both sides, when only %s can reach %s', async (caller, called) => {
    const { start } = await mesh('a', 'b', 'closed');
    const ca = await createCa();
    const files = { 'ca.pem': ca.cert, 'own.pem': (await ca.issue('member.test')).pem };
    const members = (name, other) => `
      log stdout format raw local0
      default-bind ssl crt own.pem ca-file ca.pem verify required
      bind 127.0.0.1:{{port:${name}}}
      default-server ssl crt own.pem ca-file ca.pem verifyhost member.test
      server ${name}
      server ${other} 127.0.0.1:{{port:${name === caller ? called : 'closed'}}}`;
    const a = await start('fairlead', 'a', shared(members('a', 'b')), { files });
    const b = await start('haproxy', 'b', shared(members('b', 'a')), { files });
    await fill(a, 2);
    await fill(b, 3);
    await agree(a, b, 2);
    await a.logLine("peers 'mesh': connected to 'b'");

    const stranger = await (await createCa()).issue('member.test');
    const greet = async (tls) => (await connect(a.ports.a, { tls })).send('HAProxyS 2.1\na\nz 1 1\n').readToEnd();
    expect(await greet(await ca.issue('other.test'))).toBe('504\n');
    for (const tls of [stranger, true]) expect(await greet(tls).catch(() => '')).toBe('');
  });
});

test('a caller is told what is wrong with its greeting, and garbage ends only its own connection', async () => {
  const { start, ports } = await mesh('a', 'b');
  const proxy = await start('fairlead', 'a', shared(PAIR));
  const greet = async (text) => (await connect(ports.a)).send(text).readToEnd();
  expect(await greet('GET / HTTP/1.1\r\nhost: a\r\n\r\n')).toBe('501\n');
  expect(await greet('HAProxyS 3.0\na\nb 1 1\n')).toBe('502\n');
  expect(await greet('HAProxyS 2.1\nz\nb 1 1\n')).toBe('503\n');
  expect(await greet('HAProxyS 2.1\na\nz 1 1\n')).toBe('504\n');
  expect(await greet('x'.repeat(2000))).toBe('');
  expect(await greet('HAProxyS 2.1\na\nb 1 1\n\x0a\x82\x01\xff')).toMatch(/^200\n.*\x01\x00$/s);
  expect(await greet('HAProxyS 2.1\na\nb 1 1\n\x0a\x80\xff\xff\x7f')).toMatch(/^200\n.*\x01\x01$/s);
  expect(await proxy.command('show peers mesh')).toContain('proto_err=2');
  expect((await proxy.request()).status).toBe(200);
});

describe('x-sum', () => {
  const summed = (names, extra = '') => `
    peers mesh
      ${names.map((name) => `peer ${name} 127.0.0.1:{{port:${name}}}`).join('\n')}
      ${extra}
    frontend web
      bind 127.0.0.1:{{port}}
      stick-table type ipv6 size 100 expire 1h peers mesh x-sum store http_req_rate(1h),conn_cur
      tcp-request connection track-sc0 src
      http-request return hdr x-rate %[sc0_http_req_rate]`;
  const sees = (proxies, values) =>
    eventually(async () => {
      for (const proxy of proxies) expect((await entriesOf(proxy, 'web'))['::ffff:127.0.0.1']).toMatchObject(values);
    });

  test('counts add up over members that come and go', async () => {
    const { start } = await mesh('a', 'b', 'c');
    const [a, b] = await Promise.all(['a', 'b'].map((name) => start('fairlead', name, summed(['a', 'b']))));
    await Promise.all(Array.from({ length: 30 }, (_, index) => (index % 3 === 0 ? a : b).request()));
    await connect(b.port);
    await sees([a, b], { http_req_rate: 30, conn_cur: 1 });

    const c = await start('fairlead', 'c', `global\n nbthread 2\n${summed(['a', 'b', 'c'])}`);
    for (const proxy of [a, b]) await proxy.reload(summed(['a', 'b', 'c']));
    await sees([c], { http_req_rate: 30, conn_cur: 1 });
    expect((await c.request()).headers['x-rate']).toBe('31');
    await sees([a, b, c], { http_req_rate: 31, conn_cur: 1 });

    await b.stop('SIGKILL');
    await sees([a, c], { http_req_rate: 31, conn_cur: 0 });
  });

  test('a table that one member gets later is filled from the other; recv-only and write-to steer updates', async () => {
    const { start } = await mesh('a', 'b');
    const table = (name, options = '') => `table ${name} type string size 10 store gpc0 ${options}\n`;
    const [a, b] = await Promise.all([
      start('fairlead', 'a', summed(['a', 'b'], table('late', 'x-sum') + table('in'))),
      start('fairlead', 'b', summed(['a', 'b'], table('in', 'recv-only write-to mesh/copy') + table('copy'))),
    ]);
    await b.command('set table mesh/in key private');
    await a.command('set table mesh/late key k data.gpc0 7; set table mesh/in key k data.gpc0 8');
    await eventually(async () => expect(await entriesOf(b, 'mesh/copy')).toMatchObject({ k: { gpc0: 8 } }));
    await b.reload(summed(['a', 'b'], table('late', 'x-sum')));
    await eventually(async () => expect(await entriesOf(b, 'mesh/late')).toMatchObject({ k: { gpc0: 7 } }));
    expect(Object.keys(await entriesOf(a, 'mesh/in'))).toEqual(['k']);

    await b.reload(summed(['a', 'b'], 'enabled\n disabled'));
    expect(await b.command('show peers')).toContain('id=mesh disabled=1');
    await eventually(async () => expect(await a.command('show peers')).toContain('id=b(remote,inactive)'));
  });
});

test.each([['fairlead', 'plain'], ['fairlead', 'TLS'], ...(lacks('haproxy') ? [] : [['haproxy', 'plain']])])(
  '%s hands its entries to the process that replaces it, over %s',
  async (engine, kind) => {
    const { start } = await mesh('a');
    const ca = await createCa();
    const files = { 'ca.pem': ca.cert, 'own.pem': (await ca.issue('member.test')).pem };
    const tls = kind === 'TLS' ? 'ssl crt own.pem ca-file ca.pem verify required' : '';
    const config = shared(`bind 127.0.0.1:{{port:a}} ${tls}\n default-server inter 1s ${tls}\n server a`);
    const old = await start(engine, 'a', config, { files });
    await fill(old, 2);
    // HAProxy hands over only once it has given up waiting for a teacher of its own.
    if (engine === 'haproxy')
      await eventually(async () => expect(await old.command('show peers')).toMatch(/flags=0x\w*[37bf] /));
    const held = await contents(old);
    const successor = await start('fairlead', 'a', config, { files, args: ['-L', 'a', '-sf', String(old.pid)] });
    await old.exited;
    await eventually(async () => expect(await contents(successor)).toEqual(held));
  },
);
