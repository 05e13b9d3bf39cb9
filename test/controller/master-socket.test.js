import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MasterSocket } from '../../controller/apply/master-socket.ts';
import { eventually, onCleanup, tempDir } from '../support/index.js';

/** Answers each command with a success that has its name. */
async function listen(path, name) {
  const clients = [];
  const server = createServer({ allowHalfOpen: true }, (client) => {
    clients.push(client.on('data', () => client.end(`Success=1\n--\n${name}`)));
  });
  const stop = () => {
    server.close();
    for (const client of clients) client.destroy();
  };
  onCleanup(stop);
  await once(server.listen(path), 'listening');
  return { clients, stop };
}

async function connectedAhead() {
  const master = new MasterSocket(join(tempDir(), 'master.sock'), 'fairlead');
  const proxy = await listen(master.path, 'first');
  await master.connectAhead();
  await eventually(() => expect(proxy.clients).toHaveLength(1));
  return { master, proxy };
}

test('a reload takes the connection that was opened ahead', async () => {
  const { master, proxy } = await connectedAhead();
  expect(await master.reload(await master.connect())).toEqual({ accepted: true, messages: 'first' });
  expect(proxy.clients).toHaveLength(1);
});

test('that connection is not taken if the proxy hung up a moment ago', async () => {
  const { master, proxy } = await connectedAhead();
  proxy.clients[0].destroy();
  expect(await master.reload(await master.connect())).toEqual({ accepted: true, messages: 'first' });
});

test('that connection is not taken if a successor has the socket', async () => {
  const { master } = await connectedAhead();
  rmSync(master.path);
  await listen(master.path, 'second');
  expect((await master.reload(await master.connect())).messages).toBe('second');
});
