// `--http3`, for Ingresses and Gateways.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { fairlead, freePorts, startFairlead, writeManifests } from '../support/controller.js';
import { gateway, gatewayClass, httpRoute } from '../support/gateway-objects.js';
import { freePort, httpOrigin, onCleanup, request, tempDir } from '../support/index.js';
import { configMap, service, site, slice, tlsSecret } from '../support/objects.js';
import { lacksQuic } from '../support/quic.js';
import { connect, fieldsOf, site as certificate } from './rig.js';

const CLEAR = 'clear';
let base;
beforeAll(async () => {
  const app = await httpOrigin(({ url, headers }) => ({
    headers: url === '/clear' ? { 'alt-svc': CLEAR } : {},
    body: `${headers['x-forwarded-proto']} ${headers['x-forwarded-for']}`,
  }));
  const other = await httpOrigin({ body: 'gateway' });
  base = [
    tlsSecret('site', certificate),
    ...site('web', app, { host: 'localhost', secret: 'site' }),
    gatewayClass(),
    service('other'),
    slice('other', other.port),
    httpRoute('other', 'edge', 'other'),
  ];
});

const https = (port) => ({
  name: `https-${port}`,
  protocol: 'HTTPS',
  port,
  tls: { certificateRefs: [{ name: 'site' }] },
});
const edge = (...listeners) => gateway('edge', [], { listeners });

function manifests(...objects) {
  const path = join(tempDir(), 'objects.json');
  writeManifests(path, [...base, ...objects]);
  return path;
}

const run = (path, flags = [], options = {}) =>
  startFairlead(['run', '--manifests', path, '--http3', ...flags], { engine: 'fairlead', ...options });

async function advertised(port, path = '/') {
  const { status, headers } = await request(port, { tls: true, path, headers: { host: 'localhost' } });
  expect(status).toBe(200);
  return headers['alt-svc'];
}

async function overQuic(port) {
  const { body, blocks } = await (await connect(port)).request();
  return [String(body), fieldsOf(blocks[0])['alt-svc']];
}

test('without the native part the controller says so, advertises nothing, and serves over TCP', async () => {
  const port = await freePort();
  const running = await run(manifests(edge(https(port))), [], { env: { ...process.env, FAIRLEAD_NO_NATIVE: '1' } });
  expect(running.output).toMatch(/HTTP\/3 is not offered.*npm run build:native/);
  expect([await advertised(running.ports.https), await advertised(port)]).toEqual([undefined, undefined]);
});

test.each([
  ['use-proxy-protocol=true', 'PROXY protocol'],
  ['ssl-protocols=TLSv1.2', 'TLS 1.3'],
  ['ssl-ecdh-curve=secp521r1', 'curves'],
])('with %s, HTTP/3 is not offered, and check says why', async (setting, why) => {
  const args = ['check', '--manifests', manifests(edge(https(443))), '--http3', '--set', setting];
  const { stdout, stderr } = await fairlead(args);
  expect(stdout + stderr).toMatch(new RegExp(`HTTP/3 is not offered, because QUIC .*${why}`));
});

test('an entry of udp-services cannot take the port of HTTP/3', async () => {
  const path = manifests(configMap('udp', { 8443: 'default/other:80' }));
  const { stdout } = await fairlead(['check', '--manifests', path, '--http3', '--udp-services-configmap=default/udp']);
  expect(stdout).toContain('Port 8443 is used for HTTP/3');
});

describe.skipIf(lacksQuic())('with the native part', () => {
  test("Ingresses and Gateways are served, and advertised with their clients' port", async () => {
    const [port, withUdp] = [await freePort(), await freePort()];
    const path = manifests(edge(https(port), https(withUdp), { name: 'dns', protocol: 'UDP', port: withUdp }));
    const running = await run(path, ['--public-https-port=443', '--set=quic-alt-svc-max-age=60']);
    expect(await advertised(running.ports.https)).toBe('h3=":443"; ma=60');
    expect(await overQuic(running.ports.https)).toEqual(['https 127.0.0.1', 'h3=":443"; ma=60']);
    expect(await advertised(running.ports.https, '/clear')).toBe(CLEAR);
    expect((await running.get('localhost')).headers).not.toHaveProperty('alt-svc');
    expect(await advertised(port)).toBe(`h3=":${port}"; ma=60`);
    expect(await overQuic(port)).toEqual(['gateway', `h3=":${port}"; ma=60`]);
    expect(await advertised(withUdp)).toBeUndefined();

    const client = await connect(port);
    const added = await freePort();
    writeManifests(path, [...base, edge(https(port), https(added))]);
    await running.until(() => advertised(added));
    expect((await overQuic(added))[0]).toBe('gateway');
    expect((await client.request()).status).toBe(200);
  });

  test('a Gateway whose UDP port is taken serves over TCP, and gets HTTP/3 once the port is free', async () => {
    const [ports, port] = [await freePorts(), await freePort()];
    const squatter = createSocket('udp4');
    await once(squatter.bind(port, '127.0.0.1'), 'listening');
    let release = () => ((release = () => {}), squatter.close());
    onCleanup(() => release());
    const running = await run(manifests(edge(https(port))), [], { ports });
    expect(await advertised(port)).toBeUndefined();
    expect(await advertised(ports.https)).toBe(`h3=":${ports.https}"; ma=86400`);
    release();
    await running.until(() => advertised(port).then(Boolean));
    expect((await overQuic(port))[0]).toBe('gateway');
  });
});
