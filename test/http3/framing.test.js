// RFC 9114 and RFC 9204, spoken frame by frame: malformed messages, protocol faults and floods.
import { beforeAll, describe, expect, test } from 'vitest';
import { eventually, httpOrigin } from '../support/index.js';
import { MALFORMED_REQUESTS, start } from '../support/malformed-requests.js';
import { DATA, frame, GOAWAY, HEADERS, headers, integer, join, lacksQuic, SETTINGS } from '../support/quic.js';
import { BIND, connect, startQuicProxy } from './rig.js';

const [CREATION, CRITICAL, UNEXPECTED, FRAME, LOAD, ID, BAD_SETTINGS, NO_SETTINGS] = [3, 4, 5, 6, 7, 8, 9, 10].map(
  (code) => 0x100 + code,
);
const [INCOMPLETE, MESSAGE, DECOMPRESSION, ENCODER, DECODER] = [0x10d, 0x10e, 0x200, 0x201, 0x202];
const head = headers(start());

describe.skipIf(lacksQuic())('an HTTP/3 listener', () => {
  let proxy, app, bystander;
  beforeAll(async () => {
    app = await httpOrigin((request, wire) => (request.url === '/hang' ? wire : { body: request.body }));
    proxy = await startQuicProxy(`listen web\n ${BIND}\n server app {{app}}`, { origins: { app } });
    bystander = await connect(proxy.port);
  });

  test.each(MALFORMED_REQUESTS)('resets a request with %s, and never forwards it', async (_name, parts) => {
    const before = app.requests.length;
    const bytes = join(...parts.map((part) => (typeof part === 'string' ? frame(DATA, part) : headers(part))));
    expect(await (await bystander.open()).end(bytes).done).toBe(MESSAGE);
    expect((await bystander.request({ path: '/next' })).status).toBe(200);
    expect(app.requests.slice(before).map(({ url }) => url)).toEqual(['/next']);
  });

  const onRequest =
    (...parts) =>
    async (client) =>
      (await client.open()).end(join(...parts));
  const onControl =
    (...parts) =>
    (client) =>
      client.control.write(join(...parts));
  const onNewStream =
    (...parts) =>
    async (client) =>
      (await client.open(false)).write(join(...parts));

  test.each([
    ['DATA before HEADERS', onRequest(frame(DATA, 'a')), UNEXPECTED],
    ['DATA after trailers', onRequest(head, headers([['x', '1']]), frame(DATA, 'a')), UNEXPECTED],
    ['SETTINGS on a request', onRequest(frame(SETTINGS)), UNEXPECTED],
    ["HTTP/2's CONTINUATION", onRequest(head, frame(9)), UNEXPECTED],
    ['a push promise', onRequest(head, frame(5, '\0')), UNEXPECTED],
    ['a frame that is cut short', onRequest(head, [DATA, 9], 'a'), FRAME],
    ['a block that needs the dynamic table', onRequest(frame(HEADERS, '\x02\x00\x80')), DECOMPRESSION],
    ['an index outside the table', onRequest(frame(HEADERS, '\0\0\xff\x40')), DECOMPRESSION],
    ['bad Huffman padding', onRequest(frame(HEADERS, '\0\0\x51\x81\x00')), DECOMPRESSION],
    ['an empty block', onRequest(frame(HEADERS)), DECOMPRESSION],
    ['second settings', onControl(frame(SETTINGS)), UNEXPECTED],
    ['HEADERS on the control stream', onControl(head), UNEXPECTED],
    ['a GOAWAY with more in it', onControl(frame(GOAWAY, '\0\0')), FRAME],
    ['a GOAWAY that grows', onControl(frame(GOAWAY, '\0'), frame(GOAWAY, '\x04')), ID],
    ['cancelling a push', onControl(frame(3, '\0')), ID],
    ['the end of the control stream', (client) => client.control.end(), CRITICAL],
    ['a second control stream', onNewStream([0]), CREATION],
    ['a push stream', onNewStream([1, 0]), CREATION],
    ['an insertion into the dynamic table', onNewStream([2, 0xc0, 1], 'a'), ENCODER],
    ['an acknowledgement of nothing', onNewStream([3, 0x80]), DECODER],
    ['a storm of GOAWAY frames', onControl(...Array(2000).fill(frame(GOAWAY, '\0'))), LOAD],
    [
      'a storm of resets',
      async (client) => {
        while (!client.ending) (await client.open()).write(headers(start({ ':path': '/hang' }))).reset();
      },
      LOAD,
    ],
  ])('ends only that connection on %s', async (_name, misbehave, code) => {
    const client = await connect(proxy.port);
    await misbehave(client);
    expect(await client.closed).toEqual({ ending: 'application', code });
    expect((await bystander.request()).status).toBe(200);
    expect(proxy.stderr).not.toContain('internal error');
  });

  test.each([
    ['another frame first', frame(GOAWAY, '\0'), NO_SETTINGS],
    ['a setting of HTTP/2', frame(SETTINGS, '\x04\x01'), BAD_SETTINGS],
    ['a setting twice', frame(SETTINGS, '\x06\x01\x06\x01'), BAD_SETTINGS],
    ['half a setting', frame(SETTINGS, '\x06'), FRAME],
    ['endless settings', join([SETTINGS], integer(1 << 20)), LOAD],
  ])('refuses a control stream with %s', async (_name, control, code) => {
    expect(await (await connect(proxy.port, { control })).closed).toEqual({ ending: 'application', code });
  });

  test('resets a stream that ends without a request', async () => {
    expect(await (await bystander.open()).end().done).toBe(INCOMPLETE);
  });

  test.each([
    ['is too long', headers(start({ x: 'a'.repeat(20_000) }))],
    ['claims to be a gigabyte long', join([HEADERS], integer(1e9))],
    ['unpacks to too much', frame(HEADERS, join([0, 0], '\xd1\xd7\xc1', '\xfa'.repeat(5000)))],
  ])('answers 431 to a head that %s', async (_name, bytes) => {
    expect(await (await bystander.open()).write(bytes).response()).toMatchObject({ outcome: 'end', status: 431 });
  });

  test('passes over unknown frames and streams, and takes a request a byte at a time', async () => {
    const client = await connect(proxy.port, { control: join(frame(SETTINGS, '\x21\x01'), frame(0x21, 'x')) });
    await onNewStream([0x21], 'anything')(client);
    const stream = await client.open();
    for (const byte of join(frame(0x21, 'x'), head, frame(DATA, 'he'), frame(0x40), frame(DATA), frame(DATA, 'llo'))) {
      stream.write(Buffer.of(byte));
      await new Promise(setImmediate);
    }
    expect(String((await stream.end().response()).body)).toBe('hello');
  });

  test('forwards a GET without a body when its end comes after its head', async () => {
    const stream = (await bystander.open()).write(headers(start({ ':method': 'GET', ':path': '/late' })));
    await new Promise(setImmediate);
    await stream.end().done;
    expect(app.requests.at(-1).url).toBe('/late');
    expect(app.requests.at(-1).headers).not.toHaveProperty('transfer-encoding');
  });

  test('allows 100 requests at a time, and more as they end', async () => {
    const client = await connect(proxy.port);
    const streams = [];
    while (streams.length < 100) streams.push((await client.open()).end(headers(start({ ':path': '/hang' }))));
    await eventually(() => app.requests.filter(({ url }) => url === '/hang').length >= 100);
    expect(client.call('open', true)).toBe(-1);
    for (const stream of streams) stream.reset();
    expect((await client.request()).status).toBe(200);
  });
});
