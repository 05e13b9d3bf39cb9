/** nginx's forms of server names, and variables in the settings that name a host or rewrite a pod's headers. */
import { createServer } from 'node:https';
import { once } from 'node:events';
import { freePort, onCleanup } from '../../support/index.js';
import { POD_CERTIFICATE, presenting, reply } from '../support/fixtures.js';
import { CA, pod } from '../support/site.js';

/** A TLS pod that answers with the name that the handshake asked for. */
async function namePod() {
  const server = createServer(presenting(POD_CERTIFICATE), (request, response) =>
    response.writeHead(200, { connection: 'close' }).end(`${request.socket.servername}`),
  );
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return { port };
}

const cookie = (sent, got) => ({ headers: reply({ 'set-cookie': sent }), got: { 'set-cookie': got } });
const moved = (sent, location, path) => ({ path, headers: reply({ location: sent }), location });

export const cases = {
  'an alias may have a wildcard at either end, or be a pattern': ({ host, namespace }) => ({
    given: {
      'server-alias': `*.one.${host}, **.deep.${host}, .both.${host}, www.${namespace}.*, ~^${namespace}-\\d+\\.`,
    },
    more: [
      { hosts: [`b.${host}`], service: 'other', given: { 'server-alias': `**.longer.deep.${host}` } },
      { hosts: [`named.deep.${host}`], service: 'third' },
    ],
    steps: [
      { host: `a.one.${host}`, to: 'app' },
      { host: `a.b.one.${host}`, status: 404 },
      { host: `a.deep.${host}`, to: 'app' },
      { host: `a.b.c.deep.${host}:80`, to: 'app' },
      { host: `deep.${host}`, status: 404 },
      { host: `a.b.longer.deep.${host}`, to: 'other' },
      { host: `named.deep.${host}`, to: 'third' },
      { host: `both.${host}`, to: 'app' },
      { host: `a.b.both.${host}`, to: 'app' },
      { host: `www.${namespace}.co.uk`, to: 'app' },
      { host: `${namespace.toUpperCase()}-12.example`, to: 'app' },
      { host: `${namespace}-x.example`, status: 404 },
    ],
  }),
  'an alias that is a pattern has the protections of its rules': async (site) => ({
    tls: true,
    given: { 'server-alias': `**.${site.host}`, 'auth-tls-secret': 'ca' },
    objects: [site.secret('ca', { 'ca.crt': CA.cert })],
    steps: [
      { host: `a.b.${site.host}`, tls: true, status: 421 },
      { host: `a.b.${site.host}`, status: 400 },
    ],
  }),
  'too many patterns among the aliases are reported': ({ host }) => ({
    given: { 'server-alias': Array.from({ length: 21 }, (_, index) => `a${index}.${host}.*`).join() },
    problems: [/lost TooLarge: The aliases from a20.* more than 20 patterns/],
    steps: [{ host: `a19.${host}.x` }, { host: `a20.${host}.x`, status: 404 }],
  }),
  'app-root takes variables': ({ host, namespace }) => ({
    given: { 'app-root': '/$namespace$is_args$args' },
    steps: [{ path: '/?a', status: 302, location: `http://${host}/${namespace}?a` }],
  }),
  'proxy-ssl-name takes the host, or the names of the Service': async ({ host, namespace }) => {
    const tls = { 'backend-protocol': 'HTTPS', 'proxy-ssl-server-name': 'on' };
    return {
      services: { app: [await namePod()] },
      given: { ...tls, 'proxy-ssl-name': '$host' },
      more: [{ paths: ['/own'], given: { ...tls, 'proxy-ssl-name': '${service_name}.$namespace.svc' } }],
      steps: [{ text: host }, { path: '/own', text: `app.${namespace}.svc` }],
    };
  },
  "an auth URL may have the client's scheme with the route's host, or the Ingress's namespace": async (site) => ({
    extension: true,
    given: {
      'auth-url': '$scheme://$http_host/oauth2/auth',
      'auth-signin': '$pass_access_scheme://$best_http_host/oauth2/start?rd=$escaped_request_uri',
    },
    services: { auth: [await pod('auth')] },
    more: [
      { paths: ['/oauth2'], service: 'auth' },
      { paths: ['/named'], given: { 'auth-url': 'http://auth.$namespace.svc.cluster.local/check' } },
    ],
    steps: [
      { to: 'app' },
      { headers: { 'x-status': '401' }, status: 302, location: `http://${site.host}/oauth2/start?rd=%2F` },
      { path: '/named', to: 'app' },
      { path: '/named', headers: { 'x-status': '401' }, status: 401, got: { 'x-pod': undefined } },
    ],
  }),
  "a client's header cannot be the host of an auth URL": {
    given: { 'auth-url': 'http://$http_x_where/' },
    extension: true,
    problems: [/closed InvalidSetting: .*auth-url/],
    steps: [{ status: 503 }],
  },
  "a pod's redirects are found by variables and patterns, also in Refresh": ({ host }) => ({
    given: { 'proxy-redirect-from': 'http://$host:8080/', 'proxy-redirect-to': '$scheme://$host/app/' },
    more: [
      { paths: ['/re'], given: { 'proxy-redirect-from': '~*^HTTP://[^/]+/(\\w+)', 'proxy-redirect-to': '/at/$1' } },
      { paths: ['/bare'], given: { 'proxy-redirect-from': 'hello.test', 'proxy-redirect-to': 'goodbye.test' } },
    ],
    steps: [
      moved(`http://${host}:8080/a?b`, `http://${host}/app/a?b`),
      moved('http://else.test:8080/a', 'http://else.test:8080/a'),
      { headers: reply({ refresh: `0; url=http://${host}:8080/a` }), got: { refresh: `0; url=http://${host}/app/a` } },
      moved('http://pod/next?lost', '/at/next', '/re'),
      moved('hello.test/a', 'goodbye.test/a', '/bare'),
    ],
  }),
  "a pod's cookies are rewritten with variables, patterns and quoted attributes": ({ host }) => ({
    given: { 'proxy-cookie-domain': 'www.$host $host', 'proxy-cookie-path': '/ "/; SameSite=Lax"' },
    more: [
      {
        paths: ['/re'],
        given: { 'proxy-cookie-domain': '~([a-z]+)\\.internal$ $1.test', 'proxy-cookie-path': '~^/(.+)$ /app/$1' },
      },
    ],
    steps: [
      cookie(`a=b; Domain=www.${host}; Path=/`, `a=b; Domain=${host}; Path=/; SameSite=Lax`),
      cookie('a=b; Domain=else.test', 'a=b; Domain=else.test'),
      {
        path: '/re',
        ...cookie('a=b; Path=/x; Domain=1.shop.internal; Secure', 'a=b; Secure; Domain=shop.test; Path=/app/x'),
      },
    ],
  }),
};
