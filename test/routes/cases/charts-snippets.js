/** Ingresses of the kinds that popular charts ship, with snippets. They run with the ingress-nginx profile. */
import { expect } from 'vitest';
import { httpOrigin } from '../../support/index.js';
import {
  ALICE,
  CLIENT_CA,
  expectOnePod,
  http2Pod,
  preflight,
  presenting,
  reply,
  twoPods,
} from '../support/fixtures.js';
import { object } from '../support/planning.js';
import { ADMITTED, authService } from './nginx-access.js';

const inLocation = (text, more) => ({ 'configuration-snippet': text, ...more });
const inServer = (text, more) => ({ 'server-snippet': text, ...more });
const pattern = (path) => [path, 'ImplementationSpecific'];

export const cases = {
  'a file-sharing server with its well-known redirects and private folders': ({ host }) => ({
    extension: true,
    given: inServer(
      String.raw`
      server_tokens off;
      proxy_hide_header X-Powered-By;
      rewrite ^/.well-known/webfinger /index.php/.well-known/webfinger last;
      rewrite ^/.well-known/host-meta /public.php?service=host-meta last;
      location = /.well-known/carddav { return 301 $scheme://$host/remote.php/dav; }
      location = /robots.txt { allow all; log_not_found off; access_log off; }
      location ~ ^/(?:build|tests|config|lib|3rdparty|templates|data)/ { deny all; }
      location ~ ^/(?:autotest|occ|issue|indie|db_|console) { deny all; }`,
      { 'proxy-body-size': '4G', 'enable-cors': 'true' },
    ),
    steps: [
      { path: '/.well-known/webfinger?a', url: '/index.php/.well-known/webfinger?a' },
      { path: '/.well-known/host-meta', url: '/public.php?service=host-meta' },
      { path: '/.well-known/carddav', status: 301, location: `http://${host}/remote.php/dav` },
      { path: '/config/config.php', status: 403 },
      { method: 'OPTIONS', path: '/remote.php/dav', to: 'app' },
    ],
  }),
  'a site with security headers': {
    given: inLocation(`
      more_set_headers "X-Frame-Options: SAMEORIGIN";
      more_set_headers "Content-Security-Policy: default-src 'self'; img-src * data:";
      more_clear_headers "X-Powered-By";
      add_header Referrer-Policy strict-origin always;`),
    steps: [
      {
        headers: reply({ 'x-powered-by': 'php' }),
        got: {
          'x-frame-options': 'SAMEORIGIN',
          'content-security-policy': "default-src 'self'; img-src * data:",
          'x-powered-by': undefined,
          'referrer-policy': 'strict-origin',
        },
      },
    ],
  },
  'a site with its own HSTS': {
    tls: true,
    given: inLocation('more_set_headers "Strict-Transport-Security: max-age=63072000; preload";'),
    steps: [{ tls: true, got: { 'strict-transport-security': 'max-age=63072000; preload' } }],
  },
  'a Java service that hides its management paths': {
    given: inServer('location ~* "^/actuator" { deny all; return 403; }'),
    more: [{ paths: ['/actuator/extra'] }],
    steps: [{ path: '/Actuator/env', status: 403 }, { path: '/actuator/extra/a', status: 403 }, { path: '/orders' }],
  },
  'a Git server that hides its metrics': {
    extension: true,
    given: inServer('location /metrics { return 404; }\nlocation /api/internal { deny all; }', {
      'proxy-body-size': '512m',
    }),
    steps: [{ path: '/metrics', status: 404 }, { path: '/api/internal/a', status: 403 }, { path: '/api/v1' }],
  },
  'a cluster dashboard under a sub-path, with a slash added': ({ host }) => ({
    paths: [pattern('/dashboard(/|$)(.*)')],
    given: inLocation('rewrite ^(/dashboard)$ $1/ redirect;', { 'rewrite-target': '/$2' }),
    steps: [
      { path: '/dashboard', status: 302, location: `http://${host}/dashboard/` },
      { path: '/dashboard/api', url: '/api' },
    ],
  }),
  'a message broker whose paths hold escaped slashes': {
    paths: [pattern('/rabbit/')],
    given: inLocation('if ($request_uri ~* "^/rabbit/(.*)") { proxy_pass http://upstream_balancer/$1; break; }'),
    steps: [{ path: '/rabbit/api/queues/%2F', url: '/api/queues/%2F' }],
  },
  'a prefix that a snippet strips': {
    paths: ['/jobs'],
    given: inLocation('rewrite ^/jobs/(.*)$ /$1 break;\nproxy_set_header X-Script-Name /jobs;'),
    steps: [{ path: '/jobs/list?a=1', url: '/list?a=1', sent: { 'x-script-name': '/jobs' } }],
  },
  'a single-page app with cached assets': {
    given: inLocation(String.raw`
      if ($request_uri ~* \.(js|css|png|woff2)$) { expires 1y; add_header Cache-Control "public, immutable"; }`),
    steps: [
      { path: '/app.js', got: { 'cache-control': 'max-age=31536000, public, immutable' } },
      { path: '/app.js', headers: { 'x-status': '503' }, status: 503, got: { 'cache-control': undefined } },
      { got: { 'cache-control': undefined } },
    ],
  },
  'a WebSocket server with the usual lines': {
    given: inLocation(
      `proxy_http_version 1.1;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection "upgrade";
      proxy_cache_bypass $http_upgrade;`,
      { 'proxy-read-timeout': '3600', 'proxy-send-timeout': '3600' },
    ),
    steps: [{ to: 'app' }],
  },
  'an object store with streamed uploads': {
    given: inLocation('chunked_transfer_encoding off;\nproxy_buffering off;', {
      'server-snippet': 'client_max_body_size 0;\nignore_invalid_headers off;',
      'proxy-body-size': '0',
    }),
    steps: [
      { method: 'PUT', body: 'x'.repeat(1_200_000), headers: { 'x-meta.a_b': '1' }, sent: { 'x-meta.a_b': '1' } },
    ],
  },
  'a gRPC server with long calls': async ({ stage }) => ({
    services: { app: [await http2Pod('grpc')] },
    given: inServer('grpc_read_timeout 3600s;\ngrpc_send_timeout 3600s;\nclient_body_timeout 3600s;', {
      'backend-protocol': 'GRPC',
    }),
    problems: stage.engine === 'haproxy' ? [/degraded .*own client time-out/] : [],
    steps: [{ method: 'POST', to: 'grpc' }],
  }),
  'a meshed service that needs its destination named': ({ namespace }) => ({
    given: inLocation(`
      proxy_set_header l5d-dst-override $service_name.$namespace.svc.cluster.local:$service_port;
      grpc_set_header l5d-dst-override $service_name.$namespace.svc.cluster.local:$service_port;`),
    steps: [{ sent: { 'l5d-dst-override': `app.${namespace}.svc.cluster.local:80` } }],
  }),
  "an app that gets the OAuth proxy's user": async () => {
    const auth = await authService();
    return {
      extension: true,
      given: inLocation('auth_request_set $user $upstream_http_x_user;\nproxy_set_header X-WEBAUTH-USER $user;', {
        'auth-url': `http://127.0.0.1:${auth.port}/oauth2/auth`,
      }),
      steps: [
        { headers: { ...ADMITTED, 'x-webauth-user': 'root' }, sent: { 'x-webauth-user': 'alice' } },
        { status: 401 },
      ],
    };
  },
  'an app behind a forward-auth portal': async ({ host }) => {
    const auth = await authService();
    return {
      extension: true,
      given: {
        'auth-url': `http://127.0.0.1:${auth.port}/api/authz`,
        'auth-method': 'GET',
        'auth-signin': 'https://portal.test?rm=$request_method',
        'auth-snippet':
          'proxy_set_header X-Forwarded-Method $request_method;\nproxy_set_header X-Forwarded-Host $http_host;',
      },
      steps: [{ method: 'DELETE', status: 302, location: `https://portal.test?rm=DELETE&rd=http://${host}%2F` }],
      check: () =>
        expect(auth.requests[0].headers).toMatchObject({ 'x-forwarded-method': 'DELETE', 'x-forwarded-host': host }),
    };
  },
  'a webhook that is exempt from the auth service': async () => {
    const auth = await authService();
    return {
      extension: true,
      given: {
        'auth-url': `http://127.0.0.1:${auth.port}/`,
        'auth-snippet': 'if ($request_uri ~ "^/hooks/") { return 200; }',
      },
      steps: [{ path: '/hooks/push' }, { path: '/admin', status: 401 }],
    };
  },
  'an old name that redirects to the new': ({ host }) => ({
    hosts: [host, `old.${host}`],
    given: inLocation(`if ($host = 'old.${host}') { rewrite ^ https://${host}$request_uri? permanent; }`),
    steps: [{ host: `old.${host}`, path: '/a?b', status: 301, location: `https://${host}/a?b` }, { to: 'app' }],
  }),
  'a host that only redirects': {
    paths: [],
    given: inServer('return 301 https://new.test$request_uri;'),
    steps: [{ path: '/a?b', status: 301, location: 'https://new.test/a?b' }],
  },
  'a site that sends phones elsewhere': {
    given: inServer(`
      set $agentflag 0;
      if ($http_user_agent ~* "(Mobile)") { set $agentflag 1; }
      if ($agentflag = 1) { return 301 https://m.shop.test; }`),
    steps: [
      { headers: { 'user-agent': 'Mobile Safari' }, status: 301, location: 'https://m.shop.test' },
      { to: 'app' },
    ],
  },
  'a staging site that keeps robots out': {
    given: inServer(
      String.raw`location = /robots.txt { default_type text/plain; return 200 "User-agent: *\nDisallow: /\n"; }`,
      {
        'configuration-snippet': 'add_header X-Robots-Tag "noindex, nofollow";',
      },
    ),
    steps: [
      { path: '/robots.txt', text: 'User-agent: *\nDisallow: /\n' },
      { got: { 'x-robots-tag': 'noindex, nofollow' } },
    ],
  },
  'a chat server that delegates with JSON': {
    given: inServer(`
      location /.well-known/matrix/server {
        default_type application/json;
        add_header Access-Control-Allow-Origin *;
        return 200 '{"m.server": "chat.test:443"}';
      }`),
    steps: [
      {
        path: '/.well-known/matrix/server',
        text: '{"m.server": "chat.test:443"}',
        got: { 'content-type': 'application/json', 'access-control-allow-origin': '*' },
      },
    ],
  },
  'an API with CORS written by hand': {
    given: inLocation(String.raw`
      if ($http_origin ~* "^https://(.+\.)?shop\.example$") { set $allowed $http_origin; }
      more_set_headers "Access-Control-Allow-Origin: $allowed";
      if ($request_method = 'OPTIONS') {
        add_header 'Access-Control-Allow-Methods' 'GET, PUT';
        add_header 'Content-Length' 0;
        return 204;
      }`),
    steps: [
      { ...preflight('https://shop.example'), status: 204, got: { 'access-control-allow-methods': 'GET, PUT' } },
      {
        headers: { origin: 'https://www.shop.example' },
        got: { 'access-control-allow-origin': 'https://www.shop.example' },
      },
      { headers: { origin: 'https://evil.example' }, got: { 'access-control-allow-origin': undefined } },
    ],
  },
  'a search server that is read-only from outside': {
    given: inLocation('limit_except GET HEAD { allow 127.0.0.5; deny all; }'),
    steps: [{}, { method: 'DELETE', status: 403 }, { method: 'DELETE', from: '127.0.0.5' }],
  },
  'an API with a shared key': {
    given: inLocation(`if ($http_x_api_key != "s3cret") { return 401 '{"error": "no key"}'; }`),
    steps: [
      { status: 401, text: '{"error": "no key"}' },
      { headers: { 'x-api-key': 's3cret' }, to: 'app' },
    ],
  },
  'a blog that blocks XML-RPC and dot files': {
    given: inServer(String.raw`location = /xmlrpc.php { deny all; }
      location ~ /\.(?!well-known) { deny all; access_log off; }`),
    steps: [{ path: '/xmlrpc.php', status: 403 }, { path: '/.git/config', status: 403 }, { path: '/.well-known/a' }],
  },
  'a storage console whose links are rewritten under a sub-path': async () => ({
    extension: true,
    services: {
      app: [await httpOrigin({ headers: { 'content-type': 'text/html' }, body: '<head><base href="/"></head>' })],
    },
    paths: [pattern('/storage(/|$)(.*)')],
    given: inLocation(
      `proxy_set_header Accept-Encoding "";\nsub_filter '<base href="/">' '<base href="/storage/">';\nsub_filter_once on;`,
      {
        'rewrite-target': '/$2',
      },
    ),
    steps: [{ path: '/storage/', text: '<head><base href="/storage/"></head>' }],
  }),
  'an embedded app whose cookies cross sites': {
    given: inLocation('proxy_cookie_flags ~ secure samesite=none;\nproxy_hide_header X-Frame-Options;'),
    steps: [
      {
        headers: reply({ 'set-cookie': 'a=b; Path=/', 'x-frame-options': 'DENY' }),
        got: { 'set-cookie': 'a=b; Path=/; Secure; SameSite=None', 'x-frame-options': undefined },
      },
    ],
  },
  'a service that reads the client certificate from its own headers': (site) => ({
    tls: true,
    given: inLocation(
      'proxy_set_header X-Client-DN $ssl_client_s_dn;\nproxy_set_header X-Client-Verify $ssl_client_verify;',
      {
        'auth-tls-secret': 'ca',
        'auth-tls-verify-client': 'optional',
      },
    ),
    objects: [site.secret('ca', { 'ca.crt': CLIENT_CA.cert })],
    steps: [
      { tls: presenting(ALICE), sent: { 'x-client-dn': /CN=alice/, 'x-client-verify': 'SUCCESS' } },
      {
        tls: true,
        headers: { 'x-client-dn': 'CN=root' },
        sent: { 'x-client-dn': undefined, 'x-client-verify': 'NONE' },
      },
    ],
  }),
  'a realtime server that hashes by a variable of its own': (site) => ({
    services: twoPods(site),
    given: inLocation('set $room "lobby";\nif ($arg_room) { set $room $arg_room; }', { 'upstream-hash-by': '$room' }),
    async check() {
      const pods = new Set();
      for (let room = 0; room < 24; room++) pods.add(await expectOnePod(site, { path: `/socket?room=${room}` }));
      expect(pods.size).toBe(2);
    },
  }),
  'a cluster whose shared headers come from maps': {
    givenConfig: {
      'http-snippet': `
        map $http_x_tier $tier { default basic; gold premium; }
        map $sent_http_content_type $lifetime { default ""; ~^image/ max-age=60; }`,
      'proxy-set-headers': 'system/sent',
      'add-headers': 'system/added',
    },
    given: { 'upstream-vhost': '$tier.internal' },
    objects: [
      object('ConfigMap', 'system', 'sent', { data: { 'X-Plan': '$tier' } }),
      object('ConfigMap', 'system', 'added', { data: { 'Cache-Control': '$lifetime' } }),
    ],
    steps: [
      { sent: { 'x-plan': 'basic', host: 'basic.internal' }, got: { 'cache-control': undefined } },
      {
        headers: { 'x-tier': 'gold', ...reply({ 'content-type': 'image/png' }) },
        sent: { 'x-plan': 'premium' },
        got: { 'cache-control': 'max-age=60' },
      },
    ],
  },
  'a site that signs in again after a 403': {
    extension: true,
    given: inLocation('proxy_intercept_errors on;\nerror_page 403 = @signin;', {
      'server-snippet': 'location @signin { return 302 https://portal.test/; }',
    }),
    steps: [{ headers: { 'x-status': '403' }, status: 302, location: 'https://portal.test/' }, { to: 'app' }],
  },
  "a sign-in proxy's Lua for a cookie in two parts": async () => {
    const cookies = ['_oauth2_proxy_0=a; Path=/', '_oauth2_proxy_1=b; Path=/'];
    const auth = await httpOrigin({ headers: { 'set-cookie': cookies } });
    const lua = (more) => `auth_request_set $part $upstream_cookie__oauth2_proxy_1;
      access_by_lua_block {
        if ngx.var.part ~= "" then
          ngx.header["Set-Cookie"] = "_oauth2_proxy_1=" .. ngx.var.part .. ngx.var.auth_cookie:match("(; .*)")
        end ${more}
      }`;
    return {
      extension: true,
      given: { 'auth-url': `http://${auth.address}/auth`, 'configuration-snippet': lua('') },
      more: [{ paths: ['/more'], given: { 'configuration-snippet': lua('ngx.exit(403)') } }],
      problems: [/more1 closed .*Lua is never run/],
      steps: [{ got: { 'set-cookie': /_0=a.*_1=b/s } }, { path: '/more', status: 503 }],
    };
  },
  "a header with a figure of nginx's own goes without it": {
    given: { 'configuration-snippet': 'proxy_set_header X-Trace $opentelemetry_trace_id;' },
    problems: [/degraded .*left empty/],
    steps: [{ headers: { 'x-trace': 'forged' }, sent: { 'x-trace': undefined } }],
  },
  'a check in Lua closes its route': {
    given: inLocation('access_by_lua_block { if not ngx.var.http_x_token then ngx.exit(401) end }'),
    problems: [/closed .*access_by_lua_block/],
    steps: [{ status: 503 }],
  },
};
