/** The spans of the controller's routes, against OpenTelemetry's semantic conventions for HTTP. */
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { startFairlead, writeManifests } from '../support/controller.js';
import { connect, eventually, freePort, httpOrigin, tempDir } from '../support/index.js';
import { configMap, site } from '../support/objects.js';
import { httpCollector } from './collector.js';

const [SERVER, CLIENT] = [2, 3];
let collector, run, app;
let traces = 0;

beforeAll(async () => {
  collector = await httpCollector();
  app = await httpOrigin(({ url }) => {
    if (url === '/cut') return { raw: 'HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nx', close: true };
    return url === '/hang' ? undefined : { status: Number(/^\/(\d{3})$/.exec(url)?.[1] ?? 200) };
  });
  const { cert, key } = await selfSigned('pod.test');
  const edits = { 'backend-tls': 'true', 'upstream-host': 'inner.test', 'path-rewrite': '/new' };
  const own = (keys) => ({
    annotations: Object.fromEntries(Object.entries(keys).map(([k, v]) => [`fairlead.dev/${k}`, v])),
  });
  const manifests = join(tempDir(), 'site.json');
  writeManifests(manifests, [
    configMap('config', { 'otlp-endpoint': `http://${collector.address}`, 'tracing-known-methods': 'GET, PROPFIND' }),
    site('app', app),
    site('hasty', app, own({ 'read-timeout': '100ms', tries: '1' })),
    site('edited', await httpOrigin({ body: 'ok' }, { tls: { cert, key } }), own(edits)),
    site('down', { address: '127.0.0.1', port: await freePort() }, own({ tries: '2' })),
    site('closed', app, own({ 'allow-list': '192.0.2.1' })),
  ]);
  run = await startFairlead(['run', `--manifests=${manifests}`, '--configmap=default/config'], { engine: 'fairlead' });
});

/** Gives `send` the headers of a new trace, and waits for that trace's spans. */
async function traced(send) {
  const traceId = String(++traces).padStart(32, '0');
  await send({ traceparent: `00-${traceId}-b7ad6b7169203331-01` });
  const find = (kind) => {
    const span = collector.traces.find((other) => other.traceId === traceId && other.kind === kind);
    return span && { name: span.name, failed: span.failed, ...span.attributes };
  };
  // The client span ends first.
  return { server: await eventually(() => find(SERVER) ?? false), client: find(CLIENT) };
}

const get = (host, path, options) =>
  traced((headers) => run.get(host, path, { ...options, headers: { ...headers, 'user-agent': 'test' } }));

test('a request has the required and recommended attributes, and all that the release gave it', async () => {
  const { server, client } = await get('app.test:8080', '/a%20b?q=1');
  const common = {
    failed: false,
    'http.request.method': 'GET',
    'http.response.status_code': 200,
    'network.protocol.version': '1.1',
    'network.peer.address': '127.0.0.1',
  };
  expect(server).toEqual({
    ...common,
    name: 'GET /',
    'http.route': '/',
    'url.scheme': 'http',
    'url.path': '/a%20b',
    'url.query': 'q=1',
    'server.address': 'app.test',
    'server.port': 8080,
    'client.address': '127.0.0.1',
    'network.peer.port': expect.any(Number),
    'user_agent.original': 'test',
    'k8s.namespace.name': 'default',
    'k8s.ingress.name': 'app',
    'k8s.service.name': 'app',
  });
  expect(client).toEqual({
    ...common,
    name: 'GET',
    'url.full': 'http://app.test:8080/a%20b?q=1',
    'server.address': '127.0.0.1',
    'server.port': app.port,
    'network.peer.port': app.port,
  });
});

test('the server span shows the request that came, and the client span the one that left', async () => {
  const { server, client } = await get('edited.test', '/old', { tls: true });
  expect(server).toMatchObject({
    'url.scheme': 'https',
    'server.address': 'edited.test',
    'server.port': 443,
    'url.path': '/old',
  });
  expect(server).not.toHaveProperty(['url.query']);
  expect(client['url.full']).toBe('https://inner.test/new');
});

test('credentials in a query are redacted', async () => {
  const { server, client } = await get('app.test', '/?sig=a&design=b&access_token=c');
  const query = 'sig=REDACTED&design=b&access_token=REDACTED';
  expect([server['url.query'], client['url.full']]).toEqual([query, `http://app.test/?${query}`]);
});

test('HTTP/2 is version 2', async () => {
  const { server, client } = await traced(async (headers) => {
    const session = connectHttp2(`http://127.0.0.1:${run.ports.http}`);
    await once(session.request({ ':authority': 'app.test', ...headers }).resume(), 'end');
    session.close();
  });
  expect([server, client].map((span) => span['network.protocol.version'])).toEqual(['2', '1.1']);
});

test.for(['XYZZY', 'get'])('the unknown method %s is _OTHER, and stays out of names', async (method) => {
  const { server, client } = await get('app.test', '/', { method });
  const attributes = { 'http.request.method': '_OTHER', 'http.request.method_original': method };
  expect(server).toMatchObject({ ...attributes, name: 'HTTP /' });
  expect(client).toMatchObject({ ...attributes, name: 'HTTP' });
});

test('a method can be made known', async () => {
  const { server } = await get('app.test', '/', { method: 'PROPFIND' });
  expect(server).toMatchObject({ name: 'PROPFIND /', 'http.request.method': 'PROPFIND' });
});

const outcome = (span) => span && [span['http.response.status_code'], span['error.type'], span.failed];

test.for([
  ['app.test', '/404', [404, undefined, false], [404, '404', true]],
  ['app.test', '/500', [500, '500', true], [500, '500', true]],
  ['hasty.test', '/hang', [504, '504', true], [undefined, 'timeout', true]],
  ['down.test', '/', [503, '503', true], [undefined, 'connection_error', true]],
  ['closed.test', '/', [403, undefined, false], undefined],
])('the status and the error of %s%s', async ([host, path, ...expected]) => {
  const { server, client } = await get(host, path);
  expect([server, client].map(outcome)).toEqual(expected);
  expect(client?.['http.request.resend_count']).toBe(host === 'down.test' ? 1 : undefined);
});

async function sendRaw(path, { traceparent }) {
  const wire = await connect(run.ports.http);
  return wire.send(`GET ${path} HTTP/1.1\r\nhost: app.test\r\ntraceparent: ${traceparent}\r\n\r\n`);
}

test('a response that is cut off is an error, whatever its status', async () => {
  const { server, client } = await traced(async (headers) =>
    (await sendRaw('/cut', headers)).readToEnd().catch(() => {}),
  );
  expect([server, client].map(outcome)).toEqual(Array(2).fill([200, 'connection_error', true]));
});

test('a client that leaves is no error, and got no status', async () => {
  const { server, client } = await traced(async (headers) => {
    const seen = app.requests.length;
    const wire = await sendRaw('/hang', headers);
    await eventually(() => app.requests.length > seen);
    wire.socket.resetAndDestroy();
  });
  expect([server, client].map(outcome)).toEqual(Array(2).fill([undefined, undefined, false]));
});
