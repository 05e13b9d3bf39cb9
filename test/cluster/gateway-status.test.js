import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { fairlead, startFairlead } from '../support/controller.js';
import { CONTROLLER, gateway, gatewayClass, gatewayObject, httpRoute } from '../support/gateway-objects.js';
import { httpOrigin, request } from '../support/index.js';
import { service, site, slice } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { gatewayCrds, installCrds } from './support/gateway-api.js';

const RANGE = '--gateway-addresses=198.18.2.0/24';
const ADDRESS = '198.18.2.1';
const RBAC = 'rbac.authorization.k8s.io';
const edge = gateway('edge', [80], { addresses: [{ value: ADDRESS }] });
let cluster, controller, app;

const crdFile = (plural) => gatewayCrds('standard').find((file) => file.endsWith(`_${plural}.yaml`));
const ask = (path = '/') => request(80, { host: ADDRESS, path });
const under = (value) => ({ matches: [{ path: { value } }] });
const statusOf = async (object) => (await cluster.get(object)).status;
const accepted = ({ conditions }) => conditions.find(({ type }) => type === 'Accepted');

/** Lets the controller do anything, but in Gateway API's group only with these resources. */
function grant(resources) {
  const others = ['', 'networking.k8s.io', 'discovery.k8s.io', 'coordination.k8s.io', 'fairlead.dev'];
  const rules = [
    { apiGroups: others, resources: ['*'], verbs: ['*'] },
    { apiGroups: ['gateway.networking.k8s.io'], resources, verbs: ['*'] },
  ];
  return cluster.apply({ apiVersion: `${RBAC}/v1`, kind: 'ClusterRole', metadata: { name: 'fairlead' }, rules });
}

/** Installs the CRD of BackendTLSPolicy with only this version served. */
function servePoliciesAs(version) {
  const crd = parse(readFileSync(crdFile('backendtlspolicies'), 'utf8'));
  for (const each of crd.spec.versions) each.served = each.name === version;
  return cluster.apply(crd);
}

beforeAll(async () => {
  cluster = await Cluster.start();
  app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  const account = { kind: 'ServiceAccount', name: 'fairlead', namespace: 'default' };
  await grant(['gatewayclasses', 'gateways', 'httproutes', 'referencegrants', '*/status']);
  await cluster.apply(
    site('app', app),
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'fairlead', namespace: 'default' } },
    {
      apiVersion: `${RBAC}/v1`,
      kind: 'ClusterRoleBinding',
      metadata: { name: 'fairlead' },
      roleRef: { apiGroup: RBAC, kind: 'ClusterRole', name: 'fairlead' },
      subjects: [account],
    },
  );
  const kubeconfig = cluster.writeKubeconfig({ token: await cluster.tokenOf('default', 'fairlead') });
  controller = await startFairlead(['run', `--kubeconfig=${kubeconfig}`, '--watch-timeout=2', RANGE]);
});

test('the CRDs and the rights are picked up when they come, and no route is served before its policies can be read', async () => {
  await controller.serves('app.test', 'app');
  expect(controller.output).not.toContain('Gateway API');
  await servePoliciesAs('v1alpha3');
  await installCrds(cluster, ['gatewayclasses', 'gateways', 'httproutes', 'referencegrants'].map(crdFile));
  await cluster.apply(gatewayClass(), edge, httpRoute('app', 'edge', 'app'));
  await controller.until(() => controller.output.includes('not served: there is no right to list backendtlspolicies'));
  await expect(ask()).rejects.toThrow('ECONNREFUSED');
  await grant(['*']);
  await controller.until(async () => (await ask()).body === 'app');
  expect(controller.output).toMatch(/served in part: .*no CRD for ListenerSet, GRPCRoute.*BackendTLSPolicy v1alpha3/);
});

test('a policy holds while its CRD moves to a newer version', async () => {
  const plain = await httpOrigin({ body: 'in the clear' }, { host: '198.18.1.1' });
  const spec = {
    targetRefs: [{ group: '', kind: 'Service', name: 'secret' }],
    validation: { hostname: 'secret.test', caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'missing' }] },
  };
  const policy = gatewayObject('BackendTLSPolicy', 'secret', spec);
  const old = { ...policy, apiVersion: 'gateway.networking.k8s.io/v1alpha3' };
  await cluster.apply(old, service('secret'), slice('secret', plain.port, ['198.18.1.1']));
  await cluster.apply(httpRoute('secret', 'edge', 'secret', under('/secret')));
  await controller.until(async () => (await ask('/secret')).status >= 500);
  await servePoliciesAs('v1');
  await controller.until(() => cluster.apply({ ...policy, spec: { ...spec, options: { 'example.com/a': 'b' } } }));
  await controller.until(async () => {
    await ask('/secret');
    return accepted((await statusOf(policy)).ancestors[0]).observedGeneration === 2;
  });
  expect(plain.requests).toEqual([]);
});

test('a route answers by the time that its status says so', async () => {
  for (const [index, name] of ['one', 'two', 'three'].entries()) {
    const filters = [
      { type: 'ResponseHeaderModifier', responseHeaderModifier: { set: [{ name: 'x-edit', value: name }] } },
    ];
    const route = httpRoute('live', 'edge', 'app', { ...under('/live'), filters });
    await cluster.apply(route);
    await controller.until(async () => accepted((await statusOf(route)).parents[0]).observedGeneration === index + 1);
    expect((await ask('/live')).headers['x-edit']).toBe(name);
  }
});

test("other controllers' entries and the times of transitions are kept, and ours go when the route leaves", async () => {
  const route = httpRoute('shared', ['edge', 'theirs'], 'app', under('/shared'));
  await cluster.apply(route);
  const ours = await controller.until(async () => (await statusOf(route)).parents[0]);
  const lastTransitionTime = '2020-01-01T00:00:00Z';
  const conditions = ours.conditions.map((each) => ({ ...each, lastTransitionTime }));
  const parentRef = { ...ours.parentRef, name: 'theirs' };
  const theirs = { parentRef, controllerName: 'example.com/other', conditions };
  await cluster.setStatus(route, { parents: [theirs, { ...ours, conditions }] });

  await cluster.apply(httpRoute('shared', ['edge', 'theirs'], 'app', under('/moved')));
  await controller.until(async () => {
    const now = conditions.map((each) => ({ ...each, observedGeneration: 2 }));
    expect((await statusOf(route)).parents).toEqual([theirs, { ...ours, controllerName: CONTROLLER, conditions: now }]);
  });
  await cluster.apply(httpRoute('shared', 'theirs', 'app'));
  await controller.until(async () => expect((await statusOf(route)).parents).toEqual([theirs]));
});

test("a Gateway's status is mended, keeps others' conditions, and is taken back when it is no longer ours", async () => {
  const passing = gateway('passing', [80]);
  await cluster.apply(passing);
  await controller.until(async () => (await statusOf(passing)).addresses.length === 1);
  const before = await statusOf(passing);
  const foreign = { ...accepted(before), type: 'example.com/Scanned' };
  await cluster.setStatus(passing, { addresses: [], conditions: [...before.conditions, foreign] });
  await controller.until(async () =>
    expect(await statusOf(passing)).toEqual({ ...before, conditions: [...before.conditions, foreign] }),
  );
  await cluster.apply(gateway('passing', [80], { gatewayClassName: 'other' }));
  await controller.until(async () =>
    expect(await statusOf(passing)).toEqual({
      conditions: [...Array(2).fill(expect.objectContaining({ status: 'Unknown', reason: 'Pending' })), foreign],
    }),
  );
});

test('a problem of a route is an Event, and check finds it in the cluster', async () => {
  const route = httpRoute('broken', 'edge', 'missing', under('/broken'));
  await cluster.apply(route);
  await controller.until(async () =>
    expect(await cluster.eventsOf(route)).toMatchObject([{ reason: 'BackendNotFound' }]),
  );
  const { stdout } = await fairlead(['check', `--kubeconfig=${cluster.kubeconfig}`, RANGE]);
  expect(stdout).toMatch(/HTTPRoute default\/broken\n(.+\n)*.*BackendNotFound/);
});
