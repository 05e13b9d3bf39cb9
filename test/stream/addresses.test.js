import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { IpAddress } from '../../proxy/io/ip.ts';
import {
  connect,
  eachEngine,
  httpOrigin,
  request,
  scenario,
  startProxy,
  tcpOrigin,
  tempDir,
} from '../support/index.js';

eachEngine((engine) => {
  test('TCP mode passes bytes, and half-closes in both directions', async () => {
    const app = await tcpOrigin(async (wire) => wire.send('hello\n').end(`got ${await wire.readToEnd()}`));
    const config =
      'listen raw\n mode tcp\n option tcpka\n option clitcpka\n option srvtcpka\n bind 127.0.0.1:{{port}}\n server app {{app}}';
    const client = await connect((await startProxy({ engine, config, origins: { app } })).port);
    expect(await client.readUntil('\n')).toBe('hello\n');
    expect(await client.end('all of it').readToEnd()).toBe('got all of it');
  });

  test('IPv6, Unix and abstract addresses work on both sides, and so does source', async () => {
    const from = (_request, wire) => ({ body: wire.socket.remoteAddress ?? 'unix' });
    const origins = {
      v4: await httpOrigin(from),
      v6: await httpOrigin(from, { host: '::1' }),
      unix: await httpOrigin(from, { path: join(tempDir(), 'app.sock') }),
    };
    const config = `
      listen six
        bind [::1]:{{port:six}} v6only name six id 7 backlog 10
        bind ipv6@:{{port:both}} v4v6
        server app {{v6}}
      listen unix
        bind unix@{{dir}}/web.sock mode 640
        server app {{unix}}
      listen outer
        bind 127.0.0.1:{{port}}
        server inner abns@fairlead-{{port}}
      listen inner
        bind abns@fairlead-{{port}}
        source 127.0.0.7
        server app {{v4}}
      listen own
        bind 127.0.0.1:{{port:own}}
        server app {{v4}} source 127.0.0.8`;
    const proxy = await startProxy({ engine, config, origins });
    expect((await request(proxy.ports.six, { host: '::1' })).body).toBe('::1');
    expect((await request(proxy.ports.both)).body).toBe('::1');
    expect((await request(join(proxy.dir, 'web.sock'))).body).toBe('unix');
    expect(statSync(join(proxy.dir, 'web.sock')).mode & 0o777).toBe(0o640);
    expect((await proxy.request('/')).body).toBe('127.0.0.7');
    expect((await request(proxy.ports.own)).body).toBe('127.0.0.8');
  });

  test('a disabled proxy or bind line does not listen, and nolinger resets', async () => {
    const config = `
      defaults
        mode http
        disabled
      listen off
        bind 127.0.0.1:{{port:off}}
      listen on
        enabled
        option nolinger
        bind 127.0.0.1:{{port}}`;
    const proxy = await startProxy({ engine, config });
    await expect(connect(proxy.ports.off)).rejects.toThrow('ECONNREFUSED');
    const client = await connect(proxy.port);
    await client.send('GET / HTTP/1.0\r\n\r\n').readToEnd();
    expect(client.error?.code ?? client.received).toMatch(/ECONNRESET|503/);
  });
});

scenario('use_backend picks by rule or by computed name, and default_backend takes the rest', {
  config: `
    frontend web
      bind 127.0.0.1:{{port}}
      use_backend a if { path /a }
      use_backend %[hdr(x-to)] if { hdr(x-to) -m found }
      use_backend a if { hdr(x-to) -m found }
      default_backend b
    frontend empty
      bind 127.0.0.1:{{port:empty}}
    backend a
      server a {{a}}
    backend b
      server b {{b}}`,
  origins: { a: {}, b: {} },
  steps: [
    { path: '/a', origin: { name: 'a' } },
    { headers: { 'x-to': 'a' }, origin: { name: 'a' } },
    { headers: { 'x-to': 'nowhere' }, origin: { name: 'b' } },
    { origin: { name: 'b' } },
    { port: 'empty', response: { status: 503 } },
  ],
});

scenario('a TCP frontend can hand a connection to HTTP', {
  config: `
    frontend implicit
      mode tcp
      bind 127.0.0.1:{{port}}
      default_backend web
    frontend explicit
      mode tcp
      bind 127.0.0.1:{{port:explicit}}
      tcp-request inspect-delay 10s
      tcp-request content switch-mode http if HTTP
      http-request set-header x-front yes
      default_backend web
    backend web
      http-request set-header x-back yes
      server app {{app}}`,
  steps: [
    { origin: { headers: { 'x-back': 'yes' } } },
    { port: 'explicit', origin: { headers: { 'x-front': 'yes' } } },
  ],
});

test.each([
  ['0:0:0:0:0:0:0:0', '::'],
  ['2001:DB8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
  ['1:0:2:3:4:5:6:7', '1:0:2:3:4:5:6:7'],
  ['::ffff:102:304', '::ffff:1.2.3.4'],
  ['64:ff9b::1.2.3.4', '64:ff9b::102:304'],
])('the address %s is written %s', (text, written) => {
  expect(IpAddress.parse(text).text).toBe(written);
});
