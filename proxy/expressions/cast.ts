import { IpAddress } from '../io/ip.ts';
import { leadingInteger } from './integer.ts';
import type { Integer, Sample, SampleOf, SampleType } from './sample.ts';

/** A binary sample is cut at its first zero byte, as in HAProxy. */
export function toText(value: Sample): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean') return value ? '1' : '0';
  if (typeof value !== 'object') return `${value}`;
  if (value instanceof IpAddress) return value.text;
  const zero = value.indexOf(0);
  return value.toString('latin1', 0, zero < 0 ? value.length : zero);
}

/** Text gives the number at its start, or 0; only empty text gives nothing. */
export function toInteger(value: Sample): Integer | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  if (typeof value === 'boolean') return value ? 1 : 0;
  if (value instanceof IpAddress) return value.family === 4 ? toBinary(value).readUInt32BE() : undefined;
  return value.length === 0 ? undefined : leadingInteger(toText(value));
}

export function toBoolean(value: Sample): boolean | undefined {
  const integer = toInteger(value);
  return integer === undefined ? undefined : integer !== 0;
}

export function toAddress(value: Sample): IpAddress | undefined {
  if (value instanceof IpAddress) return value;
  // As in HAProxy, whatever follows an IPv4 address is ignored, such as a port.
  if (typeof value === 'string')
    return IpAddress.parse(value) ?? IpAddress.parse(/^\d+\.\d+\.\d+\.\d+/.exec(value)?.[0] ?? '');
  if (typeof value === 'boolean' || typeof value === 'object') return undefined;
  return IpAddress.fromBytes(toBinary(value).subarray(4));
}

/** An integer takes eight bytes, the highest first. */
export function toBinary(value: Sample): Buffer {
  if (typeof value === 'string') return Buffer.from(value, 'latin1');
  if (typeof value === 'object') return value instanceof IpAddress ? Buffer.from(value.bytes) : value;
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64BE(BigInt(value));
  return bytes;
}

/** The same bytes as text, zeros included. */
export function toBytesText(value: Sample): string {
  return typeof value === 'string' ? value : toBinary(value).toString('latin1');
}

export const CASTS: { readonly [T in SampleType]: (value: Sample) => SampleOf[T] | undefined } = {
  bool: toBoolean,
  sint: toInteger,
  addr: toAddress,
  str: toText,
  bin: toBinary,
  any: (value) => value,
};

export const TYPE_NAMES: Readonly<Record<SampleType, string>> = {
  bool: 'a boolean',
  sint: 'an integer',
  addr: 'an address',
  str: 'text',
  bin: 'bytes',
  any: 'any value',
};

export function canCast(from: SampleType, to: SampleType): boolean {
  if (to === 'addr') return from !== 'bool' && from !== 'bin';
  return to !== 'bool' || from !== 'addr';
}

/** For people: HAProxy's name of the type, and the text with a dot for each byte that cannot be shown. */
export function describeSample(value: Sample): { type: string; text: string } {
  const names: Record<string, string> = { string: 'str', boolean: 'bool', object: 'bin' };
  const type = value instanceof IpAddress ? `ipv${value.family}` : (names[typeof value] ?? 'sint');
  return { type, text: toText(value).replace(/[^ -~]/g, '.') };
}
