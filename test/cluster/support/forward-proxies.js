import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { onCleanup } from '../../support/cleanup.js';

/** Whatever target a client names, these proxies note it in `asked` and lead to one local port. */
async function listen(server, asked) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return { address: `127.0.0.1:${server.address().port}`, asked };
}

function lead(socket, port) {
  const upstream = connect(port, '127.0.0.1').on('error', () => socket.destroy());
  socket.on('error', () => {}).on('close', () => upstream.destroy());
  socket.pipe(upstream).pipe(socket);
}

/** A proxy for CONNECT. It speaks TLS with `tls`, and wants `account` (`name:password`) if that is given. */
export function startHttpProxy(port, { tls, account } = {}) {
  const asked = [];
  const server = (tls ? createHttpsServer(tls) : createHttpServer()).on('connect', ({ url, headers }, socket) => {
    if (account && headers['proxy-authorization'] !== `Basic ${btoa(account)}`)
      return void socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    asked.push(url);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    lead(socket, port);
  });
  return listen(server, asked);
}

/** SOCKS5 without a login, for targets that are given by name. */
export function startSocksProxy(port) {
  const asked = [];
  const server = createServer((socket) => {
    socket.once('data', () => {
      socket.write(Buffer.from([5, 0]));
      socket.once('data', (request) => {
        asked.push(`${request.subarray(5, -2).toString()}:${request.readUInt16BE(request.length - 2)}`);
        socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
        lead(socket, port);
      });
    });
  });
  return listen(server, asked);
}
