import type { Stream } from '../../../core/stream.ts';
import { wrap } from '../../../expressions/integer.ts';
import { fetchOf, fetchWith, mayChange, withAliases } from '../../../expressions/rows.ts';
import type { FetchKeyword, SampleOf, SampleType } from '../../../expressions/sample.ts';
import { xxh64 } from '../../../expressions/xxhash.ts';
import type { Backlog } from '../../../protocols/http/backlog.ts';
import { cipherName } from '../cipher-names.ts';
import { type ClientHello, codes, EXTENSION, HANDSHAKE_RECORD, parseClientHello } from '../client-hello.ts';

const NOTHING: Buffer = Buffer.alloc(0);

function toList(numbers: readonly number[]): Buffer {
  return Buffer.from(numbers.flatMap((code) => [code >> 8, code]));
}

/** RFC 8701's reserved values, which clients sprinkle in at random. */
const isGrease = (code: number): boolean => (code & 0x0f0f) === 0x0a0a && code >> 8 === (code & 0xff);

const LISTS = {
  cipherlist: ['ciphers', (hello) => hello.ciphers],
  extlist: ['extensions', (hello) => toList(hello.extensionTypes)],
  eclist: ['groups', (hello) => hello.list(EXTENSION.groups, 2)],
  ecformats: ['point formats', (hello) => hello.list(EXTENSION.pointFormats, 1)],
  supported_versions: ['versions', (hello) => hello.list(EXTENSION.versions, 1)],
  sigalgs: ['signature algorithms', (hello) => hello.list(EXTENSION.signatureAlgorithms, 2)],
} satisfies Record<string, [string, (hello: ClientHello) => Buffer]>;

function captured<T extends SampleType>(
  list: keyof typeof LISTS,
  form: string,
  type: T,
  show: (list: Buffer) => SampleOf[T],
): FetchKeyword {
  const [what, read] = LISTS[list];
  const doc = `The client's ${what}, with \`tune.ssl.capture-buffer-size\`; an argument of 1 leaves out GREASE values.`;
  return fetchWith(
    `ssl_fc_${list}_${form}([<filter>])`,
    type,
    'session',
    doc,
    ([filter], { global }) =>
      ({ session }) => {
        const all = session.tls?.hello && read(session.tls.hello).subarray(0, global.tls.captureSize);
        return (
          all &&
          show(filter === '1' && list !== 'ecformats' ? toList(codes(all).filter((code) => !isGrease(code))) : all)
        );
      },
  );
}

const CAPTURED: readonly FetchKeyword[] = [
  ...(Object.keys(LISTS) as (keyof typeof LISTS)[]).map((list) => captured(list, 'bin', 'bin', (bytes) => bytes)),
  captured('cipherlist', 'hex', 'str', (bytes) => bytes.toString('hex').toUpperCase()),
  captured('cipherlist', 'str', 'str', (bytes) => codes(bytes).map(cipherName).join()),
  fetchOf('ssl_fc_cipherlist_xxh', 'sint', 'session', "A hash of the client's ciphers.", ({ session }) => {
    return session.tls?.hello && wrap(xxh64(session.tls.hello.ciphers, 0n));
  }),
  fetchOf(
    'ssl_fc_protocol_hello_id',
    'sint',
    'session',
    'The version field of the ClientHello.',
    ({ session }) => session.tls?.hello?.version,
  ),
];

const rawBytes = (stream: Stream, backlog: Backlog | null): Buffer | undefined =>
  stream.isHttp ? undefined : (backlog?.bytes ?? NOTHING);

function passingHello(stream: Stream): ClientHello | undefined {
  const bytes = rawBytes(stream, stream.requestBody);
  const hello = bytes && parseClientHello(bytes);
  return hello === 'incomplete' ? mayChange(stream) : hello === 'invalid' ? undefined : hello;
}

function passing<T extends SampleType>(
  name: string,
  type: T,
  doc: string,
  read: (hello: ClientHello) => SampleOf[T] | undefined,
): FetchKeyword {
  const row = fetchOf(`req.ssl_${name}`, type, 'request', `${doc}, in a ClientHello that passes through.`, (stream) => {
    const hello = passingHello(stream);
    return hello && read(hello);
  });
  return { ...row, requestOnly: true };
}

/** The type of the first handshake message, once its record is whole. */
function helloType(stream: Stream, backlog: Backlog | null): number | undefined {
  const bytes = rawBytes(stream, backlog);
  if (!bytes || (bytes[0] ?? HANDSHAKE_RECORD) !== HANDSHAKE_RECORD || (bytes[1] ?? 3) < 3) return undefined;
  if (bytes.length < 9 || bytes.length < 5 + bytes.readUInt16BE(3)) return mayChange(stream);
  // A rule that accepts on the type is followed by one that reads the name, so all of a hello must be there.
  return bytes[5] === 1 && parseClientHello(bytes) === 'incomplete' ? mayChange(stream) : bytes[5];
}

function helloVersion(stream: Stream): number | undefined {
  const bytes = rawBytes(stream, stream.requestBody);
  if (!bytes) return undefined;
  const first = bytes[0] ?? HANDSHAKE_RECORD;
  const isV2 = first >= 0x80;
  if (!isV2 && (first < 20 || first > 23)) return undefined;
  if (bytes.length < 11) return mayChange(stream);
  if (isV2 ? bytes[2] !== 1 : bytes[1] !== 3) return undefined;
  const size = isV2 ? 2 + (bytes.readUInt16BE(0) & 0x7fff) : 5 + bytes.readUInt16BE(3);
  if (bytes.length < size && !stream.backlogIsFinal) return mayChange(stream);
  const at = isV2 ? 3 : 9;
  return bytes.readUInt8(at) * 65536 + bytes.readUInt8(at + 1);
}

const PASSING: readonly FetchKeyword[] = [
  ...withAliases(
    passing('sni', 'str', 'The host name', (hello) => hello.serverName),
    'req_ssl_sni',
  ),
  {
    ...passing('alpn', 'str', 'The application protocols', () => undefined),
    compile: () => ({
      evaluate: (stream) => passingHello(stream)?.alpn[0],
      all: (stream) => passingHello(stream)?.alpn ?? [],
    }),
  },
  passing('ec_ext', 'bool', 'Whether there is a list of groups', (hello) => hello.extension(EXTENSION.groups) && true),
  passing('st_ext', 'sint', '0 without the ticket extension, 1 with it and 2 with a ticket', (hello) => {
    const ticket = hello.extension(EXTENSION.sessionTicket);
    return ticket ? (ticket.length > 0 ? 2 : 1) : 0;
  }),
  passing('cipherlist', 'bin', 'The ciphers', LISTS.cipherlist[1]),
  passing('supported_groups', 'bin', 'The groups', LISTS.eclist[1]),
  passing('sigalgs', 'bin', 'The signature algorithms', LISTS.sigalgs[1]),
  passing('keyshare_groups', 'bin', 'The groups that have a key', (hello) => toList(hello.keyShareGroups)),
  ...withAliases(
    fetchOf(
      'req.ssl_hello_type',
      'sint',
      'request',
      'The type of the TLS message that a client begins with: 1 for a hello.',
      (stream) => helloType(stream, stream.requestBody),
    ),
    'req_ssl_hello_type',
  ),
  ...withAliases(
    fetchOf(
      'res.ssl_hello_type',
      'sint',
      'response',
      'The type of the TLS message that a server begins with: 2 for a hello.',
      (stream) => helloType(stream, stream.responseBody),
    ),
    'rep_ssl_hello_type',
  ),
  ...withAliases<FetchKeyword>(
    {
      ...fetchOf(
        'req.ssl_ver',
        'sint',
        'request',
        'The version in a ClientHello that passes through; ACLs write TLS 1.0 as 3.1.',
        helloVersion,
      ),
      match: 'version',
    },
    'req_ssl_ver',
  ),
];

export const HELLO_FETCHES: readonly FetchKeyword[] = [...CAPTURED, ...PASSING];
