/** ingress-nginx's annotations for paths, redirects, headers and canaries. */
import { expect } from 'vitest';
import { httpOrigin } from '../../support/index.js';
import { expectSticky, preflight, reply } from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';

const canary = (annotations, given = { canary: 'true' }) => ({ service: 'other', annotations, given });
const errorPages = () =>
  httpOrigin(({ headers }) => ({
    status: +headers['x-code'],
    headers: { 'x-pod': 'errors' },
    body: JSON.stringify({ headers }),
  }));

export const cases = {
  'regex paths ignore case, are anchored at the start, and the longest goes first': {
    annotations: { 'use-regex': 'true' },
    paths: ['/v[0-9]+', ['/v[0-9]+/admin$', 'Prefix', 'other']],
    more: [{ paths: ['/v1/plain/and/longer', ['/v2', 'Exact']], service: 'third' }],
    steps: [
      { path: '/V12x', to: 'app' },
      { path: '/v1/admin', to: 'other' },
      { path: '/v1/admin/x', to: 'app' },
      { path: '/v1/plain/and/longer/x', to: 'third' },
      { path: '/v2', to: 'third' },
      { path: '/x/v1', status: 404 },
    ],
  },
  'rewrite-target replaces the path with its groups, and keeps the query': {
    annotations: { 'rewrite-target': '/new/$2' },
    paths: ['/api(/|$)(.*)', '/(loose)(.*)'],
    steps: [
      { path: '/api/a%2Fb?x=1', url: '/new/a%2Fb?x=1' },
      { path: '/API', url: '/new/' },
      { path: '/api%2Fx', url: '/new/x' },
      { path: '/apix', status: 404 },
      { path: '/loose../secret', status: 400 },
    ],
  },
  'a rewrite target may have a query, begin with a group, or be a URL': {
    annotations: { 'rewrite-target': '/index.php?page=$1' },
    paths: ['/page/(.*)'],
    more: [
      { paths: ['/bare(.*)'], given: { 'rewrite-target': '$1' } },
      { paths: ['/away/(.*)'], given: { 'rewrite-target': 'https://example.com/$1' } },
    ],
    steps: [
      { path: '/page/a?b=c', url: '/index.php?page=a&b=c' },
      { path: '/page/a', url: '/index.php?page=a' },
      { path: '/bare/x', url: '/x' },
      { path: '/bare', url: '/' },
      { path: '/away/x?y', status: 302, location: 'https://example.com/x?y' },
    ],
  },
  'server-alias serves more hosts, with the certificate where it fits': ({ host }) => ({
    annotations: { 'server-alias': `a.${host}, b.${host}` },
    tls: [host, `a.${host}`],
    steps: [
      { host: `a.${host}`, tls: { ca: CA.cert }, to: 'app' },
      { host: `b.${host}`, to: 'app' },
    ],
  }),
  'app-root redirects the root': ({ host }) => ({
    annotations: { 'app-root': '/app' },
    paths: ['/app'],
    steps: [
      { status: 302, location: `http://${host}/app` },
      { path: '/app', to: 'app' },
    ],
  }),
  'relative-redirects leaves the host out': {
    annotations: { 'relative-redirects': 'true' },
    given: { 'app-root': '/app' },
    steps: [{ status: 302, location: '/app' }],
  },
  'from-to-www-redirect works both ways': ({ host }) => ({
    annotations: { 'from-to-www-redirect': 'true' },
    hosts: [host, `www.b.${host}`],
    steps: [
      { host: `www.${host}:81`, path: '/a?b', status: 308, location: `http://${host}:81/a?b` },
      { host: `b.${host}`, tls: true, status: 308, location: `https://www.b.${host}/` },
    ],
  }),
  'permanent-redirect': {
    annotations: { 'permanent-redirect': 'https://example.com$request_uri', 'permanent-redirect-code': '308' },
    steps: [{ path: '/a?b=%20', status: 308, location: 'https://example.com/a?b=%20' }],
  },
  'temporal-redirect wins over a permanent one': {
    annotations: { 'temporal-redirect': 'https://example.com/a%20b', 'temporal-redirect-code': '307' },
    given: { 'permanent-redirect': 'https://example.org' },
    steps: [{ status: 307, location: 'https://example.com/a%20b' }],
  },
  'ssl-redirect can be turned off': { annotations: { 'ssl-redirect': 'false' }, tls: true, steps: [{ to: 'app' }] },
  'force-ssl-redirect needs no certificate': ({ host, stage }) => ({
    annotations: { 'force-ssl-redirect': 'true', 'preserve-trailing-slash': 'false', 'use-port-in-redirects': 'true' },
    steps: [{ path: '/a/?b', status: 308, location: `https://${host}:${stage.httpsPort}/a?b` }],
  }),
  'upstream-vhost and x-forwarded-prefix': ({ namespace, host }) => ({
    annotations: { 'upstream-vhost': '$service_name.$namespace.svc', 'x-forwarded-prefix': '/prefix' },
    steps: [{ sent: { host: `app.${namespace}.svc`, 'x-forwarded-prefix': '/prefix', 'x-forwarded-host': host } }],
  }),
  'custom-headers come from a ConfigMap': (site) => ({
    annotations: { 'custom-headers': 'headers' },
    objects: [site.object('ConfigMap', 'headers', { data: { 'X-Odd': `it's "100%" # \\ %[src]` } })],
    steps: [{ got: { 'x-odd': `it's "100%" # \\ %[src]` } }],
  }),
  'configuration-snippet sets and clears headers': {
    annotations: {
      'configuration-snippet': `
        # A comment; with a semicolon
        more_set_headers "X-Frame-Options: DENY" 'X-Asked: $request_method $http_x_mine';
        more_clear_headers Server;
        add_header Link "<a>; rel=b" always;
        proxy_set_header X-Client $remote_addr;
        proxy_set_header X-Mine "";
        proxy_set_header Upgrade $http_upgrade;`,
    },
    steps: [
      {
        headers: { 'x-mine': 'yes', ...reply({ server: 'x', link: 'own', 'x-frame-options': 'x' }) },
        got: { 'x-frame-options': 'DENY', 'x-asked': 'GET yes', server: undefined, link: 'own, <a>; rel=b' },
        sent: { 'x-client': '127.0.0.1', 'x-mine': undefined },
      },
    ],
  },
  'server-snippet may return': ({ host }) => ({
    annotations: { 'server-snippet': 'return 418 "no $host\\n";' },
    more: [
      { hosts: [`b.${host}`], given: { 'configuration-snippet': 'return 301 https://example.com$uri$is_args$args;' } },
    ],
    steps: [
      { status: 418, text: `no ${host}\n` },
      { host: `b.${host}`, path: '/moved?a', status: 301, location: 'https://example.com/moved?a' },
    ],
  }),
  "the backend's cookies and redirects are rewritten": ({ host }) => ({
    annotations: {
      'proxy-cookie-domain': 'internal example.com',
      'proxy-cookie-path': '/app/ /',
      'proxy-redirect-from': 'http://internal:8080/',
      'proxy-redirect-to': 'https://$host/',
    },
    steps: [
      {
        headers: reply({ 'set-cookie': 'a=b; domain=.Internal; Path=/app/x', location: 'http://internal:8080/next' }),
        got: { 'set-cookie': 'a=b; domain=example.com; Path=/x', location: `https://${host}/next` },
      },
    ],
  }),
  'CORS has its defaults': {
    annotations: { 'enable-cors': 'true' },
    steps: [
      {
        ...preflight(),
        status: 204,
        got: {
          'access-control-allow-origin': '*',
          'access-control-allow-credentials': 'true',
          'access-control-max-age': '1728000',
        },
      },
      { to: 'app', got: { 'access-control-allow-origin': '*' } },
    ],
  },
  'CORS follows its settings, and preflights need no password': {
    given: { 'enable-cors': 'true', 'allowlist-source-range': '192.0.2.1' },
    annotations: {
      'cors-allow-origin': 'https://a.example, https://*.b.example:8443',
      'cors-allow-methods': 'GET, PUT',
      'cors-allow-headers': 'X-A',
      'cors-expose-headers': 'X-B',
      'cors-allow-credentials': 'false',
      'cors-max-age': '60',
    },
    steps: [
      {
        ...preflight('https://x.b.example:8443'),
        status: 204,
        got: {
          'access-control-allow-origin': 'https://x.b.example:8443',
          'access-control-allow-methods': 'GET, PUT',
          'access-control-allow-headers': 'X-A',
          'access-control-expose-headers': 'X-B',
          'access-control-allow-credentials': undefined,
          'access-control-max-age': '60',
          vary: 'Origin',
        },
      },
      { headers: { origin: 'https://a.example.evil' }, status: 403, got: { 'access-control-allow-origin': undefined } },
    ],
  },
  'a canary goes by header, then by cookie': {
    more: [canary({ canary: 'true', 'canary-by-header': 'X-Canary', 'canary-by-cookie': 'canary' }, {})],
    steps: [
      { to: 'app' },
      { headers: { 'x-canary': 'always', cookie: 'canary=never' }, to: 'other' },
      { headers: { 'x-canary': 'never', cookie: 'canary=always' }, to: 'app' },
      { headers: { 'x-canary': 'maybe', cookie: 'a=b; canary=always' }, to: 'other' },
    ],
  },
  'a canary goes by header value or pattern': {
    paths: ['/value', '/pattern'],
    more: [
      {
        ...canary({ 'canary-by-header-value': '} a, b' }, { canary: 'true', 'canary-by-header': 'v' }),
        paths: ['/value'],
      },
      {
        ...canary({ 'canary-by-header-pattern': '^be+ta$' }, { canary: 'true', 'canary-by-header': 'v' }),
        paths: ['/pattern'],
      },
    ],
    steps: [
      { path: '/value', headers: { v: '} a, b' }, to: 'other' },
      { path: '/value', headers: { v: 'always' }, to: 'app' },
      { path: '/pattern', headers: { v: 'beeta' }, to: 'other' },
      { path: '/pattern', headers: { v: '} a, b' }, to: 'app' },
    ],
  },
  'a canary goes by weight, and inherits rewrites and protections': {
    given: { 'denylist-source-range': '127.0.0.9', 'rewrite-target': '/new' },
    more: [canary({ 'canary-weight': '2', 'canary-weight-total': '2' })],
    steps: [
      { from: '127.0.0.9', status: 403 },
      { to: 'other', url: '/new' },
    ],
    check: async (site) => expect(await site.sample(5)).toEqual(Array(5).fill('other')),
  },
  'a weight splits the requests, and an affinity cookie keeps a client on its side': {
    given: { affinity: 'cookie' },
    more: [canary({}, { canary: 'true', 'canary-weight': '50' })],
    async check(site) {
      const sides = new Set();
      await site.until(async () => sides.add((await expectSticky(site)).includes('=c-')).size === 2);
    },
  },
  'affinity-canary-behavior legacy lets the weight decide each time': {
    given: { affinity: 'cookie' },
    more: [canary({ 'affinity-canary-behavior': 'legacy' }, { canary: 'true', 'canary-weight': '100' })],
    steps: [{ headers: { cookie: 'INGRESSCOOKIE=0123' }, to: 'other' }],
  },
  'default-backend serves a route without endpoints': {
    annotations: { 'default-backend': 'other' },
    services: { app: [] },
    steps: [{ to: 'other' }],
  },
  'custom-http-errors come from the default backend': async ({ namespace }) => ({
    extension: true,
    annotations: { 'custom-http-errors': '404,403' },
    given: { 'default-backend': 'errors', 'denylist-source-range': '127.0.0.9' },
    services: { errors: [await errorPages()] },
    steps: [
      {
        path: '/a?b',
        headers: { 'x-status': '404' },
        status: 404,
        to: 'errors',
        sent: { 'x-original-uri': '/a?b', 'x-namespace': namespace, 'x-service-name': 'app' },
      },
      { from: '127.0.0.9', status: 403, to: 'errors' },
      { headers: { 'x-status': '500' }, status: 500, to: 'app' },
    ],
  }),
  'disable-proxy-intercept-errors': async () => ({
    extension: true,
    annotations: { 'disable-proxy-intercept-errors': 'true' },
    given: { 'default-backend': 'errors', 'custom-http-errors': '404' },
    services: { errors: [await errorPages()] },
    steps: [{ headers: { 'x-status': '404' }, status: 404, to: 'app' }],
  }),
  'mirror-target gets a copy': async () => {
    const mirror = await pod('mirror');
    const target = `http://127.0.0.1:${mirror.port}/copy$request_uri`;
    return {
      extension: true,
      annotations: { 'mirror-target': target, 'mirror-host': 'mirror.test' },
      more: [{ paths: ['/bare'], given: { 'mirror-target': target }, annotations: { 'mirror-request-body': 'off' } }],
      steps: [
        { method: 'POST', path: '/a?b', body: 'text', to: 'app' },
        { method: 'POST', path: '/bare', body: 'text' },
      ],
      async check(site) {
        await site.until(() => mirror.requests.length === 2);
        const copies = mirror.requests.map(
          ({ method, url, headers, body }) => `${method} ${url} ${headers.host} ${body}`,
        );
        expect(copies.sort()).toEqual(['POST /copy/a?b mirror.test text', `POST /copy/bare 127.0.0.1:${mirror.port} `]);
      },
    };
  },
  'enable-access-log': {
    annotations: { 'enable-access-log': 'false' },
    more: [{ paths: ['/loud'] }],
    steps: [{ path: '/quiet' }, { path: '/loud' }],
    async check(site) {
      await site.logged(new RegExp(`/loud .*"${site.host}"`));
      expect(site.stage.proxy.stdout.filter((line) => line.includes(`"${site.host}"`))).toHaveLength(1);
    },
  },
  'x-forwarded-prefix takes groups, and a rewrite sees through needless escapes': {
    paths: [['/(shop|~al)/(.*)', 'ImplementationSpecific']],
    given: { 'rewrite-target': '/$2', 'x-forwarded-prefix': '/$1' },
    steps: [
      {
        path: '/shop/a?b',
        headers: { 'x-forwarded-prefix': '/forged' },
        url: '/a?b',
        sent: { 'x-forwarded-prefix': '/shop' },
      },
      { path: '/%7Eal/a%20b', url: '/a%20b', sent: { 'x-forwarded-prefix': '/~al' } },
    ],
  },
  'canaries that share a condition each keep their own routes and weight': {
    paths: ['/a', '/b', '/c'],
    more: [
      { paths: ['/a'], service: 'other', given: { canary: 'true', 'canary-by-header': 'X-Try' } },
      {
        paths: ['/b'],
        service: 'third',
        given: { canary: 'true', 'canary-by-header': 'x-try', 'canary-weight': '100' },
      },
      {
        paths: ['/c'],
        service: 'other',
        given: { canary: 'true', 'canary-by-header': 'x-try', 'canary-by-header-value': '}' },
      },
    ],
    steps: [
      { path: '/a', to: 'app' },
      { path: '/a', headers: { 'x-try': 'always' }, to: 'other' },
      { path: '/b', to: 'third' },
      { path: '/b', headers: { 'x-try': 'never' }, to: 'app' },
      { path: '/c', headers: { 'x-try': 'always' }, to: 'app' },
      { path: '/c', headers: { 'x-try': '}' }, to: 'other' },
    ],
  },
  'a redirect to HTTPS keeps an IPv6 address whole': {
    alone: true,
    hosts: [''],
    given: { 'force-ssl-redirect': 'true' },
    steps: [{ host: '[2001:db8::1]:80', status: 308, location: 'https://[2001:db8::1]/' }],
  },
  'a canary without endpoints leaves its share to the main route': {
    services: { other: [] },
    more: [{ service: 'other', given: { canary: 'true', 'canary-weight': '100' } }],
    steps: [{ to: 'app' }],
  },
};
