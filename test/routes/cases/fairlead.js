/** The settings that neither foreign dialect has, or writes another way. The others are proven through those dialects. */
import { CompactSign, SignJWT, UnsecuredJWT, exportJWK, exportSPKI, generateKeyPair } from 'jose';
import { expect } from 'vitest';
import { tcpOrigin } from '../../support/index.js';
import { ALICE, CLIENT_CA, presenting } from '../support/fixtures.js';
import { object } from '../support/planning.js';
import { CA, pod } from '../support/site.js';
import { authService } from './nginx-access.js';
import { tlsPod } from './nginx-backends.js';
import { TRACE, TRACED, collector } from './nginx-config.js';

const RSA = await generateKeyPair('RS256');
const EC = await generateKeyPair('ES256');
const RSA_PEM = await exportSPKI(RSA.publicKey);
const HMAC = `a "long", shared (secret) it's`;

async function bearer(claims = {}, alg = 'RS256', key = RSA.privateKey) {
  const now = Math.floor(Date.now() / 1000);
  const token = new SignJWT({ iss: 'https://id.test/', aud: 'shop', sub: 'alice', exp: now + 3600, ...claims });
  return { authorization: `Bearer ${await token.setProtectedHeader({ alg }).sign(key)}` };
}

/** A token whose claims are this JSON text, so that no number is rounded on the way. */
async function bearerOf(claims, header = {}) {
  const signing = new CompactSign(Buffer.from(`{"exp":4000000000.5,${claims}}`));
  const token = await signing
    .setProtectedHeader({ alg: 'RS256', ...header })
    .sign(RSA.privateKey, { crit: { x: true } });
  return { authorization: `Bearer ${token}` };
}

const refused = (headers) => ({ headers, status: 401, got: { 'www-authenticate': 'Bearer' } });

export const cases = {
  'a token must be signed, current, and for this issuer and audience': async (site) => ({
    annotations: {
      'jwt-secret': 'keys',
      'jwt-issuer': 'https://id.test/',
      'jwt-audiences': 'shop, till',
      'jwt-claim-headers': 'X-User: sub\nX-Team: org.team',
    },
    objects: [site.secret('keys', { 'a.pem': RSA_PEM })],
    steps: [
      { headers: { ...(await bearer()), 'x-team': 'admins' }, sent: { 'x-user': 'alice', 'x-team': undefined } },
      { headers: await bearer({ aud: ['a', 'till'], org: { team: 'ops' } }), sent: { 'x-team': 'ops' } },
      { headers: await bearer({ sub: 'a\r\nx-evil: 1' }), sent: { 'x-user': undefined, 'x-evil': undefined } },
      { headers: await bearer({ sub: 7 }), sent: { 'x-user': '7', 'x-team': undefined } },
      refused({}),
      refused(await bearer({ exp: 1 })),
      refused(await bearer({ exp: undefined })),
      refused(await bearer({ nbf: 4_000_000_000 })),
      refused(await bearer({ iss: 'https://id.test' })),
      refused(await bearer({ aud: 'shopping' })),
      refused(await bearer({}, 'ES256', EC.privateKey)),
      refused(await bearer({}, 'HS256', Buffer.from(RSA_PEM))),
      refused({
        authorization: `Bearer ${new UnsecuredJWT({ iss: 'https://id.test/', aud: 'shop', exp: 4_000_000_000 }).encode()}`,
      }),
    ],
  }),
  'a claim reaches the pod exactly, or not at all': async (site) => {
    const ours = site.stage.engine === 'fairlead';
    const step = async (json, text) => ({ headers: await bearerOf(`"id":${json}`), sent: { 'x-id': text } });
    const same = [
      '1234567',
      '1234568',
      '-58323114',
      '999999400000001',
      '1.5',
      ...(ours ? ['true', '0.12345678', '{"a":[1]}'] : []),
    ];
    return {
      given: { 'jwt-secret': 'keys', 'jwt-claim-headers': 'X-Id: id' },
      objects: [site.secret('keys', { 'a.pem': RSA_PEM })],
      steps: await Promise.all([
        ...same.map((json) => step(json, json)),
        ...['9007199254740993', '123456789012345678901234567890'].map((json) => step(json, ours ? json : undefined)),
        step('"0012345678"', '0012345678'),
        step('null', undefined),
      ]),
    };
  },
  'a token with a critical extension is refused': async (site) => ({
    given: { 'jwt-secret': 'keys' },
    objects: [site.secret('keys', { 'a.pem': RSA_PEM })],
    steps: [{ headers: await bearerOf('"a":1', { x: 1 }) }, refused(await bearerOf('"a":1', { x: 1, crit: ['x'] }))],
  }),
  'keys come from a JWKS URL': async ({ host }) => ({
    annotations: { 'jwt-jwks-url': `https://${host}/keys` },
    objects: [
      object('KeySet', 'this-machine', `https://${host}/keys`, {
        keys: [{ kty: 'oct', k: 'AAAA' }, await exportJWK(EC.publicKey)],
      }),
    ],
    steps: [{ headers: await bearer({}, 'ES256', EC.privateKey) }, refused(await bearer())],
  }),
  'an HMAC secret may hold any printable text': async (site) => ({
    given: { 'jwt-secret': 'keys' },
    objects: [site.secret('keys', { hmac: HMAC })],
    steps: [
      { headers: await bearer({}, 'HS256', Buffer.from(HMAC)) },
      refused(await bearer({}, 'HS256', Buffer.from(`${HMAC}!`))),
    ],
  }),
  'without keys the route is closed': async () => ({
    given: { 'jwt-jwks-url': 'https://unfetched.test/keys' },
    more: [{ paths: ['/issuer'], given: { 'jwt-issuer': 'https://id.test/' } }],
    problems: [/closed NoTokenKeys: .*not been fetched/, /closed NoTokenKeys: .*without keys/],
    steps: [
      { headers: await bearer(), status: 503 },
      { path: '/issuer', headers: await bearer(), status: 503 },
    ],
  }),
  'headers are set, added and removed': (site) => ({
    annotations: {
      'request-headers': 'X-A: $arg_a $cookie_b\nX-Gone:',
      'request-headers-from': 'headers',
      'response-headers': 'X-Pod: hidden',
      'added-response-headers': 'Content-Language: en',
    },
    objects: [site.object('ConfigMap', 'headers', { data: { 'X-Shared': 'c' } })],
    steps: [
      {
        path: '/?a=1',
        headers: { cookie: 'b=2', 'x-gone': 'x', 'x-reply': '{"content-language":"de"}' },
        sent: { 'x-a': '1 2', 'x-gone': undefined, 'x-shared': 'c' },
        got: { 'x-pod': 'hidden', 'content-language': 'de, en' },
      },
    ],
  }),
  'fixed-response still asks for credentials': {
    annotations: { 'fixed-response': '503 Back soon' },
    given: { 'deny-list': '127.0.0.9' },
    steps: [
      { status: 503, text: 'Back soon' },
      { from: '127.0.0.9', status: 403 },
    ],
  },
  'send-proxy-protocol v2': async () => ({
    annotations: { 'send-proxy-protocol': 'v2' },
    services: {
      app: [
        await tcpOrigin(async (wire) => wire.end(`HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n${await wire.read(12)}`)),
      ],
    },
    steps: [{ text: '\r\n\r\n\0\r\nQUIT\n' }],
  }),
  'each limit has its own status': {
    annotations: { 'limit-requests': '1' },
    given: { 'limit-period': '1h' },
    more: [
      {
        paths: ['/b'],
        annotations: { 'limit-status-code': '420' },
        given: { 'limit-rpm': '1', 'limit-burst-multiplier': '1' },
      },
    ],
    steps: [{}, { status: 429 }, { path: '/b' }, { path: '/b', status: 420 }],
  },
  'pods are verified, and shown a certificate': async (site) => ({
    annotations: { 'backend-certificate-secret': 'client' },
    given: { 'backend-tls': 'true' },
    more: [
      {
        paths: ['/wrong'],
        annotations: { 'backend-ca-secret': 'client' },
        given: { 'backend-tls': 'true', tries: '1' },
      },
    ],
    services: { app: [await tlsPod({ requestCert: true, rejectUnauthorized: false })] },
    objects: [site.secret('client', { 'tls.crt': ALICE.cert, 'tls.key': ALICE.key, 'ca.crt': CLIENT_CA.cert })],
    steps: [{ got: { client: 'alice' } }, { path: '/wrong', status: 503 }],
  }),
  'origins as a pattern, cookies by address, and captures': {
    annotations: {
      'cors-allow-origin-pattern': 'example$',
      'affinity-cookie-value': 'address',
      'log-capture': '$arg_a',
    },
    given: { cors: 'true', affinity: 'true' },
    steps: [
      {
        path: '/?a=noted',
        headers: { origin: 'https://example' },
        got: { 'access-control-allow-origin': 'https://example', 'set-cookie': /=127.0.0.1:/ },
      },
    ],
    check: (site) => site.logged(new RegExp(`"${site.host}" .*\\{noted`)),
  },
  'auth-request-headers': async () => {
    const auth = await authService();
    return {
      extension: true,
      annotations: { 'auth-request-headers': 'X-Verdict: 200' },
      given: { 'auth-url': `http://127.0.0.1:${auth.port}` },
      steps: [{ to: 'app' }],
    };
  },
  'one key traces every route': async ({ namespace }) => {
    const spans = await collector();
    return {
      extension: true,
      config: { 'otlp-endpoint': spans.url, 'tracing-service-name': 'edge-proxy' },
      paths: ['/cart'],
      steps: [{ path: '/cart/1', headers: TRACED, sent: { traceparent: new RegExp(`^00-${TRACE}-(?!b7ad6b)`) } }],
      async check(site) {
        await site.until(() => spans.text().includes('GET /cart'));
        for (const text of [namespace, 'k8s.ingress.name', 'edge-proxy', 'url.full'])
          expect(spans.text()).toContain(text);
      },
    };
  },
  "an auth URL's certificate is verified against a CA": async (site) => {
    const { port } = await pod('auth', { tls: presenting(await CA.issue('localhost')) });
    const elsewhere = await pod('auth', { tls: presenting(await CA.issue('elsewhere.test')) });
    const asks = (number, more) => ({ 'auth-url': `https://localhost:${number}/`, ...more });
    return {
      extension: true,
      annotations: { 'url-ca-secret': 'strangers' },
      given: asks(port),
      more: [
        { paths: ['/trusted'], given: asks(port, { 'url-ca-secret': 'ca' }) },
        { paths: ['/misnamed'], given: asks(elsewhere.port, { 'url-ca-secret': 'ca' }) },
        { paths: ['/public'], given: asks(port), annotations: { 'url-verify': 'true' } },
        { paths: ['/unverified'], given: asks(port) },
      ],
      objects: [site.secret('ca', { 'ca.crt': CA.cert }), site.secret('strangers', { 'ca.crt': CLIENT_CA.cert })],
      steps: [
        { status: 500 },
        { path: '/trusted' },
        { path: '/misnamed', status: 500 },
        { path: '/public', status: 500 },
        { path: '/unverified' },
      ],
    };
  },
  'a client cannot have a later hop drop an identity header': async (site) => ({
    given: { 'jwt-secret': 'keys', 'jwt-claim-headers': 'X-User: sub' },
    objects: [site.secret('keys', { 'key.pem': RSA_PEM })],
    steps: [
      {
        headers: { ...(await bearer()), connection: 'x-other, X-User' },
        sent: { 'x-user': 'alice', connection: undefined },
      },
    ],
  }),
};
