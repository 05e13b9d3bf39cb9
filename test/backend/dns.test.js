import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeResponse, encodeQuery } from '../../proxy/protocols/dns.ts';
import { eventually, httpOrigin, onBoth, startProxy } from '../support/index.js';
import { dnsServer, NXDOMAIN, REFUSED, SERVFAIL } from './dns-server.js';
import { event, events, ROUTER, send, stateBecomes, states } from './support.js';

const resolvers = (name, lines = '', hold = '0ms') => `
resolvers ${name}
  nameserver one ${name === 'stream' ? 'tcp@' : ''}{{dns}}
  timeout resolve 30ms
  timeout retry 10s
  resolve_retries 1
  ${['nx', 'refused', 'timeout', 'other'].map((status) => `hold ${status} ${hold}`).join('\n  ')}
  ${lines}`;

const addresses = async (proxy, backend) =>
  Object.values(await states(proxy, backend))
    .map((row) => `${row.addr}:${row.port}`)
    .sort();
const becomes = (proxy, backend, wanted) =>
  eventually(async () => expect(await addresses(proxy, backend)).toEqual(wanted));

onBoth('servers follow their names', async (engine) => {
  const app = await httpOrigin();
  const dns = await dnsServer({
    'app.test': ['127.0.0.1'],
    'www.test': [{ alias: 'app.test' }],
    'many.test': ['127.0.0.2', '127.0.0.3'],
    'both.test': ['127.0.0.4', '::1'],
    'held.test': ['127.0.0.1'],
    'silent.test': ['127.0.0.1'],
  });
  const config = `${resolvers('dns', 'accepted_payload_size 4096')}${resolvers('stream')}${resolvers('patient', 'hold obsolete 1h', '1h')}
${resolvers('hasty', 'timeout retry 200ms')}${ROUTER}
backend one\n  server a app.test:{{app.port}} resolvers dns init-addr none
backend alias\n  server a www.test:{{app.port}} resolvers stream init-addr none
backend many\n  server-template s 2-4 many.test:80 resolvers dns init-addr none
backend twice\n  server-template s 2 app.test:80 resolvers dns init-addr none resolve-opts allow-dup-ip
backend choosy
  default-server resolvers dns init-addr none
  server a both.test:4 resolve-prefer ipv4
  server b both.test:6
  server c many.test:80 resolve-net 127.0.0.3/32
backend held\n  server a held.test:80 resolvers patient init-addr 127.0.0.9
backend silent\n  server a silent.test:80 resolvers hasty init-addr none`;
  const proxy = await startProxy({ engine, config, origins: { app, dns } });
  for (const backend of ['one', 'alias'])
    await eventually(async () => expect((await send(proxy, backend)).body).toBe('ok'));
  await becomes(proxy, 'many', ['-:80', '127.0.0.2:80', '127.0.0.3:80']);
  await becomes(proxy, 'twice', ['127.0.0.1:80', '127.0.0.1:80']);
  await becomes(proxy, 'choosy', ['127.0.0.3:80', '127.0.0.4:4', '::1:6']);
  await becomes(proxy, 'held', ['127.0.0.1:80']);
  await becomes(proxy, 'silent', ['127.0.0.1:80']);

  const keeper = Object.entries(await states(proxy, 'many')).find(([, row]) => row.addr === '127.0.0.3')[0];
  dns.zone['many.test'] = ['127.0.0.5', '127.0.0.3'];
  await becomes(proxy, 'many', ['-:80', '127.0.0.3:80', '127.0.0.5:80']);
  await stateBecomes(proxy, keeper, { addr: '127.0.0.3' });
  dns.zone['many.test'] = ['127.0.0.3'];
  await becomes(proxy, 'many', ['-:80', '-:80', '127.0.0.3:80']);

  dns.zone['held.test'] = NXDOMAIN;
  dns.zone['silent.test'] = null;
  for (const failure of [NXDOMAIN, REFUSED, SERVFAIL]) {
    dns.zone['app.test'] = failure;
    await stateBecomes(proxy, 'one/a', { admin_state: '32', addr: '-' });
    expect((await send(proxy, 'one')).status).toBe(503);
    dns.zone['app.test'] = ['127.0.0.1'];
    await stateBecomes(proxy, 'one/a', { admin_state: '0' });
  }
  await event(proxy, /silent\/a is going DOWN for maintenance \(DNS timeout status\)/);
  expect(await addresses(proxy, 'held')).toEqual(['127.0.0.1:80']);
  const renamed = await proxy.command('set server one/a fqdn many.test');
  await stateBecomes(proxy, 'one/a', { addr: '127.0.0.3', fqdn: 'many.test' });
  const counters = await proxy.command('show resolvers dns');
  expect(counters).toMatch(/sent: +[1-9]/);
  await event(proxy, /one\/a changed its IP from 127.0.0.1/);
  return {
    renamed,
    counters: counters.replace(/\d+/g, 'N'),
    events: [...new Set(events(proxy, /one\/a (is|\(|adm)/))],
  };
});

onBoth('SRV records fill a template with hosts, ports and weights', async (engine) => {
  const app = await httpOrigin();
  const [near, far] = [
    { target: 'near.test', port: app.port, weight: 512 },
    { target: 'far.test', port: 82, weight: 10, glue: '127.0.0.8' },
  ];
  const dns = await dnsServer({ '_http._tcp.test': [near, far], 'near.test': ['127.0.0.1'] });
  const config = `${resolvers('dns', 'timeout retry 1s')}${ROUTER}
backend web\n  server-template s 3 _http._tcp.test resolvers dns init-addr none
backend even\n  server-template s 2 _http._tcp.test resolvers dns init-addr none resolve-opts ignore-weight weight 5`;
  const proxy = await startProxy({ engine, config, origins: { dns } });
  const rows = async (backend) =>
    Object.values(await states(proxy, backend))
      .filter((row) => row.addr !== '-')
      .map((row) => `${row.fqdn} ${row.addr} ${row.uweight} ${row.srvrecord} ${row.admin_state}`)
      .sort();
  await becomes(proxy, 'web', ['-:0', `127.0.0.1:${app.port}`, '127.0.0.8:82']);
  await becomes(proxy, 'even', [`127.0.0.1:${app.port}`, '127.0.0.8:82']);
  const seen = [await rows('web'), await rows('even')];
  dns.zone['_http._tcp.test'] = [{ ...near, weight: 1000 }];
  await becomes(proxy, 'web', ['-:0', '-:0', `127.0.0.1:${app.port}`]);
  expect((await send(proxy, 'web')).body).toBe('ok');
  seen.push(await rows('web'));
  dns.zone['_http._tcp.test'] = NXDOMAIN;
  await becomes(proxy, 'web', ['-:0', '-:0', '-:0']);
  await event(proxy, /web\/s. is going DOWN for maintenance \(entry removed from SRV record\)/);
  return seen;
});

onBoth('do-resolve finds the address for a request', async (engine) => {
  const dns = await dnsServer({ 'app.test': ['127.0.0.1', '::1'], 'six.test': ['::1'] });
  const config = `${resolvers('dns', 'hold valid 1h')}
frontend web
  bind 127.0.0.1:{{port}}
  tcp-request content do-resolve(sess.fixed,dns) str(app.test)
  http-request do-resolve(txn.ip,dns,ipv4) req.hdr(name)
  http-request return status 200 hdr found "%[var(txn.ip)]|%[var(sess.fixed)]"`;
  const proxy = await startProxy({ engine, config, origins: { dns } });
  const find = async (name) => (await proxy.request({ headers: { name } })).headers.found.split('|')[0];
  expect([await find('six.test'), await find('nothing.test'), await find('bad..name')]).toEqual(['::1', '', '']);
  const asked = dns.asked.filter((name) => name === 'six.test').length;
  expect(await find('six.test')).toBe('::1');
  if (engine === 'fairlead') {
    expect(dns.asked.filter((name) => name === 'six.test')).toHaveLength(asked);
    expect((await proxy.request({ headers: { name: 'app.test' } })).headers.found).toBe('127.0.0.1|::1');
    expect(await proxy.command('show resolvers')).toMatch(/valid: +3\n/);
  }
});

test('a large answer comes over TCP, and addresses survive a reload without DNS', async () => {
  const dns = await dnsServer({ 'big.test': Array.from({ length: 60 }, (_, index) => `127.0.1.${index + 1}`) });
  const config = (extra) =>
    `${resolvers('dns', extra, '1h')}${ROUTER}\nbackend big\n  server-template s 60 big.test:80 resolvers dns init-addr none\n  # ${extra}\n  fullconn ${extra.length}`;
  const proxy = await startProxy({ config: config(''), origins: { dns } });
  const wanted = dns.zone['big.test'].map((address) => `${address}:80`).sort();
  await becomes(proxy, 'big', wanted);
  dns.zone['big.test'] = SERVFAIL;
  expect((await proxy.reload(config('hold valid 5s'))).ok).toBe(true);
  await eventually(async () =>
    expect(await proxy.command('show resolvers')).toMatch(/other: +[1-9][^]*truncated: +[1-9]/),
  );
  expect(await addresses(proxy, 'big')).toEqual(wanted);
});

test('a damaged response is refused or read, and never throws or loops', () => {
  const question = encodeQuery(1, 'a.test', 33, 512).subarray(12, -11);
  const record = Buffer.from('c00c00210001000000050008000000010050c00c', 'hex');
  const sound = Buffer.concat([Buffer.from('000181800001000200000000', 'hex'), question, record, record]);
  expect(decodeResponse(sound).answers[1]).toMatchObject({ target: 'a.test', port: 80 });
  const selfPointing = Buffer.concat([sound.subarray(0, 12), Buffer.from('c00c00010001', 'hex')]);
  expect(decodeResponse(selfPointing)).toBeNull();
  const damage = fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { maxLength: 6 });
  const property = fc.property(damage, fc.nat(sound.length), (edits, length) => {
    const bytes = Buffer.from(sound);
    for (const [at, byte] of edits) bytes[at] = byte;
    for (const input of [bytes, bytes.subarray(0, length)]) expect(typeof decodeResponse(input)).toBe('object');
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test('dns-accept-family keeps the other family out, whatever a server prefers', async () => {
  const dns = await dnsServer({ 'both.test': ['127.0.0.4', '::1'] });
  const config = `global\n  dns-accept-family ipv4${resolvers('dns')}${ROUTER}
backend app\n  server a both.test:80 resolvers dns init-addr none resolve-prefer ipv6`;
  await becomes(await startProxy({ config, origins: { dns } }), 'app', ['127.0.0.4:80']);
});

test('x-resolve-deny keeps a server off some addresses, whoever gives them', async () => {
  const dns = await dnsServer({ 'mixed.test': ['127.0.0.2', '127.0.1.3'], 'moving.test': ['127.0.1.4'] });
  const deny = 'x-resolve-deny 127.0.0.0/24,::/127';
  const config = `${resolvers('dns')}${ROUTER}
backend mixed\n  server a mixed.test:80 resolvers dns init-addr none ${deny}
backend moving\n  server a moving.test:80 resolvers dns init-addr none ${deny}
backend system\n  server a localhost:80 init-addr libc,none ${deny}`;
  const proxy = await startProxy({ engine: 'fairlead', config, origins: { dns } });
  await becomes(proxy, 'mixed', ['127.0.1.3:80']);
  await becomes(proxy, 'moving', ['127.0.1.4:80']);
  await becomes(proxy, 'system', ['-:80']);
  dns.zone['moving.test'] = ['127.0.0.1'];
  await becomes(proxy, 'moving', ['-:80']);
});
