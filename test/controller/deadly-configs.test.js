/** A config that kills the proxy gives no line to go by. */
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Planning } from '../../controller/apply/planning.ts';
import { config, ingress, planOptions, service, storeOf } from '../routes/support/planning.js';
import { onCleanup } from '../support/cleanup.js';
import { startFairlead, writeManifests } from '../support/controller.js';
import { httpOrigin, tempDir } from '../support/index.js';

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const whole = (objects) =>
  objects.flat().map((each) => ({
    apiVersion: { Ingress: 'networking.k8s.io/v1', EndpointSlice: 'discovery.k8s.io/v1' }[each.kind] ?? 'v1',
    ...each,
    ...(each.kind === 'EndpointSlice' && { addressType: 'IPv4' }),
  }));
const site = (name, more) => ingress('shop', name, { hosts: [`${name}.test`], ...more });

test('an Ingress that exhausts the heap is set aside, and the others go live', { timeout: 300_000 }, async () => {
  const { port } = await httpOrigin(() => ({ body: 'pod' }));
  const path = join(tempDir(), 'all.json');
  const base = [
    config({ 'ingress-budget': '9g', 'namespace-budget': '9g' }),
    service('shop', 'app', [{ port }]),
    site('old'),
  ];
  writeManifests(path, whole(base));
  const run = await startFairlead(['run', '--manifests', path, '--configmap', 'system/config'], {
    engine: 'fairlead',
    env: { ...process.env, NODE_OPTIONS: '--max-old-space-size=128' },
  });
  const annotations = {
    'fairlead.dev/rewrite-target': '/',
    'fairlead.dev/request-headers': many(400, (index) => `H${index}: $host`).join('\n'),
  };
  const huge = site('huge', { paths: many(300, (index) => `/p${index}`), annotations });
  writeManifests(path, whole([...base, huge, site('new')]));
  await run.until(async () => (await run.get('new.test')).status === 200, { timeout: 120_000 });
  expect((await run.get('old.test')).status).toBe(200);
  expect(run.output).toMatch(/Ingress\/shop\/huge.*set aside, because the proxy died/);
  expect(await run.metric('rejected')).toBe(1);
});

test('a small culprit is found among other changes, and they are let in', { timeout: 120_000 }, async () => {
  const dir = tempDir();
  const [path, socket] = [join(dir, 'all.json'), join(dir, 'master.sock')];
  const proxy = { loaded: '', deaths: 0 };
  const master = createServer({ allowHalfOpen: true }, (connection) =>
    connection
      .on('error', () => {})
      .on('end', () => connection.end())
      .once('data', () => {
        const text = readFileSync(join(dir, 'config/haproxy.cfg'), 'utf8');
        if (text.includes('poison')) proxy.deaths++;
        else {
          proxy.loaded = text;
          connection.write('Success=1\n');
        }
      }),
  ).listen(socket);
  onCleanup(() => void master.close());
  const pods = service('shop', 'app', [{ port: 1 }]);
  writeManifests(path, whole([pods]));
  const flags = ['--manifests', path, '--config-dir', join(dir, 'config'), '--master-socket', socket];
  const controller = await startFairlead(['controller', ...flags], { engine: 'fairlead' });
  const withHeaders = (name, text) => site(name, { annotations: { 'fairlead.dev/request-headers': text } });
  const larger = ['a', 'b'].map((name) => withHeaders(name, 'A: 1\nB: 2\nC: 3'));
  writeManifests(path, whole([pods, larger, withHeaders('bad', 'X: poison'), site('c'), site('d')]));
  const open = () =>
    [...proxy.loaded.matchAll(/^backend shop_(\w+)_app_80 .*\n(?: .*\n)* {2}server /gm)].map(([, name]) => name);
  await controller.until(() => open().length === 4, { timeout: 90_000 });
  expect(open().sort()).toEqual(['a', 'b', 'c', 'd']);
  expect(proxy.deaths).toBeLessThanOrEqual(4);
});

test('the live plan does not list an object that only a later plan serves', async () => {
  const store = storeOf([config({}), site('old')]);
  const wantsNothing = { want: () => undefined };
  const planning = new Planning(planOptions(), store, wantsNothing, wantsNothing, wantsNothing);
  const { plan: live } = planning.markLive(await planning.next());
  store.set('Ingress', site('new'));
  store.delete({ kind: 'Ingress', namespace: 'shop', name: 'old' });
  const next = await planning.next();
  expect([...live.served.keys()]).toEqual(['Ingress/shop/old']);
  expect([...planning.markLive(next).plan.served.keys()]).toEqual(['Ingress/shop/new']);
});
