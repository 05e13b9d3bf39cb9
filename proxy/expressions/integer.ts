import { ConfigError } from '../config/diagnostics.ts';
import type { Integer } from './sample.ts';

export const MAX_INTEGER = 2n ** 63n - 1n;
export const MIN_INTEGER = -(2n ** 63n);
const SAFE = BigInt(Number.MAX_SAFE_INTEGER);

/** Keeps the low 64 bits, as C does. */
export function wrap(value: bigint): Integer {
  const wrapped = BigInt.asIntN(64, value);
  return wrapped >= -SAFE && wrapped <= SAFE ? Number(wrapped) : wrapped;
}

/** Stops at the ends of the 64-bit range. */
export function saturate(value: bigint): Integer {
  return wrap(value > MAX_INTEGER ? MAX_INTEGER : value < MIN_INTEGER ? MIN_INTEGER : value);
}

/** The number at the start of a text, or 0. */
export function leadingInteger(text: string): Integer {
  const sign = text.charCodeAt(0);
  const start = sign === 0x2d || sign === 0x2b ? 1 : 0;
  let value = 0;
  let at = start;
  for (; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit < 0 || digit > 9) break;
    value = value * 10 + digit;
  }
  if (value <= Number.MAX_SAFE_INTEGER) return sign === 0x2d ? 0 - value : value;
  const exact = value > 1e20 ? 2n ** 64n : BigInt(text.slice(start, at));
  return saturate(sign === 0x2d ? -exact : exact);
}

export function isInteger(text: string): boolean {
  return /^[+-]?\d+$/.test(text);
}

/** An argument of a fetch or converter. An empty one is 0. */
export function integerArgument(text: string): Integer {
  if (text !== '' && !isInteger(text)) throw new ConfigError(`'${text}' is not a whole number`);
  return leadingInteger(text);
}

/** An optional argument that counts or places something. */
export function countArgument(text: string | undefined, fallback = 0, min = 0): number {
  const value = text === undefined ? fallback : Number(integerArgument(text));
  if (value < min) throw new ConfigError(`'${text}' is less than ${min}`);
  return value;
}
