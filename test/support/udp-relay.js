import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onCleanup } from './cleanup.js';
import { freePort } from './ports.js';

/**
 * A bad network between one client and a UDP port. It loses a share of the datagrams in each direction, the same ones in
 * every run, and delays the rest. After `move()` the client's next datagram comes from another address, and the old
 * one leads nowhere. `toServer` and `toClient` list the datagrams' sizes, and `filter` may hold some back.
 */
export async function udpRelay(target, { loss = 0, delay = 0, filter = () => true } = {}) {
  const sockets = [];
  const open = () => sockets[sockets.push(createSocket({ type: 'udp4', recvBufferSize: 4 << 20 })) - 1];
  let [client, back, seed, closed, moving] = [undefined, undefined, 1, false, true];
  const pass = (direction, bytes, send) => {
    relay[direction].push(bytes.length);
    seed = (seed * 48_271) % 2_147_483_647;
    if (seed / 2_147_483_647 < loss || !filter(direction, bytes)) return;
    if (delay === 0) send();
    else setTimeout(() => closed || send(), delay);
  };
  const rebind = () => {
    moving = false;
    back?.removeAllListeners('message');
    back = open().bind(0, `127.0.0.${sockets.length}`);
    back.on('message', (bytes) => pass('toClient', bytes, () => front.send(bytes, client.port, client.address)));
  };
  const relay = { port: await freePort(), toServer: [], toClient: [], move: () => (moving = true) };
  const front = open().on('message', (bytes, from) => {
    client = from;
    pass('toServer', bytes, () => {
      if (moving) rebind();
      back.send(bytes, target, '127.0.0.1');
    });
  });
  await once(front.bind(relay.port, '127.0.0.1'), 'listening');
  onCleanup(() => {
    closed = true;
    for (const socket of sockets) socket.close();
  });
  return relay;
}
