/** Redirects and CORS with the ingress-nginx profile. */
import { preflight } from '../support/fixtures.js';

export const cases = {
  'the redirect to HTTPS drops a final slash, unless a query follows or it is asked not to': ({ host }) => ({
    tls: true,
    more: [{ paths: ['/kept'], given: { 'preserve-trailing-slash': 'true' } }],
    steps: [
      { status: 308, location: `https://${host}` },
      { path: '/a/', status: 308, location: `https://${host}/a` },
      { path: '/a/?b=/', status: 308, location: `https://${host}/a/?b=/` },
      { path: '/kept/', status: 308, location: `https://${host}/kept/` },
    ],
  }),
  'no-tls-redirect-locations names rules, not requests': {
    givenConfig: { 'no-tls-redirect-locations': '/plain, /unruled' },
    tls: true,
    paths: ['/', '/plain/text'],
    steps: [{ path: '/plain/text/a' }, { path: '/unruled', status: 308 }, { status: 308 }],
  },
  "a route's own redirect comes before the one to HTTPS, and before its checks": ({ host }) => ({
    tls: true,
    given: { 'app-root': '/app' },
    more: [
      { paths: ['/moved'], given: { 'permanent-redirect': 'https://new.test/' } },
      {
        paths: ['/away/(.*)'],
        given: { 'rewrite-target': 'https://new.test/$1', 'whitelist-source-range': '192.0.2.1' },
      },
    ],
    steps: [
      { status: 302, location: `http://${host}/app` },
      { path: '/moved', status: 301, location: 'https://new.test/' },
      { path: '/away/a', status: 302, location: 'https://new.test/a' },
    ],
  }),
  'a redirect to a path gets the scheme and host, unless it is to be relative': ({ host }) => ({
    given: { 'permanent-redirect': '/new' },
    more: [{ paths: ['/relative'], given: { 'permanent-redirect': '/new', 'relative-redirects': 'true' } }],
    steps: [
      { status: 301, location: `http://${host}/new` },
      { path: '/relative', status: 301, location: '/new' },
    ],
  }),
  'the redirect from www names the port': ({ host }) => ({
    given: { 'from-to-www-redirect': 'true' },
    steps: [
      { host: `www.${host}`, path: '/a?b', status: 308, location: `http://${host}:80/a?b` },
      { host: `www.${host}`, tls: true, status: 308, location: `https://${host}:443` },
    ],
  }),
  'a preflight is answered over plain HTTP too, and other OPTIONS requests reach the pod': {
    tls: true,
    given: { 'enable-cors': 'true', 'cors-allow-origin': 'https://a.example' },
    steps: [
      {
        ...preflight(),
        status: 204,
        got: {
          'access-control-allow-headers': /^DNT,Keep-Alive,User-Agent,/,
          'access-control-allow-methods': /^GET, PUT/,
        },
      },
      { ...preflight('https://b.example'), tls: true, to: 'app', got: { 'access-control-allow-origin': undefined } },
      { method: 'OPTIONS', tls: true, to: 'app' },
      { method: 'OPTIONS', status: 308 },
    ],
  },
  'a blank list of origins allows all, and a list of names is sent as it is written': {
    given: { 'enable-cors': 'true', 'cors-allow-origin': '  ', 'cors-allow-methods': 'GET,PUT' },
    steps: [{ got: { 'access-control-allow-origin': '*', 'access-control-allow-methods': 'GET,PUT' } }],
  },
};
