/** Sizes, buffering, compression and the spelling of what passes through. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { brotliDecompressSync } from 'node:zlib';
import { expect } from 'vitest';
import { freePort, httpOrigin, onCleanup, tempDir } from '../../support/index.js';
import { mmdb } from '../../support/mmdb.js';

const PROFILE = { profile: 'ingress-nginx' };
const fields = (count, size) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`x-${n}`, 'x'.repeat(size)]));
const quietPod = async () => ({ app: [await httpOrigin()] });

function chunked(size, path = '/') {
  const body = `${size.toString(16)}\r\n${'x'.repeat(size)}\r\n0\r\n\r\n`;
  return { method: 'POST', path, headers: { 'transfer-encoding': 'chunked' }, body };
}

const raisesRequests = (config) => async () => ({
  config,
  services: await quietPod(),
  steps: [{ headers: fields(1, 60_000) }],
});

const raisesResponses = (keys) => async () => ({
  ...keys,
  extension: true,
  services: { app: [await httpOrigin({ headers: fields(30, 3900) })] },
  steps: [{ got: fields(30, 3900) }, { headers: fields(1, 60_000), status: 431 }],
});

/** Ends its answer a second after the call began, whatever the client does. */
async function slowGrpcPod() {
  const server = http2.createServer().on('stream', (stream) => {
    stream.on('error', () => {}).respond({ ':status': 200, 'content-type': 'application/grpc' });
    setTimeout(() => stream.destroyed || stream.end('done'), 1000);
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return { port };
}

export const cases = {
  "nginx's four buffers of 8k pass by default": async () => ({
    services: { app: [await httpOrigin({ headers: fields(4, 8100) })] },
    given: { 'proxy-buffer-size': '16k', 'upstream-vhost': `${'a'.repeat(60)}.test` },
    steps: [{ headers: fields(4, 8100), got: fields(4, 8100) }],
  }),
  'large-client-header-buffers': raisesRequests({ 'large-client-header-buffers': '4 16k' }),
  'http2-max-header-size': raisesRequests({ 'http2-max-header-size': '64k' }),
  'request-header-size': raisesRequests({ 'request-header-size': '64k' }),
  'the largest of the sizes holds': async () => ({
    ...(await raisesRequests({ 'client-header-buffer-size': '64k' })()),
    givenConfig: { 'large-client-header-buffers': '2 1k', 'http2-max-field-size': '16k' },
  }),
  'proxy-buffer-size lets large responses pass, and no larger requests': raisesResponses({
    annotations: { 'proxy-buffer-size': '128k' },
  }),
  'grpc-buffer-size-kb': raisesResponses({ config: { 'grpc-buffer-size-kb': '128' } }),
  'header-count': { config: { 'header-count': '300' }, steps: [{ headers: fields(200, 1) }] },
  'proxy-request-buffering gives a chunked body its length': {
    extension: true,
    annotations: { 'proxy-request-buffering': 'on' },
    steps: [5, 300_000].map((size) => ({
      ...chunked(size),
      sent: { 'content-length': `${size}`, 'transfer-encoding': undefined },
    })),
  },
  'client-body-buffer-size keeps a body off the disk': {
    extension: true,
    config: { 'buffer-space': '0' },
    givenConfig: { 'proxy-request-buffering': 'on' },
    annotations: { 'client-body-buffer-size': '4m' },
    more: [{ paths: ['/disk'] }],
    steps: [
      { ...chunked(3_000_000), sent: { 'content-length': '3000000' } },
      { ...chunked(3_000_000, '/disk'), sent: { 'transfer-encoding': 'chunked' } },
    ],
  },
  'the profile buffers requests, keeps the case of names and takes raw UTF-8': async () => {
    const origin = await httpOrigin({ headers: { 'X-My-Id': '1' } });
    const path = Buffer.from('/K\u00f6ln?city=K\u00f6ln').toString('latin1');
    const names = ({ rawHeaders }) => rawHeaders.map(([name]) => name);
    return {
      options: PROFILE,
      services: { app: [origin] },
      paths: ['/K\u00f6ln'],
      more: [{ paths: ['/stream'], given: { 'proxy-request-buffering': 'off' } }],
      async check(site) {
        await site.expect({ ...chunked(5, '/stream'), headers: { ...chunked(5).headers, ...fields(200, 1) } });
        expect(origin.requests.at(-1).headers['transfer-encoding']).toBe('chunked');
        // Stock HAProxy serves the profile without these.
        if (site.stage.engine === 'haproxy') return;
        const response = await site.expect({
          ...chunked(5, path),
          headers: { ...chunked(5).headers, SOAPAction: 'a' },
        });
        const request = origin.requests.at(-1);
        expect([request.url, request.headers['content-length']]).toEqual([path, '5']);
        expect(names(request)).toEqual(
          expect.arrayContaining([
            'SOAPAction',
            'X-Request-ID',
            'X-Real-IP',
            'X-Forwarded-For',
            'X-Forwarded-Host',
            'X-Forwarded-Port',
            'X-Forwarded-Proto',
            'X-Scheme',
          ]),
        );
        expect(names(response)).toContain('X-My-Id');
      },
    };
  },
  'keep-header-case and non-ascii-targets need no profile': async () => {
    const origin = await httpOrigin();
    return {
      extension: true,
      config: { 'keep-header-case': 'true', 'non-ascii-targets': 'true' },
      services: { app: [origin] },
      steps: [{ path: '/?\xc3\xb6', headers: { SOAPAction: 'a' } }],
      check: () => expect(origin.requests.at(-1).raw).toContain('\r\nSOAPAction: a\r\n'),
    };
  },
  "a quiet gRPC client has as long as the route's time-outs": async () => ({
    givenConfig: { 'client-timeout': '300ms', 'proxy-read-timeout': '300ms' },
    given: { 'backend-protocol': 'GRPC' },
    annotations: { 'proxy-read-timeout': '300' },
    services: { app: [await slowGrpcPod()] },
    async check(site) {
      const session = http2.connect(`http://127.0.0.1:${site.stage.httpPort}`);
      onCleanup(() => session.destroy());
      const call = session.request({ ':method': 'POST', ':authority': site.host, 'content-type': 'application/grpc' });
      call.write('x');
      // HAProxy 2.6 has no client time-out for one route, so there only the pod may be quiet.
      if (site.stage.engine === 'haproxy') call.end();
      expect(String(await Promise.race([once(call, 'data'), once(call, 'close')]))).toBe('done');
    },
  }),
  'enable-brotli': async () => {
    const body = 'a,b\n'.repeat(500);
    const origin = await httpOrigin(({ url }) => ({
      headers: { 'content-type': 'text/csv' },
      body: url === '/short' ? body.slice(0, 99) : body,
    }));
    const headers = { 'accept-encoding': 'gzip, br' };
    return {
      extension: true,
      config: { 'enable-brotli': 'true', 'brotli-types': 'text/csv', 'brotli-min-length': '100', 'brotli-level': '6' },
      services: { app: [origin] },
      steps: [{ path: '/short', headers, got: { 'content-encoding': undefined } }],
      async check(site) {
        const { bytes } = await site.expect({ headers, got: { 'content-encoding': 'br' } });
        expect(brotliDecompressSync(bytes).toString()).toBe(body);
        expect(site.stage.plan.config.join('')).toContain('x-brotli level 6 ');
      },
    };
  },
  "GeoIP variables read the client's address": (site) => {
    const folder = tempDir();
    const city = { country: { iso_code: 'DE' }, city: { names: { en: 'Bonn' } }, subdivisions: [{ iso_code: 'NW' }] };
    writeFileSync(join(folder, 'City.mmdb'), mmdb({ '127.0.0.2/32': city }));
    writeFileSync(join(folder, 'ASN.mmdb'), mmdb({ '127.0.0.2/31': { autonomous_system_number: 64500 } }));
    const data = {
      'X-Place': '$geoip2_city_country_code/$geoip2_region_code/$geoip2_city/$geoip2_asn/$geoip2_is_tor_exit_node',
    };
    return {
      extension: true,
      config: { 'geoip-databases': folder },
      givenConfig: { 'proxy-set-headers': `${site.namespace}/geo` },
      objects: [site.object('ConfigMap', 'geo', { data })],
      steps: [
        { from: '127.0.0.2', sent: { 'x-place': 'DE/NW/Bonn/64500/0' } },
        { from: '127.0.0.3', sent: { 'x-place': '///64500/0' } },
      ],
    };
  },
  'use-geoip2 without its databases serves on': {
    extension: true,
    givenConfig: { 'use-geoip2': 'true' },
    given: { 'fairlead.dev/request-headers': 'X-Country: [$geoip2_country_code]' },
    steps: [{ sent: { 'x-country': '[]' } }],
    check: (site) =>
      expect(site.stage.plan.config.join('')).toContain('x-geoip-database /etc/ingress-controller/geoip\n'),
  },
  'a GeoIP variable without use-geoip2 is reported': {
    given: { 'fairlead.dev/request-headers': 'X-Country: [$geoip2_country_code]' },
    problems: [/degraded UnsupportedSetting: .*empty without the ConfigMap's use-geoip2/],
    steps: [{ sent: { 'x-country': '[]' } }],
  },
};
