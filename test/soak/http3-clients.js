// The HTTP/3 clients of the checked traffic.
import { connectHttp3, DATA, frame, headers, join, requestFields } from '../support/quic.js';

/** Browsers ping too. It is how a client that only waits learns that its worker has gone. */
const PING_MS = 1000;
const REJECTED = 0x10b;
/** Paced by a real window, a client in a busy process would send only a few packets in each of its long turns. */
const TUNING = { idleTimeout: 20_000, congestion: 'nocc', sendWindow: 2 ** 30 };

/** The proxy spells out a name that QPACK's table lacks, and these values are short. */
function fieldOf(block, name) {
  const at = block.indexOf(name) + name.length;
  return block.toString('latin1', at + 1, at + 1 + block[at]);
}

async function open(port, host) {
  const openedAt = Date.now();
  const peer = await connectHttp3(port, { name: host, tuning: TUNING });
  const pings = setInterval(() => peer.call('ping'), PING_MS);
  void peer.closed.then(() => clearInterval(pings));
  return Object.assign(peer, { openedAt });
}

/** Clients that share one connection, which is opened again if it ends or is told to go away. */
export function http3Clients(portOf, host, count) {
  let current;
  async function connection() {
    const last = (current ??= open(portOf(), host));
    const peer = await last;
    if (!peer.used || (!peer.ending && peer.goAways.length === 0)) return Object.assign(peer, { used: true });
    if (current === last) current = undefined;
    return connection();
  }
  return Array.from({ length: count }, () => {
    const client = { close: () => void current?.then((peer) => peer.close()) };
    client.send = async (method, path, body) => {
      const peer = (client.quic = await connection());
      const head = headers(requestFields({ ':method': method, ':path': path, ':authority': host }));
      const stream = (await peer.open()).end(body ? join(head, frame(DATA, body)) : head);
      const { outcome, status, blocks } = await stream.head();
      if (outcome === REJECTED && peer.goAways.length > 0) return client.send(method, path, body);
      if (!status) throw new Error(`${path} got no answer: ${outcome} ${JSON.stringify(peer.ending)}`);
      const reader = {
        on: () => reader,
        destroy: () => stream.reset(),
        toArray: async () => [(await stream.pause(false).response()).body],
      };
      const fields = Object.fromEntries(['x-id', 'x-upload'].map((name) => [name, fieldOf(blocks[0], name)]));
      return { status, headers: fields, stream: reader };
    };
    return client;
  });
}
