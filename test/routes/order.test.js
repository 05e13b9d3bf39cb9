import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../support/property-runs.js';
import { NAMESPACES, SERVICES, anyIngress } from './support/arbitraries.js';
import { CLIENT_CA, HASH, OTHER_CA } from './support/fixtures.js';
import { config, configText, object, planning, secret, service } from './support/planning.js';
import { CA } from './support/site.js';

/** Named here, so that the ConfigMap exists only when an event makes it. */
const OPTIONS = { configMap: { namespace: 'system', name: 'config' } };
const certificates = [await CA.issue('a.test'), await CA.issue('*.a.test')];
const namespace = fc.constantFrom(...NAMESPACES);
const pods = fc.array(
  fc.record({
    port: fc.constantFrom(1, 2, 3),
    conditions: fc.constantFrom(undefined, { ready: false, serving: true, terminating: true }),
  }),
  { maxLength: 2 },
);

const POLICIES = [
  { limitRps: 1, affinity: true },
  { basicAuth: true, basicAuthSecret: 'users' },
  { clientCaSecret: 'users' },
  { authUrl: 'http://app.red.svc/auth', defaultBackend: 'other', customHttpErrors: [404] },
  { authUrl: 'https://$host/a/b' },
  { sslPassthrough: true },
  { logCapture: ['$host'] },
];

const anyObject = fc.oneof(
  { arbitrary: fc.constantFrom('i0', 'i1', 'i2').chain(anyIngress), weight: 6 },
  {
    arbitrary: fc
      .tuple(
        namespace,
        fc.constantFrom(...SERVICES),
        pods,
        fc.constantFrom({}, { 'haproxy.org/check': 'true' }),
        fc.nat(),
      )
      .map(([space, name, list, annotations, pick]) =>
        service(space, name, list, { annotations }).at(pick % (list.length + 1)),
      ),
    weight: 5,
  },
  fc
    .tuple(namespace, fc.constantFrom(...certificates))
    .map(([space, { cert, key }]) => secret(space, 'tls', { 'tls.crt': cert, 'tls.key': key })),
  fc
    .tuple(namespace, fc.constantFrom(CLIENT_CA, OTHER_CA))
    .map(([space, { cert }]) => secret(space, 'users', { auth: `a:${HASH}`, 'ca.crt': cert })),
  {
    arbitrary: fc
      .tuple(namespace, fc.constantFrom('p0', 'p1'), fc.subarray(['i0', 'i1', 'i2']), fc.constantFrom(...POLICIES))
      .map(([space, name, ingresses, spec]) => object('RoutePolicy', space, name, { spec: { ingresses, ...spec } })),
    weight: 3,
  },
  fc
    .tuple(namespace, fc.constantFrom(9000, 9001))
    .map(([space, port]) => object('TCPService', space, 'tcp', { spec: { port, service: { name: 'app', port: 80 } } })),
  fc
    .constantFrom(
      {},
      { 'host-ownership': 'namespace' },
      { 'regex-whole-host': 'true', 'read-timeout': '1s' },
      { 'default-certificate': 'red/tls' },
    )
    .map(config),
);

const event = fc.record({
  object: anyObject,
  removes: fc.constantFrom(false, false, false, true),
  flushes: fc.boolean(),
});

function contentOf(plan) {
  const { problems, certificates: served, certificateOrders } = plan;
  const keys = (map) => new Set(map.keys());
  return {
    config: configText(plan),
    files: Object.fromEntries(plan.files),
    problems,
    served,
    certificateOrders,
    objects: keys(plan.served),
    wanted: keys(plan.wanted),
  };
}

test('any series of events renders what a fresh start on the last objects renders', { timeout: 600_000 }, () => {
  const same = (events) => {
    const state = planning([], OPTIONS);
    const last = new Map();
    for (const { object: changed, removes, flushes } of events) {
      const { kind, metadata } = changed;
      const key = `${kind} ${metadata.namespace} ${metadata.name}`;
      if (removes) {
        last.delete(key);
        state.store.delete({ kind, ...metadata });
      } else {
        last.set(key, changed);
        state.store.set(kind, changed);
      }
      if (flushes) state.apply();
    }
    expect(contentOf(state.apply())).toEqual(contentOf(planning([...last.values()].reverse(), OPTIONS).plan));
    expect(contentOf(state.apply([], [...last.values()]))).toEqual(contentOf(planning([], OPTIONS).plan));
  };
  const events = fc.array(event, { minLength: 10, maxLength: 60, size: 'max' });
  fc.assert(fc.property(events, same), runs(80));
});
