import { expect, test } from 'vitest';
import { eventually, scenario, startProxy } from '../support/index.js';

const files = { 'hosts.map': 'a 1\nb two words\nb shadowed\n', 'nets.lst': '10.0.0.0/8\n' };
const CONFIG = `
  frontend web
    bind 127.0.0.1:{{port}}
    acl listed req.hdr_ip(x-ip) -f nets.lst
    acl inline path_beg -u 40 -i /a /b
    http-request set-map(hosts.map) %[urlp(key)] %[urlp(value)] if { path /set }
    http-request del-map(hosts.map) %[urlp(key)] if { path /del }
    http-request add-acl(nets.lst) %[urlp(key)] if { path /allow }
    http-request del-acl(nets.lst) %[urlp(key)] if { path /revoke }
    http-request set-var(proc.note) urlp(value) if { path /note }
    http-request deny if listed || inline !{ path /allow }
    http-request return status 200 content-type text/plain hdr x-worker %[thread] lf-string "%[urlp(key),map(hosts.map,none)]%[var(proc.note)]"`;

const value = (key, body) => ({ path: `/?key=${key}`, response: { body } });
const from = (ip, status) => ({ path: '/?key=z', headers: { 'x-ip': ip }, response: { status } });
const run = (command, reply = '\n') => ({ command, reply });

scenario('commands and rules change maps and ACLs', {
  config: CONFIG,
  files,
  // HAProxy 2.6 ends the answer to `get var` without an empty line.
  normalise: (text) => text.replace(/0x[\da-f]+/g, 'REF').replace(/>\n+$/, '>'),
  steps: [
    run('show map hosts.map', /^0x\w+ a 1\n0x\w+ b two words\n0x\w+ b shadowed\n\n$/),
    run('show acl #40', /^0x\w+ \/a\n0x\w+ \/b\n\n$/),
    run(
      'get map hosts.map b',
      /^type=str, case=sensitive, found=yes, idx=tree, key="b", value="two words", type="str"\n/,
    ),
    run('get map hosts.map z', /found=no/),
    run('get acl #40 /Abc', /^type=beg, case=insensitive, match=yes, idx=list, pattern="\/a"\n/),
    run('get acl nets.lst 10.1.1.1', /match=yes, idx=tree/),
    run('add map hosts.map c 3'),
    value('c', '3'),
    run('set map hosts.map a changed'),
    value('a', 'changed'),
    run('del map hosts.map b'),
    value('b', 'none'),
    run('add map hosts.map <<\nd four and more\ne 5\n'),
    value('d', 'four and more'),
    { path: '/set?key=f&value=6', response: { body: '6' } },
    { path: '/set?key=f&value=7', response: { body: '7' } },
    { path: '/del?key=a', response: { body: 'none' } },
    run('show map hosts.map', / c 3\n.* d four and more\n.* e 5\n.* f 7\n\n$/),

    run('prepare map hosts.map', 'New version created: 1\n\n'),
    run('add map @1 hosts.map c drafted'),
    run('add map @1 hosts.map g 8'),
    run('set map hosts.map c live'),
    value('c', 'live'),
    run('commit map @1 hosts.map'),
    value('f', 'none'),
    run('clear map hosts.map'),
    value('c', 'none'),

    from('192.0.2.1', 200),
    run('add acl nets.lst 192.0.2.0/24'),
    from('192.0.2.1', 403),
    run('del acl nets.lst 192.0.2.0/24'),
    from('192.0.2.1', 200),
    { path: '/allow?key=192.0.2.1' },
    { path: '/allow?key=192.0.2.1' },
    { path: '/allow?key=nonsense', response: { status: 200 } },
    run('show acl nets.lst', /8\n0x\w+ 192.0.2.1\n\n$/),
    { path: '/revoke?key=192.0.2.1' },
    from('192.0.2.1', 200),
    run('prepare acl nets.lst', /created: 1/),
    run('add acl @1 nets.lst ::1'),
    run('show acl @1 nets.lst', /::1/),
    run('clear acl @1 nets.lst'),
    from('10.0.0.1', 403),
    run('commit acl @1 nets.lst'),
    from('10.0.0.1', 200),
    run('clear acl #40'),
    { path: '/a?key=z', response: { status: 200 } },

    run('experimental-mode on; set var proc.note fmt n%[int(3)]; get var proc.note', /proc.note: type=str value=<n3>/),
    value('z', 'nonen3'),
    run('experimental-mode on; set var proc.note ipv4(1.2.3.4); get var proc.note', /type=ipv4 value=<1.2.3.4>/),
    ...[
      'get var',
      'get var proc.nothing',
      'get map',
      'get acl nets.lst',
      'get map x y',
      'add map',
      'add acl',
      'add acl x y',
      'add acl hosts.map y',
      'add acl nets.lst zz',
      'add map @9 hosts.map k v',
      'del acl',
      'del acl x y',
      'del map hosts.map q',
      'del map hosts.map #0xfff',
      'set map',
      'set map hosts.map q z',
      'set map hosts.map #0xfff z',
      'clear map',
      'clear acl x',
      'show acl hosts.map',
      'prepare map x',
      'commit map hosts.map',
      'commit map @7 hosts.map',
      'commit map @1 hosts.map',
      'commit map @1',
    ].map((command) => run(command, /\.\n\n$|payload/)),
  ],
});

test('changes hold in every worker, also a replaced one, until a reload', async () => {
  const proxy = await startProxy({ config: `global\n  nbthread 2\n  set-var proc.note str(!)\n${CONFIG}`, files });
  const everyWorkerSays = async (key, body) => {
    const seen = new Map();
    await eventually(async () => {
      const responses = await Promise.all(Array.from({ length: 8 }, () => proxy.request(`/?key=${key}`)));
      for (const response of responses) seen.set(response.headers['x-worker'], response.body);
      expect([...seen.values()]).toEqual([body, body]);
    });
  };
  await everyWorkerSays('a', '1!');
  await proxy.request('/set?key=a&value=rule');
  await proxy.request('/note?value=-noted');
  await everyWorkerSays('a', 'rule-noted');
  expect(await proxy.command('get var proc.note')).toContain('<-noted>');

  const [reference] = /^\w+(?= b two)/m.exec(await proxy.command('show map hosts.map'));
  await proxy.command(`del map hosts.map #${reference}`);
  await everyWorkerSays('b', 'shadowed-noted');

  await proxy.command(
    'prepare map hosts.map; add map @1 hosts.map a draft; set map hosts.map a live; del map hosts.map b',
  );
  expect(await proxy.command('show map @1 hosts.map')).toMatch(/ a draft\n/);
  expect(await proxy.command('show map')).toMatch(
    /\(hosts.map\) pattern loaded from file 'hosts.map' used by map at file '.*' line 15\. curr_ver=0 next_ver=1 entry_cnt=2/,
  );
  expect(await proxy.command('show acl')).toMatch(/^40 \(\) acl 'path_beg' file '.*' line 8\. /m);

  const before = await proxy.workers();
  process.kill(before[0], 'SIGKILL');
  await eventually(async () => (await proxy.workers()).filter((pid) => pid !== before[0]).length === 2);
  await everyWorkerSays('a', 'live-noted');

  expect((await proxy.reload()).ok).toBe(true);
  await everyWorkerSays('a', '1!');
  await proxy.reload(undefined, { 'hosts.map': 'a edited\n' });
  await everyWorkerSays('a', 'edited!');
});

test('a command sees what the request before it wrote', async () => {
  const proxy = await startProxy({ config: CONFIG, files });
  for (let round = 0; round < 100; round++) {
    await Promise.all(['b', 'c'].map((key) => proxy.request(`/set?key=${key}&value=${round}`)));
    expect(await proxy.command('show map hosts.map')).toMatch(new RegExp(` b ${round}\n.* c ${round}\n`));
  }
});
