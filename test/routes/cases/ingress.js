/** The Ingress specification, and what every route gets without any annotation. */
import { expect } from 'vitest';
import { dnsServer } from '../../backend/dns-server.js';
import { selfSigned } from '../../support/certificates.js';
import { freePort, request, tcpOrigin } from '../../support/index.js';
import { backend, object } from '../support/planning.js';
import { CA, pod } from '../support/site.js';

const ADMIN_ONLY = { paths: ['/admin'], service: 'other', given: { 'fairlead.dev/allow-list': '192.0.2.1' } };
const UPGRADE = 'connection: upgrade\r\nupgrade: websocket\r\n';
const each = (paths, expectation) => paths.map((path) => ({ path, ...expectation }));
const terminating = { ready: false, serving: true, terminating: true };

export async function servedName(site, host, tls) {
  const wire = await site.connect({ host, tls: tls ?? true });
  const name = wire.socket.getPeerCertificate().subject.CN;
  wire.close();
  return name;
}

export const cases = {
  'Prefix matches whole segments': {
    paths: ['/foo', ['/bar/', 'Prefix', 'other']],
    steps: [
      ...each(['/foo', '/foo/', '/foo/x', '/foo?q=/bar'], { to: 'app' }),
      ...each(['/bar', '/bar/', '/bar/x'], { to: 'other' }),
      ...each(['/foobar', '/FOO', '/', '/x/foo'], { status: 404 }),
    ],
  },
  'Exact matches one path, and wins over Prefix': {
    paths: [
      ['/foo', 'Prefix', 'other'],
      ['/foo', 'Exact'],
      ['/bar/', 'Exact'],
      ['/', 'Exact', 'third'],
    ],
    steps: [
      ...each(['/foo', '/foo?x', '/bar/'], { to: 'app' }),
      ...each(['/foo/', '/foo/%3F'], { to: 'other' }),
      { path: '/', to: 'third' },
      ...each(['/bar', '/bar/x', '/x'], { status: 404 }),
    ],
  },
  'ImplementationSpecific matches the start of the path': {
    paths: [
      ['/foo', 'ImplementationSpecific'],
      ['/foo/bar', 'Prefix', 'other'],
    ],
    steps: [
      ...each(['/foo', '/food', '/foo/barn'], { to: 'app' }),
      { path: '/foo/bar/x', to: 'other' },
      { path: '/fo', status: 404 },
    ],
  },
  'the longest path wins, across Ingresses': {
    more: [
      { paths: ['/a/b'], service: 'third' },
      { paths: ['/a'], service: 'other', namespace: '-b' },
    ],
    steps: [
      { path: '/x', to: 'app' },
      { path: '/a/x', to: 'other' },
      { path: '/a/b/x', to: 'third' },
    ],
  },
  'hosts match without regard to case, port or a final dot': ({ host }) => ({
    steps: [
      ...[host.toUpperCase(), `${host}:8080`, `${host}.`, `${host}.:80`].map((name) => ({ host: name, to: 'app' })),
      { host: `x${host}`, status: 404 },
    ],
  }),
  'a wildcard host stands for one label, and loses to a named host': ({ host }) => ({
    hosts: [`*.${host}`],
    more: [{ hosts: [`named.${host}`], paths: ['/own'], service: 'other' }],
    steps: [
      { host: `a.${host}`, to: 'app' },
      { host: `named.${host}`, path: '/own', to: 'other' },
      { host: `named.${host}`, path: '/else', to: 'app' },
      { host: `a.b.${host}`, status: 404 },
      { host, status: 404 },
    ],
  }),
  'the oldest Ingress wins a conflict, and the other keeps its other paths': {
    paths: ['/same', '/own'],
    more: [{ paths: ['/same/'], service: 'other', age: 5 }],
    problems: [/^main lost PathConflict: .*the older Ingress \w+\/more1 has the same path/],
    steps: [
      { path: '/same', to: 'other' },
      { path: '/own', to: 'app' },
    ],
  },
  'an Ingress of another class is not served': { spec: { ingressClassName: 'other' }, steps: [{ status: 404 }] },
  'the old class annotation is honoured': {
    spec: { ingressClassName: undefined },
    given: { 'kubernetes.io/ingress.class': 'fairlead' },
    more: [{ paths: ['/classless'], service: 'other', spec: { ingressClassName: undefined } }],
    steps: [{ path: '/classless', to: 'app' }],
  },
  'a port is found by name or number': (site) => ({
    paths: [
      ['/name', 'Prefix', 'multi:admin'],
      ['/number', 'Prefix', 'multi:80'],
    ],
    objects: [
      site.object('Service', 'multi', {
        spec: {
          ports: [
            { name: 'web', port: 80 },
            { name: 'admin', port: 81 },
          ],
        },
      }),
      site.object('Endpoints', 'multi', {
        subsets: [
          {
            addresses: [{ ip: '127.0.0.1' }],
            ports: [
              { name: 'admin', port: site.pods.other.port },
              { name: 'web', port: site.pods.app.port },
            ],
          },
        ],
      }),
    ],
    steps: [
      { path: '/name', to: 'other' },
      { path: '/number', to: 'app' },
    ],
  }),
  'ExternalName and headless Services need no ports': (site) => ({
    paths: [
      ['/external', 'Prefix', `external:${site.pods.other.port}`],
      ['/headless', 'Prefix', `headless:${site.pods.third.port}`],
    ],
    objects: [
      site.object('Service', 'external', { spec: { type: 'ExternalName', externalName: 'localhost.' } }),
      site.object('Service', 'headless', { spec: { clusterIP: 'None' } }),
      site.object('Endpoints', 'headless', { subsets: [{ addresses: [{ ip: '127.0.0.1' }] }] }),
    ],
    steps: [
      { path: '/external', to: 'other' },
      { path: '/headless', to: 'third' },
    ],
  }),
  'pods may have IPv6 addresses': async () => ({
    services: { app: [{ ip: '::1', port: (await pod('six', { host: '::1' })).port }] },
    steps: [{ to: 'six' }],
  }),
  'a route without endpoints, Service or port is a 503': {
    paths: [['/', 'Prefix', 'other'], '/empty', ['/gone', 'Prefix', 'gone'], ['/port', 'Prefix', 'other:81']],
    services: { app: [] },
    problems: [
      /PortNotFound: .*no TCP port 81; use one of 80 \(http\)/,
      /ServiceNotFound: Service \w+\/gone does not exist/,
    ],
    steps: each(['/empty', '/gone', '/port'], { status: 503 }),
  },
  'requests are spread over the ready pods only': ({ pods }) => ({
    services: {
      app: [pods.app, { ...pods.other, conditions: { ready: true } }, { ...pods.third, conditions: { ready: false } }],
    },
    check: async (site) => expect((await site.sample(4)).sort()).toEqual(['app', 'app', 'other', 'other']),
  }),
  'a refused connection is retried on another pod': async ({ pods }) => ({
    services: { app: [{ port: await freePort() }, pods.app] },
    check: async (site) => expect(await site.sample(4)).toEqual(['app', 'app', 'app', 'app']),
  }),
  'a terminating pod keeps its sticky clients and gets no others': ({ pods }) => ({
    given: { 'fairlead.dev/affinity': 'true', 'fairlead.dev/affinity-cookie-value': 'address' },
    services: { app: [pods.app, { ...pods.other, conditions: terminating }] },
    steps: [{ headers: { cookie: `INGRESSCOOKIE=127.0.0.1:${pods.other.port}` }, to: 'other' }],
    check: async (site) => expect(await site.sample(3)).toEqual(['app', 'app', 'app']),
  }),
  'a terminating pod serves as the last resort, while it still can': ({ pods }) => ({
    services: {
      app: [
        { ...pods.app, conditions: { ...terminating, serving: false } },
        { ...pods.other, conditions: terminating },
      ],
    },
    check: async (site) => expect(await site.sample(2)).toEqual(['other', 'other']),
  }),
  'TLS hosts get their certificates, and others the default one': ({ host }) => ({
    tls: true,
    more: [{ hosts: [`*.${host}`], tls: true, service: 'other' }],
    steps: [
      { tls: { ca: CA.cert }, to: 'app' },
      { host: `a.${host}`, tls: { ca: CA.cert }, to: 'other' },
    ],
    check: async (site) => expect(await servedName(site, 'unknown.test')).toBe('fallback.invalid'),
  }),
  'TLS hosts redirect HTTP, except ACME challenges': ({ host }) => ({
    tls: true,
    steps: [
      { path: '/a?b=c', host: `${host}:8080`, status: 308, location: `https://${host}/a?b=c` },
      { headers: { 'x-forwarded-proto': 'https' }, status: 308 },
      { path: '/.well-known/acme-challenge/token', to: 'app' },
      { path: '/.well-known/acme-challenge/../../secret', status: 308 },
    ],
  }),
  'a bad TLS Secret costs only the certificate': async (site) => ({
    spec: { tls: [{ hosts: [site.host], secretName: 'mixed' }] },
    objects: [
      site.secret('mixed', {
        'tls.crt': (await selfSigned(site.host)).cert,
        'tls.key': (await selfSigned(site.host)).key,
      }),
    ],
    problems: [/degraded InvalidSecret: .*key that does not belong/],
    steps: [{ tls: true, to: 'app' }],
    check: async () => expect(await servedName(site, site.host)).toBe('fallback.invalid'),
  }),
  "backends get forwarded headers, and never a client's own": ({ host }) => ({
    tls: true,
    given: { 'fairlead.dev/ssl-redirect': 'false' },
    steps: [
      {
        from: '127.0.0.7',
        headers: Object.fromEntries(
          [
            'X-Forwarded-For',
            'x-forwarded-host',
            'x_forwarded_user',
            'forwarded',
            'x-real-ip',
            'ssl-client-verify',
          ].map((name) => [name, '1.2.3.4']),
        ),
        sent: {
          'x-forwarded-for': '127.0.0.7',
          'x-forwarded-proto': 'http',
          'x-forwarded-host': host,
          'x-forwarded-port': '80',
          'x-request-id': /^[\da-f-]{36}$/,
          x_forwarded_user: undefined,
          forwarded: undefined,
          'x-real-ip': undefined,
          'ssl-client-verify': undefined,
        },
      },
      { headers: { connection: 'X-Forwarded-For, x-request-id' }, sent: { connection: undefined } },
      {
        tls: true,
        headers: { 'x-request-id': 'mine' },
        sent: { 'x-forwarded-proto': 'https', 'x-forwarded-port': '443', 'x-request-id': 'mine' },
      },
    ],
  }),
  'no spelling of a path gets around its rules': {
    more: [ADMIN_ONLY],
    steps: [
      ...each(
        [
          '/admin',
          '/public/../admin',
          '/./admin',
          '//admin',
          '/%61dmin',
          '/x/%2e%2E/admin/y',
          '/admin%2Fy',
          '/admin;x/y',
          '/;/admin',
          '/x//../admin',
          '/../admin',
          '/admin\\y',
          '/%2Fadmin',
        ],
        { status: 403 },
      ),
      ...each(
        [
          '/x/..%2Fadmin',
          '/x%2F..%2Fadmin',
          '/x/..;/admin',
          '/x/..\\admin',
          '/admin%00',
          '/admin%zz',
          '/admin#x',
          'admin',
        ],
        { status: 400 },
      ),
    ],
  },
  'no Host header gets around the rules of a path': ({ host }) => ({
    more: [ADMIN_ONLY],
    async check(site) {
      for (const name of [`${host}/public`, `${host}?`, `${host}:1/x`])
        expect([400, 403]).toContain((await site.get({ host: name, path: '/admin' })).status);
      expect((await site.get({ path: `http://${host}/admin` })).status).toBe(403);
    },
  }),
  'the pod gets the path as it was sent, but for dot segments and leading slashes': {
    paths: ['/', ['/café', 'Prefix', 'other']],
    steps: [
      ...['/a%2Fb//c;d=1?x=%2e%zz&y=/../', '/.hidden/a..b'].map((path) => ({ path, url: path })),
      { path: '/a/./b/../c/?x=..', url: '/a/c/?x=..' },
      { path: '//example.com/x', url: '/example.com/x' },
      { path: '/caf%c3%A9/x', to: 'other', url: '/caf%c3%A9/x' },
    ],
  },
  'a bad rule costs only itself': {
    paths: ['/good', 'relative', '/a/../b'],
    problems: [/lost InvalidPath: .*\.\. in a path/, /lost InvalidPath: .*must begin with \//],
    steps: [
      { path: '/good', to: 'app' },
      { path: '/b', status: 404 },
    ],
  },
  'WebSockets pass': async () => ({
    services: {
      app: [
        await tcpOrigin(async (wire) => {
          await wire.message();
          wire.send(
            `HTTP/1.1 101 Switching Protocols\r\n${UPGRADE}sec-websocket-accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\n`,
          );
          wire.send(`echo ${await wire.readUntil('\n')}`);
        }),
      ],
    },
    async check(site) {
      const wire = await site.connect();
      wire.send(
        `GET / HTTP/1.1\r\nhost: ${site.host}\r\n${UPGRADE}sec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n`,
      );
      expect((await wire.response()).status).toBe(101);
      wire.send('hello\n');
      expect(await wire.readUntil('\n')).toBe('echo hello\n');
    },
  }),
  'requests are logged, and counted on the stats port': {
    steps: [{ path: '/logged', headers: { 'x-request-id': 'the-id' } }],
    async check({ stage, namespace, host }) {
      await stage.proxy.logLine(
        new RegExp(`${namespace}_main_app_80/127.* 200 .*"GET /logged HTTP/1.1" "${host}" "the-id"`),
      );
      expect((await request(stage.statsPort, '/metrics')).body).toContain(`proxy="${namespace}_main_app_80"`);
      expect((await request(stage.statsPort, '/stats')).body).toContain(`${namespace}_main_app_80`);
    },
  },
  'a RoutePolicy wins over annotations': (site) => ({
    given: { 'fairlead.dev/upstream-host': 'annotation' },
    objects: [
      site.object('RoutePolicy', 'policy', {
        spec: {
          ingresses: ['main'],
          upstreamHost: 'policy',
          denyList: ['127.0.0.9'],
          responseHeaders: { 'X-A': 'b, c' },
        },
      }),
    ],
    steps: [
      { sent: { host: 'policy' }, got: { 'x-a': 'b, c' } },
      { from: '127.0.0.9', status: 403 },
    ],
  }),
  "cert-manager's solver is reached past the host's protections": {
    tls: true,
    given: { 'fairlead.dev/allow-list': '192.0.2.1', 'fairlead.dev/use-regex': 'true' },
    paths: ['/(.*)'],
    more: [
      {
        paths: [['/.well-known/acme-challenge/t0k-en_', 'Exact', 'other']],
        given: { 'nginx.ingress.kubernetes.io/whitelist-source-range': '0.0.0.0/0,::/0' },
      },
    ],
    steps: [
      { path: '/.well-known/acme-challenge/t0k-en_', to: 'other' },
      { path: '/.well-known/acme-challenge/else', status: 403 },
    ],
  },

  'rules without a host serve every host': {
    alone: true,
    paths: ['/own'],
    more: [{ hosts: [''], paths: ['/any'], service: 'other' }],
    steps: [
      { path: '/any', to: 'other' },
      { host: '[::1]:80', path: '/any', to: 'other' },
      { host: 'localhost', path: '/own', status: 404 },
    ],
  },
  'a default backend serves what no rule matches, on its own hosts first': {
    alone: true,
    paths: ['/rule'],
    spec: { defaultBackend: backend('other') },
    more: [{ hosts: [], spec: { defaultBackend: backend('third') } }],
    steps: [
      { path: '/rule', to: 'app' },
      { path: '/else', to: 'other' },
      { host: 'unknown.test', to: 'third' },
    ],
  },
  'the proxy resolves an ExternalName': async (site) => ({
    options: { nameServers: [(await dnsServer({ 'db.example.test': ['127.0.0.1'] })).address] },
    service: `external:${site.pods.other.port}`,
    objects: [site.object('Service', 'external', { spec: { type: 'ExternalName', externalName: 'db.example.test' } })],
    check: () => site.until(() => site.expect({ to: 'other' })),
  }),
  'the default IngressClass takes Ingresses that name none': {
    alone: true,
    spec: { ingressClassName: undefined },
    objects: [
      object(
        'IngressClass',
        '',
        'fairlead',
        {},
        { annotations: { 'ingressclass.kubernetes.io/is-default-class': 'true' } },
      ),
    ],
    steps: [{ to: 'app' }],
  },
  'the redirect names the port that clients use': ({ host }) => ({
    tls: true,
    options: { publicHttpsPort: 9443 },
    steps: [{ status: 308, location: `https://${host}:9443/` }],
  }),
  'trusted proxies are believed, and nobody else': {
    tls: true,
    givenConfig: { 'trusted-proxies': '127.0.0.5, 10.0.0.0/8' },
    given: { 'fairlead.dev/allow-list': '192.0.2.1' },
    steps: [
      {
        from: '127.0.0.5',
        headers: {
          'x-forwarded-for': '6.6.6.6, 192.0.2.1, 10.1.1.1',
          'x-forwarded-proto': 'https',
          'x-forwarded-host': 'front',
        },
        sent: {
          'x-forwarded-for': '6.6.6.6, 192.0.2.1, 10.1.1.1, 127.0.0.5',
          'x-forwarded-proto': 'https',
          'x-forwarded-host': 'front',
        },
      },
      { from: '127.0.0.5', tls: true, headers: { 'x-forwarded-for': '192.0.2.1, 6.6.6.6' }, status: 403 },
      { from: '127.0.0.6', tls: true, headers: { 'x-forwarded-for': '192.0.2.1' }, status: 403 },
    ],
  },
  'ACME challenges of ordered hosts go to the controller': ({ pods, host }) => ({
    options: { acme: true, healthPort: pods.third.port },
    given: { 'kubernetes.io/tls-acme': 'true', 'fairlead.dev/allow-list': '192.0.2.1' },
    spec: { tls: [{ hosts: [host], secretName: 'ordered' }] },
    steps: [
      { path: '/.well-known/acme-challenge/token', to: 'third', url: '/.well-known/acme-challenge/token' },
      { status: 308 },
    ],
    check: ({ stage }) =>
      expect(stage.plan.certificateOrders).toMatchObject([{ secret: { name: 'ordered' }, hosts: [host] }]),
  }),
  'TCPServices and the tcp-services ConfigMap forward ports': async (site) => {
    const [plain, secure, listed] = [await freePort(), await freePort(), await freePort()];
    const { cert, key } = await CA.issue('tcp.test');
    const app = { name: 'app', port: 'http' };
    return {
      main: false,
      options: { tcpServicesConfigMap: { namespace: site.namespace, name: 'tcp' } },
      services: { proxied: [await tcpOrigin(async (wire) => wire.end(await wire.readUntil('\n')))] },
      objects: [
        site.secret('tcp', { 'tls.crt': cert, 'tls.key': key }),
        site.object('ConfigMap', 'tcp', {
          data: { [listed]: `${site.namespace}/proxied:80:PROXY:PROXY`, 1: 'nonsense' },
        }),
        site.object('TCPService', 'plain', { spec: { port: plain, service: app, allowList: ['127.0.0.1'] } }),
        site.object('TCPService', 'secure', { spec: { port: secure, service: app, tls: { secretName: 'tcp' } } }),
        site.object('TCPService', 'taken', { spec: { port: listed, service: app } }),
      ],
      problems: [/^tcp lost InvalidSpec: "1: nonsense"/, /^taken lost PortConflict: Port \d+ is used by ConfigMap/],
      steps: [
        { port: plain, to: 'app', sent: { 'x-forwarded-for': undefined } },
        { port: secure, host: 'tcp.test', tls: { ca: CA.cert }, to: 'app' },
      ],
      async check() {
        await expect(site.get({ port: plain, from: '127.0.0.2' })).rejects.toThrow();
        const wire = await site.connect({ port: listed, preface: 'PROXY TCP4 192.0.2.1 192.0.2.2 1000 2000\r\n' });
        expect(await wire.readToEnd()).toBe('PROXY TCP4 192.0.2.1 192.0.2.2 1000 2000\r\n');
      },
    };
  },
  'the ingress-nginx profile keeps its habits': ({ host }) => ({
    options: { profile: 'ingress-nginx' },
    paths: ['/dir/', ['/exact', 'Exact']],
    more: [
      { hosts: [`regex.${host}`], paths: [['/exact', 'Exact'], '/p/[0-9]+'] },
      { hosts: [`regex.${host}`], paths: ['/r[0-9]'], service: 'other', given: { 'fairlead.dev/use-regex': 'true' } },
      { hosts: [''], service: 'third' },
    ],
    steps: [
      { path: '/dir?a=b', status: 301, location: `http://${host}/dir/?a=b` },
      { path: '/exactly', status: 404 },
      { host: `regex.${host}`, path: '/p/12', to: 'app' },
      { host: `regex.${host}`, path: '/EXACTLY', to: 'app' },
      { path: '/exact', tls: true, got: { 'strict-transport-security': 'max-age=31536000; includeSubDomains' } },
      { path: '/exact', method: 'POST', headers: { 'content-length': `${2 ** 20 + 1}` }, status: 413 },
      {
        path: '/exact',
        headers: { a_b: 'c', 'x-forwarded-for': '6.6.6.6' },
        sent: {
          a_b: undefined,
          'x-real-ip': '127.0.0.1',
          'x-scheme': 'http',
          'x-forwarded-scheme': 'http',
          'x-original-forwarded-for': '6.6.6.6',
          'x-forwarded-for': '127.0.0.1',
        },
      },
    ],
  }),
};
