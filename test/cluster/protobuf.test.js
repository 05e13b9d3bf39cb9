import { beforeAll, expect, test } from 'vitest';
import { Api } from '../../controller/source/api.ts';
import { findCredentials } from '../../controller/source/credentials.ts';
import { PROTOBUF_LISTS } from '../../controller/source/protobuf-kinds.ts';
import { resourcePath } from '../../controller/source/resources.ts';
import { trim } from '../../controller/source/trim.ts';
import { ingress, service, site, slice } from '../support/objects.js';
import { Cluster } from './support/api-server.js';

let cluster, api;

const annotations = {
  'a.test/empty': '',
  'a.test/short': 'é',
  'a.test/long': `${'日本語 '.repeat(100)}\n`,
  constructor: 'x',
};
const annotated = (object) => ({ ...object, metadata: { ...object.metadata, annotations } });
const withSpec = (object, spec) => annotated({ ...object, spec });
const to = (name, port) => ({ service: { name, port } });
const ports = [{ port: 443, protocol: 'TCP', error: 'a.test/Taken' }];

beforeAll(async () => {
  cluster = await Cluster.start();
  api = new Api(await findCredentials(cluster.kubeconfig));
  const paths = [
    { path: '/a', pathType: 'Exact', backend: to('a', { name: 'web' }) },
    { pathType: 'ImplementationSpecific', backend: { resource: { apiGroup: 'a.test', kind: 'Bucket', name: 'b' } } },
  ];
  const full = withSpec(ingress('full'), {
    ingressClassName: 'other',
    defaultBackend: to('a', { number: 65_535 }),
    tls: [{ hosts: ['a.test', '*.b.test'], secretName: 'a' }, { secretName: 'b' }, {}],
    rules: [{ host: 'a.test', http: { paths } }, { host: 'bare.test' }, { http: { paths } }],
  });
  const balanced = withSpec(service('balanced'), {
    type: 'LoadBalancer',
    externalIPs: ['198.18.7.1', '198.18.7.2'],
    trafficDistribution: 'PreferClose',
    selector: { app: 'a' },
    ports: [
      { name: 'web', port: 80, targetPort: 'http', appProtocol: 'kubernetes.io/h2c' },
      { name: 'dns', port: 53, protocol: 'UDP', targetPort: 5353 },
    ],
  });
  const endpoints = [
    {
      addresses: ['198.18.1.1', '198.18.1.2'],
      conditions: { ready: false, serving: true, terminating: true },
      targetRef: { kind: 'Pod', name: 'a-0', namespace: 'default' },
      hostname: 'a-0',
      nodeName: 'node',
      zone: 'east',
      hints: { forZones: [{ name: 'east' }, { name: 'west' }], forNodes: [{ name: 'node' }] },
    },
    { addresses: ['198.18.1.3'] },
  ];
  await cluster.apply(
    site('plain', { address: '198.18.1.9:80', port: 80 }),
    full,
    balanced,
    withSpec(service('external'), { type: 'ExternalName', externalName: 'a.test.' }),
    withSpec(service('headless'), { clusterIP: 'None' }),
    { ...slice('rich', 80, []), endpoints, ports: [{ name: '', port: 80, appProtocol: 'https' }, { name: 'any' }] },
    { ...slice('empty', 80, []), ports: [] },
  );
  await cluster.setStatus(full, { loadBalancer: { ingress: [{ ip: '198.18.0.9', ports }, { hostname: 'lb.test' }] } });
  await cluster.setStatus(balanced, { loadBalancer: { ingress: [{ ip: '198.18.0.9', ipMode: 'Proxy', ports }] } });
});

test.for(Object.keys(PROTOBUF_LISTS))('a list of each %s in protobuf gives what JSON gives', async (kind) => {
  const listed = (call) => api.call('GET', resourcePath(kind, ''), call);
  const [json, protobuf] = [await listed(), await listed({ decode: PROTOBUF_LISTS[kind] })];
  const kept = ({ items }) => items.map((item) => [trim(kind, item), item.status]);
  expect(json.items.length).toBeGreaterThan(1);
  expect(kept(protobuf)).toStrictEqual(kept(json));
  // JSON would have brought these.
  expect(protobuf.items.filter(({ metadata }) => metadata.managedFields)).toEqual([]);
  expect(Number(protobuf.metadata.resourceVersion)).toBeGreaterThan(0);
});

test('a page in protobuf leads to the next, and the last to none', async () => {
  const page = (query) => api.call('GET', resourcePath('Ingress', ''), { query, decode: PROTOBUF_LISTS.Ingress });
  const first = await page({ limit: 1 });
  const second = await page({ limit: 1, continue: first.metadata.continue });
  expect([first, second].map(({ items }) => items[0].metadata.name)).toEqual(['full', 'plain']);
  expect(second.metadata.continue).toBeUndefined();
});

test("a refusal in protobuf gives the API server's message", async () => {
  const call = { query: { fieldSelector: 'no.such=field' }, decode: PROTOBUF_LISTS.Ingress };
  await expect(api.call('GET', resourcePath('Ingress', ''), call)).rejects.toThrow(
    /^400 from the API server: [ -~]*no\.such[ -~]*$/,
  );
});
