import net from 'node:net';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import { Der } from '../../proxy/protocols/x509/der.ts';
import { derToPem } from '../../proxy/protocols/x509/pem.ts';
import { createCa, selfSigned } from '../support/certificates.js';
import { eachEngine, onBoth, scenario, startProxy } from '../support/index.js';
import { answerWith, visit } from './fixtures.js';

let ca, other, files, clients;

beforeAll(async () => {
  ca = await createCa('C=FR, O=Shop, CN=Root');
  other = await createCa('Other');
  const middle = await ca.intermediate('Middle');
  const impostor = await createCa('C=FR, O=Shop, CN=Root');
  const stranger = await other.issue('stranger');
  clients = {
    alice: await ca.issue('C=FR, O=Sh\\,op, OU=one, OU=é two, CN=alice, E=a@b.test', {
      serial: '8a01',
      altNames: ['alice.test', '10.0.0.1'],
    }),
    deep: await middle.issue('deep'),
    expired: await ca.issue('expired', { expired: true }),
    revoked: await ca.issue('revoked'),
    stranger,
    strangerWithRoot: { ...stranger, cert: stranger.cert + other.cert },
    self: await selfSigned('self'),
    expiredStranger: await other.issue('both', { expired: true }),
    expiredRevoked: await ca.issue('both', { expired: true }),
    expiredForged: await impostor.issue('both', { expired: true }),
    expiredUnderLeaf: await (await ca.intermediate('Old', { expired: true })).issue('under'),
    none: {},
  };
  files = {
    'site.pem': (await ca.issue('site.test')).pem,
    'trust/ca.pem': ca.cert,
    'trust/other.pem': other.cert,
    'trust/both/ca.crt': ca.cert,
    'trust/both/other.cer': other.cert,
    'trust/crl.pem': (await ca.crl([clients.revoked, clients.expiredRevoked])) + (await middle.crl()),
    list: 'site.pem\nsite.pem [verify required ca-file ca.pem] ours.test\nsite.pem [verify required ca-file other.pem] theirs.test\n',
  };
});

eachEngine((engine) => {
  let proxy;
  const outcome = (port, options) =>
    visit(proxy.ports[port], options).then(
      ({ body }) => body,
      () => 'refused',
    );

  beforeAll(async () => {
    const bind = (name, options) => `bind 127.0.0.1:{{port:${name}}} ssl crt site.pem ${options}`;
    const checked = 'ca-file ca.pem crl-file crl.pem';
    const config = `
      global
        ca-base trust
      frontend web
        ${bind('required', `${checked} verify required`)}
        ${bind('optional', `${checked} verify optional`)}
        ${bind('lenient', `${checked} verify required crt-ignore-err 10`)}
        ${bind('anything', 'ca-file ca.pem verify optional crt-ignore-err all ca-ignore-err all')}
        ${bind('folder', 'ca-file both verify required')}
        ${bind('extra', 'ca-file ca.pem ca-verify-file other.pem verify required')}
        bind 127.0.0.1:{{port:list}} ssl crt-list list
        ${answerWith('ssl_c_used ssl_c_verify ssl_c_err ssl_c_ca_err ssl_c_ca_err_depth')}`;
    proxy = await startProxy({ engine, config, files });
  });

  test.each([
    ['required', 'alice', '1|0|0|0|0'],
    ['required', 'deep', '1|0|0|0|0'],
    ...['none', 'expired', 'revoked', 'stranger', 'strangerWithRoot', 'self'].map((name) => [
      'required',
      name,
      'refused',
    ]),
    ['optional', 'none', '0|0|0|0|0'],
    ['optional', 'stranger', 'refused'],
    ['lenient', 'expired', '1|10|10|0|0'],
    // The fault that is let pass comes last, and must not hide the one before it.
    ...['expiredStranger', 'expiredRevoked', 'expiredForged', 'expiredUnderLeaf'].map((name) => [
      'lenient',
      name,
      'refused',
    ]),
    ['anything', 'stranger', '1|21|20|0|0'],
    ['anything', 'strangerWithRoot', '1|19|0|19|1'],
    ['anything', 'self', '1|18|18|0|0'],
    ['anything', 'expiredStranger', '1|10|20|0|0'],
    ['anything', 'expiredUnderLeaf', '1|10|0|10|1'],
    ['folder', 'stranger', '1|0|0|0|0'],
    ['extra', 'stranger', '1|0|0|0|0'],
  ])('%s: %s gives %s', async (port, name, expected) => {
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3'])
      expect(await outcome(port, { ...clients[name], maxVersion })).toBe(expected);
  });

  test('each name of a crt-list asks for its own CA', async () => {
    expect(await outcome('list', { servername: 'site.test', ...clients.alice })).toBe('0|0|0|0|0');
    expect(await outcome('list', { servername: 'ours.test', ...clients.alice })).toBe('1|0|0|0|0');
    expect(await outcome('list', { servername: 'ours.test' })).toBe('refused');
    expect(await outcome('list', { servername: 'theirs.test', ...clients.alice })).toBe('refused');
  });
});

test.each(['TLSv1.2', 'TLSv1.3'])('a %s session is no way past a check that it did not pass', async (maxVersion) => {
  const config = `
    global
      ca-base trust
    frontend web
      bind 127.0.0.1:{{port}} ssl crt-list list crl-file crl.pem
      ${answerWith('ssl_c_s_dn(cn) ssl_fc_has_crt')}`;
  const proxy = await startProxy({ config, files });
  const go = (servername, more) => visit(proxy.port, { servername, maxVersion, ...more });
  const [open, alice] = [await go('site.test'), await go('ours.test', clients.alice)];
  expect(await go('ours.test', { session: alice.session })).toMatchObject({ resumed: true, body: 'alice|0' });
  await expect(go('ours.test', { session: open.session })).rejects.toThrow();
  await expect(go('theirs.test', { session: alice.session })).rejects.toThrow();
  await proxy.reload(undefined, { 'trust/crl.pem': await ca.crl([clients.alice]) });
  await expect(go('ours.test', { session: alice.session })).rejects.toThrow();
});

test('the depth, root and names of a chain', async () => {
  const config = `
    frontend web
      bind 127.0.0.1:{{port}} ssl crt site.pem ca-file trust/ca.pem verify optional ca-ignore-err all crt-ignore-err X509_V_ERR_CERT_HAS_EXPIRED,20,21
      ${answerWith('x-ssl_c_depth ssl_c_r_dn(CN) ssl_c_san ssl_c_verify,x509_v_err_str')}`;
  const proxy = await startProxy({ config, files });
  const ask = async (name) => (await visit(proxy.port, clients[name])).body;
  expect(await ask('alice')).toBe('0|Root|DNS:alice.test, IP Address:10.0.0.1|X509_V_OK');
  expect(await ask('deep')).toBe('1|Root|DNS:deep|X509_V_OK');
  expect(await ask('stranger')).toBe('||DNS:stranger|X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE');
  expect(await ask('none')).toBe('|||X509_V_OK');
});

scenario('certificates are described as HAProxy does', () => ({
  files,
  config: `
    frontend web
      bind 127.0.0.1:{{port}} ssl crt site.pem ca-file trust/ca.pem verify optional
      bind 127.0.0.1:{{port:plain}}
      ${answerWith(`
        ssl_c_s_dn ssl_c_s_dn(,0,rfc2253) ssl_c_s_dn(ou,2) ssl_c_s_dn(OU,-2) ssl_c_s_dn(L) ssl_c_i_dn ssl_c_serial,hex
        ssl_c_sha1,hex ssl_c_version ssl_c_key_alg ssl_c_sig_alg ssl_c_notbefore ssl_c_notafter ssl_c_der,crc32
        ssl_c_chain_der,crc32 ssl_fc_has_crt ssl_c_used ssl_c_verify ssl_f_s_dn ssl_f_i_dn(O) ssl_f_serial,hex
        ssl_f_sha1,hex ssl_f_version ssl_f_key_alg ssl_f_sig_alg ssl_f_notbefore ssl_f_notafter ssl_f_der,crc32`)}`,
  steps: [
    {
      tls: clients.alice,
      response: { body: /^\/C=FR\/O=Sh,op\/OU=one\/OU=é two\/CN=alice\/.*\|é two\|one\|\|.*\|8A01\|/ },
    },
    { tls: clients.deep, response: { body: /\|\/CN=Middle\|/ } },
    { tls: true, response: { body: /\|0\|0\|0\|\/CN=site.test\|Shop\|/ } },
    { port: 'plain', response: { body: /^\|+$/ } },
  ],
}));

onBoth('a refused client is told why, and a proxy that is that client logs it', async (engine) => {
  const proxy = await startProxy({
    engine,
    files: { ...files, 'revoked.pem': clients.revoked.pem },
    config: `
      frontend strict
        bind 127.0.0.1:{{port:strict}} ssl crt site.pem verify required ca-file trust/ca.pem crl-file trust/crl.pem
        ${answerWith('ssl_c_used ssl_fc_exporter_secret')}
      listen hop
        bind 127.0.0.1:{{port}}
        retries 0
        log stdout format raw local0
        log-format "hop %[ssl_bc_err_str]"
        server strict 127.0.0.1:{{port:strict}} ssl verify none crt revoked.pem`,
  });
  const alertFor = (options) =>
    new Promise((resolve) => {
      const socket = connect({ host: '127.0.0.1', port: proxy.ports.strict, rejectUnauthorized: false, ...options });
      socket.on('error', ({ message }) => resolve(/alert ([a-z ]+)/.exec(message)?.[1] ?? message));
      socket.on('close', () => resolve('closed')).resume();
    });
  const suites = ['TLS_AES_128_GCM_SHA256', 'TLS_AES_256_GCM_SHA384', 'TLS_CHACHA20_POLY1305_SHA256'];
  for (const options of [{ maxVersion: 'TLSv1.2' }, ...suites.map((ciphers) => ({ ciphers }))]) {
    expect(await alertFor({ ...clients.expired, ...options })).toBe('certificate expired');
    expect(await alertFor({ ...clients.revoked, ...options })).toBe('certificate revoked');
    expect(await alertFor({ ...clients.stranger, ...options })).toBe('unknown ca');
  }
  expect((await visit(proxy.ports.strict, clients.alice)).body).toBe('1|');
  await proxy.request('/');
  if (engine === 'fairlead') await proxy.logLine(/^hop .*alert certificate revoked/);
});

/** The signature is no longer DER, for which OpenSSL leaves an error of its own behind. */
function spoilSignature(der) {
  const start = der.length - new Der(der).child(2).body.length + 1;
  return Buffer.from(der).fill(0x31, start, start + 1);
}

test.each([
  ['the fastest driver', {}],
  ["libuv's handles", { FAIRLEAD_LIBUV_SOCKETS: '1' }],
])('on %s, a forged certificate can be let pass, also if its flight comes in pieces', async (_, env) => {
  const trusted = await createCa();
  const [{ key, der }, site] = [await trusted.issue('client.test'), await trusted.issue('site.test')];
  const cert = derToPem('CERTIFICATE', spoilSignature(der));
  const config = `
    listen web
      bind 127.0.0.1:{{port}} ssl crt site.pem ca-file ca.pem verify optional ca-ignore-err all crt-ignore-err all
      ${answerWith('ssl_c_used ssl_c_verify,bool')}`;
  const proxy = await startProxy({ config, env, files: { 'site.pem': site.pem, 'ca.pem': trusted.cert } });
  const socket = net.connect({ port: proxy.port, host: '127.0.0.1', noDelay: true });
  const slow = new Duplex({
    read() {},
    async write(chunk, _encoding, done) {
      for (let at = 0; at < chunk.length; at += 40) {
        socket.write(chunk.subarray(at, at + 40));
        await sleep(2);
      }
      done();
    },
  });
  socket.on('data', (chunk) => slow.push(chunk)).on('close', () => slow.push(null));
  const client = connect({ socket: slow, rejectUnauthorized: false, cert, key });
  client.write('GET / HTTP/1.0\r\n\r\n');
  expect(Buffer.concat(await client.toArray()).toString()).toMatch(/\r\n1\|1$/);
});
