import { X509Certificate } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { connect, lacks, request } from '../support/index.js';
import { ingress, tlsSecret } from '../support/objects.js';
import { parseMetrics, startPrometheus } from '../support/prometheus.js';
import { nginxAnnotations, routes, serve, sizeOf, statusOrigin } from './support.js';

const N = 'nginx_ingress_controller';
const OURS = 'controller_pod=~"edge-.*",controller_class="k8s.io/ingress-nginx",controller_namespace="ingress"';
const env = { POD_NAME: 'edge-0', POD_NAMESPACE: 'ingress' };

test.skipIf(lacks('prometheus'))(
  "Prometheus answers the queries of ingress-nginx's dashboards and alerts, and Flagger's",
  { timeout: 180_000 },
  async () => {
    const app = await statusOrigin();
    const pair = await (await createCa()).issue('secure.test');
    const shop = (weight) => [
      routes('shop', app, ['shop.test/', 'shop.test/slow'], { namespace: 'sales' }),
      routes('shop-canary', app, ['shop.test/'], {
        namespace: 'sales',
        ...nginxAnnotations({ canary: 'true', 'canary-by-header': 'canary', 'canary-weight': weight }),
      }),
      routes('secure', app, ['secure.test/'], { secret: 'pair' }),
      tlsSecret('pair', pair),
      ingress('orphan'),
    ];
    const run = await serve(shop('100'), { profile: 'ingress-nginx', config: { workers: '2' }, env });
    const round = async () => {
      const get = (path, canary = 'never') => run.get('shop.test', path, { headers: { canary } });
      for (const status of [200, 200, 200, 200, 200, 404]) await get(`/?status=${status}`);
      for (const status of [200, 200, 200, 500]) await get(`/?status=${status}&wait=20`, 'always');
      await Promise.all([get('/slow?wait=1100'), get('/slow?wait=1100')]);
      await run.get('unknown.test');
    };
    // Prometheus must see each series once before it can tell how fast it grows.
    await round();
    const { query, scraped } = await startPrometheus([run.ports.health, run.ports.stats]);
    await round();
    await run.change(shop('50'));
    await round();
    const idle = await Promise.all([1, 2, 3].map(() => connect(run.ports.http)));
    await scraped();

    const one = async (text) => (await query(text))[''];
    const rate = (metric, labels = '') => `rate(${N}_${metric}{${OURS},ingress="shop",${labels}}[10m])`;
    expect(await query(`sum by (ingress, service, canary, host, path, method, status) (${N}_requests)`)).toEqual({
      'shop.test shop GET / shop-svc 200': 15,
      'shop.test shop GET / shop-svc 404': 3,
      'shop.test shop GET /slow shop-svc 200': 6,
      'sales-shop-canary-svc-80 shop.test shop GET / shop-svc 200': 9,
      'sales-shop-canary-svc-80 shop.test shop GET / shop-svc 500': 3,
    });
    expect(await query('sum by (ingress) (fairlead_route_requests_total{namespace="sales"})')).toEqual({
      shop: 24,
      'shop-canary': 12,
    });

    // The dashboards.
    expect(await one(`sum(${rate('requests', 'status!~"[4-5].*"')}) / sum(${rate('requests')})`)).toBeCloseTo(10 / 12);
    const median = (metric) =>
      one(`histogram_quantile(0.5, sum by (le) (${rate(`${metric}_bucket`, 'path="/slow"')}))`);
    for (const metric of ['request_duration_seconds', 'response_duration_seconds', 'header_duration_seconds'])
      expect(await median(metric)).toBeGreaterThan(1);
    expect(await median('connect_duration_seconds')).toBeLessThan(1);
    const mean = (metric, labels) =>
      one(`sum(${rate(`${metric}_sum`, labels)}) / sum(${rate(`${metric}_count`, labels)})`);
    const sent = 'GET /slow?wait=1100 HTTP/1.1\r\nhost: shop.test\r\ncanary: never\r\n\r\n';
    expect(await mean('request_size', 'path="/slow"')).toBeCloseTo(sent.length);
    const answer = await run.get('shop.test', '/slow');
    expect(await mean('response_size', 'path="/slow"')).toBeCloseTo(sizeOf(answer));
    expect(await query(`sum by (le) (${N}_bytes_sent_bucket{status="404",le=~"10|1e.06"})`)).toEqual({
      10: 0,
      '1e+06': 3,
    });
    expect(await one(`sum(${N}_nginx_process_connections{${OURS},state="waiting"})`)).toBeGreaterThanOrEqual(
      idle.length,
    );
    expect(await one(`sum(${N}_nginx_process_num_procs)`)).toBe(3);
    expect(await one(`avg(${N}_nginx_process_resident_memory_bytes{${OURS}})`)).toBeGreaterThan(3e7);
    expect(await one(`avg(rate(${N}_nginx_process_cpu_seconds_total{${OURS}}[10m]))`)).toBeGreaterThan(0);
    expect(await one(`sum(max_over_time(${N}_success[10m]) - min_over_time(${N}_success[10m]))`)).toBe(1);
    expect(await one(`sum(changes(${N}_config_hash{${OURS}}[10m]))`)).toBe(1);
    expect(await one(`sum(changes(${N}_config_last_reload_successful_timestamp_seconds[10m]))`)).toBe(1);

    // The alerts.
    expect(await one(`min(${N}_config_last_reload_successful)`)).toBe(1);
    expect(await query(`avg by (host, secret_name) (${N}_ssl_expire_time_seconds{host!="_"})`)).toEqual({
      'secure.test pair': Date.parse(new X509Certificate(pair.cert).validTo) / 1000,
    });
    expect(await query(`sum by (ingress, type) (${N}_orphan_ingress)`)).toEqual({ 'orphan no-service': 1 });

    // Flagger.
    const canary = 'namespace="sales",canary!=""';
    const succeeded = `sum(${rate('requests', `${canary},status!~"5.*"`)})`;
    expect(await one(`${succeeded} / sum(${rate('requests', canary)}) * 100`)).toBeCloseTo(75);
    expect(await mean('response_duration_seconds', canary)).toBeGreaterThanOrEqual(0.019);
    expect(await mean('ingress_upstream_latency_seconds', canary)).toBeCloseTo(
      await mean('connect_duration_seconds', canary),
    );
  },
);

const scrape = async (run) =>
  parseMetrics((await run.health('/metrics')).body).filter(({ name }) => name.startsWith(N));

test('the last reload counts as failed for as long as an object is set aside', async () => {
  const objects = [routes('shop', await statusOrigin(), ['a.test/'])];
  const run = await serve(objects, { profile: 'ingress-nginx', config: { 'frontend-snippet': 'no such keyword' } });
  const value = async (wanted) => (await scrape(run)).find(({ name }) => name === `${N}_${wanted}`).value;
  expect([await value('config_last_reload_successful'), await value('errors')]).toEqual([0, 1]);
  await run.change(objects, { hsts: 'false' });
  expect(await value('config_last_reload_successful')).toBe(1);
});

test("ingress-nginx's flags for buckets and labels hold", async () => {
  const run = await serve([routes('shop', await statusOrigin(), ['a.test/', 'b.test/'])], {
    profile: 'ingress-nginx',
    args: ['--time-buckets=0.00001,100,200', '--metrics-per-host=false', '--report-status-classes'],
  });
  await run.get('a.test', '/?wait=5');
  await run.get('b.test', '/?wait=5&status=201');
  const samples = await scrape(run);
  const named = (wanted) => samples.filter(({ name }) => name === `${N}_${wanted}`);
  expect(named('requests')).toMatchObject([{ labels: { ingress: 'shop', status: '2xx' }, value: 2 }]);
  expect(named('requests')[0].labels).not.toHaveProperty('host');
  expect(named('request_duration_seconds_bucket').map(({ labels, value }) => [labels.le, value])).toEqual([
    ['1e-05', 0],
    ['100', 2],
    ['200', 2],
    ['+Inf', 2],
  ]);
});

test('a scraper that takes gzip gets it', async () => {
  const run = await serve([], { profile: 'ingress-nginx' });
  const ask = (encoding) => request(run.ports.health, { path: '/metrics', headers: { 'accept-encoding': encoding } });
  expect(gunzipSync((await ask('gzip')).bytes).toString()).toContain(`${N}_build_info{`);
  expect((await ask('gzip;q=0')).body).toContain(`${N}_build_info{`);
});

test('without the profile there are no such metrics', async () => {
  expect(await scrape(await serve([]))).toEqual([]);
});

test.skipIf(lacks('haproxy'))('on stock HAProxy the controller gives those that are its own', async () => {
  const run = await serve([routes('shop', await statusOrigin(), ['a.test/'])], {
    profile: 'ingress-nginx',
    engine: 'haproxy',
  });
  expect((await run.get('a.test')).body).toBe('hello');
  const names = (await scrape(run)).map(({ name }) => name);
  expect(names).toContain(`${N}_config_last_reload_successful`);
  expect(names).not.toContain(`${N}_requests`);
});
