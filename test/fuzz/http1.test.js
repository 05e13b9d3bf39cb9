import { createServer, request as sendRequest } from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readRequestHead } from '../../proxy/protocols/http/h1/heads.ts';
import { RequestParser, ResponseParser } from '../../proxy/protocols/http/h1/parser.ts';
import { writeChunk, writeLastChunk, writeRequest, writeResponse } from '../../proxy/protocols/http/h1/writer.ts';
import { CHUNKED } from '../../proxy/protocols/http/message.ts';
import { readBuffer } from '../../proxy/io/write-batch.ts';
import { runs } from '../support/property-runs.js';

const LIMITS = { bufferSize: 4096, maxHeaders: 50 };
const OTHER_HEAD = Buffer.from('GET / HTTP/1.1\r\nOther: 1\r\n\r\n');
const body = fc.constantFrom('', 'a', 'hello', '0\r\n\r\n', 'GET /smuggled HTTP/1.1\r\nhost: a\r\n\r\n');
const field = fc.constantFrom(
  'Host: a',
  'X-A: 1',
  'x-b:',
  'X-C: a\r\n b',
  'Connection: keep-alive',
  'Accept:\t*/* ',
  'TE: trailers',
  'TE: gzip',
  'Connection: close, X-A',
  'HOST: A',
);
const framed = fc.oneof(
  body.map((text) => `Content-Length: ${text.length}\r\n\r\n${text}`),
  fc
    .tuple(
      fc.array(body.filter(Boolean), { maxLength: 3 }),
      fc.constantFrom('', ';a=b', ' ;a'),
      fc.constantFrom('', 'X-T: 1\r\n'),
    )
    .map(
      ([chunks, extension, trailer]) =>
        `Transfer-Encoding: chunked\r\n\r\n${chunks.map((text) => `${text.length.toString(16)}${extension}\r\n${text}\r\n`).join('')}0\r\n${trailer}\r\n`,
    ),
);
const message = (...lines) =>
  fc
    .tuple(fc.constantFrom(...lines), fc.array(field, { maxLength: 4 }), framed)
    .map(([line, fields, rest]) => [line, ...fields, rest].join('\r\n'));
const splice = fc.record({
  at: fc.nat(),
  remove: fc.nat(2),
  insert: fc.oneof(
    fc.constantFrom(
      '',
      '\r',
      '\n',
      '\r\n',
      ' ',
      '\t',
      '\0',
      '\x0b',
      '\x7f',
      '\xa0',
      '\x85',
      ':',
      ',',
      ';',
      '0',
      '5',
      'f',
      '-',
      '+',
      '"',
    ),
    fc.constantFrom('Content-Length: 5\r\n', 'Transfer-Encoding: chunked\r\n', ', chunked', 'identity', '\r\n\r\n'),
  ),
});
/** Well-formed messages, then damaged here and there, and the places at which they will be cut into reads. */
const input = (messages) =>
  fc.record({
    text: fc
      .tuple(messages, fc.array(splice, { maxLength: 3 }))
      .map(([texts, edits]) =>
        edits.reduce(
          (text, { at, remove, insert }) =>
            text.slice(0, at % text.length) + insert + text.slice((at % text.length) + remove),
          texts.join(''),
        ),
      ),
    cuts: fc.array(fc.nat(), { maxLength: 12 }),
  });

/** What we read from the pieces, and the bytes that we would pass on. A message that fails or is cut short is left out. */
function relay(Parser, encode, text, cuts) {
  const result = { messages: [], bytes: '', failed: false };
  let current, out, chunked;
  const transport = {
    writeText: (more) => (out += more),
    compose(most, fill) {
      const bytes = Buffer.alloc(most);
      const length = fill(bytes, 0);
      expect(length).toBeLessThanOrEqual(most);
      out += bytes.toString('latin1', 0, length);
    },
    write: (buffer, from, to) => (out += buffer.toString('latin1', from, to)),
  };
  const parser = new Parser(
    {
      onHead(head) {
        current = { start: head.method ? `${head.method} ${head.target}` : head.status, body: '', head };
        chunked = head.length === CHUNKED;
        out = '';
        encode(transport, head);
        // Fields that are passed on as they came must give the same bytes as those written one by one.
        const whole = out;
        out = '';
        // Another head read in between means that the fields have to be found again in their text.
        if (text.length % 2) readRequestHead(OTHER_HEAD, 0, OTHER_HEAD.length, LIMITS, false);
        head.headers = head.headers.clone();
        encode(transport, head);
        expect(whole).toBe(out);
      },
      onBody(buffer, from, to) {
        current.body += buffer.toString('latin1', from, to);
        if (chunked) writeChunk(transport, buffer, from, to);
        else transport.write(buffer, from, to);
      },
      onMessageEnd(trailers) {
        if (chunked) writeLastChunk(transport, trailers, null);
        result.messages.push({
          start: current.start,
          body: current.body,
          fields: plain(current.head.headers.list),
          trailers: plain(trailers?.list ?? []),
        });
        result.bytes += out;
      },
    },
    LIMITS,
  );
  const points = [...new Set([0, ...cuts.map((cut) => cut % text.length), text.length])].sort((a, b) => a - b);
  for (let index = 1; index < points.length && !result.failed; index++) {
    const buffer = readBuffer;
    const end = buffer.write(`\r\n${text.slice(points[index - 1], points[index])}\r\n\r\n`, 'latin1') - 4;
    for (let at = 2; at < end && !result.failed;) {
      if (parser.done && Parser === ResponseParser) return result;
      if (parser.done) parser.reset();
      at = parser.feed(buffer, at, end);
      result.failed = at < 0;
    }
    buffer.fill(0, 0, end);
  }
  if (!result.failed) parser.close();
  return result;
}

const plain = (list) =>
  list.filter((_, index) => !/^(content-length|transfer-encoding|connection)$/.test(list[index & ~1]));

function socketWith(bytes) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  setImmediate(() => socket.push(bytes, 'latin1'));
  return socket;
}

async function readWhole(incoming, start) {
  const body = Buffer.concat(await incoming.toArray()).toString('latin1');
  return { start, body, fields: plain(incoming.rawHeaders), trailers: plain(incoming.rawTrailers) };
}

const turns = async () => {
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
};

const requests = fc.array(message('POST / HTTP/1.1', 'PUT /a?b HTTP/1.1', 'GET http://a/ HTTP/1.1'), {
  minLength: 1,
  maxLength: 3,
});

test('llhttp reads the requests that we forward as the same messages, however they were cut', async () => {
  let agreed = 0;
  const property = fc.asyncProperty(input(requests), async ({ text, cuts }) => {
    const encode = (transport, request) => writeRequest(transport, request, 'keep-alive', null);
    const ours = relay(RequestParser, encode, text, cuts);
    expect(ours.messages).toEqual(relay(RequestParser, encode, text, []).messages);
    const theirs = [];
    let refusal;
    const server = createServer({ requireHostHeader: false }, (incoming) =>
      theirs.push(readWhole(incoming, `${incoming.method} ${incoming.url}`)),
    );
    server.on('clientError', (error) => (refusal = error.code)).emit('connection', socketWith(ours.bytes));
    await turns();
    // llhttp knows a fixed list of methods and is pickier about URIs. Refusing is safe; reading otherwise is not.
    if (refusal) expect(['HPE_INVALID_METHOD', 'HPE_INVALID_URL']).toContain(refusal);
    expect(await Promise.all(theirs)).toEqual(refusal ? ours.messages.slice(0, theirs.length) : ours.messages);
    agreed += theirs.length;
  });
  await fc.assert(property, runs(3000));
  expect(agreed).toBeGreaterThan(1000);
});

test('llhttp reads the responses that we forward as the same messages, however they were cut', async () => {
  const responses = fc.tuple(message('HTTP/1.1 200 OK', 'HTTP/1.1 404 Not Found', 'HTTP/1.1 299'));
  const property = fc.asyncProperty(input(responses), async ({ text, cuts }) => {
    const encode = (transport, response) =>
      writeResponse(transport, response, { length: response.length, announce: true, connection: '', spelling: null });
    const ours = relay(ResponseParser, encode, text, cuts);
    expect(ours.messages).toEqual(relay(ResponseParser, encode, text, []).messages);
    fc.pre(ours.messages.length === 1 && ![101, 204, 304].includes(ours.messages[0].start));
    const socket = socketWith(ours.bytes);
    void turns().then(() => socket.push(null));
    const theirs = await new Promise((resolve, reject) => {
      sendRequest({ createConnection: () => socket }, (incoming) => resolve(readWhole(incoming, incoming.statusCode)))
        .on('error', reject)
        .end();
    });
    expect(theirs).toEqual(ours.messages[0]);
  });
  await fc.assert(property, runs(1500));
});
