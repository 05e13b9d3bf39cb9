import { expect, test } from 'vitest';
import { parseRequest } from '../../controller/commands/explain.ts';
import { explainRequest } from '../../controller/explain/explain.ts';
import { modelOf } from '../../controller/inputs/builder.ts';
import { parseDirectives } from '../../controller/settings/snippets/syntax.ts';
import { checked } from '../release/support.js';
import {
  config,
  configText,
  ingress,
  planOptions,
  planning,
  problemLines,
  service,
  storeOf,
} from '../routes/support/planning.js';
import * as objects from '../support/objects.js';

const nginx = (keys) =>
  Object.fromEntries(Object.entries(keys).map(([key, text]) => [`nginx.ingress.kubernetes.io/${key}`, text]));
const route = (name, path, keys, age = 0) =>
  ingress('shop', name, { hosts: ['a.test'], paths: [path], annotations: nginx(keys), age });
const PODS = service('shop', 'app', [{ port: 80, ip: '192.0.2.1' }]);

test('words are read as nginx reads them', () => {
  const text = `a "b \\" c" 'd\\n' e#f \${g}h\\;; # i;\nif ($j ~ "k{2}") {\n l} m; }`;
  expect(parseDirectives(text)).toEqual([
    { line: 1, name: 'a', args: ['b " c', 'd\n', 'e#f', '${g}h\\;'] },
    { line: 2, name: 'if', args: ['($j', '~', 'k{2}', ')'], block: [{ line: 3, name: 'l}', args: ['m'] }] },
  ]);
});

test.for([
  ['a;\nb {', 2, 'no closing brace'],
  ['a;\n\n}', 3, 'closes nothing'],
  ['a "b;', 1, 'quote is not closed'],
  ['a "b"c;', 1, 'space or a semicolon is missing'],
  ['a { b }', 1, 'does not end with a semicolon'],
  ['\na \0;', 2, 'control character'],
  ['a {'.repeat(9), 1, 'nested more than 8 deep'],
])('%j is refused with its line', ([text, line, message]) => {
  expect(() => parseDirectives(text)).toThrow(
    expect.objectContaining({ line, message: expect.stringContaining(message) }),
  );
});

test('check tells the fate of each snippet', async () => {
  const snippets = [
    'add_header X-A a;',
    'proxy_http_version 1.1;',
    '#\n\nproxy_cache_lock on;',
    'if ($nothing) { return 403; }',
    'alias /a;',
  ];
  const reports = await checked(
    snippets.map((text, at) => objects.ingress(`i${at}`, { annotations: nginx({ 'configuration-snippet': text }) })),
  );
  expect(
    reports
      .filter(({ kind }) => kind === 'Ingress')
      .map(({ settings: [{ fate, reason }], routes: [{ state }] }) => [fate, reason, state === 'closed']),
  ).toEqual([
    ['applied', undefined, false],
    ['applied', expect.stringMatching(/line 1, "proxy_http_version".*not needed/), false],
    ['unsupported', expect.stringContaining('line 3, "proxy_cache_lock"'), false],
    ['unsupported', expect.any(String), true],
    ['unsupported', expect.stringContaining('files'), true],
  ]);
});

test('explain follows a request into another rule, and names what it must pass there', () => {
  const all = [
    config({}),
    ...PODS,
    route('a', '/', { 'server-snippet': 'rewrite ^/old /admin/new last;\nlocation /x { deny all; }' }, 1),
    route('b', '/admin', { 'whitelist-source-range': '10.0.0.0/8' }),
  ];
  const explain = (path) =>
    explainRequest(modelOf(storeOf(all), planOptions()), parseRequest(`http://a.test${path}`, 'GET', []));
  expect(explain('/old')).toMatchObject({
    winner: { ingress: 'shop/b' },
    outcome: { target: '/admin/new', why: expect.stringContaining('routed again as /admin/new') },
    checks: ['an address in 10.0.0.0/8'],
  });
  expect(explain('/x').outcome).toEqual({
    status: 403,
    why: expect.stringContaining('line 2 of server-snippet on Ingress shop/a'),
  });
  expect(explain('/').checks).toEqual([]);
});

test("a change of a server-snippet reaches its siblings' routes", () => {
  const holder = (text) => route('a', '/', text ? { 'server-snippet': text } : {}, 1);
  const rest = [...PODS, route('b', '/api', {})];
  const running = planning([holder('deny 10.0.0.1;'), ...rest]);
  for (const text of ['deny 10.0.0.2;', 'location /api/a { deny all; }', undefined]) {
    expect(configText(running.apply([holder(text)]))).toBe(configText(planning([holder(text), ...rest]).plan));
  }
});

test("an Ingress that the proxy refuses does not take its server-snippet's protection away", () => {
  const running = planning([...PODS, route('a', '/', { 'server-snippet': 'deny all;' }, 1), route('b', '/api', {})]);
  running.planner.setAside({ kind: 'Ingress', namespace: 'shop', name: 'a' }, 'no');
  expect(problemLines(running.apply())).toEqual([
    expect.stringMatching(/^a closed Rejected/),
    expect.stringMatching(/^b closed/),
  ]);
});
