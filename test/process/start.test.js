import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { command, eventually, freePort, request, tempDir } from '../support/index.js';
import { launch, saying } from './support.js';

test('the stats socket and the pid file exist by the first answer, and a command finds every worker', async () => {
  const [dir, port] = [tempDir(), await freePort()];
  const [socket, master, pidFile, config] = ['stats', 'master', 'pid', 'cfg'].map((name) => join(dir, name));
  const global = `global\n nbthread 4\n stats socket ${socket}\n pidfile ${pidFile}\ndefaults\n mode http`;
  writeFileSync(config, global + saying('hello', `127.0.0.1:${port}`) + '\n');
  launch(['-W', '-db', '-S', master, '-f', config]);
  await eventually(() => request(port), { interval: 1 });
  expect([socket, pidFile].map((path) => existsSync(path))).toEqual([true, true]);
  expect((await command(master, 'show proc')).match(/^\d+\s+worker/gm)).toHaveLength(4);
});
