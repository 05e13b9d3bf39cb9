import { expect, test } from 'vitest';
import { onBoth } from '../support/index.js';
import { describeIsolated, isolated } from './isolated.js';

/** A second namespace, `far`, whose 10.9.0.2 is joined to our 10.9.0.1 and reaches everything through it. */
const NEIGHBOUR = `
  ip netns add far; ip link add near type veth peer name away netns far
  ip addr add 10.9.0.1/24 dev near; ip link set near up
  ip -n far link set lo up; ip -n far addr add 10.9.0.2/24 dev away; ip -n far link set away up
  ip -n far route add default via 10.9.0.1`;

describeIsolated('in a network of its own', () => {
  onBoth('one address is bound on several interfaces and in several namespaces', async (engine) => {
    const story = async ({ engine, network, sh, startProxy, request, runProcess, eventually }) => {
      sh(network);
      const answering = (name, bind) =>
        `frontend ${name}\n bind ${bind}\n http-request return status 200 content-type text/plain lf-string "${name} %[src]"\n`;
      const proxy = await startProxy({
        engine,
        config: `
        ${answering('loop', ':80 interface lo')}${answering('near', ':80 interface near')}${answering('far', ':80 namespace far')}
        listen across
          bind 127.0.0.1:81
          server app 127.0.0.1:80 namespace far check
        listen out
          bind 127.0.0.1:82
          source 0.0.0.0 interface near
          server app 10.9.0.2:80
        listen astray
          bind 127.0.0.1:83
          retries 0
          timeout connect 100ms
          server app 10.9.0.2:80 source 0.0.0.0 interface lo`,
      });
      await eventually(async () => /^across,app,.*,L4OK,/m.test(await proxy.command('show stat')));
      const fromFar = await runProcess('ip', [
        'netns',
        'exec',
        'far',
        'curl',
        '-s',
        '--noproxy',
        '*',
        'http://10.9.0.1/',
      ]);
      const [loop, across, out, astray] = await Promise.all([80, 81, 82, 83].map((port) => request(port)));
      return [loop.body, fromFar.stdout, across.body, out.body, astray.status];
    };
    const seen = await isolated(engine, story, { network: NEIGHBOUR });
    expect(seen).toEqual(['loop 127.0.0.1', 'near 10.9.0.2', 'far 127.0.0.1', 'far 10.9.0.1', 503]);
  });

  onBoth('a transparent proxy takes diverted connections, and lets the server see the client', async (engine) => {
    const story = async ({ engine, network, sh, startProxy, httpOrigin, tellsSource, runProcess }) => {
      sh(`${network}
        ip route add default via 10.9.0.2
        ip rule add fwmark 1 lookup 100; ip route add local default dev lo table 100
        nft 'add table ip t
          add chain ip t in { type filter hook prerouting priority mangle; }
          add rule ip t in ip daddr 192.0.2.7 tcp dport 80 tproxy to 127.0.0.1:80 meta mark set 1
          add chain ip t out { type route hook output priority mangle; }
          add rule ip t out tcp sport 81 meta mark set 1
          add chain ip t nat { type nat hook prerouting priority dstnat; }
          add rule ip t nat ip daddr 192.0.2.8 tcp dport 8080 redirect to :82'`);
      const app = await httpOrigin(tellsSource, { host: '10.9.0.1', port: 81 });
      await startProxy({
        engine,
        config: `
        listen web
          bind 127.0.0.1:80 transparent
          bind 198.51.100.1:80 transparent
          bind 10.9.0.1:82
          http-reuse always
          http-response set-header x-dst %[dst]:%[dst_port]
          use-server %[path,field(2,/)] if TRUE
          source 0.0.0.0 usesrc clientip
          server clientip 10.9.0.1:81
          server header 10.9.0.1:81 source 0.0.0.0 usesrc hdr_ip(x-forwarded-for,-1)
          server fixed 10.9.0.1:81 source 0.0.0.0 usesrc 203.0.113.9
          server client 10.9.0.1:81 source 0.0.0.0 usesrc client`,
      });
      const ask = async (url, ...more) => {
        const curl = ['curl', '-s', '--noproxy', '*', '-m', '20', '-w', ' %header{x-dst}', ...more, url];
        return (await runProcess('ip', ['netns', 'exec', 'far', ...curl])).stdout;
      };
      return [
        await ask('192.0.2.7/clientip'),
        await ask('192.0.2.8:8080/fixed'),
        await ask('192.0.2.7/header', '-H', 'x-forwarded-for: 203.0.113.1, 203.0.113.2'),
        await ask('192.0.2.7/header', '-H', 'x-forwarded-for: 203.0.113.3'),
        await ask('192.0.2.7/client', '--local-port', '4321'),
        app.connections.at(-1).socket.remotePort,
      ];
    };
    expect(await isolated(engine, story, { network: NEIGHBOUR })).toEqual([
      '10.9.0.2 192.0.2.7:80',
      '203.0.113.9 192.0.2.8:8080',
      '203.0.113.2 192.0.2.7:80',
      '203.0.113.3 192.0.2.7:80',
      '10.9.0.2 192.0.2.7:80',
      4321,
    ]);
  });

  test('x-no-original-destination leaves NAT alone', async () => {
    const seen = await isolated('fairlead', async ({ sh, startProxy, request }) => {
      sh(
        `nft 'add table ip t; add chain ip t nat { type nat hook output priority -100; }; add rule ip t nat tcp dport 79 redirect to :80'`,
      );
      const config =
        'frontend web\n bind :80\n http-request return status 200 content-type text/plain lf-string %[dst_port]';
      const proxy = await startProxy({ config });
      const before = await request(79);
      await proxy.reload(`global\n x-no-original-destination\n${config}`);
      return [before.body, (await request(79)).body];
    });
    expect(seen).toEqual(['79', '80']);
  });

  onBoth(
    'silent-drop tells the client nothing, or sends a reset with few hops',
    async (engine) => {
      const seen = await isolated(engine, async ({ engine, sh, startProxy, connect, eventually }) => {
        sh(`nft 'add table ip t; add chain ip t out { type filter hook output priority 0; }
        add rule ip t out tcp sport 80 tcp flags & (fin|rst) != 0 counter
        add rule ip t out tcp sport 80 tcp flags & rst != 0 ip ttl 3 counter'`);
        const proxy = await startProxy({
          engine,
          config: `
        frontend web
          bind 127.0.0.1:80
          log stdout format raw local0
          log-format "dropped %HP"
          http-request silent-drop rst-ttl 3 if { path /near }
          http-request silent-drop`,
        });
        const counts = [];
        for (const path of ['/silent', '/near']) {
          (await connect(80)).send(`GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`);
          await proxy.logLine(`dropped ${path}`);
          await eventually(() => sh('ss -Htn state established sport = :80') === '');
          counts.push([...sh('nft list ruleset').matchAll(/packets (\d+)/g)].map((match) => Number(match[1])));
        }
        return counts;
      });
      expect(seen).toEqual([
        [0, 0],
        [1, 1],
      ]);
    },
    { since: '2.7' },
  );
});
