import { expect, test } from 'vitest';
import { fairlead } from '../support/controller.js';

const manifests = (annotations, className = 'fairlead', endpoints = '') => `
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: shop
  annotations: ${JSON.stringify(annotations)}
spec:
  ingressClassName: ${className}
  rules:
    - host: shop.test
      http:
        paths:
          - { path: /, pathType: Prefix, backend: { service: { name: web, port: { number: 80 } } } }
          - { path: /api/(.*), pathType: ImplementationSpecific, backend: { service: { name: web, port: { number: 80 } } } }
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: shop-next
  annotations: { fairlead.dev/canary: true, fairlead.dev/canary-by-header: X-Next, fairlead.dev/canary-weight: 10 }
spec:
  ingressClassName: ${className}
  rules:
    - host: shop.test
      http: { paths: [{ path: /api/(.*), pathType: Prefix, backend: { service: { name: next, port: { number: 80 } } } }] }
---
{ apiVersion: v1, kind: Service, metadata: { name: web }, spec: { ports: [{ port: 80 }] } }
---
{ apiVersion: v1, kind: Service, metadata: { name: next }, spec: { ports: [{ port: 80 }] } }
---
{ apiVersion: v1, kind: Endpoints, metadata: { name: web }, subsets: [{ addresses: [{ ip: 10.0.0.1 }], ports: [{ port: 3000 }] }] }
---
${endpoints}
---
{ apiVersion: v1, kind: ConfigMap, metadata: { name: config }, data: { proxy-read-timeout: "30" } }
`;

const NGINX = 'nginx.ingress.kubernetes.io/';
const GOOD = {
  [`${NGINX}rewrite-target`]: '/v2/$1',
  [`${NGINX}proxy-buffering`]: 'off',
  [`${NGINX}proxy-body-sise`]: '1m',
};
const NEXT_POD = `{ apiVersion: v1, kind: Endpoints, metadata: { name: next }, subsets: [{ addresses: [{ ip: 10.0.0.2 }], ports: [{ port: 3000 }] }] }`;
const run = (input, ...args) => fairlead([...args, '--manifests=-', '--configmap=default/config'], { input });

test("check gives each route's state and each annotation's fate, and passes while nothing is lost", async () => {
  const { status, stdout } = await run(manifests(GOOD), 'check');
  expect(stdout).toBe(`ConfigMap default/config
  applied  proxy-read-timeout

Ingress default/shop
  served  shop.test/          regex  -> web:80  1 endpoint
  served  shop.test/api/(.*)  regex  -> web:80  1 endpoint
  unsupported  ${NGINX}proxy-body-sise  no such key; did you mean ${NGINX}proxy-body-size?
  not needed   ${NGINX}proxy-buffering  responses are streamed with back-pressure, and no snippet caches them
  applied      ${NGINX}rewrite-target

Ingress default/shop-next
  no-endpoints  shop.test/api/(.*)  prefix  -> next:80
  applied  fairlead.dev/canary
  applied  fairlead.dev/canary-by-header
  applied  fairlead.dev/canary-weight

2 Ingresses, 3 routes (1 no endpoints, 2 served), 7 settings (5 applied, 1 not needed, 1 unsupported).
No route is lost or closed.
`);
  expect(status).toBe(0);
});

test('check fails on a closed route, in JSON too, and takes other classes when asked', async () => {
  const input = manifests({ ...GOOD, [`${NGINX}auth-type`]: 'ntlm' }, 'nginx');
  const [skipping, all] = await Promise.all([
    run(input, 'check'),
    run(input, 'check', '--all-classes', '--output=json'),
  ]);
  expect(skipping).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Skipped 2 Ingresses not of class fairlead (nginx)'),
  });
  const report = JSON.parse(all.stdout);
  expect([all.status, report.ok]).toEqual([1, false]);
  expect(report.objects[1]).toMatchObject({ name: 'shop', routes: [{ state: 'closed' }, { state: 'closed' }] });
  expect(report.objects[1].settings).toContainEqual(
    expect.objectContaining({ key: `${NGINX}auth-type`, value: 'ntlm', fate: 'invalid', closes: true }),
  );
});

test('check fails on a manifest that cannot be read', async () => {
  const { status, stdout, stderr } = await run(
    'apiVersion: extensions/v1beta1\nkind: Ingress\nmetadata: {name: old}\n',
    'check',
  );
  expect(stdout + stderr).toMatch(/:1: .*extensions\/v1beta1/);
  expect(status).toBe(1);
});

test('explain shows the winner, the losers, the rewrite, the settings and the endpoints', async () => {
  const { stdout } = await run(
    manifests(GOOD, 'fairlead', NEXT_POD),
    'explain',
    'https://Shop.test/x/../api/items?page=2',
  );
  expect(stdout.replace(/_[\da-f]{10}/, '')).toBe(`GET https://shop.test/x/../api/items?page=2
Rules see the path as /api/items
Forwarded: it goes to Service web:80, as /v2/items?page=2.

Rule
  Ingress default/shop  shop.test/api/(.*)  regex  -> web:80  backend default_shop_web_80

Canary
  Ingress default/shop-next  shop.test/api/(.*)  prefix  -> next:80  gets 10% of such requests: its weight is 10 of 100

Rules that lost
  Ingress default/shop  shop.test/  regex  -> web:80  a longer path comes first

Settings
  rewrite-target  /v2/$1  from ${NGINX}rewrite-target on Ingress default/shop
  read-timeout    30      from proxy-read-timeout on ConfigMap default/config

Endpoints
  10.0.0.1:3000  ready

Problems
  UnsupportedSetting  ${NGINX}proxy-body-sise: no such key; did you mean ${NGINX}proxy-body-size?
`);
});

test('explain follows the method and headers, and refuses what is not a URL', async () => {
  const input = manifests({ ...GOOD, [`${NGINX}enable-cors`]: 'true' }, 'fairlead', NEXT_POD);
  const [canary, preflight, bad] = await Promise.all([
    run(input, 'explain', 'localhost/api/a', '-H', 'Host: shop.test', '-H', 'X-Next: always', '--json'),
    run(
      input,
      'explain',
      'shop.test',
      '-X',
      'OPTIONS',
      '-H',
      'Origin: https://a.test',
      '-H',
      'Access-Control-Request-Method: PUT',
      '--json',
    ),
    run(input, 'explain', 'ftp://shop.test'),
  ]);
  expect(JSON.parse(canary.stdout)).toMatchObject({
    winner: { ingress: 'default/shop-next' },
    outcome: { why: 'it goes to Service next:80' },
  });
  expect(JSON.parse(preflight.stdout).outcome.status).toBe(204);
  expect(bad).toMatchObject({ status: 1, stderr: expect.stringContaining('is not an http or https URL') });
});
