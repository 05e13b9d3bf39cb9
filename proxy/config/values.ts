import { ConfigError } from './diagnostics.ts';

const MILLISECONDS = { us: 0.001, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const MAX_TIME = 2 ** 31 - 1;
const BYTES: Record<string, number> = { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

export type TimeUnit = keyof typeof MILLISECONDS;

/** A time in milliseconds, rounded up. A bare number is in `unit`. */
export function parseTime(text: string, unit: TimeUnit = 'ms', max = MAX_TIME): number {
  const match = /^(\d+)(us|ms|s|m|h|d)?$/.exec(text);
  if (!match) throw new ConfigError(`'${text}' is not a time; write a whole number and one of us, ms, s, m, h or d`);
  const time = Math.ceil(Number(match[1]) * MILLISECONDS[(match[2] as TimeUnit | undefined) ?? unit]);
  if (time > max) throw new ConfigError(`the time '${text}' is too long; the most is ${MAX_TIME} ms (24.8 days)`);
  return time;
}

export function parseSize(text: string): number {
  const match = /^(\d+)([kmg]?)$/i.exec(text);
  if (!match) throw new ConfigError(`'${text}' is not a size; write a whole number, with k, m or g if you like`);
  return Number(match[1]) * BYTES[match[2]!.toLowerCase()]!;
}

export function parseInteger(text: string, min = 0, max = 2 ** 31 - 1): number {
  const value = /^[+-]?\d+$/.test(text) ? Number(text) : NaN;
  if (!(value >= min && value <= max)) throw new ConfigError(`'${text}' is not a whole number from ${min} to ${max}`);
  return value;
}

/** The name of a section, server or ACL. */
export function parseName(text: string): string {
  const bad = /[^\w.:-]/.exec(text);
  if (bad) throw new ConfigError(`the character '${bad[0]}' is not allowed in the name '${text}'`);
  if (text === '') throw new ConfigError('a name cannot be empty');
  return text;
}
