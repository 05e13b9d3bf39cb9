/** The keys of ingress-nginx's ConfigMap that steer handshakes, logs and connections. */
import { createDiffieHellmanGroup, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { fairlead, writeManifests } from '../support/controller.js';
import {
  connect,
  eachEngine,
  eventually,
  freePort,
  httpOrigin,
  onCleanup,
  request,
  tempDir,
} from '../support/index.js';
import * as manifests from '../support/objects.js';
import { config, configText, ingress, object, planning, problemLines, secret, service } from './support/planning.js';
import { pod } from './support/site.js';
import { createStage } from './support/stage.js';

const HOST = 'shop.test';
const PROFILE = { profile: 'ingress-nginx' };
const CA = await createCa();
const TLS12 = { servername: HOST, maxVersion: 'TLSv1.2' };

async function serve(engine, keys, { more = [], pods, certificate, annotations } = {}) {
  const stage = await createStage(engine);
  const spec = certificate && { tls: [{ hosts: [HOST], secretName: 'tls' }] };
  const objects = [
    config(keys),
    ingress('shop', 'web', { hosts: [HOST], spec, annotations }),
    ...service('shop', 'app', pods ?? [await pod('app')]),
    ...(certificate
      ? [secret('shop', 'tls', { 'tls.crt': certificate.cert + CA.cert, 'tls.key': certificate.key })]
      : []),
    ...more,
  ];
  const problems = problemLines(await stage.serve(objects, PROFILE));
  const get = (options) => request(stage.httpPort, { ...options, headers: { host: HOST, ...options?.headers } });
  const handshake = async (tls) => (await connect(stage.httpsPort, { tls: { ...TLS12, ...tls } })).socket;
  return { stage, problems, get, handshake };
}

function dhParameters() {
  const prime = createDiffieHellmanGroup('modp14').getPrime('hex');
  const der = Buffer.from(`308201080282010100${prime}020102`, 'hex').toString('base64');
  return `-----BEGIN DH PARAMETERS-----\n${der.replace(/.{1,64}/g, '$&\n')}-----END DH PARAMETERS-----\n`;
}

const tcpService = (port) =>
  object('TCPService', 'shop', 'raw', { spec: { port, service: { name: 'app', port: 80 } } });

eachEngine((engine) => {
  test('ssl-session-ticket-key lets another replica resume a session', async () => {
    const certificate = await CA.issue(HOST);
    const replica = (key) => serve(engine, { 'ssl-session-ticket-key': key.toString('base64') }, { certificate });
    const key = randomBytes(80);
    const [first, second, stranger] = await Promise.all([key, key, randomBytes(48)].map(replica));
    const session = (await first.handshake()).getSession();
    expect((await second.handshake({ session })).isSessionReused()).toBe(true);
    expect((await stranger.handshake({ session })).isSessionReused()).toBe(false);
  });

  test('ssl-dh-param offers DHE, and without a cache or tickets no session resumes', async () => {
    const keys = { 'ssl-dh-param': 'system/dh', 'ssl-session-cache': 'false', 'ssl-session-tickets': 'false' };
    const { handshake, problems } = await serve(engine, keys, {
      certificate: await CA.issue(HOST, { type: 'rsa' }),
      more: [secret('system', 'dh', { 'dhparam.pem': dhParameters() })],
    });
    expect(problems).toEqual([]);
    expect((await handshake({ ciphers: 'DHE' })).getEphemeralKeyInfo()).toMatchObject({ type: 'DH', size: 2048 });
    const session = (await handshake()).getSession();
    expect((await handshake({ session })).isSessionReused()).toBe(false);
  });

  test('enable-syslog sends the log away, without the lines of TCP ports if those are disabled', async () => {
    const [server, lines, port] = [createSocket('udp4'), [], await freePort()];
    await once(server.on('message', (line) => lines.push(line.toString())).bind(0, '127.0.0.1'), 'listening');
    onCleanup(() => void server.close());
    const keys = { 'enable-syslog': 'true', 'syslog-host': '127.0.0.1', 'syslog-port': `${server.address().port}` };
    const { get } = await serve(
      engine,
      { ...keys, 'disable-stream-access-log': 'true', 'disable-access-log': 'false' },
      { more: [tcpService(port)] },
    );
    await request(port, { headers: { connection: 'close' } });
    await get({ path: '/first' });
    await get({ path: '/last' });
    await eventually(() => lines.some((line) => line.includes('/last')));
    expect(lines.filter((line) => line.startsWith('<190>'))).toEqual(
      ['/first', '/last'].map((path) => expect.stringContaining(`GET ${path} `)),
    );
  });

  test("upstream-keepalive-requests, forwarded-host-header, default-type and the TCP ports' retries", async () => {
    const ports = [];
    const server = createServer(({ socket, headers }, response) => {
      ports.push(socket.remotePort);
      response.end(headers['x-original-forwarded-host']);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => server.close().closeAllConnections());
    const [port, dead] = [await freePort(), await freePort()];
    const keys = {
      'upstream-keepalive-requests': '1',
      'forwarded-host-header': 'X-Edge-Host',
      'default-type': 'text/csv',
      'proxy-stream-next-upstream': 'false',
    };
    const { get, problems } = await serve(engine, keys, {
      pods: [server.address(), { port: dead }],
      annotations: { 'nginx.ingress.kubernetes.io/server-snippet': 'location /text { return 200 a; }' },
      more: [tcpService(port)],
    });
    for (const name of ['a', 'b', 'c']) expect((await get({ headers: { 'x-edge-host': name } })).body).toBe(name);
    if (engine === 'fairlead') expect(new Set(ports).size).toBe(3);
    else expect(problems.join()).toMatch(/upstream-keepalive-requests: stock HAProxy/);
    expect((await get({ path: '/text' })).headers['content-type']).toBe('text/csv');
    const status = () =>
      request(port).then(
        (response) => response.status,
        () => 'closed',
      );
    expect(new Set([await status(), await status()])).toEqual(new Set([200, 'closed']));
  });
});

/** Answers with the port that each request came from. */
async function portsPod() {
  const server = createServer({ keepAliveTimeout: 0 }, ({ socket }, response) => response.end(`${socket.remotePort}`));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  return server.address();
}

test.for([
  ['upstream-keepalive-timeout', '1h', 'x-pool-max-idle', 1],
  ['upstream-keepalive-timeout', '5ms', 'x-pool-max-idle', 3],
  ['upstream-keepalive-time', '1h', 'x-pool-max-age', 1],
  ['upstream-keepalive-time', '5ms', 'x-pool-max-age', 3],
])('%s of %s, as %s, and keep-alive-requests end connections', async ([key, time, keyword, connections]) => {
  const { stage } = await serve('fairlead', { [key]: time, 'keep-alive-requests': '3' }, { pods: [await portsPod()] });
  for (const line of [keyword, 'x-h1-max-requests 3']) expect(configText(stage.plan)).toContain(line);
  const [wire, responses] = [await connect(stage.httpPort), []];
  while (responses.length < 3) {
    wire.send(`GET / HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`);
    responses.push(await wire.message());
    await sleep(30);
  }
  expect(new Set(responses.map(({ body }) => body)).size).toBe(connections);
  expect(responses.map(({ headers }) => headers.connection === 'close')).toEqual([false, false, true]);
});

test('bind-address and disable-ipv6 hold for the ports of traffic, and follow a change', () => {
  const options = { bindAddress: undefined, ipv6: true };
  const state = planning([tcpService(7000), ...service('shop', 'app', [{ port: 80 }])], options);
  const binds = (keys) => configText(state.apply([config(keys)])).match(/(?<=^ +bind )\S+:(8080|7000|8404)/gm);
  const stats = ['0.0.0.0:8404', '[::]:8404'];
  const at = (...addresses) => new Set([...stats, ...addresses.flatMap((each) => [`${each}:8080`, `${each}:7000`])]);
  expect(new Set(binds({ 'bind-address': '127.0.0.2, 127.0.0.3' }))).toEqual(at('127.0.0.2', '127.0.0.3', '[::]'));
  expect(new Set(binds({ 'bind-address': '127.0.0.2,::1' }))).toEqual(at('127.0.0.2', '[::1]'));
  expect(new Set(binds({ 'disable-ipv6': 'true' }))).toEqual(at('0.0.0.0'));
});

describe('enable-ocsp', () => {
  test("asks a certificate's responder, and serves those that name none", async () => {
    const responder = await httpOrigin({ status: 500 });
    const certificate = await CA.issue(HOST, { ocsp: `http://${responder.address}` });
    const { handshake, problems } = await serve('fairlead', { 'enable-ocsp': 'true' }, { certificate });
    expect(problems).toEqual([]);
    await eventually(() => responder.requests.length > 0);
    for (const servername of [HOST, 'other.test']) expect((await handshake({ servername })).encrypted).toBe(true);
  });
});

test('neither check nor explain shows a ticket key', async () => {
  const key = randomBytes(80).toString('base64');
  const file = join(tempDir(), 'cluster.json');
  const objects = [manifests.configMap('config', { 'ssl-session-ticket-key': key }), manifests.ingress('a')];
  writeManifests(file, objects);
  const flags = ['--manifests', file, '--configmap', 'default/config', '--output', 'json'];
  for (const command of [['check'], ['explain', 'http://a.test/']]) {
    const { stdout } = await fairlead([...command, ...flags]);
    expect(stdout).toContain('ssl-session-ticket-key');
    expect(stdout).not.toContain(key.slice(0, 20));
  }
});

test('a bad ticket key is not shown, and a missing Secret costs only DHE', () => {
  const { plan } = planning([config({ 'ssl-session-ticket-key': 'c2VjcmV0', 'ssl-dh-param': 'system/gone' })]);
  expect(problemLines(plan)).toEqual([
    expect.stringMatching(/degraded InvalidSetting: ssl-session-ticket-key: expected 48 or 80 bytes in base64\.$/),
    expect.stringMatching(/degraded SecretNotFound/),
  ]);
  expect(configText(plan)).not.toMatch(/ticket-keys|dh-param/);
});
