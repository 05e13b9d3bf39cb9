/** What the statuses say, what a change costs, and what `explain` says. Nothing here sends a request. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRequest } from '../../controller/commands/explain.ts';
import { explainRequest } from '../../controller/explain/explain.ts';
import { notOurs } from '../../controller/explain/gateway.ts';
import { modelOf } from '../../controller/inputs/builder.ts';
import {
  config,
  configText,
  object,
  planOptions,
  problemLines,
  refOf,
  service,
  tlsSecret,
} from '../routes/support/planning.js';
import { CA } from '../routes/support/site.js';
import { runs } from '../support/property-runs.js';
import {
  CLASS,
  GROUP,
  HTTP,
  gateway,
  gatewayPlanning,
  placement,
  prefix,
  resource,
  route,
  rule,
  samePorts,
  shown,
  to,
} from './support.js';

const app = service('shop', 'app', [{ port: 3000 }]);
const edge = (...args) => [gateway(...args), samePorts(gateway(...args))];
const FINE = 'Accepted Programmed ResolvedRefs';
const listenersOf = ({ listeners }) =>
  Object.fromEntries(listeners.map((each) => [each.name, `${each.attachedRoutes} ${shown(each)}`]));
const parentsOf = (state, name) => state.statuses.get(name)?.parents.map(shown);

test("another controller's objects get no status, until the class is ours", () => {
  const foreign = { ...CLASS, spec: { controllerName: 'example.com/other' } };
  const state = gatewayPlanning([foreign, ...edge(), ...app, route('web', [rule('app')])]);
  expect([state.statuses.size, state.plan.gateways]).toEqual([0, []]);
  expect(notOurs(modelOf(state.store, planOptions())).map(({ why }) => why)).toEqual([
    `its class "fairlead" is another controller's`,
    'none of its parents is ours (Gateway shop/edge)',
  ]);
  state.apply([CLASS]);
  expect(new Set(state.statuses.keys())).toEqual(new Set(['Gateway/edge', 'GatewayClass/fairlead', 'HTTPRoute/web']));
  expect(state.statuses.get('GatewayClass/fairlead').supportedFeatures).toContainEqual({ name: 'HTTPRoute' });
  expect(configText(state.apply([foreign]))).not.toContain('gateway:');
  expect(state.statuses.size).toBe(0);
});

test('a Gateway is programmed only once it has a place', () => {
  const state = gatewayPlanning([gateway([HTTP, { ...HTTP, name: 'taken', port: 81 }])]);
  const status = () => state.statuses.get('Gateway/edge');
  expect(shown(status())).toBe('Accepted Programmed=False:AddressNotAssigned ResolvedRefs');
  expect(state.plan.gateways[0].ports).toEqual([80, 81].map((port) => ({ protocol: 'TCP', port })));
  expect(configText(state.apply([placement(gateway(), { 'TCP/80': 20_080 })]))).toContain('bind 127.0.0.1:20080');
  expect(shown(status())).toBe(FINE);
  expect(listenersOf(status())).toEqual({
    http: `0 ${FINE}`,
    taken: '0 Accepted=False:PortUnavailable Programmed=False:Invalid ResolvedRefs',
  });
});

test('each fault of a listener has its reason, and leaves the others serving', async () => {
  const https = (name, port, reference) => ({ name, port, protocol: 'HTTPS', tls: { certificateRefs: [reference] } });
  const state = gatewayPlanning([
    ...edge([
      HTTP,
      { name: 'odd', port: 1, protocol: 'SCTP' },
      { ...HTTP, name: 'kinds', port: 2, allowedRoutes: { kinds: [{ kind: 'TCPRoute' }] } },
      https('missing', 3, { name: 'missing' }),
      https('foreign', 4, { name: 'tls', namespace: 'other' }),
      { ...HTTP, name: 'web', port: 5 },
      { name: 'raw', port: 5, protocol: 'TCP' },
    ]),
    await tlsSecret('other', 'tls', 'a.test'),
  ]);
  const conflict =
    '0 Accepted=False:ProtocolConflict Programmed=False:ProtocolConflict ResolvedRefs Conflicted=True:ProtocolConflict';
  expect(listenersOf(state.statuses.get('Gateway/edge'))).toEqual({
    http: `0 ${FINE}`,
    odd: '0 Accepted=False:UnsupportedProtocol Programmed=False:Invalid ResolvedRefs',
    kinds: '0 Accepted Programmed ResolvedRefs=False:InvalidRouteKinds',
    missing: '0 Accepted Programmed=False:Invalid ResolvedRefs=False:InvalidCertificateRef',
    foreign: '0 Accepted Programmed=False:Invalid ResolvedRefs=False:RefNotPermitted',
    web: conflict,
    raw: conflict,
  });
  expect(state.plan.wanted.has('Secret/other/tls')).toBe(false);
  const grant = { from: [{ group: GROUP, kind: 'Gateway', namespace: 'shop' }], to: [{ group: '', kind: 'Secret' }] };
  state.apply([resource('ReferenceGrant', 'other/grant', grant)]);
  expect(listenersOf(state.statuses.get('Gateway/edge')).foreign).toBe(`0 ${FINE}`);
});

test('a route says for each parent why it did not attach', () => {
  const listeners = [
    { ...HTTP, hostname: '*.a.test' },
    { name: 'own', port: 81, protocol: 'HTTP', hostname: 'b.test' },
    { name: 'db', port: 5432, protocol: 'TCP' },
  ];
  const parents = [
    { sectionName: 'http' },
    { sectionName: 'own' },
    { sectionName: 'db' },
    { port: 9 },
    { name: 'unknown' },
  ];
  const spec = {
    hostnames: ['x.a.test'],
    parentRefs: parents.map((each) => ({ name: 'edge', namespace: 'shop', ...each })),
  };
  const state = gatewayPlanning([
    ...edge(listeners),
    ...app,
    route('web', [rule('app')], spec),
    route('guest/far', [rule('app')], spec),
  ]);
  const refused = (reason, refs = 'ResolvedRefs') => `Accepted=False:${reason} ${refs}`;
  expect(parentsOf(state, 'HTTPRoute/web')).toEqual([
    'Accepted ResolvedRefs',
    ...['NoMatchingListenerHostname', 'NotAllowedByListeners', 'NoMatchingParent'].map((reason) => refused(reason)),
  ]);
  expect(parentsOf(state, 'HTTPRoute/far')[1]).toBe(
    refused('NotAllowedByListeners', 'ResolvedRefs=False:BackendNotFound'),
  );
  expect(listenersOf(state.statuses.get('Gateway/edge')).http).toBe(`2 ${FINE}`);
  const { outcome, others } = explainRequest(
    modelOf(state.store, planOptions()),
    parseRequest('b.test:81/', 'GET', []),
  );
  expect(outcome.status).toBe(404);
  expect(others.map(({ why }) => why)).toContainEqual(
    expect.stringMatching(/None of its host names fits .* \(b.test\)/),
  );
});

test('a bad rule is named with its place', () => {
  const bad = rule('app', { path: { type: 'RegularExpression', value: '/(' } });
  const state = gatewayPlanning([
    ...edge(),
    ...app,
    route('some', [rule('app'), bad]),
    route('all', [bad]),
    route('shape', 5),
  ]);
  expect(['some', 'all', 'shape'].map((name) => parentsOf(state, `HTTPRoute/${name}`)[0])).toEqual([
    'Accepted ResolvedRefs PartiallyInvalid=True:UnsupportedValue',
    'Accepted=False:UnsupportedValue ResolvedRefs',
    'Accepted=False:UnsupportedValue ResolvedRefs',
  ]);
  expect(problemLines(state.plan).at(-1)).toMatch(/^some .*Dropped Rule: spec.rules\[1\].matches\[0\].path: "\/\("/);
});

test('of ListenerSets with the same listener, the older wins', () => {
  const set = (id, age) =>
    resource(
      'ListenerSet',
      id,
      { parentRef: { name: 'edge', namespace: 'shop' }, listeners: [{ ...HTTP, hostname: 'a.test' }] },
      { age },
    );
  const sets = [set('old', 2), set('new', 1), set('guest/far', 3)];
  const state = gatewayPlanning([...edge([HTTP], { allowedListeners: { namespaces: { from: 'Same' } } }), ...sets]);
  const all = () =>
    ['old', 'new', 'far'].map((name) => state.statuses.get(`ListenerSet/${name}`)?.conditions[0].reason);
  expect(all()).toEqual(['Accepted', 'ListenersNotValid', 'NotAllowed']);
  expect(state.statuses.get('Gateway/edge').attachedListenerSets).toBe(1);
  state.apply([], sets.slice(0, 1));
  expect(all()).toEqual([undefined, 'Accepted', 'NotAllowed']);
});

test('a BackendTLSPolicy has a status for each Gateway that leads to its Service', () => {
  const validation = { hostname: 'a.test', caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'ca' }] };
  const policy = (name, age) =>
    resource('BackendTLSPolicy', name, { targetRefs: [{ kind: 'Service', name: 'app' }], validation }, { age });
  const state = gatewayPlanning([...edge(), ...app, policy('old', 1), policy('new', 0)]);
  const all = () =>
    ['old', 'new'].flatMap((name) => state.statuses.get(`BackendTLSPolicy/${name}`)?.ancestors.map(shown) ?? []);
  expect(all()).toEqual([]);
  state.apply([route('web', [rule('app')])]);
  expect(all()[0]).toBe('Accepted=False:NoValidCACertificate ResolvedRefs=False:InvalidCACertificateRef');
  state.apply([object('ConfigMap', 'shop', 'ca', { data: { 'ca.crt': CA.cert } })]);
  expect(all()).toEqual(['Accepted ResolvedRefs', 'Accepted=False:Conflicted ResolvedRefs']);
});

test('a route that is over its budget or refused is closed, and no other', () => {
  const rules = Array.from({ length: 16 }, (_, index) => rule('app', prefix(`/${index}`)));
  const state = gatewayPlanning([
    ...edge(),
    ...app,
    config({ 'ingress-budget': '100k' }),
    route('big', rules),
    route('small', [rule('app')]),
  ]);
  const reasons = () =>
    ['big', 'small'].map((name) => state.statuses.get(`HTTPRoute/${name}`).parents[0].conditions[0].reason);
  expect(reasons()).toEqual(['TooLarge', 'Accepted']);
  state.apply([config({})]);
  state.planner.setAside(refOf(route('small')), 'no');
  state.apply();
  expect(reasons()).toEqual(['Accepted', 'Rejected']);
});

test("a Gateway's annotation orders its certificates, and routes their challenges", () => {
  const secure = {
    name: 'https',
    port: 443,
    protocol: 'HTTPS',
    hostname: 'a.test',
    tls: { certificateRefs: [{ name: 'tls' }] },
  };
  const [own, place] = edge([HTTP, secure]);
  own.metadata.annotations = { 'kubernetes.io/tls-acme': 'true' };
  const { plan } = gatewayPlanning([own, place], { acme: true });
  expect(plan.certificateOrders).toMatchObject([{ secret: { namespace: 'shop', name: 'tls' }, hosts: ['a.test'] }]);
  expect([...plan.files.values()].join('')).toContain('a.test/.well-known/acme-challenge/ gateway:acme');
});

test('a change of endpoints or of one route touches no other route', () => {
  const site = (index) => [
    route(`r${index}`, [rule(`s${index}`)], { hostnames: [`h${index}.test`] }),
    ...service('shop', `s${index}`, [{ port: 1 }]),
  ];
  const state = gatewayPlanning([...edge(), ...Array.from({ length: 200 }, (_, index) => site(index)).flat()]);
  const { files } = state.plan;
  const moved = state.apply(service('shop', 's7', [{ port: 2 }]).slice(1));
  expect([moved.rebuilt.map(({ object: { name } }) => name), moved.statusChanges, moved.files === files]).toEqual([
    ['r7'],
    [],
    true,
  ]);
  expect(
    state
      .apply(site(200))
      .statusChanges.map(({ object: { name } }) => name)
      .sort(),
  ).toEqual(['edge', 'r200']);
});

test('explain says which match lost, and why', () => {
  const rules = [
    rule('app', prefix('/a')),
    rule('app', prefix('/a/b', { headers: [{ name: 'v', value: '2' }] })),
    { backendRefs: [to('app', { weight: 3 }), to('other')] },
  ];
  const { store } = gatewayPlanning([...edge(), ...app, route('web', rules)]);
  const explanation = explainRequest(modelOf(store, planOptions()), parseRequest('a.test/a/b', 'GET', []), 'shop/edge');
  expect(explanation).toMatchObject({
    gateway: { name: 'shop/edge', listener: 'http' },
    winner: { kind: 'HTTPRoute', ingress: 'shop/web', path: '/a' },
    outcome: { target: '/a/b' },
    others: [
      { why: 'the header v does not match' },
      { why: 'the other comes first for its longer path', service: 'app:80 (75%), other:80 (25%)' },
    ],
  });
});

test('any series of events gives the config and the statuses of a fresh start', { timeout: 300_000 }, () => {
  const name = fc.constantFrom('one', 'two');
  const id = fc.constantFrom('shop/one', 'shop/two', 'guest/three');
  const hostname = fc.constantFrom(undefined, 'a.test', '*.test', '*.a.test');
  const from = fc.record({
    from: fc.constantFrom('All', 'Same', 'Selector'),
    selector: fc.constant({ matchLabels: { in: 'yes' } }),
  });
  const listeners = fc
    .array(
      fc.record({
        hostname,
        port: fc.constantFrom(80, 81),
        protocol: fc.constantFrom('HTTP', 'HTTP', 'TLS', 'TCP'),
        allowedRoutes: fc.record({ namespaces: from }),
      }),
      { minLength: 1, maxLength: 3 },
    )
    .map((all) => all.map((each, index) => ({ ...each, name: `l${index}`, tls: { mode: 'Passthrough' } })));
  const parent = fc.record({
    kind: fc.constantFrom('Gateway', 'Gateway', 'ListenerSet'),
    name,
    namespace: fc.constant('shop'),
  });
  const rules = fc.array(
    fc.record({
      matches: fc.constantFrom([], [prefix('/a')], [prefix('/a/b', { method: 'GET' })]),
      backendRefs: fc.array(
        name.map((each) => to(each, { namespace: 'shop' })),
        { maxLength: 2 },
      ),
    }),
    { minLength: 1, maxLength: 2 },
  );
  const make = (kind, ids, spec) =>
    fc.tuple(ids, fc.record(spec), fc.nat(2)).map(([each, fields, age]) => resource(kind, each, fields, { age }));
  const routes = (kind) =>
    make(kind, id, {
      parentRefs: fc.array(parent, { maxLength: 2 }),
      hostnames: hostname.map((each) => each && [each]),
      rules,
    });
  const anyObject = fc.oneof(
    {
      weight: 3,
      arbitrary: make('Gateway', name, {
        gatewayClassName: fc.constantFrom('fairlead', 'fairlead', 'other'),
        listeners,
        allowedListeners: fc.record({ namespaces: from }),
      }),
    },
    name.map((each) =>
      placement(resource('Gateway', each), { 'TCP/80': each.charCodeAt(0), 'TCP/81': 1000 + each.charCodeAt(0) }),
    ),
    make('ListenerSet', name, { parentRef: fc.record({ name }), listeners }),
    { weight: 3, arbitrary: routes('HTTPRoute') },
    routes('TLSRoute'),
    routes('TCPRoute'),
    fc.tuple(name, fc.nat(1)).chain(([each, port]) => fc.constantFrom(...service('shop', each, [{ port: port + 1 }]))),
    fc.constantFrom('guest', 'shop').map((each) => object('Namespace', '', each, {}, { labels: { in: 'yes' } })),
    fc.constant(
      resource('ReferenceGrant', 'grant', {
        from: [{ group: GROUP, kind: 'HTTPRoute', namespace: 'guest' }],
        to: [{ group: '', kind: 'Service' }],
      }),
    ),
    make('RoutePolicy', name, {
      targetRefs: fc.tuple(fc.record({ kind: fc.constantFrom('Gateway', 'HTTPRoute'), name })),
      limitRps: fc.nat(9),
    }),
    make('BackendTLSPolicy', name, {
      targetRefs: fc.tuple(fc.record({ kind: fc.constant('Service'), name })),
      validation: fc.constant({ hostname: 'a.test', wellKnownCACertificates: 'System' }),
    }),
  );
  const events = fc.array(fc.tuple(anyObject, fc.nat(4)), { minLength: 40, maxLength: 40 });
  const outcome = ({ plan, statuses }) => [
    configText(plan),
    new Map(plan.files),
    problemLines(plan),
    plan.gateways,
    statuses,
  ];
  const property = fc.property(events, (all) => {
    const state = gatewayPlanning([]);
    const latest = new Map();
    for (const [each, kept] of all) {
      const key = JSON.stringify(refOf(each));
      if (kept) latest.set(key, each);
      else latest.delete(key);
      state.apply(kept ? [each] : [], kept ? [] : [each]);
    }
    expect(outcome(state)).toEqual(outcome(gatewayPlanning([...latest.values()].reverse())));
  });
  fc.assert(property, { ...runs(60), endOnFailure: true });
});

test.for([
  [{ Gateway: 'v1.6.1', HTTPRoute: 'v1.6.0' }, 'SupportedVersion', /v1\.6/],
  [{ Gateway: 'v1.6.1', HTTPRoute: 'v1.2.0' }, 'SupportedVersion=False:UnsupportedVersion', /v1\.2\.0 \(HTTPRoute\)/],
  [{ Gateway: '' }, 'SupportedVersion=False:UnsupportedVersion', /no named release \(Gateway\)/],
  [undefined, 'SupportedVersion=Unknown:Pending', /no right/],
])('with the CRDs of %j a class is accepted, and says %s', ([releases, condition, message]) => {
  const state = gatewayPlanning([]);
  state.apply([object('GatewayApiBundle', '', 'gateway.networking.k8s.io', { releases })]);
  const status = state.statuses.get('GatewayClass/fairlead');
  expect(shown(status).split(' ')).toEqual(['Accepted', condition]);
  expect(status.conditions[1].message).toMatch(message);
});
