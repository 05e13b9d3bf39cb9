import { isIP } from 'node:net';

/** An IPv4 or IPv6 address. Its text and its bytes are each worked out when first asked for. */
export class IpAddress {
  readonly family: 4 | 6;
  private knownText: string | null;
  /** An IPv4 address may be its 32 bits until it is first used. */
  private knownBytes: Uint8Array | number | null;

  private constructor(family: 4 | 6, text: string | null, bytes: Uint8Array | number | null) {
    this.family = family;
    this.knownText = text;
    this.knownBytes = bytes;
  }

  static parse(text: string): IpAddress | undefined {
    const family = isIP(text);
    if (family === 4) return new IpAddress(4, text, null);
    return family === 6 && !text.includes('%') ? new IpAddress(6, null, parseV6(text)) : undefined;
  }

  /** For text that came from the kernel, and so is valid and canonical already. */
  static fromSystem(text: string): IpAddress {
    if (!text.includes(':')) return new IpAddress(4, text, null);
    const zone = text.indexOf('%');
    return new IpAddress(6, zone < 0 ? text : text.slice(0, zone), null);
  }

  static fromV4Bits(bits: number): IpAddress {
    return new IpAddress(4, null, bits);
  }

  /** Copies 4 or 16 bytes. */
  static fromBytes(bytes: Uint8Array): IpAddress {
    return new IpAddress(bytes.length === 4 ? 4 : 6, null, Uint8Array.from(bytes));
  }

  /** As `inet_ntop` writes it. */
  get text(): string {
    const bits = this.knownBytes;
    if (typeof bits === 'number')
      return (this.knownText ??= `${bits >>> 24}.${(bits >> 16) & 255}.${(bits >> 8) & 255}.${bits & 255}`);
    return (this.knownText ??= this.family === 4 ? this.bytes.join('.') : formatV6(this.bytes));
  }

  get bytes(): Uint8Array {
    if (this.knownBytes instanceof Uint8Array) return this.knownBytes;
    return (this.knownBytes = this.family === 4 ? parseV4(this.text) : parseV6(this.text));
  }

  /** The IPv4 address itself, or the one inside `::ffff:a.b.c.d`. */
  toV4(): IpAddress | undefined {
    if (this.family === 4) return this;
    return isMapped(this.bytes) ? IpAddress.fromBytes(this.bytes.subarray(12)) : undefined;
  }

  toV6(): IpAddress {
    if (this.family === 6) return this;
    return new IpAddress(6, null, Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 255, ...this.bytes));
  }

  toString(): string {
    return this.text;
  }
}

/** One end of a connection. A Unix socket has no `ip`. */
export interface Endpoint {
  readonly ip: IpAddress | null;
  readonly port: number;
}

export const UNIX_ENDPOINT: Endpoint = { ip: null, port: 0 };

/** From what the kernel says of one end of a socket. */
export function systemEndpoint(address: string | undefined, port = 0): Endpoint {
  return address ? { ip: IpAddress.fromSystem(address), port } : UNIX_ENDPOINT;
}

function parseV4(text: string): Uint8Array {
  const bytes = new Uint8Array(4);
  for (let at = 0, index = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x2e) index++;
    else bytes[index] = bytes[index]! * 10 + code - 0x30;
  }
  return bytes;
}

function parseV6(text: string): Uint8Array {
  const groupBytes = (group: string): number[] =>
    group.includes('.') ? [...parseV4(group)] : [parseInt(group, 16) >> 8, parseInt(group, 16) & 255];
  const [head = [], tail = []] = text.split('::').map((half) => (half ? half.split(':').flatMap(groupBytes) : []));
  const bytes = new Uint8Array(16);
  bytes.set(head);
  bytes.set(tail, 16 - tail.length);
  return bytes;
}

function isMapped(bytes: Uint8Array): boolean {
  return bytes[10] === 255 && bytes[11] === 255 && bytes.subarray(0, 10).every((byte) => byte === 0);
}

function formatV6(bytes: Uint8Array): string {
  if (isMapped(bytes)) return `::ffff:${bytes.subarray(12).join('.')}`;
  const groups = Array.from({ length: 8 }, (_, index) => (bytes[index * 2]! << 8) | bytes[index * 2 + 1]!);
  let [start, length] = [0, 0];
  for (let index = 0, run = 0; index < 8; index++) {
    run = groups[index] === 0 ? run + 1 : 0;
    if (run > length) [start, length] = [index + 1 - run, run];
  }
  if (start === 0 && length === 6) return `::${bytes.subarray(12).join('.')}`;
  const hex = (part: number[]): string => part.map((group) => group.toString(16)).join(':');
  return length < 2 ? hex(groups) : `${hex(groups.slice(0, start))}::${hex(groups.slice(start + length))}`;
}
