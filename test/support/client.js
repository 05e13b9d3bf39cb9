import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { onCleanup } from './cleanup.js';
import { formatMessage } from './http-message.js';
import { Wire } from './wire.js';

/**
 * Opens a raw connection to a loopback port or a Unix socket path.
 * @param {number | string} target
 * @param {object} [options]
 * @param {true | object} [options.tls] as for `tls.connect`, but the certificate is verified only if `ca` is given
 * @param {string | Uint8Array} [options.preface] sent first and in the clear, such as a PROXY header
 * @param {string} [options.from] the source address, such as 127.0.0.2
 * @param {string} [options.host] the address to reach, such as ::1
 * @example
 * const client = await connect(proxy.port);
 * client.send('GET / HTTP/1.1\r\nhost: a\r\n\r\n');
 * expect((await client.response()).status).toBe(200);
 */
export async function connect(target, { tls: secure, preface, from, host = '127.0.0.1' } = {}) {
  const place = typeof target === 'string' ? { path: target } : { host, port: target, localAddress: from };
  const socket = net.connect({ ...place, noDelay: true, allowHalfOpen: true });
  onCleanup(() => void socket.destroy());
  await once(socket, 'connect');
  if (preface) await new Promise((resolve) => socket.write(preface, 'latin1', resolve));
  if (!secure) return new Wire(socket);
  const wire = new Wire(tls.connect({ socket, rejectUnauthorized: Boolean(secure.ca), ...secure }));
  await once(wire.socket, 'secureConnect');
  return wire;
}

/** Whether nothing listens on this loopback port. */
export async function refuses(port) {
  const wire = await connect(port).catch((error) => error);
  wire.close?.();
  return wire.code === 'ECONNREFUSED';
}

/** The headers that log in as `user:password`. */
export const basicAuth = (credentials) => ({ authorization: `Basic ${Buffer.from(credentials).toString('base64')}` });

/** The bytes of an HTTP/1.1 request. The Host header is `localhost` unless `headers` has one. */
export function formatRequest({ method = 'GET', path = '/', headers = {}, body } = {}) {
  const pairs = Array.isArray(headers) ? headers : Object.entries(headers);
  const host = pairs.some(([name]) => name.toLowerCase() === 'host') ? [] : [['host', 'localhost']];
  return formatMessage(`${method} ${path} HTTP/1.1`, [...host, ...pairs], body);
}

/**
 * One request on a connection of its own; gives the final response. Takes a path, or the options of `formatRequest` and `connect`.
 * @returns {Promise<import('./http-message.js').Message>}
 * @example await request(proxy.port, { path: '/a', headers: { host: 'a.test' }, tls: { servername: 'a.test' } });
 */
export async function request(target, options = {}) {
  if (typeof options === 'string') return request(target, { path: options });
  const wire = await connect(target, options);
  try {
    wire.send(formatRequest(options));
    for (;;) {
      const response = await wire.response({ headOnly: options.method === 'HEAD' });
      if (response.status >= 200 || response.status === 101) return response;
    }
  } finally {
    wire.close();
  }
}

/** Sends one line to a stats or master socket, and gives all of the answer. */
export async function command(target, text) {
  const wire = await connect(target);
  try {
    return await wire.end(`${text}\n`).readToEnd();
  } finally {
    wire.close();
  }
}
