import type { Socket } from 'node:net';
import { descriptorOf } from '../../io/handles.ts';
import { BATCH, type PassedSocket, sendBatch } from '../../io/kernel/socket-passing.ts';

/** What `-x` sends. */
export const EXPORT_REQUEST = '_getsocks\n';

/** Hands the listening sockets to a successor. `input` is what it sends after its request. */
export async function exportSockets(
  client: Socket,
  input: AsyncIterator<unknown>,
  sockets: readonly PassedSocket[],
): Promise<void> {
  await new Promise((resolve) => client.write(new Uint8Array(Int32Array.of(sockets.length).buffer), resolve));
  for (let at = 0; at < sockets.length && !client.destroyed; at += BATCH) {
    sendBatch(descriptorOf(client), sockets.slice(at, at + BATCH));
    if ((await input.next()).done) return;
  }
}
