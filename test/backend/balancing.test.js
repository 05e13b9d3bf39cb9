import { expect, test } from 'vitest';
import {
  connect,
  eventually,
  formatRequest,
  freePort,
  httpOrigin,
  onBoth,
  scenario,
  startProxy,
  tcpOrigin,
} from '../support/index.js';
import { event, holdingOrigin, read, reader, ROUTER, send, sequence, serverFor } from './support.js';

const servers = (weights, options = '') =>
  weights.map((weight, index) => `  server ${'abcdefgh'[index]} {{app}} weight ${weight} ${options}`).join('\n');
const count = (names, name) => names.split(name).length - 1;

onBoth('servers take their turns by weight', async (engine) => {
  const farms = [
    [1, 1, 1],
    [2, 1],
    [1, 2, 3],
    [5, 1, 1],
    [4, 4, 1, 7],
    [3, 5],
    [256, 100, 1],
    [1, 0, 1],
  ];
  const backends = ['roundrobin', 'static-rr', 'leastconn', 'first'].flatMap((algorithm) =>
    farms.map((weights) => [`${algorithm}.${weights.join('.')}`, `  balance ${algorithm}\n${servers(weights)}`]),
  );
  const config = ROUTER + backends.map(([name, body]) => `\nbackend ${name}\n${body}`).join('');
  const proxy = await startProxy({ engine, config, origins: { app: await httpOrigin() } });
  const orders = {};
  for (const [name] of backends) orders[name] = await sequence(proxy, name, 32);
  expect(orders['roundrobin.1.2.3']).toMatch(/^cbcacbcbcacb/);
  expect(orders['static-rr.1.2.3']).toMatch(/^acbcbcacbcbc/);
  expect(orders['leastconn.1.0.1']).toMatch(/^acacac/);
  expect(orders['first.3.5']).toMatch(/^a+$/);
  return orders;
});

onBoth('every hash leads to the same server as in haproxy', async (engine) => {
  const keys = [
    'source',
    'uri',
    'uri whole',
    'uri len 4',
    'uri depth 1',
    'uri path-only',
    'url_param id',
    'url_param post check_post',
    'hdr(Key)',
    'hdr(key) use_domain_only',
    'hdr(absent)',
    'hash req.fhdr(key),upper',
    'hash req.fhdr(key),length',
    'hash src',
  ];
  const functions = ['sdbm', 'djb2', 'wt6', 'crc32', 'sdbm avalanche'];
  const settings = ['map-based', 'consistent'].flatMap((method) => [
    ...keys.map((key) => `balance ${key}\n  hash-type ${method}`),
    ...functions.map((name) => `balance hdr(key)\n  hash-type ${method} ${name}`),
  ]);
  const backends = settings.map(
    (text, index) => `\nbackend b${index}\n  ${text}\n${servers([1, 2, 1, 3])}\n  server e {{app}} id 77`,
  );
  const proxy = await startProxy({ engine, config: ROUTER + backends.join(''), origins: { app: await httpOrigin() } });
  const orders = {};
  for (const [index, text] of settings.entries()) {
    const request = (n) => ({
      method: 'POST',
      path: `${n % 3 ? '' : 'http://localhost'}/${n * 7}/x${n}?xid=1&id=${n * 13}&z`,
      headers: { key: `www.key${n * 31}${'z'.repeat(n % 5)}.com, other` },
      body: `a=1&post=${n * 17}`,
      from: /source|src/.test(text) ? `127.0.${n}.${n * 3 + 1}` : undefined,
    });
    orders[text] = await sequence(proxy, `b${index}`, 14, request);
    await proxy.command(`disable server b${index}/d`);
    orders[text] += ` ${text.includes('absent') ? '' : await sequence(proxy, `b${index}`, 8, request)}`;
    expect(new Set(orders[text].slice(0, 14)).size, text).toBeGreaterThan(1);
    expect(orders[text].slice(14), text).not.toContain('d');
  }
  return orders;
});

onBoth('backup servers step in, alone or together', async (engine) => {
  const farm = `${servers([1])}\n  default-server backup\n  server x {{app}}\n  server y {{app}}\n  server z {{app}} no-backup disabled`;
  const config = `${ROUTER}\nbackend one\n${farm}\nbackend all\n  option allbackups\n${farm}${reader({ n: '%[nbsrv(one)] %[str(all),nbsrv]' })}`;
  const proxy = await startProxy({ engine, config, origins: { app: await httpOrigin() } });
  const look = async () =>
    `${await sequence(proxy, 'one', 4)} ${await sequence(proxy, 'all', 4)} ${await read(proxy, 'n')}`;
  expect(await look()).toBe('aaaa aaaa 1 1');
  await proxy.command('disable server one/a; disable server all/a');
  expect(await look()).toBe('xxxx xyxy 1 2');
  await proxy.command('disable server one/x; enable server all/z');
  expect(await look()).toBe('yyyy zzzz 1 1');
  await proxy.command('set weight one/y 0');
  expect((await send(proxy, 'one')).status).toBe(503);
});

onBoth('load steers leastconn, first, random and a bounded hash', async (engine) => {
  const app = await holdingOrigin();
  const config = `${ROUTER}
backend least\n  balance leastconn\n${servers([1, 3])}
backend first\n  balance first\n${servers([1, 1, 1], 'maxconn 2')}
backend random\n  balance random(50)\n${servers([1, 1])}
backend bounded\n  balance uri len 5\n  hash-type consistent\n  hash-balance-factor 125\n${servers([1, 1, 1, 1])}`;
  const proxy = await startProxy({ engine, config, origins: { app } });
  const spread = async (backend, total) => {
    const responses = [];
    for (let index = 0; index < total; index++) {
      responses.push(serverFor(proxy, backend, { path: `/hold${index}` }));
      await app.holds(index + 1);
    }
    for (const url of app.held()) app.release(url);
    return (await Promise.all(responses)).join('');
  };
  expect(count(await spread('least', 8), 'a')).toBe(2);
  expect(await spread('first', 5)).toBe('aabbc');
  expect(count(await spread('random', 8), 'a')).toBe(4);
  const bounded = await spread('bounded', 12);
  expect(Math.max(...'abcd'.split('').map((name) => count(bounded, name)))).toBeLessThanOrEqual(4);
});

onBoth('a connection keeps its server where that is asked for', async (engine) => {
  const app = await httpOrigin(({ url }) =>
    url === '/401' ? { status: 401, headers: { 'www-authenticate': 'NTLM' } } : {},
  );
  const config = `${ROUTER}\nbackend last\n  http-reuse never\n  option prefer-last-server\n${servers([1, 1])}\nbackend auth\n  http-reuse never\n${servers([1, 1, 1])}`;
  const proxy = await startProxy({ engine, config, origins: { app } });
  expect([await sequence(proxy, 'last', 3), await sequence(proxy, 'last', 3)]).toEqual(['aaa', 'bbb']);
  expect(await sequence(proxy, 'auth', 2, (index) => ({ path: index === 0 ? '/401' : '/' }))).toBe('aa');
});

scenario('a request can name its server or its address', async () => ({
  config: `${ROUTER}
      log stdout format raw local0
      log-format "%b/%s %ST %tsc %rc"
    backend named
      use-server off if { path /off }
      use-server b if { path /off /b }
      use-server %[req.hdr(x)] if { req.hdr(x) -m found }
      use-server b if { req.hdr(x) -m found }
      http-response set-header x-seen "%[srv_id] %[srv_name] %[srv_iweight(a)] %[srv_uweight(a)] %[srv_weight(named/a)] %[srv_is_up(off)]"
      server a {{app}} weight 7
      server b {{app}} weight 0 id 1
      server off {{app}} disabled
    backend dispatched
      dispatch {{app}}
    backend transparent
      option transparent
      http-request set-dst-port int({{app.port}})
    backend older
      transparent
      http-request set-dst-port int({{app.port}})
    backend anywhere
      http-request set-dst str(127.0.0.1)
      http-request set-dst-port int({{app.port}}),sub(3)
      server offset 0.0.0.0:+3
    backend moved
      server a {{app}} redir http://elsewhere.test
    backend retried
      option redispatch
      server dead 127.0.0.1:${await freePort()}
      server alive {{app}}
    backend empty`,
  steps: [
    { headers: { to: 'named' }, response: { headers: { 'x-seen': '2 a 7 7 7 0' } } },
    { headers: { to: 'named' }, path: '/off', response: { headers: { 'x-server': 'b' } } },
    { headers: { to: 'named', x: 'b' }, response: { headers: { 'x-server': 'b' } } },
    { headers: { to: 'named', x: 'nobody' }, response: { headers: { 'x-server': 'a' } } },
    { headers: { to: 'dispatched' }, response: { body: 'ok' }, log: 'dispatched/<NOSRV> 200' },
    { headers: { to: 'transparent' }, response: { body: 'ok' } },
    { headers: { to: 'older' }, response: { body: 'ok' } },
    { headers: { to: 'anywhere' }, response: { body: 'ok' } },
    {
      headers: { to: 'moved' },
      path: '/a?b',
      response: { status: 302, headers: { location: 'http://elsewhere.test/a?b' } },
    },
    { headers: { to: 'moved' }, method: 'POST', body: 'x', response: { status: 200 } },
    { headers: { to: 'retried' }, response: { status: 200, headers: { 'x-server': 'alive' } } },
    { headers: { to: 'empty' }, response: { status: 503 }, log: 'empty/<NOSRV> 503 SC--' },
  ],
}));

onBoth('an RDP cookie picks the server', async (engine) => {
  const [one, two] = [await tcpOrigin((wire) => wire.end('one')), await tcpOrigin((wire) => wire.end('two'))];
  const config = `
    listen rdp
      mode tcp
      bind 127.0.0.1:{{port}}
      tcp-request inspect-delay 5s
      tcp-request content accept if { req.rdp_cookie_cnt gt 0 }
      persist rdp-cookie
      balance rdp-cookie
      server one {{one}}
      server two {{two}}`;
  const proxy = await startProxy({ engine, config, origins: { one, two } });
  const ask = async (cookie) => (await connect(proxy.port)).send(`${'\0'.repeat(11)}Cookie: ${cookie}\r\n`).readToEnd();
  const token = ({ port }) => `msts=${0x0100007f}.${((port & 255) << 8) | (port >> 8)}.0000`;
  expect([await ask(token(two)), await ask(token(two)), await ask(token(one))]).toEqual(['two', 'two', 'one']);
  return [
    await ask('mstshash=alice'),
    await ask('mstshash=bob'),
    await ask('mstshash=carol'),
    await ask('mstshash=dave'),
  ];
});

test('newer hash options: a place by address, a plain number, and leaving a full server', async () => {
  const [app, other] = [await holdingOrigin(), await httpOrigin()];
  const ring = (name, lines) =>
    `\nbackend ${name}\n  balance uri\n  hash-type consistent\n  default-server hash-key addr-port\n  ${lines.join('\n  ')}`;
  const config = `${ROUTER}${ring('ab', ['server a {{app}}', 'server b {{other}}'])}${ring('ba', ['server b {{other}}', 'server a {{app}}'])}
backend number\n  balance hdr(n)\n  hash-type map-based none\n${servers([1, 1, 1])}
backend spill\n  balance uri len 5\n  hash-type consistent\n  hash-preserve-affinity maxconn\n${servers([1, 1], 'maxconn 1')}`;
  const proxy = await startProxy({ config, origins: { app, other } });
  const paths = (index) => ({ path: `/${index}` });
  const order = await sequence(proxy, 'ab', 40, paths);
  expect(new Set(order).size).toBe(2);
  expect(await sequence(proxy, 'ba', 40, paths)).toBe(order);
  expect(await sequence(proxy, 'number', 4, (index) => ({ headers: { n: `${index + 1}` } }))).toBe('bcab');
  const both = ['/hold1', '/hold2'].map((path) => serverFor(proxy, 'spill', { path }));
  await app.holds(2);
  for (const url of app.held()) app.release(url);
  expect(new Set(await Promise.all(both))).toEqual(new Set(['a', 'b']));
});

test('slowstart gives a returning server a growing share', async () => {
  const config = `${ROUTER}
backend slow\n  server a {{app}} weight 16\n  server b {{app}} weight 16 slowstart 1h maxconn 100
backend quick\n  server a {{app}} slowstart 300ms${reader({ b: '%[srv_weight(slow/b)] %[srv_conn_free(slow/b)]', a: '%[srv_weight(quick/a)]' })}`;
  const proxy = await startProxy({ config, origins: { app: await httpOrigin() } });
  expect(await read(proxy, 'b')).toBe('16 100');
  await proxy.command('disable server slow/b; enable server slow/b; disable server quick/a; enable server quick/a');
  expect(await read(proxy, 'b')).toBe('1 1');
  expect(count(await sequence(proxy, 'slow', 34), 'b')).toBe(2);
  await event(proxy, /quick\/a is UP\. 1 active/);
  await eventually(async () => expect(await read(proxy, 'a')).toBe('1'));
  const client = await connect(proxy.port);
  expect((await client.send(formatRequest({ headers: { to: 'quick' } })).response()).status).toBe(200);
});

onBoth(
  'hash-key puts a server at the same places as HAProxy does',
  async (engine, shared) => {
    const origins = (shared.origins ??= { app: await httpOrigin(), other: await httpOrigin() });
    const keys = ['id32', 'addr', 'addr-port'];
    const ring = (key) =>
      `\nbackend ${key}\n  balance uri\n  hash-type consistent\n  default-server hash-key ${key}\n  retries 0
  server a {{app}}\n  server b 127.0.0.2:{{other.port}} weight 2\n  server c [::1]:{{other.port}}`;
    const proxy = await startProxy({ engine, config: ROUTER + keys.map(ring).join(''), origins });
    const orders = [];
    for (const key of keys)
      orders.push(await sequence(proxy, key, 30, (index) => ({ path: `/${index}`, from: '127.0.0.1' })));
    for (const order of orders) expect(new Set(order).size).toBeGreaterThan(1);
    return orders;
  },
  { since: '3.3' },
);
