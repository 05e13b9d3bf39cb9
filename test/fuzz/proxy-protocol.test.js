import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IpAddress } from '../../proxy/io/ip.ts';
import { buildV1, buildV2 } from '../../proxy/protocols/proxy-protocol/build.ts';
import { parseProxyHeader } from '../../proxy/protocols/proxy-protocol/parse.ts';
import { runs } from '../support/property-runs.js';
import { damaged } from './bytes.js';

const port = fc.integer({ min: 0, max: 65_535 });
const host = (size) =>
  fc.uint8Array({ minLength: size, maxLength: size }).map((bytes) => IpAddress.fromBytes(bytes).text);
const addresses = fc
  .constantFrom(4, 16)
  .chain((size) => fc.record({ source: host(size), sourcePort: port, destination: host(size), destinationPort: port }));
const tlvs = fc.array(
  fc.record({ type: fc.integer({ min: 4, max: 255 }), value: fc.uint8Array().map((bytes) => Buffer.from(bytes)) }),
);
const header = fc.oneof(
  addresses.map(buildV1),
  fc.tuple(addresses, tlvs, fc.boolean()).map((args) => buildV2(...args)),
);

test('a header that we build reads back the same, whatever follows it', () => {
  const property = fc.property(addresses, tlvs, fc.uint8Array(), (ends, list, rest) => {
    for (const [bytes, wanted] of [
      [buildV1(ends), []],
      [buildV2(ends, list), list],
    ]) {
      expect(parseProxyHeader(Buffer.concat([bytes, rest]))).toEqual({
        length: bytes.length,
        addresses: ends,
        tlvs: wanted,
      });
    }
  });
  fc.assert(property, runs(300));
});

test('every beginning of a header is incomplete', () => {
  const property = fc.property(
    header,
    fc.nat(),
    (bytes, cut) => parseProxyHeader(bytes.subarray(0, cut % bytes.length)) === 'incomplete',
  );
  fc.assert(property, runs(500));
});

test('a damaged header is refused or gives real addresses, and where it is split makes no difference', () => {
  const property = fc.property(damaged(header), fc.nat(), (bytes, cut) => {
    const before = Buffer.from(bytes);
    const whole = parseProxyHeader(bytes);
    const early = parseProxyHeader(bytes.subarray(0, cut % (bytes.length + 1)));
    if (early !== 'incomplete') expect(early).toEqual(whole);
    expect(bytes.equals(before)).toBe(true);
    if (typeof whole === 'string') return;
    expect(whole.length).toBeLessThanOrEqual(bytes.length);
    if (whole.addresses)
      expect([whole.addresses.source, whole.addresses.destination].every((text) => IpAddress.parse(text))).toBe(true);
  });
  fc.assert(property, runs(3000));
});

test('the checksum catches any changed bit of the addresses', () => {
  const property = fc.property(addresses, tlvs, fc.nat(95), (ends, list, bit) => {
    const bytes = buildV2(ends, list, true);
    bytes[16 + (bit >> 3)] ^= 1 << (bit & 7);
    return parseProxyHeader(bytes) === 'invalid';
  });
  fc.assert(property, runs(300));
});
