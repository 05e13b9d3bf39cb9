// An HTTP/3 load generator, since h2load is seldom built with QUIC. It prints how many requests were answered whole.
import { connectHttp3, DATA, frame, headers, join, requestFields } from '../support/quic.js';

const { port, seconds, connections, streams, path, size, upload } = JSON.parse(process.argv[2]);
const method = upload ? { ':method': 'POST', 'content-length': String(upload) } : {};
const message = join(
  headers(requestFields({ ':path': path, 'user-agent': 'bench', ...method })),
  upload ? frame(DATA, Buffer.alloc(upload, 'x')) : '',
);
const STATUS_200 = Buffer.of(0, 0, 0xd9);
const deadline = Date.now() + seconds * 1000;
let answered = 0;

async function keepAsking(peer) {
  while (Date.now() < deadline) {
    const stream = await peer.open();
    stream.keepsAll = false;
    const outcome = await stream.end(message).done;
    if (outcome !== 'end' || stream.size < size || !stream.chunks[0].includes(STATUS_200))
      throw new Error(`a request ended with '${outcome}' after ${stream.size} bytes`);
    answered++;
  }
}

await Promise.all(
  Array.from({ length: connections }, async () => {
    let peer;
    // A later HAProxy lists its worker before that has bound anything.
    do peer = await connectHttp3(port);
    while (peer.ending?.ending === 'unreachable' && Date.now() < deadline);
    await Promise.all(Array.from({ length: streams }, () => keepAsking(peer)));
    await peer.close();
  }),
);
console.log(answered);
