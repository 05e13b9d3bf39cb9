/** One tenant cannot hurt another, and a broken protection never leaves a route open. */
import { expect } from 'vitest';
import { ALICE, CLIENT_CA, HASH, OTHER_CA, STRANGER, presenting } from '../support/fixtures.js';
import { secret } from '../support/planning.js';
import { CA, pod } from '../support/site.js';
import { servedName } from './ingress.js';

const NGINX = 'nginx.ingress.kubernetes.io/';
const GUARDED = { 'allow-list': '192.0.2.1' };

const closes = (given, problem) => ({
  given,
  more: [{ paths: ['/neighbour'], service: 'other' }],
  problems: [problem],
  steps: [{ status: 503 }, { path: '/neighbour', to: 'other' }],
});

export const cases = {
  'a bad allow-list closes its route': closes(
    { 'allow-list': '10.0.0.0/8, 10.0.0.300' },
    /closed InvalidSetting: .*not "10.0.0.300"/,
  ),
  'an empty allow-list closes its route': closes({ 'allow-list': '' }, /closed InvalidSetting/),
  'an empty issuer closes its route': closes({ 'jwt-issuer': '' }, /closed InvalidSetting: .*an issuer/),
  'a misspelt protection closes its route': closes(
    { [`${NGINX}whitelist-source-rnage`]: '10.0.0.0/8' },
    /closed .*did you mean .*whitelist-source-range\?/,
  ),
  'a missing password Secret closes its route': closes(
    { 'basic-auth': 'true', 'basic-auth-secret': 'gone' },
    /closed SecretNotFound/,
  ),
  'an unknown kind of auth closes its route': closes(
    { [`${NGINX}auth-type`]: 'ntlm' },
    /closed InvalidSetting: .*ntlm/,
  ),
  'a snippet that could deny closes its route': closes(
    { [`${NGINX}configuration-snippet`]: 'access_by_lua_block { ngx.exit(403) }' },
    /closed UnsupportedSetting: .*line 1, .*Lua is never run/,
  ),
  'a raw snippet that could deny closes its route': closes(
    { 'haproxy.org/backend-config-snippet': 'http-request deny' },
    /closed .*allow-snippets/,
  ),
  "a tenant cannot call the administrator's Lua": {
    given: {
      'haproxy.org/request-set-header': 'X-A %[lua.secret]',
      'haproxy.org/response-set-header': 'X-B %[src,lua.secret]',
    },
    problems: [/degraded InvalidSetting: .*lua.secret/, /degraded InvalidSetting: .*lua.secret/],
    steps: [{ got: { 'x-b': undefined }, sent: { 'x-a': undefined } }],
  },
  'a harmless fault leaves the route open': {
    given: {
      'read-timeout': 'soon',
      [`${NGINX}configuration-snippet`]: 'proxy_cache_lock on; add_header X-A b;',
      'haproxy.org/request-set-header': 'X-Env %[env(HOME)]',
    },
    problems: [
      /degraded InvalidSetting: .*read-timeout/,
      /degraded InvalidSetting: .*"env\(HOME\)" is not among/,
      /degraded UnsupportedSetting: .*"proxy_cache_lock"/,
    ],
    steps: [{ got: { 'x-a': 'b' }, sent: { 'x-env': undefined } }],
  },
  'a reference stays inside its namespace': {
    ...closes(
      { 'basic-auth': 'true', 'basic-auth-secret': 'system/users' },
      /closed InvalidSetting: .*another namespace/,
    ),
    objects: [secret('system', 'users', { auth: `a:${HASH}` })],
  },
  'the administrator can allow more': {
    config: { 'allow-cross-namespace': 'true' },
    given: { 'basic-auth': 'true', 'basic-auth-secret': 'system/users' },
    objects: [secret('system', 'users', { auth: `a:${HASH}` })],
    steps: [{ status: 401 }],
  },
  'a canary from another namespace gets nothing': {
    more: [{ namespace: '-b', service: 'other', given: { canary: 'true', 'canary-weight': '100' } }],
    problems: [/lost CanaryWithoutMain/],
    steps: [{ to: 'app' }],
  },
  "a padded pattern cannot take another namespace's path": {
    paths: ['/admin'],
    given: GUARDED,
    more: [
      {
        namespace: '-b',
        service: 'other',
        paths: ['/(admin|padding-to-come-first)', '/x|/admin/.*', '/ADMIN'],
        given: { 'use-regex': 'true' },
      },
    ],
    steps: [
      { path: '/admin/a', status: 403 },
      { path: '/padding-to-come-first', to: 'other' },
    ],
  },
  'a pattern cannot leave its host': ({ host }) => ({
    paths: ['/x|.*'],
    given: { 'use-regex': 'true' },
    more: [
      {
        hosts: [`${host}.longer.test`],
        namespace: '-b',
        service: 'other',
        paths: ['/a+'],
        given: { 'use-regex': 'true' },
      },
    ],
    steps: [{ host: `${host}.longer.test`, path: '/b', status: 404 }],
  }),
  "a pattern does not loosen another namespace's paths in the ingress-nginx profile": {
    options: { profile: 'ingress-nginx' },
    given: GUARDED,
    more: [{ paths: [['/public', 'Exact']] }, { namespace: '-b', paths: ['/b.*'], given: { 'use-regex': 'true' } }],
    steps: [{ path: '/public' }, { path: '/publications', status: 403 }],
  },
  'a pattern that would backtrack for ever is answered': {
    paths: ['/(a+)+$'],
    given: { 'rewrite-target': '/$1' },
    steps: [
      { path: `/${'a'.repeat(60)}!`, status: 404 },
      { path: '/aa', url: '/aa' },
    ],
  },
  'a pattern may look ahead, name its groups and repeat possessively': {
    paths: ['/(?!api|admin)(?<page>[^/]++)/(?P<rest>.*)(?<!\\.bak)$'],
    given: { 'rewrite-target': '/$2/$1' },
    steps: [
      { path: '/shop/cart', url: '/cart/shop' },
      { path: '/API/cart', status: 404 },
      { path: '/%61pi/cart', status: 404 },
      { path: '/shop/cart.bak', status: 404 },
    ],
  },
  'a rewrite target may name a group, where all the paths agree on its place': {
    paths: ['/[(]?(a|b)/(?<rest>.*)', '/c/(?:x)(.)/(?P<rest>.*)', '/plain'],
    given: { 'rewrite-target': '/$rest-${rest}2' },
    more: [
      { paths: ['/d/(?<rest>.*)', '/e/(.)/(?<rest>.*)'], given: { 'use-regex': 'true', 'rewrite-target': '/$rest' } },
    ],
    problems: [/InvalidSetting: .*"\$rest" is not known/],
    steps: [
      { path: '/a/z', url: '/z-z2' },
      { path: '/c/xy/z', url: '/z-z2' },
      { path: '/plain', url: '/-2' },
    ],
  },
  'a pattern that needs backtracking is refused': {
    paths: ['/(a)\\1', '/b(?x)#', '/ok'],
    given: { 'use-regex': 'true' },
    problems: [/lost InvalidPath: .*back-reference/, /lost InvalidPath: .*lacks a '\)'/],
    steps: [{ path: '/ok' }],
  },
  'a protected pattern that is refused does not fall to an open rule': {
    more: [{ paths: ['/admin/(.)\\1'], given: { 'use-regex': 'true', ...GUARDED } }],
    problems: [/lost InvalidPath: .*back-reference/],
    steps: [
      { path: '/admin/users', status: 503 },
      { path: '/shop', to: 'app' },
    ],
  },
  'an origin that ingress-nginx would drop allows nobody': {
    given: { cors: 'true', [`${NGINX}cors-allow-origin`]: '$http_origin' },
    problems: [/degraded UnsupportedSetting: .*an origin is left out/],
    steps: [{ headers: { origin: 'https://a.test' }, got: { 'access-control-allow-origin': undefined } }],
  },
  'an alias cannot take a host that has rules': ({ host }) => ({
    paths: ['/own'],
    more: [
      {
        hosts: [`b.${host}`],
        namespace: '-b',
        age: 9,
        paths: ['/own/deeper'],
        service: 'other',
        given: { 'server-alias': host },
      },
    ],
    problems: [/lost PathConflict: The alias .* has rules for that host/],
    steps: [{ path: '/own/deeper', to: 'app' }],
  }),
  "a newcomer cannot change a shared host's TLS": (site) => ({
    tls: true,
    given: { 'client-ca-secret': 'ca' },
    more: [
      { namespace: '-b', paths: ['/b'], given: { 'client-ca-secret': 'ca' } },
      { namespace: '-c', paths: ['/c'], given: { 'ssl-passthrough': 'true' } },
    ],
    objects: [
      site.secret('ca', { 'ca.crt': CLIENT_CA.cert }),
      secret(`${site.namespace}-b`, 'ca', { 'ca.crt': OTHER_CA.cert }),
    ],
    problems: [/closed HostConflict: The CA/, /closed HostConflict: TLS passthrough/],
    steps: [
      { tls: presenting(ALICE), to: 'app' },
      { tls: presenting(STRANGER), status: 400 },
      { tls: presenting(STRANGER), path: '/b', status: 503 },
    ],
  }),
  "a certificate from a neighbour's CA does not open a wildcard's routes": (site) => ({
    hosts: [`*.${site.host}`],
    tls: true,
    given: { 'client-ca-secret': 'ca' },
    more: [
      { hosts: [`mine.${site.host}`], tls: true, namespace: '-b', paths: ['/b'], given: { 'client-ca-secret': 'ca' } },
    ],
    objects: [
      site.secret('ca', { 'ca.crt': CLIENT_CA.cert }),
      secret(`${site.namespace}-b`, 'ca', { 'ca.crt': OTHER_CA.cert }),
    ],
    steps: [
      { host: `mine.${site.host}`, tls: presenting(STRANGER), path: '/b' },
      { host: `mine.${site.host}`, tls: presenting(STRANGER), status: 421 },
      { host: `any.${site.host}`, tls: presenting(ALICE) },
    ],
  }),
  'hosts can be bound to the first namespace': {
    config: { 'host-ownership': 'namespace' },
    more: [
      { paths: ['/same'], service: 'third' },
      { namespace: '-b', paths: ['/b'], service: 'other', tls: true },
    ],
    problems: [/lost HostTaken: .*belongs to namespace/],
    steps: [
      { path: '/same', to: 'third' },
      { path: '/b', to: 'app' },
    ],
    check: async (site) => expect(await servedName(site, site.host)).toBe('fallback.invalid'),
  },
  'a protection that needs our proxy closes its route on stock HAProxy': {
    options: { engine: 'haproxy' },
    given: { 'auth-url': 'http://127.0.0.1:1/' },
    more: [{ paths: ['/mirrored'], given: { 'mirror-target': 'http://127.0.0.1:1/', 'max-body-size': '1' } }],
    problems: [
      /closed .*auth-url: it needs Fairlead's own proxy/,
      /degraded .*chunked uploads/,
      /degraded .*mirror-target/,
    ],
    steps: [{ status: 503 }, { path: '/mirrored' }, { path: '/mirrored', method: 'POST', body: 'ab', status: 413 }],
  },
  "a wildcard's passthrough leaves a host with rules of its own alone": async ({ host }) => ({
    alone: true,
    hosts: [`mine.${host}`],
    services: { other: [await pod('sealed', { tls: presenting(await CA.issue(`*.${host}`)) })] },
    more: [{ namespace: '-b', hosts: [`*.${host}`], service: 'other', given: { 'ssl-passthrough': 'true' } }],
    steps: [
      { host: `mine.${host}`, tls: true, to: 'app' },
      { host: `any.${host}`, tls: true, to: 'sealed' },
    ],
  }),
  "a newcomer's certificate for another name is not served for a shared host": {
    more: [{ namespace: '-b', paths: ['/b'], tls: ['elsewhere.test'] }],
    problems: [/degraded CertificateMismatch/],
    check: async (site) => expect(await servedName(site, site.host)).toBe('fallback.invalid'),
  },
  "a newcomer's app-root cannot take an exact path": {
    paths: [['/', 'Exact']],
    more: [{ namespace: '-b', paths: ['/b'], given: { 'app-root': '/b' } }],
    problems: [/degraded PathConflict: .*remove app-root/],
    steps: [{ to: 'app' }],
  },
  "a bound host's requests do not fall to another namespace's rules": {
    givenConfig: { 'host-ownership': 'namespace' },
    paths: ['/own'],
    more: [{ namespace: '-b', hosts: [''], service: 'other' }],
    steps: [{ status: 404 }, { host: 'unclaimed.test', to: 'other' }],
  },
  'a protected pattern stays a pattern when the setting that makes it one is broken': {
    more: [
      { paths: ['/admin(/|$)(.*)'], given: { 'rewrite-target': '/$nope/$2', ...GUARDED } },
      { paths: ['/ops/.*'], given: { 'use-regexp': 'true', ...GUARDED } },
    ],
    problems: [/degraded InvalidSetting: .*rewrite-target/, /degraded UnsupportedSetting: .*use-regex\?/],
    steps: [{ path: '/admin/users', status: 403 }, { path: '/ops/users', status: 403 }, { to: 'app' }],
  },
};
