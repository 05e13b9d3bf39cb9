import { createPrivateKey } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { checkConfig, eachEngine, startProxy } from '../support/index.js';
import { answerWith, visit } from './fixtures.js';

const RSA_ONLY = { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-RSA-AES128-GCM-SHA256' };
let ca, middle, made;

beforeAll(async () => {
  ca = await createCa();
  middle = await ca.intermediate('Middle');
  made = {
    first: await ca.issue('first.test'),
    a: await ca.issue('a.test', { altNames: ['www.a.test', 'MIXED.a.test'] }),
    wild: await ca.issue('*.w.test'),
    exact: await ca.issue('x.w.test'),
    dualEc: await ca.issue('dual-ecdsa', { altNames: ['dual.test'] }),
    dualRsa: await ca.issue('dual-rsa', { altNames: ['dual.test', 'rsa.w.test'], type: 'rsa' }),
    deep: await middle.issue('deep.test'),
  };
});

const leafOnly = ({ cert }) => cert.slice(0, cert.indexOf('-----BEGIN', 1));

eachEngine((engine) => {
  let proxy;
  const nameFor = async (port, servername, options) =>
    (await visit(proxy.ports[port], { servername, ...options })).name;

  beforeAll(async () => {
    const files = {
      'ssl/first.pem': made.first.pem,
      'ssl/folder/a.crt': made.a.cert,
      'ssl/folder/a.key': made.a.key,
      'ssl/folder/b.pem': made.wild.pem,
      'ssl/folder/c.pem': made.exact.pem,
      'ssl/folder/.hidden': 'junk',
      'ssl/dual.pem.rsa': made.dualRsa.pem,
      'ssl/dual.pem.ecdsa': made.dualEc.pem,
      'ssl/deep.pem': leafOnly(made.deep) + made.deep.key,
      'chains/middle.pem': middle.cert + ca.cert,
      list: `first.pem !*\n# The options of a line override those of the listener.
        folder/b.pem *.f.test !no.f.test
        folder/c.pem [alpn one,two ssl-max-ver TLSv1.2 ciphers ECDHE-ECDSA-CHACHA20-POLY1305] old.test
        folder/a.crt\n`,
    };
    const config = `
      global
        crt-base ssl
        issuers-chain-path chains
        ssl-skip-self-issued-ca
        ssl-load-extra-del-ext
        ssl-load-extra-files bundle key
      frontend web
        bind 127.0.0.1:{{port:files}} ssl crt first.pem crt folder crt dual.pem crt deep.pem
        bind 127.0.0.1:{{port:list}} ssl crt-list list
        bind 127.0.0.1:{{port:strict}} ssl crt first.pem strict-sni
        ${answerWith('ssl_fc_alpn ssl_fc_protocol ssl_fc_cipher')}`;
    proxy = await startProxy({ engine, config, files });
  });

  test.each([
    ['files', undefined, 'first.test'],
    ['files', 'unknown.test', 'first.test'],
    ['files', 'a.test', 'a.test'],
    ['files', 'WWW.A.test', 'a.test'],
    ['files', 'mixed.a.test', 'a.test'],
    ['files', 'y.w.test', '*.w.test'],
    ['files', 'x.w.test', 'x.w.test'],
    ['files', 'z.y.w.test', 'first.test'],
    ['files', 'w.test', 'first.test'],
    ['files', 'dual.test', 'dual-ecdsa'],
    ['list', 'yes.f.test', '*.w.test'],
    ['list', 'no.f.test', 'first.test'],
    ['list', 'y.w.test', 'first.test'],
    ['list', 'www.a.test', 'a.test'],
    ['strict', 'first.test', 'first.test'],
  ])('%s: a client that asks for %s gets %s', async (port, servername, name) => {
    expect(await nameFor(port, servername)).toBe(name);
  });

  test('a client without ECDSA gets the RSA certificate of the same name', async () => {
    expect(await nameFor('files', 'dual.test', RSA_ONLY)).toBe('dual-rsa');
    expect(await nameFor('files', 'dual.test', { sigalgs: 'rsa_pss_rsae_sha256:rsa_pkcs1_sha256' })).toBe('dual-rsa');
  });

  test('an exact RSA name wins over an ECDSA wildcard, unlike in HAProxy', async () => {
    expect(await nameFor('files', 'rsa.w.test')).toBe(engine === 'haproxy' ? '*.w.test' : 'dual-rsa');
  });

  test.each([undefined, 'unknown.test'])('strict-sni refuses %s with an alert', async (servername) => {
    await expect(nameFor('strict', servername)).rejects.toThrow(/unrecognized name/);
  });

  test("a crt-list line's options hold for its names only", async () => {
    const ask = async (servername, more) =>
      (await visit(proxy.ports.list, { servername, ALPNProtocols: ['two', 'one'], ...more })).body;
    expect(await ask('old.test')).toBe('one|TLSv1.2|ECDHE-ECDSA-CHACHA20-POLY1305');
    expect(await ask('a.test')).toBe('|TLSv1.3|TLS_AES_256_GCM_SHA384');
  });

  test('a chain is completed from issuers-chain-path, without its root', async () => {
    const { certificate } = await visit(proxy.ports.files, { servername: 'deep.test' });
    expect(certificate.issuerCertificate.subject.CN).toBe('Middle');
    expect(certificate.issuerCertificate.issuerCertificate).toBeUndefined();
  });
});

describe('what HAProxy 3 added', () => {
  test('crt-store, ssl-f-use and default-crt', async () => {
    const files = {
      'pub/a.crt': made.a.cert,
      'keys/a.key': made.a.key,
      'first.crt': made.first.cert,
      'private/first.key': made.first.key,
      'ec.pem': made.dualEc.pem,
      'rsa.pem': made.dualRsa.pem,
      list: '@web/a\nfirst.crt [no-alpn] one.test\nrsa.pem *\n',
    };
    const config = `
      global
        key-base private
        ssl-default-bind-options strict-sni
      crt-store
        load crt first.crt key first.key
      crt-store web
        crt-base pub
        key-base keys
        load crt a.crt key a.key alias a
      frontend web
        bind 127.0.0.1:{{port:used}} ssl
        bind 127.0.0.1:{{port:list}} ssl crt-list list no-strict-sni
        bind 127.0.0.1:{{port:defaults}} ssl default-crt rsa.pem default-crt ec.pem no-strict-sni
        ssl-f-use crt @web/a ssl-max-ver TLSv1.2
        ssl-f-use crt first.crt
        ${answerWith('ssl_fc_alpn')}`;
    const { ports } = await startProxy({ config, files });
    const ALPNProtocols = ['http/1.1'];
    expect(await visit(ports.used, { servername: 'a.test' })).toMatchObject({ name: 'a.test', protocol: 'TLSv1.2' });
    expect(await visit(ports.used, { servername: 'first.test', ALPNProtocols })).toMatchObject({
      name: 'first.test',
      body: 'http/1.1',
    });
    await expect(visit(ports.used)).rejects.toThrow(/unrecognized name/);
    expect(await visit(ports.list, { servername: 'one.test', ALPNProtocols })).toMatchObject({
      name: 'first.test',
      body: '',
    });
    expect((await visit(ports.list)).name).toBe('a.test');
    expect((await visit(ports.list, RSA_ONLY)).name).toBe('dual-rsa');
    expect((await visit(ports.defaults)).name).toBe('dual-ecdsa');
    expect((await visit(ports.defaults, RSA_ONLY)).name).toBe('dual-rsa');
  });
});

test('generate-certificates makes one that verifies, for any name that has none', async () => {
  const key = createPrivateKey(ca.key).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'open',
  });
  const config = `
    global
      tune.ssl.ssl-ctx-cache-size 1
    frontend web
      bind 127.0.0.1:{{port}} ssl crt a.pem generate-certificates ca-sign-file sign.pem ca-sign-pass open
      ${answerWith('ssl_fc')}`;
  const proxy = await startProxy({ config, files: { 'a.pem': made.a.pem, 'sign.pem': ca.cert + key } });
  const serial = async (servername) => (await visit(proxy.port, { servername, ca: ca.cert })).certificate.serialNumber;
  const first = await serial('one.test');
  expect(await serial('one.test')).toBe(first);
  expect(await serial('www.a.test')).toBe(made.a.serial);
  expect([await serial('two.test'), await serial('one.test')]).not.toContain(first);
});

test('a reload serves a changed certificate, and a broken one leaves the old in service', async () => {
  const config = `frontend web\n bind 127.0.0.1:{{port}} ssl crt-list list\n ${answerWith('ssl_fc')}`;
  const proxy = await startProxy({ config, files: { list: 'site.pem\n', 'site.pem': made.a.pem } });
  expect((await visit(proxy.port)).name).toBe('a.test');
  expect((await proxy.reload(undefined, { 'site.pem': made.first.pem })).ok).toBe(true);
  expect((await visit(proxy.port)).name).toBe('first.test');
  const refused = await proxy.reload(undefined, { 'site.pem': made.a.cert + made.first.key });
  expect(refused).toMatchObject({ ok: false, output: expect.stringContaining('does not belong') });
  expect((await visit(proxy.port)).name).toBe('first.test');
});

test('every mistake is named with its line and cause', async () => {
  const mistakes = {
    'bind :1 ssl': "'ssl' needs a certificate",
    'bind :1 ssl crt none.pem': "cannot read 'none.pem'",
    'bind :1 ssl crt nokey.pem': "no private key found in 'nokey.pem'",
    'bind :1 ssl crt mixed.pem': 'does not belong to its certificate',
    'bind :1 ssl crt cut.pem': 'damaged',
    'bind :1 ssl crt empty.pem': 'holds no certificate',
    'bind :1 ssl crt @none/a': "no crt-store loads '@none/a'",
    'bind :1 ssl crt a.pem ciphers NOTHING': 'not a usable list of ciphers',
    'bind :1 ssl crt a.pem ciphersuites AES128-SHA': 'names no TLS 1.3 cipher suite',
    'bind :1 ssl crt a.pem curves P-1': 'not a usable list of curves',
    'bind :1 ssl crt a.pem alpn h2,,x': '1 to 255 printable',
    'bind :1 ssl crt a.pem verify required': "needs a 'ca-file'",
    'bind :1 ssl crt a.pem crl-file a.pem': 'holds no revocation list',
    'bind :1 ssl crt a.pem ssl-min-ver TLSv1.3 ssl-max-ver TLSv1.2': 'leave no version',
    'bind :1 ssl crt a.pem tls-ticket-keys a.pem': 'has the wrong size',
    'bind :1 ssl crt a.pem generate-certificates': "needs a 'ca-sign-file'",
    'bind :1 ssl crt a.pem crt-list list': "crt-list list:2: unknown or unsupported keyword 'alpm'",
    'bind :1 ssl crt a.pem npn http/1.1 ktls on': "'npn' has no effect",
    'bind :1 ssl crt a.pem ciphers PROFILE=SYSTEM': "stands for OpenSSL's default ciphers",
    'bind :1 ssl crt a.pem allow-0rtt': "'allow-0rtt' is a tuning hint",
    'bind :1 ssl crt a.pem verify optional ca-file a.pem client-sigalgs ECDSA+SHA256': "must equal 'sigalgs'",
    'bind :1 ssl crt a.pem no-ca-names': "'no-ca-names' has no effect",
    'bind :1 crt a.pem': 'serves in the clear',
    'server s1 127.0.0.1:1 ssl': "needs a 'ca-file'",
    'server s2 127.0.0.1:1 proxy-v2-options crc': "'crc' is not one of",
    'http-request deny if { fc_pp_tlv(256) -m found }': 'is not a TLV type',
  };
  const files = {
    'a.pem': made.a.pem,
    'nokey.pem': made.a.cert,
    'mixed.pem': made.a.cert + made.dualRsa.key,
    'cut.pem': made.a.pem.replace(/\n.*\n.*\n/, '\n'),
    'empty.pem': '',
    list: 'a.pem\na.pem [alpm h2]\n',
  };
  const { ok, stderr } = await checkConfig('fairlead', `listen web\n${Object.keys(mistakes).join('\n')}`, { files });
  expect(ok).toBe(false);
  for (const [index, message] of Object.values(mistakes).entries()) {
    expect(
      stderr
        .split('\n')
        .filter((line) => line.includes(`haproxy.cfg:${index + 2}]`))
        .join(),
    ).toContain(message);
  }
});
