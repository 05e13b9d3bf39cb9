/** How hosts and paths behave with the ingress-nginx profile. */
import { expect } from 'vitest';
import { POD_CERTIFICATE, presenting } from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';

const tlsPod = () => pod('secure', { tls: presenting(POD_CERTIFICATE) });
const subjectAt = async (site, host) =>
  (await site.connect({ host, tls: true })).socket.getPeerCertificate().subject.CN;

export const cases = {
  '/healthz is answered for hosts without rules, and only for them': {
    paths: ['/app'],
    steps: [
      { host: '192.0.2.10', path: '/healthz', text: '' },
      { host: 'unknown.test', path: '/healthz', tls: true },
      { host: 'unknown.test', path: '/health', status: 404 },
      { path: '/healthz', status: 404 },
    ],
  },
  'a rule without a host leaves /healthz to the proxy': {
    alone: true,
    hosts: [''],
    given: { 'force-ssl-redirect': 'true', 'whitelist-source-range': '192.0.2.1' },
    steps: [{ path: '/healthz', got: { 'x-pod': undefined } }, { status: 308 }],
  },
  'a rule without a host may name /healthz itself': {
    alone: true,
    hosts: [''],
    paths: ['/', ['/healthz', 'Prefix', 'other']],
    steps: [{ path: '/healthz', to: 'other' }],
  },
  'a host without paths has the settings of its Ingress': ({ host }) => ({
    paths: [],
    given: { 'permanent-redirect': 'https://new.test$request_uri', 'server-alias': `alias.${host}` },
    more: [
      { hosts: [`b.${host}`], paths: [], given: { 'rewrite-target': 'https://new.test/' } },
      { hosts: [`c.${host}`], paths: [] },
    ],
    steps: [
      { path: '/a?b', status: 301, location: 'https://new.test/a?b' },
      { host: `alias.${host}`, status: 301, location: 'https://new.test/' },
      { host: `b.${host}`, path: '/a', status: 302, location: 'https://new.test/' },
      { host: `c.${host}`, status: 404 },
    ],
  }),
  "the paths that no rule takes have the settings of the host's oldest Ingress": ({ host }) => ({
    paths: ['/app'],
    tls: true,
    given: { 'denylist-source-range': '127.0.0.9', 'default-backend': 'other' },
    more: [{ paths: ['/new'], given: { 'temporal-redirect': 'https://new.test/' } }],
    steps: [
      { path: '/else', status: 308, location: `https://${host}/else` },
      { path: '/else', tls: true, status: 404 },
      { path: '/else', tls: true, from: '127.0.0.9', status: 403 },
    ],
  }),
  "the ConfigMap's default backend serves them": ({ namespace }) => ({
    paths: ['/app'],
    givenConfig: { 'default-backend': `${namespace}/other` },
    steps: [
      { path: '/else', to: 'other' },
      { host: 'unknown.test', to: 'other' },
      { host: 'unknown.test', path: '/healthz', got: { 'x-pod': undefined } },
    ],
  }),
  'TLS passthrough needs a rule for /': async () => ({
    paths: [['/dash(/|$)(.*)', 'ImplementationSpecific', 'secure']],
    given: { 'ssl-passthrough': 'true', 'backend-protocol': 'HTTPS', 'rewrite-target': '/$2' },
    services: { secure: [await tlsPod()] },
    more: [{}],
    steps: [
      { tls: true, path: '/dash/x', to: 'secure', url: '/x' },
      { tls: true, path: '/shop', to: 'app' },
    ],
  }),
  'plain HTTP to a host that is passed through reaches its pods over TLS, unless the host is listed under tls': async ({
    host,
  }) => ({
    given: { 'ssl-passthrough': 'true', 'denylist-source-range': '127.0.0.9' },
    services: { app: [await tlsPod()] },
    more: [{ hosts: [`b.${host}`], tls: true, given: { 'ssl-passthrough': 'true' } }],
    steps: [
      { to: 'secure', sent: { 'x-forwarded-proto': 'http' } },
      { from: '127.0.0.9', status: 403 },
      { tls: true, to: 'secure', sent: { 'x-forwarded-proto': undefined } },
      { tls: { servername: 'unknown.test' }, status: 421 },
      { host: `b.${host}`, status: 308 },
    ],
  }),
  'a tls section secures every host of its Ingress': async (site) => {
    const { cert, key } = await CA.issue(site.host);
    return {
      hosts: [site.host, `b.${site.host}`],
      spec: { tls: [{ hosts: [site.host], secretName: 'one' }] },
      objects: [site.secret('one', { 'tls.crt': cert, 'tls.key': key })],
      steps: [{ host: `b.${site.host}`, status: 308 }],
    };
  },
  'a certificate for another name is not served': ({ host }) => ({
    tls: ['elsewhere.test'],
    hosts: [`a.${host}`, host],
    problems: [/CertificateMismatch/, /CertificateMismatch/],
    check: async (site) => expect(await subjectAt(site, host)).toBe('fallback.invalid'),
  }),
  'ssl-reject-handshake refuses only names without rules': {
    givenConfig: { 'ssl-reject-handshake': 'true' },
    steps: [{ tls: true, to: 'app' }],
    check: (site) => expect(site.get({ host: 'unknown.test', tls: true })).rejects.toThrow(),
  },
};
