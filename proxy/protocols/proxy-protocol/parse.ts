import { isIP } from 'node:net';
import { IpAddress } from '../../io/ip.ts';
import { crc32c } from '../hashes.ts';
import {
  MAX_UNIQUE_ID,
  type ProxiedAddresses,
  type ProxyHeader,
  type Tlv,
  TLV,
  V2_HEAD,
  V2_LOCAL,
  V2_PROXY,
  V2_SIGNATURE,
  V2_TCP4,
  V2_TCP6,
} from './header.ts';

/** Why there is no header. Only `incomplete` can be mended by more bytes. */
export type ProxyHeaderFault = 'incomplete' | 'not-a-header' | 'invalid' | 'unhandled-protocol';

const V1_SIGNATURE = Buffer.from('PROXY ');
const V1_MAX = 107;
const V1_LINE = /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4})$/;
/** By address family: unspecified, IPv4, IPv6, Unix. */
const ADDRESS_BLOCK = [0, 12, 36, 216];
const MAX_AUTHORITY = 255;
const MAX_VALUE = 1024;

function agreesWith(signature: Buffer, data: Buffer): boolean {
  const length = Math.min(signature.length, data.length);
  return signature.compare(data, 0, length, 0, length) === 0;
}

function parseV1(data: Buffer): ProxyHeader | ProxyHeaderFault {
  const text = data.toString('latin1', 0, V1_MAX);
  const end = text.search(/\r[^]|\n/);
  if (end < 0) return text.length < V1_MAX ? 'incomplete' : 'invalid';
  if (!text.startsWith('\r\n', end)) return 'invalid';
  const line = text.slice(0, end);
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { length: end + 2, addresses: undefined, tlvs: [] };
  if (!/^PROXY TCP[46] /.test(line)) return 'unhandled-protocol';
  const [, family, source = '', destination = '', ...ports] = V1_LINE.exec(line) ?? [];
  const [sourcePort = 0, destinationPort = 0] = ports.map(Number);
  if (isIP(source) !== Number(family) || isIP(destination) !== Number(family)) return 'invalid';
  if (sourcePort > 0xffff || destinationPort > 0xffff) return 'invalid';
  return { length: end + 2, addresses: { source, sourcePort, destination, destinationPort }, tlvs: [] };
}

function readAddresses(block: Buffer, size: number): ProxiedAddresses {
  const address = (at: number): string => IpAddress.fromBytes(block.subarray(at, at + size)).text;
  return {
    source: address(0),
    sourcePort: block.readUInt16BE(size * 2),
    destination: address(size),
    destinationPort: block.readUInt16BE(size * 2 + 2),
  };
}

export function parseTlvs(data: Buffer): Tlv[] | undefined {
  const tlvs: Tlv[] = [];
  let at = 0;
  while (at + 3 <= data.length) {
    const end = at + 3 + data.readUInt16BE(at + 1);
    tlvs.push({ type: data.readUInt8(at), value: data.subarray(at + 3, end) });
    at = end;
  }
  return at === data.length ? tlvs : undefined;
}

/** `value` is a view of `header`. */
function isSound({ type, value }: Tlv, header: Buffer): boolean {
  if (type === TLV.AUTHORITY) return value.length <= MAX_AUTHORITY;
  if (type === TLV.UNIQUE_ID) return value.length <= MAX_UNIQUE_ID;
  if (type !== TLV.CRC32C) return value.length <= MAX_VALUE;
  if (value.length !== 4) return false;
  const claimed = value.readUInt32BE();
  value.fill(0);
  const actual = crc32c(header.toString('latin1'));
  value.writeUInt32BE(claimed);
  return claimed === actual;
}

function parseV2(data: Buffer): ProxyHeader | ProxyHeaderFault {
  if (data.length < V2_HEAD) return 'incomplete';
  const command = data.readUInt8(12);
  const protocol = data.readUInt8(13);
  if (command >> 4 !== 2) return 'not-a-header';
  if (command !== V2_LOCAL && command !== V2_PROXY) return 'invalid';
  const length = V2_HEAD + data.readUInt16BE(14);
  if (data.length < length) return 'incomplete';
  if (command === V2_LOCAL) return { length, addresses: undefined, tlvs: [] };
  const blockSize = ADDRESS_BLOCK[protocol >> 4];
  if (blockSize === undefined || (protocol & 15) > 2 || V2_HEAD + blockSize > length) return 'invalid';
  if (protocol !== V2_TCP4 && protocol !== V2_TCP6) return { length, addresses: undefined, tlvs: [] };
  const header = Buffer.from(data.subarray(0, length));
  const tlvs = parseTlvs(header.subarray(V2_HEAD + blockSize));
  // One checksum at most, or a header full of them would cost its length squared.
  if (!tlvs || tlvs.filter(({ type }) => type === TLV.CRC32C).length > 1) return 'invalid';
  if (!tlvs.every((tlv) => isSound(tlv, header))) return 'invalid';
  return { length, addresses: readAddresses(header.subarray(V2_HEAD), (blockSize - 4) / 2), tlvs };
}

/** Reads a version 1 or 2 header from the first bytes of a connection. The result keeps no view of `data`. */
export function parseProxyHeader(data: Buffer): ProxyHeader | ProxyHeaderFault {
  if (agreesWith(V1_SIGNATURE, data)) return parseV1(data);
  return agreesWith(V2_SIGNATURE, data) ? parseV2(data) : 'not-a-header';
}
