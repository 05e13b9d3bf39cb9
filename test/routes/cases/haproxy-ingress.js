/** The annotations of the community's HAProxy Ingress. */
import { expect } from 'vitest';
import { basicAuth } from '../../support/index.js';
import {
  ALICE,
  CLIENT_CA,
  HASH,
  OTHER_CA,
  POD_CERTIFICATE,
  blackHole,
  expectOnePod,
  expectSticky,
  http2Pod,
  occupy,
  preflight,
  presenting,
  twoPods,
} from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';

const tlsPod = (more) => pod('secure', { tls: { ...presenting(POD_CERTIFICATE), ...more } });

export const cases = {
  'lists of addresses': {
    annotations: { 'allowlist-source-range': '127.0.0.0/29', 'denylist-source-range': '127.0.0.5' },
    more: [{ paths: ['/old'], annotations: { 'whitelist-source-range': '192.0.2.1' } }],
    steps: [{}, { from: '127.0.0.5', status: 403 }, { from: '127.0.0.9', status: 403 }, { path: '/old', status: 403 }],
  },
  'a Secret is enough to ask for a password': (site) => ({
    annotations: { 'auth-secret': 'users', 'auth-realm': 'Staff' },
    objects: [site.secret('users', { auth: `alice:${HASH}` })],
    more: [{ paths: ['/broken'], annotations: { 'auth-type': 'basic' } }],
    problems: [/more1 closed/],
    steps: [
      { status: 401, got: { 'www-authenticate': 'Basic realm="Staff"' } },
      { headers: basicAuth('alice:secret') },
      { path: '/broken', status: 503 },
    ],
  }),
  'client certificates': (site) => ({
    tls: true,
    annotations: { 'auth-tls-secret': 'ca', 'auth-tls-error-page': 'https://help.test/' },
    objects: [site.secret('ca', { 'ca.crt': CLIENT_CA.cert })],
    more: [
      { paths: ['/maybe'], given: { 'auth-tls-secret': 'ca' }, annotations: { 'auth-tls-verify-client': 'optional' } },
    ],
    steps: [{ tls: presenting(ALICE) }, { tls: true, status: 302 }, { tls: true, path: '/maybe' }],
  }),
  'rewrite-target replaces the prefix': {
    paths: ['/abc'],
    annotations: { 'rewrite-target': '/' },
    more: [{ paths: ['/old/'], given: { 'rewrite-target': '/new' } }],
    steps: [
      { path: '/abc', url: '/' },
      { path: '/abc/x?y', url: '/x?y' },
      { path: '/old/x', url: '/new/x' },
      { path: '/old', url: '/new' },
    ],
  },
  'paths, aliases and redirects': ({ host, namespace }) => ({
    paths: ['/v[0-9]'],
    annotations: { 'path-type': 'regex', 'app-root': '/v1', 'server-alias': `a.${host}` },
    more: [
      {
        hosts: [`b.${host}`],
        annotations: {
          'server-alias-regex': `^${namespace}-x+$`,
          'redirect-to': 'https://new.test/',
          'redirect-to-code': '301',
        },
      },
      { hosts: [`c.${host}`], tls: true, annotations: { 'ssl-redirect': 'false' } },
      { hosts: [`d.${host}`], tls: true, annotations: { 'ssl-redirect-code': '301' } },
    ],
    steps: [
      { host: `a.${host}`, path: '/v2' },
      { status: 302 },
      { host: `${namespace}-xx`, status: 301, location: 'https://new.test/' },
      { host: `c.${host}` },
      { host: `d.${host}`, status: 301 },
    ],
  }),
  'protocols towards the pods': async () => ({
    services: { h2: [await http2Pod('h2')], secure: [await tlsPod()] },
    service: 'h2',
    annotations: { 'backend-protocol': 'h2' },
    more: [{ paths: ['/tls'], service: 'secure', annotations: { 'secure-backends': 'true' } }],
    steps: [{ to: 'h2' }, { path: '/tls', to: 'secure' }],
  }),
  "the pods' certificates are verified, and they get one": async (site) => {
    const given = { 'backend-protocol': 'h1-ssl' };
    return {
      services: { app: [await tlsPod({ ca: CLIENT_CA.cert, requestCert: true })], other: [await tlsPod()] },
      objects: [
        site.secret('own', { 'tls.crt': ALICE.cert, 'tls.key': ALICE.key }),
        site.secret('ca', { 'ca.crt': CA.cert }),
        site.secret('wrong', { 'ca.crt': OTHER_CA.cert }),
      ],
      given,
      annotations: { 'secure-crt-secret': 'own' },
      more: [
        { paths: ['/ca'], service: 'other', given, annotations: { 'secure-verify-ca-secret': 'wrong' } },
        {
          paths: ['/name'],
          service: 'other',
          given: { ...given, 'secure-verify-ca-secret': 'ca' },
          annotations: { 'secure-verify-hostname': 'else.internal' },
        },
      ],
      steps: [{ to: 'secure' }, { path: '/ca', status: 503 }, { path: '/name', status: 503 }],
    };
  },
  'ssl-passthrough': async () => ({
    alone: true,
    services: { app: [await tlsPod()] },
    annotations: { 'ssl-passthrough': 'true' },
    steps: [{ tls: true, to: 'secure' }],
  }),
  'balancing and affinity': (site) => ({
    services: twoPods(site),
    annotations: { affinity: 'cookie', 'session-cookie-name': 'side' },
    more: [{ paths: ['/hashed'], annotations: { 'balance-algorithm': 'source' } }],
    async check() {
      expect(await expectSticky(site)).toMatch(/^side=/);
      await expectOnePod(site, { path: '/hashed' });
    },
  }),
  'service-upstream': ({ pods }) => ({
    annotations: { 'service-upstream': 'true' },
    serviceSpec: { clusterIP: '127.0.0.1', ports: [{ name: 'http', port: pods.other.port }] },
    service: 'app:http',
    steps: [{ to: 'other' }],
  }),
  'time-outs are in milliseconds': async () => ({
    services: { other: [await blackHole()] },
    annotations: { 'timeout-server': '300' },
    more: [{ paths: ['/hole'], service: 'other', annotations: { 'timeout-connect': '100' } }],
    steps: [
      { headers: { 'x-hang': '1' }, status: 504 },
      { path: '/hole', status: 503 },
    ],
  }),
  'limits on bodies and rates': {
    extension: true,
    annotations: { 'proxy-body-size': '4' },
    more: [
      {
        paths: ['/rate'],
        given: { 'fairlead.dev/limit-period': '1m' },
        annotations: { 'limit-rps': '1', 'limit-whitelist': '127.0.0.5' },
      },
    ],
    steps: [
      { method: 'POST', body: 'large', status: 413 },
      { path: '/rate' },
      { path: '/rate', status: 429 },
      { path: '/rate', from: '127.0.0.5' },
      { path: '/rate', from: '127.0.0.5' },
    ],
  },
  'limit-connections': ({ pods }) => ({
    annotations: { 'limit-connections': '1' },
    check: (site) => occupy(site, pods.app).then(() => site.expect({ status: 429 })),
  }),
  'maxconn-server': ({ pods }) => ({
    givenConfig: { 'queue-timeout': '200ms' },
    annotations: { 'maxconn-server': '1' },
    check: (site) => occupy(site, pods.app).then(() => site.expect({ status: 503 })),
  }),
  'headers and CORS': {
    annotations: {
      headers: 'X-Own: a',
      'cors-enable': 'true',
      'cors-allow-origin': 'https://a.example',
      'cors-allow-methods': 'PUT',
      'cors-allow-headers': 'X-A',
      'cors-allow-credentials': 'false',
      'cors-expose-headers': 'X-B',
      'cors-max-age': '60',
    },
    more: [
      { paths: ['/re'], given: { 'cors-enable': 'true' }, annotations: { 'cors-allow-origin-regex': '^https://b' } },
    ],
    steps: [
      { sent: { 'x-own': 'a' } },
      {
        ...preflight(),
        status: 204,
        got: {
          'access-control-allow-origin': 'https://a.example',
          'access-control-allow-methods': 'PUT',
          'access-control-allow-headers': 'X-A',
          'access-control-allow-credentials': undefined,
          'access-control-expose-headers': 'X-B',
          'access-control-max-age': '60',
        },
      },
      { path: '/re', headers: { origin: 'https://a.example' }, got: { 'access-control-allow-origin': undefined } },
    ],
  },
  'any other key is reported, and closes the route if it could restrict access': {
    given: { 'timeout-tunnel': '1h' },
    more: ['oauth', 'auth-url', 'waf', 'config-backend', 'allowlist-source-header'].map((key) => ({
      paths: [`/${key}`],
      given: { [key]: 'x' },
    })),
    problems: [
      /main degraded UnsupportedSetting: haproxy-ingress.github.io\/timeout-tunnel/,
      ...Array(5).fill(/closed UnsupportedSetting/),
    ],
    steps: [{ to: 'app' }, { path: '/oauth', status: 503 }, { path: '/config-backend', status: 503 }],
  },
};
