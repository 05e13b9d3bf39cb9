// Peers that try to make the proxy keep, or do, far more than they send.
import { once } from 'node:events';
import http2 from 'node:http2';
import { expect, test } from 'vitest';
import { HpackDecoder, HpackEncoder } from '../../proxy/protocols/http/h2/hpack.ts';
import { connect, httpOrigin, onCleanup, startProxy, tcpOrigin } from '../support/index.js';

const listen = (app, lines = 'server app {{app}}') =>
  startProxy({ origins: { app }, config: `listen web\n bind 127.0.0.1:{{port}}\n ${lines}` });

test('a name in the HPACK table is not read again each time that it is used', () => {
  const encoder = new HpackEncoder();
  encoder.field('a'.repeat(60_000), '');
  const [addNewName, addNewestName] = [0x40, 0x7e];
  encoder.buffer[0] = addNewName;
  const decoder = new HpackDecoder(65536);
  decoder.decode(encoder.buffer, 0, encoder.length, 16384, 100);
  // Reading it a million times would outlast the test's timeout.
  const block = Buffer.alloc(2_000_000, Buffer.of(addNewestName, 0));
  expect(decoder.decode(block, 0, block.length, 16384, 100)).toEqual({ list: [], fault: 'too-large' });
});

test('a server that sends 1xx responses without end is cut off', async () => {
  const hints = `HTTP/1.1 103 Early Hints\r\nlink: ${'a'.repeat(8000)}\r\n\r\n`;
  const proxy = await listen(await httpOrigin(`${hints.repeat(100)}HTTP/1.1 204 No Content\r\n\r\n`));
  const session = http2.connect(`http://127.0.0.1:${proxy.port}`);
  onCleanup(() => session.destroy());
  expect((await once(session.request(), 'response'))[0][':status']).toBe(502);
});

test('an HTTP/2 server that answers and never takes the body does not keep the stream for ever', async () => {
  const noWindow = Buffer.from('000006040000000000000400000000', 'hex');
  const okAndEnd = Buffer.from('00000101050000000188', 'hex');
  const cancel = Buffer.from('00000403000000000100000008', 'hex').toString('latin1');
  const app = await tcpOrigin((wire) => void wire.send(noWindow));
  const proxy = await listen(app, 'timeout server 2s\n server app {{app}} proto h2');
  const client = await connect(proxy.port);
  const accepted = once(app.server, 'connection');
  client.send('POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\n');
  await accepted;
  const [server] = app.connections;
  await server.readUntil(Buffer.from('000000040100000000', 'hex').toString('latin1'));
  server.send(okAndEnd);
  expect((await client.response()).status).toBe(200);
  client.send('body');
  await server.readUntil(cancel);
}, 20_000);

test('a long pipeline is answered in order', async () => {
  const proxy = await listen(await httpOrigin(({ url }) => ({ body: url })));
  const paths = Array.from({ length: 200 }, (_, index) => `/${index}`);
  const client = await connect(proxy.port);
  client.send(paths.map((path) => `GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`).join(''));
  for (const path of paths) expect((await client.response()).body).toBe(path);
});
