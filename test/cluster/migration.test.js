import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { selfSigned } from '../support/certificates.js';
import { fairlead, startFairlead } from '../support/controller.js';
import { httpOrigin } from '../support/index.js';
import { configMap, ingress, namespace, service, site, slice, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { helm, startPod } from './support/pod.js';

let cluster, app;

beforeAll(async () => {
  cluster = await Cluster.start();
  app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  await cluster.apply(site('app', app));
});

const run = (...flags) => startFairlead(['run', `--kubeconfig=${cluster.kubeconfig}`, ...flags]);
const addressOf = async (object) => (await cluster.get(object)).status.loadBalancer.ingress;

test("a values file for ingress-nginx's chart installs, and its pod serves as the values say", async () => {
  const values = parse(readFileSync(new URL('../chart/values/cloud.yaml', import.meta.url), 'utf8'));
  // Low ports need the sysctl that a kubelet would set.
  delete values.controller.containerPort;
  const wildcard = await selfSigned('*.cloud.test');
  const pages = await httpOrigin({ status: 404, body: 'our page' }, { host: '198.18.1.2' });
  await cluster.apply(
    namespace('cloud'),
    tlsSecret('wildcard', wildcard, 'cloud'),
    slice('fairlead-defaultbackend', pages.port, ['198.18.1.2'], 'cloud'),
    ingress('shop', { host: 'shop.cloud.test', service: 'app', className: 'edge' }),
  );
  expect(await helm(cluster, 'install', 'cloud', values)).toContain('enable-ssl-passthrough has no effect');
  const pod = await startPod(cluster, 'cloud');
  const response = await pod.get('shop.cloud.test', '/', { tls: { servername: 'shop.cloud.test', ca: wildcard.cert } });
  expect(response).toMatchObject({ body: 'app', headers: { 'x-frame-options': 'deny' } });
  expect(app.requests.at(-1).headers['x-edge']).toBe('1');
  expect((await pod.get('unknown.test')).body).toBe('our page');
  expect(pod.controller.output).not.toContain('403 from');
  await cluster.run('helm', ['uninstall', 'fairlead', '--namespace=cloud']);
});

test('without a Service to publish, Ingresses get the addresses of the nodes with ready pods', async () => {
  const mine = ingress('metal', { service: 'app', className: 'metal' });
  await cluster.apply(namespace('metal'), mine);
  const controller = { publishService: { enabled: false }, ingressClassResource: { name: 'metal' } };
  await helm(cluster, 'install', 'metal', { controller });
  const nodes = {
    one: [
      { type: 'InternalIP', address: '10.0.0.1' },
      { type: 'ExternalIP', address: '192.0.2.1' },
    ],
    two: [{ type: 'InternalIP', address: '10.0.0.2' }],
  };
  for (const [name, addresses] of Object.entries(nodes))
    await cluster
      .apply({ apiVersion: 'v1', kind: 'Node', metadata: { name } })
      .then(() => cluster.setStatus({ apiVersion: 'v1', kind: 'Node', metadata: { name } }, { addresses }));
  const pods = await Promise.all([1, 2].map(() => startPod(cluster, 'metal')));
  await pods[0].register('one');
  const second = await pods[1].register('two');
  await pods[0].until(async () => expect(await addressOf(mine)).toEqual([{ ip: '10.0.0.2' }, { ip: '192.0.2.1' }]));
  await cluster.setStatus(second, { conditions: [{ type: 'Ready', status: 'False' }] });
  await pods[0].until(async () => expect(await addressOf(mine)).toEqual([{ ip: '192.0.2.1' }]));
});

describe('a cut-over', () => {
  const THEIRS = [{ ip: '192.0.2.80' }];
  const OURS = [{ ip: '192.0.2.90' }];
  const ingressClass = (name, controller) => ({
    apiVersion: 'networking.k8s.io/v1',
    kind: 'IngressClass',
    metadata: { name },
    spec: { controller },
  });
  const old = ingress('old', { service: 'app', className: 'nginx' });
  const beside = (...flags) =>
    run(
      '--ingress-class=ours',
      '--ingress-class=nginx',
      '--publish-address=192.0.2.90',
      '--lease-duration=2',
      ...flags,
    );
  const setAddress = (object, addresses) => cluster.setStatus(object, { loadBalancer: { ingress: addresses } });
  const gets = (controller, object, addresses) =>
    controller.until(async () => expect(await addressOf(object)).toEqual(addresses));

  /** Statuses are written in order, so whatever was due before this one has been written when it has. */
  async function writesHaveSettled(controller) {
    const marker = ingress('marker', { service: 'app', className: 'ours' });
    await cluster.apply(marker);
    for (let round = 0; round < 2; round++) {
      await setAddress(marker, null);
      await gets(controller, marker, OURS);
    }
  }

  test('serves the old class, and leaves its status to the old controller until that is gone', async () => {
    await cluster.apply(ingressClass('nginx', 'k8s.io/ingress-nginx'), old);
    await setAddress(old, THEIRS);
    const controller = await beside();
    expect((await controller.get('old.test')).body).toBe('app');
    await writesHaveSettled(controller);
    expect(await addressOf(old)).toEqual(THEIRS);

    await cluster.delete(ingressClass('nginx'));
    await writesHaveSettled(controller);
    expect(await addressOf(old)).toEqual(THEIRS);
    expect((await controller.get('old.test')).body).toBe('app');

    await cluster.apply(ingressClass('nginx', 'fairlead.dev/ingress-controller'));
    await gets(controller, old, OURS);
    await cluster.delete(ingressClass('nginx'));
  });

  test('fills a status that nobody else writes', async () => {
    await setAddress(old, null);
    await gets(await beside(), old, OURS);
  });

  test('takes the status when it is told to', async () => {
    await cluster.apply(ingressClass('nginx', 'k8s.io/ingress-nginx'));
    await setAddress(old, THEIRS);
    await gets(await beside('--status-class=nginx'), old, OURS);
  });

  test('serves the Ingresses without a class while the old class is the default, and leaves their status', async () => {
    const classless = ingress('classless', { service: 'app', className: null });
    const annotations = { 'ingressclass.kubernetes.io/is-default-class': 'true' };
    await cluster.apply(classless, {
      ...ingressClass('nginx', 'k8s.io/ingress-nginx'),
      metadata: { name: 'nginx', annotations },
    });
    const controller = await beside();
    expect((await controller.get('classless.test')).body).toBe('app');
    await writesHaveSettled(controller);
    expect(await addressOf(classless)).toBeUndefined();
    await cluster.delete(ingressClass('nginx'), classless);
  });
});

test('a route that loses its last endpoint gets an Event', async () => {
  const objects = site('idle', app, { className: 'idle' });
  await cluster.apply(objects);
  const controller = await run('--ingress-class=idle');
  await cluster.apply(slice('idle', app.port, [{ address: '198.18.1.1', conditions: { ready: false } }]));
  await controller.until(async () =>
    expect(await cluster.eventsOf(objects.at(-1))).toMatchObject([
      { type: 'Warning', reason: 'NoEndpoints', message: expect.stringContaining('Service default/idle') },
    ]),
  );
});

test('a namespace selector follows the labels of namespaces', async () => {
  await cluster.apply(namespace('team'), site('team', app, { namespace: 'team' }));
  const controller = await run('--watch-namespace-selector=edge=yes');
  expect((await controller.get('team.test')).status).toBe(404);
  await cluster.apply(namespace('team', { edge: 'yes' }));
  await controller.serves('team.test', 'app');
  expect((await controller.get('app.test')).status).toBe(404);
  await cluster.apply(namespace('team', { edge: 'no' }));
  await controller.serves('team.test', 404);
});

describe('check, with manifests on top of the cluster', () => {
  async function check(objects, ...flags) {
    const args = ['check', `--kubeconfig=${cluster.kubeconfig}`, '--manifests=-', '--json', ...flags];
    const { status, stdout } = await fairlead(args, { input: JSON.stringify(objects) });
    const report = JSON.parse(stdout).objects;
    const reasons = report.map(({ name, problems }) => [name, problems.map(({ reason }) => reason).join()]);
    return { status, ...Object.fromEntries(reasons) };
  }

  beforeAll(() =>
    cluster.apply(ingress('broken-already'), namespace('shop'), site('till', app, { namespace: 'shop' })),
  );

  test("finds the cluster's Services, and passes over what was wrong before", async () => {
    expect(await check([ingress('new', { service: 'app' })])).toEqual({ status: 0, new: '' });
  });

  test('lets a new Ingress lose to a live one, and an edited one keep its age', async () => {
    const rival = ingress('a-rival', { host: 'app.test', service: 'app' });
    expect(await check([rival, ingress('app')])).toEqual({ status: 1, 'a-rival': 'PathConflict', app: '' });
  });

  test('tells of a live Ingress that the change would break', async () => {
    const changed = { ...service('app'), spec: { ports: [{ name: 'http', port: 81 }] } };
    expect(await check([changed])).toEqual({ status: 1, app: 'PortNotFound' });
  });

  test("prefers the manifests' Secrets and ConfigMaps to the cluster's", async () => {
    await cluster.apply(configMap('settings', { 'whitelist-source-range': 'nowhere' }));
    const objects = [
      configMap('settings', {}),
      tlsSecret('new', await selfSigned('new.test')),
      ingress('new', { service: 'app', secret: 'new' }),
    ];
    expect(await check(objects, '--configmap=default/settings')).toEqual({ status: 0, new: '' });
  });

  test('puts manifests without a namespace into the one that is named', async () => {
    const bare = { ...ingress('new', { service: 'till' }), metadata: { name: 'new' } };
    expect(await check([bare], '--namespace=shop')).toEqual({ status: 0, new: '' });
    expect(await check([bare])).toEqual({ status: 1, new: 'ServiceNotFound' });
  });
});
