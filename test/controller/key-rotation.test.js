import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SignJWT, exportJWK, generateKeyPair } from 'jose';
import { expect, test } from 'vitest';
import { startFairlead, startSidecar, writeManifests } from '../support/controller.js';
import { httpOrigin, tempDir } from '../support/index.js';
import { site } from '../support/objects.js';

async function keyNamed(kid) {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const sign = (claims, header) =>
    new SignJWT({ exp: 4_000_000_000, sub: kid, ...claims })
      .setProtectedHeader({ alg: 'ES256', kid, ...header })
      .sign(privateKey);
  return { jwk: { ...(await exportJWK(publicKey)), kid }, sign };
}

/** A route whose issuer publishes `keys`, which a test may change. */
async function startGuarded(keys, flags = []) {
  const issuer = await httpOrigin(() => ({ body: JSON.stringify({ keys: keys.map(({ jwk }) => jwk) }) }));
  const app = await httpOrigin(({ headers }) => ({ body: headers['x-user'] }));
  const annotations = {
    'fairlead.dev/jwt-jwks-url': `http://${issuer.address}/keys`,
    'fairlead.dev/jwt-claim-headers': 'X-User: sub',
  };
  const dir = tempDir();
  const [manifests, configDir, socket] = ['site.json', 'config', 'master.sock'].map((name) => join(dir, name));
  writeManifests(manifests, site('app', app, { annotations }));
  const args = ['controller', `--manifests=${manifests}`, `--config-dir=${configDir}`, `--master-socket=${socket}`];
  const controller = await startFairlead([...args, ...flags], { engine: 'fairlead', wait: false });
  await controller.until(() => existsSync(join(configDir, 'haproxy.cfg')));
  startSidecar('fairlead', configDir, socket);
  await controller.ready();
  const ask = async (token) => {
    const { status, body } = await controller.get('app.test', '/', {
      headers: { authorization: `Bearer ${await token}` },
    });
    return status === 200 ? body : status;
  };
  return { controller, issuer, ask };
}

test('the first tokens of a new key are admitted after one fetch, and the retired key stops working', async () => {
  const [old, fresh] = [await keyNamed('old'), await keyNamed(`né "w'\n`)];
  const keys = [old];
  const { controller, issuer, ask } = await startGuarded(keys);
  expect(await ask(old.sign())).toBe('old');
  keys[0] = fresh;
  const answers = await Promise.all(Array.from({ length: 50 }, () => ask(fresh.sign({ sub: 'new' }))));
  expect(answers).toEqual(Array(50).fill('new'));
  expect(issuer.requests).toHaveLength(2);
  await controller.until(async () => (await ask(old.sign())) === 401);
  await controller.stop();
  expect(await ask(fresh.sign({ sub: 'new' }))).toBe('new');
});

test('a key that only the controller has yet does not excuse a token from any check', async () => {
  const [old, fresh, forger] = [await keyNamed('old'), await keyNamed('new'), await keyNamed('new')];
  const keys = [old];
  const { ask } = await startGuarded(keys, ['--reload-interval=3600']);
  keys.push(fresh);
  expect(await ask(fresh.sign())).toBe('new');
  expect(await ask(fresh.sign({ exp: 1 }))).toBe(401);
  expect(await ask(forger.sign())).toBe(401);
});

test('bad signatures under a known kid cause no fetch, and invented ones cause few', async () => {
  const [old, forger] = [await keyNamed('old'), await keyNamed('old')];
  const { issuer, ask } = await startGuarded([old]);
  for (const token of [forger.sign(), forger.sign({}, { kid: undefined }), 'a.b.c']) expect(await ask(token)).toBe(401);
  expect(issuer.requests).toHaveLength(1);
  const start = Date.now();
  for (let n = 0; n < 100; n++) expect(await ask(forger.sign({}, { kid: `invented-${n}` }))).toBe(401);
  expect(issuer.requests.length).toBeGreaterThan(1);
  expect(issuer.requests.length).toBeLessThanOrEqual(2 + (Date.now() - start) / 10_000);
  expect(await ask(old.sign())).toBe('old');
});

test("another program on the controller's port cannot admit a token", async () => {
  const { controller, ask } = await startGuarded([await keyNamed('old')]);
  await controller.stop();
  const headers = { 'x-token-proof': Buffer.alloc(32).toString('base64') };
  const impostor = await httpOrigin([{ body: 'ok' }, { body: 'ok', headers }], { port: controller.ports.health });
  const token = (await keyNamed('new')).sign();
  expect([await ask(token), await ask(token)]).toEqual([401, 401]);
  expect(impostor.requests).toHaveLength(2);
});
