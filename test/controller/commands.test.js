import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { fairlead, freePorts, startFairlead, startLoad, startSidecar, writeManifests } from '../support/controller.js';
import { eachEngine, eventually, httpOrigin, refuses, tcpOrigin, tempDir } from '../support/index.js';
import { configMap, custom, ingress, site, tlsSecret } from '../support/objects.js';

const NOWHERE = { address: '127.0.0.1:9', port: 9 };

function workspace(objects) {
  const dir = tempDir();
  const [manifests, config, socket] = ['objects.json', 'config', 'master.sock'].map((name) => join(dir, name));
  writeManifests(manifests, objects);
  const flags = ['--manifests', manifests, '--config-dir', config];
  return { manifests, config, socket, flags, write: (next) => writeManifests(manifests, next) };
}

function filesIn(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => statSync(join(folder, name)).isFile());
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
}

test('render gives the same bytes again, hides keys from other users, and removes only its own old files', async () => {
  const [first, second] = [await selfSigned('a.test'), await selfSigned('a.test')];
  const { config, flags, write } = workspace([site('a', NOWHERE, { secret: 'a' }), tlsSecret('a', first)]);
  expect(await fairlead(['render', ...flags])).toMatchObject({ status: 0, stderr: '' });
  const files = filesIn(config);
  expect(Object.keys(files).filter((name) => statSync(join(config, name)).mode & 0o077)).toEqual([]);
  await fairlead(['render', ...flags]);
  expect(filesIn(config)).toEqual(files);

  mkdirSync(join(config, 'mine'));
  const mine = ['certs/mine.pem', 'mine/0123456789abcdef.txt'];
  for (const name of mine) writeFileSync(join(config, name), 'mine');
  write([site('b', NOWHERE, { secret: 'a' }), tlsSecret('a', second)]);
  await fairlead(['render', ...flags]);
  expect(Object.keys(filesIn(config))).toHaveLength(Object.keys(files).length + mine.length);
  expect(Object.values(filesIn(config)).join()).not.toContain(first.key.trim());
});

test('render reads standard input, and fails on an object that it had to leave out', async () => {
  const input = JSON.stringify([...site('a', NOWHERE), { ...ingress('old'), apiVersion: 'extensions/v1beta1' }]);
  const dir = tempDir();
  const { status, stderr } = await fairlead(['render', '--manifests', '-', '--config-dir', dir], { input });
  expect([status, stderr]).toEqual([1, expect.stringContaining('(standard input):1: Ingress default/old')]);
  expect(filesIn(dir)['haproxy.cfg']).toContain(NOWHERE.address);
});

test.for([
  ['--manifests /no/such.yaml', '/no/such.yaml: no such file or folder'],
  ['--manifests - --configmap name', 'Expected NAMESPACE/NAME'],
  ['--manifests - --http-port 8443', '--http-port and --https-port are both 8443'],
  ['--manifests - --name-server 127.0.0.1:65536', 'Expected an IP address, with or without a port'],
  ['--manifests - --name-server [127.0.0.1]:53', 'Expected an IP address, with or without a port'],
  ['--kubeconfig /no/such', 'cannot read the kubeconfig /no/such'],
])('render %s says what is wrong', async ([args, expected]) => {
  const result = await fairlead(['render', '--config-dir', tempDir(), ...args.split(' ')]);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(expected) });
});

test.for(['render', 'check', 'explain'])("%s keeps a manifest's control characters off the terminal", async (name) => {
  const own = { render: ['--config-dir', tempDir()], check: [], explain: ['a.test'] }[name];
  const text = 'a\u001b[2J';
  const leftOut = { ...ingress(text), apiVersion: 'extensions/v1beta1' };
  for (const objects of [[leftOut, ingress('a', { service: text })], [configMap(text, { list: [] })]]) {
    const { stdout, stderr } = await fairlead([name, ...own, '--manifests=-'], { input: JSON.stringify(objects) });
    expect(stdout + stderr).toContain('a\\u001b[2J');
    expect(stdout + stderr).not.toContain(text);
  }
});

eachEngine((engine) => {
  test('run follows its files, keeps what a bad edit would lose, and drains when stopped', async () => {
    let finish;
    const app = await httpOrigin(({ url }) =>
      url === '/slow' ? new Promise((resolve) => (finish = resolve)) : { body: 'app' },
    );
    const { manifests, config, flags, write } = workspace(site('a', app));
    const run = await startFairlead(['run', ...flags], { engine });
    expect((await run.get('a.test')).body).toBe('app');
    const count = Object.keys(filesIn(config)).length;

    const load = startLoad(run, 'a.test', { keepAlive: engine === 'fairlead' });
    for (let n = 0; n < 5; n++) {
      write([site('a', app), ingress('b', { service: 'a', host: `b${n}.test` })]);
      await run.serves(`b${n}.test`, 'app');
    }
    writeFileSync(manifests, 'kind: [\n');
    await run.until(() => run.output.includes('objects.json:2: '));
    expect((await run.get('b4.test')).body).toBe('app');
    write(site('a', app));
    await run.serves('b4.test', 404);
    expect((await load.stop()).failures).toEqual([]);
    await run.until(() => Object.keys(filesIn(config)).length === count);

    const underWay = run.get('a.test', '/slow');
    await eventually(() => finish !== undefined);
    const exit = run.stop();
    await run.until(() => refuses(run.ports.http));
    finish({ body: 'finished' });
    expect([(await underWay).body, await exit]).toEqual(['finished', 0]);
  });

  test('objects that the proxy refuses are set aside at start-up, and the rest is served', async () => {
    const [app, taken] = [await httpOrigin({ body: 'app' }), await tcpOrigin()];
    const annotations = { 'haproxy.org/backend-config-snippet': 'no-such-keyword' };
    const { flags } = workspace([
      configMap('settings', { 'allow-snippets': 'true' }),
      site('good', app),
      site('bad', app, { annotations }),
      custom('TCPService', 'clash', { port: taken.port, service: { name: 'good', port: 80 } }),
    ]);
    const run = await startFairlead(['run', ...flags, '--configmap=default/settings'], { engine });
    expect((await run.get('good.test')).body).toBe('app');
    expect((await run.get('bad.test')).status).toBeGreaterThanOrEqual(400);
    expect(await run.metric('rejected_objects')).toBe(2);
  });

  test("a refusal that is no object's fault leaves none of them set aside", async () => {
    const [app, taken] = [await httpOrigin({ body: 'app' }), await tcpOrigin()];
    const settings = configMap('settings', { 'frontend-config-snippet': 'http-request deny if { path /private }' });
    const { config, socket, flags } = workspace([settings, site('a', app)]);
    const args = ['controller', ...flags, '--master-socket', socket, '--configmap=default/settings'];
    const ports = await freePorts();
    const first = await startFairlead(args, { engine, ports, wait: false });
    await first.until(() => first.output.includes("waiting for the proxy's master socket"));
    startSidecar(engine, config, socket);
    await first.ready();
    await first.stop();

    const second = await startFairlead(args, { engine, ports: { ...ports, stats: taken.port }, wait: false });
    await second.until(async () => (await second.metric('sync_failures_total')) > 0);
    await taken.stop();
    await second.ready();
    expect([(await second.get('a.test', '/private')).status, await second.metric('rejected_objects')]).toEqual([
      403, 0,
    ]);
  });

  test('run fails, and says why, if its port is taken', async () => {
    const ports = { ...(await freePorts()), http: (await tcpOrigin()).port };
    const run = await startFairlead(['run', ...workspace([]).flags], { engine, ports, wait: false });
    expect(await run.exited).toBe(1);
    await eventually(() => expect(run.output).toMatch(new RegExp(`fairlead: .*${ports.http}`)));
  });

  test('the controller and its sidecar each recover from the death of the other', async () => {
    const app = await httpOrigin({ body: 'app' });
    const { config, socket, flags, write } = workspace(site('a', app));
    const controller = await startFairlead(['controller', ...flags, '--master-socket', socket], {
      engine,
      wait: false,
    });
    await controller.until(() => controller.output.includes("waiting for the proxy's master socket"));
    expect((await controller.health('/readyz')).status).toBe(503);
    const first = startSidecar(engine, config, socket);
    await controller.ready();
    expect((await controller.get('a.test')).body).toBe('app');

    await first.killGroup();
    await controller.until(() => refuses(controller.ports.http));
    write(site('b', app));
    const second = startSidecar(engine, config, socket);
    await controller.serves('b.test', 'app');

    await controller.until(async () => (await controller.metric('reloads_total{result="success"}')) === 2);
    await Promise.all([controller.killGroup(), second.killGroup()]);
    await controller.until(() => refuses(controller.ports.http));
    startSidecar(engine, config, socket);
    await controller.serves('b.test', 'app');
  });
});

test('the files of a replaced config stay for a proxy that is still starting from it, and then go', async () => {
  const app = await httpOrigin({ body: 'app' });
  const { config, socket, flags, write } = workspace(site('a', app));
  const controller = await startFairlead(['controller', ...flags, '--master-socket', socket], { wait: false });
  await controller.until(() => controller.output.includes("waiting for the proxy's master socket"));
  const mapInUse = () => /maps\/\w+\.map/.exec(readFileSync(join(config, 'haproxy.cfg'), 'utf8'))[0];
  const first = mapInUse();
  write(site('b', app));
  await controller.until(() => mapInUse() !== first);
  // Two sweeps come in this time.
  await sleep(2500);
  expect(existsSync(join(config, first))).toBe(true);

  startSidecar('fairlead', config, socket);
  await controller.serves('b.test', 'app');
  await controller.until(() => !existsSync(join(config, first)));
});

test('a route follows the keys of its JWKS URL', async () => {
  const signer = async (kid) => {
    const { privateKey, publicKey } = await generateKeyPair('ES256');
    const jwt = new SignJWT().setProtectedHeader({ alg: 'ES256', kid }).setIssuer('issuer').setAudience('shop');
    const headers = { authorization: `Bearer ${await jwt.setExpirationTime('1h').sign(privateKey)}` };
    return { headers, body: JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid, alg: 'ES256' }] }) };
  };
  const [old, fresh] = [await signer('old'), await signer('fresh')];
  let current = old;
  const issuer = await httpOrigin(() => ({ body: current.body }));
  const spec = {
    ingresses: ['a'],
    jwtJwksUrl: `http://${issuer.address}/`,
    jwtIssuer: 'issuer',
    jwtAudiences: ['shop'],
  };
  const { flags } = workspace([site('a', await httpOrigin({ body: 'app' })), custom('RoutePolicy', 'jwt', spec)]);
  const run = await startFairlead(['run', ...flags, '--jwks-refresh=1']);
  const statusFor = async ({ headers }) => (await run.get('a.test', '/', { headers })).status;
  expect([await statusFor(old), await statusFor(fresh)]).toEqual([200, 401]);
  current = fresh;
  await run.until(async () => (await statusFor(fresh)) === 200);
  await run.until(async () => (await statusFor(old)) === 401);
});

test('a proxy does not outlive a run that is killed outright', async () => {
  const { flags, socket } = workspace([]);
  const run = await startFairlead(['run', ...flags, '--master-socket', socket], {
    env: { ...process.env, TMPDIR: tempDir() },
  });
  await run.stop('SIGKILL');
  await eventually(() => refuses(run.ports.http));
});

test('files that someone removed are written again, and no object is blamed', async () => {
  const app = await httpOrigin({ body: 'app' });
  const secure = [site('a', app, { secret: 'a' }), tlsSecret('a', await selfSigned('a.test'))].flat();
  const { config, flags, write } = workspace(secure);
  const run = await startFairlead(['run', ...flags]);
  rmSync(join(config, 'certs'), { recursive: true });
  write([secure, site('b', app, { secret: 'b' }), tlsSecret('b', await selfSigned('b.test'))]);
  await run.serves('b.test', 308);
  expect(await run.metric('rejected_objects')).toBe(0);
  await run.until(() => readdirSync(join(config, 'certs')).filter((name) => name.endsWith('.pem')).length === 3);
});

test('changes are applied while nobody reads the logs', async () => {
  const app = await httpOrigin({ body: 'app' });
  const { flags, write } = workspace(site('a', app));
  const run = await startFairlead(['run', ...flags]);
  run.child.stdout.pause();
  run.child.stderr.pause();
  const old = (n) => ({ ...ingress(`${'x'.repeat(2000)}${n}`), apiVersion: 'extensions/v1beta1' });
  write([site('b', app), Array.from({ length: 1000 }, (_, n) => old(n))]);
  await run.serves('b.test', 'app');
  expect(await run.metric('log_lines_dropped_total')).toBeGreaterThan(0);
  expect(await run.stop()).toBe(0);
});
