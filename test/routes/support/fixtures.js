/** Servers and credentials that cases of several dialects need. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createSecureServer, createServer } from 'node:http2';
import { createConnection } from 'node:net';
import bcrypt from 'bcryptjs';
import { expect } from 'vitest';
import { createCa } from '../../support/certificates.js';
import { freePort, onCleanup } from '../../support/index.js';
import { CA } from './site.js';

export const HASH = bcrypt.hashSync('secret', 4);

export const CLIENT_CA = await createCa('Clients');
export const ALICE = await CLIENT_CA.issue('O=Shop, CN=alice');
export const BOB = await CLIENT_CA.issue('O=Shop, CN=bob');
export const OTHER_CA = await createCa('Strangers');
export const STRANGER = await OTHER_CA.issue('O=Shop, CN=alice');
export const POD_CERTIFICATE = await CA.issue('pod.internal');

export const twoPods = ({ pods }) => ({ app: [pods.app, pods.other] });
export const presenting = ({ cert, key }) => ({ cert, key });

/** A pod that only speaks HTTP/2. */
export async function http2Pod(name, tls) {
  const answer = (_, response) => response.writeHead(200, { 'x-pod': name }).end('{}');
  const server = tls ? createSecureServer(presenting(tls), answer) : createServer(answer);
  server.on('session', (session) => session.on('error', () => {}).unref());
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return { port };
}

const NEVER_ACCEPT = `require('net').createServer().listen({ port: +process.argv[1], host: '127.0.0.1', backlog: 1 }, () => {
  require('fs').writeSync(1, 'listening');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600000);
  process.exit();
})`;

/** A port where connecting hangs: its listener never accepts, and its queue is full. */
export async function blackHole() {
  const port = await freePort();
  const child = spawn(process.execPath, ['-e', NEVER_ACCEPT, port], { stdio: ['ignore', 'pipe', 'inherit'] });
  onCleanup(() => void child.kill('SIGKILL'));
  await once(child.stdout, 'data');
  for (let count = 0; count < 2; count++) {
    const socket = createConnection(port, '127.0.0.1').on('error', () => {});
    onCleanup(() => void socket.destroy());
    await once(socket, 'connect');
  }
  return { port };
}

/** Expects the cookie that a first request sets to keep later ones on its pod. Gives the Set-Cookie header. */
export async function expectSticky(site, step = {}) {
  const { headers } = await site.expect(step);
  const cookie = headers['set-cookie'].split(';')[0];
  expect(await site.sample(4, { ...step, headers: { cookie } })).toEqual(Array(4).fill(headers['x-pod']));
  return headers['set-cookie'];
}

export async function expectOnePod(site, step) {
  const seen = await site.sample(4, step);
  expect(seen).toEqual(Array(4).fill(expect.stringMatching(`^${seen[0]}$`)));
  return seen[0];
}

/** Sends a request that the pod never answers, and waits until it has arrived. Gives the client's connection. */
export async function occupy(site, origin) {
  const wire = await site.connect();
  wire.send(`GET / HTTP/1.1\r\nhost: ${site.host}\r\nx-hang: 1\r\n\r\n`);
  await site.until(() => origin.requests.some(({ headers }) => headers.host === site.host && headers['x-hang']));
  return wire;
}

/** Request headers that make a pod answer with these. */
export const reply = (headers) => ({ 'x-reply': JSON.stringify(headers) });

/** What a browser sends before a request to another origin. */
export const preflight = (origin = 'https://a.example') => ({
  method: 'OPTIONS',
  headers: { origin, 'access-control-request-method': 'PUT' },
});
