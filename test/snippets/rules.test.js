/** What nginx cannot judge: what is refused, the rules between namespaces, and what holds without its habits. */
import { hostname } from 'node:os';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { ALICE, CLIENT_CA, HASH, presenting } from '../routes/support/fixtures.js';
import { runCases } from '../routes/support/suite.js';
import { basicAuth, freePort } from '../support/index.js';

const server = (text, more) => ({ 'server-snippet': text, ...more });
const location = (text, more) => ({ 'configuration-snippet': text, ...more });
const guest = (paths, given) => ({ namespace: 'guest', paths, service: 'other', given });
const status = (path, wanted, more) => ({ path, status: wanted, ...more });
const LUA = 'access_by_lua_block { if a == "}" then ngx.exit(403) end }';

runCases(
  {
    'Lua closes only the block that it is in': {
      given: server(`location /lua {\n${LUA}\n}\nif ($arg_a) { set_by_lua $b 1; }`),
      problems: [
        /closed .*Line 2 of .*server-snippet/,
        /closed .*Line 4 of/,
        /degraded .*line 2, "access_by_lua_block": Lua is never run; line 4/,
      ],
      steps: [status('/', 200), status('/lua', 503), status('/?a=1', 503)],
    },
    "a server-snippet that cannot be honoured closes its siblings' routes": {
      given: server('deny all'),
      more: [{ paths: ['/api'] }],
      problems: [
        /main closed .*line 1: "deny" does not end with a semicolon/,
        /more1 closed .*Line 1 of .*server-snippet on Ingress .*main/,
      ],
      steps: [status('/', 503), status('/api', 503)],
    },
    'an unknown variable closes only where it could decide': {
      given: location('add_header X-A "a$nothing";'),
      more: [{ paths: ['/b'], given: location('\nproxy_set_header X-User $nothing;') }],
      problems: [/main degraded .*\$nothing is not known/, /more1 closed .*\$nothing is not known/],
      steps: [{ got: { 'x-a': 'a' } }, status('/b', 503)],
    },
    'a missing semicolon cannot swallow a deny': {
      given: location('gzip_vary on\ndeny all;'),
      problems: [/closed .*semicolon is missing before deny/],
      steps: [status('/', 503)],
    },
    'a client never chooses the server, and a tenant reaches no link-local address': {
      given:
        server(`location /a { proxy_pass http://$http_x_to; } location /b { set $to $arg_to; proxy_pass http://$to; }
        location /c { proxy_pass http://[fe80::1]; } location /d { set $proxy_upstream_name system-app-80; proxy_pass http://upstream_balancer; }`),
      problems: [
        /closed LocalAddress: Line 2/,
        /closed .*Line 1 .*comes from the request/,
        /closed .*Line 2 .*no port of a Service in namespace/,
      ],
      steps: [status('/', 200), ...['/a', '/b', '/c', '/d'].map((path) => status(path, 503))],
    },
    'no spelling of a path gets around a location': {
      given: server('location /a/b { deny all; } location ~ ^/c/d$ { deny all; } location ~ ";x$" { deny all; }'),
      steps: ['/a//b', '/%61/b', '/a;x/b', '/a%2Fb', '/a\\b', '/c;y/d', '/c/./d', '/e;x'].map((path) =>
        status(path, 403),
      ),
    },
    'a rewrite cannot climb out of its folder': {
      given: location('rewrite ^/static(.*) /files/$1 break;'),
      steps: [{ path: '/static/a', url: '/files//a' }, status('/static../secret', 400)],
    },
    'a path cannot end a header, and a variable cannot fill the memory': ({ stage }) => ({
      given: location(`if ($uri ~ ^/a(.*)) { return 302 /b$1; } set $a $request_uri; ${'set $a $a$a$a$a;'.repeat(30)}`),
      // HAProxy leaves out what does not fit into its buffer.
      steps: [
        status('/a%0D%0AX-B:%20c', 302, { got: { 'x-b': undefined } }),
        status('/', stage.engine === 'haproxy' ? 200 : 500),
      ],
    }),
    'maps that multiply are refused': {
      givenConfig: {
        'http-snippet': Array.from({ length: 40 }, (_, at) => `map $m${at}$m${at} $m${at + 1} { default 1; }`).join(
          '\n',
        ),
      },
      given: location('set $m0 1; if ($m40) { return 403; }'),
      problems: [/closed TooLarge/],
      steps: [status('/', 503)],
    },
    "the owner's server-snippet holds for another namespace, which cannot lift it": {
      given: server(
        'deny 127.0.0.2; location /guest/admin { deny all; } more_set_headers "X-Owner: o"; if ($arg_no) { return 403; }',
      ),
      more: [
        guest(['/guest'], {
          ...server(
            'allow all; satisfy any; error_page 403 =200 /guest/a; set_real_ip_from 0.0.0.0/0; location /guest/own { allow all; }',
          ),
          ...location('allow all;'),
        }),
      ],
      extension: true,
      steps: [
        { path: '/guest', to: 'other', got: { 'x-owner': 'o' } },
        status('/guest/admin', 403),
        status('/guest?no=1', 403),
        status('/guest/own', 403, { from: '127.0.0.2' }),
        status('/guest', 403, { from: '127.0.0.2', headers: { 'x-real-ip': '192.0.2.1' } }),
      ],
    },
    "another namespace's server-snippet holds only for its own rules": {
      more: [guest(['/guest'], server('location ~ /x { return 418; } add_header X-Guest g;')), guest(['/second'])],
      steps: [
        { path: '/x', to: 'app', got: { 'x-guest': undefined } },
        status('/guest/x', 418),
        status('/second/x', 418),
      ],
    },
    "another namespace sees nothing of the owner's variables and request headers": {
      given: server(
        'set $key secret; if ($key != secret) { return 500; } proxy_set_header X-Key $key; more_set_input_headers "X-In: $key";',
      ),
      more: [guest(['/guest'], location('set $key "$key."; proxy_set_header X-Mine $key;'))],
      steps: [
        { sent: { 'x-key': 'secret', 'x-in': 'secret' } },
        { path: '/guest', sent: { 'x-mine': '.', 'x-key': undefined, 'x-in': undefined } },
      ],
    },
    "a rewrite into another namespace's rule brings nothing with it": {
      given: { 'whitelist-source-range': '127.0.0.2', ...location('if ($ok) { return 200; } set $ok "";') },
      more: [
        guest(['/guest'], location('set $ok 1; rewrite ^ /a last;', { 'fairlead.dev/client-address-header': 'X-Me' })),
      ],
      extension: true,
      steps: [
        status('/guest', 403, { headers: { 'x-me': '127.0.0.2' } }),
        { path: '/guest', from: '127.0.0.2', to: 'app', url: '/a' },
      ],
    },
    "a server's script leaves the request to an auth service on its host alone": ({ host }) => ({
      given: server(`if ($host != ${host}) { return 301 /; } location ~ ^/other { deny all; }`, {
        'auth-url': 'https://$host/auth/check',
      }),
      more: [{ paths: ['/auth'], service: 'other' }],
      extension: true,
      steps: [{ to: 'app' }, status('/', 401, { headers: { 'x-status': 401 } })],
    }),
    'all the server-snippets of a namespace hold': {
      given: server('location /a { deny all; }'),
      more: [{ paths: ['/b'], given: server('location /c { deny all; }') }],
      steps: [status('/a', 403), status('/c', 403), status('/b', 200)],
    },
    "a location for a rule's own path adds to that rule": {
      given: server('location / { proxy_set_header X-A a; deny 127.0.0.2; }'),
      steps: [{ to: 'app', sent: { 'x-a': 'a' } }, status('/', 403, { from: '127.0.0.2' })],
    },
    'a location that nginx would never choose is reported': {
      paths: ['/api'],
      given: server('location /api { deny all; }'),
      problems: [/degraded .*the rule for "\/api" wins over "location \/api"/],
      steps: [status('/api', 200), status('/apis', 403)],
    },
    "the host's demand for a certificate holds in every location": (site) => ({
      tls: true,
      given: server('location /a { return 200 $ssl_client_verify; }', { 'auth-tls-secret': 'ca' }),
      objects: [site.secret('ca', { 'ca.crt': CLIENT_CA.cert })],
      steps: [
        status('/a', 308),
        status('/a', 400, { tls: true }),
        { path: '/a', tls: presenting(ALICE), text: 'SUCCESS' },
      ],
    }),
    'a nested location can do without the password': (site) => ({
      given: location('location /open { auth_basic off; proxy_pass http://upstream_balancer; }', {
        'auth-type': 'basic',
        'auth-secret': 'users',
      }),
      objects: [site.secret('users', { auth: `alice:${HASH}` })],
      steps: [status('/open', 200), status('/', 401), { headers: basicAuth('alice:secret') }],
    }),
    "without nginx's habits a return waits for the checks, and a server's headers add up": {
      given: { ...server('add_header X-A a; proxy_set_header X-B b;'), ...location('add_header X-C c;') },
      more: [
        {
          paths: ['/fixed'],
          service: 'missing',
          given: location('return 200 $uri;', { 'whitelist-source-range': '127.0.0.2' }),
        },
      ],
      steps: [
        { got: { 'x-a': 'a', 'x-c': 'c' }, sent: { 'x-b': 'b' } },
        status('/fixed', 403),
        { path: '/fixed/a%20b', from: '127.0.0.2', text: '/fixed/a%20b', got: { 'content-type': 'text/plain' } },
      ],
    },
    'on an alias, $server_name is the host that it stands for': ({ host }) => ({
      given: server('if ($host != $server_name) { return 301 https://$server_name$request_uri; }', {
        'server-alias': `www.${host}`,
      }),
      steps: [{ to: 'app' }, status('/a', 301, { host: `www.${host}`, location: `https://${host}/a` })],
    }),
    'variables tell the times and the machine': {
      given: location('add_header X-A "$request_time $upstream_response_time [$http2]"; add_header X-B $hostname;'),
      steps: [{ got: { 'x-a': /^\d+\.\d{3} \d+\.\d{3} \[\]$/, 'x-b': hostname() } }],
    },
    'a definition in http-snippet that is not translated closes only what reads it': {
      givenConfig: { 'http-snippet': 'init_by_lua_block { a = 1 } js_set $side pick;' },
      more: [{ paths: ['/split'], given: location('if ($side = a) { return 403; }') }],
      problems: [/degraded .*"init_by_lua_block".*"js_set"/, /more1 closed .*\$side is not known/],
      steps: [{ to: 'app' }, status('/split', 503)],
    },
    "without nginx's habits, a password that a snippet sends on admits nobody": (site) => ({
      given: location(`more_set_input_headers "Authorization: ${basicAuth('alice:secret').authorization}";`, {
        'auth-type': 'basic',
        'auth-secret': 'users',
      }),
      objects: [site.secret('users', { auth: `alice:${HASH}` })],
      steps: [status('/', 401), { headers: basicAuth('alice:secret'), sent: basicAuth('alice:secret') }],
    }),
    'root closes only a location that would serve its files': {
      given: location('root /www; location /files { expires 1h; } location /ok { return 204; }'),
      problems: [/closed .*needs nginx's files/],
      steps: [{ to: 'app' }, status('/files', 503), status('/ok', 204)],
    },
    'set_escape_uri escapes': {
      given: location('set_escape_uri $back $scheme://$host$request_uri; return 302 /login?rd=$back;'),
      steps: [status('/a?b=c', 302, { location: /^\/login\?rd=http%3A%2F%2Fsite\d+\.test%2Fa%3Fb%3Dc$/ })],
    },
    'gzip compresses': {
      given: location('gzip on; gzip_types application/json;'),
      async check(site) {
        const { bytes } = await site.expect({
          headers: { 'accept-encoding': 'gzip' },
          got: { 'content-encoding': 'gzip' },
        });
        expect(JSON.parse(gunzipSync(bytes)).url).toBe('/');
      },
    },
    'limit_req counts in its zone': {
      givenConfig: {
        'http-snippet': 'limit_req_zone $binary_remote_addr zone=login:10m rate=1r/m; limit_req_status 429;',
      },
      given: location('limit_req zone=login burst=1 nodelay;'),
      check: async (site) => expect(await site.sample(3)).toEqual(['app', 'app', 429]),
    },
    "the ConfigMap's server-snippet also answers for hosts without a rule": {
      givenConfig: server('location = /ping { return 200 pong; }'),
      steps: [
        { path: '/ping', text: 'pong' },
        { host: 'unknown.test', path: '/ping', text: 'pong' },
        status('/', 404, { host: 'unknown.test' }),
      ],
    },
    'servers of http-snippet redirect, by name and on a port of their own': async () => {
      const port = await freePort();
      return {
        fresh: true,
        givenConfig: {
          'http-snippet': `server { listen ${port}; return 308 https://$host$request_uri; }
            server { listen 80; server_name old.test *.old.test; location /a { return 301 https://new.test$request_uri; } }`,
        },
        steps: [
          status('/a?b', 308, { port, host: 'any.test', location: 'https://any.test/a?b' }),
          status('/a', 301, { host: 'www.old.test', location: 'https://new.test/a' }),
          status('/b', 404, { host: 'old.test' }),
          { path: '/a', to: 'app' },
        ],
      };
    },
  },
  'nginx.ingress.kubernetes.io/',
);
