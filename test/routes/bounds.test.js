/** What a tenant's objects may lead to, and how large they may grow. Nothing here sends a request. */
import { describe, expect, test } from 'vitest';
import {
  config,
  configText,
  ingress,
  object,
  planning,
  problemLines,
  secret,
  service,
  tlsSecret,
} from './support/planning.js';

const IN_A_POD = { standalone: false, fromFiles: false };
const own = (settings) =>
  Object.fromEntries(Object.entries(settings).map(([key, value]) => [`fairlead.dev/${key}`, value]));
const site = (settings = {}, fields = {}) => [
  ingress('shop', 'web', { hosts: ['shop.test'], annotations: own(settings), ...fields }),
  ...service('shop', 'app', [{ ip: '10.0.0.1', port: 3000 }]),
];
const external = (externalName) => [
  ...site({}, { service: 'far' }),
  object('Service', 'shop', 'far', { spec: { type: 'ExternalName', externalName } }),
];
const problems = (objects, options) => problemLines(planning(objects, options).plan);
const one = (pattern) => [expect.stringMatching(pattern)];
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));

describe('local addresses', () => {
  const LOOPBACK = ['127.0.0.1', '127.9.9.9', 'localhost', '0.0.0.0', '::1', '::', '::ffff:7f00:1'];
  const LINK_LOCAL = ['169.254.1.1', 'fe80::1', '::ffff:a9fe:101'];

  test.for([...LOOPBACK, ...LINK_LOCAL])('%s is refused in a pod, unless the administrator allows it', (address) => {
    const url = `http://${address.includes(':') ? `[${address}]` : address}/`;
    const uses = {
      lost: external(address),
      closed: site({ 'auth-url': url }),
      degraded: site({ 'mirror-target': url }),
    };
    for (const [effect, objects] of Object.entries(uses)) {
      const refused = one(`${effect} LocalAddress: .*allow-local-addresses`);
      expect(problems(objects, IN_A_POD)).toEqual(refused);
      expect(problems(objects)).toEqual(LOOPBACK.includes(address) ? [] : refused);
      expect(problems([...objects, config({ 'allow-local-addresses': 'true' })], IN_A_POD)).toEqual([]);
    }
  });

  test.for(['10.0.0.1', '169.253.0.1', '2001:db8::1', 'x1.test'])('%s is allowed in a pod', (address) => {
    expect(problems(external(address), IN_A_POD)).toEqual([]);
  });

  test.for(['2130706433', '0x7f000001', '0x7f.1', '127.1'])('%s does not pass as a name', (name) => {
    expect(problems(external(name), IN_A_POD)).toEqual(one('lost InvalidAddress'));
  });

  test("the ConfigMap's own URLs may name a sidecar", () => {
    expect(problems([...site(), config({ 'global-auth-url': 'http://127.0.0.1:4180/' })], IN_A_POD)).toEqual([]);
  });

  test("a tenant's JWKS URL is held to the same", () => {
    const { plan } = planning(site({ 'jwt-jwks-url': 'https://id.test/' }), IN_A_POD);
    expect([...plan.wanted.values()]).toContainEqual({
      kind: 'KeySet',
      namespace: 'elsewhere',
      name: 'https://id.test/',
    });
  });

  test("the proxy is told to refuse such answers for a tenant's name, unless the config must suit stock HAProxy", () => {
    const text = (options) => configText(planning(external('far.test'), options).plan);
    expect(text(IN_A_POD)).toMatch(/server far.test:80 .* x-resolve-deny 169.254.0.0\/16,.*127.0.0.0\/8/);
    expect(text({ ...IN_A_POD, engine: 'haproxy' }) + text()).not.toContain('x-resolve-deny');
  });

  test('ExternalName Services can be turned off', () => {
    expect(problems([...external('far.test'), config({ 'allow-external-names': 'false' })])).toEqual(
      one('lost ExternalName'),
    );
  });
});

describe('sizes', () => {
  const paths = many(500, (index) => `/p${index}`);

  test('aliases times paths are bounded', () => {
    const aliases = many(20_000, (index) => `a${index}`).join();
    expect(problems(site({ 'server-alias': aliases }, { paths }))).toEqual(
      one('lost TooLarge: The aliases from a20 on'),
    );
  });

  test('TLS entries times hosts are bounded', () => {
    const fields = { hosts: many(1000, (index) => `h${index}.test`), spec: { tls: many(5000, () => ({})) } };
    expect(problems(site({}, fields))).toEqual(one('degraded TooLarge: Part of the TLS section'));
  });

  test('settings times backends are bounded, until the Ingress is mended', () => {
    const headers = many(60, (index) => `H${index}: ${'x'.repeat(4000)}`).join('\n');
    const state = planning(site({ 'rewrite-target': '/', 'response-headers': headers }, { paths }));
    expect(problemLines(state.plan)).toEqual(one('closed TooLarge: .*96 MiB'));
    expect(configText(state.plan).length).toBeLessThan(200_000);
    expect(configText(state.apply(site()))).toBe(configText(planning(site()).plan));
  });

  test("an Ingress's patterns are bounded together", () => {
    const lines = problems(
      site({ 'use-regex': 'true' }, { paths: many(70, (index) => `/${index}a{1000}b{1000}c{1000}`) }),
    );
    expect(lines).toEqual(many(3, () => expect.stringMatching(/lost InvalidPath: .*too many or too large/)));
  });

  test('an Ingress with many hosts gives each its own rules', () => {
    const { files } = planning(site({}, { hosts: many(60, (index) => `h${index}.test`), paths: ['/a', '/b'] })).plan;
    const routes = [...files].find(([path]) => path.startsWith('maps/'))[1];
    expect(new Set(routes.match(/^h\d+\.test\/[ab]\//gm)).size).toBe(120);
  });

  test('path rewrites are bounded', () => {
    expect(problems(site({ 'path-rewrite': paths.join('\n') }))).toEqual(
      one('degraded InvalidSetting: .*at most 50 lines'),
    );
  });

  test('a megabyte of blanks in a certificate is only a bad certificate', () => {
    const pem = `-----BEGIN CERTIFICATE-----${' '.repeat(1_000_000)}-----END CERTIFICATE-----`;
    const objects = [
      ...site({}, { spec: { tls: [{ secretName: 'tls' }] } }),
      secret('shop', 'tls', { 'tls.crt': pem }),
    ];
    expect(problems(objects)).toEqual(one('degraded InvalidSecret'));
  });

  test.for([`$2y$31$${'a'.repeat(53)}`, '$6$rounds=999999999$salt$hash'])('the hash %s is too costly', (hash) => {
    const objects = [
      ...site({ 'basic-auth': 'true', 'basic-auth-secret': 'users' }),
      secret('shop', 'users', { auth: `a:${hash}` }),
    ];
    expect(problems(objects)).toEqual(one('closed InvalidSecret: .*too long to check'));
  });

  test('the frontends do not grow with the number of canaries', () => {
    const headLength = (count) => {
      const canaries = many(count, (index) =>
        ingress('shop', `next${index}`, {
          hosts: ['shop.test'],
          paths: [paths[index]],
          annotations: own({
            canary: 'true',
            'canary-weight': `${index}`,
            'canary-by-header': `x-canary-${index}`,
            'canary-by-cookie': `c${index}`,
          }),
        }),
      );
      return planning([...site({}, { paths }), ...canaries]).plan.config[0].length;
    };
    expect(headLength(100)).toBe(headLength(1));
  });
});

describe('which certificate a host gets', () => {
  const namesListed = ({ files }) =>
    [...files]
      .flatMap(([path, text]) => (path.startsWith('lists/') ? (text.match(/[\w.]+\.test$/gm) ?? []) : []))
      .sort((a, b) => a.localeCompare(b));

  test('a default certificate that fits goes before its own that does not', async () => {
    const objects = [
      ...site({}, { spec: { tls: [{ secretName: 'tls' }] } }),
      await tlsSecret('shop', 'tls', 'wrong.test'),
    ];
    expect(namesListed(planning(objects).plan)).toEqual(['shop.test']);
    const fitting = [await tlsSecret('system', 'tls', 'shop.test'), config({ 'default-certificate': 'tls' })];
    expect(namesListed(planning([...objects, ...fitting]).plan)).toEqual([]);
  });

  test('in the ingress-nginx profile, a host that no TLS entry lists gets a certificate that fits it', async () => {
    const fields = {
      hosts: ['a.shop.test', 'b.shop.test', 'else.test'],
      spec: { tls: [{ hosts: ['a.shop.test'], secretName: 'tls' }] },
    };
    const objects = [...site({}, fields), await tlsSecret('shop', 'tls', '*.shop.test')];
    expect(namesListed(planning(objects).plan)).toEqual(['a.shop.test']);
    expect(namesListed(planning(objects, { profile: 'ingress-nginx' }).plan)).toEqual(['a.shop.test', 'b.shop.test']);
  });
});

test('a ConfigMap of settings that does not exist is reported', () => {
  expect(problems(site(), { configMap: { namespace: 'system', name: 'typo' } })).toEqual(
    one('typo degraded ConfigMapNotFound'),
  );
});

test('Ingresses without a class are served on request', () => {
  const objects = site({}, { spec: { ingressClassName: undefined } });
  expect(planning(objects).plan.served.size).toBe(0);
  expect(planning(objects, { withoutClass: true }).plan.served.size).toBe(1);
});
