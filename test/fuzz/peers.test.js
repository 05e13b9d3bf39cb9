import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clock } from '../../proxy/io/clock.ts';
import { integer, ProtocolError, Reader } from '../../proxy/protocols/varint.ts';
import { applyState } from '../../proxy/features/tables/changes.ts';
import { keyFromBytes } from '../../proxy/features/tables/keys.ts';
import { DATA_TYPES, isArray, isRate, Kind, Layout } from '../../proxy/features/tables/layout.ts';
import { definition, MessageParser, update } from '../../proxy/features/tables/peers/messages.ts';
import { Table } from '../../proxy/features/tables/table.ts';
import { exportValues, readValue, setValue } from '../../proxy/features/tables/values.ts';

const runs = (count) => ({ seed: 20_240_611, numRuns: count * Number(process.env.FUZZ_SCALE ?? 1) });
const KEY_LENGTHS = { ip: 4, ipv6: 16, integer: 4, string: 17, binary: 16 };

const storedItem = (type) =>
  fc.record({
    type: fc.constant(type),
    length: isArray(type) ? fc.integer({ min: 1, max: 5 }) : fc.constant(1),
    period: isRate(type) ? fc.integer({ min: 1, max: 2 ** 31 - 1 }) : fc.constant(0),
  });

/** A table with one entry, and the messages that carry it. */
const conversation = fc
  .record({
    keyType: fc.constantFrom(...Object.keys(KEY_LENGTHS)),
    stored: fc.subarray([...DATA_TYPES]).chain((types) => fc.tuple(...types.map(storedItem))),
    bytes: fc.uint8Array({ minLength: 16, maxLength: 16 }),
    numbers: fc.array(fc.integer({ min: 1, max: 2 ** 32 - 1 }), { minLength: 1 }),
    serverKey: fc.string(),
  })
  .map(({ keyType, stored, bytes, numbers, serverKey }) => {
    const config = { keyType, keyLength: KEY_LENGTHS[keyType], sharedName: '/t', size: 4, expire: 0, purge: true };
    const table = new Table(config, new Layout(stored));
    const entry = table.obtain(keyFromBytes(keyType, Buffer.from(bytes).toString('latin1', 0, config.keyLength)));
    entry.serverKey = serverKey;
    for (const [index, column] of table.layout.columns.entries()) {
      if (column.kind !== Kind.ServerKey) setValue(entry.values, column, numbers[index % numbers.length]);
    }
    return { table, entry, wire: Buffer.from(definition(7, table) + update(table, entry, 1), 'latin1') };
  });

function parse(wire, cuts = []) {
  const seen = [];
  const note = (...event) => seen.push(structuredClone(event));
  const parser = new MessageParser({ onSignal: note, onAck: note, onUpdate: ({ name }, entry) => note(name, entry) });
  const ends = [...cuts.map((cut) => cut % (wire.length + 1)).toSorted((a, b) => a - b), wire.length];
  try {
    for (const [index, end] of ends.entries()) parser.push(wire.subarray(ends[index - 1] ?? 0, end));
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    seen.push(error.message);
  }
  return seen;
}

test('integers come back as they were sent', () => {
  expect(Buffer.from(integer(0x1234), 'latin1').toString('hex')).toBe('f49401');
  const check = (value) => new Reader(Buffer.from(integer(value), 'latin1')).integer() === value;
  fc.assert(fc.property(fc.oneof(fc.nat(300_000), fc.maxSafeInteger()), check), runs(2000));
});

test('an entry of any table comes back as it was sent, however the bytes are split', () => {
  const check = ({ table, entry, wire }, cuts) => {
    const [[name, { key, values, serverKey }]] = parse(wire, cuts);
    expect([name, key]).toEqual(['/t', entry.key]);
    const { columns } = table.layout;
    const copy = new Table(table.config, table.layout);
    const learned = applyState(copy, { key, values, serverKey, lifetime: null, peer: null, holds: 0 });
    expect(exportValues(learned.values, table.layout)).toEqual(exportValues(entry.values, table.layout));
    expect(learned.serverKey).toBe(columns.some(({ kind }) => kind === Kind.ServerKey) ? entry.serverKey : '');
  };
  fc.assert(fc.property(conversation, fc.array(fc.nat()), check), runs(300));
});

test('damaged messages give a protocol error or sound entries, the same however they are split', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.uint8Array({ maxLength: 12 }), fc.nat(3)), {
    minLength: 1,
    maxLength: 4,
  });
  const check = ({ table, wire }, edits, cuts) => {
    const damaged = edits.reduce((bytes, [place, inserted, removed]) => {
      const at = place % (bytes.length + 1);
      return Buffer.concat([
        bytes.subarray(0, at),
        inserted.subarray(0, place % 2 ? removed : undefined),
        bytes.subarray(at + removed),
      ]);
    }, wire);
    const seen = parse(damaged);
    expect(parse(damaged, cuts)).toEqual(seen);
    for (const [, sent] of seen.filter((event) => event[1]?.key !== undefined)) {
      const entry = applyState(table, { ...sent, peer: 'other', holds: 0 });
      expect(entry.expiresAt).toBeGreaterThan(clock.now);
      for (const column of table.layout.columns) expect(Number.isFinite(readValue(entry.values, column))).toBe(true);
    }
  };
  fc.assert(fc.property(conversation, damage, fc.array(fc.nat()), check), runs(1500));
});
