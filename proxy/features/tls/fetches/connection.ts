import { clientFault, faultName, serverSocketFault } from '../../../core/connection-errors.ts';
import type { Stream } from '../../../core/stream.ts';
import { converterOf, fetchOf } from '../../../expressions/rows.ts';
import type { ConverterKeyword, FetchKeyword, Needs, SampleOf, SampleType } from '../../../expressions/sample.ts';
import { verifyName } from '../../../protocols/x509/verify-codes.ts';
import type { ConnectionError, TlsSession } from '../session.ts';

const SECRETS = [
  'CLIENT_EARLY_TRAFFIC_SECRET',
  'CLIENT_HANDSHAKE_TRAFFIC_SECRET',
  'SERVER_HANDSHAKE_TRAFFIC_SECRET',
  'CLIENT_TRAFFIC_SECRET_0',
  'SERVER_TRAFFIC_SECRET_0',
  'EXPORTER_SECRET',
  'EARLY_EXPORTER_SECRET',
];

const GROUPS: Readonly<Record<number, string>> = {
  23: 'prime256v1',
  24: 'secp384r1',
  25: 'secp521r1',
  29: 'X25519',
  30: 'X448',
  256: 'ffdhe2048',
  257: 'ffdhe3072',
  258: 'ffdhe4096',
  259: 'ffdhe6144',
  260: 'ffdhe8192',
  4587: 'SecP256r1MLKEM768',
  4588: 'X25519MLKEM768',
  4589: 'SecP384r1MLKEM1024',
};

interface Side {
  short: 'fc' | 'bc';
  peer: 'client' | 'server';
  needs: Needs;
  tls(stream: Stream): TlsSession | null;
  error(stream: Stream): ConnectionError | null | undefined;
}

const FRONT: Side = {
  short: 'fc',
  peer: 'client',
  needs: 'session',
  tls: ({ session }) => session.tls,
  error: clientFault,
};
const BACK: Side = {
  short: 'bc',
  peer: 'server',
  needs: 'server',
  tls: ({ serverTls }) => serverTls,
  error: (stream) => stream.serverTls?.failure ?? serverSocketFault(stream),
};

function keyBits({ cipher }: TlsSession): number | undefined {
  if (cipher === '') return undefined;
  if (cipher.includes('CHACHA20')) return 256;
  return Number(/(?:AES|ARIA|CAMELLIA)_?(128|256)/.exec(cipher)?.[1] ?? (cipher.includes('CBC3') ? 112 : 0));
}

function field<T extends SampleType>(
  side: Side,
  name: string,
  type: T,
  doc: string,
  read: (tls: TlsSession) => SampleOf[T] | undefined,
): FetchKeyword {
  return fetchOf(`ssl_${side.short}_${name}`, type, side.needs, doc, (stream) => {
    const tls = side.tls(stream);
    return tls ? read(tls) : undefined;
  });
}

function sideFetches(side: Side): FetchKeyword[] {
  const { short, peer, needs } = side;
  const known = (stream: Stream): boolean => side === FRONT || stream.server !== null;
  return [
    fetchOf(
      `ssl_${short}`,
      'bool',
      needs,
      `Whether the ${peer}'s connection uses TLS.`,
      (stream) => side.tls(stream) !== null,
    ),
    fetchOf(
      `${short}_err`,
      'sint',
      needs,
      `The number of what went wrong in setting up the ${peer}'s connection, or 0.`,
      (stream) => (known(stream) ? (side.error(stream)?.code ?? 0) : undefined),
    ),
    fetchOf(`${short}_err_name`, 'str', needs, 'Its short name, such as `SSL_HANDSHAKE`.', (stream) => {
      const error = side.error(stream);
      return error ? faultName(error) : undefined;
    }),
    fetchOf(`${short}_err_str`, 'str', needs, 'The same in words.', (stream) =>
      known(stream) ? (side.error(stream)?.message ?? 'Success') : undefined,
    ),
    fetchOf(
      `ssl_${short}_is_resumed`,
      'bool',
      needs,
      `Whether the session with the ${peer} was resumed.`,
      (stream) => side.tls(stream)?.resumed ?? false,
    ),
    field(side, 'protocol', 'str', `The TLS version agreed with the ${peer}.`, ({ protocol }) => protocol || undefined),
    field(side, 'cipher', 'str', `The cipher agreed with the ${peer}.`, ({ cipher }) => cipher || '(NONE)'),
    field(side, 'alg_keysize', 'sint', "The size of that cipher's key, in bits.", keyBits),
    field(side, 'use_keysize', 'sint', 'The bits of it that are used.', keyBits),
    field(side, 'alpn', 'str', `The application protocol agreed with the ${peer}.`, ({ alpn }) => alpn || undefined),
    field(side, 'npn', 'str', 'The protocol agreed by NPN: none, since only ALPN is spoken.', () => undefined),
    field(side, 'curve', 'str', `The group of the key exchange with the ${peer}.`, ({ group }) => GROUPS[group ?? 0]),
    field(side, 'session_id', 'bin', `The id of the session with the ${peer}.`, (tls) => tls.sessionField('id')),
    field(side, 'session_key', 'bin', `The master key of the session with the ${peer}.`, (tls) =>
      tls.sessionField('key'),
    ),
    field(side, 'unique_id', 'bin', `RFC 5929's channel binding for the ${peer}'s connection.`, (tls) =>
      tls.uniqueId(side === FRONT),
    ),
    field(
      side,
      'client_random',
      'bin',
      `The ClientHello's random${side === BACK ? ', with `tune.ssl.keylog`' : ''}.`,
      ({ clientRandom }) => (clientRandom === undefined ? undefined : Buffer.from(clientRandom, 'latin1')),
    ),
    field(side, 'err', 'sint', `OpenSSL's error in the handshake with the ${peer}, or 0.`, ({ libraryError }) =>
      parseInt(libraryError?.split(':')[1] ?? '0', 16),
    ),
    field(side, 'err_str', 'str', 'The same in words.', ({ libraryError }) => libraryError),
    ...SECRETS.map((label) =>
      field(side, label.toLowerCase(), 'str', `The ${label} of a key log, with \`tune.ssl.keylog\`.`, ({ secrets }) =>
        secrets?.get(label),
      ),
    ),
  ];
}

export const CONNECTION_FETCHES: readonly FetchKeyword[] = [
  ...sideFetches(FRONT),
  ...sideFetches(BACK),
  {
    ...field(FRONT, 'sni', 'str', 'The host name that the client asked for.', ({ serverName }) => serverName),
    acls: { ssl_fc_sni_end: 'end', ssl_fc_sni_reg: 'reg' },
  },
  field(
    FRONT,
    'crtname',
    'str',
    'The name of the certificate that the client was given.',
    (tls) => tls.ownName || undefined,
  ),
  field(FRONT, 'early_rcvd', 'bool', 'Whether early data was taken: never, since it is declined.', () => false),
  field(BACK, 'sni', 'str', 'The host name that was sent to the server.', ({ serverName }) => serverName),
  fetchOf(
    'ssl_fc_has_sni',
    'bool',
    'session',
    'Whether the client asked for a host name.',
    ({ session }) => session.tls?.serverName !== undefined,
  ),
  field(FRONT, 'has_crt', 'bool', 'Whether the client presented a certificate in this very handshake.', (tls) =>
    tls.failure ? undefined : !tls.resumed && tls.peer !== undefined,
  ),
  field(
    FRONT,
    'has_early',
    'bool',
    'Whether the request came as early data over QUIC, and the handshake is not done yet.',
    ({ handshakeDone }) => handshakeDone !== null,
  ),
];

export const TLS_CONVERTERS: readonly ConverterKeyword[] = [
  converterOf(
    'x509_v_err_str',
    'sint',
    'str',
    "OpenSSL's name for a verify error.",
    (code) => verifyName(Number(code)) ?? String(code),
  ),
];
