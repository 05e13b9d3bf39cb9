/** The keys of HAProxy's own controller that only work in the ConfigMap. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect } from 'vitest';
import { freePort, httpOrigin, onCleanup, request, tcpOrigin } from '../../support/index.js';
import { ALICE, CLIENT_CA, STRANGER, blackHole, occupy, presenting } from '../support/fixtures.js';
import { secret } from '../support/planning.js';
import { CA } from '../support/site.js';
import { servedName } from './ingress.js';

const head = (site, more = '') => `GET / HTTP/1.1\r\nhost: ${site.host}\r\n${more}`;
const clientCa = secret('system', 'clients', { 'tls.crt': CLIENT_CA.cert });

/** Sends some bytes, and expects the proxy to end the connection. Gives what it sent before that. */
async function closesAfter(site, text, step) {
  const wire = await site.connect(step);
  wire.send(text);
  return wire.readToEnd();
}

/** A TCPService in front of an origin that `serve` plays. */
async function tcpService(site, serve) {
  const port = await freePort();
  const origin = await tcpOrigin(serve);
  const objects = [site.object('TCPService', 'tcp', { spec: { port, service: { name: 'raw', port: 80 } } })];
  return { port, origin, fields: { objects, services: { raw: [origin] } } };
}

export const cases = {
  'client-ca holds for every host': {
    config: { 'client-ca': 'system/clients' },
    more: [{ hosts: [''], service: 'other' }],
    objects: [clientCa],
    steps: [
      { tls: presenting(ALICE), to: 'app' },
      { tls: presenting(ALICE), host: 'unknown.test', to: 'other' },
      { tls: true, status: 400 },
      { tls: presenting(STRANGER), host: 'unknown.test', status: 400 },
    ],
  },
  'client-crt-optional': {
    config: { 'client-crt-optional': 'true' },
    givenConfig: { 'client-ca': 'clients' },
    tls: true,
    objects: [clientCa],
    steps: [{ tls: true }],
  },
  'client-strict-sni': {
    config: { 'client-strict-sni': 'true' },
    tls: true,
    steps: [{ tls: true }],
    check: (site) => expect(site.get({ tls: true, host: 'unknown.test' })).rejects.toThrow(),
  },
  'ssl-certificate and tls-alpn': async () => {
    const { cert, key } = await CA.issue('default.test');
    return {
      config: { 'ssl-certificate': 'system/default', 'tls-alpn': 'http/1.1' },
      objects: [secret('system', 'default', { 'tls.crt': cert, 'tls.key': key })],
      async check(site) {
        expect(await servedName(site, site.host)).toBe('default.test');
        expect((await site.connect({ tls: { ALPNProtocols: ['h2', 'http/1.1'] } })).socket.alpnProtocol).toBe(
          'http/1.1',
        );
      },
    };
  },
  'snippets go into their sections': {
    config: {
      'global-config-snippet': 'set-var proc.colour str(blue)',
      'frontend-config-snippet': 'http-request set-header X-Colour %[var(proc.colour)]',
      'stats-config-snippet': 'http-request deny if { path /metrics }',
    },
    steps: [{ sent: { 'x-colour': 'blue' } }],
    check: async ({ stage }) => expect((await request(stage.statsPort, '/metrics')).status).toBe(403),
  },
  'proxy-protocol is expected from the given addresses only': {
    config: { 'proxy-protocol': '127.0.0.5' },
    steps: [
      {
        from: '127.0.0.5',
        preface: 'PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\n',
        sent: { 'x-forwarded-for': '192.0.2.1' },
      },
      { to: 'app' },
    ],
  },
  'log-format, logasap and dontlognull': async () => ({
    config: { 'log-format': 'seen %ci %ST %HP', logasap: 'true', dontlognull: 'false' },
    services: { app: [await httpOrigin('HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nhalf')] },
    async check(site) {
      (await site.connect()).send(`GET /${site.namespace} HTTP/1.1\r\nhost: ${site.host}\r\n\r\n`);
      await site.logged(new RegExp(`^seen 127.0.0.1 200 /${site.namespace}$`));
      const from = `127.1.${Math.floor(site.number / 250)}.${(site.number % 250) + 1}`;
      (await site.connect({ from })).end();
      await site.logged(new RegExp(`^seen ${from} `));
    },
  }),
  'log-format-tcp': async (site) => {
    const { port, fields } = await tcpService(site, (wire) => wire.end('bye'));
    return {
      ...fields,
      config: { 'log-format-tcp': `${site.namespace} sent %B` },
      async check() {
        const wire = await site.connect({ port });
        await wire.end('hi').readToEnd();
        await site.logged(new RegExp(`^${site.namespace} sent 3$`));
      },
    };
  },
  'syslog-server': async () => {
    const messages = [];
    const socket = createSocket('udp4').on('message', (bytes) => messages.push(bytes.toString()));
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    onCleanup(() => void socket.close());
    return {
      config: { 'syslog-server': `address:127.0.0.1, port:${socket.address().port}, facility:local3, level:info` },
      steps: [{ path: '/syslog' }],
      check: (site) => site.until(() => messages.some((text) => /^<158>.*GET \/syslog/.test(text))),
    };
  },
  'http-keep-alive': { config: { 'http-keep-alive': 'false' }, steps: [{ got: { connection: 'close' } }] },
  'http-server-close': {
    config: { 'http-server-close': 'true' },
    steps: [{ sent: { connection: 'close' }, got: { connection: undefined } }],
  },
  'http-connection-mode': {
    config: { 'http-connection-mode': 'httpclose' },
    steps: [{ got: { connection: 'close' } }],
  },
  maxconn: {
    fresh: true,
    config: { maxconn: '2' },
    async check(site) {
      const first = await site.connect();
      first.send(head(site, '\r\n'));
      await first.response();
      await occupy(site, site.pods.app);
      const order = [];
      const third = site.get().then(() => order.push('third'));
      for (let count = 0; count < 20; count++) await first.send(head(site, '\r\n')).response();
      order.push('room');
      first.close();
      await third;
      expect(order).toEqual(['room', 'third']);
    },
  },
  nbthread: {
    config: { nbthread: '2' },
    steps: [{ to: 'app' }],
    check: (site) =>
      site.until(async () =>
        expect((await request(site.stage.statsPort, '/metrics')).body).toContain('haproxy_process_nbthread 2\n'),
      ),
  },
  'hard-stop-after': {
    config: { 'hard-stop-after': '100ms' },
    async check(site) {
      await occupy(site, site.pods.app);
      const proxy = site.stage.retire();
      proxy.child.kill('SIGUSR1');
      await proxy.exited;
    },
  },
  'timeout-http-request and timeout-http-keep-alive': {
    config: { 'timeout-http-request': '500', 'timeout-http-keep-alive': '100' },
    async check(site) {
      const [slow, idle] = await Promise.all([closesAfter(site, head(site)), closesAfter(site, head(site, '\r\n'))]);
      expect([slow, idle]).toEqual([expect.stringContaining(' 408 '), expect.stringContaining(' 200 ')]);
    },
  },
  'timeout-client gives up on a client that does not read': async () => {
    const origin = await httpOrigin({ body: Buffer.alloc(24 * 2 ** 20) });
    const check = async (site) => {
      (await site.connect()).send(head(site, '\r\n')).socket.pause();
      await site.until(() => origin.connections[0].socket.destroyed);
    };
    return { config: { 'timeout-client': '200' }, services: { app: [origin] }, check };
  },
  'timeout-connect': async () => ({
    config: { 'timeout-connect': '50' },
    services: { app: [await blackHole()] },
    steps: [{ status: 503 }],
  }),
  'timeout-tunnel': async (site) => {
    const { port, fields } = await tcpService(site);
    return { ...fields, config: { 'timeout-tunnel': '200' }, check: () => closesAfter(site, 'a', { port }) };
  },
  'timeout-server-fin': async (site) => {
    const { port, fields } = await tcpService(site, (wire) => wire.send('hello'));
    const check = async () => {
      const wire = await site.connect({ port });
      await wire.read(5);
      await wire.end().readToEnd();
    };
    return { ...fields, config: { 'timeout-server-fin': '200' }, check };
  },
  'timeout-client-fin': async (site) => {
    const { port, origin, fields } = await tcpService(site, (wire) => wire.end('bye'));
    const check = async () => {
      await (await site.connect({ port })).readToEnd();
      await site.until(() => origin.connections[0].socket.readableEnded || origin.connections[0].socket.destroyed);
    };
    return { ...fields, config: { 'timeout-client-fin': '200' }, check };
  },
};
