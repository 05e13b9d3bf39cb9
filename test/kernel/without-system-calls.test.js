import { expect, test } from 'vitest';
import { launch } from '../process/support.js';
import { checkConfig, httpOrigin, startProxy } from '../support/index.js';

const env = { FAIRLEAD_NO_SYSTEM_CALLS: '1' };

test('a keyword that traffic depends on is an error that says why', async () => {
  const lines = [
    ...['transparent', 'interface lo', 'namespace a', 'tcp-md5sig a', 'cc reno', 'tcp-ss 1'].map(
      (option) => `bind :80 ${option}`,
    ),
    'bind mptcp@:80',
    'server a 127.0.0.1:1 namespace a',
    'source 0.0.0.0 usesrc clientip',
    'http-request set-mark 1',
    'http-request set-bc-tos 1',
    'http-request deny if { fc_rtt gt 1 }',
  ];
  const { stderr } = await checkConfig('fairlead', `listen web\n${lines.join('\n')}`, { env });
  const refused = [...stderr.matchAll(/ALERT.*:(\d+)\] : .* needs system calls, but FAIRLEAD_NO_SYSTEM_CALLS is set/g)];
  expect(refused.map(([, line]) => lines[line - 2])).toEqual(lines);
});

test('the keywords that only tune still load and serve, each with a warning', async () => {
  const app = await httpOrigin({ body: 'x'.repeat(1e6) });
  const proxy = await startProxy({
    env,
    origins: { app },
    config: `
    global
      chroot /var/empty
      tune.rcvbuf.client 10000
      ulimit-n 5000
    listen web
      bind 127.0.0.1:{{port}} mss 1000 defer-accept
      option splice-auto
      option tcpka
      srvtcpka-cnt 3
      http-request silent-drop rst-ttl 2 if { path /drop }
      server app {{app}} tfo tcp-ut 1s`,
  });
  expect((await proxy.request()).body).toHaveLength(1e6);
  expect(proxy.stderr.match(/WARNING.*FAIRLEAD_NO_SYSTEM_CALLS is set/g)).toHaveLength(10);
  expect(proxy.stderr).toContain("the workers are NOT confined to '/var/empty'");
  expect(proxy.stderr).toMatch(/NOTICE.*system calls: no \(FAIRLEAD_NO_SYSTEM_CALLS is set\)/);
});

test('-vv and conditions tell what is there', async () => {
  const run = (args, more) => launch(args, { env: { ...process.env, ...more } }).done;
  expect((await run(['-vv'])).stdout).toMatch(/\+LINUX_SPLICE[^]*System calls : yes \(koffi/);
  expect((await run(['-vv'], env)).stdout).toMatch(/-LINUX_SPLICE[^]*System calls : no/);
  const condition = ['-cc', 'enabled(SPLICE) && enabled(FAST-FORWARD)'];
  const runs = await Promise.all([
    run(condition),
    run(condition, env),
    run(['-dS', ...condition]),
    run(['-dF', ...condition]),
  ]);
  expect(runs.map(({ code }) => code)).toEqual([0, 1, 1, 1]);
});
