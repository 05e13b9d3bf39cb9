// Other people's implementations, as clients and as servers.
import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { decoder } from '../../proxy/protocols/http/h3/qpack.ts';
import {
  eventually,
  findProgram,
  freePort,
  httpOrigin,
  lacks,
  onCleanup,
  runProcess,
  startProcess,
  tempDir,
} from '../support/index.js';
import { lacksQuic } from '../support/quic.js';
import { udpRelay } from '../support/udp-relay.js';
import { BIND, site, startQuicProxy } from './rig.js';

const AIOQUIC_CLIENT = fileURLToPath(new URL('aioquic-client.py', import.meta.url));
/** A Python that has aioquic. */
const PYTHON = 'python-spoa';
const payload = randomBytes(1 << 20);

/** Each entry of QPACK's static table, as we have it. */
const STATIC_FIELDS = Array.from({ length: 99 }, (_, index) => {
  const block = Buffer.from(index < 63 ? [0, 0, 0xc0 | index] : [0, 0, 0xff, index - 63]);
  return decoder.decode(block, 0, block.length, 1000, 1).list;
});

describe.skipIf(lacksQuic())('independent clients', () => {
  let proxy, app;
  beforeAll(async () => {
    app = await httpOrigin(({ url, bytes, headers }) =>
      url === '/' && bytes.length === 0 ? { body: `${headers['x-early']} ${headers['early-data']}` } : { body: bytes },
    );
    const config = `
      global
        nbthread 2
      listen web
        ${BIND}
        bind 127.0.0.1:{{port}} ssl crt site.pem
        http-after-response set-header alt-svc 'h3=":{{port}}"'
        http-after-response set-header x-version %[fc_http_major]
        server app {{app}}`;
    proxy = await startQuicProxy(config, { origins: { app }, files: { payload } });
  });

  async function aioquic(mode, port, input) {
    const { stdout, stderr } = await runProcess(PYTHON, [AIOQUIC_CLIENT, mode, port, join(proxy.dir, 'ca.pem')], {
      input,
    });
    expect(stderr).toBe('');
    return JSON.parse(stdout);
  }

  test.skipIf(lacks('gtlsclient'))(
    'ngtcp2 echoes a large body through loss, moving and changing its keys',
    async () => {
      const folder = tempDir();
      const options =
        '-q --exit-on-all-streams-close -t 0.03 -r 0.03 --change-local-addr=20ms --key-update=10ms -m POST';
      const files = [`--data=${join(proxy.dir, 'payload')}`, `--download=${folder}`];
      await runProcess('gtlsclient', [
        ...options.split(' '),
        ...files,
        '127.0.0.1',
        proxy.port,
        'https://localhost/echo',
      ]);
      expect(readFileSync(join(folder, 'echo')).equals(payload)).toBe(true);
    },
  );

  test.skipIf(lacks(PYTHON))('aioquic gets its body back, and its fields arrive as it sent them', async () => {
    const fields = [
      ['x-long', 'é'.repeat(300)],
      ['accept', '*/*'],
      ['cookie', 'a=1'],
      ['cookie', 'b=2'],
    ];
    expect(await aioquic('echo', proxy.port, JSON.stringify(fields))).toMatchObject({
      fields: expect.arrayContaining([
        [':status', '200'],
        ['x-version', '3'],
      ]),
      whole: true,
    });
    const sent = { 'x-long': Buffer.from(fields[0][1]).toString('latin1'), accept: '*/*', cookie: 'a=1; b=2' };
    expect(app.requests.at(-2).headers).toMatchObject(sent);
  });

  test.skipIf(lacks(PYTHON))("QPACK's static table is that of ls-qpack", async () => {
    const script = `import json, pylsqpack
blocks = [bytes([0, 0, 0xc0 | i] if i < 63 else [0, 0, 0xff, i - 63]) for i in range(99)]
print(json.dumps([[part.decode() for part in pylsqpack.Decoder(0, 0).feed_header(0, block)[1][0]] for block in blocks]))`;
    expect(STATIC_FIELDS).toEqual(JSON.parse((await runProcess(PYTHON, ['-c', script])).stdout));
  });

  test.skipIf(lacks(PYTHON))(
    'early data is taken only if allowed, once, from a proven address, and is marked',
    async () => {
      const rules = `http-request wait-for-handshake if { path /held }
      http-request set-path /
      http-request set-header x-early %[ssl_fc_has_early]
      server app {{app}}`;
      const config = `listen web\n ${BIND} allow-0rtt\n bind quic4@127.0.0.1:{{port:off}} ssl crt site.pem\n ${rules}`;
      const { ports } = await startQuicProxy(config, { origins: { app } });
      // The delay keeps the end of the handshake well behind the early data.
      const visit = async (port) => aioquic('early', (await udpRelay(port, { delay: 50 })).port);
      const late = {
        first: '0 undefined',
        early: '0 undefined',
        replayed: '0 undefined',
        held: '0 undefined',
        unproven: '0 undefined',
      };
      expect(await Promise.all([ports.default, ports.off].map(visit))).toEqual([{ ...late, early: '1 1' }, late]);
    },
  );

  test.skipIf(lacks('chromium'))('Chromium moves to HTTP/3 by itself', async () => {
    const key = new X509Certificate(site.der).publicKey.export({ type: 'spki', format: 'der' });
    const browser = await chromium.launch({
      executablePath: findProgram('chromium'),
      args: [
        `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`,
        '--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND',
        // Chromium takes a private CA's certificate over QUIC only for a host named here. No server is at this port.
        '--origin-to-force-quic-on=localhost:1',
      ],
    });
    onCleanup(() => browser.close());
    const page = await browser.newPage();
    expect((await page.goto(`https://localhost:${proxy.port}/`)).headers()['x-version']).toBe('2');
    const post = async (size) => {
      const response = await fetch('/echo', { method: 'POST', body: 'x'.repeat(size) });
      return [response.headers.get('x-version'), (await response.text()).length];
    };
    await eventually(async () => expect(await page.evaluate(post, 1)).toEqual(['3', 1]), { timeout: 30_000 });
    expect(await page.evaluate(post, 3_000_000)).toEqual(['3', 3_000_000]);
  });
});

describe.skipIf(lacksQuic())('independent servers', () => {
  const caddyfile = `{
      admin off
      auto_https off
      servers {
        protocols h3 h1
      }
    }
    https://localhost:{{port:far}} {
      bind 127.0.0.1
      tls site.pem site.pem
      file_server
    }`;

  test.for([
    ['gtlsserver', (port) => ['-q', '-t', '0.03', '-r', '0.03', '-V', '127.0.0.1', port, 'site.pem', 'site.pem']],
    ['caddy', () => ['run', '--config', 'Caddyfile']],
  ])('we fetch from %s, and check its health', async ([program, args], { skip }) => {
    skip(lacks(program));
    const config = `
      global
        expose-experimental-directives
      listen web
        bind 127.0.0.1:{{port}}
        option httpchk GET /site.pem
        timeout check 20s
        http-reuse always
        http-request set-header host localhost
        server far quic4@127.0.0.1:{{port:far}} ssl ca-file ca.pem sni str(localhost) check check-sni localhost downinter 50ms rise 1`;
    const proxy = await startQuicProxy(config, {
      ports: { far: await freePort() },
      files: { payload, Caddyfile: caddyfile },
    });
    const env = { ...process.env, XDG_DATA_HOME: proxy.dir, XDG_CONFIG_HOME: proxy.dir };
    startProcess(findProgram(program), args(proxy.ports.far), { cwd: proxy.dir, env });
    await eventually(async () => expect(await proxy.command('show stat')).toMatch(/^web,far,.*,UP,.*L7OK/m), {
      timeout: 30_000,
    });
    const answers = await Promise.all(['/payload', '/payload', '/missing'].map((url) => proxy.request(url)));
    expect(answers.map(({ status, bytes }) => [status, bytes.equals(payload)])).toEqual([
      [200, true],
      [200, true],
      [404, false],
    ]);
  });
});
