// Scripts of the kinds that people deploy.
import { createHmac } from 'node:crypto';
import { expect } from 'vitest';
import { eventually, httpOrigin, onBoth, scenario, startProxy } from '../support/index.js';
import { scripts } from './scripts.js';

function bearer(claims, key = 'sesame') {
  const signed = [{ alg: 'HS256' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return { authorization: `Bearer ${signed}.${createHmac('sha256', key).update(signed).digest('base64url')}` };
}

const greeted = (headers, greeting) => ({ path: '/me', headers, origin: { headers: { 'x-greeting': greeting } } });

scenario('CORS, an auth request and a check of tokens', {
  files: scripts('cors.lua', 'auth.lua', 'token.lua', 'codecs/base64url.lua'),
  env: { TOKEN_KEY: 'sesame' },
  origins: {
    app: { body: 'ok' },
    auth: ({ headers }) => (headers.cookie === 'id=1' ? { headers: { 'x-user': 'ada' } } : { status: 401 }),
  },
  config: `
    global
      lua-prepend-path {{dir}}/?.lua
      lua-load cors.lua
      lua-load auth.lua
      lua-load token.lua
    listen web
      bind 127.0.0.1:{{port}}
      http-request lua.cors GET,PUT https://a.test,https://b.test
      http-request lua.auth auth if { path /private } !{ var(txn.allowed) -m found }
      http-request deny if { path /private } !{ var(txn.allowed) -m bool }
      http-request deny deny_status 401 if { path /me } { lua.subject -m str nobody }
      http-request set-header x-greeting %[lua.subject,lua.greet(hello)] if { path /me }
      http-response lua.cors
      server app {{app}}
    backend auth
      server gone 127.0.0.1:1 disabled
      server auth {{auth}}`,
  steps: [
    {
      headers: { origin: 'https://b.test' },
      response: { body: 'ok', headers: { 'access-control-allow-origin': 'https://b.test', vary: 'Origin' } },
    },
    { headers: { origin: 'https://c.test' }, response: { headers: { 'access-control-allow-origin': undefined } } },
    {
      method: 'OPTIONS',
      headers: { origin: 'https://a.test' },
      response: { line: 'HTTP/1.1 200 Go Ahead', headers: { 'access-control-allow-methods': 'GET,PUT' } },
      origin: null,
    },
    {
      path: '/private',
      headers: { cookie: 'id=1' },
      origin: [{ name: 'app', headers: { 'x-user': 'ada' } }, { name: 'auth' }],
    },
    { path: '/private', headers: { cookie: 'id=2' }, response: { status: 403 }, origin: [{ name: 'auth' }] },
    greeted(bearer({ sub: 'ada', exp: 2 ** 33 }), 'hello ada'),
    greeted(bearer({ sub: 'ada', exp: 1 }), 'hello expired'),
    { path: '/me', headers: bearer({ sub: 'ada', exp: 2 ** 33 }, 'guessed'), response: { status: 401 } },
  ],
});

onBoth('a bouncer polls an API and keeps a map', async (engine) => {
  let decisions = '+127.0.0.2 +127.0.1.0/24';
  const [app, api] = [await httpOrigin(), await httpOrigin(() => ({ body: decisions }))];
  const proxy = await startProxy({
    engine,
    origins: { app, api },
    files: { ...scripts('bouncer.lua'), 'banned.map': '127.0.0.3 known\n' },
    config: `
      global
        lua-load bouncer.lua
      listen web
        bind 127.0.0.1:{{port}}
        http-request lua.bounce
        server app {{app}}
      backend api
        server api {{api}}`,
  });
  const statusFor = async (from) => (await proxy.request({ from })).status;
  const listed = async () => (await proxy.command('show map banned.map')).replace(/^\S+ /gm, '').trim();
  await eventually(async () => (await listed()).includes('127.0.1.0/24'));
  const before = await Promise.all(['127.0.0.1', '127.0.0.2', '127.0.0.3', '127.0.1.7'].map(statusFor));
  expect(before).toEqual([200, 403, 403, 403]);
  decisions = '-127.0.0.2';
  await eventually(async () => (await statusFor('127.0.0.2')) === 200);
  expect(api.requests[0]).toMatchObject({ url: '/decisions', headers: { 'x-key': 'secret', 'user-agent': 'HAProxy' } });
  return listed();
});

const LARGE = 'abcdefghij'.repeat(40_000);

scenario('services for HTTP and TCP, and a runtime command', {
  files: { ...scripts('services.lua'), 'challenges/t0-k': 't0-k.proof' },
  config: `
    global
      lua-load services.lua
    frontend web
      bind 127.0.0.1:{{port}}
      http-request use-service lua.challenge if { path_beg /.well-known/ }
      http-request use-service lua.silent if { path /silent }
      http-request use-service lua.echo
      http-response set-header x-rule ran unless { status 201 }
    frontend raw
      mode tcp
      bind 127.0.0.1:{{port:raw}}
      tcp-request content use-service lua.shout`,
  steps: [
    { path: '/.well-known/acme-challenge/t0-k', response: { body: 't0-k.proof', headers: { 'x-rule': 'ran' } } },
    { method: 'HEAD', path: '/.well-known/x', response: { status: 404, headers: { 'content-length': '7' } } },
    {
      method: 'PUT',
      path: '/echo?q=1',
      headers: [
        ['x-a', 'one'],
        ['x-a', 'two'],
      ],
      body: `first\n${LARGE}`,
      response: { line: 'HTTP/1.1 201 Heard', headers: { 'x-seen': 'PUT q=1 two' }, body: `FIRST\n${LARGE}` },
    },
    { path: '/silent', response: { status: 500 }, differs: 'HAProxy 2.6 gives its own page for this' },
    { port: 'raw', send: 'a\nb\nquit\n', reply: 'ready\nA\nB\n' },
    { port: 'raw', send: 'last', halfClose: true, reply: 'ready\nLAST' },
    { command: 'show words a b', reply: /^show\+words\+a\+b\n/ },
    { command: 'help show words', reply: /show words +: repeats its arguments/, differs: 'the help is laid out anew' },
  ],
});

scenario('a filter reads a request and rewrites its response', {
  files: scripts('filter.lua'),
  config: `
    global
      lua-load filter.lua
    listen web
      bind 127.0.0.1:{{port}}
      filter lua.shout !
      server app {{app}}`,
  steps: [
    {
      method: 'POST',
      body: LARGE,
      origin: { headers: { 'x-filter': '!' }, body: LARGE },
      response: { body: 'OK!', headers: { 'x-notes': 'start / 400000' } },
    },
    { path: '/later', response: { body: 'OK!', headers: { 'x-notes': 'start /later /later 0' } } },
    { path: '/refused', response: { status: 400 }, origin: null, differs: 'HAProxy 2.6 also closes the connection' },
  ],
});
