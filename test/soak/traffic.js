// Mixed traffic in which every byte can be checked: each body follows from its request's id, and names it.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { WebSocket, WebSocketServer } from 'ws';
import { onCleanup } from '../support/cleanup.js';
import { lacksQuic } from '../support/quic.js';
import { http3Clients } from './http3-clients.js';

const SIZES = [0, 10, 1000, 1000, 1000, 20_000, 70_000, 300_000];
const LARGE = 6_000_000;
const PATIENCE = 100_000;

const bodyOf = (id, size) => Buffer.alloc(size, `<${id}>`);
const checksum = (bytes) => createHash('md5').update(bytes).digest('hex');

/** A generator that gives the same choices for the same seed. */
function chooser(seed) {
  return (choices) => choices[((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 16) % choices.length];
}

/** Answers /ID/SIZE/STYLE with that id's body and a checksum of the upload, and echoes WebSockets. `flaky` fails once. */
export async function startCheckedOrigin(port, host = '127.0.0.1') {
  const failed = new Set();
  const server = http.createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const [, id, size, style] = request.url.split('/');
    if (style === 'slow-origin') await sleep(20);
    const upload = await request.toArray().catch(() => null);
    if (!upload) return;
    if (style === 'flaky' && !failed.delete(id)) return void (failed.add(id), request.socket.destroy());
    const body = bodyOf(id, Number(size));
    response.setHeader('x-id', id).setHeader('x-upload', checksum(Buffer.concat(upload)));
    const step = style === 'chunked' ? 9000 : Infinity;
    if (style !== 'chunked') response.setHeader('content-length', body.length);
    let at = 0;
    for (; at + step < body.length; at += step) response.write(body.subarray(at, at + step));
    // Node takes a connection for idle once `end` has been called, and at a drain would close it with bytes unsent.
    response.write(body.subarray(at), () => response.end());
  });
  const sockets = new WebSocketServer({ server }).on('connection', (socket) =>
    socket.on('message', (message) => socket.send(message)),
  );
  await once(server.listen(port, host), 'listening');
  const stop = () => {
    for (const socket of sockets.clients) socket.terminate();
    server.close().closeAllConnections();
  };
  onCleanup(stop);
  /** Ends as a pod does at SIGTERM: it takes no new connection, closes the idle ones, and lets the others finish. */
  const drain = async () => {
    const closed = once(server.close(), 'close');
    const closing = setInterval(() => server.closeIdleConnections(), 50);
    await closed.finally(() => clearInterval(closing));
  };
  return { address: `${host}:${port}`, drain };
}

/** A closed socket no longer knows its port. */
function whenConnected(socket, client) {
  const note = () => (client.port = socket.localPort ?? client.port);
  if (socket.connecting) socket.once('connect', note);
  else note();
}

function http1Client(portOf, secure, host) {
  const library = secure ? https : http;
  const agent = new library.Agent({ keepAlive: true, maxSockets: 1, rejectUnauthorized: false });
  const client = { port: 0, close: () => agent.destroy() };
  client.send = async (method, path, body) => {
    const request = library.request({ agent, host: '127.0.0.1', port: portOf(), method, path, headers: { host } });
    request.on('socket', (socket) => whenConnected(socket, client));
    request.end(body);
    const [response] = await once(
      request.on('error', () => {}),
      'response',
    );
    return { status: response.statusCode, headers: response.headers, stream: response };
  };
  return client;
}

/** Clients that share one connection, which is opened again if it ends. */
function http2Clients(portOf, host, count, wasLost) {
  let current;
  const open = () => {
    const socket = tls.connect({
      host: '127.0.0.1',
      port: portOf(),
      rejectUnauthorized: false,
      servername: host,
      ALPNProtocols: ['h2'],
    });
    const session = http2.connect(`https://${host}`, { createConnection: () => socket, maxSessionMemory: 100 });
    const connection = { session: session.on('error', () => {}), port: 0, wentAway: false };
    session.on('goaway', () => (connection.wentAway = true));
    whenConnected(socket, connection);
    // Node's client never learns of a reset that comes while it writes.
    const watch = setInterval(() => wasLost(connection.port) && session.destroy(new Error('the worker is gone')), 2000);
    session.on('close', () => clearInterval(watch));
    watch.unref();
    return connection;
  };
  return Array.from({ length: count }, () => {
    let used;
    async function send(method, path, body) {
      used = current = !current || current.session.closed || current.session.destroyed ? open() : current;
      const stream = used.session.request(
        { ':method': method, ':path': path, ':authority': host },
        { endStream: !body },
      );
      if (body) stream.end(body);
      try {
        const headers = await new Promise((resolve, reject) => {
          stream.on('response', resolve).on('error', reject);
          stream.on('close', () => reject(new Error(`${path} got no answer`)));
        });
        return { status: headers[':status'], headers, stream };
      } catch (error) {
        // A request that crossed a GOAWAY was not processed. Browsers and gRPC send it again (RFC 9113, 8.7), and Node does not.
        if (used.wentAway && stream.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM) return send(method, path, body);
        throw error;
      }
    }
    return {
      get port() {
        return used.port;
      },
      send,
      close: () => current?.session.destroy(),
    };
  });
}

/** Whatever never ends is lost too. */
export function unlessStuck(promise, what) {
  let timer;
  const stuck = new Promise((_, reject) => (timer = setTimeout(() => reject(new Error(`${what} is stuck`)), PATIENCE)));
  return Promise.race([promise, stuck]).finally(() => clearTimeout(timer));
}

async function exchange(client, id, choose, styles) {
  const style = choose(styles);
  const slow = style === 'slow-reader' || style === 'abort';
  const size = slow ? choose([300_000, LARGE]) : choose(SIZES);
  const uploadSize = style === 'flaky' ? 0 : style === 'slow-origin' ? choose([300_000, LARGE]) : choose([0, ...SIZES]);
  const upload = uploadSize > 0 ? bodyOf(`up${id}`, uploadSize) : undefined;
  const { status, headers, stream } = await client.send(upload ? 'POST' : 'GET', `/${id}/${size}/${style}`, upload);
  if (status !== 200) throw new Error(`request ${id} (${style}) got ${status}`);
  if (headers['x-id'] !== id) throw new Error(`request ${id} got the answer to ${headers['x-id']}`);
  if (headers['x-upload'] !== checksum(upload ?? '')) throw new Error(`the upload of ${id} was changed`);
  if (style === 'abort') return void stream.on('error', () => {}).destroy();
  if (slow) await sleep(30);
  const body = Buffer.concat(await stream.toArray());
  if (body.length < size) throw new Error(`the body of ${id} ended after ${body.length} of ${size} bytes`);
  if (!body.equals(bodyOf(id, size))) throw new Error(`the body of ${id} was changed`);
}

async function chat(port, host, length, state, client) {
  const connection = net.connect(port, '127.0.0.1');
  whenConnected(connection, client);
  const socket = new WebSocket(`ws://127.0.0.1:${port}/`, { headers: { host }, createConnection: () => connection });
  await once(socket, 'open');
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
  let onMessage = (_text) => {};
  socket.on('message', (message) => onMessage(String(message))).on('close', () => onMessage('closed'));
  for (let count = 0; state.running && count < length; count++) {
    const text = `${Math.random()} ${count}`;
    const echo = await new Promise((resolve) => {
      onMessage = resolve;
      socket.send(text, (error) => error && resolve('closed'));
    });
    if (echo !== text) throw new Error(`a WebSocket sent '${text}' and got '${echo}'`);
    state.messages++;
    await sleep(50);
  }
  socket.close();
  await closed;
}

/**
 * Starts HTTP/1, TLS, HTTP/2 and, with the native part, HTTP/3 clients with slow readers, slow origins and aborts, and
 * WebSockets that stay open.
 * Gives live `requests`, `messages` and `failures`, and `stop()`. A failure on a connection for whose port
 * `wasLost` is true is only counted, in `lost`. A port may be a function, which each new connection asks. A WebSocket
 * is opened again after `chatLength` messages.
 */
export function startTraffic({
  httpPort,
  httpsPort,
  host = 'a.test',
  flaky = false,
  pause = 0,
  chatLength = Infinity,
  wasLost = (_port) => false,
}) {
  const state = { running: true, requests: 0, messages: 0, lost: 0, failures: [] };
  const common = ['plain', 'plain', 'plain', 'chunked', 'chunked', ...(flaky ? ['flaky'] : [])];
  const styles = [...common, ...common, ...common, 'slow-reader', 'slow-origin', 'abort'];
  const [plain, secure] = [httpPort, httpsPort].map((port) => (typeof port === 'function' ? port : () => port));
  const clients = [
    ...Array.from({ length: 6 }, () => http1Client(plain, false, host)),
    ...Array.from({ length: 3 }, () => http1Client(secure, true, host)),
    ...http2Clients(secure, host, 4, wasLost),
    ...http3Clients(secure, host, lacksQuic() ? 0 : 4),
  ];
  const note = (client) => (error) =>
    wasLost(client.quic ?? client.port) ? state.lost++ : state.failures.push(`${host}: ${error.message}`);
  const loops = clients.map(async (client, index) => {
    const choose = chooser(index + 1);
    for (let count = 0; state.running && state.failures.length < 20; count++) {
      await unlessStuck(exchange(client, `${index}-${count}`, choose, styles), `request ${index}-${count}`).then(
        () => state.requests++,
        note(client),
      );
      if (pause) await sleep(pause);
    }
  });
  const keepChatting = async (client) => {
    while (state.running && state.failures.length < 20)
      await chat(plain(), host, chatLength, state, client).catch(note(client));
  };
  loops.push(...Array.from({ length: 4 }, () => keepChatting({ port: 0 })));
  state.stop = async () => {
    state.running = false;
    await unlessStuck(Promise.all(loops), `a client of ${host}`);
    for (const client of clients) client.close();
  };
  return state;
}
