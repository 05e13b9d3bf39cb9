import { expect, test } from 'vitest';
import { eventually, freePort, httpOrigin, request } from '../support/index.js';
import { ingress, object, service } from './support/planning.js';
import { createStage } from './support/stage.js';

test('a rate limit counts across replicas', async () => {
  const replicas = [
    { name: 'one', address: '127.0.0.21' },
    { name: 'two', address: '127.0.0.22' },
  ];
  const endpoints = replicas.map(({ name, address }) => ({ addresses: [address], targetRef: { name } }));
  const annotations = { 'fairlead.dev/limit-rpm': '2', 'fairlead.dev/limit-burst-multiplier': '20' };
  const objects = [
    ingress('shop', 'a', { hosts: ['a.test'], annotations }),
    ...service('shop', 'app', [await httpOrigin()]),
    object('EndpointSlice', 'system', 'peers', { endpoints }, { labels: { 'kubernetes.io/service-name': 'peers' } }),
  ];
  const port = await freePort();
  const send = [];
  for (const { name, address } of replicas) {
    const stage = await createStage('fairlead');
    await stage.serve(objects, {
      bindAddress: address,
      peers: { service: { namespace: 'system', name: 'peers' }, port, localName: name },
    });
    send.push(
      async (from) => (await request(stage.httpPort, { host: address, from, headers: { host: 'a.test' } })).status,
    );
  }
  // Counts take a moment to travel, so a client may get a few more. A later client meets replicas that know each other.
  let client = 0;
  await eventually(async () => {
    const from = `127.0.1.${(client++ % 250) + 1}`;
    let admitted = 0;
    for (const replica of send)
      for (let count = 0; count < 30; count++) admitted += Number((await replica(from)) === 200);
    expect(admitted).toBeGreaterThanOrEqual(40);
    expect(admitted).toBeLessThan(45);
  });
});
