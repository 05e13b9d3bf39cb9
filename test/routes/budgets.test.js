/** What Ingresses may cost the proxy, alone and as a namespace. The tests count what is rendered, and take no times. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../support/property-runs.js';
import { config, configText, ingress, planning, problemLines, secret, service } from './support/planning.js';

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const own = (settings) =>
  Object.fromEntries(Object.entries(settings).map(([key, value]) => [`fairlead.dev/${key}`, value]));
const pods = (namespace, count) =>
  service(
    namespace,
    'app',
    many(count, (index) => ({ ip: `10.0.${index >> 8}.${index & 255}`, port: 80 })),
  );
const site = (namespace, name, { paths = 1, hosts = 1, settings = {}, age }) =>
  ingress(namespace, name, {
    hosts: many(hosts, (index) => `h${index}.${name}.${namespace}.test`),
    paths: many(paths, (index) => `/p${index}`),
    annotations: own(settings),
    age,
  });
const closed = (plan) => plan.problems.filter(({ reason }) => reason === 'TooLarge').map(({ object }) => object.name);
const everything = (plan) =>
  [configText(plan), ...[...plan.files].sort(([a], [b]) => (a < b ? -1 : 1)).flat()].join('');
const REWRITE = { 'rewrite-target': '/x' };

test('what large users bring fits', () => {
  const objects = [
    site('shop', 'paths', { paths: 500, settings: REWRITE }),
    site('shop', 'hosts', { hosts: 2000, paths: 3 }),
    site('shop', 'patterns', { paths: 2000, settings: { 'use-regex': 'true' } }),
  ];
  expect(planning([...objects, ...pods('shop', 20)]).plan.problems).toEqual([]);
});

test('a list that many paths share is rendered once', () => {
  const ranges = many(20_000, (index) => `10.1.${index >> 8}.${index & 255}`);
  const settings = { ...REWRITE, 'allow-list': ranges.join() };
  const { plan } = planning([site('shop', 'web', { paths: 60, settings }), ...pods('shop', 1)]);
  expect(plan.problems).toEqual([]);
  expect(everything(plan).split('10.1.77.77\n')).toHaveLength(2);
  expect(configText(plan).length).toBeLessThan(100_000);
});

test.for([
  ['paths times endpoints', { paths: 400, settings: REWRITE }, 100],
  ['hosts times patterns', { hosts: 200, paths: 100, settings: { 'use-regex': 'true' } }, 1],
  [
    'rules that one request runs',
    { settings: { 'request-headers': many(4000, (index) => `H${index}: x`).join('\n') } },
    1,
  ],
])('%s are counted', ([, shape, endpoints]) => {
  const { plan } = planning([site('shop', 'web', shape), site('shop', 'small', {}), ...pods('shop', endpoints)]);
  expect(problemLines(plan)).toEqual([expect.stringMatching(/^web closed TooLarge: .*96 MiB.*ingress-budget/)]);
  expect(everything(plan).length).toBeLessThan(200_000);
});

test('the users in a Secret are counted', () => {
  const users = secret('shop', 'users', { auth: many(1000, (index) => `u${index}:{PLAIN}x`).join('\n') });
  const settings = { 'basic-auth': 'true', 'basic-auth-secret': 'users' };
  const objects = [site('shop', 'web', { settings }), users, ...pods('shop', 1)];
  expect(closed(planning([...objects, config({ 'ingress-budget': '2m' })]).plan)).toEqual(['web']);
  expect(closed(planning([...objects, config({ 'ingress-budget': '4m' })]).plan)).toEqual([]);
});

test("a namespace's newest Ingresses are closed, and open again when there is room", () => {
  const sites = many(5, (index) => site('shop', `s${index}`, { paths: 10, settings: REWRITE, age: 10 - index }));
  const others = [site('else', 'other', { paths: 10, settings: REWRITE }), ...pods('else', 1)];
  const state = planning([...sites, ...pods('shop', 1), ...others, config({ 'namespace-budget': '3m' })]);
  expect(closed(state.plan)).toEqual(['s3', 's4']);
  expect(problemLines(state.plan)[0]).toMatch(/namespace shop .* 3 MiB.*namespace-budget/);
  expect(closed(state.apply([], sites.slice(0, 1)))).toEqual(['s4']);
  expect(closed(state.apply([config({})]))).toEqual([]);
});

test('a protected path that is over its budget does not fall to an open rule', () => {
  const settings = { 'use-regex': 'true', 'allow-list': '10.0.0.0/8' };
  const paths = many(1500, (index) => `/admin${index}/.*`);
  const { plan } = planning([
    ingress('shop', 'open', { hosts: ['a.test'] }),
    ingress('shop', 'admin', { hosts: ['a.test'], paths, annotations: own(settings) }),
    ...pods('shop', 1),
    config({ 'ingress-budget': '1m' }),
  ]);
  const [, backend] = /^a\.test\/admin7\/ (shop_\S+)$/m.exec(everything(plan));
  expect(configText(plan)).toContain(`backend ${backend} from common\n  http-request return status 503`);
});

test("the defaults shrink with the proxy's memory", () => {
  const objects = [site('shop', 'web', { paths: 500, settings: REWRITE }), ...pods('shop', 20)];
  expect(problemLines(planning(objects, { proxyMemory: 256 * 2 ** 20 }).plan)).toEqual([
    expect.stringMatching(/TooLarge: .* 32 MiB/),
  ]);
});

test('any series of changes at and past the budgets gives what a fresh start gives, and stays within them', () => {
  const budgets = config({ 'ingress-budget': '1m', 'namespace-budget': '2500k' });
  const namespace = fc.constantFrom('a', 'b');
  const shape = fc.record({
    paths: fc.integer({ min: 1, max: 25 }),
    hosts: fc.constantFrom(1, 2, 8),
    settings: fc.constantFrom({}, REWRITE, { 'use-regex': 'true', 'allow-list': '10.0.0.0/8' }),
    age: fc.nat(5),
  });
  const event = fc.oneof(
    {
      weight: 5,
      arbitrary: fc.tuple(namespace, fc.nat(7), shape).map(([ns, id, each]) => [[site(ns, `s${id}`, each)]]),
    },
    fc.tuple(namespace, fc.nat(7)).map(([ns, id]) => [[], [site(ns, `s${id}`, {})]]),
    fc.tuple(namespace, fc.nat(12)).map(([ns, count]) => [pods(ns, count), pods(ns, 12).slice(count + 1)]),
  );
  const seen = new Set();
  const property = fc.property(fc.array(event, { minLength: 30, maxLength: 30 }), (events) => {
    const state = planning([budgets, ...pods('a', 1), ...pods('b', 1)]);
    for (const [changed, removed] of events) state.apply(changed, removed);
    const kinds = ['ConfigMap', 'Service', 'EndpointSlice', 'Ingress'];
    const fresh = planning(kinds.flatMap((kind) => [...state.store.list(kind)].reverse()));
    expect(problemLines(state.plan)).toEqual(problemLines(fresh.plan));
    expect(everything(state.plan)).toBe(everything(fresh.plan));
    for (const name of ['a', 'b']) {
      const sections = configText(state.plan)
        .split('\n\n')
        .filter((text) => text.startsWith(`backend ${name}_`) && !text.includes('503'));
      const count = (pattern) => sections.join('\n').match(pattern)?.length ?? 0;
      expect(count(/^ {2}server /gm) * 3000 + count(/^ {2}http-/gm) * 8000).toBeLessThan(2500 * 1024);
    }
    for (const { message } of state.plan.problems) seen.add(/\w+-budget/.exec(message)?.[0]);
  });
  fc.assert(property, runs(25));
  expect([...seen]).toEqual(expect.arrayContaining(['ingress-budget', 'namespace-budget']));
}, 300_000);
