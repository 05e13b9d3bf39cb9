import { expect, test } from 'vitest';
import { Dependencies } from '../../controller/inputs/objects/dependencies.ts';
import { eventually, freePort, request } from '../support/index.js';
import { udpClient, udpOrigin } from '../support/udp.js';
import { configText, planning } from './support/planning.js';
import { createStage } from './support/stage.js';

const metadata = (name, more) => ({ namespace: 'shop', name, ...more });
const options = { udpServicesConfigMap: metadata('udp'), configMap: metadata('settings') };
const configMap = (name, data) => ({ apiVersion: 'v1', kind: 'ConfigMap', metadata: metadata(name), data });

/** Like a name server's, it has one number for both protocols. */
function dnsService(...origins) {
  const ports = (port, tcpPort) => [
    { name: 'tcp', protocol: 'TCP', port: tcpPort },
    { name: 'dns', protocol: 'UDP', port },
  ];
  const slices = origins.map(({ port }) => ({
    apiVersion: 'discovery.k8s.io/v1',
    kind: 'EndpointSlice',
    metadata: metadata(`dns-${port}`, { labels: { 'kubernetes.io/service-name': 'dns' } }),
    addressType: 'IPv4',
    ports: ports(port, 1),
    endpoints: [{ addresses: ['127.0.0.1'] }],
  }));
  return [{ apiVersion: 'v1', kind: 'Service', metadata: metadata('dns'), spec: { ports: ports(53, 53) } }, ...slices];
}

const problemsOf = ({ problems }) =>
  problems.map(({ object, reason, message }) => `${object.name} ${reason}: ${message}`);

test("the udp-services ConfigMap leads to a Service's UDP port, and flows follow its pods", async () => {
  const [a, b, byNumber, byName] = [await udpOrigin('a'), await udpOrigin('b'), await freePort(), await freePort()];
  const entries = {
    [byNumber]: 'shop/dns:53',
    [byName]: 'shop/dns:dns',
    [await freePort()]: 'shop/dns:tcp',
    1: 'nonsense',
  };
  const stage = await createStage('fairlead');
  const serve = (settings, ...pods) =>
    stage.serve([configMap('udp', entries), configMap('settings', settings), ...dnsService(...pods)], options);
  expect(problemsOf(await serve({}, a))).toEqual([
    expect.stringMatching(/^udp InvalidSpec: "1: nonsense" is not understood/),
    expect.stringMatching(/^udp PortNotFound: Service shop\/dns has no UDP port tcp; use one of 53 \(dns\)/),
  ]);
  const client = await udpClient(byNumber);
  expect([await client.ask('1'), await (await udpClient(byName)).ask('2')]).toEqual(['a 1', 'a 2']);
  await serve({}, a, b);
  expect([await client.ask('3'), await client.ask('4')]).toEqual(['a 3', 'a 4']);
  await serve({}, b);
  expect(await client.ask('5')).toBe('b 5');

  await serve({ 'proxy-stream-responses': '1', 'log-format-stream': '$remote_port $protocol $bytes_sent' }, a, b);
  const other = await udpClient(byNumber);
  expect(new Set([await other.ask('6'), await other.ask('6')])).toEqual(new Set(['a 6', 'b 6']));
  await stage.proxy.logLine(`${other.port} UDP 3`);
});

test('with HAProxy, or without the ConfigMap, a problem says why', () => {
  const objects = [configMap('udp', { 5353: 'shop/dns:53' }), configMap('settings', {}), ...dnsService({ port: 53 })];
  const { plan } = planning(objects, { ...options, engine: 'haproxy' });
  expect(problemsOf(plan)).toEqual([
    expect.stringMatching(/^udp UnsupportedProtocol: UDP port 5353 .*--engine fairlead/),
  ]);
  expect(configText(plan)).not.toContain('udp');
  expect(problemsOf(planning(objects.slice(1), options).plan)).toEqual([
    expect.stringMatching(/^udp ConfigMapNotFound/),
  ]);
});

test('groups get their weights of the flows, and one without endpoints drops its part', async () => {
  const origins = await Promise.all(['none', 'a1', 'a2', 'b'].map((name) => udpOrigin(name, { answer: () => [] })));
  const [none, a1, a2, b] = origins.map(({ port }) => ({ address: '127.0.0.1', port, terminating: false }));
  const groups = [
    { weight: 0, endpoints: [none] },
    { weight: 300_000, endpoints: [a1, a2] },
    { weight: 100_000, endpoints: [] },
    { weight: 200_000, endpoints: [b] },
  ];
  const owner = { kind: 'Test', ...metadata('model') };
  const [port, empty] = [await freePort(), await freePort()];
  const udpListeners = [
    { name: 'weighted', owner, port, address: '127.0.0.2', groups },
    { name: 'empty', owner, port: empty, groups: [] },
  ];
  const input = {
    update: (update) =>
      update.everything && update.publish(new Dependencies(), ':test', update.lookup(), { udpListeners }),
    readsOf: () => [],
  };
  const stage = await createStage('fairlead');
  await stage.serve([], { inputs: [input] });
  const counts = async () => {
    const { body } = await request(stage.statsPort, '/metrics');
    const dropped = Number(/datagrams_dropped_total{proxy="weighted"} (\d+)/.exec(body)[1]);
    return [...origins.map(({ received }) => received.length), dropped];
  };
  for (let sent = 100; sent <= 600; sent += 100) {
    for (let index = 0; index < 100; index++) (await udpClient(port, '127.0.0.2')).send('?');
    await eventually(async () => (await counts()).reduce((sum, count) => sum + count) === sent);
  }
  const [toNone, toA1, toA2, toB, dropped] = await counts();
  expect([toNone, Math.abs(toA1 - toA2) <= 1]).toEqual([0, true]);
  // That is more than five standard deviations.
  for (const off of [toA1 + toA2 - 300, toB - 200, dropped - 100]) expect(Math.abs(off)).toBeLessThan(65);
});
