import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { largeSet } from '../convert/objects.js';
import { DEFAULT_CERTIFICATE, WITH_DEFAULT, converted } from '../convert/support.js';
import { anyIngresses } from '../routes/support/arbitraries.js';
import { fairlead } from '../support/controller.js';
import { ingress, namespace, service } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { gatewayCrds, installCrds } from './support/gateway-api.js';

let cluster;

beforeAll(async () => {
  cluster = await Cluster.start();
  await installCrds(cluster, gatewayCrds('standard'));
  await installCrds(cluster, [fileURLToPath(new URL('../../crds', import.meta.url))]);
  await cluster.apply(['shop', 'blog', 'red', 'blue', 'system'].map((name) => namespace(name)));
});

const apply = (text, ...flags) =>
  cluster.run('kubectl', ['apply', '--server-side', '--validate=strict', '--filename=-', ...flags], text);

test('the API server takes what is printed', async () => {
  const large = await largeSet({ app: { port: 1 }, other: { port: 2 }, third: { port: 3 } });
  for (const [index, objects] of [large, ...fc.sample(anyIngresses, { seed: 1, numRuns: 4 })].entries()) {
    const profile = index % 2 === 0 ? 'standard' : 'ingress-nginx';
    const { printed, manifests } = converted([DEFAULT_CERTIFICATE, ...objects], { profile, ...WITH_DEFAULT });
    const answer = await apply(printed, '--dry-run=server');
    expect(answer.match(/serverside-applied/g)).toHaveLength(manifests.length);
  }
});

test("a cluster's Ingresses are converted, and a second conversion gives the same objects", async () => {
  await cluster.apply(service('web'), ingress('web', { annotations: { 'haproxy.org/allow-list': '10.0.0.0/8' } }));
  const convert = () => fairlead(['convert', '--kubeconfig', cluster.kubeconfig]);
  const first = await convert();
  expect(first.status, first.stderr).toBe(0);
  expect(await apply(first.stdout)).toMatch(/routepolicy.*\/web-routes .*\ngateway.*\/fairlead .*\nhttproute.*\/web /);
  expect((await convert()).stdout).toBe(first.stdout);
});
