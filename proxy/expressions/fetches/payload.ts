import { ConfigError } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';
import { countArgument } from '../integer.ts';
import { fetchOf, fetchWith, mayChange, withAliases } from '../rows.ts';
import type { Evaluate, FetchKeyword, Needs } from '../sample.ts';
import { lowerCase } from '../text.ts';
import { EMPTY, isResponding } from './messages.ts';

/** The raw bytes so far. An HTTP stream has none, except for a health check, whose stream has no client. */
type Bytes = (stream: Stream) => Buffer | undefined;
const requestBytes: Bytes = (stream) => (stream.isHttp ? undefined : (stream.requestBody?.bytes ?? EMPTY));
const responseBytes: Bytes = (stream) =>
  stream.isHttp && stream.session.transport ? undefined : (stream.responseBody?.bytes ?? EMPTY);
const eitherBytes: Bytes = (stream) => (isResponding(stream) ? responseBytes : requestBytes)(stream);

function slice(stream: Stream, bytes: Buffer, start: number, end: number): Buffer | undefined {
  if (start < 0 || end > stream.backlogLimit) return undefined;
  return end > bytes.length ? mayChange(stream) : bytes.subarray(start, end);
}

function payloadFetches(prefix: string, needs: Needs, whose: string, bytesOf: Bytes): FetchKeyword[] {
  const rows = [
    fetchWith(
      `${prefix}payload(<offset>,<length>)`,
      'bin',
      needs,
      `Raw bytes of ${whose}; a length of 0 takes all that has come.`,
      ([from, count]) => {
        const [offset, length] = [countArgument(from), countArgument(count)];
        return (stream) => {
          const bytes = bytesOf(stream);
          if (!bytes || length > 0) return bytes && slice(stream, bytes, offset, offset + length);
          mayChange(stream);
          return offset > bytes.length ? undefined : bytes.subarray(offset);
        };
      },
    ),
    fetchWith(
      `${prefix}payload_lv(<offset>,<size>[,<start>])`,
      'bin',
      needs,
      `A block of ${whose} whose length is the big-endian number at an offset; a signed start counts from after it.`,
      ([from, count, startText = '+0']) => {
        const [offset, size] = [countArgument(from), countArgument(count, 0, 1)];
        const start = countArgument(startText, 0, -Infinity) + (/^[+-]/.test(startText) ? offset + size : 0);
        if (start < 0) throw new ConfigError('the block would start before the first byte');
        return (stream) => {
          const bytes = bytesOf(stream);
          const length =
            bytes && slice(stream, bytes, offset, offset + size)?.reduce((sum, byte) => sum * 256 + byte, 0);
          return length ? slice(stream, bytes!, start, start + length) : undefined;
        };
      },
    ),
  ];
  return rows.map((row) => ({ ...row, match: 'bin' }));
}

function lengthOf(bytesOf: Bytes, counted: (stream: Stream) => number): Evaluate<number> {
  return (stream) => {
    mayChange(stream);
    return bytesOf(stream)?.length ?? counted(stream);
  };
}

/** The cookie of an RDP connection request; with an empty name, whichever it is. */
function rdpCookie(stream: Stream, name: string): string | undefined {
  const text = requestBytes(stream)?.toString('latin1', 11);
  if (text === undefined) return undefined;
  if (text.length <= 7) return mayChange(stream);
  if (!/^cookie:/i.test(text)) return undefined;
  const [, key, value] = /^.{7} *(?! )([^=]*)=([^\r]*)\r\n/.exec(text) ?? [];
  if (key === undefined) return mayChange(stream);
  return name === '' || lowerCase(key) === lowerCase(name) ? value : undefined;
}

/** The tokens of a distcc request that are followed by as many bytes as their number says. */
const DISTCC_BODIES = ['ARGV', 'DOTI', 'SERR', 'SOUT', 'DOTO'];

function distccFetch<T>(
  [token = '', occurrence]: readonly string[],
  read: (stream: Stream, bytes: Buffer, start: number, size: number) => T | undefined,
): Evaluate<T> {
  if (token.length !== 4) throw new ConfigError('a distcc token has four letters');
  const wanted = countArgument(occurrence) || 1;
  return (stream) => {
    const bytes = eitherBytes(stream);
    for (let at = 0, seen = 0; bytes;) {
      if (at + 12 > bytes.length) return mayChange(stream);
      const [, name, hex] = /^(.{4})([\da-f]{8})/i.exec(bytes.toString('latin1', at, (at += 12))) ?? [];
      if (name === undefined) break;
      const size = parseInt(hex!, 16);
      if (name === token && ++seen === wanted) return read(stream, bytes, at, size);
      if (DISTCC_BODIES.includes(name)) at += size;
    }
    return undefined;
  };
}

export const payloadFetchRows: readonly FetchKeyword[] = [
  ...payloadFetches('req.', 'request', 'the client', requestBytes),
  ...payloadFetches('res.', 'response', 'the server', responseBytes),
  ...payloadFetches('', 'request', 'the client, or in a response rule the server', eitherBytes),
  ...withAliases(
    fetchOf(
      'req.len',
      'sint',
      'request',
      "How many of the client's bytes are waiting.",
      lengthOf(requestBytes, (stream) => stream.bytesIn),
    ),
    'req_len',
  ),
  fetchOf(
    'res.len',
    'sint',
    'response',
    "How many of the server's bytes are waiting.",
    lengthOf(responseBytes, (stream) => stream.responseBody?.size ?? 0),
  ),
  fetchOf('wait_end', 'bool', 'nothing', 'True once the inspect delay is over.', (stream) =>
    stream.inspecting ? mayChange(stream) : true,
  ),
  ...withAliases(
    {
      ...fetchWith(
        'req.rdp_cookie([<name>])',
        'str',
        'request',
        'The cookie of an RDP connection request.',
        ([name = '']) =>
          (stream) =>
            rdpCookie(stream, name),
      ),
      acls: { req_rdp_cookie: 'str' },
    },
    'rdp_cookie',
  ),
  ...withAliases(
    {
      ...fetchWith(
        'req.rdp_cookie_cnt([<name>])',
        'sint',
        'request',
        '1 if there is such an RDP cookie, else 0.',
        ([name = '']) =>
          (stream) =>
            rdpCookie(stream, name) !== undefined ? 1 : stream.wantsMore ? undefined : 0,
      ),
      acls: { req_rdp_cookie_cnt: 'int' },
    },
    'rdp_cookie_cnt',
  ),
  fetchWith(
    'distcc_param(<token>[,<occurrence>])',
    'sint',
    'request',
    'The number after a token of a distcc message.',
    (args) => distccFetch(args, (_stream, _bytes, _start, size) => size),
  ),
  fetchWith(
    'distcc_body(<token>[,<occurrence>])',
    'bin',
    'request',
    'The bytes after a token of a distcc message.',
    (args) => distccFetch(args, (stream, bytes, start, size) => slice(stream, bytes, start, start + size)),
  ),
];
