/** One case for each behaviour of nginx. `stock` marks those that need no keyword of Fairlead's own. */
import { ALICE, AUTH, failing, from, get, replying } from './support/steps.js';

export const CASES = {
  'add_header skips errors without always': {
    stock: true,
    location: 'add_header Cache-Control "max-age=31536000"; add_header X-A a always; add_header X-Empty $http_none;',
    requests: ['/', failing(503), failing(404), failing(302), failing(201), failing(202)],
  },
  'add_header is inherited only by blocks that have none': {
    stock: true,
    server: `add_header X-Server s; more_set_headers "X-More: s" "X-Both: s";
      location /a { return 200 a; } location /b { add_header X-B b; more_set_headers "X-Both: b"; return 200 b; }`,
    more: [{ paths: ['/own'], location: 'add_header X-Own o;' }],
    requests: ['/', '/a', '/b', '/own'],
  },
  'the last if that holds gives the headers': {
    stock: true,
    location: `add_header X-Outer o; more_set_headers "X-More: o";
      if ($arg_a) { add_header X-A a; more_set_headers "X-More-A: a"; }
      if ($arg_b) { add_header X-B b; }
      if ($arg_c) { set $c 1; }`,
    requests: ['/', '/?a=1', '/?a=1&b=1', '/?a=1&c=1', '/?a=0', '/?A=1'],
  },
  'more_set_headers takes statuses, types and wildcards': {
    stock: true,
    location: `more_set_headers -s '404 500' 'X-Error: yes'; more_set_headers -t 'text/plain' 'X-Text: yes';
      more_clear_headers 'X-Secret-*'; more_set_headers 'X-Gone:' 'X-Maybe: $http_x_maybe'; add_header X-Gone added;`,
    requests: [
      failing(404),
      replying({ 'content-type': 'text/plain; charset=utf-8', 'x-secret-a': '1', 'x-gone': '1', 'x-maybe': 'pod' }),
      get('/', 200, { 'x-maybe': 'client' }),
    ],
  },
  'request headers are set, cleared and replaced': {
    stock: true,
    location: `more_set_input_headers 'X-In: $arg_v'; more_set_input_headers -r 'X-If-There: new';
      more_clear_input_headers X-Out 'X-Wild-*'; proxy_set_header X-Copy $http_x_a; proxy_set_header X-A "";
      proxy_set_header X-Two a; proxy_set_header X-Two b; proxy_set_header X-Sent $http_x_forwarded_proto;
      proxy_set_header X-Chain $proxy_add_x_forwarded_for;`,
    requests: [
      '/?v=1',
      get('/', 200, {
        'x-a': 'a',
        'x-in': 'x',
        'x-if-there': 'old',
        'x-out': '1',
        'x-wild-a': '1',
        'x-copy': 'forged',
      }),
      get('/', 200, { 'x-forwarded-proto': 'gopher', 'x-forwarded-for': '192.0.2.1' }),
    ],
  },
  'variables describe the request': {
    stock: true,
    location: `more_set_headers 'X-A: $scheme $host $request_method $request_uri $uri $args$is_args $arg_b $cookie_c'
      'X-B: $remote_addr $server_protocol $request $namespace/$ingress_name/$service_name:$service_port $status'
      'X-C: $upstream_http_x_pod $sent_http_content_type $upstream_status $upstream_addr \${host}x $content_type';`,
    requests: ['/', get('/a%2Db//c?a=1&b=x%20y', 200, { cookie: 'a=1; c=two', 'content-type': 'a/b' })],
  },
  'conditions compare, match and test': {
    stock: true,
    location: `set $r "";
      if ($http_a = "") { set $r "\${r}1"; } if ($http_a != x) { set $r "\${r}2"; } if ($http_a) { set $r "\${r}3"; }
      if ($http_a ~ ^X) { set $r "\${r}4"; } if ($http_a ~* ^X) { set $r "\${r}5"; } if ($http_a !~ "^$") { set $r "\${r}6"; }
      if ($http_a = $http_b) { set $r "\${r}7"; } if ( $http_a !~* (x|y) ) { set $r "\${r}8"; }
      return 200 $r;`,
    requests: ['/', ...['x', 'X', '0', 'z'].map((a) => get('/', 200, { a, b: 'z' }))],
  },
  'groups are numbered and named': {
    stock: true,
    location: `if ($host ~ ^(?<site>\\w+)\\.(\\w+)$) { set $top $2; }
      if ($request_uri ~ ^/u/(\\d+)(/x)?) { return 200 "$site $top $1 [$2]"; }
      return 200 "$site [$1]";`,
    requests: ['/u/12', '/u/12/x', '/other'],
  },
  'return answers in every form': {
    stock: true,
    server: `location = /a { return 301 /b; } location = /b { return https://example.com$request_uri; }
      location = /c { return 204; } location = /d { return 410; } location = /e { return 418 "tea\\tpot\\n"; }
      location = /f { return 444; } location = /g.json { return 200 '{}'; } location /h { return 200 h; }
      location = /i { default_type application/json; return 200 '{"a": "$arg_a"}'; } location = /j { return 200; }
      location = /k { absolute_redirect off; return 302 /b; } location = /l { return 307 $uri/; }
      location = /m { charset utf-8; default_type text/plain; return 200 é; }`,
    requests: ['/a', '/b?x', '/c', '/d', '/e', '/f', '/g.json', '/h.txt', '/h', '/i?a=1', '/j', '/k', '/l', '/m'],
  },
  'rewrite redirects': {
    stock: true,
    location: `rewrite ^/old$ /new redirect; rewrite ^/p/(.*)$ /q/$1 permanent; rewrite ^/drop /new? redirect;
      rewrite ^/add/(.*) /new?v=$1 redirect; rewrite ^/abs(.*) https://example.com$1; rewrite ^([^.]*[^/])$ $1/ permanent;`,
    requests: [
      '/old?a=1',
      '/p/a%20b/c?x',
      '/drop?a=1',
      '/add/a%26b?c=1',
      '/abs/x',
      '/dir',
      '/dir/',
      '/a.css',
      '/%6Fld',
    ],
  },
  'rewrite with break changes what the pod gets': {
    stock: true,
    location: `rewrite ^/api/(.*)$ /$1 break; rewrite ^/s/(.*) /search?q=$1 break; rewrite ^/n /m? break;
      proxy_set_header X-Uri $uri; proxy_set_header X-Original $request_uri; return 404;`,
    requests: ['/api/a?b=1', '/api/a%20b%3F%25/%C3%A9', '/s/a%20b?x=1', '/n?a=1', '/else', '/api//a'],
  },
  'set changes the query': {
    stock: true,
    location: 'if ($arg_a) { set $args $args&b=$arg_a; } if ($args ~ ^drop) { set $args ""; }',
    requests: ['/x?a=1', '/x?drop', '/x?c'],
  },
  'break calls off the search that an earlier rewrite asked for': {
    stock: true,
    server: 'location /c { deny all; }',
    location: 'rewrite ^/[ab]$ /c$uri; rewrite ^/c/a /c/kept break;',
    requests: [get('/a', 200), get('/b', 403)],
  },
  'break ends the script': {
    stock: true,
    location: 'if ($uri ~ ^/free) { break; } return 403;',
    requests: [get('/free', 200), get('/', 403)],
  },
  "rewrite with last meets the new path's protections": {
    location: 'rewrite ^/pub/(.*) /admin/$1 last; rewrite ^/a$ /b; rewrite ^/b$ /c; rewrite ^/loop /loop last;',
    more: [{ paths: [['/admin', 'Prefix', 'other']], annotations: { 'whitelist-source-range': '127.0.0.2' } }],
    requests: [
      get('/pub/x', 403),
      from('127.0.0.2', '/pub/x?q', 200, { method: 'POST', body: 'sent' }),
      '/a',
      get('/loop', 500),
    ],
  },
  "the server's script runs once, and ahead of the search": {
    server: `set $seen "\${seen}x"; rewrite ^/v1/(.*) /api/$1; rewrite ^/api/old /api/new break; rewrite ^/grow(.*) /grow/x$1;
      location /inner { internal; return 200 "$seen $request_uri $uri"; } location = /go { rewrite ^ /inner/a last; }`,
    more: [{ paths: [['/api', 'Prefix', 'other']], location: 'proxy_set_header X-Seen $seen$request_uri;' }],
    requests: ['/v1/a?b', '/v1/old', '/grow', get('/inner', 404), get('/go?x', 200)],
  },
  'a host with one rule searches its locations again': {
    stock: true,
    server: `rewrite ^/s/(.*) /$1; location /closed { deny all; } location /inner { internal; return 200 "$uri $request_uri"; }
      location ~ ^/hop/(.*) { rewrite ^/hop/(.*) /$1 last; }`,
    location: 'rewrite ^/a/(.*) /$1 last; rewrite ^/loop /loop last; rewrite ^/b$ /c?d=1; add_header X-Uri $uri;',
    requests: '/s/closed /a/closed /a/inner /inner /s/a/hop/b?e /hop/a/x%20y /loop /s/x'.split(' '),
  },
  'locations have their precedence': {
    stock: true,
    paths: [
      '/',
      ['/api', 'Prefix', 'other'],
      ['/exact.php', 'Exact', 'other'],
      ['/impl', 'ImplementationSpecific', 'other'],
    ],
    server: `location = /a { return 200 exact; } location /a { return 200 prefix; } location /a/b { return 200 longer; }
      location ^~ /s/ { return 200 final; } location /s/t { return 200 under; } location ~ \\.php$ { return 200 php; }
      location ~* \\.(PHP|png)$ { return 200 "second $1"; } location /ap { return 200 short; }
      location /api/in { return 200 in; }`,
    requests:
      '/a /ab /a/b/c /a/x.php /s/x.php /s/t/x.php /s/t /x.Php /ap /apix /api /api/x /api/in /api/x.php /exact.php /impl.php /implx /%61'.split(
        ' ',
      ),
  },
  'locations nest': {
    stock: true,
    server: `location /a { add_header X-In a; location /a/b { return 200 b; } location ~ \\.x$ { return 200 inner; } return 200 a; }
      location ~ \\.[xy]$ { location ~ z { return 200 z; } return 200 outer; }`,
    location: 'add_header X-Own o; location /deep { return 200 deep; } location ~ \\.git { deny all; }',
    requests: ['/a', '/a/b', '/a/b.x', '/a/b.y', '/z.y', '/deep', '/.git/a', '/'],
  },
  'a host of patterns lets only some locations win': {
    stock: true,
    paths: [
      ['/app(/|$)(.*)', 'ImplementationSpecific'],
      ['/', 'ImplementationSpecific', 'other'],
    ],
    annotations: { 'use-regex': 'true' },
    location: 'proxy_set_header X-Rest $2;',
    server:
      'location ^~ /app/a { deny all; } location ~ ^/app/b { deny all; } location = /app/c { deny all; } location /app/d { expires 1h; }',
    requests: ['/app/a', '/app/b', '/app/c', '/app/d', '/APP/e', '/x'],
  },
  'rewrite-target comes after the script': {
    paths: [['/app(/|$)(.*)', 'ImplementationSpecific']],
    annotations: { 'rewrite-target': '/$2' },
    location: `rewrite ^(/app)$ $1/ redirect; rewrite ^/app/keep /kept break; rewrite ^/app/old/(.*) /app/new/$1;
      rewrite ^/app/away /other; proxy_set_header X-Uri $uri;`,
    more: [{ paths: [['/other', 'ImplementationSpecific', 'other']] }],
    requests: ['/app', '/app/', '/app/a?b', '/app/keep', '/app/old/x', '/app/away', '/APP/x'],
  },
  'rewrite-target alone': {
    stock: true,
    paths: [['/a(/|$)(.*)', 'ImplementationSpecific']],
    annotations: { 'rewrite-target': '/b/$2?c=1' },
    more: [
      { paths: ['/'], annotations: { 'rewrite-target': '/' } },
      { paths: ['/fixed'], annotations: { 'rewrite-target': '/' } },
    ],
    requests: ['/a', '/a/x?y=1', '/a/x%20y', '/other/path', '/fixed/x?y'],
  },
  'allow and deny go by the first that fits': {
    stock: true,
    server: `deny 127.0.0.9; location /in { deny 127.0.0.3; allow 127.0.0.0/29; deny all; } location /open { return 200 o; deny all; }`,
    more: [{ paths: ['/own'], location: 'allow 127.0.0.2; allow 127.0.0.9; deny all;' }],
    requests: ['2', '3', '9'].flatMap((end) =>
      ['/', '/in', '/open', '/own'].map((path) => from(`127.0.0.${end}`, path)),
    ),
  },
  "a server-snippet holds for a sibling's paths, and for paths that no rule has": {
    stock: true,
    paths: ['/web'],
    server:
      'location /api/admin { deny all; } location = /robots.txt { return 200 "User-agent: *\\n"; } if ($arg_x) { return 409; }',
    more: [{ paths: [['/api', 'Prefix', 'other']] }],
    requests: [
      get('/api/admin', 403),
      get('/api', 200),
      get('/web', 200),
      get('/robots.txt', 200),
      get('/no', 404),
      get('/no?x=1', 409),
    ],
  },
  limit_except: {
    stock: true,
    location: 'limit_except GET POST { deny all; }',
    server: 'location /a { limit_except GET { allow 127.0.0.2; deny all; } return 200 a; }',
    requests: ['GET', 'HEAD', 'POST', 'DELETE'].flatMap((method) => [
      { method },
      { method, path: '/a' },
      from('127.0.0.2', '/a', undefined, { method }),
    ]),
  },
  'satisfy any takes an address in place of auth': {
    annotations: AUTH,
    location: 'satisfy any; allow 127.0.0.2; deny all;',
    requests: [from('127.0.0.2', '/', 200), get('/', 401), get('/', 200, ALICE)],
  },
  'proxy_pass replaces the matched part': {
    server: `location /a/ { proxy_pass http://OTHER/b/; } location /c { proxy_pass http://OTHER; proxy_set_header Host $host; }
      location /d/ { rewrite ^/d/(.*) /e/$1 break; proxy_pass http://OTHER/ignored/; add_header X-D d; }
      location ~ ^/f/(.*) { proxy_pass http://OTHER/g/$1$is_args$args; } location = /h { proxy_pass http://OTHER/i?j; }
      location /k { set $to http://OTHER; proxy_pass $to$request_uri; }
      location /l { set $proxy_upstream_name shop-other-80; proxy_set_header Host $host; proxy_pass http://upstream_balancer; }`,
    location: 'add_header X-Own o; proxy_set_header X-Own o;',
    requests: [
      ...'/a/x%20y?z /a?q /c/%61 /d/x /f/x?y /h /k/x?y /l'.split(' '),
      { method: 'PUT', path: '/a/', body: 'sent' },
      replying({ location: 'http://OTHER/b/next' }, { path: '/a/' }),
    ],
  },
  'an if chooses other servers': {
    location: `if ($http_x_to = url) { proxy_pass http://OTHER; } if ($http_x_to = name) { set $proxy_upstream_name shop-other-80; }
      proxy_set_header X-Own o; add_header X-Own o;`,
    requests: ['/a', get('/a', 200, { 'x-to': 'url' }), get('/a', 200, { 'x-to': 'name' })],
  },
  "a nested location keeps the Ingress's checks": {
    stock: true,
    annotations: { 'whitelist-source-range': '127.0.0.2' },
    location:
      'location ~ \\.css$ { expires 1h; set $proxy_upstream_name shop-app-80; set $best_http_host $http_host; proxy_pass http://upstream_balancer; }',
    requests: [get('/a.css', 403), from('127.0.0.2', '/a.css', 200), from('127.0.0.2', '/a', 200)],
  },
  'error_page leads to a URL': {
    stock: true,
    location:
      'error_page 403 https://example.com/denied; error_page 404 =301 https://example.com$uri; proxy_intercept_errors on; if ($arg_x) { return 403; }',
    requests: [get('/?x=1', 302), '/'],
  },
  'error_page leads to a named location': {
    server: `error_page 503 @sorry; error_page 418 = @other; error_page 403 =200 @sorry; error_page 410 @moved;
      location @sorry { add_header X-A a; add_header X-B b always; return 200 "sorry $uri"; }
      location @other { proxy_pass http://OTHER; } location @moved { return 302 /new; } if ($arg_down) { return 503; }`,
    location:
      'if ($arg_tea) { return 418; } if ($arg_no) { return 403; } if ($arg_gone) { return 410; } if ($arg_text) { return 503 own; }',
    requests: [
      '/a?down=1',
      { method: 'POST', path: '/a?tea=1', body: 'sent' },
      '/?no=1',
      '/?gone=1',
      '/?text=1',
      failing(503),
    ],
  },
  "error_page leads to a path, for a server's errors too": {
    location:
      'proxy_intercept_errors on; error_page 404 500 /errors/page; error_page 502 = /errors/ok?from=$uri; proxy_set_header X-Own o;',
    more: [{ paths: [['/errors', 'Prefix', 'other']], location: 'add_header X-Page p;' }],
    requests: [failing(404), failing(500, '/a?b'), failing(502, '/c'), failing(503), failing(200)],
  },
  "error_page gives its status to another rule's text": {
    location: 'error_page 403 /pages/no; deny all;',
    more: [{ paths: ['/pages'], location: 'return 200 sorry;' }],
    requests: [get('/', 403), get('/pages', 200)],
  },
  'a named location goes on with the rewritten path': {
    server: 'location @second { proxy_pass http://OTHER; }',
    location: 'rewrite ^/a/(.*) /b/$1?c break; proxy_intercept_errors on; error_page 404 = @second;',
    requests: [failing(404, '/a/x?y'), failing(404, '/else')],
  },
  'error_page stands in for a server that is down': {
    server:
      'location /down { proxy_pass http://127.0.0.1:1; proxy_connect_timeout 1s; error_page 502 503 =200 /up; } location = /up { return 200 up; }',
    requests: [{ path: '/down', status: 200, foreseeable: false }],
  },
  expires: {
    stock: true,
    configMap: {
      'http-snippet':
        'map $sent_http_content_type $lifetime { default off; text/css 7d; ~image/ max; text/plain epoch; }',
    },
    location:
      'expires $lifetime; if ($uri ~ \\.js$) { expires 1h30m; add_header Cache-Control public; } if ($uri = /no) { expires -1; }',
    requests: [
      '/',
      '/a.js',
      '/no',
      failing(404, '/a.js'),
      ...['text/css', 'image/png', 'text/plain'].map((type) =>
        replying({ 'content-type': type, 'cache-control': 'private' }),
      ),
    ],
  },
  sub_filter: {
    location: `sub_filter '</head>' '<base href="//$host/"></head>'; sub_filter a.internal b; sub_filter_types text/css;`,
    more: [{ paths: ['/all'], location: 'sub_filter_once off; sub_filter_types *; sub_filter a "";' }],
    requests: [
      get('/', 200, { 'x-body': '</HEAD> a.internal a.internal </head>' }),
      replying({ 'content-type': 'text/plain' }, { headers: { 'x-body': 'a.internal' } }),
      replying({ 'content-type': 'text/plain' }, { path: '/all', headers: { 'x-body': 'banana' } }),
    ],
  },
  "a server's headers are hidden and corrected": {
    stock: true,
    location: `proxy_hide_header X-Powered-By; add_header X-Was $upstream_http_x_powered_by;
      proxy_redirect http://internal/ /app/; proxy_redirect ~^http://(\\w+):80(/.*) https://$1.$host$2;
      proxy_cookie_path / "/; Secure"; proxy_cookie_domain internal $host;`,
    more: [
      {
        paths: ['/flags'],
        location:
          'proxy_cookie_flags id secure samesite=lax; proxy_cookie_flags ~^x nohttponly; proxy_cookie_path ~^/v(\\d) /w$1;',
      },
    ],
    requests: [
      replying({ 'x-powered-by': 'php', location: 'http://internal/a', 'set-cookie': 'a=b; Domain=.internal; Path=/' }),
      replying({ location: 'http://pod:80/a' }),
      ...['id=1; SameSite=None', 'xy=1; HttpOnly', 'other=1; Path=/v2/a'].map((cookie) =>
        replying({ 'set-cookie': cookie }, { path: '/flags' }),
      ),
    ],
  },
  'auth_request_set reads the answer': {
    annotations: { ...AUTH, 'auth-response-headers': 'X-User' },
    location: `auth_request_set $mail $upstream_http_x_email; auth_request_set $why $upstream_http_x_reason;
      proxy_set_header X-Mail $mail; add_header X-Why $why always; rewrite ^/a /b break;`,
    server: 'add_header X-Not-Inherited s;',
    requests: [get('/a', 200, { ...ALICE, 'x-mail': 'forged' }), get('/', 401), get('/', 403, { 'x-token': 'banned' })],
  },
  'an auth-snippet sets headers and can answer': {
    annotations: { ...AUTH, 'auth-response-headers': 'X-User' },
    auth: `proxy_set_header X-Forwarded-Method $request_method; proxy_set_header X-Tenant $tenant;
      if ($request_uri ~ ^/public) { return 200; } if ($request_uri ~ ^/never) { return 403; }`,
    location: 'set $tenant t1; if ($request_method = OPTIONS) { return 204; }',
    requests: [
      get('/public', 200, { 'x-user': 'forged' }),
      get('/never', 403, ALICE),
      get('/', 401),
      get('/', 200, ALICE),
      { method: 'OPTIONS', status: 204 },
    ],
  },
  'auth_request asks a location': {
    server: `location = /check { internal; proxy_pass http://AUTH/verify; proxy_pass_request_body off; proxy_set_header X-Uri $request_uri;
        set $proxy_upstream_name shop-app-80; }
      location @login { return 302 https://login.test/?rd=$request_uri; }`,
    location:
      'auth_request /check; auth_request_set $user $upstream_http_x_user; proxy_set_header X-User $user; error_page 401 = @login;',
    requests: [get('/a', 302), get('/a', 200, ALICE), get('/a', 403, { 'x-token': 'banned' }), get('/check', 404)],
  },
  'map and geo': {
    stock: true,
    configMap: {
      'http-snippet': `map $http_x_a $mapped { default none; a 1; "" empty; ~^b(.)$ "b $1"; ~*^C(?<rest>.*) $rest; \\default d; }
        map $http_x_host $site { hostnames; *.a.test wild; .b.test dot; www.* www; x.a.test exact; }
        geo $office { default 0; 127.0.0.0/29 1; 127.0.0.3 2; } geo $http_x_ip $zone { 192.0.2.0/24 doc; }
        map "$office:$mapped" $both { "1:1" yes; default no; }`,
    },
    location: 'return 200 "$mapped $site $office $both $zone";',
    requests: [
      '/',
      ...['a', 'A', 'bx', 'Bx', 'cat', 'default', 'z'].map((value) => get('/', 200, { 'x-a': value })),
      ...['y.a.test', 'x.a.test', 'a.test', 'b.test', 'www.c'].map((value) =>
        get('/', 200, { 'x-host': value, 'x-ip': '192.0.2.7' }),
      ),
      ...['3', '9'].map((end) => from(`127.0.0.${end}`, '/')),
    ],
  },
  "the ConfigMap's snippets come after the annotations'": {
    stock: true,
    configMap: {
      'http-snippet': 'more_set_headers "X-Http: h";',
      'server-snippet': 'location ~ /\\.git { deny all; } set $order "${order}2";',
      'location-snippet': 'set $order "${order}4"; more_set_headers "X-Order: $order" "X-Who: admin";',
    },
    server: 'set $order 1;',
    location: 'set $order "${order}3"; more_set_headers "X-Who: tenant";',
    requests: ['/', get('/.git/config', 403)],
  },
  "set_real_ip_from takes a proxy's word": {
    stock: true,
    server: 'set_real_ip_from 127.0.0.2; real_ip_header CF-Connecting-IP;',
    location: 'deny 192.0.2.66; proxy_set_header X-Client $remote_addr;',
    requests: ['127.0.0.2', '127.0.0.3'].flatMap((address) =>
      ['192.0.2.1', '192.0.2.66'].map((ip) => from(address, '/', undefined, { headers: { 'cf-connecting-ip': ip } })),
    ),
  },
  'client_max_body_size holds in its location': {
    server: 'location /small { client_max_body_size 4; proxy_pass http://OTHER; }',
    requests: ['1234', '12345'].flatMap((body) => ['/', '/small'].map((path) => ({ method: 'POST', path, body }))),
  },
  'internal hides a rule': {
    location: 'rewrite ^/go /hidden/a last;',
    more: [{ paths: [['/hidden', 'Prefix', 'other']], location: 'internal;' }],
    requests: [get('/hidden/a', 404), get('/go', 200)],
  },
  valid_referers: {
    stock: true,
    server:
      'server_name shop.test; valid_referers none blocked server_names *.friend.test other.test/shop/ ~\\.search\\.;',
    location: 'if ($invalid_referer) { return 403; }',
    requests: [
      '/',
      ...'x http://shop.test/a https://a.friend.test:8443 http://friend.test http://evil.test/.friend.test http://other.test/shop/a http://other.test/ http://www.search.test/'
        .split(' ')
        .map((referer) => ({ headers: { referer } })),
    ],
  },
  'proxy_redirect and proxy_set_header know the hosts': {
    server:
      'location /a { proxy_pass http://OTHER; proxy_set_header X-To $proxy_host; proxy_redirect http://$host/ https://$host/app/; }',
    requests: ['http://shop.test/x', 'http://else.test/x'].map((location) => replying({ location }, { path: '/a' })),
  },
};
