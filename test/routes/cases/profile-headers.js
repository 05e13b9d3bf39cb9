/** The headers that pods and clients see with the ingress-nginx profile. */
import { expect } from 'vitest';
import { ALICE, CLIENT_CA, HASH, presenting, reply } from '../support/fixtures.js';
import { object } from '../support/planning.js';
import { pod } from '../support/site.js';

const FORWARDED = {
  'x-forwarded-for': '192.0.2.1',
  'x-forwarded-host': 'public.test:8443, inner.test',
  'x-forwarded-port': '1234',
  'x-forwarded-proto': 'wss',
};
const proxyHeader = (source, port) => `PROXY TCP4 ${source} 192.0.2.2 1000 ${port}\r\n`;

export const cases = {
  "a client's forwarding headers are replaced, and their originals kept": ({ host }) => ({
    steps: [
      {
        headers: { ...FORWARDED, 'x-forwarded-scheme': 'wss', 'x-forwarded-prefix': '/a', forwarded: 'for=192.0.2.1' },
        sent: {
          host,
          'x-forwarded-for': '127.0.0.1',
          'x-forwarded-host': host,
          'x-forwarded-port': '80',
          'x-forwarded-proto': 'http',
          'x-forwarded-scheme': 'http',
          'x-original-forwarded-for': '192.0.2.1',
          'x-original-forwarded-host': 'public.test:8443, inner.test',
          'x-forwarded-prefix': '/a',
          forwarded: undefined,
          'x-request-id': /^[\da-f]{32}$/,
        },
      },
      { headers: { 'x-original-forwarded-host': 'forged.test' }, sent: { 'x-original-forwarded-host': undefined } },
    ],
  }),
  'use-forwarded-headers gives the pod the forwarded host, scheme and port': ({ host }) => ({
    givenConfig: { 'use-forwarded-headers': 'true' },
    given: { 'force-ssl-redirect': 'true' },
    more: [{ paths: ['/vhost'], given: { 'upstream-vhost': 'own.test' } }],
    steps: [
      {
        headers: FORWARDED,
        sent: {
          host: 'public.test:8443',
          'x-forwarded-host': 'public.test:8443',
          'x-forwarded-port': '1234',
          'x-forwarded-proto': 'wss',
          'x-forwarded-scheme': 'wss',
          'x-real-ip': '192.0.2.1',
        },
      },
      { path: '/a', headers: { 'x-forwarded-host': 'public.test:80' }, status: 308, location: 'https://public.test/a' },
      { path: '/a', headers: { 'x-forwarded-host': 'a.test/@b' }, status: 308, location: `https://${host}/a` },
      { headers: { 'x-forwarded-proto': 'https,http' }, sent: { host } },
      { path: '/vhost', headers: FORWARDED, sent: { host: 'own.test' } },
    ],
  }),
  'where every proxy is trusted, the client is the first of the chain, with or without a port': {
    givenConfig: { 'use-forwarded-headers': 'true', 'compute-full-forwarded-for': 'true' },
    steps: [
      {
        headers: { 'x-forwarded-for': '192.0.2.1, 10.0.0.1, 10.0.0.2, 10.0.0.3, 10.0.0.4, 10.0.0.5' },
        sent: { 'x-real-ip': '192.0.2.1', 'x-forwarded-for': /^192.0.2.1, .*, 10.0.0.5, 127.0.0.1$/ },
      },
      { headers: { 'x-forwarded-for': '192.0.2.1:5000' }, sent: { 'x-real-ip': '192.0.2.1' } },
      { headers: { 'x-forwarded-for': 'unknown, 192.0.2.1' }, sent: { 'x-real-ip': '192.0.2.1' } },
    ],
  },
  "a PROXY header's port is the one that the client used, and 443 means HTTPS": ({ stage }) => ({
    givenConfig: { 'use-proxy-protocol': 'true' },
    more: [{ paths: ['/secure'], given: { 'force-ssl-redirect': 'true' } }],
    steps: [
      { preface: proxyHeader('192.0.2.1', 1234), sent: { 'x-forwarded-port': '1234', 'x-forwarded-proto': 'http' } },
      { preface: proxyHeader('192.0.2.1', 1234), tls: true, sent: { 'x-forwarded-port': '1234', 'x-scheme': 'https' } },
      { preface: proxyHeader('192.0.2.1', 80), path: '/secure', status: 308 },
      {
        preface: proxyHeader('192.0.2.1', 443),
        path: '/secure',
        sent: { 'x-forwarded-port': '443', 'x-forwarded-proto': 'https', 'x-forwarded-for': '192.0.2.1' },
      },
      { preface: proxyHeader('192.0.2.1', stage.httpsPort), tls: true, sent: { 'x-forwarded-port': '443' } },
    ],
  }),
  'with use-forwarded-headers too, a trusted PROXY source may name the client': {
    givenConfig: { 'use-proxy-protocol': 'true', 'use-forwarded-headers': 'true', 'proxy-real-ip-cidr': '192.0.2.1' },
    steps: [
      ['192.0.2.1', '198.51.100.7'],
      ['192.0.2.9', '192.0.2.9'],
    ].map(([source, client]) => ({
      preface: proxyHeader(source, 80),
      headers: { 'x-forwarded-for': '198.51.100.7' },
      sent: { 'x-forwarded-for': client },
    })),
  },
  'headers with odd names are dropped, and TRACE is refused': {
    steps: [
      { headers: { a_b: '1', 'a.b': '1', 'a-b': '1' }, sent: { a_b: undefined, 'a.b': undefined, 'a-b': '1' } },
      { method: 'TRACE', status: 405 },
    ],
  },
  'ignore-invalid-headers, generate-request-id and proxy-add-original-uri-header': {
    givenConfig: {
      'ignore-invalid-headers': 'false',
      'generate-request-id': 'false',
      'proxy-add-original-uri-header': 'true',
    },
    given: { 'rewrite-target': '/new' },
    steps: [
      {
        path: '/a?b',
        headers: { a_b: '1', 'a.b': '1', 'x-original-uri': '/forged' },
        sent: { a_b: '1', 'a.b': '1', 'x-request-id': undefined, 'x-original-uri': '/a?b' },
      },
      { headers: { 'x-request-id': 'mine' }, sent: { 'x-request-id': 'mine' } },
    ],
  },
  "a pod's Server, HSTS and X-Accel headers do not reach the client": {
    steps: [
      {
        tls: true,
        headers: reply({ server: 'pod/1', 'strict-transport-security': 'max-age=1', 'x-accel-buffering': 'no' }),
        got: {
          server: undefined,
          'strict-transport-security': 'max-age=31536000; includeSubDomains',
          'x-accel-buffering': undefined,
        },
      },
      { got: { server: undefined } },
    ],
  },
  'server-tokens names the proxy': {
    givenConfig: { 'server-tokens': 'true' },
    steps: [{ headers: reply({ server: 'pod/1' }), got: { server: 'fairlead' } }],
  },
  "allow-backend-server-header passes the pod's on": {
    givenConfig: { 'allow-backend-server-header': 'true' },
    steps: [{ headers: reply({ server: 'pod/1' }), got: { server: 'pod/1' } }],
  },
  'add-headers reaches every response, also where hide-headers names the same header': {
    givenConfig: { 'add-headers': 'system/added', 'hide-headers': 'X-Frame-Options,X-Powered-By' },
    given: { 'app-root': '/app' },
    objects: [object('ConfigMap', 'system', 'added', { data: { 'X-Frame-Options': 'DENY', 'X-Bad': '$nothing' } })],
    problems: [/degraded InvalidSetting: ConfigMap system\/added has a bad header/],
    steps: [
      {
        path: '/app',
        headers: reply({ 'x-frame-options': 'own', 'x-powered-by': 'php' }),
        got: { 'x-frame-options': 'DENY', 'x-powered-by': undefined },
      },
      { status: 302, got: { 'x-frame-options': 'DENY' } },
      { host: 'unknown.test', status: 404, got: { 'x-frame-options': 'DENY' } },
    ],
  },
  'a default backend learns which route it stands in for': ({ namespace }) => ({
    given: { 'default-backend': 'other' },
    services: { app: [] },
    steps: [
      {
        headers: { accept: 'text/html', 'x-code': '200' },
        sent: { 'x-code': '503', 'x-format': 'text/html', 'x-namespace': namespace, 'x-service-name': 'app' },
      },
    ],
  }),
  'the auth service gets the headers of ingress-nginx, and its answers are cached for each path': async () => {
    const auth = await pod('auth');
    return {
      extension: true,
      paths: ['/a', '/b'],
      given: { 'auth-url': `http://127.0.0.1:${auth.port}`, 'auth-cache-key': 'fixed' },
      steps: [{ path: '/a?1' }, { path: '/a?2' }, { path: '/b' }],
      check() {
        const seen = auth.requests.map(({ headers: h }) => [
          h['x-original-uri'],
          h['x-sent-from'],
          h['x-forwarded-proto'],
        ]);
        expect(seen).toEqual(['/a?1', '/b'].map((target) => [target, 'nginx-ingress-controller', undefined]));
      },
    };
  },
  'no-auth-locations goes by the start of a path, and never skips the client certificate': (site) => ({
    givenConfig: { 'no-auth-locations': '/open' },
    tls: true,
    paths: ['/', '/opened'],
    given: { 'auth-type': 'basic', 'auth-secret': 'users', 'auth-tls-secret': 'ca' },
    objects: [site.secret('users', { auth: `alice:${HASH}` }), site.secret('ca', { 'ca.crt': CLIENT_CA.cert })],
    steps: [
      { tls: presenting(ALICE), status: 401 },
      { tls: presenting(ALICE), path: '/opened' },
      { tls: true, path: '/opened', status: 400 },
    ],
  }),
};
