import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { type Documented, KeywordTable } from '../../../config/keywords.ts';
import { reasonOf } from '../key-pair.ts';
import { type TlsOptions, type Version, versionRange, VERSIONS } from '../options.ts';
import type { TrustFile } from '../pem-file.ts';

/** Where the options of a line get their files: from the disk in a config, from memory in a runtime command. */
export interface OptionSource {
  trustFile(kind: 'ca' | 'crl', name: string): TrustFile;
  warn(message: string): void;
}

/** One handshake option, shared by every kind of line that takes it. */
export interface OptionRow extends Documented {
  /** b(ind), s(erver), crt-l(ist), and d for the ssl-default-…-options of whichever of the first two it has. */
  where: string;
  read(args: Args, current: TlsOptions, source: OptionSource): TlsOptions;
}

const accepted = new Set<string>();

/** Has OpenSSL try a list of names, once for each text. */
function tried(what: string, text: string, options: SecureContextOptions): string {
  if (accepted.has(`${what} ${text}`)) return text;
  try {
    if (text === '') throw new Error('it is empty');
    createSecureContext({ ca: [], ...options });
  } catch (error) {
    throw new ConfigError(`'${text}' is not a usable list of ${what}: ${reasonOf(error)}`);
  }
  if (accepted.size > 1000) accepted.clear();
  accepted.add(`${what} ${text}`);
  return text;
}

function readAlpn(args: Args): TlsOptions {
  const alpn = args.next('protocol names, such as h2,http/1.1').split(',');
  if (alpn.some((name) => !/^[ -~]{1,255}$/.test(name))) {
    throw new ConfigError(`each name in 'alpn ${alpn.join()}' must be 1 to 255 printable characters`);
  }
  return { alpn };
}

function listRow(
  name: 'ciphers' | 'ciphersuites' | 'curves' | 'ecdhe' | 'sigalgs' | 'client-sigalgs',
  where: string,
  doc: string,
): OptionRow {
  const field = name.endsWith('sigalgs') ? 'sigalgs' : name.startsWith('ciphers') ? 'ciphers' : 'ecdhCurve';
  const read = (args: Args, _current: TlsOptions, source: OptionSource): TlsOptions => {
    const text = args.next('a list of names, separated by colons');
    // The stock config of Red Hat's and Fedora's packages has it, and only their OpenSSL knows it.
    if (name === 'ciphers' && text === 'PROFILE=SYSTEM') {
      source.warn("'PROFILE=SYSTEM' stands for OpenSSL's default ciphers here, not for the system's crypto policy");
      return { ciphers: 'DEFAULT' };
    }
    if (name === 'ciphersuites' && !text.includes('TLS_'))
      throw new ConfigError(`'${text}' names no TLS 1.3 cipher suite`);
    return { [name === 'client-sigalgs' ? 'clientSigalgs' : name]: tried(name, text, { [field]: text }) };
  };
  return { name, args: '<list>', where, doc, read };
}

function flag(name: string, where: string, doc: string, options: TlsOptions): OptionRow {
  return { name, args: '', where, doc, read: () => options };
}

/** What Node's TLS cannot do. `effect` completes the warning; an option that only saves time is a tuning hint. */
function hintRow(name: string, where: string, effect: string, usage = '', options: TlsOptions = {}): OptionRow {
  const read = (args: Args, _current: TlsOptions, source: OptionSource): TlsOptions => {
    if (usage) args.next('a value');
    source.warn(`'${name}' ${effect}`);
    return options;
  };
  return { name, args: usage, where, doc: `It ${effect}.`, hint: true, read };
}

const TUNING = 'is a tuning hint that has no effect in Fairlead';

function fileRow(name: string, where: string, doc: string, field: 'caFile' | 'caVerifyFile' | 'crlFile'): OptionRow {
  const kind = field === 'crlFile' ? 'crl' : 'ca';
  return {
    name,
    args: '<file>',
    where,
    doc,
    read: (args, _, source) => ({ [field]: source.trustFile(kind, args.next('a file')) }),
  };
}

function versionRows(version: Version): OptionRow[] {
  const short = version.toLowerCase().replace('.', '');
  const without: OptionRow = {
    name: `no-${short}`,
    args: '',
    where: 'bsd',
    doc: `Refuses ${version}, unless a lowest or highest version is set.`,
    read: (_args, { withoutVersions = [] }) => ({ withoutVersions: [...withoutVersions, version] }),
  };
  if (version === 'SSLv3') return [without];
  return [
    without,
    flag(`force-${short}`, 'bsd', `Allows only ${version}.`, { minVersion: version, maxVersion: version }),
  ];
}

const OPTION_ROWS: readonly OptionRow[] = [
  { name: 'alpn', args: '<protocol>[,…]', where: 'bsl', doc: 'Offers these protocols, best first.', read: readAlpn },
  flag('no-alpn', 'bl', 'Negotiates no protocol, which leaves HTTP/1.', { alpn: [] }),
  listRow('ciphers', 'bsl', "Sets the ciphers for TLS 1.2 and earlier, in OpenSSL's syntax."),
  listRow('ciphersuites', 'bsl', 'Sets the cipher suites for TLS 1.3.'),
  listRow('curves', 'bsl', 'Sets the groups for key exchange.'),
  listRow('ecdhe', 'bl', 'Sets the one group for key exchange, unless `curves` is set.'),
  listRow('sigalgs', 'bsl', 'Sets the signature algorithms.'),
  listRow('client-sigalgs', 'bsl', 'Sets those for client certificates. Where one is used, it must equal `sigalgs`.'),
  fileRow('ca-file', 'bsl', "Trusts the CAs in a file, a folder or `@system-ca` for the peer's certificate.", 'caFile'),
  fileRow('ca-verify-file', 'bl', 'Trusts further CAs for client certificates.', 'caVerifyFile'),
  fileRow('crl-file', 'bsl', 'Refuses revoked certificates; every CA of the chain needs a list.', 'crlFile'),
  {
    name: 'verify',
    args: 'none|optional|required',
    where: 'bl',
    doc: 'Asks clients for a certificate.',
    read: (args) => ({ verify: args.oneOf(['none', 'optional', 'required']) }),
  },
  {
    name: 'verify',
    args: 'none|required',
    where: 's',
    doc: "Checks the server's certificate, which is the default.",
    read: (args) => ({ verify: args.oneOf(['none', 'required']) }),
  },
  {
    name: 'ssl-min-ver',
    args: '<version>',
    where: 'bsld',
    doc: 'Sets the lowest version (default TLSv1.2).',
    read: (args) => ({ minVersion: args.oneOf(VERSIONS) }),
  },
  {
    name: 'ssl-max-ver',
    args: '<version>',
    where: 'bsld',
    doc: 'Sets the highest version.',
    read: (args) => ({ maxVersion: args.oneOf(VERSIONS) }),
  },
  ...VERSIONS.flatMap(versionRows),
  flag('no-tls-tickets', 'bsd', 'Resumes sessions from a cache, not from tickets.', { tickets: false }),
  flag('tls-tickets', 'bsd', 'Undoes `no-tls-tickets`.', { tickets: true }),
  flag('prefer-client-ciphers', 'bd', "Follows the client's order of ciphers.", { preferClientCiphers: true }),
  {
    name: 'x-cipher-order',
    args: 'client|server',
    where: 'bl',
    doc: 'Says whose order of ciphers is followed. Unlike `prefer-client-ciphers`, it can stand in a crt-list.',
    read: (args) => ({ preferClientCiphers: args.oneOf(['client', 'server']) === 'client' }),
  },
  flag('strict-sni', 'bd', 'Refuses a client whose SNI matches no certificate.', { strictSni: true }),
  flag('no-strict-sni', 'bd', 'Undoes `strict-sni`.', { strictSni: false }),
  flag('no-ssl-reuse', 's', 'Makes a full handshake for every connection.', { reuseSessions: false }),
  flag('ssl-reuse', 's', 'Undoes `no-ssl-reuse`.', { reuseSessions: true }),
  flag('renegotiate', 'sd', 'Lets the server renegotiate, as some do to ask for a certificate.', {
    renegotiates: true,
  }),
  flag('no-renegotiate', 'sd', "Refuses a server's request to renegotiate, which is the default.", {
    renegotiates: false,
  }),
  hintRow('npn', 'bsl', 'has no effect in Fairlead: protocols are negotiated by `alpn` only', '<protocol>[,…]'),
  hintRow('ktls', 'bsl', `${TUNING}: records are never encrypted by the kernel`, 'on|off'),
  flag('allow-0rtt', 'bsl', 'Takes early data on a QUIC listener. Elsewhere it has no effect.', {
    allowsEarlyData: true,
  }),
  hintRow('no-ca-names', 'bl', 'has no effect in Fairlead: the names of the trusted CAs are always sent', '', {
    hidesCaNames: true,
  }),
];

/** A table of the options whose `where` has all of these letters. */
export function optionTable(where: string): KeywordTable<OptionRow> {
  return new KeywordTable(OPTION_ROWS.filter((row) => where.split('').every((letter) => row.where.includes(letter))));
}

/** Refuses a finished set of options that could not make a safe handshake. */
export function checkOptions(options: TlsOptions, side: 'bind' | 'server', presents = false): void {
  const usesClientCertificate = side === 'bind' ? (options.verify ?? 'none') !== 'none' : presents;
  if (usesClientCertificate && options.clientSigalgs !== undefined && options.clientSigalgs !== options.sigalgs)
    throw new ConfigError("'client-sigalgs' must equal 'sigalgs', since Node has one list for both certificates");
  if (!versionRange(options)) throw new ConfigError('these options leave no version from TLSv1.0 to TLSv1.3');
  if ((options.verify ?? 'none') === 'none' || options.caFile || options.caVerifyFile) return;
  const advice = side === 'server' ? "; use 'ca-file @system-ca' for public CAs, or 'verify none'" : '';
  throw new ConfigError(
    `verifying the ${side === 'bind' ? 'client' : 'server'}'s certificate needs a 'ca-file'${advice}`,
  );
}
