import { expect, test } from 'vitest';
import { checkConfig, connect, eventually, startProxy } from '../support/index.js';

const CONFIG = `
  frontend web
    mode http
    bind 127.0.0.1:{{port}}
    use_backend %[path,map_beg(routes.map)]
  backend pages
    mode http
    description red
    http-request return status 200
  x-routes
    map routes.map
    aliases aliases.map
    label team x-be_description
    label route x-route
    note backend be_name
    histogram size bytes-in 10 1000
    max-series 100`;

const files = { 'routes.map': '/a pages\n/b pages\n', 'aliases.map': '/b second\n' };

test('show x-routes gives each series with its notes and histograms, until the counters are cleared', async () => {
  const proxy = await startProxy({ config: CONFIG, files });
  for (const path of ['/a1', '/a2', '/b1']) await proxy.request(path);
  const lines = (await proxy.command('show x-routes')).trim().split('\n');
  const series = (route, requests) => ({
    route: { team: 'red', route, backend: 'pages' },
    method: 'GET',
    status: '200',
    requests,
    histograms: {
      duration: expect.anything(),
      size: { counts: [0, requests, requests], sum: requests * 'GET /a1 HTTP/1.1\r\nhost: localhost\r\n\r\n'.length },
    },
  });
  expect(lines.map((line) => JSON.parse(line))).toEqual([series('/a', 2), series('second', 1)]);
  await proxy.command('clear counters all');
  expect((await proxy.command('show x-routes')).trim()).toBe('');
});

test('show x-usage tells of each process and its connections', async () => {
  const proxy = await startProxy({ config: CONFIG, files });
  await proxy.request('/a');
  await connect(proxy.port);
  await eventually(async () =>
    expect(JSON.parse(await proxy.command('show x-usage'))).toMatchObject({
      accepted: 2,
      requests: 1,
      processes: [{ pid: proxy.pid }, { pid: (await proxy.workers())[0], connections: 1, busy: 0 }],
    }),
  );
});

test.for([
  ['label team src', /needs a 'map' and a 'label'/],
  ['label status src', /the name 'status' is taken/],
  ['label a-b src', /only letters, digits/],
  ['histogram h time 2 1', /the bounds must rise/],
  ['histogram h time soon', /'soon' is not a number/],
])('x-routes refuses "%s"', async ([line, message]) => {
  expect((await checkConfig('fairlead', `x-routes\n  ${line}\n`)).output).toMatch(message);
});
