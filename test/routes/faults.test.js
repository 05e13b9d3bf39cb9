import { expect, test } from 'vitest';
import { dnsServer } from '../backend/dns-server.js';
import { connect, eventually, formatRequest, httpOrigin, request } from '../support/index.js';
import { ingress, object, service } from './support/planning.js';
import { createStage } from './support/stage.js';

const get = (path = '/') => formatRequest({ path, headers: { host: 'a.test' } });

test("a client's hang-up reaches the pod", async () => {
  const app = await httpOrigin(({ url }, wire) =>
    url === '/events' ? 'HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nx' : wire,
  );
  const stage = await createStage('fairlead');
  await stage.serve([ingress('shop', 'a', { hosts: ['a.test'] }), ...service('shop', 'app', [app])]);
  for (const [index, path] of ['/waiting', '/events'].entries()) {
    const client = (await connect(stage.httpPort)).send(get(path));
    await (path === '/events' ? client.readUntil('\r\n\r\nx') : eventually(() => app.requests.length === 1));
    client.end();
    await eventually(() => app.connections[index].socket.readableEnded);
  }
  expect(app.requests).toHaveLength(2);
});

test('the probes are answered while max-connections is reached', async () => {
  const stage = await createStage('fairlead');
  const settings = object('ConfigMap', 'system', 'settings', { data: { 'max-connections': '1' } });
  const objects = [
    settings,
    ingress('shop', 'a', { hosts: ['a.test'] }),
    ...service('shop', 'app', [await httpOrigin()]),
  ];
  await stage.serve(objects, { configMap: { namespace: 'system', name: 'settings' } });
  await (await connect(stage.httpPort)).send(get()).response();
  const late = (await connect(stage.httpPort)).send(get());
  expect((await request(stage.statsPort, '/healthz')).status).toBe(200);
  expect(late.received).toHaveLength(0);
});

test('an ExternalName serves at once, and one that ends in a dot is asked for as it is', async () => {
  const app = await httpOrigin();
  const dns = await dnsServer({ web: ['127.0.0.1'] });
  const spec = { type: 'ExternalName', externalName: 'web.', ports: [{ port: 80, targetPort: app.port }] };
  const stage = await createStage('fairlead');
  const objects = [ingress('shop', 'a', { hosts: ['a.test'] }), object('Service', 'shop', 'app', { spec })];
  await stage.serve(objects, { nameServers: [dns.address], fromFiles: true });
  expect((await request(stage.httpPort, { headers: { host: 'a.test' } })).status).toBe(200);
  expect(new Set(dns.asked)).toEqual(new Set(['web']));
});
