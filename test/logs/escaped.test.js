import { expect, test } from 'vitest';
import { checkConfig, connect, formatRequest, freePort, httpOrigin, request, startProxy } from '../support/index.js';

/** Gives the line that a request leaves, on a frontend whose rules change it. */
async function logged(format, options, bind = '') {
  const app = await httpOrigin({ body: 'hello' });
  const proxy = await startProxy({
    origins: { app, dead: { address: `127.0.0.1:${await freePort()}` } },
    config: `
      listen web
        mode http
        bind 127.0.0.1:{{port}} ${bind}
        log stdout format raw local0
        x-log-format ${format}
        http-request set-header x-note changed
        http-request set-path /changed
        balance first
        option redispatch 1
        server dead {{dead}}
        server app {{app}}`,
  });
  await request(proxy.port, options);
  return (await proxy.logLine('>')).slice(1);
}

test.for([
  ['hex', 'a\\x22\\x5C, b  -'],
  ['json', 'a\\"\\\\, b  '],
  ['none', 'a"\\, b  '],
])('x-log-format %s escapes what was received', async ([escaping, line]) => {
  const headers = [
    ['x-note', 'a"\\'],
    ['x-note', 'b'],
  ];
  expect(await logged(`${escaping} '>%[x-received_hdr(x-note)]  %[str(),x-nonempty]'`, { headers })).toBe(line);
});

test('the request is logged as it came, with each try at a server', async () => {
  const fetches = [
    'x-received_target',
    'x-received_version',
    'x-received_chain',
    'x-proxy_src',
    'x-proxy_src_port',
    'x-attempts(status)',
    'x-final_status',
    'x-body_bytes_out',
    'int(1234),x-seconds',
    'x-ssl_fc_resumed',
    'x-ssl_c_verdict',
  ];
  const options = {
    path: '/a?b',
    headers: { 'x-forwarded-for': '10.0.0.1' },
    preface: 'PROXY TCP4 192.0.2.1 192.0.2.2 1234 80\r\n',
  };
  expect(await logged(`hex '>${fetches.map((each) => `%[${each}]`).join('|')}'`, options, 'accept-proxy')).toBe(
    '/a?b|HTTP/1.1|10.0.0.1, 192.0.2.1|192.0.2.1|1234|502, 200|200|5|1.234|-|-',
  );
});

test('a connection keeps its number and counts its requests, and compression has its ratio', async () => {
  const body = 'a'.repeat(5000);
  const app = await httpOrigin({ headers: { 'content-type': 'text/plain' }, body });
  const proxy = await startProxy({
    origins: { app },
    config: `
      listen web
        mode http
        bind 127.0.0.1:{{port}}
        log stdout format raw local0
        x-log-format hex '%[path] %[x-fc_serial] %[x-fc_requests] %[x-res.comp_ratio]'
        compression algo gzip
        server app {{app}}`,
  });
  const client = await connect(proxy.port);
  await client.send(formatRequest({ path: '/a' })).response();
  const zipped = await client.send(formatRequest({ path: '/b', headers: { 'accept-encoding': 'gzip' } })).response();
  await proxy.request('/c');
  await proxy.logLine('/c');
  const ratio = (body.length / zipped.bytes.length).toFixed(2);
  expect(proxy.stdout).toEqual(['/a 1 1 -', `/b 1 2 ${ratio}`, '/c 2 1 -']);
});

test('x-duration is the time of %Ta', async () => {
  const [fetched, alias] = (await logged("hex '>%[x-duration] %Ta'", {})).split(' ');
  expect(fetched).toBe(alias);
});

test.for([
  ['hex %{+Q}r', /takes no options/],
  ['hex %[x-attempts(colour)]', /'colour' is not one of address/],
  ['hex %[x-route_label(team)]', /'x-routes' has no label or note 'team'/],
])('x-log-format refuses %s', async ([format, message]) => {
  const config = `frontend web\n  bind 127.0.0.1:{{port}}\n  x-log-format ${format}\n`;
  expect((await checkConfig('fairlead', config)).output).toMatch(message);
});
