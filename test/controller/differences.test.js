import { expect, test } from 'vitest';
import { differencesOf } from '../../controller/explain/migration.ts';
import { DIFFERENCES } from '../../controller/explain/nginx-differences.ts';
import { modelOf } from '../../controller/inputs/builder.ts';
import { backend, config, ingress, planOptions, storeOf } from '../routes/support/planning.js';
import { fairlead } from '../support/controller.js';

const nginx = (keys) =>
  Object.fromEntries(Object.entries(keys).map(([key, value]) => [`nginx.ingress.kubernetes.io/${key}`, value]));
const shop = (keys = {}, more = {}) =>
  ingress('a', 'shop', { hosts: ['shop.test'], annotations: nginx(keys), ...more });

/** For each difference, objects that it touches, and that no other does. */
const EXAMPLES = {
  snippets: [shop({ 'configuration-snippet': 'more_set_headers "A: b";' })],
  ModSecurity: [shop({ 'enable-modsecurity': 'true' })],
  FastCGI: [shop({ 'backend-protocol': 'FCGI' })],
  'digest auth': [shop({ 'auth-type': 'digest' })],
  patterns: [shop({ 'use-regex': 'true' }, { paths: ['/(a)\\1'] })],
  rewrites: [shop({ 'rewrite-target': '/$1' }, { paths: ['/a/(.*)'] })],
  'a host in several namespaces': [shop(), ingress('b', 'shop', { hosts: ['shop.test'], paths: ['/b'] })],
  'a Service behind several Ingresses': [
    shop({ 'service-upstream': 'true' }),
    ingress('a', 'other', { hosts: ['other.test'] }),
  ],
  'objects in other namespaces': [shop({ 'custom-headers': 'b/headers' })],
  'values that cannot be read': [shop({ 'proxy-read-timeout': '20k' })],
  "other controllers' annotations": [shop({}, { annotations: { 'haproxy.org/timeout-server': '1s' } })],
  '`auth-secret` alone': [shop({ 'auth-secret': 'users' })],
  CORS: [shop({ 'enable-cors': 'true' })],
  'time-outs': [shop({ 'proxy-send-timeout': '5' })],
  buffering: [shop({ 'proxy-buffering': 'on' })],
  'header sizes': [config({ 'large-client-header-buffers': '4 16k' })],
  connections: [config({ 'keep-alive-requests': '100' })],
  compression: [config({ 'use-gzip': 'true' })],
  GeoIP: [config({ 'use-geoip2': 'true' })],
  'rate limits': [shop({ 'limit-rps': '1' })],
  '`limit-rate`': [shop({ 'limit-rate': '1' })],
  affinity: [shop({ affinity: 'cookie' })],
  balancing: [config({ 'load-balance': 'ewma' })],
  'variables in the host of `auth-url`': [shop({ 'auth-url': 'https://$host/oauth2/auth' })],
  'client certificates': [shop({ 'auth-tls-secret': 'a/ca' })],
  '`ssl-passthrough`': [shop({ 'ssl-passthrough': 'true' })],
  '`custom-http-errors`': [shop({ 'custom-http-errors': '404' })],
  'proxies in front': [config({ 'proxy-real-ip-cidr': '10.0.0.0/8' })],
  '`block-cidrs`': [config({ 'block-cidrs': '10.0.0.0/8' })],
  '`canary-by-header-pattern`': [shop({ canary: 'true', 'canary-by-header': 'x', 'canary-by-header-pattern': '(' })],
  'redirects on a default backend': [
    shop({ 'permanent-redirect': 'https://b.test' }, { hosts: [], spec: { defaultBackend: backend('app') } }),
  ],
  '`mirror-target`': [shop({ 'mirror-target': 'http://copy.test:8080$request_uri' })],
  '`more_clear_headers`': [shop({ 'configuration-snippet': 'more_clear_headers Date;' })],
};

/** The wider differences of which an example is a case too. */
const ALSO = {
  'objects in other namespaces': ['values that cannot be read'],
  '`canary-by-header-pattern`': ['values that cannot be read'],
  '`more_clear_headers`': ['snippets'],
};

function touching(objects) {
  const model = modelOf(storeOf(objects), planOptions({ profile: 'ingress-nginx' }));
  return differencesOf(model, () => true).flatMap(({ subject, objects: names }) => (names.length > 0 ? subject : []));
}

test.for(DIFFERENCES.flatMap(({ subject, touches }) => (touches ? subject : [])))(
  'check finds the difference in %s',
  (subject) => {
    expect(new Set(touching(EXAMPLES[subject]))).toEqual(new Set([subject, ...(ALSO[subject] ?? [])]));
  },
);

test('keys that are off, and values that behave alike, touch nothing', () => {
  const keys = {
    'enable-cors': 'false',
    'proxy-buffering': 'off',
    'proxy-send-timeout': '60',
    'auth-url': 'http://auth.test$request_uri',
  };
  expect(touching([shop(keys), config({ 'use-gzip': 'false' })])).toEqual([]);
});

test('check prints the differences with their objects, and only with the profile', async () => {
  const input = JSON.stringify({ apiVersion: 'networking.k8s.io/v1', ...shop({ 'limit-rate': '1' }) });
  const check = async (...flags) => (await fairlead(['check', '--manifests=-', ...flags], { input })).stdout;
  const text = await check('--profile=ingress-nginx');
  expect(text).toContain('\n  limit-rate: It holds whether or not proxy-buffering is on.\n    Ingress a/shop\n');
  expect(text).toMatch(/\n {2}WebSockets: .*\n {4}every route\n/);
  expect(text).not.toContain('affinity');
  expect(await check()).not.toContain('Differences');
});
