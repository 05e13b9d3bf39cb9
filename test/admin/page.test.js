import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import { ask, saying } from '../process/support.js';
import {
  basicAuth,
  connect,
  eventually,
  findProgram,
  formatRequest,
  httpOrigin,
  lacks,
  onCleanup,
  request,
  scenario,
  startProxy,
} from '../support/index.js';
import { parseStat, stat, STATS_FRONTEND } from './support.js';

const post = (body, headers = basicAuth('ann:secret'), path = '/s') => ({ method: 'POST', path, headers, body });
const redirect = (location) => ({ status: 303, headers: { location } });
const differs = 'the documents are our own';

scenario('access to the page and its admin actions are as in HAProxy', {
  config: `
    defaults
      mode http
      timeout connect 20s
      timeout client 20s
      timeout server 20s
      stats enable
      stats auth inherited:password
    listen web
      bind 127.0.0.1:{{port}}
      stats uri /s
      stats realm Private and ignored
      stats auth ann:secret
      stats auth bob:other
      stats admin if { req.fhdr(authorization) -m end ${btoa('ann:secret')} }
      server a {{app}}
      server b {{app}}
    listen ruled
      bind 127.0.0.1:{{port:ruled}}
      stats uri /s
      stats http-request deny if { src 127.0.0.2 }
      stats http-request allow if { src 127.0.0.3 }
      stats http-request auth realm Other if { src 127.0.0.4 }
    listen inheriting
      bind 127.0.0.1:{{port:other}}`,
  steps: [
    { path: '/app', response: { body: 'ok' } },
    { path: '/s', response: { status: 401, headers: { 'www-authenticate': 'Basic realm="Private"' } } },
    { path: '/s', headers: basicAuth('ann:other'), response: { status: 401 } },
    { path: '/s', headers: basicAuth('inherited:password'), response: { status: 401 } },
    { port: 'ruled', path: '/s', from: '127.0.0.2', headers: basicAuth('ann:secret'), response: { status: 403 } },
    {
      port: 'ruled',
      path: '/s',
      from: '127.0.0.4',
      response: { headers: { 'www-authenticate': 'Basic realm="Other"' } },
    },
    { port: 'ruled', path: '/s', from: '127.0.0.3', response: { status: 200, body: /Statistics Report/ }, differs },
    { path: '/s;csv', headers: basicAuth('bob:other'), response: { body: /^# pxname,svname/ }, differs },
    { path: '/s;json', headers: basicAuth('bob:other'), response: { body: /^\[\[{"objType"/ }, differs },
    { path: '/s;typed', headers: basicAuth('bob:other'), response: { body: /^F\.2\.0\.0\.pxname/ }, differs },
    { path: '/s;json-schema', headers: basicAuth('bob:other'), response: { body: /draft-04/ }, differs },
    { port: 'other', path: '/haproxy?stats', response: { status: 401 } },
    {
      port: 'other',
      path: '/haproxy?stats',
      headers: basicAuth('inherited:password'),
      response: { status: 200 },
      differs,
    },
    { ...post('s=a&b=web&action=maint', basicAuth('bob:other')), response: redirect('/s;st=DENY') },
    { ...post('s=a&b=%232&action=maint', undefined, '/s;up'), response: redirect('/s;st=DONE;up') },
    { command: 'show stat web 4 1', reply: /,MAINT,/, differs },
    { ...post('s=a&s=z&b=web&action=ready'), response: redirect('/s;st=PART') },
    { ...post('s=z&b=web&action=ready'), response: redirect('/s;st=ERRP') },
    { ...post('s=a&b=web&action=explode'), response: redirect('/s;st=ERRP') },
    { ...post('s=a&b=nowhere&action=ready'), response: redirect('/s;st=ERRP') },
  ],
});

test('admin actions refuse other sites and proxies out of scope, and text stays text', async () => {
  const app = await httpOrigin({ status: 500, reason: '<img src=x>' });
  const config = `
    global
      node edge-1
      description "<b>global</b> é"
    defaults
      mode http
    ${STATS_FRONTEND}
      stats scope .
      stats scope app
      stats show-node
      stats show-desc
      stats show-legends
      stats show-modules
      stats show-version
      stats hide-version
    backend app
      description "</h2><script>alert(1)</script>"
      option httpchk
      server a {{app}} check cookie "<i>"
      server b {{app}}
    backend hidden
      server a {{app}}`;
  const proxy = await startProxy({ origins: { app }, config });
  const send = (body, headers) => request(proxy.ports.stats, post(body, headers, '/stats'));
  for (const headers of [
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site', origin: 'http://localhost' },
    { origin: 'http://localhost:81' },
    { origin: 'null' },
    { referer: 'http://other.test/localhost' },
  ]) {
    expect((await send('b=app&s=b&action=maint', headers)).status).toBe(403);
  }
  expect((await send('b=hidden&s=a&action=maint', {})).headers.location).toBe('/stats;st=DENY');
  expect(await stat(proxy)).toMatchObject({ 'app/b': { status: 'no check' }, 'hidden/a': { status: 'no check' } });
  expect((await send('b=app&s=b&action=maint', { origin: 'http://localhost' })).headers.location).toBe(
    '/stats;st=DONE',
  );

  await eventually(async () => (await stat(proxy))['app/a'].status === 'DOWN');
  const { body } = await request(proxy.ports.stats, '/stats');
  for (const text of [
    'edge-1',
    '&lt;b&gt;global&lt;/b&gt; é',
    '&lt;script&gt;alert(1)',
    'cookie &lt;i&gt;',
    'L7STS 500',
    'img src',
    'TLS: 0 new',
  ]) {
    expect(body).toContain(text);
  }
  expect(body).not.toMatch(/<img|<i>|<script>alert|data-proxy="hidden"|v0\.\d|https?:\/\//);
  expect((await request(proxy.ports.stats, '/stats;scope=%22%3E%3Cimg%3E;st=%3Cimg%3E')).body).not.toContain('<img');
  expect(Object.keys(parseStat((await request(proxy.ports.stats, '/stats;csv;up')).body))).toEqual([
    'stats/FRONTEND',
    'app/BACKEND',
  ]);
});

test('with 10,000 backends the page stays small, and a scraper that stops reading holds up nothing', async () => {
  const backends = Array.from(
    { length: 10_000 },
    (_, index) => `backend b${index}\n  server a 127.0.0.1:1${index === 7777 ? ' disabled' : ''}\n`,
  );
  const proxy = await startProxy({ config: `${saying('a')}${STATS_FRONTEND}\n${backends.join('')}` });
  const names = async (options) =>
    [...(await request(proxy.ports.stats, `/stats${options}`)).body.matchAll(/data-proxy="(\w+)"/g)].map(
      ([, name]) => name,
    );
  expect(await names('')).toHaveLength(100);
  expect(await names(';from=10000')).toEqual(['b9998', 'b9999']);
  expect(await names('?scope=B4321')).toEqual(['b4321']);
  expect(await names(';problems')).toEqual(['b7777']);

  const scraper = (await connect(proxy.ports.stats)).send(formatRequest({ path: '/metrics' }));
  await scraper.readUntil('haproxy_');
  scraper.socket.pause();
  expect((await ask(await connect(proxy.port))).body).toBe('a');
  expect((await proxy.reload()).ok).toBe(true);

  // Two at a time fit the master's budget, so a third gets its turn when one leaves.
  const second = (await connect(proxy.ports.stats)).send(formatRequest({ path: '/stats;typed' }));
  await second.readUntil('pxname');
  second.socket.pause();
  const third = (await connect(proxy.ports.stats)).send(formatRequest({ path: '/metrics?scope=global' }));
  expect(await names(';problems')).toEqual(['b7777']);
  expect(third.received).not.toContain('haproxy_');
  scraper.reset();
  expect((await third.response()).body).toContain('haproxy_process_nbthread 1');
  expect((await proxy.command('show stat')).split('\n')).toHaveLength(20_005);
});

test.skipIf(lacks('chromium'))(
  'in a browser, the filter works as it is typed and a server can be drained',
  async () => {
    const config = `${STATS_FRONTEND}\n stats refresh 1s\nbackend shop\n server a {{app}}\n server b {{app}}\nbackend blog\n server c {{app}}`;
    const proxy = await startProxy({ origins: { app: await httpOrigin() }, config });
    const browser = await chromium.launch({ executablePath: findProgram('chromium') });
    onCleanup(() => browser.close());
    const page = await browser.newPage();
    const complaints = [];
    page.on('console', (message) => complaints.push(message.text())).on('pageerror', (error) => complaints.push(error));
    await page.goto(`http://127.0.0.1:${proxy.ports.stats}/stats`);
    await page.getByRole('searchbox').fill('sho');
    await eventually(async () => expect(await page.locator('h2').allTextContents()).toEqual(['shop']));

    await page.locator('input[value=b]').check();
    await proxy.command('set server shop/a state maint');
    await page.locator('.status', { hasText: 'MAINT' }).waitFor();
    await page.getByRole('button', { name: 'Drain' }).click();
    await page.getByText('The action was applied.').waitFor();
    expect((await stat(proxy))['shop/b'].status).toBe('DRAIN');
    expect(await page.locator('h2').allTextContents()).toEqual(['shop']);
    expect(complaints).toEqual([]);
  },
);
