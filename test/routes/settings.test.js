import { expect, test } from 'vitest';
import { fatesOf } from '../../controller/explain/inspect.ts';
import { modelOf } from '../../controller/inputs/builder.ts';
import { config, ingress, object, planOptions, service, storeOf } from './support/planning.js';

const NGINX = 'nginx.ingress.kubernetes.io/';

function read(annotations, { objects = [], onService, ...options } = {}) {
  const all = [
    ingress('shop', 'a', { hosts: ['a.test'], annotations }),
    ...service('shop', 'app', [], { annotations: onService }),
    ...objects,
  ];
  const model = modelOf(storeOf(all), planOptions(options));
  const [found] = model.ingresses.all();
  return { settings: found.rules[0].settings, fates: [...model.environment.base.fates, ...fatesOf(model, found)] };
}

const policy = (name, creationTimestamp, spec) =>
  object('RoutePolicy', 'shop', name, { spec: { ingresses: ['a'], ...spec } }, { creationTimestamp });

test('each layer wins over those below it', () => {
  const layers = [
    { objects: [config({ 'timeout-server': '1s' })] },
    { annotations: { 'haproxy.org/timeout-server': '2000' } },
    { annotations: { [`${NGINX}proxy-read-timeout`]: '3' } },
    { annotations: { 'fairlead.dev/read-timeout': '4s' } },
    { objects: [policy('newer', '2024-02-01T00:00:00Z', { readTimeout: '5s' })] },
    { objects: [policy('older', '2024-01-01T00:00:00Z', { readTimeout: '6s' })] },
    { onService: { 'haproxy.org/timeout-server': '7s' } },
  ];
  const timeouts = layers.map((_, index) => {
    const used = layers.slice(0, index + 1).reverse();
    const annotations = Object.assign({}, ...used.map((layer) => layer.annotations));
    return read(annotations, { objects: used.flatMap((layer) => layer.objects ?? []), onService: used[0].onService })
      .settings.readTimeout;
  });
  expect(timeouts).toEqual([1000, 2000, 3000, 4000, 5000, 6000, 7000]);
});

test('a ConfigMap key that several dialects know is read in the one that takes its value', () => {
  const balance = (value) => read({}, { objects: [config({ 'load-balance': value })] }).settings.loadBalance;
  expect(['ewma', 'round_robin', 'source'].map(balance)).toEqual(['leastconn', 'roundrobin', 'source']);
  expect(read({}, { objects: [config({ 'limit-rate': '2' })] }).settings.responseRate).toBe(2048);
});

test("a dialect's own default gives way to anything that was written", () => {
  const annotations = { 'haproxy.org/cors-enable': 'true' };
  expect(read(annotations).settings.corsMaxAge).toBe(5);
  expect(read(annotations, { objects: [config({ 'cors-max-age': '1m' })] }).settings.corsMaxAge).toBe(60);
});

test.for([
  [`${NGINX}proxy-buffers-number`, '8', 'not-needed', /streamed/],
  [`${NGINX}cors-max-age`, '5', 'not-needed', /no effect without cors/],
  ['haproxy.org/src-ip-header', 'X-Forwarded-For', 'not-needed', /trusted-proxies/],
  [`${NGINX}proxy-read-timeot`, '5', 'unsupported', /did you mean nginx.ingress.kubernetes.io\/proxy-read-timeout\?/],
  [
    'ingress.kubernetes.io/rewrite-target',
    '/',
    'unsupported',
    /did you mean nginx.ingress.kubernetes.io\/rewrite-target\?/,
  ],
  [`${NGINX}secure-backends`, 'true', 'not-needed', /has dropped it/],
  [`${NGINX}tidy-backends`, 'true', 'unsupported', /no such key/],
  ['haproxy.org/maxconn', '5', 'unsupported', /only works in the ConfigMap/],
  [`${NGINX}proxy-body-size`, '10 megs', 'invalid', /expected a size such as 512k or 8m, not "10 megs"/],
  [`${NGINX}limit-rps`, '0.5', 'invalid', /whole number/],
  [`${NGINX}ssl-ciphers`, 'NO-SUCH-CIPHER', 'invalid', /selects at least one/],
  [`${NGINX}upstream-vhost`, '$secret', 'invalid', /"\$secret" is not known/],
  ['fairlead.dev/request-headers', 'Content-Length: 0', 'invalid', /belongs to the proxy/],
])('%s: %s is %s, and closes nothing', ([key, value, fate, reason]) => {
  expect(read({ [key]: value }).fates).toMatchObject([
    { key, fate, reason: expect.stringMatching(reason), closes: false },
  ]);
});

test.for([
  [`${NGINX}auth-url`, 'http://$http_x_where/auth'],
  [`${NGINX}auth-url`, 'http://auth.$host/auth'],
  [`${NGINX}auth-ulr`, 'http://auth/'],
  [`${NGINX}auth-snippet`, 'proxy_pass http://elsewhere;'],
  [`${NGINX}configuration-snippet`, 'deny nobody;'],
  [`${NGINX}configuration-snippet`, 'access_by_lua_block { ngx.exit(403) }'],
  [`${NGINX}configuration-snippet`, 'return 403'],
  [`${NGINX}enable-modsecurity`, 'maybe'],
  ['haproxy.org/allow-list', 'patterns/office'],
  ['haproxy.org/client-ca', 'shop/ca'],
  ['fairlead.dev/oidc-auth', 'true'],
])('%s: %s closes the route', ([key, value]) => {
  expect(read({ [key]: value }).fates).toMatchObject([{ key, closes: true }]);
});

test.for([
  ['otlp-port', '65536'],
  ['otlp-collector-port', '0'],
  ['otlp-endpoint', 'collector:65536'],
  ['otlp-endpoint', 'http://collector:0/v1/traces'],
])('%s: %s is no port', ([key, value]) => {
  expect(read({}, { objects: [config({ [key]: value })] }).fates).toMatchObject([
    { key, fate: 'invalid', reason: expect.stringContaining('from 1 to 65535') },
  ]);
});

test('a key that another one overrides, or that a canary inherits, is not called applied', () => {
  const reasons = (annotations) => read(annotations).fates.map(({ reason }) => reason);
  expect(reasons({ [`${NGINX}upstream-vhost`]: 'a', 'fairlead.dev/upstream-host': 'b' })).toEqual([
    'fairlead.dev/upstream-host wins over it',
    undefined,
  ]);
  expect(reasons({ [`${NGINX}canary`]: 'true', [`${NGINX}upstream-vhost`]: 'a' })).toEqual([
    undefined,
    'a canary takes this from its main Ingress',
  ]);
});

test('a snippet cannot open a section of its own', () => {
  const { fates } = read(
    { 'fairlead.dev/backend-snippet': 'retries 1\n"frontend" mine' },
    { objects: [config({ 'allow-snippets': 'true' })] },
  );
  expect(fates.at(-1)).toMatchObject({ fate: 'invalid', reason: expect.stringMatching(/does not begin a section/) });
});
