/** ingress-nginx's annotations that keep clients out. */
import { X509Certificate } from 'node:crypto';
import { expect } from 'vitest';
import { basicAuth, httpOrigin } from '../../support/index.js';
import { ALICE, BOB, CLIENT_CA, HASH, STRANGER, occupy, presenting } from '../support/fixtures.js';

const users = (site) => site.secret('users', { auth: `# staff\nalice:${HASH}\r\nbob:{PLAIN}it's #1\n` });
const clientCa = (site) => site.secret('ca', { 'ca.crt': CLIENT_CA.cert });
const withCa = (fields) => async (site) => ({
  tls: true,
  given: { 'auth-tls-secret': 'ca' },
  objects: [clientCa(site)],
  ...(await fields(site)),
});

/** Answers with the status in the client's `x-verdict`, or 401. */
export function authService() {
  return httpOrigin(({ headers }) => ({
    status: Number(headers['x-verdict'] ?? 401),
    headers: { 'x-user': 'alice', 'set-cookie': 'session=new', 'www-authenticate': 'Bearer realm="test"' },
  }));
}

export const ADMITTED = { 'x-verdict': '200' };

const withAuth = (fields) => async (site) => {
  const auth = await authService();
  return { extension: true, given: { 'auth-url': `http://127.0.0.1:${auth.port}/check` }, ...fields(auth, site) };
};

const allowList = (key) => ({
  annotations: { [key]: '10.0.0.0/8, 127.0.0.2/31,::1' },
  steps: [
    { from: '127.0.0.3', to: 'app' },
    { status: 403 },
    { headers: { 'x-forwarded-for': '10.0.0.1' }, status: 403 },
  ],
});

const limitExemption = (key) => ({
  annotations: { [key]: '127.0.0.2' },
  given: { 'limit-rpm': '1', 'limit-burst-multiplier': '1' },
  check: async (site) => expect(await site.sample(3, { from: '127.0.0.2' })).toEqual(['app', 'app', 'app']),
});

export const cases = {
  'allowlist-source-range': allowList('allowlist-source-range'),
  'whitelist-source-range': allowList('whitelist-source-range'),
  'denylist-source-range': {
    annotations: { 'denylist-source-range': '127.0.0.2' },
    steps: [{ from: '127.0.0.2', status: 403 }, { to: 'app' }],
  },
  'basic auth reads an htpasswd file, and keeps the password from the backend': (site) => ({
    annotations: { 'auth-type': 'basic', 'auth-secret': 'users', 'auth-realm': 'Staff only' },
    objects: [users(site)],
    steps: [
      { status: 401, got: { 'www-authenticate': 'Basic realm="Staff only"' } },
      { headers: basicAuth('alice:wrong'), status: 401 },
      { headers: basicAuth('alice:secret'), sent: { authorization: undefined } },
      { headers: basicAuth("bob:it's #1"), to: 'app' },
    ],
  }),
  'basic auth reads a map of users': (site) => ({
    annotations: { 'auth-secret-type': 'auth-map' },
    given: { 'auth-type': 'basic', 'auth-secret': 'users' },
    objects: [site.secret('users', { alice: HASH })],
    steps: [{ status: 401 }, { headers: basicAuth('alice:secret'), to: 'app' }],
  }),
  "basic auth takes htpasswd's own hashes": (site) => ({
    extension: true,
    given: { 'auth-type': 'basic', 'auth-secret': 'users' },
    objects: [
      site.secret('users', { auth: 'a:$apr1$salt$VEpBc9VHGUKwI9.yg13Iu0\nb:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=' }),
    ],
    steps: [
      { headers: basicAuth('a:secret') },
      { headers: basicAuth('b:secret') },
      { headers: basicAuth('a:other'), status: 401 },
    ],
  }),
  'satisfy any admits by address or by password': (site) => ({
    annotations: { satisfy: 'any' },
    given: { 'auth-type': 'basic', 'auth-secret': 'users', 'allowlist-source-range': '127.0.0.2' },
    objects: [users(site)],
    steps: [{ from: '127.0.0.2', to: 'app' }, { status: 401 }, { headers: basicAuth('alice:secret'), to: 'app' }],
  }),
  'auth-url decides about each request': withAuth((auth, { host }) => ({
    given: {},
    annotations: {
      'auth-url': `http://127.0.0.1:${auth.port}/check?from=$escaped_request_uri`,
      'auth-method': 'PUT',
      'auth-response-headers': 'X-User, X-Groups',
    },
    steps: [
      { status: 401, got: { 'www-authenticate': 'Bearer realm="test"', 'set-cookie': undefined } },
      { headers: { 'x-verdict': '403' }, status: 403 },
      { headers: { 'x-verdict': '302' }, status: 500 },
      {
        method: 'POST',
        path: '/a?b=c',
        body: 'text',
        headers: { ...ADMITTED, 'x-user': 'root', 'x-groups': 'admins' },
        sent: { 'x-user': 'alice', 'x-groups': undefined },
        got: { 'set-cookie': 'session=new' },
      },
    ],
    check: () =>
      expect(auth.requests.at(-1)).toMatchObject({
        method: 'PUT',
        url: '/check?from=%2Fa%3Fb%3Dc',
        body: '',
        headers: {
          host: `127.0.0.1:${auth.port}`,
          'x-original-url': `http://${host}/a?b=c`,
          'x-original-method': 'POST',
          'x-auth-request-redirect': '/a?b=c',
          'x-real-ip': '127.0.0.1',
          'x-forwarded-for': '127.0.0.1',
          'x-request-id': expect.any(String),
        },
      }),
  })),
  'auth-signin carries the original URL': withAuth((_, { host }) => ({
    annotations: { 'auth-signin': 'https://login.test/start?a=b', 'auth-signin-redirect-param': 'next' },
    steps: [{ path: '/a?b=c', status: 302, location: `https://login.test/start?a=b&next=http://${host}%2Fa%3Fb%3Dc` }],
  })),
  'oauth2-proxy on the same host is asked, whatever Host the client sends': async ({ host }) => {
    const auth = await authService();
    return {
      extension: true,
      hosts: [`*.${host}`],
      given: {
        'auth-url': 'https://$host/oauth2/auth',
        'auth-signin': 'https://$host/oauth2/start?rd=$escaped_request_uri',
      },
      more: [
        { hosts: [`*.${host}`], paths: ['/oauth2'], service: 'auth', namespace: '-auth' },
        { hosts: [`*.${host}`], paths: ['/oauth2/auth'], service: 'other', namespace: '-newcomer' },
      ],
      services: { auth: [auth] },
      steps: [
        { host: `a.${host}`, path: '/x', status: 302, location: `https://a.${host}/oauth2/start?rd=%2Fx` },
        { host: `a.${host}:1.evil.test`, headers: ADMITTED, to: 'app' },
      ],
      check: () => expect(auth.requests.map(({ headers }) => headers.host)).toEqual([`a.${host}`, `a.${host}`]),
    };
  },
  'an auth Service is reached by its cluster name, with the headers that Authelia wants': async (site) => {
    const auth = await authService();
    return {
      extension: true,
      given: { 'auth-url': `http://auth.${site.namespace}.svc.cluster.local/api/verify` },
      annotations: {
        'auth-snippet': 'proxy_set_header X-Forwarded-Method $request_method;',
        'auth-proxy-set-headers': 'headers',
        'auth-request-redirect': '/after',
      },
      services: { auth: [auth] },
      objects: [site.object('ConfigMap', 'headers', { data: { 'X-Realm': 'shop' } })],
      steps: [{ method: 'DELETE', headers: ADMITTED }],
      check: () =>
        expect(auth.requests[0].headers).toMatchObject({
          'x-forwarded-method': 'DELETE',
          'x-realm': 'shop',
          'x-auth-request-redirect': '/after',
        }),
    };
  },
  'auth-always-set-cookie': withAuth(() => ({
    annotations: { 'auth-always-set-cookie': 'true' },
    steps: [{ status: 401, got: { 'set-cookie': 'session=new' } }],
  })),
  'auth answers are cached by key and status': withAuth((auth) => ({
    annotations: { 'auth-cache-key': '$remote_user$http_x_token', 'auth-cache-duration': '204 10m, 403 1h' },
    steps: [
      { headers: { 'x-token': 'a', 'x-verdict': '204' } },
      { headers: { 'x-token': 'a' }, to: 'app' },
      { headers: { 'x-token': 'b' }, status: 401 },
    ],
    check: () => expect(auth.requests).toHaveLength(2),
  })),
  'auth-keepalive 0 keeps no connection': withAuth((auth) => ({
    annotations: { 'auth-keepalive': '0' },
    steps: [{ headers: ADMITTED }],
    check: (site) => site.until(() => auth.connections.every(({ socket }) => socket.destroyed || socket.readableEnded)),
  })),
  'satisfy any skips the auth service, and still strips its headers': withAuth((auth) => ({
    given: {
      'auth-url': `http://127.0.0.1:${auth.port}`,
      'auth-response-headers': 'X-User',
      satisfy: 'any',
      'allowlist-source-range': '127.0.0.2',
    },
    steps: [
      {
        from: '127.0.0.2',
        headers: { 'x-user': 'root', x_user: 'root' },
        sent: { 'x-user': undefined, x_user: undefined },
      },
      { status: 401 },
      { headers: ADMITTED, sent: { 'x-user': 'alice' } },
    ],
  })),
  'client certificates are required on the whole host': withCa(({ host, namespace }) => ({
    given: {},
    annotations: { 'auth-tls-secret': `${namespace}/ca`, 'auth-tls-pass-certificate-to-upstream': 'true' },
    more: [{ paths: ['/sibling'], service: 'other' }],
    steps: [
      { tls: true, status: 400 },
      { tls: true, path: '/sibling', status: 400 },
      { tls: presenting(STRANGER), status: 400 },
      { tls: { ...presenting(ALICE), servername: `other.${host}` }, status: 421 },
      {
        tls: presenting(ALICE),
        sent: {
          'ssl-client-verify': 'SUCCESS',
          'ssl-client-subject-dn': 'CN=alice,O=Shop',
          'ssl-client-issuer-dn': 'CN=Clients',
        },
      },
    ],
    async check(site) {
      const { headers } = JSON.parse((await site.get({ tls: presenting(ALICE) })).body);
      expect(new X509Certificate(decodeURIComponent(headers['ssl-client-cert'])).raw).toEqual(ALICE.der);
    },
  })),
  'auth-tls-verify-client optional': withCa(() => ({
    annotations: { 'auth-tls-verify-client': 'optional' },
    steps: [
      { tls: true, sent: { 'ssl-client-verify': 'NONE' } },
      { tls: presenting(STRANGER), status: 400 },
    ],
  })),
  'auth-tls-verify-client optional_no_ca': withCa(() => ({
    annotations: { 'auth-tls-verify-client': 'optional_no_ca' },
    steps: [{ tls: presenting(STRANGER), sent: { 'ssl-client-verify': 'FAILED' } }],
  })),
  'auth-tls-match-cn and auth-tls-error-page': withCa(() => ({
    annotations: { 'auth-tls-match-cn': 'CN=(alice|carol),', 'auth-tls-error-page': 'https://help.test/' },
    steps: [
      { tls: presenting(ALICE) },
      { tls: presenting(BOB), status: 403 },
      { tls: true, status: 302, location: 'https://help.test/' },
    ],
  })),
  'auth-tls-verify-depth': withCa(async () => ({
    extension: true,
    annotations: { 'auth-tls-verify-depth': '0' },
    steps: [
      { tls: presenting(ALICE) },
      { tls: presenting(await (await CLIENT_CA.intermediate('Branch')).issue('dave')), status: 400 },
    ],
  })),
  'a revoked client certificate is refused': withCa(async (site) => ({
    objects: [site.secret('ca', { 'ca.crt': CLIENT_CA.cert, 'ca.crl': await CLIENT_CA.crl([BOB]) })],
    steps: [{ tls: presenting(ALICE) }, { tls: presenting(BOB), status: 400 }],
  })),
  'limit-rpm counts by client across the Ingress, with a burst': {
    annotations: { 'limit-rpm': '1' },
    paths: ['/', ['/b', 'Prefix', 'other']],
    async check(site) {
      expect(await site.sample(6)).toEqual([...Array(5).fill('app'), 503]);
      await site.expect({ path: '/b', status: 503 });
      await site.expect({ from: '127.0.0.2' });
    },
  },
  'limit-rps and limit-burst-multiplier': {
    annotations: { 'limit-rps': '1', 'limit-burst-multiplier': '12' },
    async check(site) {
      expect(await site.sample(12)).toEqual(Array(12).fill('app'));
      expect(await site.sample(20)).toContain(503);
    },
  },
  'limit-allowlist': limitExemption('limit-allowlist'),
  'limit-whitelist': limitExemption('limit-whitelist'),
  'limit-connections': {
    annotations: { 'limit-connections': '1' },
    async check(site) {
      await occupy(site, site.pods.app);
      await site.expect({ status: 503 });
      await site.expect({ from: '127.0.0.2' });
    },
  },
  'limit-rate paces a response after its first bytes': async () => ({
    extension: true,
    annotations: { 'limit-rate': '1', 'limit-rate-after': '100' },
    services: { app: [await httpOrigin({ body: 'x'.repeat(300_000) })] },
    more: [{ paths: ['/free'] }],
    async check(site) {
      const wire = await site.connect();
      wire.send(`GET / HTTP/1.1\r\nhost: ${site.host}\r\n\r\n`);
      await wire.read(100_000);
      // The rest would take minutes. Unpaced, it is there before three such downloads are.
      await site.sample(3, { path: '/free' });
      expect(wire.received.length).toBeLessThan(200_000);
    },
  }),
  'proxy-body-size holds for chunked uploads too': {
    extension: true,
    annotations: { 'proxy-body-size': '1K' },
    steps: [
      { method: 'POST', body: 'x'.repeat(1024) },
      { method: 'POST', body: 'x'.repeat(1025), status: 413 },
    ],
    async check(site) {
      const wire = await site.connect();
      wire.send(
        `POST / HTTP/1.1\r\nhost: ${site.host}\r\ntransfer-encoding: chunked\r\n\r\n${`200\r\n${'x'.repeat(512)}\r\n`.repeat(3)}0\r\n\r\n`,
      );
      expect((await wire.response()).status).toBe(413);
    },
  },
  "a snippet can pass on basic auth's user or credentials, and sends no empty header": (site) => {
    const login = { 'auth-type': 'basic', 'auth-secret': 'users' };
    const headers = basicAuth('alice:secret');
    return {
      given: {
        ...login,
        'configuration-snippet': 'proxy_set_header X-User $remote_user; proxy_set_header X-None $http_none;',
      },
      more: [
        {
          paths: ['/kept'],
          given: { ...login, 'configuration-snippet': 'proxy_set_header Authorization $http_authorization;' },
        },
      ],
      objects: [site.secret('users', { auth: `alice:${HASH}` })],
      steps: [
        {
          headers: { ...headers, 'x-none': 'forged' },
          sent: { 'x-user': 'alice', authorization: undefined, 'x-none': undefined },
        },
        { path: '/kept', headers, sent: headers },
      ],
    };
  },
};
