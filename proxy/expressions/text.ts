import { ConfigError } from '../config/diagnostics.ts';

const HIGH_BYTE = /[\x80-\xff]/;

/** Changes ASCII letters only: other bytes are not Latin-1 letters, but parts of UTF-8. */
export function lowerCase(text: string): string {
  const lower = text.toLowerCase();
  return lower === text || !HIGH_BYTE.test(text) ? lower : text.replace(/[A-Z]+/g, (run) => run.toLowerCase());
}

export function upperCase(text: string): string {
  return HIGH_BYTE.test(text) ? text.replace(/[a-z]+/g, (run) => run.toUpperCase()) : text.toUpperCase();
}

export function parseHex(text: string): Buffer | undefined {
  return text.length % 2 === 0 && /^[\da-f]*$/i.test(text) ? Buffer.from(text, 'hex') : undefined;
}

/** Undoes `%XX`, and in a form also `+`. A broken escape gives nothing. */
export function decodeUrl(text: string, inForm: boolean): string | undefined {
  if (!text.includes('%') && !text.includes('+')) return text;
  if (/%(?![\da-f]{2})/i.test(text)) return undefined;
  const query = inForm ? 0 : text.indexOf('?');
  const spaced = query < 0 ? text : text.slice(0, query) + text.slice(query).replaceAll('+', ' ');
  return spaced.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** Without the blanks at either end. `trim` would also take the byte 0xA0. */
export function trimBlanks(text: string, start = 0, end = text.length): string {
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

export function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** A table of 256 entries that holds 1 for each of these bytes. */
export function byteTable(chars: string): Uint8Array {
  const members = new Uint8Array(256);
  for (let at = 0; at < chars.length; at++) members[chars.charCodeAt(at)] = 1;
  return members;
}

export const reverse = (text: string): string => text.split('').reverse().join('');

/** V8 keeps a slice of 13 or more characters as a view, which would keep a whole request head alive. */
export function detach(text: string): string {
  return text.length < 13 ? text : Buffer.from(text, 'latin1').toString('latin1');
}

/** Hex digits in a config, as text of one byte a character. */
export function requireHex(text: string): string {
  const bytes = parseHex(text);
  if (!bytes) throw new ConfigError(`'${text}' is not an even number of hexadecimal digits`);
  return bytes.toString('latin1');
}

/** The methods that `-m` names outside ACLs. */
export const COMPARISONS = {
  str: (text: string, pattern: string) => text === pattern,
  beg: (text: string, pattern: string) => text.startsWith(pattern),
  end: (text: string, pattern: string) => text.endsWith(pattern),
  sub: (text: string, pattern: string) => text.includes(pattern),
};
