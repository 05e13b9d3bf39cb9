import { existsSync, readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { describe, expect, test } from 'vitest';
import { ask, ends, saying } from '../process/support.js';
import { basicAuth, connect, eventually, httpOrigin, onBoth, startProxy, tempDir } from '../support/index.js';
import { describeIsolated, isolated, isRoot } from './isolated.js';
import { rightsOf } from './kit.js';

const DEBIAN = '/etc/haproxy/haproxy.cfg';
/** Of "secret". */
const HASH = '$5$salt$kpa26zwgX83BPSR8d7w93OIXbFt/d3UOTZaAu5vsTM6';

/** Runs Debian's file as it is, with a second one that has something to serve, and a log daemon in the new root. */
async function debian({
  engine,
  args,
  sh,
  fs,
  commandLine,
  startProcess,
  runProcess,
  request,
  command,
  eventually,
  onCleanup,
  familyOf,
  rightsOf,
}) {
  sh('mkdir /run/haproxy; mount -t tmpfs -o mode=755 none /var/lib/haproxy; mkdir /var/lib/haproxy/dev');
  const syslog = startProcess('socat', ['-u', 'UNIX-RECV:/var/lib/haproxy/dev/log,perm=666', '-']);
  await eventually(() => fs.existsSync('/var/lib/haproxy/dev/log'));
  fs.writeFileSync('/run/site.cfg', 'listen site\n bind 127.0.0.1:80\n stats uri /stats\n');
  const flags = [...args, '-f', '/etc/haproxy/haproxy.cfg', '-f', '/run/site.cfg', '-p', '/run/haproxy.pid'];
  const { status, stderr } = await runProcess(...commandLine(engine, flags));
  if (status !== 0) throw new Error(stderr);
  const pid = await eventually(() => Number(fs.readFileSync('/run/haproxy.pid', 'latin1')) || false);
  onCleanup(() => process.kill(pid));
  const [page, missing] = [await request(80, '/stats'), await request(80, '/')];
  await eventually(() => syslog.output.includes('"GET / HTTP/1.1"'));
  const user = Number(sh('id -u haproxy'));
  const rights = familyOf(pid)
    .map(rightsOf)
    .map(({ uid, root }) => `${uid === user ? 'haproxy' : uid} ${root}`);
  return {
    statuses: [page.status, missing.status],
    errorFile: fs.readFileSync('/etc/haproxy/errors/503.http', 'latin1').endsWith(missing.body),
    answers: (await command('/run/haproxy/admin.sock', 'show info')).includes('Uptime'),
    rights: [...new Set(rights)].sort((a, b) => a.localeCompare(b)),
  };
}

describe.skipIf(!isRoot)('as root', () => {
  describeIsolated("Debian's default config", () => {
    if (!existsSync(DEBIAN)) return test.skip('needs the haproxy package');
    const serves = { statuses: [200, 503], errorFile: true, answers: true };

    onBoth('leaves no process outside its chroot', async (engine) => {
      expect(await isolated(engine, debian, { args: [] })).toEqual({ ...serves, rights: ['haproxy /var/lib/haproxy'] });
    });

    onBoth('keeps a master with its rights under -W', async (engine) => {
      const rights = ['0 /', 'haproxy /var/lib/haproxy'];
      expect(await isolated(engine, debian, { args: ['-W'] })).toEqual({ ...serves, rights });
    });
  });

  onBoth("a server's socket is looked for in the new root, by requests and by checks", async (engine) => {
    const root = tempDir();
    await httpOrigin({ body: 'inside' }, { path: `${root}/app.sock` });
    const config = `global\n chroot ${root}\nlisten web\n bind 127.0.0.1:{{port}}\n server app /app.sock check`;
    const proxy = await startProxy({ engine, config });
    await eventually(async () => expect(await proxy.command('show stat')).toMatch(/^web,app,.*,L4OK,/m));
    expect((await proxy.request()).body).toBe('inside');
  });

  test('a worker in an empty root takes on features at a reload, and is replaced if it dies', async () => {
    const global = 'global\n chroot auto\n user daemon\n setcap cap_net_raw,cap_net_admin\n';
    const proxy = await startProxy({ config: global + saying('a') });
    const [worker] = await proxy.workers();
    expect(rightsOf(worker)).toEqual({ uid: 1, capabilities: 0x3000, root: '/run/fairlead-empty' });
    const guarded = `userlist people\n user ann password ${HASH}
      frontend web
        bind 127.0.0.1:{{port}}
        http-request deny unless { http_auth(people) } { path_reg ^/(a|a+)+$ }
        http-request return status 200`;
    expect((await proxy.reload(global + guarded)).ok).toBe(true);
    const login = async (password) =>
      (await proxy.request({ path: '/a', headers: basicAuth(`ann:${password}`) })).status;
    expect([await login('secret'), await login('wrong'), await proxy.workers()]).toEqual([200, 403, [worker]]);
    expect(proxy.stderr).not.toMatch(/ALERT|WARNING/);
    process.kill(worker, 'SIGKILL');
    await ends(worker);
    expect(await login('secret')).toBe(200);
  });

  test('a root that is missing refuses the config', async () => {
    const proxy = await startProxy({ config: saying('a') });
    const { ok, output } = await proxy.reload(`global\n chroot /no/such\n${saying('b')}`);
    expect([ok, output, (await proxy.request()).body]).toEqual([
      false,
      expect.stringContaining("cannot chroot to '/no/such'"),
      'a',
    ]);
  });
});

test('workers get their limits, and one that outlives too many reloads is ended', async () => {
  const config = (limits) => `global\n mworker-max-reloads 1\n close-spread-time infinite\n ${limits}\n${saying('a')}`;
  const proxy = await startProxy({ config: config('ulimit-n 900\n tune.renice.runtime 19\n set-dumpable') });
  const limitOf = (pid) => Number(/open files +(\d+)/.exec(readFileSync(`/proc/${pid}/limits`, 'latin1'))[1]);
  const [old] = await proxy.workers();
  expect([limitOf(old), getPriority(old)]).toEqual([900, 19]);
  const wire = await connect(proxy.port);
  await ask(wire);
  await proxy.reload(config('fd-hard-limit 800'));
  expect(limitOf((await proxy.workers())[0])).toBe(800);
  expect((await ask(wire)).headers.connection).toBeUndefined();
  await proxy.reload();
  await ends(old);
});
