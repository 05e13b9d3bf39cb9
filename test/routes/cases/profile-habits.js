/** What ingress-nginx makes of failing pods, odd paths and imperfect objects. */
import { expect } from 'vitest';
import { basicAuth, freePort, tcpOrigin } from '../../support/index.js';
import { HASH, blackHole } from '../support/fixtures.js';

export const cases = {
  'a refused connection is a 502, one that hangs a 504, and no pod a 503': async ({ stage }) => ({
    services: { app: [{ port: await freePort() }], other: [await blackHole()], third: [] },
    given: { 'proxy-next-upstream': 'off', 'proxy-connect-timeout': '200ms' },
    paths: ['/', ['/hangs', 'Prefix', 'other'], ['/none', 'Prefix', 'third']],
    // Stock HAProxy has one status for all three.
    steps: Object.entries({ '/': 502, '/hangs': 504, '/none': 503 }).map(([path, status]) => ({
      path,
      status: stage.engine === 'haproxy' ? 503 : status,
    })),
  }),
  'a rewrite decodes what a path may hold, and nothing twice': {
    paths: ['/api/(.*)'],
    given: { 'rewrite-target': '/$1' },
    steps: [
      { path: '/api/a%40b%2fc//%41%3A%27%5B%24%26?q=%2F', url: "/a@b/c/A:'[$&?q=%2F" },
      { path: '/api/a%20b%3Fc%2540%23%C3%A9', url: '/a%20b%3Fc%2540%23%C3%A9' },
    ],
  },
  'an empty annotation counts as none, but an empty allow-list closes the route': {
    given: { 'auth-url': '', 'auth-type': '', 'auth-tls-secret': '', 'rewrite-target': '', 'proxy-body-size': '' },
    more: [{ paths: ['/listed'], given: { 'whitelist-source-range': '' } }],
    problems: [/more1 closed/],
    steps: [{ to: 'app' }, { path: '/listed', status: 503 }],
  },
  'a key that a chart also writes under the old prefix is read once': {
    given: {
      'ssl-redirect': 'true',
      'ingress.kubernetes.io/ssl-redirect': 'true',
      'proxy-body-size': '0',
      'ingress.kubernetes.io/proxy-body-size': '0',
    },
    steps: [{ to: 'app' }],
  },
  'a bad entry among the passwords keeps out only its user': (site) => ({
    given: { 'auth-type': 'basic', 'auth-secret': 'users' },
    more: [{ paths: ['/nobody'], given: { 'auth-type': 'basic', 'auth-secret': 'nobody' } }],
    objects: [site.secret('users', { auth: `bob:\nalice:${HASH}` }), site.secret('nobody', { auth: 'bob:' })],
    problems: [/main degraded .*entry 1/, /more1 degraded .*entry 1/],
    steps: [
      { headers: basicAuth('alice:secret') },
      { headers: basicAuth('bob:'), status: 401 },
      { path: '/nobody', headers: basicAuth('bob:'), status: 401 },
    ],
  }),
  'a rate limit admits one request and its burst': {
    given: { 'limit-rpm': '1', 'limit-burst-multiplier': '2' },
    check: async (site) => expect(await site.sample(4)).toEqual(['app', 'app', 'app', 503]),
  },
  'every response has a date': async () => ({
    paths: ['/bare'],
    services: {
      app: [
        await tcpOrigin((wire) => wire.message().then(() => wire.send('HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n'))),
      ],
    },
    steps: [
      { path: '/bare', got: { date: / GMT$/ } },
      { status: 404, got: { date: / GMT$/ } },
    ],
  }),
};
