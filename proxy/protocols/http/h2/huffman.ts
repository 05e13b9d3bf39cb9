import { readLatin1 } from '../../../io/latin1.ts';

/** The length in bits of each symbol's code (RFC 7541, appendix B). The code is canonical, so the lengths define it. */
const LENGTHS = `
  13 23 28 28 28 28 28 28 28 24 30 28 28 30 28 28 28 28 28 28 28 28 30 28 28 28 28 28 28 28 28 28
   6 10 10 12 13  6  8 11 10 10  8 11  8  6  6  6  5  5  5  6  6  6  6  6  6  6  7  8 15  6 12 10
  13  6  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  7  8  7  8 13 19 13 14  6
  15  5  6  5  6  5  6  6  6  5  7  7  6  6  6  5  6  7  6  5  5  6  7  7  7  7  7 15 11 14 13 28
  20 22 20 20 22 22 22 23 22 23 23 23 23 23 24 23 24 24 22 23 24 23 23 23 23 21 22 23 22 23 23 24
  22 21 20 22 22 23 23 21 23 22 22 24 21 22 23 23 21 21 22 21 23 22 23 23 20 22 22 22 23 22 22 23
  26 26 20 19 22 23 22 25 26 26 26 27 27 26 24 25 19 21 26 27 27 26 27 24 21 21 26 26 28 27 27 27
  20 24 20 21 22 21 21 23 22 22 25 25 24 24 26 23 26 27 26 26 27 27 27 27 27 28 27 27 27 27 27 26
  30`;

const END_OF_STRING = 256;
const EMITS = 1 << 16;
const MAY_END = 1 << 17;
const FAILS = 1 << 18;

/** For each inner node of the code tree and each four bits: the next node, a symbol above it, and the flags. */
function buildTransitions(): Int32Array {
  const lengths = LENGTHS.trim().split(/\s+/).map(Number);
  // A child is the index of an inner node, or the complement of a symbol.
  const tree: number[][] = [[]];
  const symbols = lengths.map((_, symbol) => symbol).sort((a, b) => lengths[a]! - lengths[b]! || a - b);
  let [code, bits] = [0, 0];
  for (const symbol of symbols) {
    code <<= lengths[symbol]! - bits;
    bits = lengths[symbol]!;
    let node = 0;
    for (let bit = bits - 1; bit > 0; bit--) node = tree[node]![(code >> bit) & 1] ??= tree.push([]) - 1;
    tree[node]![code++ & 1] = ~symbol;
  }
  // Padding is up to seven bits, all ones.
  const padding = [0];
  while (padding.length < 8) padding.push(tree[padding.at(-1)!]![1]!);

  return Int32Array.from({ length: tree.length * 16 }, (_, index) => {
    let [node, entry] = [index >> 4, 0];
    for (let bit = 3; bit >= 0; bit--) {
      node = tree[node]![(index >> bit) & 1]!;
      if (node === ~END_OF_STRING) return FAILS;
      if (node < 0) [entry, node] = [EMITS | (~node << 8), 0];
    }
    return entry | node | (padding.includes(node) ? MAY_END : 0);
  });
}

let transitions: Int32Array | null = null;
let scratch = Buffer.alloc(0);

/** Null if the code is not valid. */
export function decodeHuffman(buffer: Buffer, start: number, end: number): string | null {
  const table = (transitions ??= buildTransitions());
  if (scratch.length < (end - start) * 2) scratch = Buffer.allocUnsafeSlow((end - start) * 2 + 1024);
  const output = scratch;
  let length = 0;
  let entry = MAY_END;
  let seen = 0;
  for (let at = start; at < end; at++) {
    const byte = buffer[at]!;
    seen |= entry = table[((entry & 255) << 4) | (byte >> 4)]!;
    if (entry & EMITS) output[length++] = entry >> 8;
    seen |= entry = table[((entry & 255) << 4) | (byte & 15)]!;
    if (entry & EMITS) output[length++] = entry >> 8;
  }
  return seen & FAILS || !(entry & MAY_END) ? null : readLatin1(output, 0, length);
}
