import { expect, test } from 'vitest';
import { answer, asAsked, LOGGED } from '../rules/cases.js';
import { connect, eventually, httpOrigin, scenario, startProxy } from '../support/index.js';

const FRESH = { 'cache-control': 'max-age=600' };
const DATE = 'Wed, 21 Oct 2015 07:28:00 GMT';

const config = (settings = '') => `
  cache store
    total-max-size 1
    max-object-size 100000
    max-age 3600
    ${settings}
  listen web
    bind 127.0.0.1:{{port}}
    ${LOGGED}
    http-request cache-use store
    http-response set-header x-before 1 unless { res.cache_hit }
    http-response cache-store store
    http-response set-header x-cache %[res.cache_hit]/%[res.cache_name]
    server app {{app}}`;

const CHUNKED =
  'HTTP/1.1 200 OK\r\netag: "a"\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n';
const origin = (request) =>
  request.url === '/chunked' ? CHUNKED : asAsked(request, 'x'.repeat(Number(request.headers['x-size'] ?? 2)));
const common = { origins: { app: origin }, normalise: (text) => text.replace(/^age: \d+$/, 'age: N') };

const fill = (path, sent, headers) => ({ path, headers: { ...answer(sent), ...headers }, origin: { url: path } });
const hit = (path, headers, status = 200) => ({
  path,
  headers,
  origin: null,
  response: { status, headers: { 'x-cache': '1/store', 'x-before': '1' } },
});
const miss = (path, headers) => ({ path, headers, origin: { url: path }, response: { headers: { 'x-cache': '0/' } } });

const STORED = [
  FRESH,
  { 'cache-control': 'public, s-maxage=600' },
  { etag: '"a"' },
  { 'last-modified': DATE },
  { expires: 'Fri, 01 Jan 2038 00:00:00 GMT' },
];
const NOT_STORED = [
  {},
  ...['public', 'private, max-age=9', 'no-store, max-age=9', 'no-cache, max-age=9', 'max-age=0'].map((value) => ({
    'cache-control': value,
  })),
  { ...FRESH, pragma: 'no-cache' },
  { ...FRESH, age: 700 },
  { ...FRESH, vary: 'accept-encoding' },
  { expires: '0', etag: '"a"' },
  { expires: DATE },
];

scenario('the cache keeps what it may, and answers conditional requests', {
  ...common,
  config: config(),
  steps: [
    ...STORED.flatMap((sent, index) => [fill(`/yes/${index}`, sent), hit(`/yes/${index}`)]),
    ...NOT_STORED.flatMap((sent, index) => [fill(`/no/${index}`, sent), miss(`/no/${index}`)]),
    ...[{ 'x-status': 404 }, { authorization: 'a' }, { 'cache-control': 'no-store' }, { 'x-size': 100_001 }].flatMap(
      (headers, index) => [fill(`/not/${index}`, FRESH, headers), miss(`/not/${index}`)],
    ),
    fill('/large', FRESH, { 'x-size': 90_000 }),
    hit('/large'),
    miss('/chunked'),
    hit('/chunked'),

    fill('/a', { ...FRESH, etag: '"a"', 'last-modified': DATE, age: 100 }),
    { ...hit('/a'), response: { body: 'xx', headers: { age: /^1[0-4]\d$/ } }, log: '/a web/<CACHE> 200 LR--' },
    { ...hit('/a'), method: 'HEAD' },
    hit('/a', { 'if-none-match': '"b", W/"a"' }, 304),
    hit('/a', { 'if-none-match': '*' }, 304),
    hit('/a', { 'if-none-match': '"b"', 'if-modified-since': DATE }),
    hit('/a', { 'if-modified-since': DATE }, 304),
    hit('/a', { 'if-modified-since': DATE.replace('2015', '2014') }),
    hit('/a', { 'if-modified-since': 'soon' }),
    hit('/a', { 'cache-control': 'no-store' }),
    miss('/a?b'),
    ...[
      { host: 'other' },
      { authorization: 'a' },
      { 'cache-control': 'no-cache' },
      { 'cache-control': 'max-age=0' },
      { pragma: 'no-cache' },
    ].map((headers) => miss('/a', headers)),
    { send: 'GET /a HTTP/1.0\r\nhost: localhost\r\n\r\n', origin: { url: '/a' } },
    { ...miss('/a', { 'x-status': 500 }), method: 'DELETE' },
    hit('/a'),
    { ...miss('/a'), method: 'DELETE' },
    miss('/a'),
  ],
});

const encoded = (coding) => ({ ...FRESH, vary: 'Accept-Encoding', 'content-encoding': coding });

scenario('variants are told apart', {
  ...common,
  config: config('process-vary on'),
  steps: [
    fill('/e', encoded('gzip'), { 'accept-encoding': 'gzip' }),
    ...['gzip', 'br, gzip;q=0.1', '*'].map((offer) => hit('/e', { 'accept-encoding': offer })),
    ...['br', 'gzip;q=0'].map((offer) => miss('/e', { 'accept-encoding': offer })),
    fill('/e', encoded('br'), { 'accept-encoding': 'br' }),
    { ...hit('/e', { 'accept-encoding': 'br' }), response: { headers: { 'content-encoding': 'br' } } },
    fill('/odd', encoded('odd'), { 'accept-encoding': 'odd' }),
    miss('/odd', { 'accept-encoding': 'odd' }),
    ...['a', 'b'].map((referer) => fill('/r', { ...FRESH, vary: 'referer, accept-encoding' }, { referer })),
    hit('/r', { referer: 'a' }),
    hit('/r', { referer: 'b' }),
    miss('/r', { referer: 'c' }),
    miss('/r'),
    fill('/c', { ...FRESH, vary: 'cookie' }),
    miss('/c'),
  ],
});

scenario('ages, shared lifetimes and equal codings follow HAProxy 3.4', {
  ...common,
  since: '3.4',
  config: config('process-vary on'),
  steps: [
    fill('/shared', { 'cache-control': 'max-age=0, s-maxage=600' }),
    hit('/shared'),
    fill('/public', { 'cache-control': 'public, max-age=600' }, { authorization: 'x' }),
    hit('/public'),
    fill('/personal', FRESH, { authorization: 'x' }),
    miss('/personal'),
    ...['abc', '-1', '5.5', '700'].flatMap((age) => [fill(`/${age}`, { ...FRESH, age }), miss(`/${age}`)]),
    fill('/validated', { etag: '"a"', age: '4000' }),
    miss('/validated'),
    fill('/e', encoded('gzip'), { 'accept-encoding': 'gzip' }),
    hit('/e', { 'accept-encoding': 'x-gzip' }),
    fill('/e', { ...FRESH, vary: 'accept-encoding' }, { 'accept-encoding': 'br' }),
    { headers: { 'accept-encoding': 'gzip' }, path: '/e', response: { headers: { 'content-encoding': 'gzip' } } },
    fill('/unasked', encoded('gzip')),
    hit('/unasked'),
    fill('/r', { ...FRESH, vary: 'referer' }),
    miss('/r', { referer: '' }),
  ],
});

test('a response is as old as its Date, and a client that names no coding gets none (RFC 9111)', async () => {
  const proxy = await startProxy({ config: config('process-vary on'), origins: { app: await httpOrigin(origin) } });
  const dated = (seconds) => ({ ...FRESH, date: new Date(Date.now() - seconds * 1000).toUTCString() });
  await proxy.request(fill('/stale', dated(700)));
  expect((await proxy.request('/stale')).headers['x-cache']).toBe('0/');
  await proxy.request(fill('/aged', dated(300)));
  expect(Number((await proxy.request('/aged')).headers.age)).toBeGreaterThanOrEqual(299);
  await proxy.request(fill('/e', encoded('gzip'), { 'accept-encoding': 'gzip' }));
  expect((await proxy.request('/e')).headers['content-encoding']).toBeUndefined();
});

test('entries expire, make room, outlive a reload, and are never cut short or private', async () => {
  const app = await httpOrigin((request) =>
    request.url === '/cut'
      ? { raw: 'HTTP/1.1 200 OK\r\netag: "a"\r\ncontent-length: 9\r\n\r\nhalf', close: true }
      : origin(request),
  );
  const varying = config(`
    process-vary on
    max-secondary-entries 3`);
  const proxy = await startProxy({ config: varying, origins: { app } });
  const isHit = async (step) => (await proxy.request(step)).headers['x-cache'] === '1/store';
  const isKept = async (step) => !(await isHit(step)) && isHit(step);

  expect(await isKept(fill('/cookie', { ...FRESH, 'set-cookie': 'a=b' }))).toBe(false);
  expect(await isKept(fill('/origin', { ...FRESH, vary: 'origin' }, { origin: 'a' }))).toBe(true);
  expect(await isHit(miss('/origin', { origin: 'b' }))).toBe(false);
  for (const name of 'bc')
    expect(await isKept(fill('/origin', { ...FRESH, vary: 'origin' }, { origin: name }))).toBe(true);
  expect(await isKept(fill('/origin', { ...FRESH, vary: 'origin' }, { origin: 'fourth' }))).toBe(false);
  for (const count of [1, 2]) {
    await expect(proxy.request('/cut')).rejects.toThrow();
    expect(app.requests.filter(({ url }) => url === '/cut')).toHaveLength(count);
  }
  await proxy.request(fill('/brief', { 'cache-control': 'max-age=1' }));
  await eventually(async () => !(await isHit('/brief')));

  for (let index = 0; index < 15; index++) {
    await proxy.request(fill(`/${index}`, FRESH, { 'x-size': 99_000 }));
    expect(await isHit('/0')).toBe(true);
  }
  expect([await isHit('/1'), await isHit('/14')]).toEqual([false, true]);
  const [title, ...entries] = (await proxy.command('show cache')).trim().split('\n');
  expect(title).toMatch(/^0x\w+: store \(shctx:0x\w+, available blocks:54\)$/);
  expect(entries).toEqual(
    Array(10).fill(
      expect.stringMatching(/^0x\w+ hash:\d+ vary:0x0{16} size:99\d+ \(97 blocks\), refcount:0, expire:\d+$/),
    ),
  );

  await proxy.reload(`${varying}\nbackend other`);
  expect(await isHit('/14')).toBe(true);
  await proxy.reload(config());
  expect(await isHit('/14')).toBe(false);
});

test('with several workers, a change through one empties the entry in all', async () => {
  const proxy = await startProxy({
    config: `global\n nbthread 2\n${config()}`,
    origins: { app: await httpOrigin(origin) },
  });
  const entries = async () => (await proxy.command('show cache')).match(/hash:/g)?.length ?? 0;
  await eventually(async () => {
    await Promise.all(Array.from({ length: 8 }, () => proxy.request(fill('/', FRESH))));
    expect(await entries()).toBe(2);
  });
  await (await connect(proxy.port)).send('PUT / HTTP/1.1\r\nhost: localhost\r\n\r\n').response();
  await eventually(async () => expect(await entries()).toBe(0));
});
