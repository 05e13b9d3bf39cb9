import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import zlib from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { haproxyIsAtLeast } from '../support/engines.js';
import { answer, asAsked } from '../rules/cases.js';
import { connect, eachEngine, eventually, httpOrigin, onCleanup, startProxy, tcpOrigin } from '../support/index.js';

const TEXT = 'The same few words, over and over. '.repeat(100);
const LARGE = randomBytes(2 ** 20).toString('hex');
const DECODERS = { gzip: zlib.gunzipSync, deflate: zlib.inflateSync, raw: zlib.inflateRawSync };
const origin = () => httpOrigin((request) => asAsked(request, request.url.endsWith('/large') ? LARGE : TEXT));

const asker = (proxy) => (path, accept, sent, more) =>
  proxy.request({
    path,
    headers: { 'accept-encoding': accept, ...answer({ 'content-type': 'text/plain', ...sent }), ...more },
  });

eachEngine((engine) => {
  let proxy, app, ask;

  beforeAll(async () => {
    app = await origin();
    const config = `
      global
        tune.comp.maxlevel 5
      cache store
        total-max-size 1
      frontend web
        bind 127.0.0.1:{{port}}
        log stdout format raw local0
        log-format "%HU %[res.comp]"
        filter compression
        compression algo gzip deflate
        compression type text/ application/json
        http-response set-header x-algo %[res.comp]/%[res.comp_algo]
        use_backend %[path,field(2,/)]
      backend plain
        server app {{app}}
      backend raw
        compression algo raw-deflate
        compression offload
        server app {{app}}
      backend identity
        compression algo identity
        server app {{app}}
      listen cached
        bind 127.0.0.1:{{port:cached}}
        filter cache store
        filter compression
        compression algo gzip
        http-request cache-use store
        http-response cache-store store
        server app {{app}}`;
    proxy = await startProxy({ engine, config, origins: { app } });
    ask = asker(proxy);
  });

  test('the client chooses among the algorithms', async () => {
    const choices = {
      gzip: ['gzip', 'GZIP', 'gzip, deflate', 'br, deflate;q=0.5, gzip;q=0.6'],
      deflate: ['deflate, gzip', '*', 'gzip;q=0, *'],
    };
    for (const [coding, offers] of Object.entries(choices)) {
      for (const offer of offers) {
        const { headers, bytes } = await ask('/plain', offer);
        expect([offer, headers['content-encoding'], headers['x-algo']]).toEqual([offer, coding, `1/${coding}`]);
        expect(DECODERS[coding](bytes).toString()).toBe(TEXT);
        expect(bytes.length).toBeLessThan(TEXT.length / 5);
      }
    }
  });

  test('the head says what was done', async () => {
    const { rawHeaders } = await ask('/plain', 'gzip', { etag: '"a"', vary: 'cookie' });
    const joinsVary = engine === 'fairlead' || haproxyIsAtLeast('3.4');
    expect(rawHeaders.map((pair) => pair.join(': '))).toEqual([
      'content-type: text/plain',
      'etag: W/"a"',
      joinsVary ? 'vary: cookie,Accept-Encoding' : 'vary: cookie',
      'x-algo: 1/gzip',
      'transfer-encoding: chunked',
      ...(joinsVary ? [] : ['vary: Accept-Encoding']),
      'content-encoding: gzip',
    ]);
  });

  test('what must not be compressed is not', async () => {
    const exempt = [
      [undefined],
      ['br'],
      ['gzip;q=0'],
      ['gzip', { 'content-type': 'image/png' }],
      ['gzip', { 'content-type': undefined }],
      ['gzip', { 'content-encoding': 'br' }],
      ['gzip', { 'cache-control': 'public, no-transform' }],
      ['gzip', { etag: 'bare' }],
      ['gzip', { etag: ['"a"', '"b"'] }],
      ['gzip', {}, { 'x-status': 206 }],
      ['gzip', {}, { 'x-status': 404 }],
      ['gzip', {}, { 'user-agent': 'Mozilla/4.0 (compatible; MSIE 5.5; Windows NT)' }],
    ];
    for (const each of exempt) expect([each, (await ask('/plain', ...each)).body === TEXT]).toEqual([each, true]);
    const modern = await ask('/plain', 'gzip', {}, { 'user-agent': 'Mozilla/4.0 (compatible; MSIE 8.0; Windows NT)' });
    expect(modern.headers['content-encoding']).toBe('gzip');
    const client = await connect(proxy.port);
    client.send('GET /plain HTTP/1.0\r\naccept-encoding: gzip\r\nx-answer-content-type: text/plain\r\n\r\n');
    expect((await client.response()).body).toBe(TEXT);
  });

  test("a backend's algorithms win, and offload hides the offer", async () => {
    expect(DECODERS.raw((await ask('/raw', 'gzip, deflate')).bytes).toString()).toBe(TEXT);
    expect(app.requests.at(-1).headers).not.toHaveProperty('accept-encoding');
    expect(await ask('/identity', undefined)).toMatchObject({
      body: TEXT,
      headers: { 'transfer-encoding': 'chunked' },
    });
  });

  test('a large body comes out whole', async () => {
    expect(DECODERS.gzip((await ask('/plain/large', 'gzip')).bytes).toString() === LARGE).toBe(true);
  });

  test('the cache keeps the plain body, and each hit is compressed or not as its client asks', async () => {
    const get = async (accept) => {
      const client = await connect(proxy.ports.cached);
      return client
        .send(`GET / HTTP/1.1\r\nhost: a\r\naccept-encoding: ${accept}\r\nx-answer-etag: "a"\r\n\r\n`)
        .response();
    };
    await get('gzip');
    const before = app.requests.length;
    expect(await get('br')).toMatchObject({ body: TEXT, headers: { etag: '"a"' } });
    expect(DECODERS.gzip((await get('gzip')).bytes).toString()).toBe(TEXT);
    expect(app.requests).toHaveLength(before);
  });
});

test('a stream is flushed as it comes, held back for a slow client, and never finished if it breaks', async () => {
  const app = await tcpOrigin(async (wire) => {
    await wire.message();
    wire.send('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n5\r\nfirst\r\n');
  });
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      compression algo gzip
      server app {{app}}`;
  const proxy = await startProxy({ config, origins: { app } });
  const request = http.get({ host: '127.0.0.1', port: proxy.port, headers: { 'accept-encoding': 'gzip' } });
  onCleanup(() => void request.destroy());
  const [response] = await once(request, 'response');
  const text = response.pipe(zlib.createGunzip()).setEncoding('latin1');
  expect(await once(text, 'data')).toEqual(['first']);
  const [server] = app.connections;
  server.send('6\r\nsecond\r\n');
  expect(await once(text, 'data')).toEqual(['second']);

  response.unpipe().pause();
  const noise = randomBytes(2 ** 20);
  server.send(`${(64 * noise.length).toString(16)}\r\n`);
  let written = 0;
  const pump = () => written < 64 && server.socket.write(noise, (error) => error ?? pump(written++));
  pump();
  let [seen, still] = [0, 0];
  await eventually(() => ([seen, still] = [written, seen === written ? still + 1 : 0])[1] > 20);
  expect(written).toBeLessThan(48);

  server.close();
  await expect(once(response.resume(), 'end')).rejects.toThrow('aborted');
});

test('requests can be compressed, small bodies left alone, and the rate capped', async () => {
  const app = await origin();
  const config = (limit) => `
    global
      tune.zlib.memlevel 9
      tune.zlib.windowsize 12
      maxcompcpuusage 100
      maxcomprate ${limit}
    listen web
      bind 127.0.0.1:{{port}}
      filter comp-req
      filter comp-res
      compression direction both
      compression algo-req gzip
      compression type-req text/
      compression minsize-req 10
      compression algo-res deflate
      compression type-res text/
      compression minsize-res 1m
      server app {{app}}`;
  const proxy = await startProxy({ config: config(0), origins: { app } });
  const upload = async (body, type = 'text/plain') => {
    await proxy.request({ method: 'POST', headers: { 'content-type': type }, body });
    return app.requests.at(-1);
  };
  expect(DECODERS.gzip((await upload(LARGE)).bytes).toString() === LARGE).toBe(true);
  expect((await upload('short')).body).toBe('short');
  expect((await upload(TEXT, 'image/png')).body).toBe(TEXT);
  const codingOf = async (path) => (await asker(proxy)(path, 'deflate')).headers['content-encoding'];
  expect([await codingOf('/'), await codingOf('/large')]).toEqual([undefined, 'deflate']);
  await proxy.reload(config(1));
  await eventually(async () => (await codingOf('/large')) === undefined);
});

test('bodies that are compressed, paced and cached side by side never mix', async () => {
  const bodyFor = (url) => url.repeat(20_000);
  const app = await httpOrigin(({ url }) => ({ headers: { etag: '"a"' }, body: bodyFor(url) }));
  const config = `
    cache store
      total-max-size 64
    listen web
      bind 127.0.0.1:{{port}}
      compression algo gzip
      http-request cache-use store
      http-response cache-store store
      http-response x-limit-rate 50k
      server app {{app}}`;
  const proxy = await startProxy({ config, origins: { app } });
  const paths = Array.from({ length: 20 }, (_, index) => `/${index}/`);
  const isRight = async (path, index) => {
    const { bytes } = await proxy.request({ path, headers: { 'accept-encoding': index % 2 ? 'gzip' : undefined } });
    return (index % 2 ? DECODERS.gzip(bytes) : bytes).toString() === bodyFor(path);
  };
  for (const order of [paths, paths.toReversed()]) expect(await Promise.all(order.map(isRight))).not.toContain(false);
  expect(app.requests).toHaveLength(paths.length);
});
