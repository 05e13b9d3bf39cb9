import fc from 'fast-check';
import { expect, test } from 'vitest';
import { OutputParser } from '../../proxy/protocols/fastcgi/output.ts';
import { buildParams, encodePairs, parsePairs } from '../../proxy/protocols/fastcgi/pairs.ts';
import { RecordParser } from '../../proxy/protocols/fastcgi/records.ts';
import { record, STDOUT } from '../support/fastcgi.js';
import { runs } from '../support/property-runs.js';
import { damaged } from './bytes.js';

const text = fc.uint8Array({ maxLength: 300, size: 'medium' }).map((bytes) => Buffer.from(bytes).toString('latin1'));
const records = fc.array(fc.tuple(fc.nat(12), fc.nat(65_535), text, fc.nat(9)), { minLength: 1, maxLength: 5 });
const wire = (list) => Buffer.concat(list.map((each) => record(...each)));
const cuts = fc.array(fc.nat(), { maxLength: 6 });

/** Lends each piece in a buffer with other bytes around it, and wipes that afterwards, as a socket does. */
function inPieces(bytes, places, feed) {
  const ends = [...places.map((place) => place % bytes.length), bytes.length].toSorted((a, b) => a - b);
  return ends.every((end, index) => {
    const lent = Buffer.concat([Buffer.from('<'), bytes.subarray(ends[index - 1] ?? 0, end), Buffer.from('>')]);
    const accepted = feed(lent, 1, lent.length - 1);
    lent.fill(0);
    return accepted;
  });
}

/** Each byte of output is an event of its own, so that the pieces leave no trace. */
function read(bytes, places = []) {
  const events = [];
  const parser = new RecordParser({
    onOutput: (id, buffer, start, end) => buffer.subarray(start, end).forEach((byte) => events.push(`${id} ${byte}`)),
    onRecord: (type, id, content) => events.push([type, id, content.toString('latin1')]),
  });
  return { events, valid: inPieces(bytes, places, (...piece) => parser.feed(...piece)) };
}

test('records read back the same, wherever they are split', () => {
  const property = fc.property(records, cuts, (list, places) => {
    const events = list.flatMap(([type, id, content]) =>
      type === STDOUT && content
        ? [...Buffer.from(content, 'latin1')].map((byte) => `${id} ${byte}`)
        : [[type, id, content]],
    );
    expect(read(wire(list), places)).toEqual({ events, valid: true });
  });
  fc.assert(property, runs(500));
});

test('damaged records give one result, wherever they are split', () => {
  const property = fc.property(damaged(records.map(wire)), cuts, (bytes, places) => {
    expect(read(bytes, places)).toEqual(read(bytes));
  });
  fc.assert(property, runs(1500));
});

test('parameters read back the same, and only one that is too large spans two records', () => {
  const long = fc.integer({ min: 20_000, max: 140_000 }).map((length) => 'x'.repeat(length));
  const property = fc.property(fc.array(fc.tuple(text, fc.oneof(text, long)), { maxLength: 5 }), (pairs) => {
    const contents = read(buildParams(7, pairs)).events.map(([, , content]) => Buffer.from(content, 'latin1'));
    expect(contents.findIndex(({ length }) => length === 0)).toBe(contents.length - 1);
    expect(parsePairs(Buffer.concat(contents))).toEqual(pairs);
    if (pairs.every(([, value]) => value.length < 65_000)) expect(contents.flatMap(parsePairs)).toEqual(pairs);
  });
  fc.assert(property, runs(100));
});

test('damaged pairs are refused, or hold no more than came', () => {
  const valid = fc.array(fc.tuple(text, text), { minLength: 2, maxLength: 4 }).map(encodePairs);
  const property = fc.property(
    damaged(valid),
    (bytes) => (parsePairs(bytes) ?? []).flat().join('').length <= bytes.length,
  );
  fc.assert(property, runs(1000));
});

test('damaged output is refused or gives a clean head, wherever it is split', () => {
  const line = fc.constantFrom('Status: 404 No', 'Status: 204', 'Location: /a', 'Content-Length: 2', 'A: b');
  const output = fc.array(line, { maxLength: 4 }).map((lines) => Buffer.from([...lines, '', 'body'].join('\r\n')));
  const parse = (bytes, places) => {
    const result = { body: '' };
    const handler = {
      onHead: ({ status, reason, headers }) => (result.head = [status, reason, ...headers.list]),
      onBody: (buffer, start, end) => (result.body += buffer.toString('latin1', start, end)),
      onMessageEnd() {},
    };
    const parser = new OutputParser(handler, { bufferSize: 1024, maxHeaders: 20 });
    return inPieces(bytes, places, (...piece) => parser.feed(...piece) >= 0) && parser.partialHead === null && result;
  };
  const property = fc.property(damaged(output), cuts, (bytes, places) => {
    const whole = parse(bytes, []);
    expect(parse(bytes, places)).toEqual(whole);
    if (whole) expect(whole.head.join(' ')).toMatch(/^[2-9]\d\d [^\r\n]*$/);
  });
  fc.assert(property, runs(2000));
});
