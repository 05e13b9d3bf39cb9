/** Snippets of the kinds that Helm charts and their users carry. */
import { ALICE, AUTH, failing, from, get, replying } from './support/steps.js';

const ORIGIN = { origin: 'https://app.example.com' };

export const POPULAR = {
  'a file-sharing suite': {
    stock: true,
    server: `server_tokens off; proxy_hide_header X-Powered-By;
      rewrite ^/.well-known/webfinger /index.php/.well-known/webfinger last;
      rewrite ^/.well-known/host-meta.json /public.php?service=host-meta-json;
      location = /.well-known/carddav { return 301 $scheme://$host/remote.php/dav; }
      location = /robots.txt { allow all; log_not_found off; access_log off; }
      location ~ ^/(?:build|tests|config|lib|data)/ { deny all; }
      location ~ ^/(?:autotest|occ|console) { deny all; }`,
    requests: [
      replying({ 'x-powered-by': 'PHP' }),
      ...'/.well-known/webfinger?resource=acct:a@b /.well-known/host-meta.json /.well-known/carddav /robots.txt /config/config.php /occ'.split(
        ' ',
      ),
      { method: 'PROPFIND', path: '/remote.php/dav/a%20b', body: '<a/>' },
    ],
  },
  'a chat server with its well-known files': {
    stock: true,
    server: `location /.well-known/matrix/server { default_type application/json; return 200 '{"m.server": "matrix.shop.test:443"}'; }
      location /.well-known/matrix/client {
        return 200 '{"m.homeserver": {"base_url": "https://$host"}}';
        default_type application/json;
        add_header Access-Control-Allow-Origin *;
      }
      location ~* ^/_synapse/admin { deny all; return 403; }`,
    requests: ['/.well-known/matrix/server', '/.well-known/matrix/client', '/_SYNAPSE/admin/v1', '/_matrix/client'],
  },
  'CORS by if, ahead of auth': {
    annotations: AUTH,
    location: `set $cors "";
      if ($http_origin ~* (^https?://([^/]+\\.)*example\\.com$)) { set $cors "true"; }
      if ($request_method = 'OPTIONS') { set $cors "\${cors}options"; }
      if ($cors = "true") {
        add_header 'Access-Control-Allow-Origin' "$http_origin" always;
        add_header 'Access-Control-Allow-Credentials' 'true' always;
      }
      if ($cors = "trueoptions") {
        more_set_headers 'Access-Control-Allow-Origin: $http_origin' 'Access-Control-Max-Age: 1728000';
        add_header 'Content-Type' 'text/plain charset=UTF-8';
        add_header 'Content-Length' 0;
        return 204;
      }`,
    requests: [
      { method: 'OPTIONS', headers: ORIGIN, status: 204 },
      { method: 'OPTIONS', headers: { origin: 'https://evil.test' }, status: 401 },
      get('/', 200, { ...ORIGIN, ...ALICE }),
      get('/', 401, ORIGIN),
    ],
  },
  'a redirect for phones, and one to www': {
    stock: true,
    server: `set $agentflag 0;
      if ($http_user_agent ~* "(Mobile)" ){ set $agentflag 1; }
      if ( $agentflag = 1 ) { return 301 https://m.example.com; }`,
    location: `if ($host != 'www.shop.test' ) { rewrite ^ https://www.$host$request_uri? permanent; }`,
    requests: [get('/', 301, { 'user-agent': 'A mobile B' }), get('/a/b?c=d', 301)],
  },
  'a redirect to HTTPS behind a load balancer': {
    stock: true,
    server: "if ($http_x_forwarded_proto != 'https') { return 307 https://$host$request_uri; }",
    requests: [get('/a?b', 307), get('/', 200, { 'x-forwarded-proto': 'https' })],
  },
  'WebSockets, with the lines that the proxy does not need': {
    stock: true,
    location: `proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
      proxy_cache_bypass $http_upgrade; proxy_buffering off; chunked_transfer_encoding off; proxy_read_timeout 1h;`,
    server:
      'client_max_body_size 0; client_body_buffer_size 1m; proxy_request_buffering off; ignore_invalid_headers off;',
    requests: ['/', { method: 'PUT', body: 'x'.repeat(2_000_000), headers: { 'x-body': 'stored' }, status: 200 }],
  },
  'a blog': {
    stock: true,
    server: `location = /xmlrpc.php { deny all; access_log off; } location ~* /(?:uploads|files)/.*\\.php$ { deny all; }
      location ~ /\\.(?!well-known).* { return 404; }
      if ($query_string ~ "author=([0-9]*)") { return 403; }
      if ($request_method !~ ^(GET|HEAD|POST)$ ) { return 405; }`,
    location: `rewrite /wp-admin$ $scheme://$host$uri/ permanent;
      if ($request_uri ~* \\.(js|css|gif|jpe?g|png)) { expires 1M; add_header Cache-Control "public"; }`,
    requests: [
      ...'/xmlrpc.php /wp/uploads/a/b.PHP /.env /.well-known/a /?author=1 /wp-admin /a.css?v=1'.split(' '),
      { method: 'PUT' },
      failing(503, '/a.css'),
    ],
  },
  'an admin area for the office': {
    stock: true,
    configMap: { 'http-snippet': 'geo $outside { default 1; 127.0.0.2/32 0; }' },
    location: `set $block ""; if ($uri ~* "^/(admin|metrics)") { set $block A; } if ($outside) { set $block "\${block}B"; }
      if ($block = AB) { return 403 "Not from $remote_addr\\n"; }`,
    requests: ['/admin', '/%61dmin', '//admin', '/x/../metrics', from('127.0.0.2', '/admin', 200), '/'],
  },
  'a maintenance page': {
    server: `set $maintenance on; if ($remote_addr ~ (127.0.0.2|127.0.0.3)) { set $maintenance off; }
      if ($maintenance = on) { return 503; }
      error_page 503 @maintenance;
      location @maintenance {
        add_header Retry-After 600 always;
        return 503 '<html>
\t<body>Back at 5 o\\'clock: 100% sure, for 0 €.</body>
</html>';
      }`,
    requests: [get('/', 503), from('127.0.0.2', '/', 200)],
  },
  'error pages from another Service': {
    server: `proxy_intercept_errors on; error_page 404 500 = @pages;
      location @pages { proxy_set_header X-Code $status; rewrite ^ /errors/page break; proxy_pass http://OTHER; }`,
    requests: [failing(404), failing(500), failing(403)],
  },
  'a sign-in proxy that hands on a token': {
    annotations: { ...AUTH, 'auth-signin': 'https://login.test/start?rd=$request_uri' },
    auth: 'proxy_set_header X-Forwarded-Host $http_host; proxy_set_header X-Forwarded-Uri $request_uri;',
    location: `auth_request_set $user $upstream_http_x_user; auth_request_set $token $upstream_http_x_email;
      proxy_set_header X-WEBAUTH-USER $user; proxy_set_header Authorization "Bearer $token";`,
    requests: [get('/a', 200, { ...ALICE, authorization: 'forged' })],
  },
  'a forward-auth portal with the lines of its proxy.conf': {
    annotations: AUTH,
    auth: `proxy_set_header X-Forwarded-Method $request_method; proxy_redirect http:// $scheme://; send_timeout 5m;
      proxy_cache_bypass $cookie_session; proxy_read_timeout 240;`,
    location: 'auth_request_set $why $upstream_http_x_reason; error_page 401 =302 https://login.test/$arg_rd;',
    requests: [get('/a', 200, ALICE), get('/a?rd=b', 302)],
  },
  'a front controller for every path that is no file': {
    stock: true,
    location: `if (-f $document_root/maintenance.html) { return 503; }
      if (!-e $request_filename) { rewrite ^/(.*)$ /index.php?q=$1 break; }`,
    requests: [get('/shop/cart?a=1', 200)],
  },
  'limits by an API key and by a map that exempts the office': {
    stock: true,
    configMap: {
      'http-snippet': `geo $office { default 0; 127.0.0.2 1; } map $office $outsider { 0 $binary_remote_addr; 1 ""; }
        limit_req_zone $http_x_key zone=keys:1m rate=1r/m; limit_req_zone $outsider zone=outside:1m rate=1r/m;`,
    },
    location: 'limit_req zone=keys; limit_req zone=outside burst=1 nodelay; limit_req_status 429;',
    requests: [
      ...[
        ['a', 200],
        ['b', 200],
        ['a', 429],
        ['', 200],
        ['', 200],
      ].map(([key, status]) => from('127.0.0.2', '/', status, { headers: key ? { 'x-key': key } : {} })),
      ...[200, 200, 429].map((status, index) => get('/', status, { 'x-key': `k${index}` })),
    ],
  },
  'security headers': {
    stock: true,
    location: `more_set_headers "X-Frame-Options: DENY"; more_set_headers "X-XSS-Protection: 1; mode=block";
      more_set_headers "Content-Security-Policy: default-src 'self'; img-src data: https://*.example.com";
      more_clear_headers "Server" "X-Powered-By"; add_header Permissions-Policy 'geolocation=(), camera=(self "https://a.test")' always;
      add_header Set-Cookie "seen=$arg_code; Path=/; HttpOnly"; add_header X-Robots-Tag "noindex, nofollow";`,
    requests: [
      replying({ 'x-frame-options': 'SAMEORIGIN', 'x-powered-by': 'a', 'set-cookie': 'a=b' }, { path: '/?code=1' }),
      failing(500),
    ],
  },
  'a service mesh': {
    stock: true,
    location: `proxy_set_header l5d-dst-override $service_name.$namespace.svc.cluster.local:$service_port;
      grpc_set_header l5d-dst-override $service_name.$namespace.svc.cluster.local:$service_port;
      proxy_set_header Origin ""; proxy_hide_header l5d-remote-ip;`,
    requests: [replying({ 'l5d-remote-ip': '10.0.0.1' }, { headers: ORIGIN })],
  },
  'an app under a path of its own': {
    paths: [['/tool(/|$)(.*)', 'ImplementationSpecific']],
    annotations: { 'rewrite-target': '/$2' },
    location: `rewrite ^(/tool)$ $1/ permanent; proxy_set_header Accept-Encoding ""; proxy_set_header X-Script-Name /tool;
      sub_filter_once off; sub_filter 'href="/' 'href="/tool/'; sub_filter '<head>' '<head>
        <base href="/tool/">';`,
    requests: [
      '/tool',
      get('/tool/a', 200, { 'accept-encoding': 'gzip', 'x-body': '<head><a href="/a"><a href="/b">' }),
    ],
  },
  'a bucket behind the site': {
    server: `location ~ ^/media/(?<file>.+)$ {
        resolver 127.0.0.1 valid=30s; set $bucket OTHER; proxy_set_header Host bucket.test; proxy_set_header Cookie "";
        proxy_hide_header x-amz-id-2; proxy_ignore_headers Set-Cookie; expires 7d; limit_except GET { deny all; }
        rewrite ^ /files/$file break; proxy_pass http://$bucket;
      }`,
    requests: [
      replying({ 'x-amz-id-2': 'a' }, { path: '/media/a%20b.png?v', headers: { cookie: 'a=b' } }),
      { method: 'DELETE', path: '/media/a' },
    ],
  },
  'old addresses in a map': {
    stock: true,
    configMap: {
      'http-snippet': `
        map $uri $moved { /old /new; /Older /new; ~^/blog/(?<slug>.*)$ https://blog.test/$slug; }
        map $http_user_agent $bot { default 0; ~*(ahrefs|semrush) 1; "" 1; }`,
      'server-snippet': 'if ($bot) { return 444; } if ($moved) { return 301 $moved; }',
    },
    requests: [
      '/',
      ...['/old', '/older', '/blog/a', '/'].map((path) => ({ path, headers: { 'user-agent': 'curl' } })),
      { headers: { 'user-agent': 'SemrushBot' } },
    ],
  },
};
