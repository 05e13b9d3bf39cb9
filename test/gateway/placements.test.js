import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { fairlead, freePorts, startFairlead, writeManifests } from '../support/controller.js';
import { gateway, gatewayClass, gatewayObject, httpRoute } from '../support/gateway-objects.js';
import { freePort, httpOrigin, lacks, onCleanup, request, tcpOrigin, tempDir } from '../support/index.js';
import { custom, service, site, slice } from '../support/objects.js';

const RANGE = '--gateway-addresses=127.0.9.0/29';
let base;

beforeAll(async () => {
  base = [gatewayClass(), ...site('web', await httpOrigin({ body: 'ingress' }))];
  for (const name of ['a', 'b']) base.push(service(name), slice(name, (await httpOrigin({ body: name })).port));
});

const born = (day) => ({ creationTimestamp: `2024-01-0${day}T00:00:00Z` });
const at = (value) => ({ addresses: [{ type: 'IPAddress', value }] });
/** A Gateway whose requests all go to the Service of the same name. */
const tenant = (name, ...more) => [gateway(name, ...more), httpRoute(name, name, name)];
const answerAt = (port, host) =>
  request(port, { host }).then(
    ({ body }) => body,
    ({ code }) => code,
  );

function manifests(objects) {
  const path = join(tempDir(), 'objects.json');
  writeManifests(path, [...base, ...objects]);
  return path;
}

async function run(objects, flags = [], options = {}) {
  const path = manifests(objects);
  const started = await startFairlead(['run', '--manifests', path, ...flags], options);
  return Object.assign(started, { change: (others) => writeManifests(path, [...base, ...others]) });
}

/** The address of the range at which each Service answers. */
async function findAddresses(port) {
  const hosts = Array.from({ length: 8 }, (_, index) => `127.0.9.${index}`);
  const answers = await Promise.all(hosts.map(async (host) => [await answerAt(port, host), host]));
  return Object.fromEntries(answers.filter(([answer]) => answer !== 'ECONNREFUSED'));
}

describe('without a range of addresses', () => {
  test('a port goes to the oldest Gateway, and to the next when that one goes', async () => {
    const [shared, own] = [await freePort(), await freePort()];
    const younger = tenant('a', [shared, own], {}, born(2));
    const running = await run([younger, tenant('b', [shared], {}, born(1))]);
    expect([await answerAt(shared), await answerAt(own)]).toEqual(['b', 'a']);
    running.change([younger]);
    await running.until(async () => (await answerAt(shared)) === 'a');
  });

  test("no Gateway gets one of Fairlead's own ports", async () => {
    const [ports, free] = [await freePorts(), await freePort()];
    const running = await run([tenant('a', [...Object.values(ports), free])], [], { ports });
    expect(await answerAt(free)).toBe('a');
    expect((await running.get('web.test')).body).toBe('ingress');
    expect(await running.metric('reloads_total{result="refused"}')).toBe(0);
  });

  test.for([
    [1, 'b'],
    [3, 'a'],
  ])('the older of a Gateway and a TCPService of day %i has the port', async ([day, winner]) => {
    const port = await freePort();
    const tcp = custom('TCPService', 'tcp', { port, service: { name: 'b', port: 80 } });
    Object.assign(tcp.metadata, born(day));
    const running = await run([tcp, tenant('a', [port], {}, born(2))]);
    expect(await answerAt(port)).toBe(winner);
    expect(await running.metric('reloads_total{result="refused"}')).toBe(0);
  });

  test.for(['fairlead', 'haproxy'])(
    'on %s, a port in use costs only its listener, until it is free',
    async (engine, { skip }) => {
      skip(engine === 'haproxy' && lacks('haproxy'));
      const [squatter, free] = [await httpOrigin({ body: 'squatter' }), await freePort()];
      const running = await run([tenant('a', [squatter.port, free])], [], { engine });
      expect([await answerAt(squatter.port), await answerAt(free)]).toEqual(['squatter', 'a']);
      expect((await running.get('web.test')).body).toBe('ingress');
      expect(running.output).toContain(`port TCP/${squatter.port} is left out`);
      await squatter.stop();
      await running.until(async () => (await answerAt(squatter.port)) === 'a');
    },
  );

  test('a UDP port in use leaves the TCP port of the same number open', async () => {
    const port = await freePort();
    const squatter = createSocket('udp4').bind(port, '127.0.0.1');
    onCleanup(() => void squatter.close());
    await once(squatter, 'listening');
    const listeners = ['HTTP', 'UDP'].map((protocol) => ({ name: protocol.toLowerCase(), protocol, port }));
    const rules = [{ backendRefs: [{ name: 'a', port: 80 }] }];
    const route = gatewayObject('UDPRoute', 'a', { parentRefs: [{ name: 'a' }], rules });
    const running = await run([tenant('a', [], { listeners }), route], [], { engine: 'fairlead' });
    expect(await answerAt(port)).toBe('a');
    expect(running.output).toContain(`port UDP/${port} is left out`);
  });

  test('check names the listener whose port an older Gateway has', async () => {
    const path = manifests([tenant('a', [80], {}, born(2)), tenant('b', [80], {}, born(1))]);
    const { status, stdout } = await fairlead(['check', '--manifests', path]);
    expect(stdout).toMatch(/Gateway default\/a\n(.+\n)*.*PortUnavailable/);
    expect(status).toBe(1);
    expect((await fairlead(['check', '--manifests', path, RANGE])).status).toBe(0);
  });
});

describe('with a range of addresses', () => {
  test('Gateways with the same port get an address each, the same after a restart', async () => {
    const port = await freePort();
    const objects = [tenant('a', [port]), tenant('b', [port])];
    const first = await run(objects, [RANGE]);
    const addresses = await findAddresses(port);
    expect(Object.keys(addresses).sort()).toEqual(['a', 'b']);
    await first.stop();
    await run(objects.toReversed(), [RANGE]);
    expect(await findAddresses(port)).toEqual(addresses);
  });

  test('a Gateway gets the address that it asks for, but not one that another has', async () => {
    const port = await freePort();
    const holder = tenant('a', [port], at('127.0.9.5'), born(2));
    const running = await run([holder], [RANGE]);
    running.change([holder, tenant('b', [port], at('127.0.9.5'), born(1))]);
    await running.until(() => running.output.includes('Another Gateway has 127.0.9.5'));
    expect(await findAddresses(port)).toEqual({ a: '127.0.9.5' });
    running.change([tenant('b', [port], at('127.0.9.5'), born(1))]);
    await running.until(async () => (await answerAt(port, '127.0.9.5')) === 'b');
  });

  test('a port in use at one address leaves the same port at another alone', async () => {
    const { port } = await tcpOrigin(undefined, { host: '127.0.9.1' });
    await run([tenant('a', [port], at('127.0.9.1')), tenant('b', [port], at('127.0.9.2'))], [RANGE]);
    expect(await answerAt(port, '127.0.9.2')).toBe('b');
  });

  test.for([
    ['127.0.9.0/29', at('127.0.10.1'), '127.0.10.1 is not in 127.0.9.0/29'],
    ['127.0.9.0/29', at('127.0.9.7'), '127.0.9.7 is not in 127.0.9.0/29'],
    ['127.0.9.0/29', { addresses: [{ type: 'Hostname', value: 'a.test' }] }, 'Hostname is not supported'],
    ['127.0.9.1/32', {}, 'No address of 127.0.9.1/32 is free'],
  ])('in %s, check says why %j cannot be had', async ([range, spec, message]) => {
    const path = manifests([tenant('a', [80], spec, born(2)), tenant('b', [80], {}, born(1))]);
    const { status, stdout } = await fairlead(['check', '--manifests', path, '--gateway-addresses', range]);
    expect([status, stdout]).toEqual([1, expect.stringContaining(message)]);
  });

  test('render binds an IPv6 address, however it is spelt', async () => {
    const dir = tempDir();
    const path = manifests([tenant('a', [80], at('2001:DB8:0::0005'))]);
    await fairlead(['render', '--manifests', path, '--config-dir', dir, '--gateway-addresses=2001:db8::/64']);
    expect(readFileSync(join(dir, 'haproxy.cfg'), 'utf8')).toMatch(/bind \[?2001:db8::5\]?:80\b/);
  });
});

test.for([
  '--gateway-addresses=10.0.0.0',
  '--gateway-addresses=10.0.0.0/33',
  '--gateway-controller-name=fairlead',
  '--gateway-service-template={"spec":{"selector":{}}}',
  '--gateway-service-template={"type":"NodePort"}',
])('%s is refused', async (flag) => {
  const { status, stderr } = await fairlead(['run', '--manifests=missing', flag]);
  expect([status, stderr]).toEqual([1, expect.stringContaining('is invalid. Expected')]);
});

test('a BackendTLSPolicy whose targets cannot be read refuses its whole file', async () => {
  const policy = gatewayObject('BackendTLSPolicy', 'tls', { targetRef: { kind: 'Service', name: 'a' } });
  const { status, stderr } = await fairlead([
    'render',
    '--manifests',
    manifests([tenant('a', [80]), policy]),
    '--config-dir',
    tempDir(),
  ]);
  expect([status, stderr]).toEqual([1, expect.stringContaining('BackendTLSPolicy default/tls: spec.targetRefs')]);
});
