import type { Stream } from '../../core/stream.ts';
import { buildTlvs, buildV1, buildV2 } from '../../protocols/proxy-protocol/build.ts';
import { addressesOf, MAX_UNIQUE_ID, TLV, type Tlv } from '../../protocols/proxy-protocol/header.ts';
import type { TlsSession } from '../tls/session.ts';
import type { ServerTls } from '../tls/settings.ts';

const CLIENT_SSL = 1;
const CERTIFICATE_IN_CONNECTION = 2;
const CERTIFICATE_IN_SESSION = 4;
/** What is left of a header's 64 KiB for the values that a config chooses. */
const CUSTOM_ROOM = 60_000;

function tlv(type: number, text: string | undefined): Tlv[] {
  return text ? [{ type, value: Buffer.from(text, 'latin1') }] : [];
}

function sslTlv(tls: TlsSession | null, options: readonly string[]): Tlv {
  const head = Buffer.alloc(5);
  if (!tls) return { type: TLV.SSL, value: head };
  const { peer, own } = tls;
  head[0] = CLIENT_SSL | (peer ? CERTIFICATE_IN_SESSION : 0) | (peer && !tls.resumed ? CERTIFICATE_IN_CONNECTION : 0);
  head.writeUInt32BE(tls.verifyResult, 1);
  const details = [
    ...tlv(TLV.SSL_VERSION, tls.protocol),
    ...(options.includes('cert-cn') ? tlv(TLV.SSL_CN, peer?.subject.values('CN')[0]?.slice(0, 1024)) : []),
    ...(options.includes('cert-key') ? tlv(TLV.SSL_KEY_ALG, own?.keyLabel) : []),
    ...(options.includes('cert-sig') ? tlv(TLV.SSL_SIG_ALG, own?.signatureAlgorithm) : []),
    ...(options.includes('ssl-cipher') ? tlv(TLV.SSL_CIPHER, tls.cipher) : []),
  ];
  return { type: TLV.SSL, value: Buffer.concat([head, buildTlvs(details)]) };
}

function customTlvs({ proxyTlvs }: ServerTls, stream: Stream): Tlv[] {
  const share = Math.floor(CUSTOM_ROOM / proxyTlvs.length) - 3;
  return proxyTlvs.map(({ type, value }) => ({ type, value: Buffer.from(value(stream).slice(0, share), 'latin1') }));
}

export function proxyHeaderFor(server: ServerTls, stream: Stream): Buffer {
  const addresses = addressesOf(stream.source, stream.destination);
  if (server.proxyVersion === 1) return buildV1(addresses);
  const { proxyOptions: options } = server;
  const { tls, proxyHeader } = stream.session;
  const received = proxyHeader?.tlvs.find(({ type }) => type === TLV.AUTHORITY)?.value.toString('latin1');
  const first = [
    ...customTlvs(server, stream),
    ...tlv(TLV.ALPN, tls?.alpn),
    ...(options.includes('authority') ? tlv(TLV.AUTHORITY, received ?? tls?.serverName?.slice(0, 255)) : []),
  ];
  const last = options.includes('ssl') ? [sslTlv(tls, options)] : [];
  const id = tlv(TLV.UNIQUE_ID, server.uniqueId?.(stream)?.slice(0, MAX_UNIQUE_ID));
  return buildV2(addresses, [...first, ...id, ...last], options.includes('crc32c'));
}
