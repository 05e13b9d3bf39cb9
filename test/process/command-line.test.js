import { spawn } from 'node:child_process';
import { existsSync, lstatSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  checkConfig,
  command,
  eachEngine,
  eventually,
  findProgram,
  freePort,
  lacks,
  onCleanup,
  request,
  startProxy,
  tcpOrigin,
  tempDir,
} from '../support/index.js';
import { ends, isRunning, launch, saying } from './support.js';

const DEFAULTS = 'defaults\n  mode http\n  timeout client 20s\n';

function writeConfig(dir, text, name = 'haproxy.cfg') {
  writeFileSync(join(dir, name), `${text}\n`);
  return join(dir, name);
}

describe('flags that exit', () => {
  test.each([
    [['-v'], 0, /^HAProxy version 3\.4\.0-fairlead-/],
    [['-vv'], 0, /^Feature list : .*\+LUA .*\+OPENSSL.* -WURFL/m],
    [['-cc', 'version_atleast(2.6) && feature(OPENSSL)'], 0, /^$/],
    [['-cc', 'feature(WURFL)'], 1, /^$/],
    [['-cc', 'streq("$COLOUR",red)'], 0, /^$/],
    [['-cc', 'nonsense('], 2, /Failed to evaluate condition/],
    [[], 1, /no config file[^]*Usage:/],
    [['-f', 'a', '-z'], 1, /unknown or unsupported option '-z'/],
    [['-f', 'a', '-sf', 'me'], 1, /-sf expects a positive number, not 'me'/],
    [['-f', 'a', '-C', '/no/such'], 1, /cannot change to the folder '\/no\/such'/],
    [['-f', 'a', '-S', '/tmp/x,levle,admin'], 1, /unknown or unsupported keyword 'levle'/],
    [['-f', '/no/such.cfg'], 1, /cannot read the configuration '\/no\/such.cfg'/],
  ])('%j', async (args, code, output) => {
    const result = await launch(args, { env: { ...process.env, COLOUR: 'red' } }).done;
    expect(result.stdout + result.stderr).toMatch(output);
    expect(result.code).toBe(code);
  });
});

eachEngine((engine) => {
  test('-c tells a valid config from a doubtful, an idle and a broken one', async () => {
    const doubtful = `${saying('a')}\n.warning "look here"`;
    expect(await checkConfig(engine, saying('a'))).toMatchObject({ code: 0, stdout: 'Configuration file is valid' });
    expect(await checkConfig(engine, saying('a'), { args: ['-q'] })).toMatchObject({ code: 0, output: '' });
    expect((await checkConfig(engine, doubtful)).stdout).toBe('Warnings were found.\nConfiguration file is valid');
    expect((await checkConfig(engine, doubtful, { args: ['-dW'] })).code).toBe(1);
    expect((await checkConfig(engine, `global\n zero-warning\n${doubtful}`)).stderr).toContain("'zero-warning' is set");
    expect((await checkConfig(engine, 'global\n zero-warning\n tune.maxaccept 8')).code).toBe(0);
    expect((await checkConfig(engine, 'global\n nbthread 1', { bare: true })).code).toBe(2);
    expect((await checkConfig(engine, 'global\n user no-such-user')).code).toBe(1);
    expect((await checkConfig(engine, 'global\n node a/b')).code).toBe(1);
  });

  test('flags and process keywords reach the config and `show info`', async () => {
    const proxy = await startProxy({
      engine,
      args: ['-L', 'left', '-n', '123', '-dV', '-m', '500'],
      config: `
        global
          maxconn 50
          node edge-1
          description the front door
          localpeer ignored
          expose-experimental-directives
          master-worker no-exit-on-failure
          mworker-max-reloads 5
          close-spread-time 1s
          insecure-fork-wanted
          insecure-setuid-wanted
        ${saying('$HAPROXY_LOCALPEER')}`,
    });
    expect((await proxy.request('/')).body).toBe('left');
    expect(await proxy.command('show info')).toMatch(/^Maxconn: 123$[^]*^node: edge-1\ndescription: the front door$/m);
  });

  test('a Unix socket gets its prefix and mode, and replaces a stale one', async () => {
    const dir = tempDir();
    const config = `
      global
        unix-bind prefix ${dir} mode 640
      ${DEFAULTS}${saying('a', '/a.sock')}
        bind /b.sock mode 606`;
    const args = ['-S', `127.0.0.1:${await freePort()}`];
    for (const signal of ['SIGTERM', 'SIGUSR1']) {
      const program =
        engine === 'haproxy'
          ? spawn(findProgram('haproxy'), ['-W', '-f', writeConfig(dir, config), ...args])
          : launch(['-W', '-f', writeConfig(dir, config), ...args]);
      onCleanup(() => void program.kill());
      await eventually(async () => expect((await request(`${dir}/a.sock`)).body).toBe('a'));
      expect(['a', 'b'].map((name) => lstatSync(`${dir}/${name}.sock`).mode & 0o777)).toEqual([0o640, 0o606]);
      await eventually(async () => (await command(Number(args[1].split(':')[1]), 'show proc')).includes('worker '));
      program.kill(signal);
      await ends(program.pid);
    }
  });
});

test('an address that cannot be had stops the start, and names its line', async () => {
  const [dir, taken, port] = [tempDir(), await tcpOrigin(), await freePort()];
  writeFileSync(join(dir, 'precious'), 'data');
  for (const [bind, reason] of [
    [taken.address, 'address already in use'],
    [join(dir, 'precious'), 'another file is in its place'],
    [join(dir, 'no/folder'), 'no such file or directory'],
    [`127.0.0.1:${port},:${port}`, "another 'bind' line takes this port"],
  ]) {
    const { code, stderr } = await launch(['-dR', '-f', writeConfig(dir, `${DEFAULTS}frontend web\n  bind ${bind}`)])
      .done;
    expect(stderr).toMatch(new RegExp(`haproxy.cfg:5\\] : cannot bind socket .*: ${reason}`));
    expect(code).toBe(1);
  }
  expect(readFileSync(join(dir, 'precious'), 'utf8')).toBe('data');
});

test('a daemon takes over from another with -sf, and a failed takeover gives the ports back', async () => {
  const [dir, port, taken] = [tempDir(), await freePort(), await tcpOrigin()];
  const pidFile = join(dir, 'proxy.pid');
  const start = async (text, ...args) => {
    const config = `global\n daemon\n quiet\n pidfile proxy.pid\n stats socket ${dir}/s.sock\n${DEFAULTS}${text}`;
    writeConfig(dir, config);
    const result = await launch(['-C', dir, '-f', 'haproxy.cfg', ...args]).done;
    const pid = Number(readFileSync(pidFile, 'utf8'));
    onCleanup(() => isRunning(pid) && process.kill(pid, 'SIGKILL'));
    return { ...result, pid };
  };
  const first = await start(saying('one', `127.0.0.1:${port}`));
  expect([first.code, (await request(port)).body]).toEqual([0, 'one']);

  const failed = await start(saying('two', `127.0.0.1:${port},${taken.address}`), '-sf', String(first.pid));
  expect(failed).toMatchObject({ code: 1, pid: first.pid, stderr: expect.stringContaining('address already in use') });
  await eventually(async () => expect((await request(port)).body).toBe('one'));

  const second = await start(
    saying('two', `127.0.0.1:${port}`),
    '-D',
    '-p',
    pidFile,
    '-x',
    's.sock',
    '-sf',
    String(first.pid),
  );
  expect([second.code, (await request(port)).body]).toEqual([0, 'two']);
  await ends(first.pid);
  expect(await command(`${dir}/s.sock`, 'show info')).toContain(`Pid: ${second.pid}\n`);
});

test.skipIf(lacks('socat'))('-Ws tells NOTIFY_SOCKET once it serves', async () => {
  const path = join(tempDir(), 'notify');
  const manager = spawn('socat', ['-u', `UNIX-RECV:${path}`, '-']);
  onCleanup(() => void manager.kill());
  let heard = '';
  manager.stdout.on('data', (text) => (heard += text));
  await eventually(() => existsSync(path));
  await startProxy({ config: saying('a'), args: ['-Ws'], env: { NOTIFY_SOCKET: path } });
  await eventually(() => expect(heard).toBe('READY=1\n'));
});

test.skipIf(process.getuid() !== 0)('workers drop root for `user` and `group`', async () => {
  const config = (who) => `global\n${who}\n${saying('a')}`;
  const proxy = await startProxy({ config: config('  user daemon\n  group daemon') });
  const identity = async () => {
    const status = readFileSync(`/proc/${(await proxy.workers())[0]}/status`, 'latin1');
    return ['Uid', 'Gid', 'Groups'].map((name) => new RegExp(`^${name}:[ \t]*(\\d*)`, 'm').exec(status)[1]);
  };
  expect(await identity()).toEqual(['1', '1', '']);
  expect((await proxy.reload(config('  uid 1234\n  gid 4321'))).ok).toBe(true);
  expect(await identity()).toEqual(['1234', '4321', '']);
  expect((await proxy.request('/')).body).toBe('a');
});

eachEngine((engine) => {
  test('-dr, or x-ignore-unresolved, starts a server that has no address', async () => {
    const config = 'listen web\n  bind 127.0.0.1:{{port}}\n  server app localhost:80 init-addr last';
    await expect(startProxy({ engine, config })).rejects.toThrow(/resolve address 'localhost'/);
    const proxy = await startProxy({ engine, config, args: ['-dr'] });
    expect(await proxy.command('show stat')).toMatch(/^web,app,.*MAINT \(resolution\)/m);
  });
});
