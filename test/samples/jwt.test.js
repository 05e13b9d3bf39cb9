import { createHmac, createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { SignJWT, UnsecuredJWT } from 'jose';
import { beforeAll, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { checkConfig, eachEngine, startProxy } from '../support/index.js';

const SECRET = 'a shared secret that is long enough for every one of the HMAC sizes'.replaceAll(' ', '-');
const pem = (key) => key.export({ type: 'spki', format: 'pem' });
const sign = (alg, key) =>
  new SignJWT({ sub: 'alice', exp: 1900000000 })
    .setProtectedHeader({ alg })
    .sign(typeof key === 'string' ? Buffer.from(key) : key);
const tamper = (token) => token.replace(/\.[^.]+\./, `.${Buffer.from('{"sub":"mallory"}').toString('base64url')}.`);

const pairs = {
  rsa: generateKeyPairSync('rsa', { modulusLength: 2048 }),
  p256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  p384: generateKeyPairSync('ec', { namedCurve: 'P-384' }),
  p521: generateKeyPairSync('ec', { namedCurve: 'P-521' }),
};
const files = Object.fromEntries(Object.entries(pairs).map(([name, { publicKey }]) => [`${name}.pem`, pem(publicKey)]));

eachEngine((engine) => {
  const ours = engine === 'fairlead';
  let proxy, issuer;
  const verdict = async (key, token) =>
    (await proxy.request({ path: `/${key}`, headers: { authorization: `Bearer ${token}` } })).body;

  beforeAll(async () => {
    issuer = await (await createCa()).issue('issuer', { type: 'rsa' });
    const rule = (name, call) =>
      `http-request return status 200 content-type text/plain lf-string "%[http_auth_bearer,${call}]" if { path /${name} }`;
    const config = `
      frontend web
        bind 127.0.0.1:{{port}}
        http-request set-var(txn.alg) http_auth_bearer,jwt_header_query('$.alg')
        http-request set-var(txn.file) str(rsa.pem)
        http-request set-var(txn.text) bin(${Buffer.from(files['rsa.pem']).toString('hex')})
        ${Object.keys(pairs)
          .map((name) => rule(name, `jwt_verify(txn.alg,${name}.pem)`))
          .join('\n')}
        ${rule('secret', `jwt_verify(txn.alg,${SECRET})`)}
        ${rule('fixed', 'jwt_verify(RS256,rsa.pem)')}
        ${ours ? rule('unsigned', 'jwt_verify(none,unused)') : ''}
        ${ours ? rule('gone', 'jwt_verify(txn.alg,gone.pem)') : ''}
        ${rule('header', 'jwt_header_query')}
        ${rule('subject', "jwt_payload_query('\\$.sub')")}
        ${rule('expiry', "jwt_payload_query('\\$.exp','int'),add(1)")}
        ${ours ? rule('certificate', 'jwt_verify(txn.alg,issuer.crt)') : ''}
        ${ours ? rule('certificate-only', 'jwt_verify_cert(txn.alg,issuer.crt)') : ''}
        ${ours ? rule('by-name', 'jwt_verify(txn.alg,txn.file)') : ''}
        ${ours ? rule('by-text', 'jwt_verify(txn.alg,txn.text)') : ''}`;
    proxy = await startProxy({ engine, config, files: { ...files, 'issuer.crt': issuer.cert } });
  });

  const algorithms = {
    HS256: 'secret',
    HS384: 'secret',
    HS512: 'secret',
    RS256: 'rsa',
    RS384: 'rsa',
    RS512: 'rsa',
    ES256: 'p256',
    ES384: 'p384',
    ES512: 'p521',
  };
  if (ours) Object.assign(algorithms, { PS256: 'rsa', PS384: 'rsa', PS512: 'rsa' });

  test.each(Object.entries(algorithms))('%s accepts a token from jose, and not a changed one', async (alg, key) => {
    const token = await sign(alg, pairs[key]?.privateKey ?? SECRET);
    expect([await verdict(key, token), await verdict(key, tamper(token))]).toEqual(['1', '0']);
  });

  test('bad tokens get their codes', async () => {
    const good = await sign('RS256', pairs.rsa.privateKey);
    const unknown = `${Buffer.from('{"alg":"XX1"}').toString('base64url')}.e30.AAAA`;
    expect(await verdict('secret', await sign('HS256', `${SECRET}!`))).toBe('0');
    expect(await verdict('p256', good)).toBe('0');
    expect(await verdict('fixed', await sign('RS384', pairs.rsa.privateKey))).toBe('0');
    expect(await verdict('rsa', unknown)).toBe('-1');
    expect(await verdict('rsa', good.slice(0, good.lastIndexOf('.')))).toBe('-3');
    expect(await verdict('rsa', `${good}.more`)).toBe('-3');
    expect(await verdict('rsa', good.replace(/[^.]+$/, ''))).toBe('-3');
    expect(await verdict('rsa', good.replace(/.{4}$/, '****'))).toBe('-3');
    expect(await verdict('secret', good)).toBe('-5');
    expect(await verdict('p256', (await sign('ES256', pairs.p256.privateKey)).slice(0, -2))).toBe('-3');
  });

  test('a public key used as a secret is refused', async () => {
    expect(await verdict('rsa', await sign('HS256', files['rsa.pem']))).toBe('0');
  });

  test('claims can be read', async () => {
    const token = await sign('HS256', SECRET);
    expect(await Promise.all(['subject', 'expiry'].map((key) => verdict(key, token)))).toEqual(['alice', '1900000001']);
    if (ours) expect(await verdict('header', token)).toBe('{"alg":"HS256"}');
  });

  if (!ours) return;

  test('a token cannot declare itself unsigned', async () => {
    const token = new UnsecuredJWT({ sub: 'alice' }).encode();
    expect([await verdict('rsa', token), await verdict('secret', token), await verdict('unsigned', token)]).toEqual([
      '0',
      '0',
      '1',
    ]);
  });

  test("a key file's name or text is never an HMAC secret", async () => {
    expect(await verdict('rsa', await sign('HS256', 'rsa.pem'))).toBe('0');
    expect(await verdict('by-name', await sign('HS256', 'rsa.pem'))).toBe('0');
    expect(await verdict('by-text', await sign('HS256', files['rsa.pem']))).toBe('0');
    expect(await verdict('by-name', await sign('RS256', pairs.rsa.privateKey))).toBe('1');
  });

  test('a certificate serves as the key', async () => {
    const token = await sign('RS256', createPrivateKey(issuer.key));
    expect([await verdict('certificate', token), await verdict('certificate-only', token)]).toEqual(['1', '1']);
    expect(await verdict('certificate-only', await sign('HS256', pem(createPublicKey(issuer.cert))))).toBe('-2');
  });

  test('a missing key file is a config error, or a notice if the algorithm may be one that takes a secret', async () => {
    const check = (algorithm) =>
      checkConfig(engine, `backend a\n  http-request deny unless { path,jwt_verify(${algorithm},gone.pem) 1 }`);
    expect(await check('RS256')).toMatchObject({
      ok: false,
      output: expect.stringContaining("cannot read 'gone.pem'"),
    });
    expect(await check('txn.alg')).toMatchObject({ ok: true, output: expect.stringContaining('accepts no token') });
    const signed = `${Buffer.from('{"alg":"HS256"}').toString('base64url')}.e30`;
    expect(
      await verdict('gone', `${signed}.${createHmac('sha256', 'gone.pem').update(signed).digest('base64url')}`),
    ).toBe('0');
  });
});
