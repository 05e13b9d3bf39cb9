import { beforeAll, describe, expect, test } from 'vitest';
import { createCa, selfSigned } from '../support/certificates.js';
import { clientTls, lacksQuic } from '../support/quic.js';
import { ca, connect, fetchText, startQuicProxy } from './rig.js';

const answer = (format) => `http-request return status 200 content-type text/plain lf-string "${format}"`;

describe.skipIf(lacksQuic())("QUIC's handshake", () => {
  let proxy, users;
  beforeAll(async () => {
    const branch = await ca.intermediate('Branch');
    const stranger = await createCa('Stranger');
    users = {
      alice: await branch.issue('alice'),
      revoked: await ca.issue('revoked'),
      expired: await ca.issue('expired', { expired: true }),
      stranger: await stranger.issue('stranger'),
      expiredStranger: await stranger.issue('both', { expired: true }),
    };
    const files = {
      'rsa.pem': (await selfSigned('*.rsa.test', { type: 'rsa' })).pem,
      'crl.pem': (await ca.crl([users.revoked])) + (await branch.crl()),
      list: [
        'site.pem',
        'rsa.pem [ciphersuites TLS_CHACHA20_POLY1305_SHA256 curves P-256 alpn h2]',
        'site.pem [verify required ca-file ca.pem crl-file crl.pem] private.test',
        'site.pem [ssl-max-ver TLSv1.2] old.test',
        'site.pem [verify optional ca-file ca.pem] optional.test',
      ].join('\n'),
    };
    const config = `
      global
        nbthread 2
        log stdout format raw local0
      frontend web
        bind quic4@127.0.0.1:{{port}} ssl crt-list list strict-sni
        bind quic4@127.0.0.1:{{port:lenient}} ssl crt site.pem verify required ca-file ca.pem crt-ignore-err 10
        log global
        tcp-request session reject if { ssl_fc_sni banned.rsa.test }
        ${answer('%[ssl_c_s_dn(cn)] %[ssl_c_i_dn(cn)] %[ssl_c_err]')} if { ssl_c_used }
        ${answer('%[ssl_f_s_dn(cn)] %[ssl_fc_protocol] %[ssl_fc_cipher] %[ssl_fc_is_resumed]')}`;
    proxy = await startQuicProxy(config, { files });
  });

  test('the name chooses the certificate and its options, and rules see it', async () => {
    expect(await fetchText(proxy.port)).toBe('localhost TLSv1.3 TLS_AES_256_GCM_SHA384 0');
    expect(await fetchText(proxy.port, { name: 'a.rsa.test' })).toBe(
      '*.rsa.test TLSv1.3 TLS_CHACHA20_POLY1305_SHA256 0',
    );
    expect(await fetchText(proxy.port, { name: 'banned.rsa.test' })).toBe('closed');
    expect((await connect(proxy.port, { name: 'unknown.test' })).ending).toEqual({ ending: 'transport', code: 0x170 });
    await proxy.logLine('SSL handshake failure');
  });

  test("a name whose line rules out TLS 1.3, or all of the client's ciphers, fails its handshake", async () => {
    for (const options of [{ name: 'old.test' }, { name: 'a.rsa.test', tls: clientTls(undefined, [0x1301]) }])
      expect((await connect(proxy.port, options)).ending?.ending).toBe('transport');
  });

  test('any worker resumes a session', async () => {
    const tls = clientTls();
    await fetchText(proxy.port, { tls });
    for (let round = 0; round < 8; round++) expect(await fetchText(proxy.port, { tls })).toMatch(/ 1$/);
  });

  test.each([
    ['private.test', 'alice', 'alice Branch 0'],
    ['private.test', 'nobody', 'closed'],
    ['private.test', 'revoked', 'closed'],
    ['private.test', 'expired', 'closed'],
    ['private.test', 'stranger', 'closed'],
    ['optional.test', 'nobody', expect.stringMatching(/^localhost/)],
    ['optional.test', 'stranger', 'closed'],
    ['lenient', 'expired', 'expired Test CA 10'],
    ['lenient', 'expiredStranger', 'closed'],
  ])('%s treats %s the same the first time and when it resumes', async (name, user, expected) => {
    const options = { name, tls: clientTls(users[user]?.pem) };
    const port = name === 'lenient' ? proxy.ports.lenient : proxy.port;
    expect([await fetchText(port, options), await fetchText(port, options)]).toEqual([expected, expected]);
  });

  test("a certificate without its key's proof is refused", async () => {
    const tls = clientTls(users.alice.cert + users.stranger.key);
    expect(await fetchText(proxy.port, { name: 'private.test', tls })).toBe('closed');
  });

  test('a new certificate serves new connections, and the old ones go on', async () => {
    const old = await connect(proxy.port, { name: 'a.rsa.test' });
    await proxy.command(`set ssl cert rsa.pem <<\n${(await selfSigned('new', { altNames: ['*.rsa.test'] })).pem}\n`);
    expect(await proxy.command('commit ssl cert rsa.pem')).toContain('Success');
    expect(await fetchText(proxy.port, { name: 'a.rsa.test' })).toMatch(/^new /);
    expect(String((await old.request()).body)).toMatch(/^\*\.rsa\.test /);
  });
});
