/** With the ingress-nginx profile, some settings hold for a whole host, and its patterns have nginx's order. */
import { expect } from 'vitest';
import { httpOrigin, tcpOrigin } from '../../support/index.js';
import { ALICE, CLIENT_CA, POD_CERTIFICATE, presenting } from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';

const pattern = (path, service) => ({ paths: [path], service, given: { 'use-regex': 'true' } });

export const cases = {
  "an alias serves the host's other Ingresses and canaries, but not another namespace's": ({ host }) => ({
    paths: ['/a'],
    more: [
      { paths: ['/b'], service: 'other', given: { 'server-alias': `alias.${host}` } },
      { paths: ['/a'], service: 'third', given: { canary: 'true', 'canary-by-header': 'x-try' } },
      { paths: ['/c'], namespace: 'b' },
    ],
    steps: [
      { host: `alias.${host}`, path: '/a', to: 'app' },
      { host: `alias.${host}`, path: '/b', to: 'other' },
      { host: `alias.${host}`, path: '/a', headers: { 'x-try': 'always' }, to: 'third' },
      { host: `alias.${host}`, path: '/c', status: 404 },
    ],
  }),
  "an alias's wildcard stands for any number of labels, and a rule's for one": ({ host }) => ({
    hosts: [`z.${host}`, `*.rule.${host}`],
    more: [{ service: 'other', given: { 'server-alias': `*.alias.${host}` } }],
    steps: [
      { host: `a.b.alias.${host}`, to: 'other' },
      { host: `a.rule.${host}`, to: 'app' },
      { host: `a.b.rule.${host}`, status: 404 },
    ],
  }),
  "the Secret for TLS to pods holds for the host's other Ingresses in its namespace": async (site) => {
    const tls = { ...presenting(POD_CERTIFICATE), ca: CLIENT_CA.cert, requestCert: true };
    const https = { 'backend-protocol': 'HTTPS', 'proxy-next-upstream': 'off' };
    return {
      services: { app: [await pod('secure', { tls })] },
      given: { ...https, 'proxy-ssl-secret': 'pods' },
      objects: [site.secret('pods', { 'ca.crt': CA.cert, 'tls.crt': ALICE.cert, 'tls.key': ALICE.key })],
      more: [
        { paths: ['/same'], given: https },
        { paths: ['/foreign'], namespace: 'b', given: https },
      ],
      steps: [{ path: '/same', to: 'secure' }],
      check: async () => expect((await site.get({ path: '/foreign' })).status).toBeGreaterThanOrEqual(502),
    };
  },
  'of two patterns as long, the later in the alphabet is tried first': {
    ...pattern('/(.*)', 'app'),
    more: [pattern('/a/.*', 'other')],
    steps: [{ path: '/a/b', to: 'other' }],
  },
  'a prefix among patterns is also tried with its slash, and has no redirect': {
    ...pattern('/(.*)', 'app'),
    more: [
      { paths: ['/api', '/folder/'], service: 'other' },
      { paths: ['/api'], service: 'third', given: { canary: 'true', 'canary-by-header': 'x-try' } },
    ],
    steps: [
      { path: '/api/a', to: 'other' },
      { path: '/api/a', headers: { 'x-try': 'always' }, to: 'third' },
      { path: '/api', to: 'app' },
      { path: '/folder', to: 'app' },
    ],
  },
  'x-forwarded-prefix is sent only with a rewrite': {
    given: { 'x-forwarded-prefix': '/a' },
    more: [{ paths: ['/b'], given: { 'x-forwarded-prefix': '/b', 'rewrite-target': '/' } }],
    steps: [{ sent: { 'x-forwarded-prefix': undefined } }, { path: '/b', sent: { 'x-forwarded-prefix': '/b' } }],
  },
  'custom-headers that cannot be read close the route': {
    given: { 'custom-headers': 'missing' },
    problems: [/closed .*missing/],
    steps: [{ status: 503 }],
  },
  'a GET that a pod drops or leaves unanswered goes to the next, and a POST does not': async ({ pods }) => ({
    services: {
      app: [await tcpOrigin(({ socket }) => socket.once('data', () => socket.destroy())), pods.app],
      slow: [await httpOrigin(() => undefined), pods.app],
    },
    more: [{ paths: ['/slow'], service: 'slow', given: { 'proxy-read-timeout': '1' } }],
    async check(site) {
      expect(await site.sample(2)).toEqual(['app', 'app']);
      expect(await site.sample(2, { path: '/slow' })).toEqual(['app', 'app']);
      expect(await site.sample(2, { method: 'POST' })).toContain(502);
    },
  }),
  "the affinity cookie is secure over HTTPS, and has its rule's path": {
    paths: ['/shop/'],
    given: { affinity: 'cookie', 'session-cookie-secure': 'false', 'rewrite-target': '/' },
    steps: [
      { path: '/shop/', tls: true, got: { 'set-cookie': /Path=\/shop\/;.*; Secure/ } },
      { path: '/shop/', got: { 'set-cookie': /HttpOnly$/ } },
    ],
  },
  'a canary weight total below 100 counts as 100': {
    more: [{ service: 'other', given: { canary: 'true', 'canary-weight': '1', 'canary-weight-total': '1' } }],
    check: async (site) => expect(await site.sample(8)).toContain('app'),
  },
  'only ciphers with forward secrecy and authenticated encryption are offered': {
    steps: [{ tls: { maxVersion: 'TLSv1.2' } }],
    check: (site) =>
      expect(site.get({ tls: { maxVersion: 'TLSv1.2', ciphers: 'HIGH:!AESGCM:!CHACHA20' } })).rejects.toThrow(),
  },
};
