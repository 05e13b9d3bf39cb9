import { expect, test } from 'vitest';
import { checkConfig, scenario } from '../support/index.js';
import { hideVolatile as normalise } from './output.js';

const COUNTS = ['conn_cnt', 'conn_cur', 'sess_cnt', 'http_req_cnt', 'http_err_cnt', 'http_fail_cnt'];
const RATES = ['conn', 'sess', 'http_req', 'http_err', 'http_fail', 'gpc0', 'gpc1'].map((name) => `${name}_rate`);
const STORE = [...COUNTS, ...RATES.map((name) => `${name}(1h)`), 'gpc0', 'gpc1', 'gpt0'].join();
const MEASURES = [
  ...COUNTS,
  ...RATES,
  'get_gpc0',
  'get_gpc1',
  'get_gpt0',
  'bytes_in_rate',
  'bytes_out_rate',
  'kbytes_in',
  'kbytes_out',
];

const show = (table) => ({ command: `show table ${table}` });
const get = (path) => `GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`;
const last = (path) => `GET ${path} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n`;
const origins = {
  app: ({ url }, wire) => (url === '/garbage' ? void wire.end('?\r\n\r\n') : { status: Number(url.slice(1)) || 200 }),
};
const all = (format) => MEASURES.map((name) => `${name}=%[${format(name)}]`).join();

const TRACKERS = {
  connection: 'tcp-request connection',
  session: 'tcp-request session',
  content: 'tcp-request content',
  request: 'http-request',
  response: 'http-response',
};

scenario('each kind of rule counts what it can see', {
  normalise,
  origins,
  config: Object.entries(TRACKERS)
    .map(
      ([name, rule]) => `
    listen ${name}
      bind 127.0.0.1:{{port:${name}}}
      stick-table type ip size 10 expire 1h store ${STORE}
      ${name === 'session' || name === 'connection' ? '' : 'tcp-request inspect-delay 5s'}
      ${rule} track-sc0 src
      http-request deny if { path /deny }
      http-request auth if { path /auth }
      http-request return status 404 if { path /return }
      http-request set-header x-before ${all((measure) => `sc0_${measure}`)}
      http-response set-header x-after ${all((measure) => `sc_${measure}(0)`)}
      server app {{app}}`,
    )
    .join(''),
  steps: Object.keys(TRACKERS).flatMap((port) => [
    { port, send: get('/') + get('/404') + last('/503'), responses: [{}, { status: 404 }, { status: 503 }], reply: '' },
    ...['/501', '/deny', '/auth', '/return', '/garbage'].flatMap((path, index) => [
      { port, from: `127.0.0.${index + 2}`, send: last(path), response: {}, reply: '' },
    ]),
    {
      port,
      from: '127.0.0.9',
      send: 'nonsense\r\n\r\n',
      response: { status: 400 },
      differs: 'in the case of header names',
    },
    { ...show(port), reply: /key=127.0.0.1 .*http_req_cnt=3 .*http_err_cnt=1 .*http_fail_cnt=1 / },
  ]),
});

scenario('fetches and converters read, increment and clear', {
  normalise,
  config: `
    global
      tune.maxrewrite 8000
    backend other
      stick-table type ip size 10 store gpc0,conn_cnt
    backend arrays
      stick-table type string size 10 store gpc(3),gpt(3),gpc_rate(3,1h)
    listen web
      bind 127.0.0.1:{{port}}
      stick-table type ip size 10 store ${STORE}
      http-request set-header x-missing ${all((name) => `src_${name}`)}/%[src,in_table(web)]/%[sc0_tracked]/%[sc0_get_gpc0]
      http-request track-sc0 src
      http-request track-sc0 src table other
      http-request track-sc1 path table arrays
      http-request track-sc2 req.hdr(absent) table arrays
      http-request sc-inc-gpc0(0)
      http-request sc-inc-gpc1(0) if { path /a }
      http-request sc-inc-gpc(2,1)
      http-request sc-inc-gpc0(1)
      http-request sc-inc-gpc(7,1)
      http-request sc-set-gpt0(0) 4000000000
      http-request sc-set-gpt(1,1) path,length
      http-request set-header x-source ${all((name) => `src_${name}(web)`)}
      http-request set-header x-table ${all((name) => `src,table_${name.replace('get_', '')}(web)`)}
      http-request set-header x-short ${[...MEASURES, 'trackers', 'inc_gpc0', 'inc_gpc1'].map((name) => `%[sc1_${name}]/%[sc2_${name}]`).join()}
      http-request set-header x-state %[sc_tracked(1)]/%[sc2_tracked]/%[sc0_trackers]/%[table_cnt]/%[table_avl(arrays)]/%[src,in_table(web)]
      http-request set-header x-arrays %[sc_get_gpc(2,1)]/%[sc_get_gpt(1,1)]/%[sc_gpc_rate(2,1)]/%[sc1_get_gpc0]/%[sc_get_gpc(7,1)]/%[path,table_gpc(2,arrays)]/%[path,table_gpt(1,arrays)]/%[path,table_gpc_rate(0,arrays)]/%[src_get_gpc(0,arrays)]/%[src_get_gpt(0,arrays)]/%[src_gpc_rate(0,arrays)]
      http-request set-header x-write %[sc0_inc_gpc0]/%[sc_inc_gpc1(0)]/%[sc0_clr_gpc1]/%[sc_inc_gpc(1,1)]/%[sc_clr_gpc(1,1)]/%[src_inc_gpc0(other)]/%[sc0_get_gpc0(other)]/%[src_updt_conn_cnt(other)]/%[src_inc_gpc1]/%[src_clr_gpc1]
      http-request set-header x-clear %[src_clr_gpc0(other)]/%[sc_clr_gpc0(0)] if { path /b }
      http-request set-header x-times %[str(none),table_idle(arrays)]/%[path,table_expire(arrays)]/%[src,table_server_id(web)]
      server app {{app}}`,
  steps: [
    {
      path: '/a',
      response: { status: 200 },
      origin: { headers: { 'x-state': '1/0/1/1/9/1', 'x-arrays': '1/2/1/2//1/2/2/0/0/0' } },
    },
    { path: '/a', origin: { headers: { 'x-write': /^4\/2\/2\/2\/2\/2\/2\/2\// } } },
    { path: '/b' },
    ...['web', 'other', 'arrays'].map(show),
  ],
});

scenario('bytes are counted in both directions, in TCP mode too', {
  normalise,
  config: `
    listen web
      mode tcp
      bind 127.0.0.1:{{port}}
      stick-table type ip size 1 store bytes_in_cnt,bytes_out_cnt,bytes_in_rate(1h),bytes_out_rate(1h),http_req_cnt
      tcp-request content track-sc0 src
      tcp-response content sc-inc-gpc0(0)
      server app {{app}}
    frontend ask
      bind 127.0.0.1:{{port:ask}}
      http-request return hdr x-kilobytes %[src_kbytes_in(web)]/%[src_kbytes_out(web)]`,
  origins: { app: (_, wire) => void wire.end(`HTTP/1.0 200 OK\r\n\r\n${'y'.repeat(5000)}`) },
  steps: [
    { send: `POST / HTTP/1.0\r\ncontent-length: 3000\r\n\r\n${'x'.repeat(3000)}`, halfClose: true, reply: /y$/ },
    { port: 'ask', response: { headers: { 'x-kilobytes': '2/4' } } },
    { ...show('web'), reply: /bytes_in_cnt=3041 .*bytes_out_cnt=5019 / },
  ],
});

scenario('keys are cast, cut and padded to the type of the table', {
  normalise,
  config: `
    global
      localpeer a
    peers mesh
      peer a 127.0.0.1:{{port:peers}}
      table ip type ip size 10
      table v6 type ipv6 size 10
      table int type integer size 10
      table short type string len 4 size 10
      table long type string size 10
      table bin type binary len 4 size 10
    frontend web
      bind 127.0.0.1:{{port}}
      ${['ip', 'v6', 'int'].map((name, index) => `http-request track-sc${index} req.fhdr(a) table mesh/${name}`).join('\n')}
      ${['short', 'long', 'bin'].map((name, index) => `http-request track-sc${index} req.fhdr(b) table mesh/${name}`).join('\n')}
      http-request return`,
  steps: [
    ...['10.0.0.2', '9.1.1.1', '::ffff:1.2.3.4', '2001:DB8::1', '-1', '4294967298', '256', 'text'].map((a) => ({
      headers: { a },
    })),
    ...['ab', 'abcdefgh', 'a b=\\\xe9', 'x'.repeat(40), ''].map((b) => ({ headers: { b } })),
    { ...show('mesh/short'), reply: /key=abcd / },
    ...['ip', 'v6', 'int', 'long', 'bin'].map((name) => show(`mesh/${name}`)),
    show(''),
  ],
});

scenario('a full table drops its oldest entry, or with nopurge takes no new one', {
  normalise,
  config: `
    backend strict
      stick-table type string size 2 expire 1h nopurge
    frontend web
      bind 127.0.0.1:{{port}}
      stick-table type string size 2 expire 1h
      http-request track-sc0 path
      http-request track-sc1 path table strict
      http-request return hdr x-tracked %[sc0_tracked]%[sc1_tracked]`,
  steps: [
    ...['/a', '/b'].map((path) => ({ path, response: { headers: { 'x-tracked': '11' } } })),
    { path: '/c', response: { headers: { 'x-tracked': '10' } } },
    { ...show('web'), reply: /used:2\n.*key=\/b .*\n.*key=\/c / },
    { ...show('strict'), reply: /used:2\n.*key=\/a .*\n.*key=\/b / },
    { command: 'set table strict key /d', reply: 'Unable to allocate a new entry\n\n' },
  ],
});

scenario('the runtime API shows, sets and clears entries', {
  // HAProxy 2.6 cannot select by `ptr`, and its usage says so.
  normalise: (text) => normalise(text).replace('or key <key> or ptr <ptr>', 'and key <key>'),
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      stick-table type ip size 1k expire 1h store gpc0,gpc0_rate(1h),server_id,bytes_in_cnt
      http-request deny if { src_get_gpc0 gt 0 }
      server app {{app}}`,
  steps: [
    { command: 'set table web key 127.0.0.1 data.gpc0 1 data.gpc0_rate 7', reply: '\n' },
    { response: { status: 403 } },
    { command: 'set table web key 10.0.0.1 data.gpc0 -1 data.server_id -2 data.bytes_in_cnt 5000000000' },
    { command: 'set table web key 10.0.0.2' },
    ...[
      '',
      'web',
      'nothing',
      'web foo',
      'web key',
      'web key 10.0.0.1',
      'web key 10.9.9.9',
      'web data.foo',
      'web data.gpc1',
      ...['eq 1', 'ne 1', 'lt 1', 'le 1', 'gt 1', 'ge 1 data.gpc0_rate gt 0', '', 'eq z', 'eq 1 data.zz'].map(
        (test) => `web data.gpc0 ${test}`,
      ),
    ].map(show),
    ...[
      '',
      'web data.gpc0 1',
      ...['foo', 'data.zz 1', 'data.gpc1 1', 'data.gpc0'].map((data) => `web key 10.0.0.2 ${data}`),
    ].map((rest) => ({ command: `set table ${rest}` })),
    ...['', 'web foo', 'web key 10.9.9.9', 'web key 127.0.0.1'].map((rest) => ({ command: `clear table ${rest}` })),
    { response: { status: 200 } },
    { command: 'clear table web data.gpc0 gt 0' },
    { ...show('web'), reply: /used:1\n.*key=10.0.0.2 / },
    { command: 'clear table web' },
    { ...show('web'), reply: /used:0/ },
  ],
});

scenario('stick rules send a client back to its server', {
  normalise,
  origins: { one: { headers: { 'x-session': 'first' } }, two: { headers: { 'x-session': 'second' } }, three: {} },
  config: `
    frontend web
      bind 127.0.0.1:{{port}}
      use_backend %[path,field(2,/)]
    backend on
      stick-table type string size 10 expire 1h
      stick on req.hdr(user) unless { req.hdr(user) anonymous }
      stick store-request req.hdr(other)
      server one {{one}}
      server two {{two}}
      server three {{three}} non-stick
    backend learn
      stick-table type string size 10 srvkey addr
      stick match req.hdr(session)
      stick store-response res.hdr(x-session)
      server one {{one}}
      server two {{two}}
    backend follow
      stick match req.hdr(user) table on
      server two {{two}}
      server one {{one}}`,
  steps: [
    ...[
      ['ann', 'one'],
      ['ann', 'one'],
      ['bob', 'two'],
      ['cy', 'three'],
      ['bob', 'two'],
      ['anonymous', 'one'],
    ].map(([user, name]) => ({
      path: '/on',
      headers: { user, other: 'skipped' },
      origin: { name },
    })),
    { path: '/follow', headers: { user: 'ann' }, origin: { name: 'one' } },
    { command: 'disable server on/one' },
    { path: '/on', headers: { user: 'ann' }, differs: 'the next in turn depends on the implementation' },
    { command: 'clear table on key ann' },
    { ...show('on'), reply: /key=bob .*server_id=2 server_key=two/ },
    { path: '/learn', origin: { name: 'one' } },
    { path: '/learn', origin: { name: 'two' } },
    ...[1, 2].map(() => ({ path: '/learn', headers: { session: 'second' }, origin: { name: 'two' } })),
    show('learn'),
  ],
});

scenario('later versions add counters, writing converters and status lists', {
  since: '3.1',
  origins,
  config: `
    global
      tune.stick-counters 5
      http-err-codes -404 +503
      http-fail-codes 500,502
      tune.peers.max-updates-at-once 100
    backend more
      stick-table type ip size 1 store gpc(1)
    listen web
      bind 127.0.0.1:{{port}}
      stick-table type binary len 2 size 10 store gpc(2),gpc_rate(2,1h),http_err_cnt,http_fail_cnt
      http-request track-sc4 str(ab)
      http-request sc-add-gpc(1,4) 5
      http-after-response sc-add-gpc(1,4) int(2)
      http-request set-header x-key %[sc_key(4),hex]/%[str(zz),table_expire(web,7)]/%[str(zz),table_idle(web,8)]/%[str(ab),table_trackers(web)]/%[src_inc_gpc(0,more)]%[src_clr_gpc(0,more)]
      http-request set-header x-write %[str(cd),table_inc_gpc0]%[str(cd),table_inc_gpc(0)]%[str(cd),table_clr_gpc0]%[str(cd),table_inc_gpc1]%[str(cd),table_clr_gpc1]%[str(cd),table_clr_gpc(0)]
      server app {{app}}`,
  steps: [
    ...['/404', '/503', '/504'].map((path) => ({
      path,
      origin: { headers: { 'x-key': '6162/7/8/1/11', 'x-write': '122110' } },
    })),
    { command: 'set table web key 6162 data.gpc[0] 9' },
    { ...show('web data.gpc[1] eq 21'), reply: /key=6162 .*http_err_cnt=1 http_fail_cnt=0 gpc0=9 gpc1=21 / },
    { command: 'clear table web ptr 0x1' },
    { ...show('web'), reply: /used:1\n.*key=6364 / },
  ],
});

test('mistakes are reported with their line', async () => {
  const lines = [
    ['stick-table type ip', "needs a 'size'"],
    ['stick-table size 1', "needs a 'type'"],
    ['stick-table type ip size 1 store gpc2', "did you mean 'gpc"],
    ['stick-table type ip size 1 store http_req_rate', "written 'http_req_rate(<period>)'"],
    ['stick-table type ip size 1 store gpc(101)', 'from 1 to 100'],
    ['stick-table type ip size 1 store gpc0,gpc(2)', 'cannot store both'],
    ['stick-table type ip size 1 peers nobody', "no peers section named 'nobody'"],
    ['stick-table type ip size 1 x-sum', "need 'peers'"],
    ['http-request track-sc0 src', 'no stick table named'],
    ['http-request track-sc3 src', 'no stick counter 3'],
    ['http-request deny if { src_conn_cur(nothing) gt 1 }', "no stick table named 'nothing'"],
    ['http-request sc-inc-gpc(1)', "written 'sc-inc-gpc(<index>,<counter>)'"],
    ['stick on src table mesh/nothing', "no stick table named 'mesh/nothing'"],
  ];
  const { ok, output } = await checkConfig(
    'fairlead',
    lines.map(([line], index) => `backend b${index}\n  ${line}\n`).join(''),
  );
  expect(ok).toBe(false);
  for (const [index, [, message]] of lines.entries()) {
    expect(output.split('\n').find((line) => line.includes(`haproxy.cfg:${2 * index + 2}]`))).toContain(message);
  }
});

test('a rule of a defaults section that names no table loads, with a warning that HAProxy refuses it', async () => {
  const config = `
    defaults shared
      mode http
      http-request track-sc0 src
    frontend web from shared
      bind 127.0.0.1:{{port}}
      stick-table type ip size 10`;
  expect(await checkConfig('fairlead', config)).toMatchObject({
    ok: true,
    stderr: expect.stringContaining("HAProxy needs a table's name"),
  });
});
