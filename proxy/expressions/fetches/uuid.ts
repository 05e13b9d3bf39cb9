// `crypto.randomUUID` gives a rope of twenty pieces, and joining them costs more than the rest of a request id's work.
import { randomFillSync } from 'node:crypto';
import { readLatin1 } from '../../io/latin1.ts';

const SIZE = 16;
const DIGITS = Buffer.from('0123456789abcdef');
/** Where each byte's two digits go. */
const PLACES = Uint8Array.of(0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34);

const random = Buffer.alloc(SIZE * 256);
const text = Buffer.alloc(36, '-');
let next = random.length;

function draw(): number {
  if (next === random.length) {
    randomFillSync(random);
    next = 0;
  }
  return (next += SIZE) - SIZE;
}

function format(at: number, version: number): string {
  random[at + 6] = (version << 4) | (random[at + 6]! & 0x0f);
  random[at + 8] = 0x80 | (random[at + 8]! & 0x3f);
  for (let index = 0; index < SIZE; index++) {
    const byte = random[at + index]!;
    text[PLACES[index]!] = DIGITS[byte >> 4]!;
    text[PLACES[index]! + 1] = DIGITS[byte & 15]!;
  }
  return readLatin1(text, 0, text.length);
}

export function randomUuid(): string {
  return format(draw(), 4);
}

export function timeOrderedUuid(milliseconds: number): string {
  const at = draw();
  random.writeUIntBE(milliseconds, at, 6);
  return format(at, 7);
}
