import { once } from 'node:events';
import http2 from 'node:http2';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HpackDecoder } from '../../proxy/protocols/http/h2/hpack.ts';
import { runs } from '../support/property-runs.js';

test('what nghttp2 packs, we unpack to the same fields', async () => {
  const byte = fc.integer({ min: 0x21, max: 0xff }).filter((code) => code !== 0x7f);
  // Mostly short codes, or nghttp2 would not choose Huffman for the rare bytes.
  const value = fc.array(byte, { maxLength: 4 }).map((codes) => String.fromCharCode(...codes) + 'e'.repeat(60));
  const requests = fc.array(fc.dictionary(fc.constantFrom('accept', 'x-a', 'x-b', 'via'), value), {
    minLength: 1,
    maxLength: 40,
  });
  const property = fc.asyncProperty(requests, async (all) => {
    const written = [];
    const socket = new Duplex({ read() {}, write: (chunk, _encoding, done) => done(null, written.push(chunk)) });
    const session = http2.connect('http://a', { createConnection: () => socket });
    await once(session, 'connect');
    for (const fields of all) session.request({ ...fields }).on('error', () => {});
    const decoded = [];
    while (decoded.length < all.length) {
      await new Promise(setImmediate);
      const [bytes, decoder] = [Buffer.concat(written), new HpackDecoder(4096)];
      decoded.length = 0;
      for (let at = 24, end; at < bytes.length; at = end) {
        end = at + 9 + bytes.readUIntBE(at, 3);
        if (bytes[at + 3] === 1) decoded.push(decoder.decode(bytes, at + 9, end, 1e6, 100).list.slice(8));
      }
    }
    session.destroy();
    expect(decoded).toEqual(all.map((fields) => Object.entries(fields).flat()));
  });
  await fc.assert(property, runs(100));
});

test('any bytes give fields or a refusal', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 60 }), (bytes) => {
    const block = new HpackDecoder(4096).decode(Buffer.from(bytes), 0, bytes.length, 1000, 10);
    expect(block?.list.filter((text) => typeof text !== 'string' || /[\0\r\n]/.test(text)) ?? []).toEqual([]);
  });
  fc.assert(property, runs(5000));
});
