import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Channel } from '../../proxy/protocols/http/h3/channel.ts';
import { ControlReader } from '../../proxy/protocols/http/h3/control.ts';
import { putInteger, readIntegers } from '../../proxy/protocols/http/h3/frames.ts';
import { decoder, encoder } from '../../proxy/protocols/http/h3/qpack.ts';
import { runs } from '../support/property-runs.js';
import { DATA, frame, framesOf, GOAWAY, headers, join, SETTINGS } from '../support/quic.js';
import { damaged } from './bytes.js';

const name = fc.oneof(
  fc.constantFrom('accept', 'vary', ':status', 'content-type'),
  fc.stringMatching(/^[a-z-]{1,30}$/),
);
const value = fc.oneof(fc.constantFrom('*/*', 'origin', '200', '421'), fc.string({ maxLength: 300, size: 'max' }));
const fields = fc.array(fc.tuple(name, value), { maxLength: 6 });
const cuts = fc.array(fc.nat(), { maxLength: 6 });
const decode = (block) => decoder.decode(block, 0, block.length, 1e6, 100);

function encode(pairs) {
  encoder.begin();
  for (const pair of pairs) encoder.field(...pair);
  return Buffer.from(encoder.buffer.subarray(encoder.frame(), encoder.length));
}

/** Calls `read` for each piece, from a buffer that is then overwritten, as the shared one is. */
function inPieces(bytes, places, read) {
  const ends = [...places.map((place) => place % (bytes.length + 1)).toSorted((a, b) => a - b), bytes.length];
  for (const [index, end] of ends.entries()) {
    const piece = join('###', bytes.subarray(ends[index - 1] ?? 0, end), '###');
    read(piece, 3, piece.length - 3, index === ends.length - 1);
    piece.fill(0x23);
  }
}

/** All that a request's stream reports of these bytes. */
function readRequest(bytes, places) {
  const seen = { head: null, body: '', outcome: null };
  const connection = {
    isServer: true,
    limits: { maxHeaders: 10 },
    transport: { resetStream: (_, code) => (seen.outcome ??= code), stopStream() {} },
    fail: (code) => channel.lose(code, 'invalid'),
    remove() {},
    noteViolation() {},
  };
  const channel = Object.assign(new Channel(connection, 0, 4000), {
    onHead(block) {
      seen.head = block;
      channel.hasHead = true;
    },
    onBody: (buffer, start, end) => (seen.body += buffer.toString('latin1', start, end)),
    onBodyEnd: () => (seen.outcome = 'end'),
    onLost() {},
  });
  inPieces(bytes, places, (...piece) => channel.read(...piece));
  return seen;
}

const request = fc.record({
  head: fields,
  pieces: fc.array(fc.tuple(fc.constantFrom(DATA, 0x21, 0x4000), fc.string())),
});
const bytesOf = ({ head, pieces }) => join(headers(head), ...pieces.map((piece) => frame(...piece)));

test('integers and fields come back as they were packed', () => {
  const property = fc.property(fields, fc.maxSafeNat(), (pairs, number) => {
    expect(decode(framesOf(encode(pairs))[0].payload)).toEqual({ list: pairs.flat(), fault: null });
    const bytes = Buffer.alloc(8);
    expect(readIntegers(bytes, 0, putInteger(bytes, 0, number))).toEqual([number]);
  });
  fc.assert(property, runs(500));
});

test('any block gives harmless fields or a refusal', () => {
  const blocks = fc.oneof(
    fc.uint8Array({ maxLength: 60 }).map((bytes) => join([0, 0], bytes)),
    damaged(fields.map((pairs) => framesOf(encode(pairs))[0].payload)),
  );
  const property = fc.property(blocks, (block) => {
    expect(decode(block)?.list.filter((text) => typeof text !== 'string' || /[\0\r\n]/.test(text)) ?? []).toEqual([]);
  });
  fc.assert(property, runs(3000));
});

test('a request is read whole, wherever the packets cut it', () => {
  const property = fc.property(request, cuts, (made, places) => {
    const body = made.pieces.map(([type, text]) => (type === DATA ? text : '')).join('');
    expect(readRequest(bytesOf(made), places)).toEqual({
      head: { list: made.head.flat(), fault: null },
      body,
      outcome: 'end',
    });
  });
  fc.assert(property, runs(500));
});

test('a damaged request has one outcome, wherever the packets cut it', () => {
  const property = fc.property(damaged(request.map(bytesOf)), cuts, (bytes, places) => {
    const whole = readRequest(bytes, []);
    expect(whole.outcome).not.toBeNull();
    expect(readRequest(bytes, places)).toEqual(whole);
  });
  fc.assert(property, runs(2000));
});

test('a damaged control stream has one outcome, wherever the packets cut it', () => {
  function readControl(bytes, places, isServer) {
    const calls = [];
    const note = (what) => (argument) => calls.push([what, argument]);
    const names = ['claimType', 'ignore', 'onSettings', 'onGoAway', 'noteGlitch', 'fail'];
    const reader = new ControlReader(2, { isServer, ...Object.fromEntries(names.map((each) => [each, note(each)])) });
    inPieces(bytes, places, (buffer, start, end) => reader.read(buffer, start, end));
    return calls;
  }
  const valid = fc.constantFrom(
    join([0], frame(SETTINGS, '\x06\x44\x00\x08\x01'), frame(0x21, 'abc'), frame(13, '\x08'), frame(GOAWAY, '\x04')),
    join([2, 0x20]),
    join([3, 0x44, 0x7f, 0x81, 0x01]),
  );
  const property = fc.property(damaged(valid), cuts, fc.boolean(), (bytes, places, isServer) => {
    const whole = readControl(bytes, [], isServer);
    expect(whole.slice(0, -1).map(([what]) => what)).not.toContain('fail');
    expect(readControl(bytes, places, isServer)).toEqual(whole);
  });
  fc.assert(property, runs(2000));
});
