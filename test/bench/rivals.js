// The row of 1,000 Ingresses beside the proxies that users would pick instead, with the routes that their controllers would give them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, findProgram, freePort, request, tempDir } from '../support/index.js';
import { hostOf, writeIngresses } from './ingresses.js';
import { measure, ORIGIN_ADDRESSES, overHosts, processTree, PROXY_CORE } from './rig.js';
import { startEngine, startPinned, wrk } from './rig.js';
import { compareWork } from './traffic.js';

const COUNT = 1000;
const indexes = Array.from({ length: COUNT }, (_, index) => index);
const script = overHosts(indexes.filter((index) => index % 10 === 0).map(hostOf));

const NGINX_HEADERS = {
  Host: '$host',
  Connection: '""',
  'X-Request-ID': '$request_id',
  'X-Real-IP': '$remote_addr',
  'X-Forwarded-For': '$remote_addr',
  'X-Forwarded-Host': '$host',
  'X-Forwarded-Port': '$server_port',
  'X-Forwarded-Proto': '$scheme',
  'X-Forwarded-Scheme': '$scheme',
  'X-Scheme': '$scheme',
};
const NGINX_LOG = [
  '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"',
  '$request_length $request_time [$proxy_host] $upstream_addr $upstream_response_length $upstream_response_time',
  '$upstream_status $request_id',
].join(' ');

/** ingress-nginx's headers, log line and pools. Its Lua, which balances and counts, gives way to plain upstreams. */
function nginxArguments(dir, port, origin) {
  const site = (index) => `
    upstream app-${index} {
      ${ORIGIN_ADDRESSES.map((address) => `server ${address}:${origin.port};`).join(' ')}
      keepalive 320; keepalive_requests 10000;
    }
    server { listen 127.0.0.1:${port}; server_name ${hostOf(index)}; location / { proxy_pass http://app-${index}; } }`;
  const headers = Object.entries(NGINX_HEADERS).map(([name, value]) => `proxy_set_header ${name} ${value};`);
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; worker_rlimit_nofile 20000;
    events { multi_accept on; worker_connections 16384; }
    http {
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${dir}/${kind};`).join(' ')}
      server_names_hash_max_size 4096; keepalive_requests 1000; proxy_http_version 1.1; proxy_buffering off;
      log_format upstreams '${NGINX_LOG}';
      access_log /dev/null upstreams;
      ${headers.join(' ')}
      ${indexes.map(site).join('')}
    }`,
  );
  return ['-p', dir, '-e', 'stderr', '-c', join(dir, 'nginx.conf')];
}

function traefikArguments(dir, port, origin) {
  const each = (make) => Object.fromEntries(indexes.map((index) => [`app-${index}`, make(index)]));
  const servers = ORIGIN_ADDRESSES.map((address) => ({ url: `http://${address}:${origin.port}` }));
  const routers = each((index) => ({
    rule: `Host(\`${hostOf(index)}\`) && PathPrefix(\`/\`)`,
    service: `app-${index}`,
  }));
  const routes = join(dir, 'routes.yml');
  writeFileSync(routes, JSON.stringify({ http: { routers, services: each(() => ({ loadBalancer: { servers } })) } }));
  return [
    `--entrypoints.web.address=127.0.0.1:${port}`,
    `--providers.file.filename=${routes}`,
    '--accesslog',
    '--global.checknewversion=false',
    '--global.sendanonymoususage=false',
  ];
}

const rival = (name, title, argumentsOf) => ({
  name,
  title,
  fixedRival: true,
  needs: name,
  async run(origin, { rounds, seconds }) {
    const { render, ports } = await writeIngresses(COUNT, origin.port);
    const port = await freePort();
    const contenders = [
      { ...(await startEngine('fairlead', render())), port: ports.http, results: [] },
      { ...startPinned(PROXY_CORE, findProgram(name), argumentsOf(tempDir(), port, origin)), port, results: [] },
    ];
    const answers = async () => (await request(port, { path: '/1k', headers: { host: hostOf(0) } })).status === 200;
    await eventually(answers, { timeout: 60_000 });
    const loadOf = (each) => (duration) => wrk(`http://127.0.0.1:${each.port}/1k`, duration, { script });
    for (const each of contenders) await loadOf(each)(5);
    for (let round = 0; round < rounds; round++) {
      for (const each of round % 2 === 0 ? contenders : contenders.toReversed())
        each.results.push(await measure(processTree(each.pid), loadOf(each), seconds));
    }
    return compareWork(contenders.map(({ results }) => results));
  },
});

export const RIVALS = [
  rival('nginx', '1,000 Ingresses, against nginx without Lua', nginxArguments),
  rival('traefik', '1,000 Ingresses, against Traefik', traefikArguments),
];
