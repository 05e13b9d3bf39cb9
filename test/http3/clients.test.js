import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { checkConfig, eventually, httpOrigin, runProcess, tcpOrigin } from '../support/index.js';
import { FAIRLEAD_PROXY } from '../support/programs.js';
import { DATA, frame, headers, lacksQuic, requestFields } from '../support/quic.js';
import { BIND, connect, fetchText, fieldsOf, FILES, startQuicProxy } from './rig.js';

const MEGABYTE = 1 << 20;
const get = (path, more) => headers(requestFields({ ':path': path, ...more }));

test('without the native part, QUIC is an error that names the command, and -vv says so', async () => {
  const env = { FAIRLEAD_NO_NATIVE: '1' };
  const { ok, output } = await checkConfig('fairlead', `frontend web\n ${BIND}`, { files: FILES, env });
  expect([ok, output]).toEqual([false, expect.stringMatching(/:2\].*QUIC cannot be used.*npm run build:native/)]);
  const { stdout } = await runProcess(process.execPath, [FAIRLEAD_PROXY, '-vv'], { env: { ...process.env, ...env } });
  expect(stdout).toMatch(/ -QUIC[^]*^QUIC : no .*npm run build:native/m);
  const guarded = `global\n tune.quic.listen off\nfrontend web\n bind :1\n ${BIND}`;
  expect((await checkConfig('fairlead', guarded, { files: FILES, env })).ok).toBe(true);
});

describe.skipIf(lacksQuic())('HTTP/3 clients', () => {
  let proxy, app, flow;
  beforeAll(async () => {
    const answers = {
      '/trailers': 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nx-sum: 7\r\n\r\n',
      '/hints': 'HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\nHTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok',
      '/wrong-key': 'HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: a\r\n\r\n',
      '/upgrade': 'HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n',
    };
    app = await httpOrigin(async ({ url, bytes }, wire) => {
      if (url === '/cut') return void wire.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nabc');
      if (url === '/hang') return new Promise(() => {});
      if (!answers[url]) return { body: bytes };
      wire.send(answers[url]);
      if (url === '/upgrade') wire.end(`got ${await wire.read(4)}`);
      return undefined;
    });
    flow = await tcpOrigin(() => new Promise(() => {}));
    proxy = await startQuicProxy(
      `global
        log stdout format raw local0
      listen web
        ${BIND}
        bind quic6@[::1]:{{port}} ssl crt site.pem
        log global
        option httplog
        timeout http-request 300ms
        timeout http-keep-alive 50s
        tcp-request connection set-var(sess.early) src
        http-request return status 200 content-type text/plain lf-string "%[req.ver] %[fc_http_major] %[ssl_fc_alpn] %[ssl_fc_curve] %[ssl_fc_sni] %[var(sess.early)] %[dst] %[quic_enabled]" if { path /facts }
        tcp-request session track-sc0 src table clients
        http-request return status 200 content-type text/plain lf-string "%[fc_glitches] %[sc0_glitch_cnt] %[fc_nb_streams] %[fc_settings_streams_limit] %[fs.id] %[fc_lost] %[fc_rtt(us)]" if { path /state }
        http-request set-timeout server 100ms if { hdr(x-hurry) -m found }
        use_backend flow if { path /flow }
        server app {{app}}
      backend clients
        stick-table type ipv6 size 10 store glitch_cnt
      backend flow
        server flow {{flow}}`,
      { origins: { app, flow } },
    );
  });

  test('rules, fetches, logs and counters see the request, over IPv4 and IPv6', async () => {
    expect(await fetchText(proxy.port, {}, '/facts')).toBe('3.0 3 h3 X25519 localhost 127.0.0.1 127.0.0.1 1');
    expect(await fetchText(proxy.port, { host: '::1' }, '/facts')).toBe('3.0 3 h3 X25519 localhost ::1 ::1 1');
    expect(await proxy.logLine('/facts')).toMatch(
      /^127.0.0.1:\d+ .* web~ .* 200 .* LR-- .*"GET https:\/\/localhost\/facts HTTP\/3.0"$/,
    );
    await eventually(async () => expect(await proxy.command('show stat typed')).toMatch(/^F\.\S+\.hrsp_2xx\.\S+:2$/m));
  });

  test("fetches know the connection's streams, faults and path", async () => {
    const client = await connect(proxy.port);
    await (await client.open()).end(get('no-slash')).done;
    (await client.open()).write(get('/', { ':method': 'POST' }));
    expect(String((await client.request({ path: '/state' })).body)).toMatch(/^1 1 [12] 100 8 \d+ [1-9]\d*$/);
  });

  test("a server's wrong answer to our WebSocket key is refused", async () => {
    const stream = await (await connect(proxy.port)).open();
    stream.write(get('/wrong-key', { ':method': 'CONNECT', ':protocol': 'websocket' }));
    expect((await stream.response()).status).toBe(502);
  });

  test('bodies, trailers and interim responses pass in both directions', async () => {
    const client = await connect(proxy.port);
    const bodies = Array.from({ length: 8 }, (_, index) => randomBytes(index * 150_000));
    const answers = await Promise.all(bodies.map((body) => client.request({ method: 'POST', body })));
    expect(answers.map(({ body }, index) => body.equals(bodies[index]))).not.toContain(false);
    const trailed = await client.request({ method: 'POST', path: '/trailers', body: 'a', trailers: { 'x-up': '1' } });
    expect(app.requests.at(-1).trailers).toEqual({ 'x-up': '1' });
    expect(trailed.blocks.map(fieldsOf)).toEqual([{ ':status': '200' }, { 'x-sum': '7' }]);
    const hinted = await client.request({ path: '/hints' });
    expect(hinted.blocks.map(fieldsOf)).toMatchObject([{ ':status': '103', link: '</a>' }, { ':status': '200' }]);
  });

  test('an extended CONNECT becomes an upgrade', async () => {
    const stream = await (await connect(proxy.port)).open();
    stream.write(get('/upgrade', { ':method': 'CONNECT', ':protocol': 'echo' })).write(frame(DATA, 'ping'));
    const { status, body } = await stream.response();
    expect([status, String(body)]).toEqual([200, 'got ping']);
  });

  test('a response that is cut short is reset, and timeouts end only their own requests', async () => {
    const client = await connect(proxy.port);
    expect((await client.request({ path: '/cut' })).outcome).toBe(0x102);
    expect((await client.request({ path: '/hang', fields: { 'x-hurry': '1' } })).status).toBe(504);
    expect(await (await client.open()).write(get('/').subarray(0, 9)).done).toBe(0x10d);
    expect((await client.request()).status).toBe(200);
  });

  test('a client that cancels frees its server connection', async () => {
    const stream = (await (await connect(proxy.port)).open()).end(get('/hang'));
    await eventually(async () => expect(await proxy.command('show quic stream')).toMatch(/^0x\w+\.0: /));
    stream.reset();
    await proxy.logLine(/ C[CH]-- .*\/hang/);
  });

  /** Resolves when the number has stopped changing. */
  async function settled(read) {
    let last;
    do {
      last = read();
      for (let round = 0; round < 20; round++) await proxy.command('show quic');
    } while (read() !== last);
    return last;
  }

  test('a client that does not read holds up its server, and no other request', async () => {
    const client = await connect(proxy.port);
    const stream = (await client.open()).pause().end(get('/flow'));
    const { socket } = await eventually(() => flow.connections[0] ?? false);
    socket.write(`HTTP/1.1 200 OK\r\ncontent-length: ${32 * MEGABYTE}\r\n\r\n`);
    for (let piece = 0; piece < 32; piece++) socket.write(Buffer.alloc(MEGABYTE));
    expect(await settled(() => socket.writableLength)).toBeGreaterThan(8 * MEGABYTE);
    expect((await client.request()).status).toBe(200);
    expect((await stream.pause(false).response()).body.length).toBe(32 * MEGABYTE);
  });

  test('a server that does not read holds up its client, and no other request', async () => {
    const client = await connect(proxy.port);
    const before = flow.connections.length;
    const stream = (await client.open()).write(get('/flow', { ':method': 'POST' }));
    const { socket } = await eventually(() => flow.connections[before] ?? false);
    socket.pause();
    stream.end(frame(DATA, Buffer.alloc(32 * MEGABYTE)));
    expect(await settled(() => stream.waiting)).toBeGreaterThan(8 * MEGABYTE);
    expect((await client.request()).status).toBe(200);
    socket.removeAllListeners('data').resume();
    await eventually(() => socket.bytesRead > 32 * MEGABYTE);
  });

  test('show quic lists the connections', async () => {
    const client = await connect(proxy.port);
    await client.request();
    const { port } = client.call('addresses')[1];
    const [, handle] = new RegExp(`^(0x\\w+)/web +ESTAB +\\d+ +127.0.0.1:${proxy.port} +127.0.0.1:${port}$`, 'm').exec(
      await proxy.command('show quic'),
    );
    expect(await proxy.command(`show quic cc,tp ${handle}`)).toMatch(
      /^\* 0x\w+\/web: .*\n {2}midle_timeout=30000ms .*\n {2}cc=cubic .*\n+$/,
    );
    expect(await proxy.command('show quic sideways')).toContain('Invalid argument');
  });

  test('a graceful stop warns, lets requests finish, and then closes', async () => {
    let answer;
    const slow = await httpOrigin(() => new Promise((resolve) => (answer = resolve)));
    const stopping = await startQuicProxy(`listen web\n ${BIND}\n server slow {{slow}}`, { origins: { slow } });
    const client = await connect(stopping.port);
    const pending = client.request();
    await eventually(() => slow.requests.length === 1);
    const stopped = stopping.stop('SIGUSR1');
    await eventually(() => client.goAways.at(-1) === 4);
    expect((await client.request()).outcome).toBe(0x10b);
    answer({ body: 'x'.repeat(MEGABYTE) });
    expect((await pending).body.length).toBe(MEGABYTE);
    expect(await client.closed).toEqual({ ending: 'application', code: 0x100 });
    expect((await stopped).code).toBe(0);
  });

  test('the limits on requests, connections and idleness hold', async () => {
    const limited = await startQuicProxy(`
      global
        tune.quic.fe.stream.max-total 2
        tune.quic.fe.stream.max-concurrent 1
        tune.quic.fe.max-idle-timeout 3s
        tune.quic.mem.tx-max 1m
      frontend web
        ${BIND} maxconn 1 quic-cc-algo bbr(1m)
        http-request pause 4s if { path /slow }
        http-request return status 200
      frontend brief
        bind quic4@127.0.0.1:{{port:brief}} ssl crt site.pem quic-cc-algo newreno
        timeout http-keep-alive 1ms
        http-request return status 200`);
    const [first, brief] = [await connect(limited.port), await connect(limited.ports.brief)];
    expect([(await first.request()).status, (await brief.request()).status]).toEqual([200, 200]);
    const waiting = (await connect(limited.port)).request();
    // Pings carry it past the idle timeout; meanwhile the second client waits, and so runs into that.
    expect((await first.request({ path: '/slow' })).status).toBe(200);
    expect([await first.closed, first.goAways]).toEqual([{ ending: 'application', code: 0x100 }, [8]]);
    expect((await waiting).status).toBeUndefined();
    expect(await brief.closed).toEqual({ ending: 'application', code: 0x100 });
    expect(await fetchText(limited.port)).toBe('');
    expect(await limited.stop()).toMatchObject({ signal: null });
  });

  test('a config says what cannot go with QUIC', async () => {
    const lines = [
      ['bind quic4@:1', "needs 'ssl'"],
      ['bind quic4@:2,:2 ssl crt site.pem', 'line of their own'],
      ['bind quic4@:3 ssl crt site.pem accept-proxy', "neither 'accept-proxy'"],
      ['bind quic4@:4 ssl crt site.pem alpn h2', 'must have h3'],
      ['bind quic4@:5 ssl crt site.pem ssl-max-ver TLSv1.2', 'needs TLS 1.3'],
      ['bind quic4@:6 ssl crt site.pem quic-cc-algo cubic(1k)', 'between 10k and 4g'],
      ['bind quic6@127.0.0.1:7 ssl crt site.pem', 'not an IPv6 address'],
      ['server a quic4@127.0.0.1:1 verify none', 'expose-experimental-directives'],
      ['bind quic+unix@/a ssl crt site.pem', 'no address for QUIC'],
      ['log quic4@127.0.0.1:1 local0', 'not supported'],
      ['bind quic4@:8 ssl crt site.pem', "needs 'mode http'"],
    ];
    const config = `listen web\n mode tcp\n${lines.map(([line]) => line).join('\n')}`;
    const { output } = await checkConfig('fairlead', config, { files: FILES });
    for (const [index, [, words]] of lines.entries()) expect(output).toMatch(new RegExp(`:${index + 3}\\].*${words}`));
  });
});
