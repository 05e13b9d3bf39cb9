// The servers are a second proxy's listeners. Other programs' are in peers.test.js.
import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { connect, eventually, formatRequest, freePort, httpOrigin } from '../support/index.js';
import { lacksQuic } from '../support/quic.js';
import { udpOrigin } from '../support/udp.js';
import { BIND, ca, startQuicProxy } from './rig.js';

const LARGE = 16 << 20;

describe.skipIf(lacksQuic())('HTTP/3 servers', () => {
  let proxy, far, app;
  beforeAll(async () => {
    app = await httpOrigin(async ({ url, body }, wire) => {
      if (url.endsWith('/large')) return { body: 'x'.repeat(LARGE) };
      if (url.endsWith('/cut')) return void wire.end('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n');
      if (url.endsWith('/trailers'))
        return 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n0\r\nx-sum: 7\r\n\r\n';
      if (!url.endsWith('/upgrade')) return { body };
      wire.send('HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n');
      return void wire.end(`got ${await wire.read(4)}`);
    });
    far = await startQuicProxy(
      `global
        tune.quic.fe.stream.max-concurrent 4
        tune.quic.fe.stream.max-total 20
      listen far
        ${BIND} verify optional ca-file ca.pem
        http-request return status 503 if { path /sick }
        http-request return status 413 if { path /plain/refuse }
        http-after-response set-header x-far "%[src]:%[src_port] %[ssl_fc_sni] %[ssl_c_s_dn(cn)]"
        server app {{app}}`,
      { origins: { app } },
    );
    const origins = {
      far: { address: `quic4@127.0.0.1:${far.port}` },
      silent: await udpOrigin('', { answer: () => [] }),
    };
    const trusted = 'server far {{far}} ssl ca-file ca.pem';
    const closed = `server closed quic4@127.0.0.1:${await freePort()} verify none`;
    const backends = {
      plain: `${trusted} sni str(localhost)`,
      mutual: `${trusted} crt client.pem source 127.0.0.9`,
      misnamed: `${trusted} sni str(other.test)`,
      unhosted: `${trusted} no-sni-auto verifyhost other.test`,
      untrusted: 'server far {{far}} ssl ca-file stranger.pem',
      careless: 'server far {{far}} verify none',
      moving: `option redispatch 1\n ${closed}\n server far {{far}} verify none`,
      silent: 'timeout connect 50ms\n retries 0\n server silent quic4@{{silent}} verify none',
      checked: `option httpchk GET /well\n ${trusted} check\n ${closed} check\n server bad {{far}} ca-file stranger.pem check`,
      sick: `option httpchk GET /sick\n ${trusted} check`,
      reached: `${trusted} check`,
    };
    const config = `
      global
        expose-experimental-directives
      defaults
        mode http
        http-reuse always
        retries 1
        timeout connect 10s
        timeout client 50s
        timeout server 50s
        timeout check 20s
      frontend web
        bind 127.0.0.1:{{port}}
        http-request set-header host localhost
        http-response set-header x-near "%[res.ver] %[bc_http_major] %[ssl_bc_alpn] %[ssl_bc_protocol]"
        use_backend %[path,field(2,/)]
      ${Object.entries(backends)
        .map(([name, lines]) => `backend ${name}\n ${lines}`)
        .join('\n')}`;
    const files = { 'client.pem': (await ca.issue('near')).pem, 'stranger.pem': (await createCa('Other')).cert };
    proxy = await startQuicProxy(config.replaceAll(/(backend (misnamed|unhosted|untrusted))/g, '$1\n retries 0'), {
      origins,
      files,
    });
  });

  test("requests share a connection, and go on over new ones past the server's limits", async () => {
    const [first, second] = [await proxy.request('/plain'), await proxy.request('/plain')];
    expect(first.headers).toMatchObject({
      'x-near': '3.0 3 h3 TLSv1.3',
      'x-far': expect.stringContaining(' localhost'),
    });
    expect(second.headers['x-far']).toBe(first.headers['x-far']);
    expect(await proxy.command('show quic be')).toContain('/plain ');
    const send = async () => {
      for (let round = 0; round < 8; round++) {
        const body = randomBytes(round * 1000).toString('hex');
        expect(await proxy.request({ method: 'POST', path: '/plain', body })).toMatchObject({ status: 200, body });
      }
    };
    await Promise.all(Array.from({ length: 12 }, send));
  });

  test('the server is verified, and gets our certificate and source address', async () => {
    const statuses = ['misnamed', 'unhosted', 'untrusted', 'careless'].map(
      async (name) => (await proxy.request(`/${name}`)).status,
    );
    expect(await Promise.all(statuses)).toEqual([503, 503, 503, 200]);
    expect((await proxy.request('/mutual')).headers['x-far']).toMatch(/^127\.0\.0\.9:\d+ .*near$/);
  });

  test('a closed port is retried elsewhere, and a silent one times out', async () => {
    for (let round = 0; round < 2; round++) expect((await proxy.request('/moving')).status).toBe(200);
    expect((await proxy.request('/silent')).status).toBe(503);
  });

  test('trailers, tunnels, early answers and cut responses arrive as what they are', async () => {
    expect((await proxy.request('/plain/trailers')).trailers).toEqual({ 'x-sum': '7' });
    expect((await proxy.request({ method: 'POST', path: '/plain/refuse', body: 'x'.repeat(20_000) })).status).toBe(413);
    expect(
      await proxy.request('/plain/cut').then(
        ({ status }) => status,
        () => 502,
      ),
    ).toBe(502);
    const wire = await connect(proxy.port);
    wire.send(formatRequest({ path: '/plain/upgrade', headers: { connection: 'upgrade', upgrade: 'echo' } }));
    expect(await wire.readUntil('\r\n\r\n')).toMatch(/^HTTP\/1.1 101/);
    wire.send('ping');
    expect(await wire.read(8)).toBe('got ping');
  });

  test("clients that do not read hold up nobody else's responses on the shared connection", async () => {
    const before = app.requests.length;
    for (let count = 1; count <= 3; count++) {
      const wire = await connect(proxy.port);
      wire.socket.pause();
      wire.send(formatRequest({ path: '/careless/large' }));
      await eventually(() => app.requests.slice(before).filter(({ url }) => url.endsWith('/large')).length === count);
    }
    expect((await proxy.request('/careless/large')).body.length).toBe(LARGE);
    expect((await proxy.command('show quic be')).split('/careless ')).toHaveLength(2);
  });

  test('health checks speak HTTP/3', async () => {
    await eventually(async () => {
      const rows = (await proxy.command('show stat')).split('\n').map((line) => line.split(','));
      const checked = rows.slice(1).filter((row) => row[36]);
      expect(Object.fromEntries(checked.map((row) => [`${row[0]}/${row[1]}`, row[36].replace('* ', '')]))).toEqual({
        'checked/far': 'L7OK',
        'checked/closed': 'L4CON',
        'checked/bad': 'L6RSP',
        'sick/far': 'L7STS',
        'reached/far': 'L6OK',
      });
    });
    expect(proxy.stderr + far.stderr).not.toContain('internal error');
  });
});
