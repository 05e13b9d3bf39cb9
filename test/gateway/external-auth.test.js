/** The ExternalAuth filter. The gRPC service is grpc-js, with a schema of the fields that are used. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadPackageDefinition, Server, ServerCredentials } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect, test } from 'vitest';
import { problemLines, service } from '../routes/support/planning.js';
import { httpOrigin, onCleanup, tempDir } from '../support/index.js';
import { createSite, gateway, gatewayPlanning, prefix, route, rule, samePorts, shown, to } from './support.js';

const SCHEMA = `syntax = "proto3"; package envoy.service.auth.v3;
  service Authorization { rpc Check(CheckRequest) returns (CheckResponse); }
  message CheckRequest { Attributes attributes = 1; }
  message Attributes { Peer source = 1; Peer destination = 2; Request request = 4; }
  message Peer { Address address = 1; }
  message Address { Socket socket = 1; }
  message Socket { string address = 2; uint32 port = 3; }
  message Request { Http http = 2; }
  message Http {
    string method = 2; map<string, string> headers = 3; string path = 4; string host = 5; string scheme = 6;
    int64 size = 9; string protocol = 10; string body = 11; bytes raw = 12;
  }
  message CheckResponse { Code status = 1; Denied denied = 2; Ok ok = 3; }
  message Code { int32 code = 1; }
  message Pair { string key = 1; string value = 2; }
  message Flag { bool value = 1; }
  message Option { Pair header = 1; Flag append = 2; int32 action = 3; }
  message Denied { Code status = 1; repeated Option headers = 2; string body = 3; }
  message Ok {
    repeated Option headers = 2; repeated string remove = 5; repeated Option response = 6;
    repeated Pair parameters = 7; repeated string dropped = 8;
  }`;

async function grpcService(decide) {
  const file = join(tempDir(), 'auth.proto');
  writeFileSync(file, SCHEMA);
  const { Authorization } = loadPackageDefinition(loadSync(file, { longs: Number })).envoy.service.auth.v3;
  const [server, checks] = [new Server(), []];
  server.addService(Authorization.service, {
    check({ request: { attributes } }, done) {
      checks.push(attributes);
      const answer = decide(attributes.request.http);
      done(answer ? null : { code: 13 }, answer);
    },
  });
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, bound) => resolve(bound)),
  );
  onCleanup(() => server.forceShutdown());
  return { port, checks, stop: () => server.forceShutdown() };
}

const guarded = (path, fields, name = 'auth') =>
  rule('a', prefix(path), { filters: [{ type: 'ExternalAuth', externalAuth: { backendRef: to(name), ...fields } }] });

async function siteWith(auth, ...rules) {
  const site = await createSite('fairlead');
  await site.serve([gateway(), service('shop', 'auth', [{ port: auth.port }]), route('web', rules)]);
  return site;
}

test('over HTTP, only a 200 admits, and any other answer is the client’s', async () => {
  const auth = await httpOrigin(({ headers }) => ({
    status: Number(headers.authorization ?? 302),
    headers: { 'x-user': 'ann', 'x-extra': 'e', location: '/login', host: 'other.test', 'content-type': 'text/x-auth' },
    body: 'from auth',
  }));
  const http = { path: '/check/', allowedHeaders: ['X-Tenant'], allowedResponseHeaders: ['X-User', 'X-Role'] };
  const site = await siteWith(auth, guarded('/', { protocol: 'HTTP', http }), guarded('/all', { protocol: 'HTTP' }));
  const headers = { authorization: '200', 'x-tenant': 't', 'x-user': 'root', 'x-role': 'admin', 'content-type': 'a/b' };

  const seen = await site.seen('/cart?a=1', { method: 'PUT', body: 'goods', headers });
  expect(auth.requests[0]).toMatchObject({ method: 'PUT', url: '/check/cart?a=1' });
  expect({ ...auth.requests[0].headers }).toEqual({
    host: 'a.test',
    authorization: '200',
    'x-tenant': 't',
    'content-length': '0',
  });
  expect(seen.headers['x-user']).toBe('ann');
  expect([seen.headers['x-role'], seen.headers['x-extra']]).toEqual([undefined, undefined]);
  expect((await site.seen('/all', { method: 'PUT', body: 'goods', headers })).headers).toMatchObject({
    'x-user': 'ann',
    'x-extra': 'e',
    host: 'a.test',
    'content-type': 'a/b',
    'content-length': '5',
  });

  expect(await site.send('/')).toMatchObject({ status: 302, headers: { location: '/login' }, body: 'from auth' });
  const ask = (authorization) => site.ask('/', { headers: { authorization } });
  expect([await ask('201'), await ask('401'), await ask('503')]).toEqual([201, 401, 500]);
  await auth.stop();
  expect(await ask('200')).toBe(500);
});

test('a body goes to the service whole, or is refused', async () => {
  const auth = await httpOrigin({ body: '' });
  const site = await siteWith(auth, guarded('/', { protocol: 'HTTP', forwardBody: { maxSize: 65_535 } }));
  const chunked = (text) => ({
    headers: { 'transfer-encoding': 'chunked' },
    body: `${text.replace(/.{1,9000}/g, (piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`)}0\r\n\r\n`,
  });
  for (const framed of [(body) => ({ body }), chunked]) {
    const body = 'abcde'.repeat(13_107);
    const response = await site.send('/', { method: 'POST', ...framed(body) });
    expect(response.status).toBe(200);
    expect(JSON.parse(response.body).body).toBe(body);
    expect(auth.requests.at(-1)).toMatchObject({ body, headers: { 'content-length': '65535' } });
    expect(await site.ask('/', { method: 'POST', ...framed(`${body}!`) })).toBe(413);
  }
  expect(auth.requests).toHaveLength(2);
});

test('over gRPC, the service sees the request, and edits or refuses it', async () => {
  const option = (key, value, more) => ({ header: { key, value }, ...more });
  const answers = {
    ok: {
      ok: {
        headers: [
          option('X-User', 'ann'),
          option('x-via', 'auth', { append: { value: true } }),
          option('x-kept', 'new', { action: 1 }),
          option('content-length', '99'),
        ],
        remove: ['X-Token', 'host'],
        response: [option('set-cookie', 'fresh=1')],
        parameters: [{ key: 'user', value: 'a b&c' }],
        dropped: ['key'],
      },
    },
    login: {
      status: { code: 16 },
      denied: { status: { code: 302 }, headers: [option('location', '/in')], body: 'go' },
    },
    no: { status: { code: 7 } },
    bare: {},
  };
  const auth = await grpcService(({ headers }) => answers[headers['x-token']]);
  const site = await siteWith(
    auth,
    guarded('/', { protocol: 'GRPC', forwardBody: { maxSize: 100 } }),
    guarded('/few', { protocol: 'GRPC', grpc: { allowedHeaders: ['X-Token'] } }),
  );
  const headers = { 'x-token': 'ok', 'x-user': 'root', 'x-via': 'client', 'x-kept': 'old' };
  const response = await site.send('/cart?key=1&n=2', { method: 'POST', body: 'goods', headers });
  expect(auth.checks[0].source.address.socket.address).toBe('127.0.0.1');
  expect(auth.checks[0].destination.address.socket.port).toBe(site.ports['edge:80']);
  expect(auth.checks[0].request.http).toMatchObject({
    method: 'POST',
    host: 'a.test',
    path: '/cart?key=1&n=2',
    scheme: 'http',
    protocol: 'HTTP/1.1',
    size: 5,
    body: 'goods',
    headers: { ...headers, ':path': '/cart?key=1&n=2' },
  });
  const seen = JSON.parse(response.body);
  expect(seen).toMatchObject({
    url: '/cart?n=2&user=a%20b%26c',
    body: 'goods',
    headers: { 'x-user': 'ann', 'x-via': 'client, auth', 'x-kept': 'old', host: 'a.test' },
  });
  expect([seen.headers['x-token'], response.headers['set-cookie']]).toEqual([undefined, 'fresh=1']);

  await site.send('/', { method: 'POST', body: Buffer.from([0xff, 0]), headers });
  expect([...auth.checks[1].request.http.raw]).toEqual([0xff, 0]);
  await site.send('/few', { headers });
  expect(Object.keys(auth.checks[2].request.http.headers).filter((name) => name[0] !== ':')).toEqual(['x-token']);

  const ask = (token) => site.ask('/', { headers: { 'x-token': token } });
  expect(await site.send('/', { headers: { 'x-token': 'login' } })).toMatchObject({
    status: 302,
    headers: { location: '/in' },
    body: 'go',
  });
  expect([await ask('no'), await ask('bare'), await ask('error')]).toEqual([403, 'a', 500]);
  auth.stop();
  expect(await ask('ok')).toBe(500);
});

test('a service that cannot be asked closes its rule', async () => {
  const notGrpc = await httpOrigin({ body: '' });
  const rules = [guarded('/', { protocol: 'GRPC' }), guarded('/gone', { protocol: 'HTTP' }, 'gone')];
  const site = await siteWith(notGrpc, ...rules);
  expect([await site.ask('/'), await site.ask('/gone')]).toEqual([500, 500]);
  const objects = [gateway(), samePorts(gateway()), route('web', rules)];
  const services = ['a', 'auth'].flatMap((name) => service('shop', name, [{ port: 1 }]));
  const { statuses, plan } = gatewayPlanning([...objects, ...services], { engine: 'haproxy' });
  expect(shown(statuses.get('HTTPRoute/web').parents[0])).toBe('Accepted ResolvedRefs=False:BackendNotFound');
  expect(problemLines(plan).join('\n')).toMatch(/ExternalAuth filter needs Fairlead's own proxy/);
});
