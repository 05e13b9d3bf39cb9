import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { keepBusy, saying } from '../process/support.js';
import {
  eventually,
  findProgram,
  freePort,
  lacks,
  onBoth,
  request,
  startProcess,
  startProxy,
  tempDir,
} from '../support/index.js';
import { FAIRLEAD_PROXY } from '../support/programs.js';

/** Starts either program with a config that answers `text`, and waits until it does. */
async function start(engine, { dir, port, global = '', binds = '' }, text, args = [], env = {}) {
  const path = join(dir, `${text}.cfg`);
  const head = `global\n nbthread 1\n stats socket ${dir}/s.sock level admin expose-fd listeners\n ${global}\n`;
  writeFileSync(
    path,
    `${head}defaults\n mode http\n timeout client 30s\n${saying(text, `127.0.0.1:${port}${binds}`)}\n`,
  );
  const [program, ...first] = engine === 'haproxy' ? [findProgram('haproxy')] : [process.execPath, FAIRLEAD_PROXY];
  const run = startProcess(program, [...first, '-f', path, ...args], { env: { ...process.env, ...env } });
  await eventually(async () => expect((await request(port)).body, run.output).toBe(text), { timeout: 45_000 });
  return run;
}

const after = (old) => ['-sf', String(old.child.pid)];

test('-sf refuses and resets nobody', async () => {
  const place = { dir: tempDir(), port: await freePort() };
  const old = await start('fairlead', place, 'old');
  const load = keepBusy(...Array(3).fill(async () => expect((await request(place.port)).status).toBe(200)));
  await start('fairlead', place, 'new', after(old));
  expect(await old.exited).toBe(0);
  expect(await load.stop()).toBeGreaterThan(3);
});

// Without SO_REUSEPORT, and with the old process left running, only its own sockets can serve the new one.
for (const [from, to] of [
  ['fairlead', 'fairlead'],
  ['haproxy', 'fairlead'],
  ['fairlead', 'haproxy'],
]) {
  test.skipIf(from !== to && lacks('haproxy'))(`-x passes the sockets from ${from} to ${to}`, async () => {
    const [dir, port] = [tempDir(), await freePort()];
    // More than fit into one message.
    const binds = Array.from({ length: 260 }, (_, index) => `\n bind abns@fairlead-${port}-${index}`).join('');
    const place = { dir, port, binds, global: 'noreuseport' };
    const old = await start(from, place, 'old');
    const fresh = await start(to, place, 'new', ['-x', `${dir}/s.sock`]);
    await old.stop();
    expect([(await request(port)).body, fresh.output]).toEqual(['new', expect.not.stringContaining('socket')]);
  });
}

test('-x warns and binds anew if the old process does not expose its sockets', async () => {
  const old = await startProxy({ config: saying('old') });
  const place = { dir: tempDir(), port: old.port };
  const fresh = await start('fairlead', place, 'new', ['-x', old.statsSocket, '-sf', String(old.pid)]);
  expect(fresh.output).toContain("needs 'expose-fd listeners'");
});

test('without system calls, -sf has the old process free its ports first', async () => {
  const [place, env] = [{ dir: tempDir(), port: await freePort() }, { FAIRLEAD_NO_SYSTEM_CALLS: '1' }];
  const old = await start('fairlead', place, 'old', [], env);
  await start('fairlead', place, 'new', after(old), env);
  expect(await old.exited).toBe(0);
});

onBoth('addresses may overlap: the more exact one wins, and equal ones share the clients', async (engine) => {
  const config = [
    ['any', ':{{port}}'],
    ['a', '127.0.0.2:{{port}}'],
    ['b', '127.0.0.2:{{port}}'],
  ];
  const proxy = await startProxy({ engine, config: config.map(([name, bind]) => saying(name, bind, name)).join('') });
  expect((await proxy.request()).body).toBe('any');
  const answers = await Promise.all(Array.from({ length: 40 }, () => proxy.request({ host: '127.0.0.2' })));
  expect(new Set(answers.map(({ body }) => body))).toEqual(new Set(['a', 'b']));
});
