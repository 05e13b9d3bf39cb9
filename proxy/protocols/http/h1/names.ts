import { intern } from '../../../io/intern.ts';

/** For each byte that may be in a token, its lower-case form; 0 for the others. */
export const TOKEN_BYTES = Uint8Array.from({ length: 256 }, (_, byte) =>
  /[!#$%&'*+.^_`|~\da-z-]/i.test(String.fromCharCode(byte)) ? String.fromCharCode(byte).toLowerCase().charCodeAt(0) : 0,
);

const SLOTS = 2048;
const LONGEST_KEPT = 48;
const names: string[] = Array.from({ length: SLOTS }, () => '');
const nameBytes = new Uint8Array(SLOTS * LONGEST_KEPT);

/** Adds a byte of a name, in lower case, to its hash. */
export function nextHash(hash: number, byte: number): number {
  return (Math.imul(hash, 31) + byte) & 0x3fffffff;
}

export function hashOfName(name: string): number {
  let hash = 0;
  for (let index = 0; index < name.length; index++) hash = nextHash(hash, name.charCodeAt(index));
  return hash;
}

/** The header name at this place in a text, in lower case. Names seen lately cost no allocation. */
export function nameIn(text: string, start: number, end: number, hash: number): string {
  const length = end - start;
  const slot = (hash ^ (hash >>> 11)) & (SLOTS - 1);
  const base = slot * LONGEST_KEPT;
  const known = names[slot]!;
  if (known.length === length) {
    let index = 0;
    while (index < length && TOKEN_BYTES[text.charCodeAt(start + index) & 0xff] === nameBytes[base + index]) index++;
    if (index === length) return known;
  }
  const name = text.slice(start, end).toLowerCase();
  if (length > LONGEST_KEPT) return name;
  for (let index = 0; index < length; index++) nameBytes[base + index] = name.charCodeAt(index);
  return (names[slot] = intern(name));
}
