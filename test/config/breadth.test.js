// The rarer keywords, and the slips of real configs that HAProxy passes over.
import { once } from 'node:events';
import http2 from 'node:http2';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import {
  checkConfig,
  connect,
  eventually,
  httpOrigin,
  onBoth,
  onCleanup,
  startProxy,
  tcpOrigin,
} from '../support/index.js';

const SINCE = { since: '3.4' };
const WEB = 'listen web\n  bind 127.0.0.1:{{port}}';

async function figure(proxy, row, column) {
  const [names, ...rows] = (await proxy.command('show stat')).split('\n').map((line) => line.split(','));
  return rows.find((cells) => cells[1] === row)[names.indexOf(column)];
}

onBoth(
  'what follows a number, a unit or a complete line is passed over',
  async (engine) => {
    const proxy = await startProxy({
      engine,
      config: `${WEB}
        maxconn 10k
        timeout server 5min
        timeout connect 30sec
        timeout queue 250ms;
        balance leastconn please
        stats enable yes
        server app 127.0.0.1:1 weight 50% maxconn 2k
        http-request return status 200 hdr x-times %[be_server_timeout]/%[be_connect_timeout]/%[be_queue_timeout]`,
    });
    const cells = [
      ['FRONTEND', 'slim'],
      ['app', 'slim'],
      ['app', 'weight'],
      ['BACKEND', 'algo'],
    ];
    const figures = [];
    for (const cell of cells) figures.push(await figure(proxy, ...cell));
    expect(figures).toEqual(['10', '2', '50', 'leastconn']);
    expect((await proxy.request()).headers['x-times']).toBe('300000/30000/250');
    if (engine === 'fairlead') expect(proxy.stderr.match(/is read as|is ignored at the end/g)).toHaveLength(8);
  },
  SINCE,
);

test('a keyword that HAProxy has dropped is refused with its successor', async () => {
  const { ok, output } = await checkConfig(
    'fairlead',
    'global\n nbproc 1\nbackend a\n reqirep a b\n option forceclose',
  );
  expect(ok).toBe(false);
  expect(output.match(/'[^']+' has been removed.*?'[^']+'/g)).toEqual([
    "'nbproc' has been removed from HAProxy; delete the line, or use 'nbthread'",
    "'reqirep' has been removed from HAProxy; use 'http-request replace-path'",
    "'option forceclose' has been removed from HAProxy; use 'option httpclose'",
  ]);
});

for (const [line, wanted, since] of [
  ['', 'b'],
  ['max-keep-alive-queue 1', 'a', 'the manual'],
]) {
  onBoth(
    `with '${line}', a client whose last server is full goes to ${wanted}`,
    async (engine) => {
      let release;
      const held = new Promise((resolve) => (release = resolve));
      const a = await httpOrigin(async ({ url }) => {
        if (url === '/hold') await held;
        return { body: 'a' };
      });
      const b = await httpOrigin({ body: 'b' });
      const proxy = await startProxy({
        engine,
        origins: { a, b },
        config: `${WEB}
        balance first
        option prefer-last-server
        ${line}
        server a {{a}} maxconn 1
        server b {{b}}`,
      });
      const wire = await connect(proxy.port);
      const ask = () => (wire.send('GET / HTTP/1.1\r\nHost: a\r\n\r\n'), wire.response());
      expect((await ask()).body).toBe('a');
      const holder = proxy.request('/hold');
      await eventually(() => a.requests.length === 2);
      const second = ask();
      await (wanted === 'a' ? eventually(async () => (await figure(proxy, 'a', 'qcur')) === '1') : second);
      release();
      expect([(await second).body, (await holder).body]).toEqual([wanted, 'a']);
    },
    { since },
  );
}

onBoth('pp2-never-send-local gives a check addresses', async (engine) => {
  const app = await tcpOrigin(() => {});
  const config = `global\n pp2-never-send-local\n${WEB}\n server app {{app}} check inter 100 send-proxy-v2`;
  await startProxy({ engine, origins: { app }, config });
  const { received } = await eventually(() => app.connections.find((wire) => wire.received.length >= 28) ?? false);
  const header = Buffer.from(received, 'latin1');
  expect([header[12], header[13], header.readUInt16BE(26)]).toEqual([0x21, 0x11, app.port]);
});

onBoth(
  'each side of HTTP/2 can have its own window',
  async (engine) => {
    const server = http2.createServer((request, response) =>
      response.end(`${request.stream.session.remoteSettings.initialWindowSize}`),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => void server.close());
    const proxy = await startProxy({
      engine,
      config: `global
        tune.h2.fe.initial-window-size 70000
        tune.h2.be.initial-window-size 90000
      ${WEB} proto h2
        server app 127.0.0.1:${server.address().port} proto h2`,
    });
    const session = http2.connect(`http://127.0.0.1:${proxy.port}`).on('error', () => {});
    onCleanup(() => session.destroy());
    const [body] = await once(session.request({ ':path': '/' }).setEncoding('utf8'), 'data');
    expect([session.remoteSettings.initialWindowSize, body]).toEqual([70000, '90000']);
  },
  SINCE,
);

for (const [limit, variable] of [
  ['tune.vars.reqres-max-size', 'req.a'],
  ['tune.vars.txn-max-size', 'txn.a'],
  ['tune.vars.sess-max-size', 'sess.a'],
  ['tune.vars.proc-max-size', 'proc.a'],
  ['tune.vars.global-max-size', 'txn.a'],
]) {
  onBoth(`${limit} keeps a large value out of ${variable}`, async (engine) => {
    const proxy = await startProxy({
      engine,
      config: `global
        ${limit} 500
      ${WEB}
        http-request set-var(${variable}) path
        http-request return status 200 hdr x-held %[var(${variable}),length,add(1)]`,
    });
    expect((await proxy.request('/abc')).headers['x-held']).toBe('5');
    expect(Number((await proxy.request(`/${'a'.repeat(600)}`)).headers['x-held'] || 0)).toBeLessThan(500);
  });
}

onBoth(
  'a stats socket with TLS serves only a client with a certificate',
  async (engine) => {
    const ca = await createCa();
    const [site, client] = await Promise.all([ca.issue('localhost'), ca.issue('operator')]);
    const proxy = await startProxy({
      engine,
      files: { 'site.pem': site.pem, 'ca.pem': ca.cert },
      config: `global\n stats socket 127.0.0.1:{{port}} ssl crt site.pem ca-file ca.pem verify required level admin
      listen web\n bind 127.0.0.1:{{port:web}}`,
    });
    const ask = async (identity) => {
      const wire = await connect(proxy.port, { tls: identity });
      wire.send('show cli level\n');
      return (await wire.readUntil('\n')).trim();
    };
    expect(await ask({ cert: client.cert, key: client.key })).toBe('admin');
    await expect(ask({})).rejects.toThrow(/./);
    await expect(ask(undefined)).rejects.toThrow(/./);
  },
  { since: 'the manual' },
);

test('tune.cli.max-payload-size limits a command', async () => {
  const proxy = await startProxy({ config: `global\n tune.cli.max-payload-size 1k\n${WEB}` });
  expect(await proxy.command(`echo <<\n${'a'.repeat(20_000)}\n`)).toContain('larger than the limit');
});

test('strict-limits refuses to start with a limit that cannot be set', async () => {
  const config = (line) => `global\n ${line}\n ulimit-n 2147483647\n${WEB}`;
  await expect(startProxy({ config: config('strict-limits') })).rejects.toThrow(/ALERT.*cannot set the limit/);
  const proxy = await startProxy({ config: config('no strict-limits') });
  await eventually(() => expect(proxy.stderr).toMatch(/WARNING.*cannot set the limit/));
});

onBoth('a regex can name a Unicode property', async (engine) => {
  const proxy = await startProxy({
    engine,
    config: String.raw`${WEB}
      http-request return status 200 hdr x-seen '%[path,regsub("\p{Lu}+",U,g),regsub("[^\pL/]",_,g),regsub("\P{L}",.)]'`,
  });
  expect((await proxy.request('/abCD-1')).headers['x-seen']).toBe('.abU__');
});

onBoth(
  'the key log format writes the secrets that the client has, one to a line',
  async (engine) => {
    const site = await (await createCa()).issue('localhost');
    const proxy = await startProxy({
      engine,
      files: { 'site.pem': site.pem },
      config: `global
        tune.ssl.keylog on
      log-profile keys
        on any format "\${HAPROXY_KEYLOG_FC_LOG_FMT}"
      ${WEB} ssl crt site.pem
        option httplog
        log stdout len 4096 format raw profile keys local0
        http-request return status 200`,
    });
    const lines = [];
    const socket = tls.connect({ host: '127.0.0.1', port: proxy.port, rejectUnauthorized: false });
    socket.on('keylog', (line) => lines.push(line.toString().trim().toUpperCase()));
    onCleanup(() => void socket.destroy());
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await once(socket, 'data');
    await proxy.logLine('EARLY_EXPORTER_SECRET');
    expect(lines).toHaveLength(5);
    expect(proxy.stdout.map((line) => line.toUpperCase())).toEqual(expect.arrayContaining(lines));
  },
  SINCE,
);

// Net-SNMP's walk ends at the first that is missing.
onBoth('show info has every line that the SNMP plug-in walks through', async (engine) => {
  const proxy = await startProxy({ engine, config: WEB, args: ['-m', '4096'] });
  const info = Object.fromEntries((await proxy.command('show info')).split('\n').map((line) => line.split(': ')));
  const walked = `Name Version Release_date Nbproc Process_num Pid Uptime Uptime_sec Memmax_MB Ulimit-n Maxsock Maxconn
    Maxpipes CurrConns PipesUsed PipesFree Tasks Run_queue node`;
  expect(walked.split(/\s+/).filter((name) => !info[name])).toEqual([]);
  expect(info.Memmax_MB).toBe('4096');
});
