import { expect, test } from 'vitest';
import { endRecord, fastcgiOrigin, record, STDERR, STDOUT } from '../support/fastcgi.js';
import { basicAuth, checkConfig, connect, eachEngine, eventually, onBoth, startProxy } from '../support/index.js';

const CONFIG = `
  fcgi-app site
    docroot /www
    index index.php
    path-info ^(/.+\\.php)(/.*)?$
    log-stderr stdout format short local0
    acl trusted req.hdr(x-trusted) -m found
    pass-header Authorization if trusted
    set-param my-Own first
    set-param my-Own %[req.hdr(x-own)] if trusted
    set-param DOCUMENT_ROOT %[req.hdr(x-root)]
    set-param REQUEST_URI %[req.hdr(x-uri)]
    set-param SCRIPT_NAME %[req.hdr(x-script)]
    set-param SERVER_SOFTWARE test
  fcgi-app bare
    docroot /bare
  frontend web
    bind 127.0.0.1:{{port}}
    log stdout format raw local0
    log-format "%HU %ST %tsc %rc"
    use_backend bare if { req.hdr(x-bare) -m found }
    use_backend again if { path /again }
    default_backend site
  backend site
    server app {{app}} proto fcgi
    use-fcgi-app site
  backend bare
    filter fcgi-app bare
    option http-restrict-req-hdr-names preserve
    http-send-name-header X-Server
    server app {{app}} proto fcgi
  backend again
    use-fcgi-app bare
    timeout server 1s
    retry-on empty-response response-timeout 503
    server app {{app}} proto fcgi`;

async function start(engine, answer) {
  const app = await fastcgiOrigin(answer);
  const proxy = await startProxy({ engine, config: CONFIG, origins: { app } });
  await eventually(async () => (await connect(proxy.port)).close());
  const params = async (options) => {
    expect((await proxy.request(options)).status).toBe(200);
    const { REMOTE_PORT, SERVER_PORT, SERVER_SOFTWARE: _, ...rest } = app.calls.at(-1).params;
    expect([Number(SERVER_PORT), Number(REMOTE_PORT) > 1024]).toEqual([proxy.port, true]);
    return rest;
  };
  return { app, proxy, params };
}

onBoth('gives an application the parameters of a request', async (engine) => {
  const { app, params } = await start(engine);
  const seen = [];
  const check = async (options, wanted, absent = []) => {
    const got = await params(options);
    expect(got).toMatchObject(wanted);
    expect(absent.filter((name) => name in got)).toEqual([]);
    seen.push(got);
  };
  await check(
    '/',
    {
      GATEWAY_INTERFACE: 'CGI/1.1',
      SERVER_PROTOCOL: 'HTTP/1.1',
      SERVER_NAME: 'localhost',
      REMOTE_ADDR: '127.0.0.1',
      REQUEST_METHOD: 'GET',
      SCRIPT_NAME: '/index.php',
      SCRIPT_FILENAME: '/www/index.php',
      CONTENT_LENGTH: '0',
      MY_OWN: 'first',
    },
    ['QUERY_STRING', 'PATH_INFO', 'HTTPS', 'CONTENT_TYPE'],
  );
  await check('/a%20b+c.php/x/y?q=1', {
    SCRIPT_NAME: '/a b+c.php',
    PATH_INFO: '/x/y',
    PATH_TRANSLATED: '/www/x/y',
    QUERY_STRING: 'q=1',
  });
  await check('/a.txt', { SCRIPT_NAME: '/a.txt' });
  await check(
    { path: '/a.php/i', headers: { 'x-root': '/r' } },
    { SCRIPT_FILENAME: '/r/a.php', PATH_TRANSLATED: '/r/i' },
  );
  await check({ path: '/a.php/i', headers: { 'x-script': '/s' } }, { SCRIPT_FILENAME: '/www/s' }, ['PATH_INFO']);
  await check(
    { headers: { 'x-trusted': '1', 'x-own': 'second', authorization: 'x' } },
    { MY_OWN: 'second', HTTP_AUTHORIZATION: 'x' },
  );
  await check({ headers: { authorization: 'x', te: 'trailers', x_user: 'root', 'x-a': '1' } }, { HTTP_X_A: '1' }, [
    'HTTP_AUTHORIZATION',
    'HTTP_TE',
    'HTTP_X_USER',
  ]);
  await check({ path: '/d/', headers: { 'x-bare': '1' } }, { SCRIPT_FILENAME: '/bare/d/', HTTP_X_SERVER: 'app' }, [
    'MY_OWN',
  ]);
  await check(
    { method: 'POST', headers: { 'content-type': 'a/b' }, body: 'abc' },
    { CONTENT_TYPE: 'a/b', CONTENT_LENGTH: '3' },
    ['HTTP_CONTENT_TYPE', 'HTTP_CONTENT_LENGTH'],
  );
  expect(app.calls.at(-1).body).toBe('abc');
  return seen;
});

onBoth(
  'passes credentials and whole uploads and redirects, but never Proxy',
  async (engine) => {
    const outputs = { '/moved': 'Location: /x\r\n\r\n', '/stays': 'Status: 201\r\nLocation: /x\r\n\r\n' };
    const { app, proxy, params } = await start(engine, (call) => outputs[call.params.SCRIPT_NAME] ?? '\r\nok');
    expect((await proxy.request('/moved')).line).toBe('HTTP/1.1 302 Found');
    expect((await proxy.request('/stays')).line).toBe('HTTP/1.1 201 Created');
    const seen = [
      await params({ headers: { ...basicAuth('bob:x'), proxy: 'http://127.0.0.1:1' } }),
      await params({ headers: { 'x-uri': '/u.php/z?u' } }),
      await params({ headers: { 'x-trusted': '1' } }),
      await params({ path: '/%41?%41', headers: { 'x-bare': '1', x_user: 'root' } }),
    ];
    expect(seen).toMatchObject([
      { AUTH_TYPE: 'Basic', REMOTE_USER: 'bob' },
      { SCRIPT_NAME: '/u.php', PATH_INFO: '/z', QUERY_STRING: 'u' },
      {},
      { HTTP_X_USER: 'root', SCRIPT_NAME: '/A', QUERY_STRING: '%41', REQUEST_URI: '/%41?%41' },
    ]);
    expect([seen[0].HTTP_PROXY, seen[2].MY_OWN]).toEqual([undefined, undefined]);

    const wire = await connect(proxy.port);
    wire.send('POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n');
    expect((await wire.message()).status).toBe(100);
    wire.send('3\r\nabc\r\n2\r\nde\r\n0\r\n\r\n');
    expect((await wire.message()).headers.date).toMatch(/ GMT$/);
    expect(app.calls.at(-1)).toMatchObject({ body: 'abcde', params: { CONTENT_LENGTH: '5' } });
    for (const path of ['/a%0a.php', '/a%00.php', '/a%zz.php']) {
      expect((await proxy.request(path)).status).toBe(500);
      await proxy.logLine(`${path} 500 IH--`);
    }
    return seen;
  },
  { since: '3.4' },
);

const OUTPUTS = {
  '/plain': ['A: b\r\n\r\nok', '200 OK', 'ok', '----'],
  '/status': ['Status: 404 Nope\nA: b\n\nx', '404 Nope', 'x', '----'],
  '/counted': ['Content-Length: 2\r\n\r\nab', '200 OK', 'ab', '----'],
  '/same': ['Status: 304 Same\r\nContent-Length: 3\r\n\r\n', '304 Same', '', '----'],
  '/junk': ['junk\r\n\r\n', '502 Bad Gateway'],
  '/length': ['Content-Length: x\r\n\r\nab', '502 Bad Gateway'],
  '/huge': [`A: ${'x'.repeat(20_000)}\r\n\r\n`, '502 Bad Gateway'],
  '/closes': [(call) => void call.socket.end(), '502 Bad Gateway', undefined, 'SH--'],
  '/strays': [
    (call) => {
      call.socket.write(Buffer.concat([record(STDOUT, 777, 'no'), record(40, call.id, 'no', 255)]));
      call.write('a warning\n', STDERR);
      return 'A: b\r\n\r\nyes';
    },
    '200 OK',
    'yes',
    '----',
  ],
};

eachEngine((engine) => {
  test('turns the output of an application into a response, and tries again where it may', async () => {
    const failures = [(call) => void call.socket.end(), () => 'Status: 503 No\r\n\r\n', () => undefined];
    const { app, proxy } = await start(engine, (call) => {
      if (call.params.SCRIPT_NAME === '/again') return (failures.shift() ?? (() => `A: b\r\n\r\n${call.body}`))(call);
      const [output] = OUTPUTS[call.params.SCRIPT_NAME];
      return typeof output === 'string' ? output : output(call);
    });
    for (const [path, [, line, body, ending]] of Object.entries(OUTPUTS)) {
      const response = await proxy.request(path);
      expect([path, response.line, response.headers.status]).toEqual([path, `HTTP/1.1 ${String(line)}`, undefined]);
      if (body !== undefined) expect(response.body).toBe(body);
      if (ending) await proxy.logLine([path, response.status, ending].join(' '));
    }
    await proxy.logLine(/^<3>a warning$/);

    const before = app.calls.length;
    expect((await proxy.request({ path: '/again', method: 'PUT', body: 'kept' })).body).toBe('kept');
    expect(app.calls.length - before).toBe(4);
    await proxy.logLine('/again 200 ---- 3');
  });

  test.for([
    ['fcgi-app b', /docroot/],
    ['backend b\nserver s 127.0.0.1:1 proto fcgi', /FCGI app|use-fcgi-app/],
    ['backend b\nuse-fcgi-app a\nserver s 127.0.0.1:1', /no (FCGI )?server/],
    ['backend b\nuse-fcgi-app z\nserver s 127.0.0.1:1 proto fcgi', /'z'/],
    ['backend b\nmode tcp\nuse-fcgi-app a\nserver s 127.0.0.1:1 proto fcgi', /mode http|not usable/],
    ['fcgi-app c\ndocroot /\nbackend b\nuse-fcgi-app a\nfilter fcgi-app c', /one fcgi-app|already uses/],
  ])('refuses %j', async ([text, message]) => {
    const result = await checkConfig(engine, `fcgi-app a\ndocroot /w\nfrontend f\nbind 127.0.0.1:{{port}}\n${text}`);
    expect(result).toMatchObject({ ok: false, output: expect.stringMatching(message) });
  });
});

test('drops surplus output, and refuses what is no response', async () => {
  const outputs = {
    '/long': 'Content-Length: 2\r\n\r\nabcd',
    '/head': 'A: b\r\n\r\nbody',
    '/status': 'Status: 1000\r\n\r\n',
    '/unfinished': 'A: b\r\n',
  };
  const { proxy } = await start('fairlead', (call) => {
    if (call.params.SCRIPT_NAME === '/http') call.socket.write('HTTP/1.1 400 Bad Request\r\n\r\n');
    if (call.params.SCRIPT_NAME === '/overloaded') call.socket.write(endRecord(call.id, 2));
    if (call.params.SCRIPT_NAME === '/short') call.end('Content-Length: 9\r\n\r\nab');
    return outputs[call.params.SCRIPT_NAME];
  });
  const wire = await connect(proxy.port);
  wire.send(['GET /long', 'HEAD /head', 'GET /long'].map((line) => `${line} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''));
  const responses = [await wire.message(), await wire.message({ headOnly: true }), await wire.message()];
  expect(responses.map(({ status, body }) => `${status} ${body}`)).toEqual(['200 ab', '200 ', '200 ab']);
  for (const path of ['/status', '/unfinished', '/http']) {
    expect((await proxy.request(path)).status).toBe(502);
    await proxy.logLine(`${path} 502 PH--`);
  }
  expect(await proxy.command('show errors')).toContain('not FastCGI');
  expect((await proxy.request('/overloaded')).status).toBe(502);
  await proxy.logLine('/overloaded 502 SH--');
  wire.send('GET /short HTTP/1.1\r\nHost: a\r\n\r\n');
  await proxy.logLine('/short 200 SD--');
  const endless = await connect(proxy.port);
  endless.send('POST / HTTP/1.1\r\nHost: a\r\nContent-Type: application/grpc\r\nTransfer-Encoding: chunked\r\n\r\n');
  expect((await endless.message()).status).toBe(411);
});

test('sends only the parameters that are written, if it is told to', async () => {
  const app = await fastcgiOrigin();
  const config = `
    fcgi-app exact
      docroot /www
      option x-exact-params
      set-param mixedCase %[query]
      set-param HTTP_X_USER nobody
    listen web
      bind 127.0.0.1:{{port}}
      use-fcgi-app exact
      server app {{app}} proto fcgi`;
  const wire = await connect((await startProxy({ config, origins: { app } })).port);
  wire.send('GET / HTTP/1.0\r\nCookie: a=1\r\nA: 1\r\nX-User: root\r\nCookie: b=2\r\nA: 2\r\n\r\n');
  expect((await wire.message()).status).toBe(200);
  expect(app.calls[0].pairs.map((pair) => pair.join('='))).toEqual([
    'mixedCase=',
    'HTTP_X_USER=nobody',
    'HTTP_COOKIE=a=1; b=2',
    'HTTP_A=1, 2',
  ]);
});
