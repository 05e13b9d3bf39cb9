/** The model by itself, as an input other than Ingress would use it: what is rendered from it, and what is explained. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRequest } from '../../controller/commands/explain.ts';
import { interpret } from '../../controller/explain/interpreter.ts';
import { RequestState } from '../../controller/explain/request-state.ts';
import { Dependencies } from '../../controller/inputs/objects/dependencies.ts';
import { header, request as fact, variable } from '../../controller/model/values.ts';
import { createCa } from '../support/certificates.js';
import { eachEngine, freePort, httpOrigin, request } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { planning } from './support/planning.js';
import { createStage } from './support/stage.js';

const owner = { kind: 'Test', namespace: 'shop', name: 'model' };
const ROOT = { kind: 'prefix', text: '/' };

const inputOf = (result) => ({
  update: (update) => update.everything && update.publish(new Dependencies(), ':test', update.lookup(), result),
  readsOf: () => [],
});
const listener = (name, port, more) => ({
  name,
  port,
  hostTable: name,
  proxyProtocol: false,
  request: [],
  response: [],
  ...more,
});
const host = (hostTable, routes) => ({ hostTable, name: 'a.test', routes, fallsThrough: false, tls: {} });
const route = (name, matches = []) => ({ owner, path: ROOT, matches, backends: [{ name, weight: 1 }] });
const says = (name) => ({ name, owner, request: [{ do: 'respond', status: 200, body: [name], why: name }] });

const NAMES = ['a', 'b', 'ab'];
const WORDS = ['', 'x', 'xy', 'y', '}', 'x y', "'", '%[src]'];
const tokens = fc.constantFrom('', 'x', 'xy', 'y', 'X');
const pairs = (values) => fc.dictionary(fc.constantFrom(...NAMES), values);
const joined = (dictionary, separator) =>
  Object.entries(dictionary)
    .map((pair) => pair.join('='))
    .join(separator);

const anyRequest = fc
  .record({
    method: fc.constantFrom('GET', 'POST', 'PUT'),
    headers: pairs(fc.constantFrom(...WORDS)),
    // HAProxy takes an empty cookie at the end of its header as absent.
    cookies: pairs(tokens.filter(Boolean)),
    query: pairs(tokens),
  })
  .map(({ method, headers, cookies, query }) => ({
    method,
    path: `/p${joined(query, '&').replace(/^./, '?$&')}`,
    headers: { host: 'a.test', ...headers, ...(joined(cookies, '; ') && { cookie: joined(cookies, '; ') }) },
  }));

function stateOf({ method, path, headers }) {
  const lines = Object.entries(headers).map((pair) => pair.join(': '));
  const lookup = { host: 'a.test', forwardedPath: '/p', matchedPath: '/p' };
  return new RequestState(parseRequest(`http://a.test${path}`, method, lines), lookup);
}

const anyMatch = fc.oneof(
  fc.record({ read: fc.constant('method'), test: fc.constant('equals'), text: fc.constantFrom('GET', 'POST') }),
  ...[
    { test: fc.constant('present') },
    { test: fc.constantFrom('equals', 'begins'), text: fc.constantFrom(...WORDS) },
    { test: fc.constant('matches'), pattern: fc.constantFrom('^x$', 'y$', '\\Ax', 'x y', '^(?i)x|^y', '[^x]') },
  ].map((fields) =>
    fc.record({ read: fc.constantFrom('header', 'cookie', 'query'), name: fc.constantFrom(...NAMES), ...fields }),
  ),
);

const anyValue = fc.oneof(
  fc.record({
    read: fc.constantFrom('header', 'cookie', 'query'),
    name: fc.constantFrom(...NAMES),
    as: fc.constantFrom(undefined, 'routed', 'sent'),
  }),
  fc.constantFrom(...NAMES.map(variable), fact('method'), fact('target'), fact('query', 'routed')),
);
const anyText = fc.array(fc.oneof(fc.constantFrom('x', 'y', '%'), anyValue), { minLength: 1, maxLength: 3 });

const { action: anyAction } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 3 },
    fc.record({ test: fc.constant('present'), value: anyValue }),
    fc.record({
      test: fc.constantFrom('equals', 'begins'),
      value: anyValue,
      texts: fc.subarray(WORDS),
      anyCase: fc.boolean(),
    }),
    fc.record({ test: fc.constant('matches'), value: anyValue, pattern: fc.constantFrom('^x', 'y$') }),
    fc.record({ test: fc.constant('not'), of: tie('condition') }),
    fc.record({ test: fc.constantFrom('all', 'any'), of: fc.array(tie('condition'), { maxLength: 6 }) }),
  ),
  step: fc.oneof(
    { maxDepth: 2 },
    fc.record({ do: fc.constantFrom('set-variable', 'set-header'), name: fc.constantFrom(...NAMES), value: anyText }),
    fc.record({ do: fc.constant('keep'), name: fc.constantFrom(...NAMES), value: anyValue }),
    fc.record({ do: fc.constant('remove-header'), name: fc.constantFrom(...NAMES) }),
    fc.record({ do: fc.constant('set-query'), value: fc.constantFrom(['a=y'], ['b=x&ab=']) }),
    fc.record({ do: fc.constant('refuse'), status: fc.constantFrom(403, 404), why: fc.constant('refused') }),
    fc.record({ do: fc.constant('block'), actions: fc.array(tie('action'), { maxLength: 3 }) }),
  ),
  action: fc
    .tuple(tie('step'), fc.option(tie('condition'), { nil: undefined }))
    .map(([step, when]) => ({ ...step, when })),
}));

eachEngine((engine) => {
  const serve = async (stage, result) => stage.serve([], { inputs: [inputOf(result)] });
  const get = (port, more) => request(port, { headers: { host: 'a.test' }, ...more });

  test('listeners with different host tables serve different routes for one name', async () => {
    const stage = await createStage(engine);
    const names = ['one', 'two', 'three'];
    const ports = await Promise.all(names.map(() => freePort()));
    await serve(stage, {
      listeners: names.map((name, index) => listener(name, ports[index], name === 'three' && { hostTable: 'one' })),
      hosts: [host('one', [route('first')]), host('two', [route('second')])],
      backends: [says('first'), says('second')],
    });
    const answers = await Promise.all([...ports, stage.httpPort].map((port) => get(port)));
    expect(answers.map(({ status, body }) => (status === 200 ? body : status))).toEqual([
      'first',
      'second',
      'first',
      404,
    ]);
  });

  /** Serves each backend under the path of its name, in front of its origin. */
  async function statusesOf(backends) {
    const port = await freePort();
    const names = Object.keys(backends);
    await serve(await createStage(engine), {
      listeners: [listener('own', port)],
      hosts: [
        host(
          'own',
          names.map((name) => ({ ...route(name), path: { kind: 'exact', text: `/${name}` } })),
        ),
      ],
      backends: Object.entries(backends).map(([name, { origin, tls, ...fields }]) => {
        const endpoints = [{ address: '127.0.0.1', port: origin.port, terminating: false }];
        return { name, owner, request: [], servers: { endpoints, tls }, ...fields };
      }),
    });
    return Promise.all(names.map(async (name) => (await get(port, { path: `/${name}` })).status));
  }

  test('deadlines and retries hold, as far as the engine has them', async () => {
    const silent = await httpOrigin(() => undefined);
    const failsOnce = (status) => httpOrigin([{ status }, {}]);
    const statuses = await statusesOf({
      request: { origin: silent, timeouts: { request: 100 } },
      attempt: { origin: silent, timeouts: { request: 0, attempt: 100 } },
      usual: { origin: await failsOnce(503), retryOn: [503], retryBackoff: 10 },
      unusual: { origin: await failsOnce(409), retryOn: [409] },
    });
    expect(statuses).toEqual([504, 504, 200, engine === 'fairlead' ? 200 : 409]);
  });

  test('a server needs one of the alternative names, whatever the SNI name', async () => {
    const ca = await createCa();
    const origin = await httpOrigin(
      {},
      { tls: await ca.issue('app', { altNames: ['app.test', 'spiffe://shop/app'] }) },
    );
    const trust = { secret: owner, id: 'ca', pem: ca.cert };
    const verified = (sni, type, value) => ({ origin, retries: 0, tls: { trust, sni, altNames: [{ type, value }] } });
    const statuses = await statusesOf({
      dns: verified('other.test', 'dns', 'app.test'),
      wrongDns: verified('app.test', 'dns', 'other.test'),
      uri: verified('other.test', 'uri', 'spiffe://shop/app'),
      wrongUri: verified('app.test', 'uri', 'spiffe://shop/other'),
    });
    expect(statuses).toEqual([200, 503, engine === 'fairlead' ? 200 : 503, 503]);
  });

  test('backends get their weights of the requests', async () => {
    const port = await freePort();
    const weights = { none: 0, sixth: 1, third: 2, half: 3 };
    const backends = Object.entries(weights).map(([name, weight]) => ({ name, weight }));
    await serve(await createStage(engine), {
      listeners: [listener('own', port)],
      hosts: [host('own', [{ ...route(), backends }])],
      backends: Object.keys(weights).map(says),
    });
    const counts = { none: 0, sixth: 0, third: 0, half: 0 };
    for (let round = 0; round < 60; round++) {
      for (const { body } of await Promise.all(Array.from({ length: 20 }, () => get(port)))) counts[body]++;
    }
    expect(counts.none).toBe(0);
    // That is more than five standard deviations.
    for (const [name, weight] of Object.entries(weights))
      expect(Math.abs(counts[name] - 200 * weight)).toBeLessThan(95);
  });

  test("a path's routes are tried in order", { timeout: 600_000 }, async () => {
    const stage = await createStage(engine);
    const port = await freePort();
    const lists = fc.array(fc.array(anyMatch, { maxLength: 3, size: 'xsmall' }), { minLength: 1, maxLength: 8 });
    const agree = async (matchLists, requests) => {
      const routes = matchLists.map((matches, index) => route(`r${index}`, matches));
      const backends = routes.map((_, index) => says(`r${index}`));
      await serve(stage, { listeners: [listener('own', port)], hosts: [host('own', routes)], backends });
      for (const each of requests) {
        const index = routes.findIndex(({ matches }) => matches.every((match) => stateOf(each).meets(match)));
        const { status, body } = await request(port, each);
        expect(status === 200 ? body : status, JSON.stringify(each)).toBe(index < 0 ? 404 : `r${index}`);
      }
    };
    const requests = fc.array(anyRequest, { minLength: 20, maxLength: 20 });
    await fc.assert(fc.asyncProperty(lists, requests, agree), { ...runs(25), endOnFailure: true });
  });

  test('the proxy does with a list of actions what the interpreter does', { timeout: 600_000 }, async () => {
    const stage = await createStage(engine);
    const port = await freePort();
    const report = NAMES.flatMap((name) => ['|', header(name), '|', variable(name)]);
    const agree = async (lists, requests) => {
      const backends = lists.map((actions, index) => ({
        name: `b${index}`,
        owner,
        request: [...actions, { do: 'respond', status: 200, body: report, why: 'the end' }],
      }));
      const routes = backends.map(({ name }) =>
        route(name, [{ read: 'header', name: 'to', test: 'equals', text: name }]),
      );
      await serve(stage, { listeners: [listener('own', port)], hosts: [host('own', routes)], backends });
      for (const backend of backends) {
        for (const each of requests) {
          const state = stateOf(each);
          const { status } = interpret(backend.request, state);
          const response = await request(port, { ...each, headers: { ...each.headers, to: backend.name } });
          expect([response.status, status === 200 && response.body], JSON.stringify([backend.request, each])).toEqual([
            status,
            status === 200 && state.expand(report),
          ]);
        }
      }
    };
    const lists = fc.array(fc.array(anyAction, { maxLength: 6 }), { minLength: 10, maxLength: 10 });
    const requests = fc.array(anyRequest, { minLength: 6, maxLength: 6 });
    await fc.assert(fc.asyncProperty(lists, requests, agree), { ...runs(10), endOnFailure: true });
  });

  test('a response reads the request as it was sent, as it was routed and as it was edited', async () => {
    const port = await freePort();
    const name = 'x-forwarded-for';
    const set = (value) => ({ do: 'set-header', name, value: [value] });
    const seen = [
      header(name, 'sent'),
      ' ',
      header(name, 'routed'),
      ' ',
      header(name),
      ' ',
      { read: 'response-status' },
    ];
    const stage = await createStage(engine);
    await serve(stage, {
      listeners: [listener('own', port, { request: [set('listener')] })],
      hosts: [host('own', [route('edits')])],
      backends: [
        {
          name: 'edits',
          owner,
          request: [set('route')],
          response: [{ do: 'set-header', name: 'seen', value: seen }],
          servers: { endpoints: [{ address: '127.0.0.1', port: stage.httpPort, terminating: false }] },
        },
      ],
    });
    const seenFor = async (headers) => (await get(port, { headers: { host: 'a.test', ...headers } })).headers.seen;
    expect(await seenFor({ 'X-Forwarded-For': 'client' })).toBe('client listener route 404');
    expect(await seenFor({ 'not-x-forwarded-for': 'other' })).toBe('listener route 404');
  });
});

test('a hundred values of one header cost the frontends what one does', () => {
  const headLength = (count) => {
    const match = (index) => ({ read: 'header', name: 'x-env', test: 'equals', text: `pr-${index}` });
    const routes = Array.from({ length: count }, (_, index) => route(`r${index}`, [match(index)]));
    return planning([], { inputs: [inputOf({ hosts: [host('ingress', routes)] })] }).plan.config[0].length;
  };
  expect(headLength(100)).toBe(headLength(1));
});
