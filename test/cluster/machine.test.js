// These need no API server, but they do need ports or mounts of their own.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { startFairlead, writeManifests } from '../support/controller.js';
import { eventually, httpOrigin, lacks, onCleanup, runProcess, startProcess, tempDir } from '../support/index.js';
import { site } from '../support/objects.js';
import { isIsolated } from './support/isolation.js';

if (!isIsolated) throw new Error('start the cluster tests with `npm run test:cluster`');

test.skipIf(lacks('curl'))('npm start serves the examples, its curl commands work, and an edit is live', async () => {
  const root = fileURLToPath(new URL('../..', import.meta.url));
  const dir = tempDir();
  for (const name of ['examples', 'package.json']) cpSync(join(root, name), join(dir, name), { recursive: true });
  for (const name of ['bin', 'node_modules']) symlinkSync(join(root, name), join(dir, name));
  const started = startProcess('npm', ['start', '--', `--engine=${process.env.ENGINE ?? 'fairlead'}`], { cwd: dir });
  await eventually(() => expect(started.output).toContain('Then edit examples/shop.yaml'), { timeout: 45_000 });
  const serverOf = async (curl) => JSON.parse((await runProcess('sh', ['-c', curl])).stdout).server;
  const curls = started.output.match(/curl .*/g);
  const servers = await Promise.all(curls.map(serverOf));
  expect(servers.map((name) => name.split('-')[0])).toEqual(['web', 'api', 'web']);

  const file = join(dir, 'examples/shop.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace('name: web', 'name: api'));
  await eventually(async () => (await serverOf(curls[0])) === 'api-1');
  process.kill(-Number(started.child.pid), 'SIGINT');
  await eventually(async () => (await runProcess('sh', ['-c', curls[0]])).status === 7);
});

test('with the config volume full the old config serves on, and the change is applied once there is room', async () => {
  const dir = tempDir();
  const [volume, manifests] = [join(dir, 'volume'), join(dir, 'objects.json')];
  mkdirSync(volume);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'none', volume]);
  onCleanup(() => void execFileSync('umount', ['-l', volume]));
  const app = await httpOrigin({ body: 'app' });
  writeManifests(manifests, site('old', app));
  const controller = await startFairlead(['run', '--manifests', manifests, '--config-dir', volume]);
  const config = readFileSync(join(volume, 'haproxy.cfg'), 'utf8');

  expect(() => writeFileSync(join(volume, 'filler'), Buffer.alloc(2 ** 21))).toThrow('ENOSPC');
  writeManifests(manifests, [site('old', app), site('new', app)]);
  await controller.until(async () => (await controller.metric('sync_failures_total')) > 0);
  expect(controller.output).toContain('ENOSPC');
  expect(readFileSync(join(volume, 'haproxy.cfg'), 'utf8')).toBe(config);
  expect(existsSync(join(volume, 'filler'))).toBe(true);
  expect([(await controller.get('old.test')).status, (await controller.health('/readyz')).status]).toEqual([200, 200]);

  rmSync(join(volume, 'filler'));
  await controller.serves('new.test', 'app');
});
