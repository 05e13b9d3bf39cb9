import { ConfigError } from '../../config/diagnostics.ts';
import { IpAddress } from '../../io/ip.ts';

/** An address and a mask of the same length. */
export interface Network {
  bytes: Uint8Array;
  mask: Uint8Array;
}

function prefixMask(bits: number, length: number): Uint8Array {
  const mask = new Uint8Array(length).fill(255, 0, bits >> 3);
  if (bits < length * 8) mask[bits >> 3] = 0xff00 >> (bits & 7);
  return mask;
}

/** A count of bits, or an address whose bits are the mask. */
export function parseMask(text: string, length: number): Uint8Array | undefined {
  if (/^\d+$/.test(text)) return Number(text) <= length * 8 ? prefixMask(Number(text), length) : undefined;
  const mask = IpAddress.parse(text)?.bytes;
  return mask?.length === length ? mask : undefined;
}

/** The short forms of `inet_aton`, where the last number fills what is left: `127.1`. */
function parseShortV4(text: string): Uint8Array | undefined {
  if (!/^\d+(\.\d+){0,3}$/.test(text)) return undefined;
  const parts = text.split('.').map((part) => (part.startsWith('0') ? Number(`0o${part}`) : Number(part)));
  const last = parts.pop()!;
  if (!parts.every((part) => part < 256) || !(last < 256 ** (4 - parts.length))) return undefined;
  const bytes = Uint8Array.of(last >>> 24, last >>> 16, last >>> 8, last);
  bytes.set(parts);
  return bytes;
}

/** `10.0.0.0/8`, `10.0.0.0/255.0.0.0`, `::1` or `localhost`. */
export function parseNetwork(text: string): Network {
  const [host = '', suffix, ...rest] = text.split('/');
  const bytes = IpAddress.parse(host === 'localhost' ? '127.0.0.1' : host)?.bytes ?? parseShortV4(host);
  const mask = bytes && parseMask(suffix ?? `${bytes.length * 8}`, bytes.length);
  if (!bytes || !mask || rest.length > 0) throw new ConfigError(`'${text}' is not a valid IPv4 or IPv6 address`);
  return { bytes, mask };
}

/** The IPv4 address inside `::ffff:a.b.c.d`, `::a.b.c.d` or a 6to4 address. */
export function embeddedV4(bytes: Uint8Array): Uint8Array | undefined {
  if (bytes[0] === 0x20 && bytes[1] === 0x02) return bytes.subarray(2, 6);
  for (let index = 0; index < 10; index++) if (bytes[index] !== 0) return undefined;
  return bytes[10] === bytes[11] && (bytes[10] === 0 || bytes[10] === 255) ? bytes.subarray(12) : undefined;
}
