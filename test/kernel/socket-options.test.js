import { expect, test } from 'vitest';
import { onBoth } from '../support/index.js';
import { describeIsolated, isolated } from './isolated.js';

/** Sends a request through the config to port 81, and gives the proxy's three sockets while they are open. */
async function sockets({ engine, config, env, reloads = [], startProxy, httpOrigin, connect, socketsOf }) {
  await httpOrigin({ body: 'ok' }, { port: 81 });
  const proxy = await startProxy({ engine, config, env });
  for (const next of reloads) await proxy.reload(next);
  const wire = await connect(80);
  const { headers } = await wire.send('GET / HTTP/1.1\r\nhost: a\r\nx-mark: 9\r\n\r\n').response();
  const all = socketsOf((await proxy.workers())[0]);
  return {
    headers,
    listener: all.find(({ port, SO_ACCEPTCONN }) => port === 80 && SO_ACCEPTCONN),
    client: all.find(({ port, SO_ACCEPTCONN }) => port === 80 && !SO_ACCEPTCONN),
    server: all.find(({ peerPort }) => peerPort === 81),
  };
}

const listening = (bind = '', server = '', more = '') => `
  listen web
    bind 127.0.0.1:80 ${bind}
    server app 127.0.0.1:81 ${server}
    ${more}`;

describeIsolated('in a network of its own', () => {
  onBoth('the options of both sides reach their sockets', async (engine) => {
    const config = `
      global
        tune.rcvbuf.client 20000
        tune.sndbuf.client 30000
        tune.rcvbuf.server 40000
        tune.sndbuf.server 50000
      ${listening('mss 1000 tcp-ut 7s defer-accept tfo', 'tcp-ut 8s')}
        option tcp-smart-accept
        option tcpka
        clitcpka-idle 100
        clitcpka-intvl 11s
        clitcpka-cnt 3
        srvtcpka-idle 2m
        srvtcpka-intvl 12
        srvtcpka-cnt 4
        http-request set-mark 0x10
        http-request set-tos 32`;
    const { listener, client, server } = await isolated(engine, sockets, { config });
    expect(listener).toMatchObject({ TCP_MAXSEG: 1000, TCP_DEFER_ACCEPT: 1, TCP_QUICKACK: 0 });
    expect(listener.TCP_FASTOPEN).toBeGreaterThan(0);
    // The kernel doubles the size of a buffer.
    expect(client).toMatchObject({
      SO_RCVBUF: 40_000,
      SO_SNDBUF: 60_000,
      TCP_USER_TIMEOUT: 7000,
      SO_MARK: 16,
      IP_TOS: 32,
    });
    expect(client).toMatchObject({ SO_KEEPALIVE: 1, TCP_KEEPIDLE: 100, TCP_KEEPINTVL: 11, TCP_KEEPCNT: 3 });
    expect(server).toMatchObject({ SO_RCVBUF: 80_000, SO_SNDBUF: 100_000, TCP_USER_TIMEOUT: 8000, SO_MARK: 0 });
    expect(server).toMatchObject({ SO_KEEPALIVE: 1, TCP_KEEPIDLE: 120, TCP_KEEPINTVL: 12, TCP_KEEPCNT: 4 });
    return client.TCP_MAXSEG;
  });

  onBoth(
    'marks from expressions, congestion control, and what the kernel knows of a connection',
    async (engine) => {
      const config = `
      global
        tune.notsent-lowat.client 5000
        tune.notsent-lowat.server 6000
      ${listening('cc reno tcp-ss 1 mss -100', 'cc reno')}
        tcp-request connection set-var(sess.syn) fc_saved_syn
        http-request set-fc-mark hdr(x-mark)
        http-request set-fc-tos 0x20
        http-request set-bc-mark hdr(x-mark),add(1)
        http-request set-bc-tos 64
        http-response set-header x-syn %[var(sess.syn),bytes(12,8),hex]
        http-response set-header x-times %[fc_rtt(us)]/%[fc_rttvar(us)]/%[bc_rtt(us)]/%[bc_rttvar(us)]/%[fc_rtt]
        http-response set-header x-counts %[fc_unacked]/%[fc_sacked]/%[fc_lost]/%[fc_retrans]/%[fc_fackets]/%[fc_reordering]`;
      const { client, server, headers } = await isolated(engine, sockets, { config });
      expect(client).toMatchObject({ TCP_CONGESTION: 'reno', TCP_NOTSENT_LOWAT: 5000, SO_MARK: 9, IP_TOS: 32 });
      expect(server).toMatchObject({ TCP_CONGESTION: 'reno', TCP_NOTSENT_LOWAT: 6000, SO_MARK: 10, IP_TOS: 64 });
      expect(headers).toMatchObject({ 'x-syn': '7F0000017F000001', 'x-counts': '0/0/0/0/0/3' });
      expect(headers['x-times']).toMatch(/^([1-9]\d*\/){4}\d+$/);
    },
    { since: '3.4' },
  );

  test('a reload changes the options of a socket that stays, and undoes those that are gone', async () => {
    const reloads = [listening('tcp-ut 9s', 'tcp-ut 6s')];
    const config = listening('mss 1000 tcp-ut 7s defer-accept tcp-md5sig secret');
    const env = { FAIRLEAD_PORTABLE_SOCKETS: '1' };
    const { listener, client, server } = await isolated('fairlead', sockets, { config, reloads, env });
    expect([listener.TCP_DEFER_ACCEPT, client.TCP_USER_TIMEOUT, server.TCP_USER_TIMEOUT]).toEqual([0, 9000, 6000]);
    expect(client.TCP_MAXSEG).toBeGreaterThan(1000);
  });

  onBoth(
    'signed connections need the same password at both ends, and so do health checks',
    async (engine) => {
      const seen = await isolated(engine, async ({ engine, startProxy, request, eventually }) => {
        const proxy = await startProxy({
          engine,
          config: `
        frontend signed
          bind 127.0.0.1:81,[::1]:81 tcp-md5sig secret
          http-request return status 200
        listen web
          bind 127.0.0.1:80
          timeout connect 100ms
          retries 0
          use-server %[path,field(2,/)] if TRUE
          server right 127.0.0.1:81 tcp-md5sig secret check
          server six [::1]:81 tcp-md5sig secret
          server wrong 127.0.0.1:81 tcp-md5sig other
          server none 127.0.0.1:81`,
        });
        await eventually(async () => /^web,right,.*,L4OK,/m.test(await proxy.command('show stat')));
        return Promise.all(['/right', '/six', '/wrong', '/none'].map(async (path) => (await request(80, path)).status));
      });
      expect(seen).toEqual([200, 200, 503, 503]);
    },
    { since: '3.3' },
  );

  onBoth(
    'Fast Open carries the request in the SYN',
    async (engine) => {
      const seen = await isolated(engine, async ({ engine, sh, startProxy, request, tcpCounter }) => {
        sh('echo 3 > /proc/sys/net/ipv4/tcp_fastopen');
        await startProxy({
          engine,
          config: `
        frontend inner
          bind 127.0.0.1:81 tfo
          http-request return status 200
        listen web
          bind 127.0.0.1:80
          retry-on conn-failure empty-response response-timeout
          option tcp-smart-connect
          http-reuse never
          default-server tfo
          use-server slow if { path /slow }
          server fast 127.0.0.1:81
          server slow 127.0.0.1:81 no-tfo weight 0`,
        });
        const counts = [];
        for (const path of ['/', '/', '/slow'])
          counts.push([(await request(80, path)).status, tcpCounter('TCPFastOpenPassive')]);
        return counts;
      });
      // The first connection fetches the cookie.
      expect(seen).toEqual([
        [200, 0],
        [200, 1],
        [200, 1],
      ]);
    },
    { since: '3.4' },
  );

  onBoth(
    'multipath addresses, and clients from privileged ports',
    async (engine) => {
      const seen = await isolated(engine, async ({ engine, startProxy, request, socketsOf, runProcess }) => {
        const proxy = await startProxy({
          engine,
          config: `
        global
          harden.reject-privileged-ports.tcp on
        frontend inner
          bind mptcp@127.0.0.1:81
          http-request return status 200
        listen web
          bind 127.0.0.1:80
          server app mptcp4@127.0.0.1:81`,
        });
        const { status } = await request(80);
        const all = socketsOf((await proxy.workers())[0]);
        const low = await runProcess('curl', ['-sf', '--noproxy', '*', '--local-port', '900', 'http://127.0.0.1/']);
        const protocols = ['port', 'peerPort'].map((end) => all.find((socket) => socket[end] === 81).SO_PROTOCOL);
        return { status, protocols, lowIsServed: low.status === 0 };
      });
      expect(seen).toEqual({ status: 200, protocols: [262, 262], lowIsServed: false });
    },
    { since: '3.1' },
  );

  test('datagram sockets get their buffers', async () => {
    const seen = await isolated('fairlead', async ({ startProxy, socketsOf, sh, eventually }) => {
      const proxy = await startProxy({
        config: `
        global
          tune.rcvbuf.frontend 20000
          tune.sndbuf.frontend 30000
          tune.rcvbuf.backend 40000
          tune.sndbuf.backend 50000
        listen echo
          mode x-udp
          bind 127.0.0.1:53
          server app 127.0.0.1:54
        listen sink
          mode x-udp
          bind 127.0.0.1:54
          tcp-request content reject`,
      });
      const [worker] = await proxy.workers();
      sh(`bash -c 'echo a > /dev/udp/127.0.0.1/53'`);
      const find = (end, port) => eventually(() => socketsOf(worker).find((socket) => socket[end] === port) ?? false);
      return [await find('port', 53), await find('peerPort', 54)].map((each) => [each.SO_RCVBUF, each.SO_SNDBUF]);
    });
    expect(seen).toEqual([
      [40_000, 60_000],
      [80_000, 100_000],
    ]);
  });
});
