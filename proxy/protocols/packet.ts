// Reads the Ethernet, IP and TCP headers of a captured packet. Each reader gives nothing for one that is cut short.

const VLAN_TAG = 0x8100;
const TCP = 6;
/** The IPv6 extension headers that count their size in eights: hop-by-hop, routing, destination and mobility. */
const EXTENSIONS = [0, 43, 60, 135];
const FRAGMENT = 44;
const AUTHENTICATION = 51;

export const TCP_OPTION = { end: 0, padding: 1, mss: 2, windowScale: 3, sackPermitted: 4, timestamps: 8 } as const;

export interface EthernetHeader {
  size: number;
  protocol: number;
  /** The innermost. */
  vlan: number | undefined;
}

export function readEthernet(frame: Buffer): EthernetHeader | undefined {
  let vlan: number | undefined;
  for (let at = 12; at + 4 <= frame.length; at += 4) {
    const protocol = frame.readUInt16BE(at);
    if (protocol !== VLAN_TAG) return { size: at + 2, protocol, vlan };
    vlan = frame.readUInt16BE(at + 2) & 0xfff;
  }
  return undefined;
}

export interface IpHeader {
  version: 4 | 6;
  /** With its options or extension headers. */
  size: number;
  hasOptions: boolean;
  /** Of the whole packet, as the header states it. */
  packetSize: number;
  protocol: number;
  typeOfService: number;
  timeToLive: number;
  dontFragment: boolean;
  source: Buffer;
  destination: Buffer;
}

function readIpv4(packet: Buffer): IpHeader | undefined {
  const size = (packet.readUInt8(0) & 15) * 4;
  if (size < 20 || packet.length < size) return undefined;
  return {
    version: 4,
    size,
    hasOptions: size > 20,
    packetSize: packet.readUInt16BE(2),
    protocol: packet.readUInt8(9),
    typeOfService: packet.readUInt8(1),
    timeToLive: packet.readUInt8(8),
    dontFragment: (packet.readUInt8(6) & 0x40) !== 0,
    source: packet.subarray(12, 16),
    destination: packet.subarray(16, 20),
  };
}

function readIpv6(packet: Buffer): IpHeader | undefined {
  let size = 40;
  let protocol = packet[6] ?? TCP;
  while (EXTENSIONS.includes(protocol) || protocol === FRAGMENT || protocol === AUTHENTICATION) {
    if (size + 8 > packet.length) return undefined;
    const stated = packet.readUInt8(size + 1);
    const length = protocol === FRAGMENT ? 8 : protocol === AUTHENTICATION ? (stated + 2) * 4 : (stated + 1) * 8;
    protocol = packet.readUInt8(size);
    size += length;
  }
  if (size > packet.length) return undefined;
  return {
    version: 6,
    size,
    hasOptions: size > 40,
    packetSize: 40 + packet.readUInt16BE(4),
    protocol,
    typeOfService: (packet.readUInt16BE(0) >> 4) & 0xff,
    timeToLive: packet.readUInt8(7),
    dontFragment: true,
    source: packet.subarray(8, 24),
    destination: packet.subarray(24, 40),
  };
}

export const ipVersion = (packet: Buffer): number | undefined =>
  packet.length > 0 ? packet.readUInt8(0) >> 4 : undefined;

export function readIp(packet: Buffer): IpHeader | undefined {
  const version = ipVersion(packet);
  return version === 4 ? readIpv4(packet) : version === 6 ? readIpv6(packet) : undefined;
}

export const SMALLEST_TCP_HEADER = 20;

export interface TcpOption {
  kind: number;
  value: Buffer;
}

/** Undefined unless the whole header is there. */
export function tcpHeaderSize(segment: Buffer): number | undefined {
  const size = ((segment[12] ?? 0) >> 4) * 4;
  return size >= SMALLEST_TCP_HEADER && size <= segment.length ? size : undefined;
}

/** In their order, up to the end mark or the first that is damaged. */
export function readTcpOptions(segment: Buffer): TcpOption[] | undefined {
  const end = tcpHeaderSize(segment);
  if (end === undefined) return undefined;
  const options: TcpOption[] = [];
  for (let at = SMALLEST_TCP_HEADER; at < end;) {
    const kind = segment.readUInt8(at);
    const size = kind === TCP_OPTION.padding ? 1 : (segment[at + 1] ?? 0);
    if (kind === TCP_OPTION.end || (size < 2 && kind !== TCP_OPTION.padding) || at + size > end) break;
    options.push({ kind, value: segment.subarray(at + 2, at + size) });
    at += size;
  }
  return options;
}
