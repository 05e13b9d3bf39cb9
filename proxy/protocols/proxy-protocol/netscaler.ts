import { IpAddress } from '../../io/ip.ts';
import type { ProxyHeader } from './header.ts';

export type NetScalerFault = 'incomplete' | 'bad-magic' | 'unhandled-protocol';

const [OLD_HEAD, HEAD] = [8, 12];
const TCP = 6;
const TCP_HEAD = 20;
const LONGEST = 1024;
/** By IP version: the size of its header, and where that has its protocol and its two addresses. */
const LAYOUTS: Record<number, { size: number; protocol: number; source: number; destination: number }> = {
  4: { size: 20, protocol: 9, source: 12, destination: 16 },
  6: { size: 40, protocol: 6, source: 8, destination: 24 },
};

/** Reads NetScaler's Client IP header: a magic number and lengths, and then the IP and TCP headers of the client's packet. */
export function parseNetScalerHeader(data: Buffer, magic: number): ProxyHeader | NetScalerFault {
  if (data.length < HEAD) return 'incomplete';
  if (data.readUInt32BE(0) !== magic) return 'bad-magic';
  // Where the old form has the IP version, the new one has the high byte of its type, which is zero.
  const start = data[OLD_HEAD] === 0 ? HEAD : OLD_HEAD;
  const size = start === HEAD ? data.readUInt16BE(10) : data.readUInt32BE(4);
  if (size > LONGEST) return 'unhandled-protocol';
  if (data.length < start + size) return 'incomplete';
  const packet = data.subarray(start, start + size);
  const layout = LAYOUTS[(packet[0] ?? 0) >> 4];
  if (!layout || packet[layout.protocol] !== TCP) return 'unhandled-protocol';
  const ports = layout.size === 20 ? Math.max((packet[0]! & 15) * 4, layout.size) : layout.size;
  if (size < ports + TCP_HEAD) return 'unhandled-protocol';
  const addresses = {
    source: IpAddress.fromBytes(packet.subarray(layout.source, layout.destination)).text,
    sourcePort: packet.readUInt16BE(ports),
    destination: IpAddress.fromBytes(packet.subarray(layout.destination, layout.size)).text,
    destinationPort: packet.readUInt16BE(ports + 2),
  };
  return { length: start + size, addresses, tlvs: [] };
}
