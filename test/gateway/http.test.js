/** HTTPRoutes and GRPCRoutes with traffic. What needs no keyword of our own runs on stock HAProxy too. */
import { describe, expect, test } from 'vitest';
import { object, secret, service } from '../routes/support/planning.js';
import { eachEngine, eventually, httpOrigin } from '../support/index.js';
import { GROUP, HTTP, createSite, gateway, prefix, resource, route, rule, to } from './support.js';

const exact = (value) => ({ path: { type: 'Exact', value } });
const regex = (value) => ({ path: { type: 'RegularExpression', value } });
const pairs = (values, type) => Object.entries(values).map(([name, value]) => ({ name, value, type }));
const filter = (type, fields) => ({
  type,
  [type === 'URLRewrite' ? 'urlRewrite' : type === 'CORS' ? 'cors' : type[0].toLowerCase() + type.slice(1)]: fields,
});
const replacing = (replacePrefixMatch) => ({ type: 'ReplacePrefixMatch', replacePrefixMatch });

async function expectAnswers(site, cases) {
  const answers = [];
  for (const [path, , options] of cases) answers.push([path, await site.ask(path, options), options]);
  expect(answers).toEqual(cases.map(([path, answer, options]) => [path, answer, options]));
}

async function tally(count, ask) {
  const counts = {};
  for (let index = 0; index < count; index++) {
    const answer = await ask();
    counts[answer] = (counts[answer] ?? 0) + 1;
  }
  return counts;
}

eachEngine((engine) => {
  const serve = async (...objects) => {
    const site = await createSite(engine);
    await site.serve(objects);
    return site;
  };

  test('matches go by path, method, headers and query, and on to shorter paths', async () => {
    const site = await serve(
      gateway(),
      route('web', [
        rule('a', prefix('/shop')),
        rule('b', prefix('/shop/cart/', { headers: pairs({ Version: 'two', colour: 'red' }) })),
        rule('c', [prefix('/shop/cart', { method: 'POST' }), exact('/shop/')]),
        rule('b', prefix('/shop', { queryParams: pairs({ animal: 'whale' }) })),
        rule('c', prefix('/shop', { headers: pairs({ id: '[0-9]+' }, 'RegularExpression') })),
        rule('b', regex('/shop/cart/[0-9]+')),
      ]),
    );
    const both = { version: 'two', colour: 'red' };
    await expectAnswers(site, [
      ['/shop', 'a'],
      ['/shop/', 'c'],
      ['/shopping', 404],
      ['/Shop', 404],
      ['/shop/cart', 'a'],
      ['/shop/cart/x', 'b', { headers: both }],
      ['/shop/cart/x', 'a', { headers: { version: 'two' } }],
      ['/shop/cart/x', 'c', { headers: both, method: 'POST' }],
      ['/shop/cart?x=1&animal=whale', 'b'],
      ['/shop/x?animal=whales', 'a'],
      ['/shop/x?animal=whale', 'c', { headers: { id: '12' } }],
      ['/shop/x', 'a', { headers: { id: '12x' } }],
      ['/shop/cart/12', 'b', { method: 'POST' }],
      ['/shop/cart/12/x', 'a'],
    ]);
  });

  test('the older route wins a tie, and a more specific host name comes before a longer path', async () => {
    const site = await serve(
      gateway(),
      route('new', [rule('a', prefix('/tie'))]),
      route('old', [rule('b', prefix('/tie'))], { age: 1 }),
      route('wild', [rule('c', prefix('/w'))], { hostnames: ['*.a.test'] }),
      route('own', [rule('a', prefix('/', { headers: pairs({ own: '1' }) }))], { hostnames: ['x.a.test'] }),
    );
    await expectAnswers(site, [
      ['/tie', 'b'],
      ['/w', 404],
      ['/w', 'c', { host: 'deep.y.a.test:80' }],
      ['/tie', 'b', { host: 'y.a.test' }],
      ['/w', 'c', { host: 'x.a.test' }],
      ['/w', 'a', { host: 'x.a.test', headers: { own: '1' } }],
    ]);
  });

  test("a listener keeps its host name's requests from the routes of a wider one", async () => {
    const on = (sectionName) => ({ parentRefs: [{ name: 'edge', sectionName }] });
    const site = await serve(
      gateway([HTTP, { ...HTTP, name: 'wild', hostname: '*.a.test' }, { ...HTTP, name: 'own', hostname: 'x.a.test' }]),
      route('any', [rule('a', prefix('/a'))], { ...on('http'), hostnames: ['b.test', 'y.a.test'] }),
      route('wild', [rule('b', prefix('/b'))], on('wild')),
    );
    await expectAnswers(site, [
      ['/a', 'a', { host: 'b.test' }],
      ['/a', 404, { host: 'y.a.test' }],
      ['/b', 'b', { host: 'y.a.test' }],
      ['/b', 404, { host: 'x.a.test' }],
    ]);
  });

  test('a bad reference gets its share as 500s, and hurts no other rule', async () => {
    const grant = {
      from: [{ group: GROUP, kind: 'HTTPRoute', namespace: 'guest' }],
      to: [{ group: '', kind: 'Service', name: 'a' }],
    };
    const there = (name) => ({ backendRefs: [to(name, { namespace: 'shop' })], matches: [prefix(`/guest/${name}`)] });
    const site = await serve(
      gateway(),
      service('shop', 'empty', []),
      resource('ReferenceGrant', 'guests', grant),
      route('guest/web', [there('a'), there('b')]),
      route('web', [
        { matches: [prefix('/half')], backendRefs: [to('a'), to('missing'), to('b', { weight: 0 })] },
        { matches: [prefix('/none')] },
        rule('empty', prefix('/empty')),
        rule('a', prefix('/unknown'), { filters: [{ type: 'Unheard' }] }),
        rule('a', prefix('/extension'), { filters: [filter('ExtensionRef', { kind: 'Thing', name: 'x' })] }),
        rule('c'),
      ]),
    );
    await expectAnswers(site, [
      ['/guest/a', 'a'],
      ['/guest/b', 500],
      ['/none', 500],
      ['/empty', 503],
      ['/unknown', 500],
      ['/extension', 500],
      ['/', 'c'],
    ]);
    expect(Object.keys(await tally(50, () => site.ask('/half'))).sort()).toEqual(['500', 'a']);
  });

  test("headers are edited by the rule and then by the backend's filters, and stay text", async () => {
    const edits = { set: pairs({ one: "%[src] 'x' #" }), add: pairs({ two: 'added' }), remove: ['Three'] };
    const backendRefs = [to('a', { filters: [filter('RequestHeaderModifier', { set: pairs({ two: 'backend' }) })] })];
    const filters = [
      filter('RequestHeaderModifier', edits),
      filter('ResponseHeaderModifier', { set: pairs({ seen: 'yes' }), remove: ['x-pod'] }),
    ];
    const site = await serve(gateway(), route('web', [{ filters, backendRefs }]));
    const { headers, body } = await site.send('/', { headers: { one: 'old', three: '3' } });
    expect([headers.seen, headers['x-pod']]).toEqual(['yes', undefined]);
    const { one, two, three } = JSON.parse(body).headers;
    expect([one, two, three]).toEqual(["%[src] 'x' #", 'backend', undefined]);
  });

  test('a rewrite replaces the host, the whole path or the prefix, and keeps the query', async () => {
    const rewriting = (path, fields) =>
      rule(
        'a',
        path.map((each) => prefix(each)),
        { filters: [filter('URLRewrite', fields)] },
      );
    const site = await serve(
      gateway(),
      route('web', [
        rewriting(['/foo/', '/other/foo'], { path: replacing('/xyz/') }),
        rewriting(['/strip'], { path: replacing('') }),
        rewriting(['/full'], { hostname: 'b.test', path: { type: 'ReplaceFullPath', replaceFullPath: '/one' } }),
      ]),
    );
    const targets = {
      '/foo': '/xyz',
      '/foo/': '/xyz/',
      '/foo/bar?q': '/xyz/bar?q',
      '/other/foo/a': '/xyz/a',
      '/%66oo/a': '/xyz/a',
      '/strip': '/',
      '/strip/a': '/a',
      '/full/a?q': '/one?q',
    };
    for (const [path, url] of Object.entries(targets)) expect((await site.seen(path)).url, path).toBe(url);
    expect((await site.seen('/full')).headers.host).toBe('b.test');
    expect(await site.ask('/foo;x/a')).toBe(400);
  });

  test("a redirect's port follows its scheme, or else the listener", async () => {
    const redirects = {
      host: { hostname: 'b.test', statusCode: 301 },
      https: { scheme: 'https' },
      port: { port: 8443 },
      usual: { port: 80 },
      path: { path: replacing('/new') },
    };
    const rules = Object.entries(redirects).map(([name, fields]) => ({
      matches: [prefix(`/${name}`)],
      filters: [filter('RequestRedirect', fields)],
    }));
    const site = await serve(gateway([HTTP, { ...HTTP, name: 'other', port: 8080 }]), route('web', rules));
    const answers = (port) =>
      Promise.all(
        Object.keys(redirects).map((name) =>
          site.send(`/${name}/x?q`, { port }).then(({ status, headers }) => `${status} ${headers.location}`),
        ),
      );
    const same = ['302 https://a.test/https/x?q', '302 http://a.test:8443/port/x?q', '302 http://a.test/usual/x?q'];
    expect(await answers(80)).toEqual(['301 http://b.test/host/x?q', ...same, '302 http://a.test/new/x?q']);
    expect(await answers(8080)).toEqual(['301 http://b.test:8080/host/x?q', ...same, '302 http://a.test:8080/new/x?q']);
  });

  test('CORS answers the preflight requests of listed origins', async () => {
    const cors = {
      allowOrigins: ['https://*.b.test'],
      allowMethods: ['*'],
      allowHeaders: ['one', 'two'],
      allowCredentials: true,
    };
    const site = await serve(gateway(), route('web', [rule('a', undefined, { filters: [filter('CORS', cors)] })]));
    const ask = async (origin, method, more) => {
      const { status, headers } = await site.send('/', { method, headers: { origin, ...more } });
      return [
        status,
        ...['origin', 'methods', 'headers', 'credentials'].map((name) => headers[`access-control-allow-${name}`]),
      ];
    };
    const put = { 'access-control-request-method': 'PUT' };
    const origin = 'https://x.y.b.test';
    expect(await ask(origin, 'OPTIONS', put)).toEqual([204, origin, 'PUT', 'one, two', 'true']);
    expect(await ask(origin, 'OPTIONS')).toEqual([200, origin, undefined, undefined, 'true']);
    expect(await ask('https://b.test.evil.test', 'OPTIONS', put)).toEqual([
      204,
      undefined,
      undefined,
      undefined,
      undefined,
    ]);
  });

  test.for(['Cookie', 'Header'])('a session by %s keeps its Service and its pod', async (type) => {
    const site = await createSite(engine);
    const pair = service('shop', 'pair', [site.pods.b, site.pods.c]);
    const sessionPersistence = {
      type,
      sessionName: 'session',
      ...(type === 'Cookie' && { absoluteTimeout: '1h', cookieConfig: { lifetimeType: 'Permanent' } }),
    };
    await site.serve([
      gateway(),
      pair,
      route('web', [{ backendRefs: [to('a'), to('pair', { weight: 2 })], sessionPersistence }]),
    ]);
    const sessions = new Map();
    await eventually(async () => {
      const { headers } = await site.send('/');
      if (type === 'Cookie') expect(headers['set-cookie']).toMatch(/^session=.*; Path=\/; Max-Age=3600/);
      return (
        sessions.set(
          headers['x-pod'],
          type === 'Cookie' ? { cookie: headers['set-cookie'].split(';')[0] } : { session: headers.session },
        ).size === 3
      );
    });
    for (const [name, headers] of sessions)
      expect(await tally(12, () => site.ask('/', { headers }))).toEqual({ [name]: 12 });
  });

  test('a session by header ends at its absoluteTimeout, which using it does not put off', async () => {
    const site = await createSite(engine);
    const sessionPersistence = { type: 'Header', sessionName: 'session', absoluteTimeout: '1h' };
    const pair = service('shop', 'pair', [site.pods.b, site.pods.c]);
    await site.serve([gateway(), pair, route('web', [{ backendRefs: [to('a'), to('pair')], sessionPersistence }])]);
    const started = Date.now();
    const { session } = await eventually(async () => {
      const { headers } = await site.send('/');
      return headers['x-pod'] === 'b' && headers;
    });
    const [server, end] = session.split('.');
    expect(end - 3_600_000).toSatisfy((time) => time >= started - 1000 && time <= Date.now() + 1000);
    const answer = async (value) => {
      const { headers } = await site.send('/', { headers: { session: value } });
      return `${headers['x-pod']} ${headers.session === value ? 'same' : 'new'}`;
    };
    expect(await tally(8, () => answer(session))).toEqual({ 'b same': 8 });
    // Stock HAProxy cannot choose the Service again.
    const others = engine === 'haproxy' ? ['b new', 'c new'] : ['a new', 'b new', 'c new'];
    for (const ended of [`${server}.${started - 5000}`, `${server}.${+end * 2}`, server]) {
      const seen = new Set();
      await eventually(async () => seen.add(await answer(ended)).size === others.length);
      expect(seen).toEqual(new Set(others));
    }
  });

  test("a RoutePolicy on the Gateway holds for its routes, and a rule's own wins", async () => {
    const policy = (name, target, settings) => resource('RoutePolicy', name, { targetRefs: [target], ...settings });
    const site = await serve(
      gateway([HTTP, { ...HTTP, name: 'inside', port: 8080 }]),
      secret('shop', 'users', { auth: 'ann:{PLAIN}pw' }),
      policy(
        'login',
        { kind: 'Gateway', name: 'edge', sectionName: 'http' },
        { basicAuth: true, basicAuthSecret: 'users' },
      ),
      policy('open', { kind: 'HTTPRoute', name: 'web', sectionName: 'public' }, { basicAuth: false }),
      policy('broken', { kind: 'HTTPRoute', name: 'web', sectionName: 'broken' }, { allowList: ['nonsense'] }),
      route('web', [
        rule('a', [prefix('/'), prefix('/.well-known/acme-challenge/token')]),
        rule('b', prefix('/public'), { name: 'public' }),
        rule('c', prefix('/broken'), { name: 'broken' }),
      ]),
    );
    await expectAnswers(site, [
      ['/', 401],
      ['/', 'a', { headers: { authorization: `Basic ${btoa('ann:pw')}` } }],
      ['/', 'a', { port: 8080 }],
      ['/public', 'b'],
      ['/.well-known/acme-challenge/token', 'a'],
      ['/broken', 503, { port: 8080 }],
    ]);
  });

  test("a GRPCRoute's matches go by service and method, and a bad reference is UNAVAILABLE", async () => {
    const says = (name, method, more) => ({
      matches: [{ method, ...more }],
      filters: [filter('ResponseHeaderModifier', { set: pairs({ 'x-pod': name }) })],
      backendRefs: [to('missing')],
    });
    const rules = [
      says('method', { method: 'Get' }),
      says('service', { service: 'shop.Cart' }),
      says('both', { service: 'shop.Cart', method: 'Add' }),
      says('header', { service: 'shop.Cart' }, { headers: pairs({ v: '2' }) }),
      says('pattern', { type: 'RegularExpression', service: 'b[ae]nk' }),
    ];
    const site = await serve(gateway(), route('api', rules, { kind: 'GRPCRoute' }));
    await expectAnswers(site, [
      ['/shop.Cart/Add', 'both', { headers: { v: '2' } }],
      ['/shop.Cart/Get', 'service'],
      ['/shop.Cart/Get', 'header', { headers: { v: '2' } }],
      ['/other/Get', 'method'],
      ['/bank/Put', 'pattern'],
      ['/banks/Put', 404],
    ]);
    expect((await site.send('/other/Get')).status).toBe(503);
  });
});

describe("with Fairlead's own proxy", () => {
  test('mirrors get all requests or their part', async () => {
    const site = await createSite('fairlead');
    const copies = { all: 0, half: 0 };
    const counting = async (name) => service('shop', name, [await httpOrigin(() => (copies[name]++, {}))]);
    const filters = [
      { backendRef: to('all') },
      { backendRef: to('half'), fraction: { numerator: 1, denominator: 2 } },
      { backendRef: to('missing') },
    ];
    const mirrored = rule('a', undefined, { filters: filters.map((each) => filter('RequestMirror', each)) });
    await site.serve([gateway(), await counting('all'), await counting('half'), route('web', [mirrored])]);
    expect(await tally(100, () => site.ask('/'))).toEqual({ a: 100 });
    await eventually(() => copies.all === 100 && copies.half > 20);
    expect(copies.half).toBeLessThan(80);
  });

  test('a status is tried again, and a request has its deadline', async () => {
    const site = await createSite('fairlead');
    let tries = 0;
    const flaky = service('shop', 'flaky', [await httpOrigin(() => ({ status: ++tries % 3 === 0 ? 200 : 502 }))]);
    const retrying = (path, attempts) => rule('flaky', prefix(path), { retry: { codes: [502], attempts } });
    const rules = [
      retrying('/twice', 2),
      retrying('/once', 1),
      rule('a', prefix('/slow'), { timeouts: { request: '100ms' } }),
    ];
    await site.serve([gateway(), flaky, route('web', rules)]);
    await expectAnswers(site, [
      ['/twice', 200],
      ['/once', 502],
      ['/slow', 504, { headers: { 'x-hang': '1' } }],
    ]);
  });

  test('a listener takes routes by the labels of their namespace', async () => {
    const site = await createSite('fairlead');
    const namespaces = {
      from: 'Selector',
      selector: { matchExpressions: [{ key: 'team', operator: 'In', values: ['web'] }] },
    };
    const objects = [gateway([{ ...HTTP, allowedRoutes: { namespaces } }]), route('web', [rule('a')])];
    for (const [team, answer] of [
      ['web', 'a'],
      ['data', 404],
    ]) {
      await site.serve([...objects, object('Namespace', '', 'shop', {}, { labels: { team } })]);
      expect(await site.ask('/')).toBe(answer);
    }
  });
});
