import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fairlead, writeManifests } from '../support/controller.js';
import { connect, findProgram, httpOrigin, lacks, runProcess, tempDir } from '../support/index.js';
import { nginxAnnotations, routes, serve, statusOrigin } from './support.js';

test('requests count under the host and path of the rule that took them, as it was written', async () => {
  const app = await statusOrigin();
  const long = `/${'x'.repeat(300)}`;
  const run = await serve([
    routes('shop', app, ['a.test/', 'a.test/cart/', 'a.test/pay Exact', 'a.test/pay', '*.b.test/api', `a.test${long}`]),
    routes('files', app, ['c.test/v[0-9]+/"(.*)\\.js ImplementationSpecific'], {
      namespace: 'web',
      ...nginxAnnotations({ 'use-regex': 'true' }),
    }),
    routes('next', app, ['a.test/'], nginxAnnotations({ canary: 'true', 'canary-by-header': 'next' })),
    routes('any', app, ['/open']),
    routes('alias', app, ['d.test/'], nginxAnnotations({ 'server-alias': 'www.d.*' })),
  ]);
  await run.get('a.test', '/anything');
  await run.get('A.test:80', '/x/../else?status=418');
  await run.get('a.test', '/', { headers: { next: 'always' } });
  await run.get('a.test', '/cart/1', { method: 'POST', body: 'x' });
  for (const path of ['/pay', '/pay/now', long]) await run.get('a.test', path);
  for (const host of ['one.b.test', 'two.b.test']) await run.get(host, '/api');
  await run.get('c.test', '/v2/"app.js');
  await run.get('elsewhere.test', '/open');
  await run.get('www.d.example');
  expect(await run.counts()).toEqual({
    'default alias alias-svc www.d.* / GET 200': 1,
    'default shop shop-svc a.test / GET 200': 1,
    'default shop shop-svc a.test / GET 418': 1,
    'default next next-svc a.test / GET 200': 1,
    'default shop shop-svc a.test /cart/ POST 200': 1,
    'default shop shop-svc a.test /pay GET 200': 2,
    [`default shop shop-svc a.test ${long.slice(0, 200)} GET 200`]: 1,
    'default shop shop-svc *.b.test /api GET 200': 2,
    'web files files-svc c.test /v[0-9]+/"(.*)\\.js GET 200': 1,
    'default any any-svc * /open GET 200': 1,
  });
});

test('a client that leaves before the answer counts as 499', async () => {
  const silent = await httpOrigin(() => undefined);
  const run = await serve([routes('shop', silent, ['a.test/'])]);
  const client = await connect(run.ports.http);
  client.send('GET / HTTP/1.1\r\nhost: a.test\r\n\r\n');
  await run.until(() => silent.requests.length === 1);
  client.socket.resetAndDestroy();
  await run.until(async () => expect(await run.counts()).toEqual({ 'default shop shop-svc a.test / GET 499': 1 }));
});

test('a client makes no series with hosts, paths or methods, and few with statuses', async () => {
  const run = await serve([routes('shop', await statusOrigin(), ['a.test/'])]);
  for (let index = 0; index < 5; index++) {
    await run.get(`host${index}.test`, `/path${index}`);
    await run.get('a.test', `/path${index}`, { method: `METHOD${'ABCDE'[index]}` });
  }
  expect(await run.counts()).toEqual({ '     GET 404': 5, 'default shop shop-svc a.test / other 200': 5 });

  for (let status = 500; status < 600; status++) await run.get('a.test', `/?status=${status}`);
  const counts = await run.counts();
  expect(Object.keys(counts)).toHaveLength(1 + 64 + 1);
  expect(counts['default shop shop-svc a.test / other 5xx']).toBe(100 - 63);
});

test('one namespace gets half of the series, loses no count, and gives them back with its routes', async () => {
  const app = await statusOrigin();
  const paths = Array.from({ length: 12 }, (_, index) => `/${index}`);
  const quiet = routes('quiet', app, ['quiet.test/']);
  const rules = paths.map((path) => `big.test${path}`);
  const run = await serve([quiet, routes('big', app, rules, { namespace: 'greedy' })], {
    config: { 'max-metric-series': '8' },
  });
  for (const path of paths) await run.get('big.test', path);
  await run.get('quiet.test');
  expect(await run.counts()).toEqual({
    ...Object.fromEntries(paths.slice(0, 4).map((path) => [`greedy big big-svc big.test ${path} GET 200`, 1])),
    'greedy (other) (other) (other) (other) other 2xx': 8,
    'default quiet quiet-svc quiet.test / GET 200': 1,
  });

  await run.change([quiet]);
  expect(await run.counts()).toEqual({ 'default quiet quiet-svc quiet.test / GET 200': 1 });
  for (const status of [201, 202, 203]) await run.get('quiet.test', `/?status=${status}`);
  expect(Object.keys(await run.counts()).map((key) => key.slice(-3))).toEqual(['200', '201', '202', '203']);
});

test('counts add up over workers and reloads, and go when their rule does', async () => {
  const app = await statusOrigin();
  const other = routes('other', app, ['a.test/other']);
  const run = await serve([routes('shop', app, ['a.test/', 'a.test/old', 'a.test/moved', 'b.test/']), other], {
    config: { workers: '3' },
  });
  const send = (host, path, count) => Promise.all(Array.from({ length: count }, () => run.get(host, path)));
  await Promise.all([send('a.test', '/', 30), send('a.test', '/old', 3), send('a.test', '/moved', 2)]);
  await send('b.test', '/', 1);
  expect(Object.values(await run.counts()).sort((a, b) => a - b)).toEqual([1, 2, 3, 30]);
  await send('a.test', '/', 10);

  const after = [routes('shop', app, ['a.test/']), routes('other', app, ['a.test/other', 'a.test/moved'])];
  await run.change(after);
  await Promise.all([send('a.test', '/', 20), send('a.test', '/moved', 4)]);
  // Another number of workers replaces them all.
  await run.change(after, { workers: '2' });
  await send('a.test', '/', 5);
  await run.until(async () =>
    expect(await run.counts()).toEqual({
      'default shop shop-svc a.test / GET 200': 65,
      'default other other-svc a.test /moved GET 200': 4,
    }),
  );
});

test.skipIf(lacks('haproxy'))('stock HAProxy passes over the metrics in a config for our own proxy', async () => {
  const [dir, manifests] = [tempDir(), join(tempDir(), 'objects.json')];
  writeManifests(manifests, [routes('shop', { port: 9000 }, ['a.test/'])]);
  await fairlead(['render', '--manifests', manifests, '--config-dir', dir, '--engine=fairlead']);
  expect(readFileSync(join(dir, 'haproxy.cfg'), 'utf8')).toContain('x-routes');
  expect((await runProcess(findProgram('haproxy'), ['-c', '-f', join(dir, 'haproxy.cfg')])).status).toBe(0);
});
