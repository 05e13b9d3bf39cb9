/** Ingresses of the kinds that popular charts ship, with annotations alone. They run with the ingress-nginx profile. */
import { expect } from 'vitest';
import { basicAuth } from '../../support/index.js';
import {
  ALICE,
  CLIENT_CA,
  HASH,
  POD_CERTIFICATE,
  expectOnePod,
  expectSticky,
  http2Pod,
  preflight,
  presenting,
  reply,
  twoPods,
} from '../support/fixtures.js';
import { pod } from '../support/site.js';
import { ADMITTED, authService } from './nginx-access.js';

const tlsPod = () => pod('secure', { tls: presenting(POD_CERTIFICATE) });
const upload = (bytes) => ({ method: 'PUT', body: 'x'.repeat(bytes) });
const pattern = (path, service) => [path, 'ImplementationSpecific', service];

export const cases = {
  'a site with the rewrite-target of the first tutorials': {
    given: { 'rewrite-target': '/' },
    steps: [{ path: '/static/app.js?v=2', url: '/static/app.js?v=2' }],
  },
  'a dashboard under a sub-path': {
    paths: [pattern('/grafana(/|$)(.*)')],
    given: { 'rewrite-target': '/$2', 'use-regex': 'true', 'x-forwarded-prefix': '/grafana' },
    steps: [
      { path: '/grafana/api/health', url: '/api/health', sent: { 'x-forwarded-prefix': '/grafana' } },
      { path: '/grafana', url: '/' },
      { path: '/grafanas', status: 404 },
    ],
  },
  'a front end and its API in one Ingress': {
    paths: [pattern('/api/?(.*)', 'other'), pattern('/?(.*)')],
    given: { 'rewrite-target': '/$1', 'use-regex': 'true' },
    steps: [
      { path: '/api/users/1', to: 'other', url: '/users/1' },
      { path: '/about', to: 'app', url: '/about' },
    ],
  },
  'a container registry with large uploads': {
    paths: ['/', ['/v2/', 'Prefix', 'other']],
    tls: true,
    given: {
      'proxy-body-size': '0',
      'proxy-request-buffering': 'off',
      'proxy-read-timeout': '900',
      'ssl-redirect': 'true',
    },
    steps: [
      { tls: true, path: '/v2/shop/blobs/uploads/1', ...upload(1_200_000), to: 'other' },
      { path: '/v2/shop', status: 308 },
    ],
  },
  'a delivery server whose TLS is passed through': async () => ({
    services: { app: [await tlsPod()] },
    alone: true,
    given: { 'ssl-passthrough': 'true', 'force-ssl-redirect': 'true', 'backend-protocol': 'HTTPS' },
    steps: [{ tls: true, to: 'secure', sent: { 'x-forwarded-for': undefined } }, { status: 308 }],
  }),
  'a gRPC API': async () => ({
    services: { app: [await http2Pod('grpc')] },
    tls: true,
    given: { 'backend-protocol': 'GRPC', 'proxy-read-timeout': '3600' },
    steps: [{ tls: true, method: 'POST', path: '/shop.Cart/Get', to: 'grpc' }],
  }),
  'a cluster dashboard that speaks HTTPS to an office': async () => ({
    services: { app: [await tlsPod()] },
    tls: true,
    given: { 'backend-protocol': 'HTTPS', 'whitelist-source-range': '127.0.0.0/30' },
    steps: [
      { tls: true, to: 'secure' },
      { tls: true, from: '127.0.0.9', status: 403 },
    ],
  }),
  'a metrics server behind a password': (site) => ({
    given: { 'auth-type': 'basic', 'auth-secret': 'users', 'auth-realm': 'Authentication Required - ops' },
    objects: [site.secret('users', { auth: `ops:${HASH}\n` })],
    steps: [{ status: 401 }, { headers: basicAuth('ops:secret'), sent: { authorization: undefined } }],
  }),
  'an app behind an OAuth proxy on the same host': async ({ host }) => ({
    extension: true,
    tls: true,
    services: { oauth: [await authService()] },
    given: {
      'auth-url': 'https://$host/oauth2/auth',
      'auth-signin': 'https://$host/oauth2/start?rd=$escaped_request_uri',
      'auth-response-headers': 'X-User',
    },
    more: [{ paths: ['/oauth2'], service: 'oauth' }],
    steps: [
      { tls: true, path: '/a?b', status: 302, location: `https://${host}/oauth2/start?rd=%2Fa%3Fb` },
      { tls: true, headers: { ...ADMITTED, 'x-user': 'root' }, sent: { 'x-user': 'alice' } },
    ],
  }),
  'an identity server with large cookies and sticky clients': (site) => ({
    extension: true,
    services: twoPods(site),
    given: {
      'proxy-buffer-size': '128k',
      affinity: 'cookie',
      'session-cookie-name': 'route',
      'session-cookie-max-age': '172800',
    },
    steps: [{ headers: { cookie: `token=${'a'.repeat(7000)}` } }],
    check: async () => expect(await expectSticky(site)).toMatch(/^route=.*Max-Age=172800/),
  }),
  'a shared editor that hashes by document': (site) => ({
    services: twoPods(site),
    given: { 'upstream-hash-by': '$arg_WOPISrc', 'proxy-read-timeout': '600' },
    check: () => expectOnePod(site, { path: '/edit?WOPISrc=7' }),
  }),
  'a public API with CORS and a rate limit': {
    given: {
      'enable-cors': 'true',
      'cors-allow-origin': 'https://*.shop.example',
      'limit-rpm': '1',
      'limit-burst-multiplier': '2',
    },
    steps: [
      { ...preflight('https://www.shop.example'), status: 204 },
      {
        headers: { origin: 'https://www.shop.example' },
        got: { 'access-control-allow-origin': 'https://www.shop.example' },
      },
      {},
      {},
      { status: 503 },
    ],
  },
  'a progressive rollout': {
    more: [
      {
        service: 'other',
        given: { canary: 'true', 'canary-weight': '0', 'canary-by-header': 'X-Canary', 'canary-by-cookie': 'canary' },
      },
    ],
    steps: [{ to: 'app' }, { headers: { cookie: 'canary=always' }, to: 'other' }],
  },
  'a blog with a www name': ({ host }) => ({
    extension: true,
    given: { 'from-to-www-redirect': 'true', 'proxy-body-size': '2m' },
    steps: [{ host: `www.${host}`, path: '/post', status: 308, location: `http://${host}:80/post` }, upload(1_500_000)],
  }),
  'a console that starts under a path': ({ host }) => ({
    given: { 'app-root': '/ui/' },
    steps: [{ status: 302, location: `http://${host}/ui/` }, { path: '/ui/' }],
  }),
  'a bucket served as a site': {
    paths: [pattern('/(.*)')],
    given: { 'upstream-vhost': 'storage.internal', 'rewrite-target': '/site-bucket/$1' },
    steps: [{ path: '/a.html', url: '/site-bucket/a.html', sent: { host: 'storage.internal' } }],
  },
  'a gateway for devices with certificates': (site) => ({
    tls: true,
    given: {
      'auth-tls-secret': `${site.namespace}/ca`,
      'auth-tls-verify-client': 'on',
      'auth-tls-pass-certificate-to-upstream': 'true',
    },
    objects: [site.secret('ca', { 'ca.crt': CLIENT_CA.cert })],
    steps: [
      { tls: presenting(ALICE), sent: { 'ssl-client-verify': 'SUCCESS', 'ssl-client-cert': /^-----BEGIN/ } },
      { tls: true, status: 400 },
    ],
  }),
  'a build server that does not know its scheme': ({ host }) => ({
    given: { 'proxy-redirect-from': 'http://', 'proxy-redirect-to': 'https://', 'proxy-http-version': '1.1' },
    steps: [{ headers: reply({ location: `http://${host}/login` }), location: `https://${host}/login` }],
  }),
  'a shop with its own error pages': {
    extension: true,
    given: { 'custom-http-errors': '404,503', 'default-backend': 'other' },
    steps: [{ headers: { 'x-status': '404' }, status: 404, to: 'other', sent: { 'x-code': '404' } }],
  },
  'preview sites under a wildcard': ({ host }) => ({
    hosts: [`*.${host}`],
    tls: true,
    steps: [
      { host: `pr-12.${host}`, tls: true, sent: { host: `pr-12.${host}` } },
      { host: `pr-12.${host}`, status: 308 },
    ],
  }),
};
