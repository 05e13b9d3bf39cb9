// What happens to a connection as a whole, and what fetches tell of it.
import { expect, test } from 'vitest';
import { connect, eventually, httpOrigin, onBoth, scenario, startProxy, tcpOrigin } from '../support/index.js';
import { CALM, DATA, frame, GOAWAY, headers, HEADERS, PING, RESET, speakTo, start, u32, WINDOW } from './frames.js';

const since = '3.4';
const STREAM_CLOSED = 5;
const CANCEL = 8;
const GET = 'GET / HTTP/1.1\r\nhost: a\r\n\r\n';
const get = (id, changes) => headers(id, start({ ':method': 'GET', ...changes }));
// Without `%B`, HAProxy would log as soon as the head has come.
const logged = (format) => `log stdout format raw local0\n log-format "${format} ~%B"`;
const lineWith = async (proxy, text) => (await proxy.logLine(text)).replace(/ ~\d+$/, '');

onBoth(
  'fetches tell how each side of a stream ended',
  async (engine) => {
    const app = await httpOrigin(({ url }, wire) => {
      if (url === '/closes') wire.end();
      if (url === '/junk') wire.send('junk\r\n\r\n');
      return url === '/whole' ? { body: 'ok' } : undefined;
    });
    const config = `
      listen web
        bind 127.0.0.1:{{port}}
        ${logged('%HPO %[term_events] %[bc_err_name] %[fs.id] %[fs.aborted] %[fs.rst_code] %[fc_settings_streams_limit]')}
        retries 0
        http-reuse never
        http-request deny if { path /denied }
        use-server gone if { path /refused }
        server app {{app}}
        server gone 127.0.0.1:1 weight 0`;
    const proxy = await startProxy({ engine, config, origins: { app } });
    const paths = ['/whole', '/closes', '/junk', '/denied', '/refused'];
    for (const path of paths) await (await connect(proxy.port)).send(GET.replace('/', path)).response();
    const { wire } = await speakTo(proxy.port, get(3, { ':path': '/reset' }));
    await eventually(() => app.requests.some(({ url }) => url === '/reset'));
    wire.send(frame(RESET, 0, 3, u32(CANCEL)));
    const lines = await Promise.all([...paths, '/reset'].map((path) => lineWith(proxy, path)));
    expect(lines).toEqual([
      '/whole {,,e1,s1S1,E1,,} - 0 0 - 1',
      '/closes {,,e1,S5s1,E5E1,M5M1,F2F1} - 0 0 - 1',
      '/junk {,,e1,S6S1S9s1,E9E1,M1,F1} - 0 0 - 1',
      '/denied {,,e1,s8S1s1,,-,-} - 0 0 - 1',
      '/refused {,,e1,S1s1,,,F7} EREFUSED 0 0 - 1',
      '/reset {,,e8e2e1,s2s1S1,E1,M1,F1} - 3 1 8 100',
    ]);
  },
  { since },
);

test("fetches tell of the server's side, of a waiting rule and of the worker's load", async () => {
  const format = `%HP %[bs.id] %[bs.aborted] %[bs.rst_code] %[bc_nb_streams]/%[bc_settings_streams_limit] %[bc_glitches]
    %[fc_nb_streams] %[fc_err_name] %[req.bytes_out] %[res.bytes_in] %[waiting_entity,field(-1,/)] [%[fs.debug_str]] [%[bs.debug_str]]
    %[cpu_usage_thr],%[cpu_usage_grp],%[cpu_usage_proc]`.replace(/\s+/g, ' ');
  const answer = 'HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok';
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      ${logged(format)}
      http-request early-hint x 1 if { path /waits }
      http-request pause 1h if { path /waits }
      server app {{app}}`;
  const proxy = await startProxy({ config, origins: { app: await httpOrigin(answer) } });
  await (await connect(proxy.port)).send(GET).response();
  const state = 'id=0 rst=- streams=1/1 glitches=0 loss=-';
  expect(await lineWith(proxy, '/ ')).toMatch(
    new RegExp(`^/ 0 0 - 1/1 0 1 - ${GET.length} ${answer.length} - \\[${state}\\] \\[${state}\\] \\d+,\\d+,\\d+$`),
  );
  const client = await connect(proxy.port);
  await client.send(GET.replace('/', '/waits')).response();
  client.reset();
  expect(await lineWith(proxy, '/waits')).toMatch(/ ERESET 0 0 haproxy.cfg:\d+ /);
});

onBoth(
  "an HTTP/2 client's faults are counted and logged, and close its connection at the threshold",
  async (engine) => {
    const config = `
      global
        tune.h2.fe.glitches-threshold 8
        tune.glitches.kill.cpu-usage 0
        tune.h2.log-errors connection
      frontend web
        bind 127.0.0.1:{{port}} proto h2
        ${logged('fine %[fc_glitches] %[sc0_glitch_cnt] %[sc0_glitch_rate]')}
        error-log-format "fault %[fc_glitches]"
        stick-table type ip size 1 store glitch_cnt,glitch_rate(1h)
        tcp-request connection track-sc0 src
        http-request return`;
    const proxy = await startProxy({ engine, config });
    const bad = (id) => get(id, { Upper: 'case' });
    const { wire, next } = await speakTo(proxy.port, bad(1) + get(3));
    expect(await lineWith(proxy, 'fine')).toBe('fine 1 1 1');
    await next(HEADERS);
    wire.send(frame(DATA, 1, 3, 'late'));
    expect(await next(RESET)).toMatchObject({ id: 3, code: STREAM_CLOSED });
    expect(proxy.stdout.filter((line) => line.startsWith('fault'))).toEqual([]);
    (await connect(proxy.port)).send(GET);
    await proxy.logLine('fault 2');
    wire.send([5, 7, 9, 11, 13, 15, 17].map(bad).join(''));
    while ((await next(GOAWAY)).code !== CALM);
    await wire.readToEnd();
  },
  { since },
);

scenario('an HTTP/1 connection is closed as its faults near the threshold', {
  since: 'the manual of 3.4',
  config: `
    global
      tune.h1.fe.glitches-threshold 1
      tune.h1.be.glitches-threshold 1
    listen web
      bind 127.0.0.1:{{port}}
      option accept-unsafe-violations-in-http-request
      option accept-unsafe-violations-in-http-response
      http-reuse always
      http-response set-header x-seen %[bc_reused],%[bc_glitches]
      server app {{app}}`,
  origins: { app: [{ headers: { 'a b': 'c' } }, { body: 'ok' }] },
  steps: [
    { response: { headers: { 'x-seen': '0,1' } } },
    { response: { headers: { 'x-seen': '0,0' } } },
    { send: GET.replace('host', 'a b: c\r\nhost'), reply: /connection: close/i },
  ],
});

onBoth(
  'an HTTP/2 connection opens its window for a body, and ends at a reject or after its last stream',
  async (engine) => {
    const config = `
      global
        tune.h2.fe.max-total-streams 2
      frontend web
        bind 127.0.0.1:{{port}} proto h2
        http-request reject if { path /reject }
        http-request wait-for-body time 1m
        http-request return`;
    const proxy = await startProxy({ engine, config });
    const upload = await speakTo(proxy.port, headers(1, start(), false));
    expect((await upload.next(WINDOW)).id).toBe(1);
    upload.wire.send(frame(DATA, 1, 1, 'a') + get(3));
    expect((await upload.next(GOAWAY)).code).toBe(0);
    const rejected = await speakTo(proxy.port, get(1, { ':path': '/reject' }));
    expect((await rejected.next(RESET)).code).toBe(CALM);
    await rejected.wire.readToEnd();
  },
  { since },
);

test('idle-ping closes an HTTP/2 connection whose peer has stopped answering', async () => {
  const proxy = await startProxy({ config: 'frontend web\n bind 127.0.0.1:{{port}} proto h2 idle-ping 50ms' });
  const { wire, next } = await speakTo(proxy.port, '');
  expect((await next(PING)).flags).toBe(0);
  expect((await next(GOAWAY)).code).toBe(0);
  await wire.readToEnd();
});

test('a connection to an HTTP/2 server keeps to its limits of streams and of faults', async () => {
  const app = await tcpOrigin(async (wire) => {
    await wire.readUntil('SM\r\n\r\n');
    wire.send(frame(4, 0, 0));
  });
  const config = `
    global
      tune.h2.be.max-concurrent-streams 1
      tune.h2.be.glitches-threshold 1
    listen web
      bind 127.0.0.1:{{port}}
      http-reuse always
      server app {{app}} proto h2`;
  const proxy = await startProxy({ config, origins: { app } });
  const first = (await connect(proxy.port)).send(GET);
  await eventually(() => app.connections[0]?.received.includes(frame(4, 1, 0)));
  (await connect(proxy.port)).send(GET);
  await eventually(() => app.connections.length === 2);
  app.connections[0].send(headers(1, [['no', 'status']]));
  expect((await first.response()).status).toBe(502);
  await eventually(() => app.connections[0].closed);
});

onBoth(
  "the rest of a request's body is dropped after the proxy's own reply, and the connection goes on",
  async (engine) => {
    const config = 'frontend web\n bind 127.0.0.1:{{port}}\n http-request return hdr x %[method]';
    const client = await connect((await startProxy({ engine, config })).port);
    const first = await client.send(`POST / HTTP/1.1\r\nhost: a\r\ncontent-length: ${GET.length}\r\n\r\n`).response();
    const second = await client.send(`${GET}PUT / HTTP/1.1\r\nhost: a\r\n\r\n`).response();
    expect([first.headers.x, first.headers.connection, second.headers.x]).toEqual(['POST', undefined, 'PUT']);
  },
  { since },
);

scenario('a large buffer lets rules see more of a body', {
  since,
  config: `
    global
      tune.bufsize.large 256k
    frontend web
      bind 127.0.0.1:{{port}}
      http-request wait-for-body time 1m use-large-buffer
      http-request return hdr x %[req.body_len]`,
  steps: [{ method: 'POST', body: 'a'.repeat(200_000), response: { headers: { x: '200000' } } }],
});

scenario('HTTP/2 is refused where the config has chosen another protocol', {
  since,
  config: `
    frontend web
      mode tcp
      bind 127.0.0.1:{{port}}
      bind 127.0.0.1:{{port:raw}} proto none
      tcp-request content switch-mode http proto h1`,
  steps: [
    { send: 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', response: { status: 405 }, differs: 'the case of header names' },
    { port: 'raw', send: GET, reply: '' },
  ],
});

const packet = `\x45\0\0\x28\0\0\0\0\x40\x06\0\0${u32(0x0a000001)}${u32(0x0a000002)}\x04\xd2\0\x50${'\0'.repeat(8)}\x50\x02${'\0'.repeat(6)}`;
const bytes = (text) => Buffer.from(text, 'latin1');

scenario("NetScaler's header gives the client's address, in both of its forms", {
  config: `
    frontend web
      bind 127.0.0.1:{{port}} accept-netscaler-cip 7
      bind 127.0.0.1:{{port:rule}} name rule
      tcp-request connection expect-netscaler-cip layer4 if { so_name rule }
      http-request return hdr x %[src]:%[src_port],%[dst]:%[dst_port]`,
  steps: [
    ...[
      { send: bytes(u32(7) + u32(40) + packet + GET) },
      { send: bytes(`${u32(7)}${u32(52)}\0\x01\0\x28${packet}${GET}`) },
      { port: 'rule', send: bytes(u32(0) + u32(40) + packet + GET) },
    ].map((step) => ({ ...step, response: { headers: { x: '10.0.0.1:1234,10.0.0.2:80' } } })),
    { send: bytes(u32(8) + u32(40) + packet + GET), reply: '' },
  ],
});

onBoth(
  'a connection is used again only with the same unique id, and no more are kept for a client than the limit',
  async (engine) => {
    const app = await tcpOrigin(async (wire) => {
      for (;;) {
        await wire.readUntil('host: a\r\n\r\n');
        wire.send('HTTP/1.1 204 No Content\r\n\r\n');
      }
    });
    const config = `
      listen web
        bind 127.0.0.1:{{port}}
        http-reuse never
        max-session-srv-conns 1
        unique-id-format %[path]
        server app {{app}} send-proxy-v2 proxy-v2-options unique-id`;
    const client = await connect((await startProxy({ engine, config, origins: { app } })).port);
    for (const path of ['/a', '/a', '/b']) await client.send(GET.replace('/', path)).response();
    expect(app.connections).toHaveLength(2);
    await eventually(() => app.connections.filter(({ closed }) => closed).length === 1);
  },
  { since },
);
