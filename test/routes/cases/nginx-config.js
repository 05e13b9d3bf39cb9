/** ingress-nginx's ConfigMap keys, and the annotations that only mean something beside one. */
import { once } from 'node:events';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { httpOrigin } from '../../support/index.js';
import { object } from '../support/planning.js';
import { ADMITTED, authService } from './nginx-access.js';

/** An OTLP receiver. The protobuf that it gets holds its strings as they are. */
export async function collector() {
  const origin = await httpOrigin({ headers: { 'content-type': 'application/x-protobuf' } });
  return {
    url: `http://127.0.0.1:${origin.port}`,
    text: () => origin.requests.map(({ bytes }) => bytes.toString('latin1')).join(''),
  };
}

export const TRACE = '0af7651916cd43dd8448eb211c80319c';
export const TRACED = { traceparent: `00-${TRACE}-b7ad6b7169203331-01` };

export const cases = {
  'forwarded headers are believed from the given proxies': {
    config: {
      'use-forwarded-headers': 'true',
      'proxy-real-ip-cidr': '127.0.0.5/32',
      'compute-full-forwarded-for': 'false',
      'forwarded-for-header': 'CF-Connecting-IP',
    },
    steps: [
      {
        from: '127.0.0.5',
        headers: { 'cf-connecting-ip': '192.0.2.1', 'x-forwarded-proto': 'https' },
        sent: { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https' },
      },
      {
        from: '127.0.0.5',
        headers: { 'cf-connecting-ip': '192.0.2.1', 'x-forwarded-for': '6.6.6.6' },
        sent: { 'x-forwarded-for': '192.0.2.1' },
      },
      {
        headers: { 'cf-connecting-ip': '192.0.2.1' },
        sent: { 'x-forwarded-for': '127.0.0.1', 'cf-connecting-ip': undefined },
      },
    ],
  },
  'use-proxy-protocol': {
    config: { 'use-proxy-protocol': 'true' },
    steps: [true, false].map((tls) => ({
      tls,
      preface: 'PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n',
      sent: { 'x-forwarded-for': '192.0.2.1' },
    })),
  },
  'TLS versions, HSTS and the redirect code': {
    tls: true,
    config: {
      'ssl-protocols': 'TLSv1.3',
      hsts: 'true',
      'hsts-max-age': '60',
      'hsts-include-subdomains': 'false',
      'hsts-preload': 'true',
      'http-redirect-code': '301',
      'use-http2': 'false',
    },
    steps: [
      { tls: true, got: { 'strict-transport-security': 'max-age=60; preload' } },
      { status: 301, got: { 'strict-transport-security': undefined } },
    ],
    async check(site) {
      await expect(site.get({ tls: { maxVersion: 'TLSv1.2' } })).rejects.toThrow();
      expect((await site.connect({ tls: { ALPNProtocols: ['h2', 'http/1.1'] } })).socket.alpnProtocol).toBe('http/1.1');
    },
  },
  'use-gzip': async () => ({
    config: { 'use-gzip': 'true', 'gzip-types': 'text/csv' },
    services: { app: [await httpOrigin({ headers: { 'content-type': 'text/csv' }, body: 'a,b\n'.repeat(500) })] },
    async check(site) {
      const { bytes } = await site.expect({
        headers: { 'accept-encoding': 'gzip' },
        got: { 'content-encoding': 'gzip' },
      });
      expect(gunzipSync(bytes).toString()).toBe('a,b\n'.repeat(500));
    },
  }),
  'headers for every route, and blocked clients': {
    config: {
      'add-headers': 'system/added',
      'proxy-set-headers': 'sent',
      'hide-headers': 'X-Pod',
      'enable-underscores-in-headers': 'false',
      'block-cidrs': '127.0.0.9',
    },
    given: { 'configuration-snippet': 'more_set_headers "X-Own: c";' },
    objects: [
      object('ConfigMap', 'system', 'added', { data: { 'X-Added': 'a' } }),
      object('ConfigMap', 'system', 'sent', { data: { 'X-Sent': 'b' } }),
    ],
    steps: [
      {
        headers: { a_b: 'c' },
        got: { 'x-added': 'a', 'x-own': 'c', 'x-pod': undefined },
        sent: { 'x-sent': 'b', a_b: undefined },
      },
      { from: '127.0.0.9', status: 403 },
    ],
  },
  'defaults for routes, which annotations override': {
    extension: true,
    config: { 'proxy-body-size': '4', 'proxy-read-timeout': '500ms', 'limit-req-status-code': '429' },
    more: [{ paths: ['/big'], given: { 'proxy-body-size': '0', 'limit-rpm': '1', 'limit-burst-multiplier': '1' } }],
    steps: [
      { method: 'POST', body: 'large', status: 413 },
      { method: 'POST', body: 'large', path: '/big' },
      { path: '/big', status: 429 },
      { headers: { 'x-hang': '1' }, status: 504 },
    ],
  },
  'global auth, and the ways out of it': async () => {
    const auth = await authService();
    return {
      extension: true,
      config: {
        'global-auth-url': `http://127.0.0.1:${auth.port}`,
        'global-auth-signin': 'https://login.test/',
        'global-auth-response-headers': 'X-User',
        'no-auth-locations': '/open',
      },
      paths: ['/', '/open'],
      more: [
        { paths: ['/exempt'], annotations: { 'enable-global-auth': 'false' } },
        { paths: ['/own'], given: { 'auth-url': `http://127.0.0.1:${auth.port}` } },
      ],
      steps: [
        { status: 302, location: /^https:\/\/login.test\/\?rd=/ },
        { headers: ADMITTED, sent: { 'x-user': 'alice' } },
        { path: '/open', headers: { 'x-user': 'root' }, sent: { 'x-user': undefined } },
        { path: '/exempt', to: 'app' },
        { path: '/own', status: 401 },
      ],
    };
  },
  'tracing is turned on by route': async () => {
    const spans = await collector();
    return {
      extension: true,
      givenConfig: { 'otlp-collector-host': spans.url },
      annotations: {
        'enable-opentelemetry': 'true',
        'opentelemetry-operation-name': 'shop $request_method',
        'opentelemetry-trust-incoming-span': 'false',
      },
      more: [{ paths: ['/untraced'] }],
      steps: [
        { headers: TRACED, sent: { traceparent: new RegExp(`^00-(?!${TRACE})`) } },
        { path: '/untraced', sent: { traceparent: undefined } },
      ],
      check: (site) => site.until(() => spans.text().includes('shop GET')),
    };
  },
  "with PROXY headers, a client's X-Forwarded-For passes no allow-list": {
    givenConfig: { 'use-proxy-protocol': 'true', 'use-forwarded-headers': 'true', 'enable-real-ip': 'true' },
    given: { 'whitelist-source-range': '192.0.2.1' },
    steps: [
      {
        preface: 'PROXY TCP4 192.0.2.9 192.0.2.2 1000 80\r\n',
        headers: { 'x-forwarded-for': '192.0.2.1' },
        status: 403,
      },
      {
        preface: 'PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\n',
        headers: { 'x-forwarded-proto': 'https' },
        sent: { 'x-forwarded-proto': 'https' },
      },
    ],
  },
  'enable-real-ip believes the address and nothing else': ({ host }) => ({
    config: { 'enable-real-ip': 'true' },
    givenConfig: { 'use-forwarded-headers': 'false' },
    given: { 'whitelist-source-range': '192.0.2.1' },
    steps: [
      {
        headers: { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https', 'x-forwarded-host': 'forged.test' },
        sent: { 'x-forwarded-proto': 'http', 'x-forwarded-host': host },
      },
    ],
  }),
  'keys that are off or empty close nothing, and believe nobody': {
    givenConfig: {
      'block-user-agents': '',
      'enable-modsecurity': 'False',
      'enable-real-ip': 'false',
      'trust-forwarded-headers': 'true',
    },
    steps: [{ headers: { 'x-forwarded-for': '192.0.2.1' }, sent: { 'x-forwarded-for': '127.0.0.1' } }],
  },
  'an http-snippet that denies holds for every route': {
    givenConfig: { 'http-snippet': 'allow 10.0.0.0/8;\n  deny all;' },
    steps: [{ status: 403 }],
  },
  'a keep-alive of 0 closes each connection': {
    config: { 'keep-alive': '0' },
    async check(site) {
      const wire = await site.connect();
      wire.send(`GET / HTTP/1.1\r\nhost: ${site.host}\r\n\r\n`);
      await once(wire.socket, 'end');
    },
  },
};
