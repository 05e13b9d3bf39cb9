/** The annotations of HAProxy's own controller. */
import { expect } from 'vitest';
import { basicAuth, freePort, httpOrigin, tcpOrigin } from '../../support/index.js';
import {
  ALICE,
  CLIENT_CA,
  HASH,
  OTHER_CA,
  expectOnePod,
  expectSticky,
  http2Pod,
  occupy,
  preflight,
  presenting,
  twoPods,
} from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';
import { tlsPod } from './nginx-backends.js';

const allowList = (key) => ({
  annotations: { [key]: '127.0.0.2, 10.0.0.0/8' },
  steps: [{ from: '127.0.0.2' }, { status: 403 }],
});
const denyList = (key) => ({
  annotations: { [key]: '127.0.0.2' },
  steps: [{ from: '127.0.0.2', status: 403 }, { to: 'app' }],
});
const probes = (origin) => origin.requests.filter(({ url }) => url === '/healthz');

export const cases = {
  'allow-list': allowList('allow-list'),
  whitelist: allowList('whitelist'),
  'deny-list': denyList('deny-list'),
  blacklist: denyList('blacklist'),
  'the other two prefixes mean the same': {
    annotations: { 'haproxy.com/set-host': 'a.internal', 'ingress.kubernetes.io/path-rewrite': '/b' },
    steps: [{ url: '/b', sent: { host: 'a.internal' } }],
  },
  'basic auth takes one key per user': (site) => ({
    annotations: { 'auth-type': 'basic-auth', 'auth-secret': `${site.namespace}/users`, 'auth-realm': 'Staff only' },
    objects: [site.secret('users', { alice: `${HASH}\n` })],
    steps: [
      { status: 401, got: { 'www-authenticate': 'Basic realm="Staff-only"' } },
      { headers: basicAuth('alice:secret') },
    ],
  }),
  'check takes a dead pod out': async ({ pods }) => ({
    alone: true,
    annotations: { check: 'true' },
    given: { 'fairlead.dev/tries': '1' },
    services: { app: [pods.app, { port: await freePort() }] },
    check: (site) => site.until(async () => (await site.sample(4)).every((seen) => seen === 'app')),
  }),
  'check-http and check-interval': async () => {
    const sick = await httpOrigin(({ url }) => ({ status: url === '/healthz' ? 500 : 200 }));
    return {
      alone: true,
      serviceAnnotations: { 'check-http': 'HEAD /healthz HTTP/1.1', 'check-interval': '20' },
      services: { app: [sick] },
      async check(site) {
        await site.until(() => probes(sick).length > 10);
        expect(probes(sick)[0].method).toBe('HEAD');
        await site.expect({ status: 503 });
      },
    };
  },
  'timeout-check waits for a slow probe': async () => {
    const slow = await httpOrigin(
      ({ url }) => new Promise((resolve) => setTimeout(resolve, url === '/healthz' ? 300 : 0, {})),
    );
    return {
      alone: true,
      annotations: { 'timeout-check': '10s' },
      given: { 'check-http': '/healthz', 'check-interval': '100ms' },
      services: { app: [slow] },
      async check(site) {
        await site.until(() => probes(slow).length > 3);
        await site.until(() => site.expect({}));
      },
    };
  },
  'timeout-server is in milliseconds, and a Service wins over its Ingress': {
    given: { 'timeout-server': '1h' },
    serviceAnnotations: { 'timeout-server': '100' },
    steps: [{ headers: { 'x-hang': '1' }, status: 504 }],
  },
  'CORS has its own defaults': {
    annotations: { 'cors-enable': 'true' },
    steps: [
      {
        ...preflight(),
        status: 204,
        got: {
          'access-control-allow-methods': '*',
          'access-control-allow-credentials': undefined,
          'access-control-max-age': '5',
        },
      },
    ],
  },
  'CORS origins are a pattern': {
    given: { 'cors-enable': 'true' },
    annotations: {
      'cors-allow-origin': '^https://(.+\\.)?example\\.com$',
      'cors-allow-methods': 'GET, POST',
      'cors-allow-headers': 'X-A',
      'cors-allow-credentials': 'true',
      'cors-max-age': '1m',
    },
    steps: [
      {
        headers: { origin: 'https://a.example.com' },
        got: {
          'access-control-allow-origin': 'https://a.example.com',
          'access-control-allow-methods': 'GET, POST',
          'access-control-allow-headers': 'X-A',
          'access-control-allow-credentials': 'true',
          'access-control-max-age': '60',
        },
      },
      { headers: { origin: 'https://example.org' }, got: { 'access-control-allow-origin': undefined } },
    ],
  },
  'backend-config-snippet runs once the administrator allows it': {
    config: { 'allow-snippets': 'true' },
    annotations: { 'backend-config-snippet': '# Raw lines\nhttp-request set-header X-Raw %[str(a),upper]\n' },
    steps: [{ sent: { 'x-raw': 'A' } }],
  },
  'cookie-persistence': (site) => ({
    serviceAnnotations: { 'cookie-persistence': 'route' },
    services: twoPods(site),
    check: async () => expect(await expectSticky(site)).toMatch(/^route=[\da-f]{16}; Path=\//),
  }),
  'cookie-persistence-no-dynamic': (site) => ({
    serviceAnnotations: { 'cookie-persistence-no-dynamic': 'route' },
    services: twoPods(site),
    check: async () => expect(await expectSticky(site)).toMatch(/^route=127.0.0.1:\d+;/),
  }),
  'src-ip-header': {
    annotations: { 'src-ip-header': 'True-Client-IP' },
    given: { 'allow-list': '192.0.2.1' },
    steps: [{ status: 403 }, { headers: { 'true-client-ip': '192.0.2.1' } }],
  },
  'forwarded-for': { annotations: { 'forwarded-for': 'false' }, steps: [{ sent: { 'x-forwarded-for': undefined } }] },
  'load-balance': (site) => ({
    annotations: { 'load-balance': 'hdr(X-User)' },
    services: twoPods(site),
    check: () => expectOnePod(site, { headers: { 'x-user': 'a' } }),
  }),
  'path-rewrite applies its lines in turn': {
    annotations: { 'path-rewrite': '/foo/(.*) /\\1\n(.*)/old$ \\1/new' },
    steps: [
      { path: '/foo/a/old?x', url: '/a/new?x' },
      { path: '/bar', url: '/bar' },
    ],
  },
  'pod-maxconn makes requests wait, up to timeout-queue': {
    annotations: { 'pod-maxconn': '1' },
    config: { 'timeout-queue': '100' },
    async check(site) {
      await occupy(site, site.pods.app);
      await site.expect({ status: 503 });
    },
  },
  'rate-limit-requests answers 403': {
    annotations: { 'rate-limit-requests': '2' },
    given: { 'rate-limit-period': '1h' },
    check: async (site) => expect(await site.sample(3)).toEqual(['app', 'app', 403]),
  },
  'the rate limit follows its settings': {
    given: { 'rate-limit-requests': '1' },
    annotations: { 'rate-limit-status-code': '429', 'rate-limit-whitelist': '127.0.0.2' },
    async check(site) {
      expect(await site.sample(10)).toContain(429);
      expect(await site.sample(3, { from: '127.0.0.2' })).toEqual(['app', 'app', 'app']);
    },
  },
  'rate-limit-period forgets': {
    annotations: { 'rate-limit-period': '1ms' },
    given: { 'rate-limit-requests': '1' },
    async check(site) {
      // Refused requests count too, so with a longer period a client that keeps asking never gets in again.
      let admitted = 0;
      await site.until(async () => (admitted += Number((await site.get()).status === 200)) === 5);
    },
  },
  'rate-limit-size bounds the clients remembered': {
    annotations: { 'rate-limit-size': '1' },
    given: { 'rate-limit-requests': '1', 'rate-limit-period': '1h' },
    async check(site) {
      expect(await site.sample(2)).toEqual(['app', 403]);
      await site.until(async () => {
        await site.get({ from: '127.0.0.2' });
        await site.expect({});
      });
    },
  },
  'request-capture adds to the log line': {
    annotations: { 'request-capture': 'hdr(X-A)\nsrc', 'request-capture-len': '5' },
    steps: [{ headers: { 'x-a': 'abcdefgh' } }],
    check: (site) => site.logged(new RegExp(`"${site.host}" .*\\{abcde\\|127.0\\}`)),
  },
  'request-set-header and response-set-header': {
    annotations: {
      'request-set-header': 'X-A "b c"\nX-Client %[src] 100%',
      'response-set-header': 'Cache-Control "no-store,no-cache"\nX-Asked %[path]',
    },
    steps: [
      {
        path: '/p',
        sent: { 'x-a': 'b c', 'x-client': '127.0.0.1 100%' },
        got: { 'cache-control': 'no-store,no-cache', 'x-asked': '/p' },
      },
    ],
  },
  'request-redirect': {
    annotations: { 'request-redirect': 'example.com:8888', 'request-redirect-code': '303' },
    steps: [{ path: '/a?b', status: 303, location: 'http://example.com:8888/a?b' }],
  },
  'set-host': { annotations: { 'set-host': 'example.local' }, steps: [{ sent: { host: 'example.local' } }] },
  'send-proxy-protocol': async () => ({
    serviceAnnotations: { 'send-proxy-protocol': 'proxy-v1' },
    services: {
      app: [
        await tcpOrigin(async (wire) =>
          wire.end(`HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n${await wire.readUntil('\n')}`),
        ),
      ],
    },
    steps: [{ from: '127.0.0.7', text: /^PROXY TCP4 127.0.0.7 127.0.0.1 / }],
  }),
  'server-ssl': async () => ({
    serviceAnnotations: { 'server-ssl': 'true' },
    services: { app: [await tlsPod()] },
    steps: [{ got: { client: 'undefined' } }],
  }),
  'server-crt': async (site) => ({
    annotations: { 'server-crt': 'client' },
    services: { app: [await tlsPod({ requestCert: true, ca: CLIENT_CA.cert })] },
    objects: [site.secret('client', { 'tls.crt': ALICE.cert, 'tls.key': ALICE.key })],
    steps: [{ got: { client: 'alice' } }],
  }),
  'server-ca verifies the pods': async (site) => ({
    annotations: { 'server-ca': 'wrong' },
    given: { 'server-ssl': 'true', 'fairlead.dev/tries': '1' },
    more: [{ paths: ['/right'], given: { 'server-ca': 'right' } }],
    services: { app: [await tlsPod()] },
    objects: [site.secret('right', { 'tls.crt': CA.cert }), site.secret('wrong', { 'tls.crt': OTHER_CA.cert })],
    steps: [{ path: '/right' }, { status: 503 }],
  }),
  'server-proto': async () => ({
    serviceAnnotations: { 'server-proto': 'h2' },
    services: { app: [await http2Pod('h2c')] },
    steps: [{ to: 'h2c' }],
  }),
  'ssl-passthrough on a Service': async ({ host }) => ({
    alone: true,
    serviceAnnotations: { 'ssl-passthrough': 'true' },
    services: { app: [await pod('sealed', { tls: presenting(await CA.issue(host)) })] },
    steps: [{ tls: { ca: CA.cert }, to: 'sealed' }],
  }),
  'ssl-redirect goes to the port that clients use': ({ host }) => ({
    annotations: { 'ssl-redirect': 'true' },
    steps: [{ status: 302, location: `https://${host}/` }],
  }),
  'ssl-redirect-code and ssl-redirect-port': ({ host }) => ({
    tls: true,
    annotations: { 'ssl-redirect-code': '301', 'ssl-redirect-port': '8443' },
    steps: [{ status: 301, location: `https://${host}:8443/` }],
  }),
  'the address from src-ip-header is the one that the backend gets': {
    given: { 'src-ip-header': 'True-Client-IP' },
    steps: [
      { headers: { 'true-client-ip': '192.0.2.7' }, sent: { 'x-forwarded-for': '192.0.2.7' } },
      { sent: { 'x-forwarded-for': '127.0.0.1' } },
    ],
  },
};
