import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { fixtureText, routePolicies } from '../release/support.js';
import { namespace } from '../support/objects.js';
import { Cluster } from './support/api-server.js';

test("the API server takes the release's custom resources, and keeps every field", async () => {
  const cluster = await Cluster.start();
  await cluster.run('kubectl', ['apply', '--server-side', '-f', fileURLToPath(new URL('../../crds', import.meta.url))]);
  await cluster.run('kubectl', ['wait', '--for=condition=Established', 'crd', '--all']);
  await cluster.apply(namespace('shop'));
  const site = parseAllDocuments(fixtureText('site.yaml').replace(/\{\{[\w:.]+\}\}/g, '9000')).map((one) => one.toJS());
  const objects = [
    ...site.filter(({ apiVersion }) => apiVersion === 'fairlead.dev/v1alpha1'),
    ...routePolicies().map(({ policy }) => policy),
  ];
  await cluster.apply(objects);
  for (const object of objects) expect(await cluster.get(object)).toMatchObject(object);
});

test('the API server keeps every rule of the schemas', async () => {
  const cluster = await Cluster.start();
  for (const plural of ['routepolicies', 'tcpservices']) {
    const path = fileURLToPath(new URL(`../../crds/${plural}.yaml`, import.meta.url));
    await cluster.run('kubectl', ['apply', '--server-side', '-f', path]);
    const stored = await cluster.get(`/apis/apiextensions.k8s.io/v1/customresourcedefinitions/${plural}.fairlead.dev`);
    expect(stored.spec.versions).toEqual(parseAllDocuments(readFileSync(path, 'utf8'))[0].toJS().spec.versions);
  }
});
