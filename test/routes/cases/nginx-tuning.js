/** ingress-nginx's keys for balancing, retries, limits, TLS and what the administrator allows. */
import { connect } from 'node:http2';
import { once } from 'node:events';
import { expect } from 'vitest';
import { httpOrigin } from '../../support/index.js';
import { occupy } from '../support/fixtures.js';
import { pod } from '../support/site.js';

const sixPods = () => Promise.all([1, 2, 3, 4, 5, 6].map((number) => pod(`pod${number}`)));
const failing = (status) => httpOrigin({ status });

export const cases = {
  'subset hashing keeps a key on one group of pods': async () => ({
    services: { app: await sixPods() },
    given: { 'upstream-hash-by': '$request_uri' },
    annotations: { 'upstream-hash-by-subset': 'true', 'upstream-hash-by-subset-size': '2' },
    async check(site) {
      const groups = new Set();
      for (const key of ['a', 'b', 'c', 'd', 'e', 'f']) {
        const seen = [...new Set(await site.sample(32, { path: `/${key}` }))].map(String).sort();
        expect(seen).toHaveLength(2);
        groups.add(seen.join());
      }
      expect(groups.size).toBeGreaterThan(1);
      expect(new Set([...groups].flatMap((group) => group.split(','))).size).toBe(2 * groups.size);
    },
  }),
  'retry-non-idempotent sends a POST again': async ({ pods }) => ({
    services: { app: [await failing(503), pods.app] },
    given: { 'proxy-next-upstream': 'http_503' },
    annotations: { 'fairlead.dev/retry-non-idempotent': 'true' },
    check: async (site) => expect(await site.sample(4, { method: 'POST' })).toEqual(Array(4).fill('app')),
  }),
  'http_429 is retried, but not by stock HAProxy': async ({ pods, stage }) => ({
    services: { app: [await failing(429), pods.app] },
    given: { 'proxy-next-upstream': 'error http_429' },
    check: async (site) => expect((await site.sample(4)).includes(429)).toBe(stage.engine === 'haproxy'),
  }),
  'limit-req-status-code is not the status past the connection limit': ({ pods }) => ({
    givenConfig: { 'limit-req-status-code': '429' },
    given: { 'limit-connections': '1' },
    check: (site) => occupy(site, pods.app).then(() => site.expect({ status: 503 })),
  }),
  'the connection limit can have a status of its own': ({ pods }) => ({
    given: { 'limit-connections': '1' },
    annotations: { 'fairlead.dev/limit-connections-status-code': '429' },
    check: (site) => occupy(site, pods.app).then(() => site.expect({ status: 429 })),
  }),
  'gzip-level and gzip-min-length': async () => ({
    extension: true,
    givenConfig: { 'use-gzip': 'true' },
    config: { 'gzip-level': '9', 'gzip-min-length': '100' },
    services: {
      app: [
        await httpOrigin(({ url }) => ({ headers: { 'content-type': 'text/html' }, body: 'a'.repeat(+url.slice(1)) })),
      ],
    },
    async check(site) {
      const headers = { 'accept-encoding': 'gzip' };
      await site.expect({ path: '/99', headers, got: { 'content-encoding': undefined } });
      const { bytes } = await site.expect({ path: '/100', headers, got: { 'content-encoding': 'gzip' } });
      // This byte of a gzip header says that the best compression was used.
      expect(bytes[8]).toBe(2);
    },
  }),
  'gzip-disable names the clients that get no compression': async () => ({
    givenConfig: { 'use-gzip': 'true' },
    config: { 'gzip-disable': 'oldbox/[12]' },
    services: { app: [await httpOrigin({ headers: { 'content-type': 'text/html' }, body: 'a'.repeat(999) })] },
    steps: Object.entries({ 'OldBox/2': undefined, 'OldBox/3': 'gzip' }).map(([agent, coding]) => ({
      headers: { 'accept-encoding': 'gzip', 'user-agent': agent },
      got: { 'content-encoding': coding },
    })),
  }),
  'ssl-ecdh-curve, ssl-session-tickets and http2-max-concurrent-streams': {
    config: {
      'ssl-ecdh-curve': 'secp384r1:prime256v1',
      'ssl-session-tickets': 'false',
      'http2-max-concurrent-streams': '7',
    },
    async check(site) {
      await expect(site.get({ tls: { ecdhCurve: 'X25519' } })).rejects.toThrow();
      expect((await site.connect({ tls: { maxVersion: 'TLSv1.2' } })).socket.getTLSTicket()).toBeUndefined();
      const session = connect(`https://127.0.0.1:${site.stage.httpsPort}`, { rejectUnauthorized: false });
      const [settings] = await once(session, 'remoteSettings').finally(() => session.destroy());
      expect(settings.maxConcurrentStreams).toBe(7);
    },
  },
  "ssl-prefer-server-ciphers false follows the client's order on its host": ({ host }) => ({
    extension: true,
    tls: true,
    annotations: { 'ssl-prefer-server-ciphers': 'false' },
    more: [{ hosts: [`b.${host}`], tls: true }],
    async check(site) {
      const orders = ['AES128:AES256', 'AES256:AES128'].map((list) => list.replace(/\w+/g, 'ECDHE+$&+AESGCM'));
      const chosen = async (name) => {
        const open = (ciphers) => site.connect({ host: name, tls: { maxVersion: 'TLSv1.2', ciphers } });
        return new Set((await Promise.all(orders.map(open))).map(({ socket }) => socket.getCipher().name)).size;
      };
      expect([await chosen(host), await chosen(`b.${host}`)]).toEqual([2, 1]);
    },
  }),
  'limit-by counts by a header': {
    given: { 'fairlead.dev/limit-requests': '1', 'fairlead.dev/limit-period': '1h' },
    annotations: { 'fairlead.dev/limit-by': '$http_x_key' },
    steps: [
      { headers: { 'x-key': 'a' } },
      { headers: { 'x-key': 'b' } },
      { headers: { 'x-key': 'a' }, from: '127.0.0.2', status: 429 },
      { to: 'app' },
      { to: 'app' },
    ],
  },
  'annotations-risk-level refuses a riskier key under any name': ({ host }) => ({
    config: { 'annotations-risk-level': 'Medium' },
    given: { 'upstream-hash-by': '$uri' },
    more: [
      { hosts: [`b.${host}`], given: { 'fairlead.dev/location-directives': 'return 200;' } },
      { hosts: [`c.${host}`], given: { 'app-root': '/app' } },
    ],
    problems: [/main lost Forbidden: .*upstream-hash-by is High/, /more1 lost Forbidden: .* is Critical/],
    steps: [{ status: 404 }, { host: `b.${host}`, status: 404 }, { host: `c.${host}`, status: 302 }],
  }),
  'keys that ingress-nginx does not read close nothing': {
    givenConfig: { 'jaeger-collector-host': 'jaeger', 'enable-opentracing': 'false' },
    given: { 'lua-resty-waf': 'active', 'session-cookie-hash': 'sha1', 'allow-snippet-annotations': 'true' },
    problems: [/degraded .*jaeger-collector-host: ingress-nginx has dropped/, /degraded .*only works in the ConfigMap/],
    steps: [{ to: 'app' }],
  },
  'an Ingress with a forbidden word is not served': ({ host }) => ({
    config: { 'annotation-value-word-blocklist': 'load_module, forbidden' },
    given: { 'upstream-vhost': 'forbidden.test' },
    more: [{ hosts: [`b.${host}`], given: { 'upstream-vhost': 'allowed.test' } }],
    problems: [/lost Forbidden: .*upstream-vhost holds "forbidden"/],
    steps: [{ status: 404 }, { host: `b.${host}` }],
  }),
  'without allow-snippet-annotations a snippet is left out, and one that restricts closes its route': {
    config: { 'allow-snippet-annotations': 'false' },
    given: { 'configuration-snippet': 'more_set_headers "X-Own: a";' },
    more: [{ paths: ['/denied'], given: { 'configuration-snippet': 'deny all;' } }],
    problems: [/main degraded .*allow-snippet-annotations/, /more1 closed .*allow-snippet-annotations/],
    steps: [{ got: { 'x-own': undefined } }, { path: '/denied', status: 503 }],
  },
  'response-headers-from has variables': (site) => ({
    annotations: { 'fairlead.dev/response-headers-from': 'headers' },
    objects: [site.object('ConfigMap', 'headers', { data: { 'X-Client': '$remote_addr' } })],
    steps: [{ got: { 'x-client': '127.0.0.1' } }],
  }),
  'custom-headers have no variables, and only the names that are allowed': (site) => ({
    config: { 'global-allowed-response-headers': 'x-price' },
    given: { 'custom-headers': 'headers' },
    objects: [site.object('ConfigMap', 'headers', { data: { 'X-Price': '$remote_addr $5', 'X-Other': 'a' } })],
    problems: [/degraded InvalidSetting: .*not allowed the response header X-Other/],
    steps: [{ got: { 'x-price': '$remote_addr $5', 'x-other': undefined } }],
  }),
  'a key without a setting is reported only where its value would make a difference': {
    givenConfig: { 'use-geoip': 'true', 'ssl-early-data': 'false', 'enable-multi-accept': 'true' },
    given: { 'proxy-http-version': '1.1', 'proxy-next-upstream-timeout': '0' },
    problems: [/use-geoip: the old/],
    steps: [{ to: 'app' }],
  },
};
