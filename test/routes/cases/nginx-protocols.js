/** ingress-nginx's annotations for FastCGI, digest auth, HTTP/1.0, stream snippets and the like. */
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { fastcgiOrigin } from '../../support/fastcgi.js';
import { freePort, httpOrigin, onCleanup, request } from '../../support/index.js';
import { lacks } from '../../support/programs.js';
import { POD_CERTIFICATE } from '../support/fixtures.js';

const md5 = (text) => createHash('md5').update(text).digest('hex');
const entry = (user, realm, password) => `${user}:${realm}:${md5(`${user}:${realm}:${password}`)}`;

/** Answers with its parameters as headers. */
const parametersPod = () =>
  fastcgiOrigin(({ params }) => {
    const lines = Object.entries(params).map(([name, value]) => `${name.replaceAll('_', '-')}: ${value}\r\n`);
    return `${lines.filter((line) => /^(SCRIPT|PATH|APP)/.test(line)).join('')}\r\nok`;
  });

/** Takes TLS and plain HTTP on one port, and says which it got. */
async function eitherPod() {
  const answer = (socket, scheme) => socket.end(`HTTP/1.1 200 OK\r\nx-pod: ${scheme}\r\nconnection: close\r\n\r\n`);
  const server = createServer((socket) => {
    socket.on('error', () => {});
    socket.once('readable', () => {
      const first = socket.read();
      if (first?.[0] !== 0x16) return void answer(socket, 'http');
      socket.unshift(first);
      const secure = new TLSSocket(socket, { isServer: true, ...POD_CERTIFICATE }).on('error', () => {});
      secure.once('data', () => answer(secure, 'https'));
    });
  });
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  onCleanup(() => void server.close());
  return { port };
}

async function curlDigest(site, credentials, path = '/a,b?c=%22d') {
  const url = `http://127.0.0.1:${site.stage.httpPort}${path}`;
  const flags = ['-s', '--noproxy', '*', '--digest', '-u', credentials, '-H', `Host: ${site.host}`, url];
  return (await promisify(execFile)('curl', flags)).stdout;
}

/** What a client that knows the password sends. */
function authorization(nonce, uri, { method = 'GET', user = 'ann', password = 'secret' } = {}) {
  const response = md5(
    [md5(`${user}:staff:${password}`), nonce, '00000001', 'c', 'auth', md5(`${method}:${uri}`)].join(':'),
  );
  const fields = `realm="staff", cnonce="c", nonce="${nonce}", uri="${uri}", qop=auth, nc=00000001, response="${response}"`;
  return { authorization: `Digest username="${user}", ${fields}` };
}

export const cases = {
  'backend-protocol FCGI, with an index and a ConfigMap of parameters': async (site) => ({
    annotations: { 'backend-protocol': 'FCGI', 'fastcgi-index': 'index.php', 'fastcgi-params-configmap': 'params' },
    services: { app: [await parametersPod()] },
    objects: [site.object('ConfigMap', 'params', { data: { SCRIPT_FILENAME: '/www$fastcgi_script_name' } })],
    steps: [{ path: '/a%20b/', got: { 'script-filename': '/www/a b/index.php' } }],
  }),
  "FastCGI by Fairlead's own settings": async () => ({
    annotations: {
      'fairlead.dev/backend-fastcgi': 'true',
      'fairlead.dev/fastcgi-root': '/www',
      'fairlead.dev/fastcgi-split-path': '^(.+\\.php)(/.*)$',
      'fairlead.dev/fastcgi-params': 'APP_COLOUR: $arg_c "%[src]',
    },
    services: { app: [await parametersPod()] },
    steps: [
      {
        path: '/a.php/b?c=red',
        got: { 'script-filename': '/www/a.php', 'path-info': '/b', 'app-colour': 'red "%[src]' },
      },
      { path: '/a.php', got: { 'script-filename': '/www/a.php', 'path-info': undefined } },
    ],
  }),
  'a missing ConfigMap of FastCGI parameters closes the route': {
    given: { 'backend-protocol': 'FCGI', 'fastcgi-params-configmap': 'gone' },
    problems: [/closed ConfigMapNotFound/],
    steps: [{ status: 503 }],
  },
  'the default backend of a FastCGI route without pods speaks HTTP': {
    given: { 'backend-protocol': 'FCGI', 'default-backend': 'other' },
    services: { app: [] },
    steps: [{ to: 'other' }],
  },

  ...(!lacks('curl') && {
    'auth-type digest admits curl': (site) => ({
      annotations: { 'auth-type': 'digest' },
      given: { 'auth-secret': 'users', 'auth-realm': 'staff' },
      objects: [
        site.secret('users', { auth: `${entry('ann', 'staff', 'secret')}\n${entry('bob', 'staff', 'other')}` }),
      ],
      steps: [{ status: 401, got: { 'www-authenticate': /^Digest realm="staff", qop="auth", .*nonce="\w{32}"$/ } }],
      async check() {
        expect(JSON.parse(await curlDigest(site, 'bob:other')).headers.authorization).toBeUndefined();
        for (const wrong of ['bob:secret', 'eve:secret']) expect(await curlDigest(site, wrong)).toMatch(/^401/);
      },
    }),
  }),
  'a digest holds for one method, target and address, and for a while': (site) => ({
    annotations: { 'fairlead.dev/basic-auth': 'true', 'fairlead.dev/basic-auth-scheme': 'digest' },
    given: { 'auth-secret': 'users', 'auth-secret-type': 'auth-map' },
    objects: [site.secret('users', { ann: entry('ann', 'staff', 'secret').slice('ann:'.length) })],
    async check() {
      const [, nonce] = /nonce="(\w+)"/.exec((await site.get()).headers['www-authenticate']);
      const headers = authorization(nonce, '/a');
      const refused = (stale) => ({ status: 401, got: { 'www-authenticate': stale ? /stale=true$/ : /"$/ } });
      const old = md5(`127.0.0.1${new Date(Date.now() - 300_000).toUTCString().slice(0, -7)}`);
      const noUser = md5(['', nonce, '00000001', 'c', 'auth', md5('GET:/a')].join(':'));
      const forged = headers.authorization.replace('ann', 'eve').replace(/response="\w+"/, `response="${noUser}"`);
      for (const step of [
        { path: '/a', headers, to: 'app' },
        { path: '/b', headers, ...refused(false) },
        { path: '/a', method: 'DELETE', headers, ...refused(false) },
        { path: '/a', from: '127.0.0.2', headers, ...refused(true) },
        { path: '/a', headers: authorization(old, '/a'), ...refused(true) },
        { path: '/a', headers: authorization(old, '/a', { password: 'guess' }), ...refused(false) },
        { path: '/a', headers: { authorization: forged }, ...refused(false) },
        { path: '/a', headers: { authorization: 'Digest ' }, ...refused(false) },
        { path: '/a', headers: { authorization: `Basic ${btoa('ann:secret')}` }, ...refused(false) },
      ])
        await site.expect(step);
    },
  }),
  'a digest of another realm closes the route': (site) => ({
    given: { 'auth-type': 'digest', 'auth-secret': 'users', 'auth-realm': 'guests' },
    objects: [site.secret('users', { auth: entry('ann', 'staff', 'secret') })],
    problems: [/closed .*another realm than "guests"/],
    steps: [{ status: 503 }],
  }),

  'backend-protocol AUTO_HTTP follows the client': async () => ({
    extension: true,
    tls: true,
    annotations: { 'backend-protocol': 'AUTO_HTTP' },
    given: { 'ssl-redirect': 'false' },
    services: { app: [await eitherPod()] },
    steps: [{ to: 'http' }, { tls: true, to: 'https' }],
  }),
  'TLS to the pods as the client has it': async () => ({
    extension: true,
    tls: true,
    annotations: { 'fairlead.dev/backend-tls-as-client': 'true' },
    given: { 'ssl-redirect': 'false', 'fairlead.dev/backend-tls': 'true' },
    services: { app: [await eitherPod()] },
    steps: [{ to: 'http' }, { tls: true, to: 'https' }],
  }),
  'proxy-http-version 1.0': async () => ({
    extension: true,
    annotations: { 'proxy-http-version': '1.0' },
    services: {
      app: [await httpOrigin(({ version, headers }) => ({ body: `${version} ${headers['content-length']}` }))],
    },
    steps: [
      { method: 'POST', headers: { 'transfer-encoding': 'chunked' }, body: '2\r\nab\r\n0\r\n\r\n', text: 'HTTP/1.0 2' },
    ],
  }),
  'proxy-next-upstream-timeout ends the retries': async (site) => {
    const slow = await httpOrigin(() => sleep(30, { status: 503 }));
    return {
      extension: true,
      annotations: { 'proxy-next-upstream-timeout': '10ms' },
      given: { 'proxy-next-upstream': 'http_503' },
      services: { app: [slow] },
      async check() {
        await site.expect({ status: 503 });
        expect(slow.requests).toHaveLength(1);
      },
    };
  },
  'proxy-buffering decides whether a snippet caches': async () => {
    let count = 0;
    return {
      extension: true,
      annotations: { 'proxy-buffering': 'on' },
      given: { 'configuration-snippet': 'proxy_cache pages; proxy_cache_valid 1m;' },
      givenConfig: { 'snippet-cache': 'false', 'http-snippet': 'proxy_cache_path /tmp/c keys_zone=pages:1m;' },
      services: { app: [await httpOrigin(() => ({ body: `${++count}` }))] },
      steps: [{ text: '1' }, { text: '1' }],
    };
  },
  'stream-snippet forwards a TCP port': async (site) => {
    const port = await freePort();
    const snippet = `upstream db { server other.${site.namespace}.svc.cluster.local:80; }
      server { listen ${port}; allow 127.0.0.1; deny all; proxy_pass db; proxy_timeout 1m; }`;
    return {
      annotations: { 'stream-snippet': snippet },
      givenConfig: { 'allow-snippet-annotations': 'true' },
      async check() {
        expect((await request(port)).headers['x-pod']).toBe('other');
        await expect(request(port, { from: '127.0.0.2' })).rejects.toThrow();
      },
    };
  },
};
