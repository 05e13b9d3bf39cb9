import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { onCleanup } from './cleanup.js';
import { freePort } from './ports.js';

async function bound(host, port) {
  const socket = createSocket({ type: host.includes(':') ? 'udp6' : 'udp4', recvBufferSize: 1 << 20 });
  await once(socket.bind(port, host), 'listening');
  onCleanup(() => void socket.close());
  return socket;
}

/**
 * Answers each datagram with its name and the datagram, or with the list that `answer` gives. It records `received`,
 * each with the sender's `address` and `port`.
 */
export async function udpOrigin(name, { host = '127.0.0.1', answer = (bytes) => [`${name} ${bytes}`] } = {}) {
  const port = await freePort();
  const socket = await bound(host, port);
  const received = [];
  socket.on('message', (bytes, from) => {
    received.push({ text: bytes.toString(), ...from });
    for (const reply of answer(bytes)) socket.send(reply, from.port, from.address);
  });
  return { port, address: `${host.includes(':') ? `[${host}]` : host}:${port}`, received, socket };
}

/** One flow. Its socket is connected, so it takes replies only from the address that it sends to. */
export async function udpClient(port, host = '127.0.0.1') {
  const socket = await bound(host.includes(':') ? '::1' : '127.0.0.1', 0);
  await new Promise((resolve) => socket.connect(port, host, resolve));
  const messages = on(socket, 'message');
  const send = (data) => socket.send(data);
  const next = async () => (await messages.next()).value[0].toString();
  const ask = (data) => {
    send(data);
    return next();
  };
  return { port: socket.address().port, send, next, ask };
}
