/** ingress-nginx's annotations about pods: protocols, time-outs, retries, balancing and TLS. */
import { expect } from 'vitest';
import { freePort, httpOrigin, tcpOrigin } from '../../support/index.js';
import {
  ALICE,
  CLIENT_CA,
  POD_CERTIFICATE,
  blackHole,
  expectOnePod,
  expectSticky,
  http2Pod,
  occupy,
  presenting,
  twoPods,
} from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';

/** Answers with what its side of the TLS connection saw. */
export function tlsPod(options) {
  const answer = (_, { socket }) => ({
    headers: {
      sni: `${socket.servername}`,
      version: socket.getProtocol(),
      cipher: socket.getCipher().name,
      client: `${socket.getPeerCertificate().subject?.CN}`,
    },
  });
  return httpOrigin(answer, { tls: { ...presenting(POD_CERTIFICATE), ...options } });
}

export const cases = {
  'backend-protocol HTTPS': async () => ({
    annotations: { 'backend-protocol': 'HTTPS' },
    services: { app: [await tlsPod()] },
    steps: [{ got: { sni: 'false' } }],
  }),
  'backend-protocol GRPC': async () => ({
    annotations: { 'backend-protocol': 'GRPC' },
    services: { app: [await http2Pod('h2c')] },
    steps: [{ to: 'h2c' }],
  }),
  'backend-protocol GRPCS': async () => ({
    annotations: { 'backend-protocol': 'grpcs' },
    services: { app: [await http2Pod('h2', POD_CERTIFICATE)] },
    steps: [{ to: 'h2' }],
  }),
  'proxy-ssl settings shape the connection to the pod': async (site) => ({
    given: { 'backend-protocol': 'HTTPS' },
    annotations: {
      'proxy-ssl-secret': 'client',
      'proxy-ssl-name': 'pod.internal',
      'proxy-ssl-server-name': 'on',
      'proxy-ssl-protocols': 'TLSv1.2',
      'proxy-ssl-ciphers': 'ECDHE-ECDSA-CHACHA20-POLY1305',
    },
    services: { app: [await tlsPod({ requestCert: true, ca: CLIENT_CA.cert })] },
    objects: [site.secret('client', { 'tls.crt': ALICE.cert, 'tls.key': ALICE.key, 'ca.crt': CLIENT_CA.cert })],
    steps: [
      { got: { sni: 'pod.internal', version: 'TLSv1.2', cipher: 'ECDHE-ECDSA-CHACHA20-POLY1305', client: 'alice' } },
    ],
  }),
  'proxy-ssl-verify refuses a pod with another name': async (site) => {
    const given = { 'backend-protocol': 'HTTPS', 'proxy-ssl-secret': 'ca', 'proxy-next-upstream': 'off' };
    return {
      given: { ...given, 'proxy-ssl-name': 'else.internal' },
      annotations: { 'proxy-ssl-verify': 'on' },
      more: [{ paths: ['/right'], given: { ...given, 'proxy-ssl-name': 'pod.internal', 'proxy-ssl-verify': 'on' } }],
      services: { app: [await tlsPod()] },
      objects: [site.secret('ca', { 'ca.crt': CA.cert })],
      steps: [{ path: '/right' }, { status: 503 }],
    };
  },
  'ssl-ciphers holds for its host only': ({ host }) => ({
    tls: true,
    annotations: { 'ssl-ciphers': 'ECDHE-ECDSA-AES256-GCM-SHA384' },
    async check(site) {
      const tls = { maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256' };
      await expect(site.get({ tls })).rejects.toThrow();
      await site.expect({ tls: { ...tls, ciphers: 'ECDHE-ECDSA-AES256-GCM-SHA384' } });
      await site.expect({ host: `other.${host}`, tls, status: 404 });
    },
  }),
  "ssl-passthrough leaves TLS to the pod, and other hosts keep the client's address": async ({ host }) => ({
    alone: true,
    annotations: { 'ssl-passthrough': 'true' },
    given: { 'denylist-source-range': '127.0.0.9' },
    services: { app: [await pod('sealed', { tls: presenting(await CA.issue(host)) })] },
    more: [{ hosts: [`open.${host}`], service: 'other', tls: true }],
    steps: [
      { tls: { ca: CA.cert }, to: 'sealed', sent: { 'x-forwarded-for': undefined } },
      { status: 308 },
      { tls: { servername: `open.${host}` }, status: 421 },
      {
        host: `open.${host}`,
        tls: { ca: CA.cert },
        from: '127.0.0.7',
        to: 'other',
        sent: { 'x-forwarded-for': '127.0.0.7', 'x-forwarded-proto': 'https' },
      },
    ],
    check: (site) => expect(site.get({ tls: true, from: '127.0.0.9' })).rejects.toThrow(),
  }),
  'service-upstream uses the cluster IP': async () => {
    const { port } = await pod('cluster-ip', { host: '127.0.0.3' });
    return {
      annotations: { 'service-upstream': 'true' },
      paths: [['/', 'Prefix', 'app:http']],
      serviceSpec: { clusterIP: '127.0.0.3', ports: [{ name: 'http', port }] },
      steps: [{ to: 'cluster-ip' }],
    };
  },
  'proxy-read-timeout is in seconds': {
    annotations: { 'proxy-read-timeout': '1' },
    steps: [{ to: 'app' }, { headers: { 'x-hang': '1' }, status: 504 }],
  },
  'proxy-send-timeout extends the wait': async () => ({
    annotations: { 'proxy-send-timeout': '30' },
    given: { 'proxy-read-timeout': '20ms' },
    services: { app: [await httpOrigin(() => new Promise((resolve) => setTimeout(resolve, 400, {})))] },
    steps: [{ status: 200 }],
  }),
  'proxy-connect-timeout': async () => ({
    annotations: { 'proxy-connect-timeout': '50ms' },
    services: { app: [await blackHole()] },
    steps: [{ status: 503 }],
  }),
  'proxy-next-upstream retries statuses, but not a POST': async () => {
    const failing = await httpOrigin(({ url }) => ({
      status: failing.requests.filter((seen) => seen.url === url).length < 5 ? 503 : 200,
    }));
    return {
      annotations: { 'proxy-next-upstream': 'error timeout http_503', 'proxy-next-upstream-tries': '5' },
      given: { 'proxy-connect-timeout': '100ms' },
      services: { app: [failing] },
      steps: [{ path: '/get' }, { path: '/post', method: 'POST', body: 'x', status: 503 }],
    };
  },
  'proxy-request-buffering holds a request back until its body is there': async () => {
    const arrivals = [];
    const origin = await tcpOrigin(async (wire) => {
      arrivals.push(await wire.readUntil(' '));
      wire.end('HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n');
    });
    return {
      extension: true,
      annotations: { 'proxy-request-buffering': 'on' },
      services: { app: [origin] },
      async check(site) {
        const wire = await site.connect();
        wire.send(`POST / HTTP/1.1\r\nhost: ${site.host}\r\ncontent-length: 2\r\n\r\na`);
        await site.sample(2);
        expect(arrivals).toEqual(['GET ', 'GET ']);
        wire.send('b');
        await site.until(() => arrivals.includes('POST '));
      },
    };
  },
  'connection-proxy-header close': {
    annotations: { 'connection-proxy-header': 'close' },
    steps: [{ sent: { connection: 'close' } }],
  },
  'load-balance ewma avoids a busy pod': async ({ pods }) => {
    const busy = await pod('busy');
    return {
      annotations: { 'load-balance': 'ewma' },
      services: {
        app: [{ ...busy }, { ...(await pod('idle', { host: '127.0.0.2' })), ip: '127.0.0.2' }],
        third: [pods.third],
      },
      async check(site) {
        await occupy(site, busy);
        expect(await site.sample(4)).toEqual(Array(4).fill('idle'));
      },
    };
  },
  'upstream-hash-by': (site) => ({
    annotations: { 'upstream-hash-by': '$host$arg_user' },
    services: twoPods(site),
    async check() {
      const seen = new Set();
      for (let user = 0; seen.size < 2; user++) seen.add(await expectOnePod(site, { path: `/?user=${user}` }));
    },
  }),
  'affinity sets a cookie for the path': (site) => ({
    annotations: { affinity: 'cookie' },
    paths: ['/shop'],
    services: twoPods(site),
    async check() {
      expect(await expectSticky(site, { path: '/shop' })).toMatch(/^INGRESSCOOKIE=\w+; Path=\/shop; HttpOnly$/);
      expect(await expectSticky(site, { path: '/shop', tls: true })).toMatch(/; Secure$/);
    },
  }),
  'the affinity cookie follows its settings': (site) => ({
    given: { affinity: 'cookie' },
    annotations: {
      'session-cookie-name': 'route',
      'session-cookie-path': '/app',
      'session-cookie-domain': '.example.com',
      'session-cookie-expires': '3600',
      'session-cookie-max-age': '60',
      'session-cookie-samesite': 'None',
      'session-cookie-secure': 'true',
      'session-cookie-conditional-samesite-none': 'true',
    },
    services: twoPods(site),
    async check() {
      expect(await expectSticky(site)).toMatch(
        /^route=\w+; Path=\/app; Domain=.example.com; Expires=\w{3}, .* GMT; Max-Age=60; SameSite=None; HttpOnly; Secure$/,
      );
      await site.expect({
        headers: { 'user-agent': 'Mozilla/5.0 Chrome/60.0' },
        got: { 'set-cookie': /Max-Age=60; HttpOnly/ },
      });
    },
  }),
  'session-cookie-change-on-failure false keeps a client with its failing pod': async ({ pods }) => {
    const port = await freePort();
    return {
      annotations: { 'session-cookie-change-on-failure': 'false' },
      given: { affinity: 'cookie', 'fairlead.dev/affinity-cookie-value': 'address', 'proxy-connect-timeout': '50ms' },
      services: { app: [pods.app, { port }] },
      steps: [{ headers: { cookie: `INGRESSCOOKIE=127.0.0.1:${port}` }, status: 503 }],
    };
  },
};
