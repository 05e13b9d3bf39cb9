import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { connect, formatRequest } from '../support/index.js';

/** A log format with the values of these fetches, which are separated by spaces. */
export const valuesOf = (fetches, separator = ' ') =>
  fetches
    .trim()
    .split(/\s+/)
    .map((fetch) => `%[${fetch}]`)
    .join(separator);

/** A rule that answers with them, separated by `|`. */
export const answerWith = (fetches) =>
  `http-request return status 200 content-type text/plain lf-string "${valuesOf(fetches, '|')}"`;

/** One request over TLS. Gives the body, with what the client saw of the handshake and the `session` to resume. */
export async function visit(port, options = {}) {
  const client = await connect(port, { tls: options });
  const { socket } = client;
  const seen = {
    certificate: socket.getPeerCertificate(true),
    resumed: socket.isSessionReused(),
    protocol: socket.getProtocol(),
    cipher: socket.getCipher().name,
    session: socket.getSession(),
  };
  socket.on('session', (session) => (seen.session = session));
  const { body } = await client.send(formatRequest()).response();
  // OpenSSL forgets a session whose connection was cut.
  await client.end().readToEnd();
  return { ...seen, body, name: seen.certificate.subject?.CN };
}

/** The first bytes that a client with these options would send. */
export function clientHello(options = {}) {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (chunk) => resolve(Buffer.from(chunk)) });
    tls.connect({ socket, ...options }).on('error', () => {});
  });
}

/** The same message in records of at most `size` bytes. */
export function inRecords(hello, size) {
  const records = [];
  for (let at = 5; at < hello.length; at += size) {
    const part = hello.subarray(at, at + size);
    records.push(Buffer.of(22, 3, 1, part.length >> 8, part.length), part);
  }
  return Buffer.concat(records);
}
