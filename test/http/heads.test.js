import { once } from 'node:events';
import http2 from 'node:http2';
import { beforeAll, describe, expect, test } from 'vitest';
import { connect, freePort, httpOrigin, lacks, onCleanup, startProxy } from '../support/index.js';
import { startNginx } from '../support/nginx.js';

const ROOMY = { maxSendHeaderBlockLength: 2 ** 20, settings: { maxHeaderListSize: 2 ** 20 } };

async function askOverHttp2(port, headers) {
  const session = http2.connect(`http://127.0.0.1:${port}`, ROOMY);
  onCleanup(() => session.destroy());
  return (await once(session.request(headers).resume(), 'response'))[0];
}

describe('large heads', () => {
  const parts = (prefix, count) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [prefix + n, 'x'.repeat(8000)]));
  let proxy;

  /** The origins count the request's large fields, and answer with as many as the path says. */
  const answerTo = (path, headers) => ({
    'x-got': Object.values(headers).filter((value) => value.length === 8000).length,
    ...parts('x-part', Number(path.split('/')[2])),
  });

  beforeAll(async () => {
    const one = await httpOrigin(({ url, headers }) => ({ headers: answerTo(url, headers) }));
    const server = http2.createServer(ROOMY).on('stream', (stream, headers) => {
      stream.on('error', () => {}).respond(answerTo(headers[':path'], headers), { endStream: true });
    });
    const port = await freePort();
    await once(server.listen(port, '127.0.0.1'), 'listening');
    onCleanup(() => void server.close());
    const config = `
      global
        tune.bufsize 40k
      frontend web
        bind 127.0.0.1:{{port}}
        http-response set-header x-long ${'y'.repeat(1000)}
        use_backend %[path,field(2,/)]
      backend one
        x-response-head-size 128k
        server app {{one}}
      backend two
        x-response-head-size 128k
        server app {{two}} proto h2
      backend plain
        server app {{one}}
      backend asks
        x-response-head-size 128k
        http-request x-subrequest plain %[path]
        http-request return status 200 hdr x-asked %[var(txn.subrequest_status)]`;
    proxy = await startProxy({ config, origins: { one, two: { address: `127.0.0.1:${port}` } } });
  });

  test.each(['one', 'two'])('pass in both directions and both versions, to backend %s', async (backend) => {
    const wanted = { 'x-got': '4', ...parts('x-part', 16) };
    expect((await proxy.request({ path: `/${backend}/16`, headers: parts('a', 4) })).headers).toMatchObject(wanted);
    expect(await askOverHttp2(proxy.port, { ':path': `/${backend}/16`, ...parts('a', 4) })).toMatchObject(wanted);
    expect((await proxy.request(`/${backend}/17`)).status).toBe(502);
  });

  test("a backend's size holds for its subrequests, but not for requests or other backends", async () => {
    expect((await proxy.request('/asks/16')).headers['x-asked']).toBe('200');
    expect((await proxy.request('/plain/6')).status).toBe(502);
    expect((await proxy.request({ path: '/one/0', headers: parts('a', 6) })).status).toBe(431);
  });
});

describe('with the options for nginx users', () => {
  const ANSWER = [
    ['X-My-Id', '1'],
    ['x-LOW', '2'],
    ['X-Low', '3'],
    ['X-Gone', '4'],
    ['Content-Length', '0'],
  ];
  const ASKED = [
    ['Host', 'a'],
    ['SOAPAction', 'a'],
    ['x-dup', '1'],
    ['X-DUP', '2'],
    ['X-Gone', '1'],
  ];
  const namesOf = ({ rawHeaders }) => rawHeaders.map(([name]) => name);
  let app, proxy;

  beforeAll(async () => {
    app = await httpOrigin({ headers: ANSWER });
    const config = `
      defaults
        mode http
        option x-keep-header-case
        option x-accept-non-ascii-target
      listen web
        bind 127.0.0.1:{{port}}
        http-request return status 200 hdr X-OWN 1 if { path /own }
        http-request x-subrequest auth /auth hdr X-Original-URI %[path] if { path /guarded }
        http-request del-header x-gone if { path /edited }
        http-request set-header X-Real-IP 1 if { path /edited }
        http-response del-header x-gone if { var(txn.edited) -m bool }
        http-request set-var(txn.edited) bool(1) if { path /edited }
        server app {{app}}
      backend auth
        server app {{app}}`;
    proxy = await startProxy({ config, origins: { app } });
  });

  test('a head that no rule touches keeps the case of its names', async () => {
    expect((await proxy.request({ headers: ASKED })).rawHeaders).toEqual(ANSWER);
    expect(app.requests.at(-1).rawHeaders).toEqual(ASKED);
  });

  test.skipIf(lacks('nginx'))('an edited head is spelt as nginx spells it', async () => {
    const nginx = await startNginx(`location / {
      proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header X-Gone ""; proxy_set_header X-Real-IP 1;
      proxy_hide_header X-Gone; proxy_pass http://${app.address}; }`);
    const spellings = async (through) => {
      const response = await through.request({ path: '/edited', headers: [...ASKED, ['x-real-ip', '2']] });
      const own = ['Server', 'Date', 'Connection'];
      return [app.requests.at(-1), response].map(
        (head) => new Set(namesOf(head).filter((name) => !own.includes(name))),
      );
    };
    expect(await spellings(proxy)).toEqual(await spellings(nginx));
  });

  test("rules' names, subrequests, trailers and HTTP/2 clients", async () => {
    expect(namesOf(await proxy.request('/own'))).toEqual(expect.arrayContaining(['X-OWN', 'Content-Length']));
    await proxy.request({ path: '/guarded', headers: ASKED });
    expect(namesOf(app.requests.at(-2))).toEqual([...namesOf({ rawHeaders: ASKED }), 'X-Original-URI']);
    await proxy.request({ method: 'PUT', headers: { 'Transfer-Encoding': 'chunked' }, body: '0\r\nX-Sum: 1\r\n\r\n' });
    expect(app.requests.at(-1).raw).toContain('\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX-Sum: 1\r\n');
    expect(await askOverHttp2(proxy.port, { soapaction: 'a' })).toMatchObject({ 'x-my-id': '1' });
    expect(namesOf(app.requests.at(-1))).toEqual(['Host', 'soapaction']);
  });

  test('raw UTF-8 in a target goes on as it came, and other odd bytes are still refused', async () => {
    const path = Buffer.from('/K\u00f6ln?city=K\u00f6ln').toString('latin1');
    await proxy.request(path);
    await askOverHttp2(proxy.port, { ':path': path });
    expect(app.requests.slice(-2).map(({ url }) => url)).toEqual([path, path]);
    for (const head of ['/a#b HTTP/1.1', '/\x7f HTTP/1.1', '/ HTTP/1.1\r\nx: \x01', 'http://b/ HTTP/1.1']) {
      const client = (await connect(proxy.port)).send(`GET ${head}\r\nhost: a\r\n\r\n`);
      expect([head, (await client.response()).status]).toEqual([head, 400]);
    }
  });
});

test('option x-gateway-statuses tells a refused connection from a backend without servers', async () => {
  const config = `
    defaults
      mode http
      retries 0
      option x-gateway-statuses
    frontend web
      bind 127.0.0.1:{{port}}
      use_backend %[path,word(1,/)]
    backend refusing
      server gone 127.0.0.1:${await freePort()}
    backend plain
      no option x-gateway-statuses
      server gone 127.0.0.1:${await freePort()}
    backend empty`;
  const proxy = await startProxy({ config });
  const statuses = ['/refusing', '/plain', '/empty'].map(async (path) => (await proxy.request({ path })).status);
  expect(await Promise.all(statuses)).toEqual([502, 503, 503]);
});
