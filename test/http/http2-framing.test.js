// RFC 9113, spoken frame by frame: malformed messages, protocol faults and floods.
import { beforeAll, expect, test } from 'vitest';
import { httpOrigin, startProxy } from '../support/index.js';
import { MALFORMED_REQUESTS } from '../support/malformed-requests.js';
import {
  block,
  CALM,
  COMPRESSION,
  CONTINUATION,
  DATA,
  FLOW_CONTROL,
  frame,
  FRAME_SIZE,
  GOAWAY,
  headers,
  HEADERS,
  literal,
  PING,
  PRIORITY,
  PROTOCOL,
  PUSH,
  REFUSED,
  RESET,
  SETTINGS,
  speakTo,
  start,
  u32,
  WINDOW,
} from './frames.js';

const partFrame = (part, index, { length }) =>
  typeof part === 'string'
    ? frame(DATA, Number(index === length - 1), 1, part)
    : headers(1, part, index === length - 1);

let proxy, app;
beforeAll(async () => {
  app = await httpOrigin((request, wire) => (request.url === '/hang' ? wire : { body: 'x'.repeat(100) }));
  proxy = await startProxy({ config: 'listen web\n bind 127.0.0.1:{{port}}\n server app {{app}}', origins: { app } });
});

const speak = (bytes, settings) => speakTo(proxy.port, bytes, settings);

test.each([
  ...MALFORMED_REQUESTS.map(([name, parts]) => [name, parts.map(partFrame).join('')]),
  ['trailers that do not end it', headers(1, start(), false) + headers(1, [['x', '1']], false)],
])('a request with %s is reset and never forwarded', async (_name, bytes) => {
  const before = app.requests.length;
  const { next } = await speak(bytes + headers(3, start({ ':path': '/next' })));
  expect(await next(RESET, HEADERS, GOAWAY)).toMatchObject({ type: RESET, id: 1, code: PROTOCOL });
  expect(await next(HEADERS, GOAWAY)).toMatchObject({ type: HEADERS, id: 3 });
  expect(app.requests.slice(before).map(({ url }) => url)).toEqual(['/next']);
});

const hang = (id) => headers(id, start({ ':path': '/hang' }));
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index * 2 + 1)).join('');

test.each([
  ['DATA on stream 0', frame(DATA, 0, 0, 'a'), PROTOCOL],
  ['DATA on an idle stream', frame(DATA, 0, 1, 'a'), PROTOCOL],
  ['an even stream', headers(2, start()), PROTOCOL],
  ['a lower stream', hang(5) + hang(3), PROTOCOL],
  ['a push', frame(PUSH, 4, 1, u32(2)), PROTOCOL],
  ['a stray CONTINUATION', frame(CONTINUATION, 4, 1), PROTOCOL],
  ['an interrupted header block', frame(HEADERS, 0, 1) + frame(PING, 0, 0, '12345678'), PROTOCOL],
  ['too much padding', frame(HEADERS, 12, 1, '\x05a'), PROTOCOL],
  ['a stream that depends on itself', frame(PRIORITY, 0, 1, `${u32(1)}a`), PROTOCOL],
  ['an empty window update', frame(WINDOW, 0, 0, u32(0)), PROTOCOL],
  ['an empty window update for a closed stream', headers(3, start()) + frame(WINDOW, 0, 1, u32(0)), PROTOCOL],
  ['a window that overflows', frame(WINDOW, 0, 0, u32(2 ** 31 - 1)), FLOW_CONTROL],
  ['an oversized frame', frame(DATA, 0, 1, 'a'.repeat(16385)), FRAME_SIZE],
  ['a short PING', frame(PING, 0, 0, 'a'), FRAME_SIZE],
  ['an index outside the table', frame(HEADERS, 5, 1, '\xff\x10'), COMPRESSION],
  ['bad Huffman padding', frame(HEADERS, 5, 1, '\x04\x81\x00'), COMPRESSION],
  ['endless CONTINUATION frames', frame(HEADERS, 0, 1) + frame(CONTINUATION, 0, 1).repeat(100), CALM],
  ['a storm of resets', many(2000, (id) => hang(id) + frame(RESET, 0, id, u32(8))), CALM],
  ['a storm of faults that we must reset', many(2000, (id) => hang(id) + frame(WINDOW, 0, id, u32(0))), CALM],
  ['a storm of settings', frame(SETTINGS, 0, 0).repeat(2000), CALM],
])('%s ends the connection', async (_name, bytes, code) => {
  expect(await (await speak(bytes)).next(GOAWAY)).toMatchObject({ code });
  expect((await proxy.request('/')).status).toBe(200);
});

test('a stream past the limit is refused, and the others go on', async () => {
  expect(await (await speak(many(101, hang))).next(RESET, GOAWAY)).toMatchObject({
    type: RESET,
    id: 201,
    code: REFUSED,
  });
});

test('a small block that unpacks to a huge head gets 431', async () => {
  const bomb = `${block(start())}\x40${literal('x')}${literal('a'.repeat(4000))}${'\xbe'.repeat(5000)}`;
  expect(String((await (await speak(frame(HEADERS, 5, 1, bomb))).next(HEADERS)).payload)).toContain('431');
});

test(':authority wins over Host', async () => {
  await (await speak(headers(1, start({ host: 'other' })))).next(HEADERS);
  expect(app.requests.at(-1).headers.host).toBe('a');
});

test('a response waits for window, and frames may come a byte at a time', async () => {
  const { wire, next } = await speak(headers(1, start()), `\0\x04${u32(30)}`);
  expect(await next(DATA)).toMatchObject({ flags: 0, payload: { length: 30 } });
  for (const byte of frame(WINDOW, 0, 1, u32(70)))
    await new Promise((resolve) => wire.socket.write(byte, 'latin1', resolve));
  expect(await next(DATA)).toMatchObject({ flags: 1, payload: { length: 70 } });
});
