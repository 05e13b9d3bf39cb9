import { expect, test } from 'vitest';
import { PodPorts } from '../../controller/gateways/pod-ports.ts';

const scheme = new PodPorts(() => ({ addresses: [] }));

function needs(id, count = 1) {
  const [namespace, name] = id.split('/');
  const ports = Array.from({ length: count }, (_, index) => ({ protocol: 'TCP', port: index + 1 }));
  return { gateway: { kind: 'Gateway', namespace, name }, ports, addresses: [] };
}

const assign = (gateways, before = {}, claims = []) =>
  scheme.assign({ gateways, claims, isClosed: () => false }, before);

test('a namespace that asks for every port leaves some for others, and its Gateways keep what they have', () => {
  const before = assign([needs('greedy/young')]);
  const { ports } = assign([needs('greedy/old', 10_000), needs('greedy/young'), needs('shop/web')], before);
  expect(Object.values(ports).map((each) => Object.keys(each).length)).toEqual([999, 1, 1]);
  expect(ports['greedy/young']).toEqual(before.ports['greedy/young']);
});

test('after the last port, the first free one is given out', () => {
  const before = { ports: { 'shop/a': { 'TCP/1': 20_000 } }, lastPort: 29_998 };
  const claims = [{ protocol: 'TCP', port: 20_001, age: '2024' }];
  const { ports } = assign([needs('shop/a'), needs('shop/b', 2)], before, claims);
  expect(ports['shop/b']).toEqual({ 'TCP/1': 29_999, 'TCP/2': 20_002 });
});

test("a Gateway moves for a port of the administrator's ConfigMap, but not for a TCPService", () => {
  const gateways = [needs('shop/a')];
  const portWith = (age) =>
    assign(gateways, assign(gateways), [{ protocol: 'TCP', port: 20_000, age }]).ports['shop/a'];
  expect([portWith(''), portWith('2024')]).toEqual([{ 'TCP/1': 20_001 }, { 'TCP/1': 20_000 }]);
});
