import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { connect as tlsConnect, createSecureContext } from 'node:tls';
import { createHash, getDiffieHellman, randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { encode } from '../../proxy/protocols/x509/der.ts';
import { derToPem } from '../../proxy/protocols/x509/pem.ts';
import { createCa, selfSigned } from '../support/certificates.js';
import {
  connect,
  eachEngine,
  eventually,
  httpOrigin,
  lacks,
  request,
  runProcess,
  scenario,
  startProxy,
  tcpOrigin,
} from '../support/index.js';
import { answerWith, clientHello, inRecords, visit } from './fixtures.js';

let ca, files;

beforeAll(async () => {
  ca = await createCa();
  const prime = Buffer.concat([Buffer.of(0), getDiffieHellman('modp14').getPrime()]);
  files = {
    'site.pem': (await ca.issue('site.test')).pem,
    'rsa.pem': (await ca.issue('rsa.test', { type: 'rsa' })).pem,
    'ca.pem': ca.cert,
    'dh.pem': derToPem('DH PARAMETERS', encode(0x30, encode(2, prime), encode(2, Buffer.of(2)))),
  };
});

const OLD = 'ciphers DEFAULT:@SECLEVEL=0';
const ANY = { minVersion: 'TLSv1', ciphers: 'DEFAULT:@SECLEVEL=0' };
const upTo = (maxVersion) => ({ ...ANY, maxVersion });
const twelve = (ciphers) => ({ maxVersion: 'TLSv1.2', ciphers });
const TWO_CIPHERS = 'ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384';
/** @type {[options: string, client: object, expected: string][]} */
const CASES = [
  ['', {}, 'TLSv1.3 TLS_AES_128_GCM_SHA256'],
  ['', twelve(TWO_CIPHERS), 'AES256'],
  ['', { ecdhCurve: 'P-384' }, 'refused'],
  [OLD, upTo('TLSv1.1'), 'refused'],
  [`${OLD} ssl-min-ver TLSv1.0`, upTo('TLSv1'), 'TLSv1 '],
  [`${OLD} force-tlsv10`, ANY, 'TLSv1 '],
  [`${OLD} force-tlsv11`, ANY, 'TLSv1.1'],
  ['force-tlsv12', {}, 'TLSv1.2'],
  ['force-tlsv13', upTo('TLSv1.2'), 'refused'],
  ['no-sslv3 no-tlsv10 no-tlsv11 no-tlsv13', {}, 'TLSv1.2'],
  ['no-tlsv12', upTo('TLSv1.2'), 'refused'],
  ['prefer-client-ciphers', twelve(TWO_CIPHERS), 'AES128'],
  ['ciphersuites TLS_CHACHA20_POLY1305_SHA256', {}, 'CHACHA20'],
  ['curves P-384', { ecdhCurve: 'P-384' }, 'TLSv1.3'],
  ['ecdhe secp384r1', { ecdhCurve: 'P-384' }, 'refused'],
];

eachEngine((engine) => {
  let proxy;

  beforeAll(async () => {
    const config = `
      global
        ssl-default-bind-ciphers ECDHE-ECDSA-AES256-GCM-SHA384:ECDHE-ECDSA-AES128-GCM-SHA256
        ssl-default-bind-ciphersuites TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384
        ssl-default-bind-curves X25519:P-256
        tune.ssl.keylog on
      frontend web
        ${CASES.map(([options], index) => `bind 127.0.0.1:{{port:${index}}} ssl crt site.pem ${options}`).join('\n')}
        ${answerWith('ssl_fc')}
      frontend secrets
        bind 127.0.0.1:{{port:secrets}} ssl crt site.pem
        ${answerWith(`
          ssl_fc_client_random,hex ssl_fc_session_key,hex ssl_fc_unique_id,hex ssl_fc_exporter_secret
          ssl_fc_client_handshake_traffic_secret ssl_fc_server_handshake_traffic_secret ssl_fc_client_traffic_secret_0
          ssl_fc_server_traffic_secret_0 ssl_fc_client_early_traffic_secret ssl_fc_early_exporter_secret`)}
      frontend failing
        bind 127.0.0.1:{{port:failing}} ssl crt site.pem ca-file ca.pem verify required
        timeout client 300
        log stdout format raw local0
        error-log-format "%[src] %[fc_err] %[fc_err_str]; %[ssl_fc_err] %[ssl_fc_err_str]; %[ssl_c_err] %[ssl_c_s_dn]"`;
    proxy = await startProxy({ engine, config, files });
  });

  test.each(CASES.map((row, index) => [...row, index]))(
    '"%s" and a client with %j give %s',
    async (_, client, expected, index) => {
      const outcome = await visit(proxy.ports[index], client).then(
        ({ protocol, cipher }) => `${protocol} ${cipher}`,
        () => 'refused',
      );
      expect(outcome).toContain(expected);
    },
  );

  test.skipIf(lacks('openssl'))('the secrets are those that openssl s_client logs', async () => {
    const ask = async (version) => {
      const args = [
        's_client',
        '-quiet',
        version,
        '-keylogfile',
        '/dev/stdout',
        '-connect',
        `127.0.0.1:${proxy.ports.secrets}`,
      ];
      const { stdout: output } = await runProcess('sh', ['-c', 'openssl "$@" | cat', 'sh', ...args], {
        input: 'GET / HTTP/1.0\r\n\r\n',
      });
      return [output.toLowerCase(), /^\w{64}\|[\w|]*\|/m.exec(output)[0].toLowerCase().split('|')];
    };
    const [log12, [random, key, unique]] = await ask('-tls1_2');
    expect(log12).toContain(`client_random ${random} ${key}`);
    expect(unique).toHaveLength(24);
    const [log13, [random13, , , ...secrets]] = await ask('-tls1_3');
    const labels = [
      'exporter_secret',
      'client_handshake_traffic_secret',
      'server_handshake_traffic_secret',
      'client_traffic_secret_0',
      'server_traffic_secret_0',
    ];
    for (const [index, label] of labels.entries()) expect(log13).toContain(`${label} ${random13} ${secrets[index]}`);
  });

  test('a failed handshake is logged with its cause', async () => {
    const port = proxy.ports.failing;
    const fails = (from, options) => expect(request(port, { from, ...options })).rejects.toThrow();
    (await connect(port, { from: '127.0.0.2' })).end();
    await connect(port, { from: '127.0.0.3' });
    await fails('127.0.0.4', {});
    await fails('127.0.0.5', { tls: twelve('AES128-SHA') });
    await fails('127.0.0.6', { tls: true });
    await fails('127.0.0.7', { tls: await ca.issue('old', { expired: true }) });
    await eventually(() =>
      expect(proxy.stdout.toSorted()).toEqual([
        '127.0.0.2 24 Connection closed during SSL handshake; 0 -; 0 -',
        '127.0.0.3 26 Timeout during SSL handshake; 0 -; 0 -',
        '127.0.0.4 34 SSL handshake failure; 167772316 error:0A00009C:SSL routines::http request; 0 -',
        '127.0.0.5 34 SSL handshake failure; 167772353 error:0A0000C1:SSL routines::no shared cipher; 0 -',
        '127.0.0.6 34 SSL handshake failure; 167772359 error:0A0000C7:SSL routines::peer did not return a certificate; 0 -',
        '127.0.0.7 31 SSL client certificate not trusted; 167772294 error:0A000086:SSL routines::certificate verify failed; 10 /CN=old',
      ]),
    );
  });

  test('a ClientHello may come in many records and packets', async () => {
    const client = await connect(proxy.ports[0]);
    const hello = inRecords(await clientHello({ servername: 'site.test' }), 50);
    for (let at = 0; at < hello.length; at += 37)
      await new Promise((sent) => client.socket.write(hello.subarray(at, at + 37), sent));
    expect((await client.read(6)).charCodeAt(5)).toBe(2);
  });
});

scenario('the connection and the hello are described as HAProxy does', () => ({
  files,
  config: `
    global
      tune.ssl.capture-buffer-size 500
    frontend web
      bind 127.0.0.1:{{port}} ssl crt site.pem alpn http/1.1
      bind 127.0.0.1:{{port:plain}}
      http-request deny if { ssl_fc_sni_end .bad } || { ssl_fc_sni_reg ^evil }
      ${answerWith(`
        ssl_fc ssl_fc_sni ssl_fc_has_sni ssl_fc_alpn ssl_fc_protocol ssl_fc_cipher ssl_fc_alg_keysize
        ssl_fc_use_keysize ssl_fc_is_resumed ssl_fc_has_early fc_err fc_err_str ssl_fc_protocol_hello_id
        ssl_fc_cipherlist_bin(1),hex ssl_fc_cipherlist_hex ssl_fc_cipherlist_str ssl_fc_cipherlist_xxh
        ssl_fc_extlist_bin,hex ssl_fc_eclist_bin(1),hex ssl_fc_ecformats_bin,hex`)}`,
  steps: [
    {
      tls: { servername: 'Site.test', ciphers: `TLS_AES_256_GCM_SHA384:${TWO_CIPHERS}`, ALPNProtocols: ['http/1.1'] },
      response: { body: /^1\|Site.test\|1\|http\/1.1\|TLSv1.3\|/ },
    },
    {
      tls: { ...twelve(TWO_CIPHERS), ALPNProtocols: ['other'] },
      response: { body: /^1\|\|0\|\|TLSv1.2\|.*\|C02BC02C/ },
    },
    { tls: { servername: 'a.bad' }, response: { status: 403 } },
    { tls: { servername: 'evil.test' }, response: { status: 403 } },
    { port: 'plain', response: { body: /^0\|\|0\|/ } },
  ],
}));

describe.each([{}, { FAIRLEAD_PORTABLE_SOCKETS: '1' }])('with the environment %j', (env) => {
  const download = randomBytes(8 << 20);
  const digest = (bytes) => createHash('md5').update(bytes).digest('hex');
  let proxy;

  beforeAll(async () => {
    const tls = { cert: files['site.pem'], key: files['site.pem'] };
    const answer = ({ bytes }) => ({
      raw: Buffer.concat([Buffer.from(`HTTP/1.0 200 OK\r\nsum: ${digest(bytes)}\r\n\r\n`), download]),
      close: true,
    });
    const config = `
      global
        ssl-default-bind-sigalgs ecdsa_secp256r1_sha256:rsa_pss_rsae_sha256
      listen web
        bind 127.0.0.1:{{port}} ssl crt site.pem
        server app {{app}} ssl ca-file ca.pem verifyhost site.test
      listen raw
        mode tcp
        bind 127.0.0.1:{{port:raw}} ssl crt site.pem
        server echo {{echo}} ssl verify none
      frontend details
        bind 127.0.0.1:{{port:details}} ssl crt rsa.pem sigalgs rsa_pss_rsae_sha384
        bind 127.0.0.1:{{port:defaults}} ssl crt rsa.pem
        ${answerWith('ssl_fc')}`;
    proxy = await startProxy({
      config,
      files,
      env,
      origins: { app: await httpOrigin(answer, { tls }), echo: await tcpOrigin(undefined, { tls }) },
    });
  });

  test('large bodies pass whole through TLS on both sides', async () => {
    const body = randomBytes(4 << 20);
    const responses = await Promise.all([1, 2, 3].map(() => proxy.request({ method: 'POST', body, tls: true })));
    for (const { headers, bytes } of responses)
      expect([headers.sum, digest(bytes)]).toEqual([digest(body), digest(download)]);
  });

  test('a client that stops reading holds the sender back, and loses nothing after a half-close', async () => {
    const client = await connect(proxy.ports.raw, { tls: true });
    client.socket.pause();
    for (let count = 0; count < 4; count++) client.send(download);
    await eventually(() => client.socket.writableLength < 4 * download.length);
    client.end().socket.resume();
    expect(digest(Buffer.from(await client.readToEnd(), 'latin1'))).toBe(
      digest(Buffer.concat(Array(4).fill(download))),
    );
  });

  test.skipIf(lacks('curl'))(
    'curl verifies the certificate, and sees a clean end to a body without a length',
    async () => {
      const args = [
        '-sS',
        '--http1.0',
        '--no-alpn',
        '--noproxy',
        '*',
        '--cacert',
        'ca.pem',
        '--resolve',
        `site.test:${proxy.port}:127.0.0.1`,
      ];
      const result = await runProcess(
        'curl',
        [...args, '-o', '/dev/null', '-w', '%{size_download}', `https://site.test:${proxy.port}/`],
        { cwd: proxy.dir },
      );
      expect(result).toEqual({ status: 0, stdout: String(download.length), stderr: '' });
    },
  );

  test('clients that vanish at any point of a handshake or transfer harm no other', async () => {
    const workers = await proxy.workers();
    const vanish = async (step) => {
      const raw = net.connect(proxy.ports.raw, '127.0.0.1').on('error', () => {});
      await once(raw, 'connect');
      const client = tlsConnect({ socket: raw, rejectUnauthorized: false }).on('error', () => {});
      client.write(download.subarray(0, 1 << 19));
      if (step % 4 > 0) await once(client, 'secureConnect');
      if (step % 4 > 1) await once(client, 'readable');
      if (step % 4 > 2) client.end();
      if (step % 8 < 4) raw.resetAndDestroy();
      else client.destroy();
    };
    const [{ bytes }] = await Promise.all([
      proxy.request({ tls: true }),
      ...Array.from({ length: 40 }, (_, step) => vanish(step)),
    ]);
    expect(digest(bytes)).toBe(digest(download));
    expect([await proxy.workers(), proxy.stderr.includes('ALERT')]).toEqual([workers, false]);
  });

  test('a client cannot renegotiate', async () => {
    const client = await connect(proxy.ports.raw, { tls: { maxVersion: 'TLSv1.2' } });
    client.socket.renegotiate({}, () => {});
    await eventually(() => expect(client.error?.message).toMatch(/no renegotiation/));
  });

  test('sigalgs limits the signatures', async () => {
    const client = { sigalgs: 'rsa_pss_rsae_sha384' };
    expect((await visit(proxy.ports.details, client)).body).toBe('1');
    await expect(visit(proxy.ports.defaults, client)).rejects.toThrow(/handshake failure/);
  });
});

test('a client that is gone before its tickets are sent leaves no session behind', async () => {
  const config = `listen raw\n mode tcp\n bind 127.0.0.1:{{port}} ssl crt site.pem\n server app {{app}}`;
  const app = await tcpOrigin((wire) => wire.send(Buffer.alloc(1 << 20)));
  const proxy = await startProxy({ config, files, origins: { app } });
  const [worker] = await proxy.workers();
  // The client's last flight is held back until the worker is stopped, so that it finds all of it and the reset at once.
  const raw = net.connect(proxy.port, '127.0.0.1');
  const late = [];
  const line = new Duplex({
    read() {},
    write(chunk, _, done) {
      if (raw.bytesRead > 0) late.push(chunk);
      else raw.write(chunk);
      done();
    },
  });
  raw.on('data', (chunk) => line.push(chunk));
  const client = tlsConnect({ socket: line, rejectUnauthorized: false });
  await once(client, 'secureConnect');
  await once(client.end('hello'), 'finish');
  process.kill(worker, 'SIGSTOP');
  await new Promise((sent) => raw.write(Buffer.concat(late), sent));
  await once(raw.resetAndDestroy(), 'close');
  process.kill(worker, 'SIGCONT');
  await eventually(() => app.connections.length === 1);
  await eventually(async () => expect((await proxy.command('show sess')).match(/fe=raw/)).toBeNull());
});

test('tune.ssl.hard-maxrecord bounds the records', async () => {
  const config = `
    global
      tune.ssl.hard-maxrecord 512
      tune.ssl.capture-cipherlist-size 4
    frontend web
      bind 127.0.0.1:{{port}} ssl crt rsa.pem
      ${answerWith('ssl_fc_supported_versions_bin,hex ssl_fc_sigalgs_bin,hex')}`;
  const proxy = await startProxy({ config, files });
  expect((await visit(proxy.port)).body).toMatch(/^03040303\|\w{8}$/);
  const client = (await connect(proxy.port)).send(await clientHello());
  const sizes = [];
  while (sizes.length < 5)
    sizes.push((await client.read(Buffer.from(await client.read(5), 'latin1').readUInt16BE(3))).length);
  expect(Math.max(...sizes)).toBeGreaterThanOrEqual(512);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(512 + 17);
});

/** Some builds of OpenSSL leave these ciphers out. */
function hasDhe() {
  try {
    return Boolean(createSecureContext({ ciphers: 'DHE' }));
  } catch {
    return false;
  }
}

test.skipIf(!hasDhe()).each(['ssl-dh-param-file dh.pem', 'tune.ssl.default-dh-param 2048'])(
  '%s enables DHE',
  async (line) => {
    const config = `global\n ${line}\nfrontend web\n bind 127.0.0.1:{{port}} ssl crt rsa.pem\n ${answerWith('ssl_fc_cipher')}`;
    const proxy = await startProxy({ config, files });
    expect((await visit(proxy.port, twelve('DHE'))).body).toMatch(/^DHE-RSA/);
  },
);

test('ssl-security-level lets old clients in', async () => {
  const config = `
    global
      ssl-security-level 0
      ssl-default-server-options no-renegotiate
    frontend web
      bind 127.0.0.1:{{port}} ssl crt site.pem ssl-min-ver TLSv1.0
      http-request return content-type text/plain lf-string %[ssl_fc_protocol]`;
  const proxy = await startProxy({ config, files });
  const tls = { ...upTo('TLSv1'), rejectUnauthorized: false };
  expect((await proxy.request({ tls })).body).toBe('TLSv1');
});

test("x-cipher-order on a line of a crt-list wins over the listener's order", async () => {
  const { pem } = await selfSigned('a.test');
  const proxy = await startProxy({
    files: { 'a.pem': pem, list: 'a.pem a.test\na.pem [x-cipher-order server] b.test\n' },
    config: `frontend web
      bind 127.0.0.1:{{port}} ssl crt-list list x-cipher-order client ciphers ECDHE+AES256+AESGCM:ECDHE+AES128+AESGCM`,
  });
  const chosen = async (servername) => {
    const tls = { servername, maxVersion: 'TLSv1.2', ciphers: 'ECDHE+AES128+AESGCM:ECDHE+AES256+AESGCM' };
    return (await connect(proxy.port, { tls })).socket.getCipher().name;
  };
  expect([await chosen('a.test'), await chosen('b.test')]).toEqual([
    'ECDHE-ECDSA-AES128-GCM-SHA256',
    'ECDHE-ECDSA-AES256-GCM-SHA384',
  ]);
});
