import { isIP } from 'node:net';
import { IpAddress } from '../../io/ip.ts';
import { crc32c } from '../hashes.ts';
import {
  type ProxiedAddresses,
  type Tlv,
  TLV,
  V2_HEAD,
  V2_LOCAL,
  V2_PROXY,
  V2_SIGNATURE,
  V2_TCP4,
  V2_TCP6,
} from './header.ts';

/** Both addresses in one family: IPv6 if either is. Undefined unless both are IP addresses. */
function inOneFamily(addresses: ProxiedAddresses | undefined): { family: number; hosts: string[] } | undefined {
  if (!addresses) return undefined;
  const hosts = [addresses.source, addresses.destination].map((host) => host.replace(/%.*/, ''));
  const families = hosts.map((host) => isIP(host));
  if (families.includes(0)) return undefined;
  if (!families.includes(6)) return { family: 4, hosts };
  return { family: 6, hosts: hosts.map((host, index) => (families[index] === 4 ? `::ffff:${host}` : host)) };
}

export function buildV1(addresses: ProxiedAddresses | undefined): Buffer {
  const ends = inOneFamily(addresses);
  if (!ends || !addresses) return Buffer.from('PROXY UNKNOWN\r\n');
  const { sourcePort, destinationPort } = addresses;
  return Buffer.from(`PROXY TCP${ends.family} ${ends.hosts.join(' ')} ${sourcePort} ${destinationPort}\r\n`);
}

export function buildTlvs(tlvs: Tlv[]): Buffer {
  return Buffer.concat(tlvs.flatMap(({ type, value }) => [Buffer.of(type, value.length >> 8, value.length), value]));
}

/** Without addresses it is a LOCAL header. Throws a RangeError if the TLVs exceed 64 KiB. */
export function buildV2(addresses: ProxiedAddresses | undefined, tlvs: Tlv[] = [], checksum = false): Buffer {
  const ends = inOneFamily(addresses);
  const block: number[] = [];
  if (ends && addresses) {
    block.push(...ends.hosts.flatMap((host) => [...IpAddress.parse(host)!.bytes]));
    for (const port of [addresses.sourcePort, addresses.destinationPort]) block.push(port >> 8, port);
  }
  const header = Buffer.concat([
    V2_SIGNATURE,
    Buffer.of(ends ? V2_PROXY : V2_LOCAL, !ends ? 0 : ends.family === 4 ? V2_TCP4 : V2_TCP6, 0, 0, ...block),
    buildTlvs(checksum ? [{ type: TLV.CRC32C, value: Buffer.alloc(4) }, ...tlvs] : tlvs),
  ]);
  header.writeUInt16BE(header.length - V2_HEAD, 14);
  if (checksum) header.writeUInt32BE(crc32c(header.toString('latin1')), V2_HEAD + block.length + 3);
  return header;
}
