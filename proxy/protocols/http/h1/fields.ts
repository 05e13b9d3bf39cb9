import { putLatin1 } from '../../../io/latin1.ts';
import { readBuffer } from '../../../io/write-batch.ts';
import { nameIn, nextHash, TOKEN_BYTES } from './names.ts';

export const CR = 13;
export const LF = 10;
export const SPACE = 32;
export const TAB = 9;
const COLON = 0x3a;
export const INCOMPLETE = -1;

/** A message that cannot be read. Not an Error: bad input is common and needs no stack. */
export class Malformed {
  readonly reason: string;
  readonly status: number;
  /** Where in the buffer, or -1. */
  readonly position: number;

  constructor(reason: string, position = -1, status = 400) {
    this.reason = reason;
    this.position = position;
    this.status = status;
  }
}

const enum Mark {
  NameStart,
  NameEnd,
  NameHash,
  ValueStart,
  ValueEnd,
  Count,
}

/** In place of the hash of a name that is no token. */
const BAD_NAME = -1;
const MAX_FIELDS = 32_768;
const MAX_CAPITALS = 1024;

// What the last scan found, as positions in its buffer. No string is made until somebody asks for it.
const marks = new Int32Array(MAX_FIELDS * Mark.Count);
const capitals = new Int32Array(MAX_CAPITALS);
let capitalCount = 0;

export const lastScan = {
  /** Differs from one scan to the next. */
  serial: 0,
  count: 0,
  /** Every line is just as we would write it, but for capitals in its name. */
  regular: true,
  /** A value has a line break or a zero byte, which become spaces. */
  folded: false,
  /** How many faults were let pass because the scan was lenient. */
  violations: 0,
};

/** Finds the header or trailer lines from `at` to the empty line, and returns the position after that. */
export function scanFields(
  buffer: Buffer,
  at: number,
  end: number,
  limit: number,
  lenient: boolean,
): number | Malformed {
  let count = 0;
  let capital = 0;
  let regular = true;
  lastScan.serial++;
  lastScan.folded = false;
  lastScan.violations = 0;
  for (let mark = 0; ;) {
    if (at >= end) return INCOMPLETE;
    let byte = buffer[at]!;
    if (byte === CR || byte === LF) {
      lastScan.count = lastScan.violations === 0 ? count : dropBadNames(count);
      lastScan.regular = regular && byte === CR && (capitalCount = capital) < MAX_CAPITALS;
      return endOfLine(buffer, at, end);
    }

    if (byte === SPACE || byte === TAB) {
      if (count === 0) return new Malformed('white space before the first header', at);
      lastScan.folded = true;
      regular = false;
    } else {
      const start = at;
      let hash = 0;
      for (let lower = 0; (lower = TOKEN_BYTES[byte]!) !== 0; byte = buffer[at]!) {
        hash = nextHash(hash, lower);
        capitals[capital & (MAX_CAPITALS - 1)] = at;
        capital += (lower ^ byte) >> 5;
        if (++at >= end) return INCOMPLETE;
      }
      if (byte !== COLON || at === start) {
        if (lenient) at = skipBadName(buffer, at, end);
        if (at >= end) return INCOMPLETE;
        if (buffer[at] !== COLON || at === start) return new Malformed('a bad character in a header name', at);
        hash = BAD_NAME;
        regular = false;
        lastScan.violations++;
      }
      if (count >= limit || count >= MAX_FIELDS) return new Malformed('too many headers', at);
      mark = count++ * Mark.Count;
      marks[mark + Mark.NameStart] = start;
      marks[mark + Mark.NameEnd] = at;
      marks[mark + Mark.NameHash] = hash;
      if (at + 2 < end && buffer[at + 1] === SPACE && buffer[at + 2]! > SPACE) {
        at += 2;
      } else {
        regular = false;
        at = skipBlanks(buffer, at + 1, end);
      }
      marks[mark + Mark.ValueStart] = at;
    }

    if (buffer === readBuffer) at = skipPrintable(at, end);
    for (; ; at++) {
      if (at >= end) return INCOMPLETE;
      byte = buffer[at]!;
      if (byte >= SPACE && byte !== 0x7f) continue;
      if (byte === CR || byte === LF) break;
      if (byte === TAB) continue;
      if (!lenient) return new Malformed('a control character in a header value', at);
      if (byte !== 0) continue;
      lastScan.folded = true;
      lastScan.violations++;
      regular = false;
    }
    if (byte === CR && at + 1 < end && buffer[at + 1] === LF && buffer[at - 1]! > SPACE) {
      marks[mark + Mark.ValueEnd] = at;
      at += 2;
    } else {
      regular = false;
      let last = at;
      while (last > marks[mark + Mark.ValueStart]! && (buffer[last - 1] === SPACE || buffer[last - 1] === TAB)) last--;
      marks[mark + Mark.ValueEnd] = last;
      const next = endOfLine(buffer, at, end);
      if (typeof next !== 'number' || next === INCOMPLETE) return next;
      at = next;
    }
  }
}

function skipBadName(buffer: Buffer, at: number, end: number): number {
  while (at < end && buffer[at] !== COLON && buffer[at] !== CR && buffer[at] !== LF) at++;
  return at;
}

/** Returns how many fields are left. */
function dropBadNames(count: number): number {
  let kept = 0;
  for (let index = 0; index < count; index++) {
    if (nameHashOf(index) !== BAD_NAME)
      marks.copyWithin(kept++ * Mark.Count, index * Mark.Count, (index + 1) * Mark.Count);
  }
  return kept;
}

export function skipBlanks(buffer: Buffer, at: number, end: number): number {
  while (at < end && (buffer[at] === SPACE || buffer[at] === TAB)) at++;
  return at;
}

const readWords = new DataView(readBuffer.buffer, readBuffer.byteOffset, readBuffer.length);

/** Passes over plain ASCII four bytes at a time. A byte below 0x20 or above 0x7e sets a top bit in one of the two sums. */
function skipPrintable(at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    const word = readWords.getInt32(at, true);
    if (((word - 0x20202020) | (word + 0x01010101) | word) & 0x80808080) break;
  }
  return at;
}

/** The position after the line end at `at`. A bare LF ends a line of a head, as RFC 9112 allows; a bare CR does not. */
export function endOfLine(buffer: Buffer, at: number, end: number): number | Malformed {
  if (buffer[at] === LF) return at + 1;
  if (buffer[at] !== CR) return new Malformed('an unexpected character', at);
  if (at + 1 >= end) return INCOMPLETE;
  return buffer[at + 1] === LF ? at + 2 : new Malformed('a CR without LF', at);
}

// The fields of the last scan, by their index. `text` is the buffer's content from `offset` on.

export function nameHashOf(index: number): number {
  return marks[index * Mark.Count + Mark.NameHash]!;
}

export function nameOf(index: number, text: string, offset: number): string {
  const mark = index * Mark.Count;
  return nameIn(text, marks[mark + Mark.NameStart]! - offset, marks[mark + Mark.NameEnd]! - offset, nameHashOf(index));
}

export function valueOf(index: number, text: string, offset: number): string {
  const mark = index * Mark.Count;
  const value = text.slice(marks[mark + Mark.ValueStart]! - offset, marks[mark + Mark.ValueEnd]! - offset);
  return lastScan.folded ? unfold(value) : value;
}

/** All but the one at index `omitted`, as a list for `Headers`. */
export function takeFields(text: string, offset: number, omitted = -1): string[] {
  const list: string[] = [];
  for (let index = 0; index < lastScan.count; index++) {
    if (index !== omitted) list.push(nameOf(index, text, offset), valueOf(index, text, offset));
  }
  return list;
}

/** Writes the lines of a `regular` scan, all but the one at index `omitted`. Returns where it stopped. */
export function putScanned(
  bytes: Buffer,
  at: number,
  text: string,
  offset: number,
  omitted: number,
  keepsCase: boolean,
): number {
  const count = omitted === lastScan.count - 1 ? omitted : lastScan.count;
  if (count <= 0) return at;
  const start = marks[Mark.NameStart]!;
  const end = endOfField(count - 1);
  const shift = at - start;
  putLatin1(bytes, at, text.slice(start - offset, end - offset));
  const lowered = keepsCase ? 0 : capitalCount;
  for (let index = 0; index < lowered && capitals[index]! < end; index++) bytes[capitals[index]! + shift]! |= 0x20;
  if (omitted < 0 || omitted === count) return end + shift;
  const [gapStart, gapEnd] = [marks[omitted * Mark.Count + Mark.NameStart]!, endOfField(omitted)];
  bytes.copyWithin(gapStart + shift, gapEnd + shift, end + shift);
  return end + shift - (gapEnd - gapStart);
}

function endOfField(index: number): number {
  return marks[index * Mark.Count + Mark.ValueEnd]! + 2;
}

function unfold(value: string): string {
  const spaced = value.replace(/\r?\n[ \t]?|\0/g, (fold) => ' '.repeat(fold.length));
  let [start, end] = [0, spaced.length];
  while (start < end && spaced.charCodeAt(start) <= SPACE) start++;
  while (end > start && spaced.charCodeAt(end - 1) <= SPACE) end--;
  return spaced.slice(start, end);
}
