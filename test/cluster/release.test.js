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
