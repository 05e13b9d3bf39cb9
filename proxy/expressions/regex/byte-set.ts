import { hexByte } from '../../io/latin1.ts';

/** Which of the 256 bytes a class holds. */
export type ByteSet = Uint8Array;

function setOf(test: RegExp): ByteSet {
  return Uint8Array.from({ length: 256 }, (_, code) => Number(test.test(String.fromCharCode(code))));
}

export function complement(set: ByteSet): ByteSet {
  return set.map((member) => member ^ 1);
}

const POSIX_CLASSES: Readonly<Record<string, RegExp>> = {
  alnum: /[\dA-Za-z]/,
  alpha: /[A-Za-z]/,
  ascii: /[\0-\x7f]/,
  blank: /[ \t]/,
  cntrl: /[\0-\x1f\x7f]/,
  digit: /\d/,
  graph: /[!-~]/,
  lower: /[a-z]/,
  print: /[ -~]/,
  punct: /[!-/:-@[-`{-~]/,
  space: /[\t-\r ]/,
  upper: /[A-Z]/,
  word: /\w/,
  xdigit: /[\dA-Fa-f]/,
};
const ESCAPE_CLASSES: Readonly<Record<string, RegExp>> = {
  d: /\d/,
  w: /\w/,
  s: /[\t-\r ]/,
  h: /[\t \xa0]/,
  v: /[\n-\r\x85]/,
};

/** `[:alpha:]` by its name. */
export function posixClass(name: string): ByteSet {
  if (!Object.hasOwn(POSIX_CLASSES, name)) throw new Error(`there is no class [:${name}:]`);
  return setOf(POSIX_CLASSES[name]!);
}

/** `\d` or `\D` by its letter. */
export function escapeClass(letter: string): ByteSet | undefined {
  const test = ESCAPE_CLASSES[letter.toLowerCase()];
  return test && (letter < 'a' ? complement(setOf(test)) : setOf(test));
}

/** `\p{Lu}` by its name. As in PCRE outside its UTF mode, a byte is the Latin-1 character. */
export function propertyClass(name: string): ByteSet {
  try {
    return setOf(new RegExp(`\\p{${/^(?:[A-Z][a-z]?|Any)$/.test(name) ? '' : 'Script='}${name}}`, 'u'));
  } catch {
    throw new Error(`the property '${name}' is not supported`);
  }
}

export function addOtherCase(set: ByteSet): void {
  for (let code = 0x41; code <= 0x5a; code++) set[code] = set[code + 32] = set[code]! | set[code + 32]!;
}

export function formatByte(code: number): string {
  const char = String.fromCharCode(code);
  return /[A-Za-z_]/.test(char) ? char : `\\x${hexByte(code)}`;
}

export function formatSet(set: ByteSet): string {
  let ranges = '';
  for (let low = set.indexOf(1); low >= 0;) {
    const gap = set.indexOf(0, low);
    const high = gap < 0 ? 255 : gap - 1;
    ranges += high === low ? formatByte(low) : `${formatByte(low)}-${formatByte(high)}`;
    low = set.indexOf(1, high + 1);
  }
  return `[${ranges}]`;
}
