import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { config, ingress, object, problemLines, service } from '../routes/support/planning.js';
import { CA, sharedPods } from '../routes/support/site.js';
import { fairlead, writeManifests } from '../support/controller.js';
import { eachEngine, request, tempDir } from '../support/index.js';
import * as manifests from '../support/objects.js';
import { largeSet, many, own } from './objects.js';
import { converted, convertingStage } from './support.js';

const nginx = (key, value) => ({ [`nginx.ingress.kubernetes.io/${key}`]: value });

async function ask(stage, host, path, { tls, headers } = {}) {
  const options = { path, tls: tls && { servername: host, ...tls }, headers: { host, ...headers } };
  const response = await request(tls ? stage.httpsPort : stage.httpPort, options);
  return response.headers['x-pod'] ?? response.status;
}

eachEngine((engine) => {
  test("what passes the API's limits is split, and served", async () => {
    const stage = await convertingStage(engine);
    const plan = await stage.serve(await largeSet(await sharedPods()));
    const { ofKind } = stage.conversion;
    expect(problemLines(plan).filter((line) => !line.startsWith('fairlead-ca '))).toEqual([]);
    expect([...ofKind('Gateway'), ...ofKind('ListenerSet')].map(({ spec }) => spec.listeners.length)).toEqual([
      64, 2, 8,
    ]);
    for (const { spec } of ofKind('HTTPRoute'))
      expect(Math.max(spec.rules.length, spec.hostnames.length)).toBeLessThanOrEqual(16);
    for (const host of ['h0.test', 'h9.test']) {
      expect(await ask(stage, host, '/p2', { tls: {} })).toBe('app');
      expect(await ask(stage, host, '/p2')).toBe(308);
    }
    const paths = ['/p2', '/p21x', '/p3', '/p38', '/%C3%A9%20[x]/y', '/q'];
    expect(await Promise.all(paths.map((path) => ask(stage, 'x.test', path)))).toEqual([
      'other',
      'app',
      'app',
      'other',
      'app',
      404,
    ]);
    expect(await ask(stage, 'x.y.test', '/p2')).toBe(404);
    expect(await ask(stage, 'blog.example', '/', { headers: { cookie: 'a=b; next=always' } })).toBe('other');
    // It has a Gateway of its own, and must not fall to the wildcard on this one.
    expect(await ask(stage, 'staff.test', '/p2')).toBe(503);
  });

  test('a host that requires client certificates does so on its own Gateway', async () => {
    const stage = await convertingStage(engine);
    await stage.serve(await largeSet(await sharedPods()), {}, 'fairlead-ca');
    const { cert, key } = await CA.issue('alice');
    expect(await ask(stage, 'staff.test', '/', { tls: { cert, key } })).toBe('third');
    await expect(ask(stage, 'staff.test', '/', { tls: {} })).rejects.toThrow();
    expect(await ask(stage, 'staff.test', '/')).toBe(308);
  });
});

test.for([
  ['an auth URL at $host', { annotations: nginx('auth-url', 'https://$host/oauth2/auth') }],
  ["a check of the client's subject", { annotations: own({ 'client-ca-secret': 'ca', 'client-subject': 'CN=a' }) }],
  ['optional client certificates', { annotations: own({ 'client-ca-secret': 'ca', 'client-verify': 'optional' }) }],
  ['a broken allow-list', { annotations: own({ 'allow-list': 'nobody' }) }],
  [
    'a path that is too long',
    { paths: [`/admin${'/x'.repeat(600)}`], annotations: own({ 'allow-list': '192.0.2.1' }) },
  ],
])('%s closes its route, and is named', async ([, fields]) => {
  const stage = await convertingStage('fairlead');
  const guarded = ingress('shop', 'admin', { hosts: ['a.test'], paths: ['/admin'], ...fields });
  const { app } = await sharedPods();
  await stage.serve([guarded, ingress('shop', 'open', { hosts: ['*.test'] }), ...service('shop', 'app', [app])]);
  expect(stage.conversion.differences.map(({ object: { name } }) => name)).toContain('admin');
  expect(await ask(stage, 'a.test', fields.paths?.[0] ?? '/admin')).toBe(503);
  expect(await ask(stage, 'a.test', '/else')).toBe('app');
  const route = stage.conversion.ofKind('HTTPRoute').find(({ metadata }) => metadata.name === 'admin');
  expect(route.spec.rules.map(({ backendRefs }) => backendRefs)).toEqual([undefined]);
});

test.for(['true', 'false'])("the ConfigMap's snippet holds with allow-snippet-annotations %s", async (allowed) => {
  const stage = await convertingStage('fairlead');
  const { app } = await sharedPods();
  await stage.serve([
    config({ 'server-snippet': 'location /private { deny all; }', 'allow-snippet-annotations': allowed }),
    ingress('shop', 'web', { hosts: ['a.test'] }),
    ...service('shop', 'app', [app]),
  ]);
  expect(stage.conversion.reasons).toEqual([]);
  expect([await ask(stage, 'a.test', '/private'), await ask(stage, 'a.test', '/')]).toEqual([403, 'app']);
});

test("a server snippet of the host's owner closes another namespace's route, and is named", () => {
  const { differences, ofKind } = converted([
    ingress('shop', 'web', { hosts: ['a.test'], age: 2, annotations: nginx('server-snippet', 'deny 192.0.2.1;') }),
    ingress('blog', 'guest', { hosts: ['a.test'], paths: ['/blog'] }),
    ...['shop', 'blog'].flatMap((namespace) => service(namespace, 'app', [])),
  ]);
  expect(differences.map(({ object: { name }, reason }) => `${name} ${reason}`)).toEqual(['guest Closed']);
  expect(ofKind('HTTPRoute').map(({ metadata, spec }) => [metadata.name, spec.rules[0].backendRefs?.length])).toEqual(
    expect.arrayContaining([
      ['web', 1],
      ['guest', undefined],
    ]),
  );
});

test("the API's own fields are used where they say the same", async () => {
  const { ofKind } = converted(await largeSet({ app: { port: 1 }, other: { port: 2 }, third: { port: 3 } }));
  const filtersOf = (name) => ofKind('HTTPRoute').find(({ metadata }) => metadata.name === name).spec.rules[0].filters;
  expect(filtersOf('main').map(({ type }) => type)).toEqual([
    'RequestHeaderModifier',
    'ResponseHeaderModifier',
    'URLRewrite',
  ]);
  const left = ofKind('RoutePolicy').find(({ metadata }) => metadata.name === 'main-routes');
  expect(Object.keys(left.spec)).toEqual(['targetRefs', 'rewritePrefix']);
  expect(filtersOf('moved')[0].requestRedirect).toEqual({ scheme: 'https', hostname: 'blog.example', statusCode: 301 });
  expect(filtersOf('hosts-http')[0].requestRedirect).toEqual({ scheme: 'https', statusCode: 308 });
  expect(ofKind('RoutePolicy').filter(({ metadata }) => /^(moved|hosts)/.test(metadata.name))).toEqual([]);
});

test('no existing object is overwritten, and the order of the input does not count', () => {
  const policy = object('RoutePolicy', 'shop', 'web-routes', {
    spec: { ingresses: ['web'], allowList: ['10.0.0.0/8'] },
  });
  const objects = [
    policy,
    ...many(3, (index) => ingress('shop', index ? `i${index}` : 'web', { hosts: [`h${index}.test`] })),
  ];
  const { ofKind, printed } = converted(objects);
  expect(ofKind('RoutePolicy')).toMatchObject([
    { metadata: { name: 'web-routes-2' }, spec: { allowList: ['10.0.0.0/8'] } },
  ]);
  expect(converted(objects.toReversed()).printed).toBe(printed);
});

test('the command prints YAML, and its exit status says whether anything differs', async () => {
  const path = join(tempDir(), 'all.json');
  const run = (annotations, ...flags) => {
    writeManifests(path, [manifests.ingress('web', { annotations }), manifests.service('web')]);
    return fairlead(['convert', '--manifests', path, ...flags]);
  };
  const same = await run(nginx('proxy-body-size', '8m'), '--gateway=edge/public', '--gateway-class=ours');
  expect(same.status).toBe(0);
  expect(parseAllDocuments(same.stdout).map((each) => each.toJS())).toMatchObject([
    { kind: 'RoutePolicy', spec: { targetRefs: [{ kind: 'HTTPRoute', name: 'web' }], maxBodySize: '8m' } },
    { kind: 'Gateway', metadata: { namespace: 'edge', name: 'public' }, spec: { gatewayClassName: 'ours' } },
    { kind: 'HTTPRoute', spec: { parentRefs: [{ namespace: 'edge', name: 'public' }], hostnames: ['web.test'] } },
  ]);

  const differing = await run(nginx('odd\nkind: Secret', 'x'));
  expect(differing.status).toBe(2);
  expect(differing.stderr).toMatch(/^not carried over: Ingress default\/web: .*no such key/m);
  expect(differing.stdout).toMatch(/^# Ingress default\/web: .*odd\\nkind: Secret/m);

  expect(await run({}, '--ingress-class=other')).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('--all-classes'),
  });
  writeFileSync(path, '{');
  expect(await fairlead(['convert', '--manifests', path])).toMatchObject({ status: 1, stdout: '' });
});
