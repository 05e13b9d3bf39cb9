import { expect } from 'vitest';
import { httpOrigin, onBoth, scenario, startProxy } from '../support/index.js';
import { ROUTER, send } from './support.js';

/** It sets whatever header the request's `reply` header spells out. */
const mirror = ({ headers }) => ({
  headers: headers.reply ? [headers.reply.split(/: (.*)/, 2)] : [],
  body: headers.cookie ?? '',
});

const MODES = {
  insert: 'insert',
  indirect: 'insert indirect nocache',
  preserve: 'insert preserve indirect',
  postonly: 'insert postonly',
  rewrite: 'rewrite',
  prefix: 'prefix',
  passive: '',
  hidden: 'indirect',
  dressed: 'insert domain a.test domain .b.test httponly secure attr SameSite=Lax',
};

const backend = (name, words) => `
  backend ${name}
    cookie S ${words}
    use-server bare if { path /bare }
    ignore-persist if { path /ignore }
    force-persist if { path /force }
    server a {{app}} cookie A
    server b {{app}} cookie B weight 0
    server bare {{app}} weight 0
    server down {{app}} cookie D disabled`;

const LOGGED = `${ROUTER}\n    log stdout format raw local0\n    log-format "%b %s %tsc"`;
const step = (to, cookie, reply, rest = {}) => ({
  headers: { to, ...(cookie && { cookie }), ...(reply && { reply }) },
  ...rest,
});

scenario('each cookie mode reads, edits and logs cookies', {
  origins: { app: mirror },
  config: `${LOGGED}${Object.entries(MODES)
    .map(([name, words]) => backend(name, words))
    .join('')}${backend('persist', 'insert')}\n    option persist`,
  steps: [
    step('insert', '', '', { response: { headers: { 'set-cookie': 'S=A; path=/' } }, log: 'insert a --NI' }),
    step('indirect', 'x=1; S=B; y=2', '', {
      response: { body: 'x=1; y=2', headers: { 'set-cookie': undefined } },
      log: 'indirect b --VN',
    }),
    step('prefix', 'S=B~v', 'set-cookie: S=w', { response: { body: 'S=v', headers: { 'set-cookie': 'S=B~w' } } }),
    step('indirect', '', 'etag: "a"', { response: { headers: { 'cache-control': 'private' } } }),
    step('persist', 'S=D', '', { response: { headers: { 'x-server': 'down' } } }),
    step('postonly', '', '', { method: 'POST', body: 'x', response: { headers: { 'set-cookie': 'S=A; path=/' } } }),
    ...Object.keys(MODES).flatMap((mode) => {
      const valid = mode === 'prefix' ? 'S=B~v' : 'S=B';
      return [
        ...['', valid, 'x=1; S=Z', 'S=D', 'S='].map((cookie) => step(mode, cookie)),
        ...['', valid].map((cookie) => step(mode, cookie, 'set-cookie: S=v; path=/')),
        ...['/bare', '/ignore'].map((path) => step(mode, valid, 'set-cookie: S=v', { path })),
        step(mode, 'S=D', '', { path: '/force' }),
      ];
    }),
    ...[
      'S=B; x=1',
      'x=1;S = B ;y=2',
      'x=1, S=B, y=2',
      '$Version=1; S=B; $Path=/; y=2',
      'S=Z; S=B',
      'S=B; S=Z',
      'x="a; S=B"',
      'S="B"',
      'S',
      's=B',
      'a; S=B; b',
      'S=B|abc',
      'xS=B; Sx=B',
    ].map((cookie) => step('indirect', cookie)),
    ...['x=1; S=v', 'S = v ; a', 'S=', 'S', 'Sx=1'].flatMap((line) =>
      ['insert', 'rewrite'].map((mode) => step(mode, '', `set-cookie: ${line}`)),
    ),
    ...['cache-control: max-age=5', 'cache-control: no-store', 'expires: 0'].map((line) => step('indirect', '', line)),
  ],
});

onBoth('dated cookies expire and are renewed', async (engine) => {
  const config = LOGGED + backend('dated', 'insert maxidle 1h maxlife 2h');
  const proxy = await startProxy({ engine, config, origins: { app: await httpOrigin() } });
  const date = (age) => {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE((Math.floor(Date.now() / 1000) - age) & ~3);
    return bytes.toString('base64').slice(0, 5);
  };
  const born = date(200);
  const cases = [
    [`B|${date(-60)}|${born}`, 'b', /^$/],
    [`B|${date(100)}|${born}`, 'b', `|${born}; path=/`],
    ['B', 'b', /^S=B\|.{5}\|.{5}; path/],
    [`B|${date(4000)}|${date(4000)}`, 'a', /^S=A\|(.{5})\|\1;/],
    [`B|${date(0)}|${date(8000)}`, 'a', /^S=A\|(.{5})\|\1;/],
    [`B|${date(-90_000)}|${born}`, 'a', /^S=A/],
  ];
  for (const [value, server, cookie] of cases) {
    const { headers } = await send(proxy, 'dated', { headers: { cookie: `S=${value}` } });
    expect(headers['x-server'], value).toBe(server);
    expect(headers['set-cookie'] ?? '', value).toMatch(cookie);
  }
  await proxy.stop('SIGUSR1');
  expect(proxy.stdout.filter((line) => line.startsWith('dated')).map((line) => line.slice(-2))).toEqual([
    'VN',
    'VU',
    'VU',
    'EI',
    'OI',
    'EI',
  ]);
});

scenario('dynamic cookies follow the address and the key', {
  origins: { app: mirror, other: mirror },
  config: `${ROUTER}
    backend dynamic
      cookie S insert dynamic
      dynamic-cookie-key secret
      server a {{app}}
      server b {{other}} cookie own`,
  steps: [
    step('dynamic', '', '', { response: { headers: { 'set-cookie': /^S=[\da-f]{16}; path=\/$/ } } }),
    step('dynamic', '', '', { response: { headers: { 'set-cookie': 'S=own; path=/' } } }),
    { command: 'set dynamic-cookie-key backend dynamic changed' },
    step('dynamic'),
    step('dynamic'),
    { command: 'disable dynamic-cookie backend dynamic' },
    step('dynamic', '', '', { response: { headers: { 'set-cookie': /^S=; Expires=/ } } }),
    step('dynamic'),
    { command: 'enable dynamic-cookie backend dynamic' },
    step('dynamic', '', '', { response: { headers: { 'set-cookie': /^S=[\da-f]{16}/ } } }),
    { command: 'enable dynamic-cookie backend nothing', reply: 'No such backend.\n\n' },
  ],
});
