import { beforeAll, expect, test } from 'vitest';
import { stat } from '../admin/support.js';
import { createCa } from '../support/certificates.js';
import { checkConfig, eventually, httpOrigin, onBoth, scenario, startProxy } from '../support/index.js';
import { valuesOf } from './fixtures.js';

let ca, site, files;

beforeAll(async () => {
  ca = await createCa();
  site = await ca.issue('app.test', { altNames: ['alt.test', '*.w.test'] });
  files = {
    'ca.pem': ca.cert,
    'other.pem': (await createCa('Other')).cert,
    'crl.pem': await ca.crl([site]),
    'client.pem': (await ca.issue('proxy')).pem,
  };
});

/** Answers with what it saw of the handshake. */
function describeClient(_request, { socket }) {
  const seen = [
    socket.servername,
    socket.getPeerCertificate().subject?.CN,
    socket.alpnProtocol,
    socket.getProtocol(),
    socket.getCipher().name,
  ];
  return { body: seen.map((value) => value || '-').join(' ') };
}

const originOptions = () => ({
  app: { tls: { ...site, ca: ca.cert, requestCert: true, rejectUnauthorized: false, ALPNProtocols: ['http/1.1'] } },
});

const SERVERS = {
  '': /^- - - TLSv1.3 TLS_AES_128_GCM_SHA256/,
  'ca-file other.pem': 503,
  'ca-file @system-ca': 503,
  'ca-file other.pem verify none': 200,
  'crl-file crl.pem': 503,
  'verifyhost app.test': 200,
  'verifyhost ALT.test': 200,
  'verifyhost x.w.test': 200,
  'verifyhost y.x.w.test': 503,
  'verifyhost wrong.test': 503,
  'verifyhost wrong.test sni str(alt.test)': /^alt.test /,
  'verifyhost app.test sni str(wrong.test)': 503,
  'verifyhost app.test sni req.hdr(missing)': /^- /,
  'crt client.pem alpn http/1.1': /^- proxy http\/1.1 /,
  'ssl-max-ver TLSv1.2': /TLSv1.2 ECDHE-ECDSA-CHACHA20/,
  'force-tlsv12 ciphers ECDHE-ECDSA-AES256-GCM-SHA384': /TLSv1.2 ECDHE-ECDSA-AES256/,
  'ciphersuites TLS_CHACHA20_POLY1305_SHA256 tls-tickets': /CHACHA20/,
  'no-ssl': 502,
};

scenario('servers are verified as their lines say', () => ({
  files,
  origins: { app: describeClient },
  originOptions: originOptions(),
  config: `
    global
      ssl-server-verify required
      ssl-default-server-options no-tls-tickets
      ssl-default-server-ciphers ECDHE-ECDSA-CHACHA20-POLY1305
      ssl-default-server-ciphersuites TLS_AES_128_GCM_SHA256
    listen web
      bind 127.0.0.1:{{port}}
      retries 0
      log stdout format raw local0
      log-format "%s %ST %[bc_err] %[bc_err_str]"
      http-request del-header host
      default-server ssl ca-file ca.pem
      ${Object.keys(SERVERS)
        .map((options, index) => `use-server s${index} if { path /${index} }\n server s${index} {{app}} ${options}`)
        .join('\n')}`,
  normalise: (text) => text.replace(/^(s\d+ 502) .*/, '$1'),
  steps: Object.values(SERVERS).map((wanted, index) => ({
    path: `/${index}`,
    response: wanted instanceof RegExp ? { body: wanted } : { status: wanted },
  })),
}));

scenario('the connection to the server is described as HAProxy does', () => ({
  files,
  originOptions: originOptions(),
  config: `
    listen web
      bind 127.0.0.1:{{port}}
      option http-server-close
      http-request set-header host app.test
      ${[
        'ssl_bc ssl_bc_protocol ssl_bc_cipher ssl_bc_alpn ssl_bc_alg_keysize ssl_bc_use_keysize ssl_bc_is_resumed ssl_bc_err ssl_bc_err_str',
        'ssl_bc_unique_id,hex,length ssl_bc_session_key,hex,length ssl_s_s_dn ssl_s_i_dn(cn) ssl_s_serial,hex ssl_s_sha1,hex ssl_s_version',
        'ssl_s_key_alg ssl_s_sig_alg ssl_s_notbefore ssl_s_notafter ssl_s_der,crc32',
      ]
        .map((fetches) => `http-response add-header seen "${valuesOf(fetches)}"`)
        .join('\n')}
      use-server fresh if { path /fresh }
      server again {{app}} ssl ca-file ca.pem alpn http/1.1 no-ssl-reuse ssl-reuse force-tlsv12
      server fresh {{app}} ssl ca-file ca.pem no-ssl-reuse weight 0`,
  steps: [
    { response: { headers: { seen: /^1 TLSv1.2 \S+ http\/1.1 \d+ \d+ 0 .*\/CN=app.test Test CA/ } } },
    { response: { headers: { seen: /^1 TLSv1.2 \S+ http\/1.1 \d+ \d+ 1 / } } },
    { path: '/fresh' },
    { path: '/fresh', response: { headers: { seen: /^1 TLSv1.3 \S+  256 256 0 / } } },
  ],
}));

scenario(
  "the request's host is sent and verified, unless the line says otherwise",
  () => ({
    files,
    origins: { app: describeClient },
    originOptions: originOptions(),
    config: `
      listen web
        bind 127.0.0.1:{{port}}
        retries 0
        default-server ssl ca-file ca.pem
        use-server off if { path /off }
        use-server pinned if { path /pinned }
        server auto {{app}}
        server off {{app}} no-sni-auto weight 0
        server pinned {{app}} verifyhost wrong.test weight 0`,
    steps: [
      { headers: { host: 'ALT.test:8443' }, response: { body: /^ALT.test / } },
      { headers: { host: 'wrong.test' }, response: { status: 503 } },
      { path: '/off', headers: { host: 'wrong.test' }, response: { body: /^- / } },
    ],
  }),
  { since: '3.3' },
);

test("a client's host cannot overrule verifyhost, and a server renegotiates only where it may", async () => {
  const renegotiating = (request, { socket }) =>
    request.url === '/pinned' || request.url === '/wrong'
      ? { body: socket.servername }
      : new Promise((resolve) => {
          socket.once('close', resolve);
          socket.renegotiate({ requestCert: true, rejectUnauthorized: false }, () => resolve({ body: 'again' }));
        });
  const app = await httpOrigin(renegotiating, { tls: { ...site, maxVersion: 'TLSv1.2' } });
  const lines = { pinned: 'verifyhost app.test', wrong: 'verifyhost wrong.test', yes: 'renegotiate', no: '' };
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      retries 0
      default-server ssl ca-file ca.pem
      ${Object.entries(lines)
        .map(([name, options]) => `use-server ${name} if { path /${name} }\n server ${name} {{app}} ${options}`)
        .join('\n')}`;
  const proxy = await startProxy({ config, files, origins: { app } });
  const ask = (path, host = 'alt.test') => proxy.request({ path, headers: { host } });
  expect((await ask('/pinned', 'shop.test')).body).toBe('shop.test');
  expect((await ask('/wrong')).status).toBe(503);
  expect((await ask('/yes')).body).toBe('again');
  expect((await ask('/no')).status).toBe(502);
});

scenario(
  'defaults hold for the lines below them, and the key exchange and certificate are named',
  () => {
    const hop = (name, suite, curve, version) => `
      global
        ssl-default-bind-ciphersuites ${suite}
        ssl-default-server-curves ${curve}
        ssl-default-bind-client-sigalgs ECDSA+SHA256
        ssl-default-server-client-sigalgs ECDSA+SHA256
      listen ${name}
        bind 127.0.0.1:{{port:${name}}}
        http-response set-header back %[ssl_bc_curve]%[ssl_bc_npn]%[ssl_fc_npn]
        server inner 127.0.0.1:{{port:${name}-inner}} ssl verify none ssl-max-ver ${version}
      frontend ${name}-inner
        bind 127.0.0.1:{{port:${name}-inner}} ssl crt @made/${name}
        http-request return hdr front "${valuesOf('ssl_fc_cipher ssl_fc_curve ssl_fc_crtname ssl_fc_early_rcvd ssl_f_key_alg')}"`;
    const seen = (port, front, back) => ({ port, response: { headers: { front, back } } });
    return {
      config: `
        crt-store made
          load crt a.pem alias a generate-dummy on keytype ECDSA
          load crt b.pem alias b generate-dummy on keytype ECDSA curves P-256
          load crt c.pem alias c generate-dummy on
        ${hop('a', 'TLS_AES_128_GCM_SHA256', 'P-256', 'TLSv1.3')}
        ${hop('b', 'TLS_CHACHA20_POLY1305_SHA256', 'X25519', 'TLSv1.3')}
        ${hop('c', 'TLS_AES_256_GCM_SHA384', 'P-384', 'TLSv1.2')}`,
      steps: [
        seen('a', 'TLS_AES_128_GCM_SHA256 prime256v1 @made/a 0 id-ecPublicKey', 'prime256v1'),
        seen('b', 'TLS_CHACHA20_POLY1305_SHA256 X25519 @made/b 0 id-ecPublicKey', 'X25519'),
        seen('c', /^ECDHE-RSA-\S+ secp384r1 @made\/c 0 rsaEncryption$/, 'secp384r1'),
      ],
    };
  },
  { since: '3.4' },
);

test('pooled connections and sessions are kept apart by name', async () => {
  const app = await httpOrigin(describeClient, originOptions().app);
  const fetches =
    'ssl_bc_sni ssl_bc_is_resumed ssl_bc_client_random,hex ssl_bc_exporter_secret ssl_s_chain_der,hex ssl_bc_session_id,hex';
  const secrets =
    'ssl_bc_client_handshake_traffic_secret ssl_bc_server_handshake_traffic_secret ssl_bc_client_traffic_secret_0 ssl_bc_server_traffic_secret_0 ssl_bc_client_early_traffic_secret ssl_bc_early_exporter_secret';
  const config = `
    global
      tune.ssl.keylog on
      ssl-default-server-curves X25519:P-256
      ssl-default-server-sigalgs ecdsa_secp256r1_sha256
    listen web
      bind 127.0.0.1:{{port}}
      retries 0
      http-reuse always
      http-response set-header seen "${valuesOf(fetches)}"
      http-response set-header secrets "${valuesOf(secrets)}"
      server app {{app}} ssl ca-file ca.pem no-sni-auto sni-auto verifyhost wrong.test no-verifyhost`;
  const proxy = await startProxy({ config, files, origins: { app } });
  const ask = (host) => proxy.request({ headers: { host } });
  const { headers } = await ask('alt.test:8080');
  expect(headers.seen).toMatch(new RegExp(`^alt.test 0 \\w{64} \\w{96} ${site.der.toString('hex').toUpperCase()}`));
  expect(headers.secrets).toMatch(/^\w{96}( \w{96}){3}$/);
  expect((await ask('a.w.test')).headers.seen).toMatch(/^a.w.test 0 /);
  expect((await ask('alt.test')).body).toMatch(/^alt.test /);
  expect((await ask(':80')).status).toBe(200);
  expect(app.requests.map(({ connection }) => connection)).toEqual([0, 1, 0, 2]);
  for (const host of ['wrong.test', '.w.test', `${'x'.repeat(300)}.w.test`]) expect((await ask(host)).status).toBe(503);
  for (const connection of app.connections) connection.close();
  // Without retries, a request that crosses the close fails.
  await eventually(async () => expect((await ask('alt.test')).headers.seen).toMatch(/^alt.test 1 /));
});

test('x-verify-san takes any one of its alternative names, and no other name', async () => {
  const tls = await ca.issue('common.test', { altNames: ['alt.test', '*.w.test', 'spiffe://shop/a,b'] });
  const app = await httpOrigin(describeClient, { tls });
  const wanted = {
    'x-verify-san dns ALT.test sni str(other.test)': '200 other.test',
    'x-verify-san dns x.w.test verifyhost wrong.test': '200 -',
    'x-verify-san dns *.w.test': '200 -',
    'x-verify-san dns wrong.test x-verify-san uri spiffe://shop/a,b': '200 -',
    'x-verify-san uri spiffe://shop/a': '503',
    'x-verify-san dns common.test': '503',
    'x-verify-san dns wrong.test sni str(alt.test)': '503',
    'x-verify-san dns alt.test ca-file other.pem': '503',
  };
  const lines = Object.keys(wanted);
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      retries 0
      default-server ssl ca-file ca.pem no-sni-auto
      ${lines.map((line, index) => `use-server s${index} if { path /${index} }\n server s${index} {{app}} ${line}`).join('\n')}`;
  const proxy = await startProxy({ config, files, origins: { app } });
  const seen = {};
  for (const [index, line] of lines.entries()) {
    const { status, body } = await proxy.request(`/${index}`);
    seen[line] = status === 200 ? `200 ${body.split(' ')[0]}` : `${status}`;
  }
  expect(seen).toEqual(wanted);
});

test.each([
  ['x-verify-san dns .a.test', "'.a.test' is not a DNS name"],
  ['x-verify-san uri a.test', "'a.test' is not an absolute URI"],
  ['x-verify-san dns a.test verify none', "'x-verify-san' needs 'verify required'"],
])('%s is refused', async (options, message) => {
  const config = `backend app\n server a 127.0.0.1:1 ssl ca-file ca.pem ${options}`;
  expect(JSON.stringify(await checkConfig('fairlead', config, { files }))).toContain(message);
});

onBoth(
  'handshakes with a server are counted',
  async (engine) => {
    const proxy = await startProxy({
      engine,
      files,
      origins: { app: await httpOrigin({ headers: { connection: 'close' } }, { tls: site }) },
      config: `
      listen web
        bind 127.0.0.1:{{port}}
        retries 0
        use-server wrong if { path /wrong }
        server good {{app}} ssl verify none
        server wrong {{app}} ssl ca-file other.pem weight 0`,
    });
    for (const path of ['/', '/', '/wrong']) await proxy.request(path);
    const rows = await stat(proxy);
    const counts = (name) => ['ssl_sess', 'ssl_reused_sess', 'ssl_failed_handshake'].map((key) => rows[name][key]);
    expect([counts('web/good'), counts('web/wrong')]).toEqual([
      ['1', '1', '0'],
      ['0', '0', '1'],
    ]);
    return counts('web/BACKEND');
  },
  { since: '3.4' },
);
