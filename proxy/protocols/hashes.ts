// The 32-bit hashes that converters and load balancing share. Each takes text of one byte a character.

export function sdbm(text: string): number {
  let hash = 0;
  for (let at = 0; at < text.length; at++) hash = (text.charCodeAt(at) + Math.imul(hash, 65599)) | 0;
  return hash >>> 0;
}

export function djb2(text: string): number {
  let hash = 5381;
  for (let at = 0; at < text.length; at++) hash = (text.charCodeAt(at) + Math.imul(hash, 33)) | 0;
  return hash >>> 0;
}

export const rotate = (value: number, count: number): number => (value << count) | (value >>> (32 - count));

/** Two words that swap at every byte, each rotated by an amount that the last round chose. */
export function wt6(text: string): number {
  let [first, second] = [0xa53c965a | 0, 0x5ca6953a];
  let turns = (18 << 11) | 6;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    [first, second] = [rotate(~(second + code), turns & 31), rotate(~(first ^ code), turns >> 11)];
    turns = ((first >>> 16) ^ second) & 0xffff;
  }
  return (first ^ second) >>> 0;
}

function cyclicCheck(polynomial: number): (text: string) => number {
  let table: Int32Array | undefined;
  const entry = (_: unknown, byte: number): number => {
    for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? (byte >>> 1) ^ polynomial : byte >>> 1;
    return byte;
  };
  return (text) => {
    table ??= Int32Array.from({ length: 256 }, entry);
    let sum = -1;
    for (let at = 0; at < text.length; at++) sum = table[(sum ^ text.charCodeAt(at)) & 255]! ^ (sum >>> 8);
    return ~sum >>> 0;
  };
}

export const crc32 = cyclicCheck(0xedb88320);
export const crc32c = cyclicCheck(0x82f63b78);

/** Bob Jenkins's six-step integer hash, then spread by a large prime. */
export function avalanche(hash: number): number {
  let a = hash | 0;
  a = (a + 0x7ed55d16 + (a << 12)) | 0;
  a = a ^ 0xc761c23c ^ (a >>> 19);
  a = (a + 0x165667b1 + (a << 5)) | 0;
  a = (a + 0xd3a2646c) ^ (a << 9);
  a = (a + 0xfd7046c5 + (a << 3)) | 0;
  a = a ^ 0xb55a4f09 ^ (a >>> 16);
  return Math.imul(a, 3221225473) >>> 0;
}

/** MurmurHash2 with the seed 0, by which nginx splits clients. */
export function murmur2(text: string): number {
  const mix = (value: number) => Math.imul(value, 0x5bd1e995);
  const wordAt = (at: number) => [3, 2, 1, 0].reduce((word, offset) => (word << 8) | text.charCodeAt(at + offset), 0);
  let [hash, at] = [text.length, 0];
  for (; at + 4 <= text.length; at += 4) {
    const word = mix(wordAt(at));
    hash = mix(hash) ^ mix(word ^ (word >>> 24));
  }
  if (at < text.length) hash = mix(hash ^ wordAt(at));
  hash = mix(hash ^ (hash >>> 13));
  return (hash ^ (hash >>> 15)) >>> 0;
}
