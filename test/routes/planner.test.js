import { describe, expect, test } from 'vitest';
import {
  config,
  configText,
  ingress,
  object,
  planning,
  problemLines,
  refOf,
  secret,
  service,
  tlsSecret,
} from './support/planning.js';

const site = (name, fields) => [
  ingress('shop', name, { hosts: [`${name}.test`], service: name, ...fields }),
  ...service('shop', name, [{ port: 3000 }]),
];
const sites = (count) => Array.from({ length: count }, (_, index) => site(`s${index}`)).flat();
const lineOf = (text, part) => text.split('\n').findIndex((line) => line.includes(part)) + 1;
const sectionOf = (plan, name) =>
  configText(plan)
    .split('\n\n')
    .find((section) => section.startsWith(`backend ${name}`));

describe('an update', () => {
  test('that changes nothing in the output keeps every identity', () => {
    const state = planning(sites(3));
    const before = state.plan;
    const after = state.apply(
      [...sites(3), config({}), secret('shop', 'unused', {})].map((changed) => ({ ...changed, ignored: true })),
    );
    for (const field of ['config', 'files', 'problems', 'wanted', 'certificates', 'certificateOrders'])
      expect(after[field], field).toBe(before[field]);
  });

  test("of an alias reaches the host's other Ingresses, and leaves them again", () => {
    const options = { profile: 'ingress-nginx' };
    const giver = (alias) =>
      ingress('shop', 'giver', {
        hosts: ['s0.test'],
        paths: ['/b'],
        annotations: { 'fairlead.dev/server-alias': alias },
      });
    const files = ({ plan }) => [configText(plan), ...[...plan.files].sort(([a], [b]) => a.localeCompare(b))];
    const state = planning(sites(1), options);
    const without = files(state);
    for (const alias of ['one.test', 'two.test']) {
      state.apply([giver(alias)]);
      expect(files(state).join()).toContain(`${alias}/ shop_s0_s0_80`);
      expect(files(state)).toEqual(files(planning([giver(alias), ...sites(1)], options)));
    }
    state.apply([], [giver('two.test')]);
    expect(files(state)).toEqual(without);
  });

  test('of endpoints reads only their own objects, and replaces one piece of the config', () => {
    const state = planning(sites(500));
    const before = state.plan;
    const reads = [];
    const get = state.store.get.bind(state.store);
    state.store.get = (kind, namespace, name) => (reads.push(name), get(kind, namespace, name));
    const after = state.apply(service('shop', 's7', [{ port: 4000 }]).slice(1));
    expect(new Set(reads)).toEqual(new Set(['s7', 's7-0']));
    expect(after.config.filter((piece) => !before.config.includes(piece))).toHaveLength(1);
    expect(after.files).toBe(before.files);
    expect(sectionOf(after, 'shop_s7_')).toBe(
      'backend shop_s7_s7_80 from common\n  server 127.0.0.1:4000 127.0.0.1:4000',
    );
  });

  test('leaves the frontends the same size for any number of routes', () => {
    expect(planning(sites(500)).plan.config[0].length).toBe(planning(sites(1)).plan.config[0].length);
  });
});

test('only the Secrets and ConfigMaps in use are wanted, found or not', () => {
  const annotations = { 'fairlead.dev/request-headers-from': 'headers' };
  const objects = site('a', { annotations, spec: { tls: [{ secretName: 'tls' }] } });
  const state = planning(objects, { defaultCertificateSecret: { namespace: 'system', name: 'default' } });
  expect(new Set(state.plan.wanted.keys())).toEqual(
    new Set(['ConfigMap/shop/headers', 'ConfigMap/system/config', 'Secret/shop/tls', 'Secret/system/default']),
  );
  expect(new Set(state.apply([], objects).wanted.keys())).toEqual(
    new Set(['ConfigMap/system/config', 'Secret/system/default']),
  );
});

describe('when the proxy refuses a config', () => {
  test('every line and file leads to its object', async () => {
    const policy = { 'fairlead.dev/use-regex': 'true' };
    const canary = ingress('shop', 'next', {
      hosts: ['s1.test'],
      service: 's2',
      annotations: { 'fairlead.dev/canary': 'true', 'fairlead.dev/canary-by-cookie': 'next' },
    });
    const tcp = object('TCPService', 'shop', 'db', { spec: { port: 5432, service: { name: 's1', port: 80 } } });
    const secured = site('secured', { annotations: policy, spec: { tls: [{ secretName: 'tls' }] } });
    const { plan } = planning([...sites(300), ...secured, canary, tcp, await tlsSecret('shop', 'tls', 'secured.test')]);
    const owner = (place) =>
      plan
        .ownersOf(place)
        .map(({ kind, name }) => `${kind} ${name}`)
        .join();
    const atLine = (part, offset = 0) => owner({ line: lineOf(configText(plan), part) + offset });
    const inFile = (part) => {
      const [file, text] = [...plan.files].find(([, content]) => content.includes(part));
      return owner({ file, line: lineOf(text, part) });
    };
    for (const name of ['s0', 's150', 's299']) {
      expect([0, 1].map((offset) => atLine(`backend shop_${name}_`, offset))).toEqual([
        `Ingress ${name}`,
        `Ingress ${name}`,
      ]);
      expect(inFile(`${name}.test/ `)).toBe(`Ingress ${name}`);
    }
    expect([':5432', 'nbthread'].map((part) => atLine(part))).toEqual(['TCPService db', 'ConfigMap config']);
    expect(inFile(':next=')).toBe('Ingress next');
    expect(['secured\\.test', '.pem secured.test'].map(inFile)).toEqual(['Ingress secured', 'Secret tls']);
  });

  test('an Ingress that is set aside is closed until it changes', () => {
    const objects = site('a', { annotations: { 'fairlead.dev/upstream-host': 'refused' } });
    const state = planning([...objects, ...site('b')]);
    state.planner.setAside(refOf(objects[0]), 'line 9: no');
    const plan = state.apply();
    expect(problemLines(plan)).toEqual([expect.stringMatching(/^a closed Rejected: .*line 9: no/)]);
    expect(sectionOf(plan, 'shop_a_')).toMatch(/^backend .*\n {2}http-request return status 503 .*$/);
    expect(sectionOf(plan, 'shop_b_')).toContain('server');
    expect(state.apply(site('a')).problems).toEqual([]);
  });

  describe('a refusal', () => {
    const settings = { 'fairlead.dev/basic-auth': 'true', 'fairlead.dev/basic-auth-secret': 'users' };
    const objects = () => [...site('a', { annotations: settings }), secret('shop', 'users', { auth: 'a:{PLAIN}b' })];
    const refused = () => {
      const state = planning([...objects(), ...site('b')]);
      state.planner.setAside(refOf(objects()[0]), 'no');
      expect(problemLines(state.apply())).toEqual([expect.stringMatching(/^a closed Rejected/)]);
      return state;
    };
    const policy = object('RoutePolicy', 'shop', 'p', { spec: { ingresses: ['a'], readTimeout: '5s' } });
    const touched = Object.fromEntries(objects().map((each) => [each.kind, { ...each, touched: true }]));

    test.for(Object.entries({ ...touched, RoutePolicy: policy, ConfigMap: config({ 'read-timeout': '7s' }) }))(
      'ends when its %s changes',
      ([, changed]) => {
        const state = refused();
        const plan = state.apply([changed]);
        expect([plan.problems, state.planner.refusals.size]).toEqual([[], 0]);
        expect(sectionOf(plan, 'shop_a_')).toContain('server');
      },
    );

    test("outlasts changes of other routes' objects", () => {
      const plan = refused().apply([...site('c'), ...service('shop', 'b', [{ port: 4000 }])]);
      expect(problemLines(plan)).toEqual([expect.stringMatching(/^a closed Rejected/)]);
    });

    test('keeps its Secret watched, and lets go of it with the Ingress', () => {
      const state = refused();
      expect(state.plan.wanted.has('Secret/shop/users')).toBe(true);
      expect(state.apply([], objects().slice(0, 1)).wanted.has('Secret/shop/users')).toBe(false);
    });

    test('of a TCPService ends when its Service changes', () => {
      const tcp = object('TCPService', 'shop', 'db', { spec: { port: 5432, service: { name: 'a', port: 80 } } });
      const state = planning([tcp, ...site('a')]);
      state.planner.setAside(refOf(tcp), 'no');
      expect(configText(state.apply())).not.toContain(':5432');
      expect(configText(state.apply(service('shop', 'a', [{ port: 4000 }])))).toContain(':5432');
    });
  });

  test('a ConfigMap that is set aside loses its raw values, and closes the routes if one protected them', () => {
    for (const [snippet, closed] of [
      ['nonsense', false],
      ['http-request deny if nonsense', true],
    ]) {
      const map = config({ 'frontend-snippet': snippet, 'read-timeout': '7s' });
      const state = planning([map, ...site('a')]);
      state.planner.setAside(refOf(map), 'no');
      const plan = state.apply();
      expect(configText(plan)).not.toContain('nonsense');
      expect(configText(plan)).toContain('timeout server 7s');
      expect(sectionOf(plan, 'shop_a_').includes('503')).toBe(closed);
    }
  });
});

test('objects of the wrong shape cost only their own routes', () => {
  const [badService, , badSlice] = [
    ...service('shop', 'b', [], { spec: { ports: 5 } }),
    ...service('shop', 'c', [{ port: 1 }]),
  ];
  const objects = [
    ...['a', 'b', 'c', 'd'].flatMap((name) => site(name)),
    badService,
    { ...badSlice, endpoints: 5 },
    ...site('d', { spec: { rules: 5 } }),
  ];
  const { plan } = planning([
    ...objects,
    object('RoutePolicy', 'shop', 'p', { spec: 5 }),
    object('TCPService', 'shop', 't', { spec: { port: 'x' } }),
  ]);
  expect(problemLines(plan).map((line) => line.split(':')[0])).toEqual([
    'b closed RenderFailed',
    'c closed RenderFailed',
    'd lost InvalidIngress',
    'p lost InvalidSpec',
    't lost InvalidSpec',
  ]);
  expect(sectionOf(plan, 'shop_a_')).toContain('server');
});

test('certificates that do not fit, or come second, are reported', async () => {
  const tls = (secretName) => ({ hosts: ['a.test'], paths: [`/${secretName}`], spec: { tls: [{ secretName }] } });
  const { plan } = planning([
    ...site('wrong', { ...tls('wrong'), age: 2 }),
    ...site('first', { ...tls('first'), age: 1 }),
    ...site('second', tls('second')),
    await tlsSecret('shop', 'wrong', 'b.test'),
    await tlsSecret('shop', 'first', 'a.test'),
    await tlsSecret('shop', 'second', '*.test'),
  ]);
  expect(problemLines(plan)).toEqual([
    expect.stringMatching(/^second degraded CertificateConflict: .*shop\/first/),
    expect.stringMatching(/^wrong degraded CertificateMismatch: .*is for b.test, not a.test/),
  ]);
  expect(plan.certificates).toMatchObject([{ secret: { name: 'first' }, hosts: ['a.test'] }]);
});

test("only a host's owner may order its certificate", () => {
  const acme = { annotations: { 'kubernetes.io/tls-acme': 'true' }, paths: [], spec: { tls: [{ secretName: 'tls' }] } };
  const { plan } = planning(
    [
      ingress('shop', 'a', { ...acme, hosts: ['a.test', 'b.test', '*.c.test'], age: 1 }),
      ingress('other', 'b', { ...acme, hosts: ['a.test'] }),
    ],
    { acme: true },
  );
  const ordered = plan.certificateOrders.flatMap(({ secret, hosts }) =>
    hosts.map((host) => `${secret.namespace} ${host}`),
  );
  expect(ordered).toEqual(['shop a.test', 'shop b.test']);
  expect(problemLines(plan).join('\n')).toMatch(/b degraded HostConflict: An ACME[^]*cannot be obtained over HTTP/);
});

test('each Ingress that shares a Secret has its order, and so gets its Events', () => {
  const acme = { annotations: { 'kubernetes.io/tls-acme': 'true' }, paths: [], spec: { tls: [{ secretName: 'tls' }] } };
  const ingresses = ['a', 'b'].map((name) => ingress('shop', name, { ...acme, hosts: [`${name}.test`] }));
  expect(planning(ingresses, { acme: true }).plan.certificateOrders).toMatchObject([
    { ingress: { name: 'a' }, secret: { name: 'tls' }, hosts: ['a.test'] },
    { ingress: { name: 'b' }, secret: { name: 'tls' }, hosts: ['b.test'] },
  ]);
});

test('a ConfigMap of TCP ports that does not exist is reported', () => {
  const state = planning([], { tcpServicesConfigMap: { namespace: 'system', name: 'tcp' } });
  expect(problemLines(state.plan)).toEqual([
    expect.stringMatching(/^tcp degraded ConfigMapNotFound: .*--tcp-services/),
  ]);
  expect(problemLines(state.apply([object('ConfigMap', 'system', 'tcp')]))).toEqual([]);
});

test('a Service uses its slices before its Endpoints, and one address family', () => {
  const endpoints = object('Endpoints', 'shop', 'a', {
    subsets: [{ addresses: [{ ip: '10.0.0.9' }], ports: [{ port: 1 }] }],
  });
  const pods = service(
    'shop',
    'a',
    [
      { ip: '10.0.0.1', port: 1 },
      { ip: 'fd00::1', port: 1 },
    ],
    { spec: { clusterIP: 'fd00::99' } },
  );
  const state = planning([site('a')[0], endpoints, ...pods]);
  const servers = (plan) => sectionOf(plan, 'shop_a_').match(/(?<=server \S+ )\S+/g);
  expect(servers(state.plan)).toEqual(['[fd00::1]:1']);
  expect(servers(state.apply([], pods.slice(1)))).toEqual(['10.0.0.9:1']);
});
