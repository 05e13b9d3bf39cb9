import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { gateway, gatewayClass, httpRoute } from '../support/gateway-objects.js';
import { httpOrigin, request } from '../support/index.js';
import { configMap, custom, namespace, service, slice, tlsSecret } from '../support/objects.js';
import { connectHttp3, lacksQuic } from '../support/quic.js';
import { Cluster } from './support/api-server.js';
import { gatewayCrds, installCrds } from './support/gateway-api.js';
import { helm, startPod } from './support/pod.js';

const VALUES = { controller: { gateway: { service: { annotations: { tier: 'admin' } } } } };
const RECORD = configMap('fairlead-gateways', undefined, 'edge');
const infrastructure = { labels: { team: 'shop' }, annotations: { note: 'mine', tier: 'tenant' } };
const shop = gateway('shop/web', [80], { infrastructure });
const bank = gateway('bank/web', [80, 81]);
let cluster, pods, withoutCrds;

const until = (check) => pods[0].until(check);
const serviceOf = ({ metadata }) => cluster.get(service(`${metadata.name}-fairlead`, metadata.namespace));
const condition = async (object, type) =>
  (await cluster.get(object)).status.conditions.find((each) => each.type === type);

async function startReplica() {
  const pod = await startPod(cluster, 'edge');
  await pod.register();
  return pod;
}

/** Does what kube-proxy would: gives every address and port to which a port of the Gateway's Service leads. */
async function endpointsOf(each, port) {
  const { metadata, spec } = await serviceOf(each);
  const { name } = spec.ports.find((candidate) => candidate.port === port);
  const selector = `labelSelector=kubernetes.io/service-name=${metadata.name}`;
  const { items } = await cluster.get(
    `/apis/discovery.k8s.io/v1/namespaces/${metadata.namespace}/endpointslices?${selector}`,
  );
  return items.flatMap(({ ports, endpoints }) =>
    endpoints
      .filter(({ conditions }) => conditions.ready)
      .map(({ addresses: [host] }) => ({ host, port: ports.find((candidate) => candidate.name === name).port })),
  );
}

async function answersOf(each, port) {
  const asked = (await endpointsOf(each, port)).map(async ({ host, port: at }) => [
    host,
    (await request(at, { host })).body,
  ]);
  return Object.fromEntries(await Promise.all(asked));
}

const leadsToAll = (each, port) =>
  until(async () => {
    const expected = pods.map(({ address }) => [address, each.metadata.namespace]);
    expect(await answersOf(each, port)).toEqual(Object.fromEntries(expected));
  });
const allLeadHome = () => Promise.all([leadsToAll(shop, 80), leadsToAll(bank, 80), leadsToAll(bank, 81)]);
const targetPorts = async () =>
  (await Promise.all([shop, bank].map(serviceOf))).flatMap(({ spec }) =>
    spec.ports.map(({ targetPort }) => targetPort),
  );

beforeAll(async () => {
  cluster = await Cluster.start();
  await cluster.apply(['edge', 'shop', 'bank'].map((name) => namespace(name)));
  await helm(cluster, 'install', 'edge', VALUES);
  withoutCrds = await cluster.run('helm', ['get', 'manifest', 'fairlead', '--namespace=edge']);
  await installCrds(cluster, gatewayCrds('standard'));
  await helm(cluster, 'upgrade', 'edge', VALUES);
  cluster.startControllerManager();
  for (const name of ['shop', 'bank']) {
    const { port } = await httpOrigin({ body: name }, { host: '198.18.1.1' });
    await cluster.apply(
      service('app', name),
      slice('app', port, ['198.18.1.1'], name),
      httpRoute(`${name}/app`, 'web', 'app'),
    );
  }
  await cluster.apply(shop, bank);
  pods = await Promise.all([startReplica(), startReplica()]);
}, 240_000);

test('the chart has nothing for Gateways until the CRDs are there, and then its class is accepted', async () => {
  expect(withoutCrds).not.toMatch(/gateway/i);
  await until(async () => (await condition(gatewayClass(), 'Accepted')).status === 'True');
  expect(await condition(gatewayClass(), 'SupportedVersion')).toMatchObject({ status: 'True' });
});

test("each Gateway's Service leads to its own listeners on both replicas", async () => {
  await allLeadHome();
  expect(new Set(await targetPorts()).size).toBe(3);
});

test('a Service is owned by its Gateway, and follows its infrastructure', async () => {
  const { metadata } = await serviceOf(shop);
  expect(metadata).toMatchObject({
    labels: { team: 'shop', 'gateway.networking.k8s.io/gateway-name': 'web' },
    annotations: { note: 'mine', tier: 'admin' },
    ownerReferences: [{ kind: 'Gateway', uid: (await cluster.get(shop)).metadata.uid }],
  });
  await cluster.apply(gateway('shop/web', [80]));
  await until(async () => expect((await serviceOf(shop)).metadata.labels).not.toHaveProperty('team'));
});

test('a Gateway is programmed once its load balancer has an address', async () => {
  expect(await condition(shop, 'Programmed')).toMatchObject({ status: 'False', reason: 'AddressNotAssigned' });
  await cluster.setStatus(service('web-fairlead', 'shop'), { loadBalancer: { ingress: [{ hostname: 'lb.test' }] } });
  await until(async () => (await condition(shop, 'Programmed')).status === 'True');
  expect((await cluster.get(shop)).status.addresses).toEqual([{ type: 'Hostname', value: 'lb.test' }]);
});

test("a tenant gets another's port neither by editing its EndpointSlice nor with a TCPService", async () => {
  const [{ port }] = await endpointsOf(bank, 80);
  const tcp = custom('TCPService', 'grab', { port, service: { name: 'app', port: 80 } }, 'shop');
  const path = '/apis/discovery.k8s.io/v1/namespaces/shop/endpointslices/web-fairlead-ipv4';
  await cluster.send('PATCH', path, { ports: [{ name: 'tcp-80', port }] }, 'application/merge-patch+json');
  await cluster.apply(tcp);
  await until(async () => (await condition(tcp, 'Accepted')).reason === 'PortConflict');
  await allLeadHome();
});

test('a Service that has the name already is left alone, and the status says so', async () => {
  const taken = service('taken-fairlead', 'shop');
  await cluster.apply(taken, gateway('shop/taken', [80]));
  await until(async () => (await condition(gateway('shop/taken', []), 'Programmed')).message.includes('is in the way'));
  expect((await cluster.get(taken)).metadata).not.toHaveProperty('ownerReferences');
  await expect(cluster.get(slice('taken-fairlead-ipv4', 1, [], 'shop'))).rejects.toThrow('404');
});

test('a deleted record of ports is written again as it was', async () => {
  const { data } = await cluster.get(RECORD);
  await cluster.delete(RECORD);
  await until(async () => expect((await cluster.get(RECORD)).data).toEqual(data));
});

test('a Gateway that moves to another class loses its Service, and its port is not given out next', async () => {
  const moving = gateway('shop/9.lives', [80]);
  const selector = 'labelSelector=gateway.networking.k8s.io/gateway-name=9.lives';
  const services = async () => (await cluster.get(`/api/v1/namespaces/shop/services?${selector}`)).items;
  await cluster.apply(gatewayClass('other', 'example.com/other'), moving);
  const port = await until(async () => (await services())[0].spec.ports[0].targetPort);
  await cluster.apply(gateway('shop/9.lives', [80], { gatewayClassName: 'other' }));
  await until(async () => expect(await services()).toEqual([]));
  await cluster.apply(moving);
  expect(await until(async () => (await services())[0].spec.ports[0].targetPort)).not.toBe(port);
});

test('a release for one namespace, with a class of its own, serves only its own Gateways', async () => {
  await cluster.apply(namespace('bank-edge'));
  const scope = { enabled: true, namespace: 'bank' };
  const own = { scope, ingressClassResource: { name: 'bank' }, gateway: { service: { type: 'ClusterIP' } } };
  await helm(cluster, 'install', 'bank-edge', { controller: own });
  const [inside, outside] = ['bank/own', 'shop/own'].map((id) => gateway(id, [80], { gatewayClassName: 'bank' }));
  await cluster.apply(inside, outside, httpRoute('bank/own', 'own', 'app'));
  const pod = await startPod(cluster, 'bank-edge');
  await pod.register();
  await pod.until(async () => expect(await answersOf(inside, 80)).toEqual({ [pod.address]: 'bank' }));
  const { clusterIP } = (await serviceOf(inside)).spec;
  await pod.until(async () => (await cluster.get(inside)).status.addresses[0].value === clusterIP);
  await expect(serviceOf(outside)).rejects.toThrow('404');
  expect(pod.controller.output).not.toContain('403 from the API server');
  await allLeadHome();
});

test.skipIf(lacksQuic())('an upgrade with one value brings HTTP/3 to the Services, and to the pods', async () => {
  await cluster.apply(namespace('quic'), tlsSecret('site', await selfSigned('localhost'), 'shop'));
  const own = { ingressClassResource: { name: 'quic' } };
  await helm(cluster, 'install', 'quic', { controller: own });
  await helm(cluster, 'upgrade', 'quic', { controller: { ...own, http3: { enabled: true } } });
  const listeners = [{ name: 'https', protocol: 'HTTPS', port: 443, tls: { certificateRefs: [{ name: 'site' }] } }];
  const secure = gateway('shop/secure', [], { gatewayClassName: 'quic', listeners });
  await cluster.apply(secure, httpRoute('shop/secure', 'secure', 'app'));
  const pod = await startPod(cluster, 'quic');
  const udpPortOf = ({ spec }) => spec.ports.find(({ protocol, port }) => protocol === 'UDP' && port === 443);
  const ask = async (port) => {
    const client = await connectHttp3(port, { host: pod.address });
    const { status, blocks } = await client.request().finally(() => client.close());
    return [status, blocks[0].includes('h3=":443"')];
  };
  expect(await ask(pod.ports[udpPortOf(await cluster.get(service('fairlead', 'quic'))).targetPort])).toEqual([
    404,
    true,
  ]);
  await pod.until(async () => expect(await ask(udpPortOf(await serviceOf(secure)).targetPort)).toEqual([200, true]));
});

// This comes last, because the replicas that a test starts end with it.
test('ports and status stay the same across a change of leader and a restart', { timeout: 180_000 }, async () => {
  const ports = await targetPorts();
  const { resourceVersion } = (await cluster.get(shop)).metadata;
  for (let round = 0; round < 2; round++) {
    const leads = await Promise.all(pods.map((pod) => pod.metric('leader')));
    const [leader] = pods.splice(leads.indexOf(1), 1);
    await leader.kill();
    await cluster.send('DELETE', `/api/v1/namespaces/edge/pods/${leader.name}?gracePeriodSeconds=0`);
    await allLeadHome();
    pods.push(await startReplica());
    await allLeadHome();
  }
  expect(await targetPorts()).toEqual(ports);
  expect((await cluster.get(shop)).metadata.resourceVersion).toBe(resourceVersion);
});
