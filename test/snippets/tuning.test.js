/** The directives that keep state, or that reach beyond their route. */
import { describe, expect, test } from 'vitest';
import { POD_CERTIFICATE } from '../routes/support/fixtures.js';
import { config, ingress, planning, problemLines, service } from '../routes/support/planning.js';
import { pod } from '../routes/support/site.js';
import { createStage } from '../routes/support/stage.js';
import { connect, eachEngine, freePort, httpOrigin, request } from '../support/index.js';
import { startNginx } from '../support/nginx.js';
import { udpClient, udpOrigin } from '../support/udp.js';
import { createComparison } from './support/comparison.js';
import { lacksNginx } from './support/nginx-config.js';

const nginx = (keys) =>
  Object.fromEntries(Object.entries(keys).map(([key, value]) => [`nginx.ingress.kubernetes.io/${key}`, value]));
const site = (name, keys, namespace = 'shop') =>
  ingress(namespace, name, { hosts: [`${name}.test`], annotations: nginx(keys) });
const PROFILE = { profile: 'ingress-nginx' };
const ZONE = 'proxy_cache_path cache keys_zone=pages:1m max_size=10g inactive=1h;';

describe.skipIf(lacksNginx())('as in nginx', () => {
  test('split_clients puts each client into the same group', async () => {
    const { results } = await (
      await createComparison()
    ).compare({
      configMap: { 'http-snippet': 'split_clients "${arg_u}x" $group { 0.5% rare; 29.5% a; 40% b; * ""; }' },
      location: 'return 200 "group $group";',
      requests: Array.from({ length: 60 }, (_, index) => `/?u=${'ab'.repeat(index % 5)}${index * 37}`),
    });
    expect(new Set(results.map(({ body }) => body)).size).toBeGreaterThanOrEqual(3);
  });

  test.for([
    'proxy_cache_valid 200 1m; proxy_cache_valid 404 1m; proxy_cache_bypass $arg_fresh; proxy_no_cache $cookie_id;',
    'proxy_cache_valid any 1m; proxy_cache_key $uri; proxy_ignore_headers Cache-Control Set-Cookie Vary;',
    'proxy_no_cache $upstream_http_x_private;',
  ])('proxy_cache with %s', async (lines) => {
    const snippet = `proxy_cache pages; ${lines} add_header X-Cache $upstream_cache_status always;`;
    const counting = () => {
      let count = 0;
      return httpOrigin(({ headers }) => ({
        status: Number(headers['x-status'] ?? 200),
        headers: JSON.parse(headers['x-reply'] ?? '{}'),
        body: `${++count}`,
      }));
    };
    const [first, second, stage] = [await counting(), await counting(), await createStage('fairlead')];
    const theirs = await startNginx(`location / { ${snippet} proxy_pass http://${first.address}; }`, { http: ZONE });
    const objects = [site('a', { 'proxy-buffering': 'on', 'configuration-snippet': snippet })];
    const plan = await stage.serve(
      [config({ 'http-snippet': ZONE }), ...objects, ...service('shop', 'app', [second])],
      PROFILE,
    );
    expect(problemLines(plan)).toEqual([]);
    const replies = [
      { 'cache-control': 'max-age=60' },
      { 'cache-control': 'max-age=60', 'x-private': '1' },
      { 'cache-control': 'private' },
      { 'x-accel-expires': '60', 'cache-control': 'no-store' },
      { 'set-cookie': 'a=1' },
      { expires: 'Thu, 01 Jan 1970 00:00:01 GMT' },
      { expires: 'Fri, 01 Jan 2100 00:00:00 GMT' },
      { vary: '*' },
    ];
    const requests = [
      { path: '/plain' },
      { path: '/plain', headers: { 'cache-control': 'no-cache', authorization: 'Basic YTpi' } },
      { path: '/plain', method: 'POST' },
      { path: '/plain?fresh=1' },
      { path: '/plain?fresh=0' },
      { path: '/mine', headers: { cookie: 'id=7' } },
      ...[404, 500].map((status) => ({ path: `/${status}`, headers: { 'x-status': status } })),
      ...replies.map((reply, index) => ({ path: `/r${index}`, headers: { 'x-reply': JSON.stringify(reply) } })),
    ];
    const play = async (port) => {
      const seen = [];
      for (const options of requests.flatMap((each) => [each, each])) {
        const { status, headers, body } = await request(port, {
          ...options,
          headers: { host: 'a.test', ...options.headers },
        });
        seen.push(`${options.path} ${status} ${headers['x-cache']} ${body}`);
      }
      return seen;
    };
    expect(await play(stage.httpPort)).toEqual(await play(theirs.port));
  });
});

test("a cache comes after the route's checks, and keeps tenants apart", async () => {
  const stage = await createStage('fairlead');
  const keys = {
    'configuration-snippet': 'proxy_cache pages; proxy_cache_valid 1m; proxy_cache_key same;',
    'whitelist-source-range': '127.0.0.1',
  };
  const [one, two] = [await pod('one'), await pod('two')];
  await stage.serve([
    config({ 'http-snippet': ZONE }),
    site('a', keys),
    site('b', keys, 'blog'),
    ...service('shop', 'app', [one]),
    ...service('blog', 'app', [two]),
  ]);
  const ask = async (host, from) => {
    const { status, headers } = await request(stage.httpPort, { from, headers: { host } });
    return headers['x-pod'] ?? status;
  };
  expect([await ask('a.test'), await ask('b.test'), await ask('a.test'), await ask('a.test', '127.0.0.2')]).toEqual([
    'one',
    'two',
    'one',
    403,
  ]);
  expect(one.requests).toHaveLength(1);
});

test('a server snippet keeps underscores for its own host, raises the header size, and bounds a silent client', async () => {
  const stage = await createStage('fairlead');
  const snippet = 'underscores_in_headers on; large_client_header_buffers 4 32k; client_body_timeout 100ms;';
  const others = [site('b', {}), ...service('shop', 'app', [await pod('app')])];
  const send = (host, headers) => request(stage.httpPort, { headers: { host, ...headers } });
  const seen = async (host) =>
    Object.keys(JSON.parse((await send(host, { a_b: '1', 'a.b': '1', x_real_ip: '1' })).body).headers);
  const large = { cookie: 'a'.repeat(100_000) };

  await stage.serve([site('a', {}), ...others], PROFILE);
  expect((await send('a.test', large)).status).toBeGreaterThanOrEqual(400);
  expect(problemLines(await stage.serve([site('a', { 'server-snippet': snippet }), ...others], PROFILE))).toEqual([]);
  expect((await send('a.test', large)).status).toBe(200);
  expect((await seen('A.test:80')).filter((name) => /[_.]/.test(name))).toEqual(['a_b']);
  expect(await seen('b.test')).not.toContain('a_b');
  const wire = await connect(stage.httpPort);
  wire.send('POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 9\r\n\r\nabc');
  expect((await wire.message()).status).toBe(408);
});

test("the listeners follow a host's snippet as it comes and goes", () => {
  const [plain, keeping] = [site('a', {}), site('a', { 'server-snippet': 'underscores_in_headers on;' })];
  const text = ({ config: pieces }) => Buffer.concat(pieces).toString();
  const state = planning([plain], PROFILE);
  for (const next of [keeping, plain]) expect(text(state.apply([next]))).toBe(text(planning([next], PROFILE).plan));
});

const byName = (entries) => `map $ssl_preread_server_name $to { ${entries} }`;

eachEngine((engine) => {
  test('a stream-snippet chooses its servers by the name in the handshake', async () => {
    const [stage, port] = [await createStage(engine), await freePort()];
    const names = ['app', 'wild', 'rest'];
    const [app, wild, rest] = await Promise.all(names.map((name) => pod(name, { tls: POD_CERTIFICATE })));
    const entries = `hostnames; Db.test app.shop.svc:80; .wild.test pool; shut.wild.test "";
      gone.test app.shop.svc:81; default ${rest.address};`;
    const snippet = `${byName(entries)} upstream pool { least_conn; server ${wild.address}; } ssl_preread on;
      server { listen ${port}; deny 127.0.0.2; proxy_pass $to; }`;
    const plan = await stage.serve([
      config({ 'allow-snippet-annotations': 'true' }),
      site('a', { 'stream-snippet': snippet }),
      ...service('shop', 'app', [app]),
    ]);
    expect(problemLines(plan)).toEqual([expect.stringMatching(/lost .*81/)]);
    const ask = (servername, from) =>
      request(port, { from, tls: { servername } }).then(
        ({ headers }) => headers['x-pod'],
        () => 'closed',
      );
    const asked = ['db.test', 'wild.test', 'a.b.wild.test', 'shut.wild.test', 'gone.test', 'other.test'];
    expect(await Promise.all(asked.map((name) => ask(name)))).toEqual([
      'app',
      'wild',
      'wild',
      'closed',
      'closed',
      'rest',
    ]);
    expect(await ask('db.test', '127.0.0.2')).toBe('closed');
  });
});

test("the ConfigMap's stream-snippet forwards a UDP port", async () => {
  const [stage, origin, port] = [await createStage('fairlead'), await udpOrigin('dns'), await freePort()];
  const snippet = `server { listen ${port} udp; listen [::]:${port} udp; proxy_responses 1; proxy_pass ${origin.address}; }`;
  expect(problemLines(await stage.serve([config({ 'stream-snippet': snippet })]))).toEqual([]);
  expect(await (await udpClient(port)).ask('hello')).toBe('dns hello');
});

test.for([
  ['server { listen 7000; proxy_pass 192.0.2.1:80; }', {}, /only if the ConfigMap sets allow-snippet-annotations/],
  ['server { listen 7000; ssl_preread on; proxy_pass $x; }', undefined, /line 1 is left out: no map of .* defines/],
  [`${byName('~^a 192.0.2.1:80;')} server { listen 7000; ssl_preread on; proxy_pass $to; }`, undefined, /a host name/],
  [`${byName('a.test 192.0.2.1:80;')} server { listen 7000; proxy_pass $to; }`, undefined, /needs ssl_preread on/],
  [
    `upstream a { ${'server app.shop.svc:80; '.repeat(60)} } server { listen 7000; proxy_pass a; }`,
    { 'allow-snippet-annotations': 'true', 'ingress-budget': '1m' },
    /TooLarge: Port 7000 .* ingress-budget/,
  ],
  ['server { listen 7000 ssl; proxy_pass 192.0.2.1:80; }', undefined, /use a TCPService with tls/],
  ['server { listen 7000 udp; deny all; proxy_pass 192.0.2.1:80; }', undefined, /a UDP port takes no allow/],
  ['server { listen 7000; proxy_pass 127.0.0.1:80; }', undefined, /127\.0\.0\.1/],
  ['server { listen 7001; proxy_pass 192.0.2.1:80; }', undefined, /Port 7001 is used by ConfigMap/],
  ['server { listen 7000 ', undefined, /line 1/],
])(
  "an Ingress's stream-snippet opens no port for %s",
  ([snippet, keys = { 'allow-snippet-annotations': 'true' }, problem]) => {
    const admins = config({ ...keys, 'stream-snippet': 'server { listen 7001; proxy_pass 192.0.2.2:80; }' });
    const pods = Array.from({ length: 8 }, (_, index) => ({ port: 1, ip: `192.0.2.${index + 1}` }));
    const objects = [admins, site('a', { 'stream-snippet': snippet }), ...service('shop', 'app', pods)];
    const { plan } = planning(objects, { fromFiles: false, standalone: false });
    expect(problemLines(plan)).toEqual([expect.stringMatching(problem)]);
    expect(
      Buffer.concat(plan.config)
        .toString()
        .match(/^(listen|frontend) (tcp|udp):\d+/gm),
    ).toEqual(['listen tcp:7001']);
  },
);
