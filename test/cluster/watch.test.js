import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { fairlead, startFairlead } from '../support/controller.js';
import { connect, httpOrigin, tempDir } from '../support/index.js';
import { ingress, service, site, slice, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { startRelay } from './support/relay.js';

let cluster, app, relay, controller;

beforeAll(async () => {
  cluster = await Cluster.start();
  app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  await cluster.apply(site('app', app));
  await Promise.all(Array.from({ length: 520 }, (_, n) => cluster.apply(ingress(`page-${n}`, { service: 'app' }))));
  relay = await startRelay(cluster);
  const kubeconfig = cluster.writeKubeconfig({ token: cluster.token }, relay.server);
  controller = await startFairlead(['run', '--kubeconfig', kubeconfig, '--watch-timeout=2']);
});

async function certificateOf(servername) {
  const client = await connect(controller.ports.https, { tls: { servername } });
  const { serialNumber } = client.socket.getPeerCertificate();
  client.close();
  return serialNumber;
}

const shows = (host, { serial }) => controller.until(async () => (await certificateOf(host)) === serial);
const requestsFor = (part) => relay.requests.filter(({ url }) => url.includes(part));

test("starts from the API server's cache, and without the CRDs installed", async () => {
  expect(requestsFor('/ingresses?')[0].url).toContain('resourceVersion=0');
  expect(await controller.metric('served_objects')).toBe(521);
  expect((await controller.get('page-99.test')).body).toBe('app');
});

test('a later list is never from the cache, and loses nothing beyond its first page', async () => {
  const before = requestsFor('/ingresses?').length;
  const since = () =>
    requestsFor('/ingresses?')
      .slice(before)
      .map(({ url }) => url);
  relay.fault = ({ url }) =>
    url.includes('/ingresses?watch') && !since().some((each) => each.includes('continue=')) ? 410 : undefined;
  await controller.until(() => since().some((url) => url.includes('continue=')) && since().at(-1).includes('watch='));
  relay.fault = () => undefined;
  expect(since().filter((url) => /resourceVersion=0\b/.test(url))).toEqual([]);
  expect(await controller.metric('served_objects')).toBe(521);
});

test('an Ingress applied with kubectl is served over HTTP and HTTPS, and follows edits', async () => {
  const [first, second] = [await selfSigned('secure.test'), await selfSigned('secure.test')];
  const objects = [tlsSecret('secure', first), ingress('secure', { service: 'app', secret: 'secure' })];
  await cluster.run(
    'kubectl',
    ['apply', '-f', '-'],
    JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects }),
  );
  await controller.serves('secure.test', 'app', { tls: { servername: 'secure.test' } });
  expect(await certificateOf('secure.test')).toBe(first.serial);
  const { status, headers } = await controller.get('secure.test');
  expect([status, headers.location]).toEqual([308, `https://secure.test:${controller.ports.https}/`]);
  expect(
    await controller.metric('certificate_expiry_timestamp_seconds{namespace="default",secret="secure"}'),
  ).toBeGreaterThan(Date.now() / 1000);

  await cluster.apply(tlsSecret('secure', second));
  await shows('secure.test', second);
  await cluster.delete(objects);
  await controller.serves('secure.test', 404);
  expect(controller.output).not.toMatch(/PRIVATE KEY|LS0tLS1CRUdJTi/);
});

test('a Service without slices is served from its Endpoints', async () => {
  const subsets = [{ addresses: [{ ip: '198.18.1.1' }], ports: [{ name: 'http', port: app.port }] }];
  const endpoints = { apiVersion: 'v1', kind: 'Endpoints', metadata: { name: 'old', namespace: 'default' }, subsets };
  await cluster.apply(service('old'), endpoints, ingress('old'));
  await controller.serves('old.test', 'app');
});

test('Secrets that nothing refers to are never read', async () => {
  const before = relay.bytes;
  for (let n = 0; n < 10; n++) {
    const metadata = { name: `sh.helm.release.v1.big.v${n}`, namespace: 'default' };
    const data = { release: randomBytes(500_000).toString('base64') };
    await cluster.apply({ apiVersion: 'v1', kind: 'Secret', type: 'helm.sh/release.v1', metadata, data });
  }
  // This one's events come after theirs.
  const certificate = await selfSigned('marker.test');
  await cluster.apply(ingress('marker', { service: 'app', secret: 'marker' }));
  await controller.serves('marker.test', 308);
  await cluster.apply(tlsSecret('marker', certificate));
  await shows('marker.test', certificate);
  expect(requestsFor('sh.helm')).toEqual([]);
  expect(relay.bytes - before).toBeLessThan(500_000);
});

test('a route waits for a Secret that is still being fetched', async () => {
  const certificate = await selfSigned('slow.test');
  let release;
  const held = new Promise((resolve) => (release = resolve));
  relay.fault = ({ url }) => (url.endsWith('/secrets/slow') ? held : undefined);
  await cluster.apply(tlsSecret('slow', certificate), ingress('slow', { service: 'app', secret: 'slow' }));
  await controller.until(() => requestsFor('/secrets/slow').length > 0);
  const renewals = requestsFor('/services?').length;
  await controller.until(() => requestsFor('/services?').length > renewals);
  expect((await controller.get('slow.test')).status).toBe(404);
  release();
  await controller.serves('slow.test', 308);
  expect(await certificateOf('slow.test')).toBe(certificate.serial);
});

test('a Secret that the API server cannot read holds up no other route for long', async () => {
  const certificate = await selfSigned('unreadable.test');
  relay.fault = ({ url }) => (url.endsWith('/secrets/unreadable') ? 500 : undefined);
  await cluster.apply(
    tlsSecret('unreadable', certificate),
    ingress('unreadable', { service: 'app', secret: 'unreadable' }),
  );
  await cluster.apply(ingress('bystander', { service: 'app' }));
  await controller.serves('bystander.test', 'app');
  relay.fault = () => undefined;
  await shows('unreadable.test', certificate);
});

test('a watch that goes silent is given up and resumed', async () => {
  relay.silence();
  await cluster.apply(ingress('unheard', { service: 'app' }));
  await controller.serves('unheard.test', 'app');
  await controller.until(() => controller.output.includes('was silent for'));
});

test.for([429, 500, 410])('changes made while every request gets %i are caught up with', async (status) => {
  const [first, second] = [await selfSigned('away.test'), await selfSigned('away.test')];
  const doomed = ingress(`doomed-${status}`, { service: 'app' });
  await cluster.apply(tlsSecret('away', first), ingress('away', { service: 'app', secret: 'away' }), doomed);
  await controller.serves(`doomed-${status}.test`, 'app');
  const refused = new Set();
  relay.fault = ({ url }) => (refused.add(url.split('?')[0]), status);
  relay.cut();
  await controller.until(() => refused.has('/api/v1/secrets') && refused.has('/apis/networking.k8s.io/v1/ingresses'));
  await cluster.delete(doomed);
  await cluster.apply(ingress(`born-${status}`, { service: 'app' }), tlsSecret('away', second));
  expect((await controller.get(`doomed-${status}.test`)).body).toBe('app');
  relay.fault = () => undefined;
  await controller.serves(`born-${status}.test`, 'app');
  await controller.serves(`doomed-${status}.test`, 404);
  await shows('away.test', second);
});

test('a change that alters no file causes no reload', async () => {
  const reloads = await controller.metric('reloads_total');
  await cluster.apply(
    service('unused'),
    slice('unused', 80, ['198.18.9.9']),
    ingress('foreign', { className: 'other' }),
  );
  await cluster.setStatus(ingress('app'), { loadBalancer: { ingress: [{ ip: '192.0.2.1' }] } });
  await cluster.apply(ingress('last', { service: 'app' }));
  await controller.serves('last.test', 'app');
  await controller.until(async () => (await controller.metric('reloads_total')) > reloads);
  expect(await controller.metric('reloads_total')).toBe(reloads + 1);
});

test('a rotated token is picked up from its file', async () => {
  const tokenFile = join(tempDir(), 'token');
  writeFileSync(tokenFile, 'expired');
  const second = await startFairlead(['run', '--kubeconfig', cluster.writeKubeconfig({ tokenFile })], { wait: false });
  await second.until(() => second.output.includes('401 from the API server'));
  expect((await second.health('/readyz')).status).toBe(503);
  writeFileSync(tokenFile, `${cluster.token}\n`);
  await second.serves('app.test', 'app');
});

test('render reads a cluster once, also through an exec plugin, and fails at once if it may not', async () => {
  const credential = JSON.stringify({ status: { token: cluster.token } });
  const exec = { apiVersion: 'client.authentication.k8s.io/v1', command: 'echo', args: [credential] };
  const dir = tempDir();
  const render = (user) => fairlead(['render', '--config-dir', dir, '--kubeconfig', cluster.writeKubeconfig(user)]);
  expect(await render({ exec })).toMatchObject({ status: 0 });
  expect(readFileSync(join(dir, 'haproxy.cfg'), 'utf8')).toContain(app.address);
  expect(await render({ token: 'wrong' })).toMatchObject({ status: 1, stderr: expect.stringContaining('401') });
});

test('many certificates are read by two lists, which leave out the Secrets that nothing refers to', async () => {
  const [certificate, renewed, unused] = await Promise.all(
    ['*.many.test', '*.many.test', 'x.test'].map((name) => selfSigned(name)),
  );
  const names = Array.from({ length: 120 }, (_, n) => `s${n}.many`);
  const secrets = names.map((name) => tlsSecret(name, certificate));
  secrets[0].type = 'Opaque';
  const spare = tlsSecret('spare', unused);
  const ingresses = names.map((name) => ingress(name, { service: 'app', secret: name }));
  await Promise.all([spare, ...secrets, ...ingresses].map((object) => cluster.apply(object)));
  await controller.stop();

  const [asked, kubeconfig] = [relay.requests.length, cluster.writeKubeconfig({ token: cluster.token }, relay.server)];
  controller = await startFairlead(['run', '--kubeconfig', kubeconfig]);
  for (const name of ['s0', 's1', 's119']) expect(await certificateOf(`${name}.many.test`)).toBe(certificate.serial);
  const urls = relay.requests.slice(asked).map(({ url }) => decodeURIComponent(url));
  expect(urls.filter((url) => /secrets\/s\d+\.many/.test(url))).toEqual([expect.stringContaining('/s0.many')]);
  expect(urls.filter((url) => url.includes('metadata.name!=spare'))).toHaveLength(1);
  await cluster.apply(tlsSecret('s1.many', renewed));
  await shows('s1.many.test', renewed);
});
