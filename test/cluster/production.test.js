import { once } from 'node:events';
import { createServer } from 'node:http';
import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { startLoad } from '../support/controller.js';
import { httpOrigin, onCleanup } from '../support/index.js';
import { ingress, namespace, service, site, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { helm, registerPod, startPod } from './support/pod.js';

const LEASE = '/apis/coordination.k8s.io/v1/namespaces/edge/leases/fairlead-leader';
const ADDRESS = [{ ip: '192.0.2.10' }];
let cluster, app, pods;

beforeAll(async () => {
  cluster = await Cluster.start();
  cluster.startControllerManager();
  app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  await cluster.apply(namespace('edge'), site('app', app), ingress('foreign', { className: 'other' }));
  await helm(cluster, 'install', 'edge', {
    controller: { config: { 'allow-snippets': true }, sharedRateLimits: { enabled: true } },
  });
  await cluster.setStatus(service('fairlead', 'edge'), { loadBalancer: { ingress: ADDRESS } });
  pods = await Promise.all([1, 2].map(() => startPod(cluster, 'edge')));
});

const until = (check) => pods[0].until(check);
const addressOf = async (name) => (await cluster.get(ingress(name))).status.loadBalancer.ingress;
const hasAddress = (name, address = ADDRESS) => until(async () => expect(await addressOf(name)).toEqual(address));

/** The leader and the follower. */
function roles() {
  return until(async () => {
    const leads = await Promise.all(pods.map((pod) => pod.metric('leader')));
    expect(leads.toSorted((a, b) => a - b)).toEqual([0, 1]);
    return leads[0] ? pods : pods.toReversed();
  });
}

async function revive(pod) {
  for (const container of ['controller', 'proxy']) pod.restart(container);
  await pod.until(pod.isReady);
}

test("the leader gives our Ingresses the Service's address, and follows it", async () => {
  await hasAddress('app');
  const moved = [{ ip: '192.0.2.11' }, { hostname: 'lb.test' }];
  await cluster.setStatus(service('fairlead', 'edge'), { loadBalancer: { ingress: moved } });
  await hasAddress('app', moved);
  await cluster.setStatus(service('fairlead', 'edge'), { loadBalancer: { ingress: ADDRESS } });
  await hasAddress('app');
  await cluster.setStatus(ingress('app'), { loadBalancer: { ingress: null } });
  await hasAddress('app');
  expect(await addressOf('foreign')).toBeUndefined();
});

test('each problem is one Event on the object at fault', async () => {
  const [mine, other] = [await selfSigned('mismatched.test'), await selfSigned('other.test')];
  const faulty = {
    absent: ingress('no-service', { service: 'absent' }),
    'no-such-secret': ingress('no-secret', { service: 'app', secret: 'no-such-secret' }),
    mismatched: ingress('mismatched', { service: 'app', secret: 'mismatched' }),
    'default/app': ingress('younger', { host: 'app.test', service: 'app' }),
    soon: ingress('bad-value', {
      service: 'app',
      annotations: { 'nginx.ingress.kubernetes.io/proxy-read-timeout': 'soon' },
    }),
  };
  await cluster.apply(tlsSecret('mismatched', { cert: mine.cert, key: other.key }), Object.values(faulty));
  for (const [clue, object] of Object.entries(faulty)) {
    const expected = [{ type: 'Warning', message: expect.stringContaining(clue) }];
    await until(async () => expect(await cluster.eventsOf(object)).toMatchObject(expected));
  }
  expect(await cluster.run('kubectl', ['describe', 'ingress', 'no-service'])).toMatch(/Warning +ServiceNotFound/);
});

test('killing the leader leaves status and traffic intact, and repeats no Event', async () => {
  const [leader, follower] = await roles();
  const { resourceVersion } = (await cluster.get(ingress('app'))).metadata;
  const load = startLoad(follower, 'app.test', { keepAlive: true });
  await leader.kill();
  await cluster.apply(ingress('after-kill'));
  await follower.until(async () => (await cluster.eventsOf(ingress('after-kill'))).length > 0);
  await hasAddress('after-kill');
  expect((await cluster.get(LEASE)).spec).toMatchObject({ holderIdentity: follower.name });
  expect((await cluster.get(ingress('app'))).metadata.resourceVersion).toBe(resourceVersion);
  expect(await cluster.eventsOf(ingress('no-service'))).toHaveLength(1);
  expect((await load.stop()).failures).toEqual([]);
  await revive(leader);
});

test('a rolling update of ten endpoints under load gives no error', async () => {
  const labels = { app: 'rolling' };
  const startApp = async (address) => {
    const server = createServer((_, response) => void (server.served++, response.end('ok')));
    await once(Object.assign(server, { served: 0 }).listen(3000, address), 'listening');
    onCleanup(() => server.close().closeAllConnections());
    const metadata = { name: `rolling-${address}`, namespace: 'default', labels };
    return { server, pod: await registerPod(cluster, metadata, address) };
  };
  const running = await Promise.all(Array.from({ length: 10 }, (_, n) => startApp(`198.18.2.${n + 1}`)));
  const spec = { selector: labels, ports: [{ name: 'http', port: 80, targetPort: 3000 }] };
  await cluster.apply({ ...service('rolling'), spec }, ingress('rolling'));
  await pods[0].serves('rolling.test', 'ok');
  const load = startLoad(pods[0], 'rolling.test', { keepAlive: pods[0].engine === 'fairlead' });
  for (const [n, old] of running.entries()) {
    // With no kubelet to confirm its end, a deleted Pod stays as terminating.
    await cluster.delete(old.pod);
    const fresh = await startApp(`198.18.3.${n + 1}`);
    // The old pod's preStop delay. A config that uses the new pod also drains the old, which was deleted first.
    await until(() => fresh.server.served > 0);
    await new Promise((resolve) => old.server.close(resolve));
    await cluster.send('DELETE', `/api/v1/namespaces/default/pods/${old.pod.metadata.name}?gracePeriodSeconds=0`);
  }
  await load.progress();
  expect((await load.stop()).failures).toEqual([]);
});

test('one Ingress that the proxy refuses leaves 99 working and changeable, across restarts too', async () => {
  const [pod] = pods;
  const names = Array.from({ length: 99 }, (_, n) => `tenant-${n}`);
  const annotations = { 'haproxy.org/backend-config-snippet': 'no-such-keyword here' };
  const broken = ingress('broken', { service: 'app', annotations });
  await cluster.apply(broken);
  await Promise.all(names.map((name) => cluster.apply(ingress(name, { service: 'app' }))));
  const othersWork = async (round) => {
    await cluster.apply(ingress('tenant-0', { service: 'app', host: `${round}.test` }));
    for (const name of [round, ...names.slice(1)]) await pod.serves(`${name}.test`, 'app');
    expect((await pod.get('broken.test')).status).toBeGreaterThanOrEqual(400);
    expect(await pod.metric('rejected_objects')).toBe(1);
  };
  await othersWork('first');
  await until(async () =>
    expect(await cluster.eventsOf(broken)).toMatchObject([{ message: expect.stringContaining('no-such-keyword') }]),
  );

  await pod.kill();
  pod.emptyVolume();
  await revive(pod);
  await othersWork('restarted');
  await cluster.apply(ingress('broken', { service: 'app' }));
  await pod.serves('broken.test', 'app');
  expect(await pod.metric('rejected_objects')).toBe(0);
});

test('rate limits count across the replicas', async () => {
  for (const pod of pods) await pod.register();
  const annotations = { 'haproxy.org/rate-limit-requests': '10', 'haproxy.org/rate-limit-period': '10m' };
  await cluster.apply(ingress('limited', { service: 'app', annotations }));
  for (const pod of pods) await pod.serves('limited.test', 'app');
  // Each round is a new client, which uses up its limit on one replica and is then new only to the other.
  let round = 0;
  await until(async () => {
    const options = { from: `198.18.50.${(++round % 250) + 1}` };
    for (let n = 0; n < 12; n++) await pods[0].get('limited.test', '/', options);
    return (await pods[1].get('limited.test', '/', options)).status >= 400;
  });
});

test('through an outage of the API server traffic never stops, and the controllers catch up', async () => {
  const load = startLoad(pods[0], 'app.test');
  await cluster.apiServer.killGroup();
  await until(async () => (await pods[0].metric('leader')) + (await pods[1].metric('leader')) === 0);
  expect(await pods[0].isReady()).toBe(true);

  // A pod whose containers restart now serves the last good files.
  await pods[1].kill();
  for (const container of ['controller', 'proxy']) pods[1].restart(container);
  await pods[1].serves('app.test', 'app');

  await cluster.startApiServer();
  await cluster.apply(ingress('after-outage', { service: 'app' }));
  for (const pod of pods) await pod.serves('after-outage.test', 'app');
  await hasAddress('after-outage');
  expect((await load.stop()).failures).toEqual([]);
}, 150_000);

test('on SIGTERM a pod turns unready, goes on serving, drains, and hands over the lead with status intact', async () => {
  const [leader, follower] = await roles();
  let finish;
  const slow = await httpOrigin(
    ({ url }) => (url === '/' ? { body: 'quick' } : new Promise((resolve) => (finish = resolve))),
    { host: '198.18.1.3' },
  );
  await cluster.apply(site('slow', slow));
  await leader.serves('slow.test', 'quick');
  const underWay = leader.get('slow.test', '/slow');
  await until(() => finish !== undefined);

  const exits = [leader.controller.stop(), leader.proxy.stop()];
  await leader.until(async () => (await leader.health('/readyz')).status === 503);
  expect((await leader.get('app.test')).body).toBe('app');
  await leader.until(() =>
    leader.get('app.test').then(
      () => false,
      ({ code }) => code === 'ECONNREFUSED',
    ),
  );
  finish({ body: 'finished' });
  expect((await underWay).body).toBe('finished');
  expect(await Promise.all(exits)).toEqual([0, 0]);
  await follower.until(async () => (await cluster.get(LEASE)).spec.holderIdentity === follower.name);
  expect(await addressOf('app')).toEqual(ADDRESS);
});
