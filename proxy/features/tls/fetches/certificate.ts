import { ConfigError } from '../../../config/diagnostics.ts';
import { parseInteger } from '../../../config/values.ts';
import type { Stream } from '../../../core/stream.ts';
import { fetchOf, fetchWith } from '../../../expressions/rows.ts';
import type { Evaluate, FetchKeyword, Needs, SampleOf, SampleType } from '../../../expressions/sample.ts';
import { IpAddress } from '../../../io/ip.ts';
import { ALT_NAME, type Certificate } from '../../../protocols/x509/certificate.ts';
import { type Der, TAG } from '../../../protocols/x509/der.ts';
import type { DistinguishedName } from '../../../protocols/x509/name.ts';
import type { TlsSession } from '../session.ts';

type Find = (stream: Stream) => Certificate | undefined;

/** `YYMMDDhhmmssZ` */
function shortTime({ tag, body }: Der): string {
  return body.toString('latin1', tag === TAG.generalizedTime ? 2 : 0);
}

function compileName(
  args: readonly string[],
  find: (stream: Stream) => DistinguishedName | undefined,
): Evaluate<string> {
  const [entry = '', occurrence = '', format = ''] = args;
  if (format !== '' && format !== 'rfc2253')
    throw new ConfigError(`'${format}' is not a format; there is only 'rfc2253'`);
  if (entry === '') return (stream) => (format ? find(stream)?.rfc2253() : find(stream)?.oneLine());
  const number = occurrence === '' ? 1 : parseInteger(occurrence, -1000, 1000);
  return (stream) =>
    number === 0
      ? undefined
      : find(stream)
          ?.values(entry)
          .at(number > 0 ? number - 1 : number);
}

function formatAltName({ tag, body }: Der): string[] {
  if (tag === ALT_NAME.ip) return [4, 16].includes(body.length) ? [`IP Address:${IpAddress.fromBytes(body).text}`] : [];
  const label = tag === ALT_NAME.dns ? 'DNS' : tag === ALT_NAME.uri ? 'URI' : tag === ALT_NAME.email ? 'email' : '';
  return label ? [`${label}:${body.toString('latin1')}`] : [];
}

function certificateFetches(prefix: string, whose: string, needs: Needs, find: Find): FetchKeyword[] {
  const field = <T extends SampleType>(
    name: string,
    type: T,
    what: string,
    read: (one: Certificate) => SampleOf[T],
  ): FetchKeyword =>
    fetchOf(`${prefix}_${name}`, type, needs, `${what} of ${whose} certificate.`, (stream) => {
      const certificate = find(stream);
      return certificate && read(certificate);
    });
  const name = (suffix: string, part: 'subject' | 'issuer'): FetchKeyword =>
    fetchWith(
      `${prefix}_${suffix}([<entry>[,<occurrence>[,<format>]]])`,
      'str',
      needs,
      `The ${part} of ${whose} certificate, or one entry of it.`,
      (args) => compileName(args, (stream) => find(stream)?.[part]),
    );
  return [
    name('s_dn', 'subject'),
    name('i_dn', 'issuer'),
    field('der', 'bin', 'The DER form', ({ der }) => der),
    field('serial', 'bin', 'The serial number', ({ serial }) => serial.magnitude()),
    field('sha1', 'bin', 'The SHA-1 fingerprint', ({ sha1 }) => sha1),
    field('version', 'sint', 'The X.509 version', ({ version }) => version),
    field('key_alg', 'str', 'The key algorithm', ({ keyAlgorithm }) => keyAlgorithm),
    field('sig_alg', 'str', 'The signature algorithm', ({ signatureAlgorithm }) => signatureAlgorithm),
    field('notbefore', 'str', 'The start, as YYMMDDhhmmssZ,', ({ notBefore }) => shortTime(notBefore)),
    field('notafter', 'str', 'The end, as YYMMDDhhmmssZ,', ({ notAfter }) => shortTime(notAfter)),
  ];
}

const joined = (chain: readonly Certificate[] = []): Buffer | undefined =>
  chain.length > 0 ? Buffer.concat(chain.map(({ der }) => der)) : undefined;

const isTrusted = ({ trust }: TlsSession, one: Certificate): boolean =>
  trust?.authorities.some(({ der }) => der.equals(one.der)) ?? false;

/** The root, if the client's chain reaches one that we trust. */
function rootOf(tls: TlsSession | null): Certificate | undefined {
  const top = tls?.chain.at(-1);
  return tls && top?.selfIssued && isTrusted(tls, top) ? top : undefined;
}

function client<T extends SampleType>(
  name: string,
  type: T,
  doc: string,
  read: (tls: TlsSession) => SampleOf[T] | undefined,
): FetchKeyword {
  return fetchOf(name, type, 'session', doc, ({ session: { tls } }) => (tls ? read(tls) : undefined));
}

export const CERTIFICATE_FETCHES: readonly FetchKeyword[] = [
  ...certificateFetches('ssl_c', "the client's", 'session', ({ session }) => session.tls?.peer),
  ...certificateFetches('ssl_f', "the frontend's", 'session', ({ session }) => session.tls?.own),
  ...certificateFetches('ssl_s', "the server's", 'server', ({ serverTls }) => serverTls?.peer),
  fetchOf(
    'ssl_s_chain_der',
    'bin',
    'server',
    "The server's certificate and its issuers, in DER form.",
    ({ serverTls }) => joined(serverTls?.chain),
  ),
  client('ssl_c_chain_der', 'bin', 'The intermediate certificates that the client sent, in DER form.', (tls) =>
    joined(tls.chain.slice(1).filter((one) => !isTrusted(tls, one))),
  ),
  client(
    'ssl_c_san',
    'str',
    "The alternative names in the client's certificate.",
    ({ peer }) => peer?.altNames.flatMap(formatAltName).join(', ') || undefined,
  ),
  fetchWith(
    'ssl_c_r_dn([<entry>[,<occurrence>[,<format>]]])',
    'str',
    'session',
    "The name of the root CA of the client's chain.",
    (args) => compileName(args, ({ session }) => rootOf(session.tls)?.subject),
  ),
  client(
    'x-ssl_c_depth',
    'sint',
    "How many certificates lie between the client's and the trusted root.",
    (tls) => rootOf(tls) && Math.max(tls.chain.length - 2, 0),
  ),
  client('ssl_c_used', 'bool', 'Whether the session has a client certificate.', ({ peer }) => peer !== undefined),
  client('x-ssl_fc_resumed', 'bool', 'Like `ssl_fc_is_resumed`, but absent without TLS.', (tls) => tls.resumed),
  client('x-ssl_c_verdict', 'str', "`SUCCESS`, `FAILED` or `NONE`, for the client's certificate.", (tls) =>
    tls.peer === undefined ? 'NONE' : tls.verifyResult === 0 ? 'SUCCESS' : 'FAILED',
  ),
  client('ssl_c_verify', 'sint', "OpenSSL's verdict on the client's certificate; 0 if it is good or absent.", (tls) =>
    tls.failure ? undefined : tls.verifyResult,
  ),
  client(
    'ssl_c_err',
    'sint',
    "The first fault of the client's own certificate, or 0.",
    ({ faults }) => faults.find(({ depth }) => depth === 0)?.code ?? 0,
  ),
  client(
    'ssl_c_ca_err',
    'sint',
    "The first fault of a CA in the client's chain, or 0.",
    ({ faults }) => faults.find(({ depth }) => depth > 0)?.code ?? 0,
  ),
  client(
    'ssl_c_ca_err_depth',
    'sint',
    'How far up the chain that CA is, or 0.',
    ({ faults }) => faults.find(({ depth }) => depth > 0)?.depth ?? 0,
  ),
];
