import { beforeAll, expect, test } from 'vitest';
import { startFairlead } from '../support/controller.js';
import { httpOrigin } from '../support/index.js';
import { ingress, namespace, service } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { helm, registerPod, startPod } from './support/pod.js';

let cluster;

// The real controller manager writes the slices and their hints. The chart's pods run on the node named `node`.
beforeAll(async () => {
  cluster = await Cluster.start();
  const { port } = await httpOrigin({ body: 'near' }, { host: '198.18.1.1' });
  await httpOrigin({ body: 'far' }, { host: '198.18.1.2', port });
  const spec = {
    selector: { app: 'app' },
    trafficDistribution: 'PreferClose',
    ports: [{ port: 80, targetPort: port }],
  };
  await cluster.apply(namespace('edge'), { ...service('app'), spec }, ingress('app'));
  for (const [name, zone] of Object.entries({ node: 'a', neighbour: 'a', remote: 'b' })) {
    const metadata = { name, labels: { 'topology.kubernetes.io/zone': zone } };
    await cluster.send('POST', '/api/v1/nodes', { metadata });
  }
  for (const [nodeName, address] of Object.entries({ neighbour: '198.18.1.1', remote: '198.18.1.2' })) {
    const metadata = { name: nodeName, namespace: 'default', labels: { app: 'app' } };
    await registerPod(cluster, metadata, address, { nodeName, containers: [{ name: 'app', image: 'app' }] });
  }
  cluster.startControllerManager();
});

const reaches = (replica, ...expected) =>
  replica.until(async () => {
    const bodies = new Set();
    for (let n = 0; n < 6; n++) bodies.add((await replica.get('app.test')).body);
    expect(bodies).toEqual(new Set(expected));
  });

const run = (flags, env) =>
  startFairlead(['run', '--kubeconfig', cluster.kubeconfig, ...flags], { env: { ...process.env, ...env } });

test('a replica whose node cannot be read says so, and uses every zone', async () => {
  const replica = await run([], { NODE_NAME: 'gone' });
  await reaches(replica, 'near', 'far');
  expect(replica.output).toContain('give --zone');
});

test('--zone wins over the node', async () => {
  await reaches(await run(['--zone=b'], { NODE_NAME: 'node' }), 'far');
});

test("the chart's pod prefers its node's zone, and leaves it when no pod there is ready", async () => {
  await helm(cluster, 'install', 'edge');
  const replica = await startPod(cluster, 'edge');
  await reaches(replica, 'near');
  const near = { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'neighbour', namespace: 'default' } };
  await cluster.setStatus(near, { conditions: [{ type: 'Ready', status: 'False' }] });
  await reaches(replica, 'far');
});

test("with ingress-nginx's profile, that controller's value turns zones on", async () => {
  const near = { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'neighbour', namespace: 'default' } };
  await cluster.setStatus(near, { conditions: [{ type: 'Ready', status: 'True' }] });
  await reaches(await run(['--zone=a', '--profile=ingress-nginx']), 'near', 'far');
  await cluster.apply(namespace('moved'));
  const extraEnvs = [
    { name: 'POD_IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } },
    { name: 'NODE_NAME', value: 'remote' },
  ];
  const controller = {
    profile: 'ingress-nginx',
    enableTopologyAwareRouting: true,
    extraEnvs,
    ingressClassResource: { enabled: false },
  };
  await helm(cluster, 'install', 'moved', { controller });
  await reaches(await startPod(cluster, 'moved'), 'far');
});
