import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { LOG_VARIABLES } from '../../controller/settings/log-line.ts';
import { createCa } from '../support/certificates.js';
import { basicAuth, connect, eventually, freePort, httpOrigin, lacks, request, tempDir } from '../support/index.js';
import { startNginx } from '../support/nginx.js';
import { custom, tlsSecret } from '../support/objects.js';
import { nginxAnnotations, routes, serve, sizeOf, statusOrigin } from './support.js';

const profile = 'ingress-nginx';

/** Waits for so many lines of the access log, which hold `mark`. */
const linesOf = (run, mark, count = 1) =>
  run.until(() => {
    const lines = run.output.split('\n').filter((line) => line.includes(mark));
    return lines.length >= count && lines;
  });

/** Keeps the form of what differs from run to run. */
const steady = (line) =>
  line
    .replace(/\b\d{10}\.\d{3}\b/g, 'MSEC')
    .replace(/(?<![\d.])\d\.\d{3}\b/g, 'SECONDS')
    .replace(/\d\d:\d\d:\d\d(?= [+-]\d{4}|[+-]\d\d:\d\d)/g, 'CLOCK');

const REQUESTS = [
  { path: '/' },
  { path: '/a%20b/c?x=1&Page=%222%22&status=404', headers: { referer: 'http://b.test/', cookie: 'a=1; sid=s"1' } },
  { path: '/post', method: 'POST', body: '{"a":1}', headers: { 'content-type': 'application/json' } },
  { path: '/head', method: 'HEAD', headers: { 'user-agent': '', 'x-forwarded-for': '203.0.113.7, 10.0.0.1' } },
  { path: '/user', headers: { ...basicAuth('ann "b":secret'), 'user-agent': 'a "quoted" \\ tab\t caf\xc3\xa9 %s $x' } },
  { path: '/nobody', headers: basicAuth(':secret') },
  { path: '/closed' },
].map((each, index) => ({ ...each, headers: { host: 'a.test', 'x-request-id': `id-${index}`, ...each.headers } }));

const EVERYTHING =
  `$remote_addr $realip_remote_addr $proxy_protocol_addr $server_addr $remote_user $time_local $time_iso8601
  $msec $request $request_method $request_uri $uri $args $is_args $query_string $server_protocol $scheme $https $host
  $server_name $status $body_bytes_sent $request_length $request_time $request_completion $content_length $content_type
  $http_user_agent $http_referer $http_x_forwarded_for $http_missing $proxy_add_x_forwarded_for $cookie_sid $arg_page
  $sent_http_x_answer $upstream_http_x_answer $upstream_addr $upstream_status $upstream_response_length
  $upstream_connect_time $upstream_header_time $upstream_response_time $upstream_cache_status $ssl_protocol $ssl_cipher
  $ssl_client_verify $ssl_session_reused $connection_requests $pipe $gzip_ratio $namespace $ingress_name $service_name $service_port $location_path
  $proxy_upstream_name $proxy_alternative_upstream_name $req_id`.split(/\s+/);

const JSON_LINE = `{${EVERYTHING.map((name) => `"${name.slice(1)}": "${name}"`).join(', ')}}`;
const DEFAULT_LINE =
  '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" ' +
  '$request_length $request_time [$proxy_upstream_name] [$proxy_alternative_upstream_name] $upstream_addr ' +
  '$upstream_response_length $upstream_response_time $upstream_status $req_id';

/** nginx with the variables that ingress-nginx sets for the Ingresses of these tests. */
async function referenceNginx(app, format, escape) {
  const log = join(tempDir(), 'access.log');
  const location = (path, name, action) => `location ${path} {
    set $namespace default; set $ingress_name ${name}; set $service_name ${name}-svc; set $service_port 80;
    set $location_path ${path}; set $proxy_upstream_name default-${name}-svc-80; set $proxy_alternative_upstream_name "";
    set $req_id $http_x_request_id; ${action} }`;
  const nginx = await startNginx(
    `server_name a.test; access_log ${log} tested;
    ${location('/', 'shop', `proxy_pass http://${app.address};`)}
    ${location('/closed', 'closed', 'return 204;')}`,
    { http: `log_format tested escape=${escape} '${format}';` },
  );
  return { ...nginx, lines: () => readFileSync(log, 'utf8').split('\n').slice(0, -1) };
}

describe.skipIf(lacks('nginx'))('the lines are those of real nginx', () => {
  test.for([
    ['by default', DEFAULT_LINE, 'default', { 'log-format-upstream': undefined }],
    ['with every common variable', JSON_LINE, 'default', {}],
    ['as JSON', JSON_LINE, 'json', { 'log-format-escape-json': 'true' }],
    ['unescaped', JSON_LINE, 'none', { 'log-format-escape-none': 'true', 'log-format-escape-json': 'true' }],
    [
      'with odd text around the variables',
      '100%  \\"${status}x\\"\\t$remote_addr[0] #${body_bytes_sent}B $req_id',
      'default',
      {},
    ],
  ])('%s', async ([, format, escape, config]) => {
    const app = await statusOrigin();
    const nginx = await referenceNginx(app, format, escape);
    const run = await serve(
      [
        routes('shop', app, ['a.test/']),
        routes('closed', app, ['a.test/closed'], nginxAnnotations({ 'configuration-snippet': 'return 204;' })),
      ],
      { profile, config: { 'log-format-upstream': format, ...config } },
    );
    for (const each of REQUESTS) await Promise.all([nginx.request(each), request(run.ports.http, each)]);
    await eventually(() => nginx.lines().length === REQUESTS.length);
    const ours = await linesOf(run, 'id-', REQUESTS.length);
    const fields = (line) => (escape === 'json' ? JSON.parse(steady(line)) : steady(line).split(', '));
    expect(ours.map(fields)).toEqual(nginx.lines().map(fields));
  });
});

test('every variable is accepted, and one that is not known is reported and logged as absent', async () => {
  const line = `all: ${[...LOG_VARIABLES.keys(), 'geoip2_country_code', 'no_such'].map((name) => `$${name}`).join('|')}`;
  const port = await freePort();
  const run = await serve(
    [
      routes('shop', await statusOrigin(), ['a.test/']),
      custom('TCPService', 'raw', { port, service: { name: 'shop-svc', port: 80 } }),
    ],
    { config: { 'log-line': line, 'tcp-log-line': line } },
  );
  await run.get('a.test');
  await request(port, { headers: { connection: 'close' } });
  for (const logged of await linesOf(run, 'all: 127.', 2)) expect(logged).toMatch(/\|-\|-$/);
  await linesOf(run, 'the log has no value for $no_such');
});

test('TLS, the trace, a canary and the bytes sent', async () => {
  const app = await statusOrigin();
  const ca = await createCa();
  const format = `>$scheme $https $ssl_protocol $ssl_server_name $ssl_session_reused $ssl_client_verify $opentelemetry_trace_id
    $ingress_name $service_name $proxy_upstream_name $proxy_alternative_upstream_name $bytes_sent\n`;
  const run = await serve(
    [
      routes('shop', app, ['a.test/'], { host: 'a.test', secret: 'pair' }),
      routes('next', app, ['a.test/'], nginxAnnotations({ canary: 'true', 'canary-weight': '100' })),
      tlsSecret('pair', await ca.issue('a.test')),
    ],
    { config: { 'log-format-upstream': format } },
  );
  const trace = '0af7651916cd43dd8448eb211c80319c';
  const headers = { traceparent: `00-${trace}-b7ad6b7169203331-01` };
  const answer = await run.get('a.test', '/', { tls: { servername: 'a.test' }, headers });
  expect(await linesOf(run, '>https')).toEqual([
    `>https on TLSv1.3 a.test . NONE ${trace} shop shop-svc default-shop-svc-80 default-next-svc-80 ${sizeOf(answer)}`,
  ]);
});

test('each try at a pod is listed', async () => {
  const app = await httpOrigin([{ status: 503 }, { body: 'ok' }]);
  const retrying = nginxAnnotations({ 'proxy-next-upstream': 'error http_503' });
  const run = await serve([routes('shop', app, ['a.test/'], retrying)], {
    config: {
      'log-format-upstream': '>$status|$upstream_addr|$upstream_status|$upstream_response_length|$upstream_header_time',
    },
  });
  await run.get('a.test');
  expect((await linesOf(run, '>200')).map(steady)).toEqual([
    `>200|${app.address}, ${app.address}|503, 200|0, 2|SECONDS, SECONDS`,
  ]);
});

test('a JSON line stays whole and valid, whatever the client sends', async () => {
  const run = await serve([routes('shop', await statusOrigin(), ['a.test/'])], {
    config: { 'log-format-upstream': '{\n  "agent": "$http_user_agent"\n}\n', 'log-format-escape-json': 'true' },
  });
  const agent = `\xff"}\\${'x'.repeat(6000)}`;
  await run.get('a.test', '/', { headers: { 'user-agent': agent } });
  expect((await linesOf(run, '"agent"')).map((line) => JSON.parse(line))).toEqual([{ agent }]);
});

test('skip-access-log-urls leaves out exact targets and patterns', async () => {
  const run = await serve([routes('shop', await statusOrigin(), ['a.test/'])], {
    config: { 'log-format-upstream': '>>$request_uri', 'skip-access-log-urls': '/healthz,~^/ping/\\d+' },
  });
  for (const path of ['/healthz', '/ping/1', '/healthz?full', '/ping/x']) await run.get('a.test', path);
  expect(await linesOf(run, '>>/', 2)).toEqual(['>>/healthz?full', '>>/ping/x']);
});

test("TCP ports have nginx's line, or that of log-format-stream", async () => {
  const [app, port] = [await httpOrigin({ raw: 'twelve bytes', close: true }), await freePort()];
  const objects = [
    routes('shop', app, ['a.test/']),
    custom('TCPService', 'raw', { port, service: { name: 'shop-svc', port: 80 } }),
  ];
  const run = await serve(objects, { profile });
  const exchange = async () => (await connect(port)).end('GET / HTTP/1.1\r\n\r\n').readToEnd();
  await exchange();
  expect((await linesOf(run, ' TCP ')).map(steady)).toEqual([
    expect.stringMatching(/^\[127\.0\.0\.1\] \[\S+:CLOCK [+-]\d{4}\] TCP 200 12 18 SECONDS$/),
  ]);
  await run.change(objects, { 'log-format-stream': '>>$proxy_upstream_name $upstream_addr' });
  await exchange();
  expect(await linesOf(run, '>>tcp')).toEqual([`>>tcp-default-shop-svc-80 ${app.address}`]);
});

test("log-format wins over the profile's line", async () => {
  const run = await serve([routes('shop', await statusOrigin(), ['a.test/'])], {
    profile,
    config: { 'log-format': '>>%b %ST' },
  });
  await run.get('a.test');
  expect(await linesOf(run, '>>default')).toEqual(['>>default_shop_shop-svc_80 200']);
});
