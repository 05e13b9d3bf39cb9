import type { Endpoint } from '../../io/ip.ts';

/** The two ends of the connection that a PROXY header speaks of. */
export interface ProxiedAddresses {
  source: string;
  sourcePort: number;
  destination: string;
  destinationPort: number;
}

export interface Tlv {
  type: number;
  value: Buffer;
}

export interface ProxyHeader {
  /** How many bytes of the connection it took. */
  length: number;
  /** Absent where the sender names none, and the connection's own addresses hold. */
  addresses: ProxiedAddresses | undefined;
  tlvs: Tlv[];
}

export const TLV = {
  ALPN: 0x01,
  AUTHORITY: 0x02,
  CRC32C: 0x03,
  NOOP: 0x04,
  UNIQUE_ID: 0x05,
  SSL: 0x20,
  SSL_VERSION: 0x21,
  SSL_CN: 0x22,
  SSL_CIPHER: 0x23,
  SSL_SIG_ALG: 0x24,
  SSL_KEY_ALG: 0x25,
  NETNS: 0x30,
} as const;

export const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n', 'latin1');
export const V2_HEAD = 16;
export const V2_LOCAL = 0x20;
export const V2_PROXY = 0x21;
export const V2_TCP4 = 0x11;
export const V2_TCP6 = 0x21;
export const MAX_UNIQUE_ID = 128;

/** Undefined unless both ends have an IP address. */
export function addressesOf(source: Endpoint, destination: Endpoint): ProxiedAddresses | undefined {
  if (!source.ip || !destination.ip) return undefined;
  return {
    source: source.ip.text,
    sourcePort: source.port,
    destination: destination.ip.text,
    destinationPort: destination.port,
  };
}
