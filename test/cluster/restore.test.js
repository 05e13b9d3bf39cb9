import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { startFairlead } from '../support/controller.js';
import { connect, httpOrigin } from '../support/index.js';
import { configMap, ingress, site, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { startRelay } from './support/relay.js';

let cluster, saved;

beforeAll(async () => {
  cluster = await Cluster.start();
  saved = await selfSigned('app.test');
  const app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  await cluster.apply(site('app', app, { secret: 'app' }), tlsSecret('app', saved));
  await cluster.backUp();
});

const advance = (prefix, count) =>
  Promise.all(Array.from({ length: count }, (_, n) => cluster.apply(configMap(`${prefix}-${n}`, {}))));

/** Starts a controller behind a relay, and makes changes that the backup lacks. */
async function startAhead(flags) {
  const relay = await startRelay(cluster);
  await advance('before', 200);
  await cluster.apply(ingress('lost', { service: 'app' }), tlsSecret('app', await selfSigned('app.test')));
  const kubeconfig = cluster.writeKubeconfig({ token: cluster.token }, relay.server);
  const controller = await startFairlead(['run', '--kubeconfig', kubeconfig, '--publish-address=192.0.2.1', ...flags]);
  await controller.serves('lost.test', 'app');
  await hasAddress(controller);
  return { relay, controller };
}

const hasAddress = (controller) =>
  controller.until(async () => {
    expect((await cluster.get(ingress('app'))).status.loadBalancer.ingress).toEqual([{ ip: '192.0.2.1' }]);
  });

async function expectRestored(controller) {
  await controller.serves('new.test', 'app');
  await controller.serves('lost.test', 404);
  await controller.until(async () => {
    const client = await connect(controller.ports.https, { tls: { servername: 'app.test' } });
    const { serialNumber } = client.socket.getPeerCertificate();
    client.close();
    expect(serialNumber).toBe(saved.serial);
  });
  await hasAddress(controller);
}

test(
  'a restored etcd is followed, even if its versions have overtaken the old ones',
  { timeout: 180_000 },
  async () => {
    const { relay, controller } = await startAhead([]);
    relay.fault = () => 503;
    await cluster.restore();
    await cluster.apply(ingress('new', { service: 'app' }));
    await advance('after', 400);
    relay.fault = () => undefined;
    await expectRestored(controller);
  },
);

test('a restore is noticed even if no request failed', { timeout: 180_000 }, async () => {
  const { relay, controller } = await startAhead(['--watch-timeout=2']);
  // A server that is too busy keeps the watches away without making them list again.
  const turnedAway = new Set();
  relay.fault = ({ url }) => (turnedAway.add(url.split('?')[0]), 429);
  const paths = ['/api/v1/secrets', '/apis/networking.k8s.io/v1/ingresses'];
  await controller.until(() => paths.every((path) => turnedAway.has(path)));
  await cluster.restore();
  await cluster.apply(ingress('new', { service: 'app' }));
  relay.fault = () => undefined;
  await expectRestored(controller);
  expect(controller.output).toContain('gone back in time');
});
