import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { holdingOrigin } from '../backend/support.js';
import { ask, keepBusy } from '../process/support.js';
import {
  connect,
  eventually,
  formatRequest,
  freePort,
  httpOrigin,
  lacks,
  onBoth,
  request,
  scenario,
  startProxy,
  tcpOrigin,
} from '../support/index.js';
import { parseMetrics, parseStat, stat, STATS_FRONTEND } from './support.js';

/** Times and rates differ from run to run. HAProxy counts bytes in its own representation, and idle connections by kind. */
const UNSTEADY =
  /time|rate$|rate_max|lastchg|lastsess|duration|^b(in|out)$|_conn_|^srv_icur|^smax|^h[12]_|^ssl_|^addr$|^re[qs]b|^srid|^priv_|^h3_|^quic_|pack_/;
/** These came after HAProxy 2.6, and so did the fourth letter of the tags. */
const LATER = /_other$(?<!hrsp_other)|^h[123](sess|req)$|^proto$|^conn_tot$/;
const isCompared = (name) => !UNSTEADY.test(name) && !LATER.test(name);

const MIXED = `
  global
    maxconn 500
  defaults
    mode http
    timeout connect 20s
    timeout client 20s
    timeout server 20s
    retries 0
  frontend web
    bind 127.0.0.1:{{port}} name public
    option socket-stats
    rate-limit sessions 1000
    tcp-request connection reject if { src 127.0.0.2 }
    tcp-request session reject if { src 127.0.0.3 }
    http-request deny if { path /deny }
    http-request return status 200 if { path /local }
    use_backend gone if { path /gone }
    use_backend empty if { path /empty }
    default_backend app
  backend app
    cookie pin insert
    fullconn 40
    http-reuse never
    http-request deny if { path /secret }
    http-response deny if { status 418 }
    server a {{app}} cookie "x" maxconn 10 maxqueue 5 weight 3 id 7
    server b {{app}} backup
    server c {{app}} disabled
  backend gone
    server d 127.0.0.1:{{port:closed}}
  backend empty
    balance leastconn
  listen raw
    mode tcp
    fullconn 10
    bind 127.0.0.1:{{port:raw}}
    server e {{echo}}
  backend off
    disabled
  ${STATS_FRONTEND}`;

async function mixedTraffic(engine) {
  const odd = { '/junk': 'junk\r\n\r\n', '/cut': { raw: 'HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nabc' } };
  const app = await httpOrigin(({ url }) => odd[url] ?? { status: Number(url.slice(1)) });
  const proxy = await startProxy({ engine, origins: { app, echo: await tcpOrigin() }, config: MIXED });
  for (const path of '/200 /200 /302 /404 /500 /418 /junk /deny /secret /local /gone /empty'.split(' '))
    await proxy.request(path);
  const cut = (await connect(proxy.port)).send(formatRequest({ path: '/cut' }));
  await cut.readUntil('abc');
  app.connections.at(-1).end();
  await cut.readToEnd();
  cut.close();
  for (const from of ['127.0.0.2', '127.0.0.3'])
    await connect(proxy.port, { from }).then((wire) => wire.readToEnd(), String);
  await (await connect(proxy.port)).end('nonsense\r\n\r\n').readToEnd();
  await (await connect(proxy.ports.raw)).end('12345').readToEnd();
  await eventually(async () => expect(Object.values(await stat(proxy)).filter(({ scur }) => scur !== '0')).toEqual([]));
  return proxy;
}

onBoth('`show stat` counts mixed traffic as HAProxy does, in every format', async (engine) => {
  const proxy = await mixedTraffic(engine);
  const rows = await stat(proxy);
  expect(rows['web/FRONTEND']).toMatchObject({ req_tot: '14', dreq: '2', dcon: '1', dses: '1' });
  expect(rows['raw/e']).toMatchObject({ bin: '5', bout: '5' });
  const steady = (row) => Object.entries(row).filter(([name]) => isCompared(name));
  const typed = (await proxy.command('show stat typed')).trim().split('\n');
  const json = JSON.parse(await proxy.command('show stat app 6 7 json'));
  return {
    columns: Object.keys(rows['web/FRONTEND']).slice(0, 103),
    rows: Object.fromEntries(Object.entries(rows).map(([key, row]) => [key, Object.fromEntries(steady(row))])),
    typed: typed
      .filter((line) => isCompared(line.split('.')[4]))
      .map((line) =>
        line
          .split(':', 3)
          .join(':')
          .replace(/(?<=:\w{3})[PV]:/, ':'),
      ),
    json: json.map((entries) => entries.filter(({ field }) => isCompared(field.name))),
    filtered: await Promise.all(
      ['-1 1 -1', '3 4 -1', 'app -1 7', 'up', 'no-maint'].map(async (words) =>
        Object.keys(parseStat(await proxy.command(`show stat ${words}`))),
      ),
    ),
  };
});

test.skipIf(lacks('haproxy', 'promtool'))(
  "metrics and `show info` have HAProxy's names, and promtool reads them",
  async () => {
    const [theirs, ours] = [await mixedTraffic('haproxy'), await mixedTraffic('fairlead')];
    const scrape = async (proxy, query = '') => (await request(proxy.ports.stats, `/metrics${query}`)).body;
    const text = await scrape(ours);
    expect(spawnSync('promtool', ['check', 'metrics'], { input: text, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
    });
    const [found, wanted] = [parseMetrics(text), parseMetrics(await scrape(theirs))];
    const comparable = (series) =>
      /proxy="(web|app|gone)"/.test(series) &&
      !/seconds|rate|bytes|_max_|check|connections_(current|limit)|throttle|limit/.test(series);
    expect(found).toMatchObject(Object.fromEntries(Object.entries(wanted).filter(([series]) => comparable(series))));
    expect(found['fairlead_backend_total_time_seconds_count{proxy="app"}']).toBe(8);
    expect(found['fairlead_backend_response_time_seconds_bucket{proxy="app",le="+Inf"}']).toBe(7);

    const kinds = async (query) => [...new Set((await scrape(ours, query)).match(/^haproxy_[a-z]+/gm))];
    expect(await kinds('?scope=server&scope=&scope=global&scope=backend')).toEqual([
      'haproxy_process',
      'haproxy_backend',
    ]);
    expect(Object.keys(parseMetrics(await scrape(ours, '?metrics=haproxy_server_weight&no-maint')))).toHaveLength(4);
    expect((await request(ours.ports.stats, '/metrics?scope=moon')).status).toBe(400);

    const fields = async (proxy) =>
      (await proxy.command('show info typed'))
        .match(/^[^:]+:\w+:\w+/gm)
        .map((line) => line.replace(/(?<=:\w{3})V:/, ':'))
        .filter((line) => !line.includes('description'));
    expect(await fields(theirs)).toEqual(expect.arrayContaining(await fields(ours)));
    expect(JSON.parse(await ours.command('show info json'))[0]).toEqual(
      JSON.parse(await theirs.command('show info json'))[0],
    );
    expect(await ours.command('show info desc')).toMatch(/^Nbthread: 1:"Number of workers"$/m);
    expect(JSON.parse(await ours.command('show schema json')).anyOf).toHaveLength(2);
  },
);

onBoth(
  'the statistics and the exporter have what came after 2.6',
  async (engine) => {
    const proxy = await startProxy({
      engine,
      config: `
        resolvers dns
          nameserver one 127.0.0.1:{{port:dns}}
        frontend web
          bind 127.0.0.1:{{port}}
          description The shop
          option socket-stats
          http-request return status 200
        ${STATS_FRONTEND}`,
    });
    await proxy.request('/');
    const rows = await stat(proxy);
    expect(rows['web/FRONTEND']).toMatchObject({ h1sess: '1', h2sess: '0', sess_other: '0', h1req: '1', h2req: '0' });
    expect(rows['web/sock-1'].proto).toBe('tcpv4');
    const scrape = async (query) => {
      const { status, body } = await request(proxy.ports.stats, `/metrics?${query}`);
      return status === 200
        ? Object.keys(parseMetrics(body)).filter((series) => !series.includes('"default"'))
        : status;
    };
    expect(await scrape('scope=resolver')).toContain('haproxy_resolver_sent{resolver="dns",nameserver="one"}');
    expect(await scrape('scope=global&metrics=')).toContain('haproxy_process_nbproc');
    const described = 'metrics=haproxy_listener_ssl_sess,haproxy_frontend_sessions_total&desc-labels&extra-counters';
    expect(await scrape(described)).toContain(
      'haproxy_listener_ssl_sess{proxy="web",desc="The shop",listener="sock-1",mod="ssl"}',
    );
    const queries = [
      described,
      'scope=resolver',
      'scope',
      'metrics',
      'metrics=haproxy_process_nbproc%2C-haproxy_process_nbthread',
    ];
    return {
      columns: Object.keys(rows['web/FRONTEND']).slice(0, 122),
      typed: (await proxy.command('show stat web 1 -1 typed')).match(/^.*\.(stot|scur|h1sess)\..*/gm),
      resolvers: (await proxy.command('show stat domain resolvers')).match(/^(#|one,).*/gm),
      metrics: await Promise.all(queries.map(scrape)),
    };
  },
  { since: '3.4' },
);

const routed = (extra = '', workers = 1) => `
  global
    nbthread ${workers}
    stats-file saved.txt
  defaults
    mode http
  frontend web
    bind 127.0.0.1:{{port}} guid-prefix door
    option socket-stats
    guid front-1
    http-response set-header x-rate %[fe_req_rate]
    default_backend app
  backend app
    server a {{app}} guid srv-1
    ${extra}`;

test('counters add up over workers, carry across reloads and restarts, and can be cleared', async () => {
  const origins = { app: await holdingOrigin() };
  const proxy = await startProxy({ origins, config: routed('', 2) });
  const held = Array.from({ length: 6 }, (_, index) => proxy.request(`/hold${index}`));
  await origins.app.holds(6);
  expect((await proxy.reload(routed('server b {{app}} backup', 2))).ok).toBe(true);
  expect(await stat(proxy)).toMatchObject({
    'web/FRONTEND': { scur: '6', smax: '6' },
    'app/a': { scur: '6', stot: '6' },
  });
  for (const path of origins.app.held()) origins.app.release(path);
  await Promise.all(held);
  expect(Number((await proxy.request('/')).headers['x-rate'])).toBeGreaterThan(0);
  await eventually(async () => expect((await stat(proxy))['web/FRONTEND']).toMatchObject({ scur: '0', hrsp_2xx: '7' }));

  const saved = await proxy.command('dump stats-file');
  expect(saved).toMatch(/^#fe guid,stot,.*\nfront-1,7,.*\ndoor-0,7,.*\n#be guid,.*\napp,7,.*\nsrv-1,7,.*\napp\/b,0,/);
  const config = routed().replace('server a', 'server renamed');
  const next = await startProxy({ origins, config, files: { 'saved.txt': `${saved}junk\napp,x,-1\n` } });
  await next.request('/');
  expect(await stat(next)).toMatchObject({ 'app/BACKEND': { stot: '8' }, 'app/renamed': { hrsp_2xx: '8' } });

  await proxy.command('clear counters');
  expect((await stat(proxy))['web/FRONTEND']).toMatchObject({ smax: '0', stot: '7' });
  await proxy.reload(config.replace('nbthread 1', 'nbthread 2'));
  await proxy.reload(routed('', 2));
  expect(await stat(proxy)).toMatchObject({ 'app/BACKEND': { stot: '7' }, 'app/a': { stot: '0' } });
  await proxy.command('clear counters all');
  expect((await stat(proxy))['app/BACKEND']).toMatchObject({ stot: '0', bout: '0' });
});

test('`option contstats` counts bytes while they flow, once, and connections follow a renamed frontend', async () => {
  const config = (name) =>
    `listen ${name}\n mode tcp\n option contstats\n bind 127.0.0.1:{{port}}\n server echo {{echo}}`;
  const proxy = await startProxy({ origins: { echo: await tcpOrigin() }, config: config('raw') });
  const client = await connect(proxy.port);
  await client.send('12345').read(5);
  expect((await stat(proxy))['raw/echo']).toMatchObject({ bin: '5', bout: '5' });
  await client.end('678').readToEnd();
  await eventually(async () => expect((await stat(proxy))['raw/FRONTEND']).toMatchObject({ scur: '0', bin: '8' }));

  const next = await connect(proxy.port);
  await next.send('1').read(1);
  await proxy.reload(config('renamed'));
  expect((await stat(proxy))['renamed/FRONTEND'].scur).toBe('1');
  next.close();
  await eventually(async () => expect((await stat(proxy))['renamed/FRONTEND'].scur).toBe('0'));
});

test('one of three servers dies under load and returns: no request fails, and page, log and metrics say so', async () => {
  const port = await freePort();
  const origins = { a: await httpOrigin(), b: await httpOrigin(undefined, { port }), c: await httpOrigin() };
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0 notice
      option redispatch 1
      retry-on conn-failure empty-response
      default-server check inter 100ms fall 2 rise 2
      timeout check 20s
      option httpchk
      server a {{a}} inter 20s
      server b {{b}}
      server c {{c}} inter 20s
    ${STATS_FRONTEND}`;
  const proxy = await startProxy({ origins, config });
  const clients = await Promise.all([1, 2, 3].map(() => connect(proxy.port)));
  const load = keepBusy(...clients.map((client) => async () => expect((await ask(client)).status).toBe(200)));
  const served = (origin) => eventually(() => origin.requests.some(({ method }) => method === 'GET'));
  const rowOfB = async () => /value="b">[^]*?<\/tr>/.exec((await request(proxy.ports.stats, '/stats')).body)[0];
  const metric = async (name, more = '') =>
    parseMetrics((await request(proxy.ports.stats, '/metrics')).body)[
      `haproxy_server_${name}{proxy="web",server="b"${more}}`
    ];
  await served(origins.b);

  await origins.b.stop();
  await proxy.logLine('Server web/b is DOWN, reason: Layer4');
  await eventually(async () =>
    expect(await rowOfB()).toMatch(/status bad">DOWN<[^]*L4CON in \d+ ms: ECONNREFUSED returned by OS/),
  );
  expect([await metric('status', ',state="DOWN"'), await metric('check_status', ',state="L4CON"')]).toEqual([1, 1]);

  await served(await httpOrigin(undefined, { port }));
  await proxy.logLine('Server web/b is UP');
  await eventually(async () => expect(await rowOfB()).toMatch(/status good">UP<[^]*L7OK 200/));
  expect(await metric('status', ',state="UP"')).toBe(1);
  expect(await metric('check_up_down_total')).toBeGreaterThan(0);
  const runs = await load.stop();
  expect((await stat(proxy))['web/FRONTEND']).toMatchObject({ hrsp_2xx: `${runs}`, hrsp_5xx: '0' });
});

scenario('a listener has the same id in the statistics and in expressions', {
  config: `
    frontend web
      option socket-stats
      bind 127.0.0.1:{{port}}
      bind 127.0.0.1:{{port:second}} id 1
      bind 127.0.0.1:{{port:third}}
      http-request return status 200 content-type text/plain lf-string %[so_id]`,
  steps: [
    { response: { body: '2' } },
    { port: 'third', response: { body: '4' } },
    { command: 'show stat', reply: /,sock-2,.*\n.*,sock-1,.*\n.*,sock-4,/, differs: 'the columns of later versions' },
  ],
});
