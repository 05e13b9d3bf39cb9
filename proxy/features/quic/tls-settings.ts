// The TLS options of a line, in the terms of rustls, which does QUIC's handshakes.
import { createHmac, createPrivateKey } from 'node:crypto';
import { ConfigError } from '../../config/diagnostics.ts';
import { native, type NativeServerTls, type NativeTlsSettings } from '../../io/quic/native.ts';
import type { ClientHello } from '../tls/client-hello.ts';
import type { KeyPair } from '../tls/key-pair.ts';
import type { HandshakeSettings } from '../tls/listener.ts';
import { type TlsOptions, versionRange } from '../tls/options.ts';
import { certificatesIn } from '../tls/pem-file.ts';

/** In OpenSSL's order of preference. */
export const CIPHERS = new Map([
  ['TLS_AES_256_GCM_SHA384', 0x1302],
  ['TLS_CHACHA20_POLY1305_SHA256', 0x1303],
  ['TLS_AES_128_GCM_SHA256', 0x1301],
]);

/** QUIC's first packets always use it, so rustls must have it. If it is not allowed, it comes last and is then refused. */
const FIRST_CIPHER = 0x1301;

const GROUPS = new Map([
  ['x25519', 29],
  ...['p-256', 'prime256v1', 'secp256r1'].map((name) => [name, 23] as const),
  ...['p-384', 'secp384r1'].map((name) => [name, 24] as const),
]);

function pick(known: Map<string, number>, list: string | undefined): number[] {
  return [...new Set(list?.split(':').flatMap((name) => known.get(name) ?? []) ?? known.values())];
}

export const ciphersOf = ({ ciphersuites }: TlsOptions): number[] => pick(CIPHERS, ciphersuites);
const groupsOf = ({ curves, ecdhe }: TlsOptions): number[] => pick(GROUPS, (curves ?? ecdhe)?.toLowerCase());

export function checkQuicTls(options: TlsOptions): void {
  if (options.alpn?.includes('h3') === false) throw new ConfigError("with QUIC, 'alpn' must have h3");
  if (versionRange(options)?.[1] !== 'TLSv1.3') throw new ConfigError('QUIC needs TLS 1.3, which the options rule out');
  if (ciphersOf(options).length === 0)
    throw new ConfigError(`with QUIC, 'ciphersuites' must have one of ${[...CIPHERS.keys()].join(', ')}`);
  if (groupsOf(options).length === 0)
    throw new ConfigError("with QUIC, 'curves' must have one of X25519, P-256, P-384");
}

/** A line of a crt-list may rule out TLS 1.3, and rustls alone would settle for `FIRST_CIPHER`. */
export function canAgree(options: TlsOptions, { ciphers }: ClientHello): boolean {
  if (versionRange(options)?.[1] !== 'TLSv1.3') return false;
  const allowed = ciphersOf(options);
  for (let at = 0; at + 2 <= ciphers.length; at += 2) if (allowed.includes(ciphers.readUInt16BE(at))) return true;
  return false;
}

export function nativeSettings(pair: KeyPair | undefined, options: TlsOptions, resumes: boolean): NativeTlsSettings {
  return {
    chain: pair ? [pair.leaf, ...pair.chain].map(({ der }) => der) : [],
    key: pair && createPrivateKey(pair.key).export({ type: 'pkcs8', format: 'der' }),
    // A crt-list is often shared with a TCP listener, and then its `alpn` is meant for that.
    alpn: ['h3'],
    ciphers: [...new Set([...ciphersOf(options), FIRST_CIPHER])],
    groups: groupsOf(options),
    resumes,
  };
}

const prepared = new WeakMap<
  HandshakeSettings,
  { ticketKeys: readonly Uint8Array[]; byGroup: Map<number, NativeServerTls> }
>();

/** `ticketKeys` are the three of TCP's tickets, of which the middle one seals. */
export function serverTlsFor(
  offer: HandshakeSettings,
  hello: ClientHello,
  ticketKeys: readonly Uint8Array[],
  lifetime: number,
): NativeServerTls {
  let known = prepared.get(offer);
  if (known?.ticketKeys !== ticketKeys) prepared.set(offer, (known = { ticketKeys, byGroup: new Map() }));
  // rustls would spend a round trip on asking for its favourite group, even if the client has sent a key for another.
  const { keyShareGroups } = hello;
  const group = groupsOf(offer.options).find((each) => keyShareGroups.includes(each)) ?? 0;
  const tls = known.byGroup.get(group) ?? prepare(offer, group, ticketKeys, lifetime);
  known.byGroup.set(group, tls);
  return tls;
}

function prepare(
  offer: HandshakeSettings,
  group: number,
  ticketKeys: readonly Uint8Array[],
  lifetime: number,
): NativeServerTls {
  const { pair, options, trust } = offer;
  // A ticket is good only for the certificate that it was made with, and for the same demand on the client's.
  const derive = (key: Uint8Array): Buffer =>
    createHmac('sha256', key).update(`quic ${options.verify}`).update(pair.leaf.der).digest();
  const settings = nativeSettings(pair, options, options.tickets !== false);
  return native().serverTls(group === 0 ? settings : { ...settings, groups: [group] }, {
    ocsp: pair.ocsp && !pair.ocsp.expired ? pair.ocsp.der : undefined,
    authorities: trust && certificatesIn(options.caFile).map(({ subject }) => subject.der),
    requiresCertificate: options.verify === 'required',
    prefersClientCiphers: options.preferClientCiphers === true && ciphersOf(options).includes(FIRST_CIPHER),
    ticketKeys: [...ticketKeys.slice(1), ...ticketKeys.slice(0, 1)].map(derive),
    ticketLifetime: lifetime,
    earlyData: options.allowsEarlyData === true && !trust,
  });
}
