import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IpAddress } from '../../proxy/io/ip.ts';
import { FrameParser } from '../../proxy/protocols/spop/frames.ts';
import { readAgentHello, readDisconnect, readProxyHello } from '../../proxy/protocols/spop/handshake.ts';
import { encodeValue, readAssignments, readMessages } from '../../proxy/protocols/spop/payloads.ts';
import { runs } from '../support/property-runs.js';
import * as spop from '../support/spop.js';
import { damaged } from './bytes.js';

const MAX_SIZE = 4096;
const bytes = fc.uint8Array({ maxLength: 300, size: 'medium' }).map((each) => Buffer.from(each));
const integer = fc
  .oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(0n, 300_000n))
  .map((value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value));
const text = bytes.map((each) => each.toString('latin1'));
const value = fc.oneof(fc.constant(null), fc.boolean(), integer, text, bytes);
const names = fc.constantFrom('a', 'path', 'x.y');
const values = fc.dictionary(names, value, { noNullPrototype: true });
const ids = fc.record({ streamId: fc.maxSafeNat(), frameId: fc.nat() });
const cuts = fc.array(fc.nat(), { maxLength: 6 });

const READERS = {
  [spop.HELLO]: readProxyHello,
  [spop.AGENT_HELLO]: (frame) => readAgentHello(frame, { maxFrameSize: 16_380, pipelining: true }),
  [spop.AGENT_DISCONNECT]: ({ payload }) => readDisconnect(payload).status,
  [spop.NOTIFY]: ({ payload }) => readMessages(payload),
  [spop.ACK]: ({ payload }) => readAssignments(payload),
};

/** Each piece is wiped once it has been fed, as a socket's buffer is. */
function read(wire, places = []) {
  const frames = [];
  const parser = new FrameParser(MAX_SIZE, (frame) =>
    frames.push([frame.streamId, frame.frameId, READERS[frame.type]?.(frame)]),
  );
  const ends = [...places.map((place) => place % (wire.length + 1)), wire.length].toSorted((a, b) => a - b);
  for (const [index, end] of ends.entries()) {
    const lent = Buffer.from(wire.subarray(ends[index - 1] ?? 0, end));
    const fault = parser.feed(lent);
    lent.fill(0);
    if (fault) return { frames, status: fault.status };
  }
  return { frames };
}

const inTransaction = (args) => Object.fromEntries(Object.entries(args).map(([name, each]) => [`txn.${name}`, each]));
const exchange = (args, id) =>
  Buffer.concat([
    spop.frame(spop.NOTIFY, spop.message('m', args), id),
    spop.frame(spop.ACK, spop.actions(inTransaction(args)), id),
  ]);

test('messages and actions read back the same, wherever they are split', () => {
  const property = fc.property(values, ids, cuts, (args, id, places) => {
    const entries = Object.entries(args).map(([name, each]) => [name, each ?? undefined]);
    expect(read(exchange(args, id), places)).toEqual({
      frames: [
        [id.streamId, id.frameId, [{ name: 'm', args: new Map(entries) }]],
        [id.streamId, id.frameId, entries.map(([name, each]) => ({ scope: 'txn', name, value: each }))],
      ],
    });
  });
  fc.assert(property, runs(500));
});

test('values are written as another codec writes them', () => {
  const written = (each) => [...Buffer.from(encodeValue(each ?? undefined), 'latin1')];
  fc.assert(
    fc.property(value, (each) => written(each).join() === spop.typed(each).join()),
    runs(1000),
  );
  expect(written(IpAddress.parse('10.0.0.1'))).toEqual([6, 10, 0, 0, 1]);
});

test('damaged frames give one result, wherever they are split', () => {
  const greetings = Buffer.concat([
    spop.frame(spop.HELLO, spop.pairs({ 'supported-versions': '2.0', 'max-frame-size': 999, healthcheck: true })),
    spop.agentHello(),
    spop.frame(spop.AGENT_DISCONNECT, spop.pairs({ 'status-code': 3, message: 'no' })),
  ]);
  const valid = fc.oneof(
    fc.constant(greetings),
    fc.tuple(values, ids).map((both) => exchange(...both)),
  );
  const property = fc.property(damaged(valid), cuts, (wire, places) => {
    expect(read(wire, places)).toEqual(read(wire));
  });
  fc.assert(property, runs(1500));
});
