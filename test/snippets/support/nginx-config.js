/**
 * Describes a site to real nginx in the way that ingress-nginx would: the same locations in the same order, with the
 * snippets in the same places. A map stands in for its Lua balancer.
 */
import { existsSync } from 'node:fs';
import { lacks } from '../../support/index.js';

const MODULE = '/usr/lib/nginx/modules/ngx_http_headers_more_filter_module.so';

export function lacksNginx() {
  if (!existsSync(MODULE) && process.env.CI) throw new Error("CI needs nginx's headers-more module");
  return lacks('nginx') || !existsSync(MODULE);
}

const ranges = (text = '') => text.split(/[ ,]+/).filter(Boolean);
const rewrites = ({ annotations, path }) => ![undefined, path].includes(annotations['rewrite-target']);

function authParts({ annotations, service }, index) {
  const url = annotations['auth-url'];
  if (!url) return {};
  const taken = ranges(annotations['auth-response-headers']).map((name, at) => {
    const source = name.toLowerCase().replaceAll('-', '_');
    return `auth_request_set $authHeader${at} $upstream_http_${source}; proxy_set_header ${name} $authHeader${at};`;
  });
  const signin = annotations['auth-signin'];
  return {
    outside: `location = /_auth${index} {
      internal; proxy_pass_request_body off; proxy_set_header Content-Length "";
      proxy_set_header X-Original-URL $scheme://$http_host$request_uri; proxy_set_header X-Original-Method $request_method;
      proxy_set_header X-Auth-Request-Redirect $request_uri; proxy_set_header X-Original-URI $request_uri;
      set $proxy_upstream_name shop-${service}-80;
      ${annotations['auth-snippet'] ?? ''}
      set $target "${url}"; proxy_pass $target;
    }
    ${signin ? `location @signin${index} { return 302 ${signin}; }` : ''}`,
    inside: `auth_request /_auth${index}; auth_request_set $auth_cookie $upstream_http_set_cookie;
      add_header Set-Cookie $auth_cookie; ${taken.join(' ')} ${signin ? `error_page 401 = @signin${index};` : ''}`,
  };
}

function location(match, rule, index, configMap) {
  const { annotations, path, service, ingress } = rule;
  const allowed = ranges(annotations['whitelist-source-range']);
  const auth = authParts(rule, index);
  return `${auth.outside ?? ''}
  location ${match} {
    set $namespace shop; set $ingress_name ${ingress}; set $service_name ${service}; set $service_port 80;
    set $proxy_upstream_name shop-${service}-80; set $best_http_host $http_host; set $pass_access_scheme $scheme;
    ${ranges(annotations['denylist-source-range'])
      .map((range) => `deny ${range};`)
      .join(' ')}
    ${allowed.map((range) => `allow ${range};`).join(' ')} ${allowed.length > 0 ? 'deny all;' : ''}
    ${auth.inside ?? ''}
    proxy_set_header Host $best_http_host; proxy_http_version 1.1;
    ${annotations['configuration-snippet'] ?? ''}
    ${configMap['location-snippet'] ?? ''}
    ${annotations.satisfy ? `satisfy ${annotations.satisfy};` : ''}
    ${rewrites(rule) ? `rewrite "(?i)${path}" ${annotations['rewrite-target']} break;` : ''}
    ${service === 'none' ? 'proxy_pass http://$no_rule;' : 'proxy_pass http://upstream_balancer;'}
  }`;
}

/** The arguments of `startNginx`. `notFound` is the port of a server that answers 404. */
export function nginxConfig({ ingresses, configMap }, pods, notFound) {
  const rules = ingresses.flatMap(({ paths, annotations }, at) =>
    paths.map(([path, type, service]) => ({ path, type, service, annotations, ingress: `i${at}` })),
  );
  if (!rules.some(({ path, type }) => path === '/' && type !== 'Exact')) {
    rules.push({
      ...rules[0],
      path: '/',
      service: 'none',
      annotations: { ...rules[0].annotations, 'rewrite-target': undefined },
    });
  }
  const byPattern = rules.some((rule) => rewrites(rule) || rule.annotations['use-regex']);
  const matchesOf = ({ path, type }) => {
    if (byPattern) return [`~* "^${path}"`];
    if (type === 'Exact') return [`= ${path}`];
    return type === 'Prefix' && path !== '/' ? [`${path}/`, `= ${path}`] : [path];
  };
  const locations = rules
    .sort((a, b) => b.path.length - a.path.length)
    .flatMap((rule) => matchesOf(rule).map((match) => [match, rule]))
    .map(([match, rule], index) => location(match, rule, index, configMap));
  const own = ingresses.map(({ annotations }) => annotations['server-snippet']).find(Boolean);
  const server = ['set $proxy_upstream_name "-";', own, ...locations, configMap['server-snippet']].join('\n');
  const http = `
    types { text/html html htm; text/plain txt; text/css css; text/xml xml; application/javascript js; application/json json; }
    default_type text/html; port_in_redirect off; uninitialized_variable_warn off; root /nonexistent;
    variables_hash_max_size 4096; variables_hash_bucket_size 128;
    map $http_upgrade $connection_upgrade { default upgrade; '' ''; }
    map $host $no_rule { default 127.0.0.1:${notFound}; }
    map $proxy_upstream_name $balanced {
      volatile; ${Object.entries(pods)
        .map(([name, { address }]) => `shop-${name}-80 ${address};`)
        .join(' ')}
    }
    ${configMap['http-snippet'] ?? ''}`;
  return [server.replaceAll('//upstream_balancer', '//$balanced'), { http, main: `load_module ${MODULE};` }];
}
