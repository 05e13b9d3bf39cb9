/** Random manifests and requests, drawn from few enough names that rules collide and requests hit them. */
import fc from 'fast-check';
import { ingress } from './planning.js';

export const NAMESPACES = ['red', 'blue'];
export const SERVICES = ['app', 'other', 'third'];

const HOSTS = ['a.test', 'b.a.test', '*.a.test', '*.test', ''];
const PATHS = ['/', '/a', '/a/', '/ab', '/a/b', '/A', '/a/b/', '/b', '/a.b', '/a(/|$)(.*)', '/(a|b)/(.*)', '/[ab]+$'];
const SEGMENTS = [
  'a',
  'a',
  'b',
  'ab',
  'A',
  'a.b',
  '',
  '.',
  '..',
  '%61',
  '%2e%2e',
  'a%2Fb',
  'a;x',
  '..;',
  '%',
  'x%20y',
  'x%40y',
];

const ANNOTATIONS = [
  {},
  {},
  {},
  { 'use-regex': 'true' },
  { 'rewrite-target': '/new/$2' },
  { 'rewrite-target': '/page?name=$1' },
  { 'path-rewrite': '^/a(.*) /z\\1' },
  { canary: 'true', 'canary-by-header': 'x-canary' },
  { canary: 'true', 'canary-weight': '100', 'canary-by-cookie': 'canary' },
  { 'server-alias': 'c.a.test' },
  { 'server-alias': '*.a.test, x.*' },
  { 'server-alias': '~^(else|x), **.test' },
  { 'rewrite-target': '/' },
  { 'rewrite-target': 'https://elsewhere.test/$1?' },
  { 'rewrite-prefix': '/v2' },
  { 'app-root': '/a' },
  { 'from-to-www-redirect': 'true' },
  { 'force-ssl-redirect': 'true' },
  { 'temporary-redirect': 'https://elsewhere.test$request_uri' },
  { cors: 'true' },
  { 'allow-list': 'broken' },
];

const path = fc.tuple(
  fc.constantFrom(...PATHS),
  fc.constantFrom('Prefix', 'Exact', 'ImplementationSpecific'),
  fc.constantFrom(...SERVICES, 'app', 'missing'),
);

export function anyIngress(name) {
  return fc
    .record({
      namespace: fc.constantFrom(...NAMESPACES),
      hosts: fc.uniqueArray(fc.constantFrom(...HOSTS), { minLength: 1, maxLength: 2 }),
      paths: fc.array(path, { minLength: 1, maxLength: 3 }),
      annotations: fc.constantFrom(...ANNOTATIONS),
      age: fc.nat(3),
      tls: fc.constantFrom(false, false, false, true),
      fallback: fc.constantFrom(false, false, false, false, true),
    })
    .map(({ namespace, annotations, tls, fallback, ...rest }) =>
      ingress(namespace, name, {
        ...rest,
        annotations: Object.fromEntries(
          Object.entries(annotations).map(([key, value]) => [`fairlead.dev/${key}`, value]),
        ),
        spec: {
          ...(tls && { tls: [{ hosts: rest.hosts.filter(Boolean), secretName: 'tls' }] }),
          ...(fallback && { defaultBackend: { service: { name: 'third', port: { number: 80 } } } }),
        },
      }),
    );
}

export const anyIngresses = fc
  .integer({ min: 1, max: 7 })
  .chain((count) => fc.tuple(...Array.from({ length: count }, (_, index) => anyIngress(`i${index}`))));

export const anyRequest = fc.record({
  tls: fc.boolean(),
  method: fc.constantFrom('GET', 'GET', 'GET', 'OPTIONS'),
  host: fc.constantFrom('a.test', 'a.test', 'A.test.:81', 'b.a.test', 'c.a.test', 'www.a.test', 'x.test', 'else'),
  path: fc.array(fc.constantFrom(...SEGMENTS), { maxLength: 3 }).map((segments) => `/${segments.join('/')}`),
  query: fc.constantFrom('', '', '?q=1'),
  headers: fc.constantFrom({}, {}, { 'x-canary': 'always' }, { cookie: 'canary=never' }),
});
