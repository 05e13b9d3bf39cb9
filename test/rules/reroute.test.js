import { beforeAll, expect, test } from 'vitest';
import { connect, echoOrigin, formatRequest, freePort, httpOrigin, startProxy } from '../support/index.js';

let proxy;

beforeAll(async () => {
  const app = await httpOrigin(({ headers }) => ({ status: Number(headers['x-status'] ?? 200), body: 'app' }));
  const origins = { app, echo: await echoOrigin(), down: { address: `127.0.0.1:${await freePort()}` } };
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      http-request add-header x-front once
      http-request x-reroute-point
      use_backend %[path,field(2,/)]
    backend moved
      http-request x-keep-request txn.kept_
      http-request set-header x-forged 1
      http-request set-src str(192.0.2.1)
      http-request set-var(txn.kept_a) str(kept)
      http-request set-var(txn.b) str(lost)
      http-request x-reroute target /echo?%[query]
    backend echo
      http-request set-header x-seen %[src],%[var(txn.kept_a)],%[var(txn.b)]
      server echo {{echo}}
    backend loop
      http-request x-reroute same-backend
    backend failing
      cookie id insert
      http-after-response x-reroute target /echo get status 404 if { status 404 }
      server app {{app}} cookie a
    backend down
      retries 0
      http-request x-buffer-request
      http-after-response x-reroute target /buffered if { status 503 }
      server down {{down}}
    backend buffered
      http-request x-buffer-request
      server echo {{echo}}
    backend gone
      http-request x-reroute target /page status 410
    backend page
      http-request return status 200 content-type text/plain string page
      http-after-response x-rerouted-status
    backend lent
      cookie id insert
      http-request x-use-servers echo
      http-request set-header x-later 1
      http-response set-header x-first %[be_name]
      http-after-response set-header x-last 1
      server app {{app}} cookie a`;
  proxy = await startProxy({ origins, config });
});

const echoed = async (options) => JSON.parse((await proxy.request(options)).body);

test('x-reroute goes on at the point, with the request that was kept', async () => {
  const { url, method, headers, body } = await echoed({ method: 'PUT', path: '/moved?a', body: 'sent' });
  expect({ url, method, body }).toEqual({ url: '/echo?a', method: 'PUT', body: 'sent' });
  expect(headers).toMatchObject({ 'x-front': 'once', 'x-seen': '127.0.0.1,kept,' });
  expect(headers).not.toHaveProperty('x-forged');
});

test('a request that is routed again and again gets a 500', async () => {
  expect((await proxy.request('/loop')).status).toBe(500);
});

test("a server's error is replaced, and the connection goes on", async () => {
  const client = await connect(proxy.port);
  const headers = { 'x-status': 404, cookie: 'id=a', range: 'bytes=0-1' };
  client.send(formatRequest({ method: 'POST', path: '/failing', headers, body: 'sent' }));
  const page = await client.response();
  expect(page.status).toBe(404);
  expect(JSON.parse(page.body)).toMatchObject({ method: 'GET', url: '/echo', body: '' });
  expect(JSON.parse(page.body).headers).not.toHaveProperty('range');
  client.send(formatRequest({ path: '/failing' }));
  expect(await client.response()).toMatchObject({ status: 200, body: 'app' });
});

test.for([10, 400_000])('a body of %i bytes that no server has had goes to the next', async (size) => {
  const body = 'abcdefghij'.repeat(size / 10);
  const seen = await echoed({ method: 'POST', path: '/down', body });
  expect([seen.url, seen.body.length, seen.body === body]).toEqual(['/buffered', size, true]);
});

test("x-use-servers keeps the first backend's rules, but not its ties to a server", async () => {
  const response = await proxy.request({ path: '/lent', headers: { cookie: 'id=a' } });
  expect(response.headers).toMatchObject({ 'x-first': 'echo', 'x-last': '1' });
  expect(response.headers).not.toHaveProperty('set-cookie');
  expect(JSON.parse(response.body).headers['x-later']).toBe('1');
});

test('x-rerouted-status gives that status to a reply of our own', async () => {
  expect(await proxy.request('/gone')).toMatchObject({ status: 410, body: 'page' });
  expect((await proxy.request('/page')).status).toBe(200);
});
