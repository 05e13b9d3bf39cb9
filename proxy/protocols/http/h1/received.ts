import { isHost, parseContentLength } from '../framing.ts';
import { Headers, type PackedFields } from '../headers.ts';
import { CHUNKED, type Direction, type Version } from '../message.ts';
import { lastScan, Malformed, nameHashOf, nameOf, putScanned, scanFields, takeFields, valueOf } from './fields.ts';
import { hashOfName } from './names.ts';

export const NO_LENGTH = -3;

/** What the last head that was read says besides its message. One object serves all, so read it at once. */
export const lastHead = {
  end: 0,
  keepAlive: false,
  /** Connection has the option `upgrade`. */
  upgrade: false,
  hasUpgradeField: false,
  length: 0,
  /** Its body is chunked, but a reader of HTTP/1.0 would go by its Content-Length or by the close. */
  ambiguous: false,
  /** How many faults were let pass because the reader was lenient. */
  violations: 0,
};

/**
 * The fields of a head that needs no mending, left as the text that they came in. Passing that text on whole, and not
 * cutting it up unless a rule asks, saves a few percent of a small request, and more the longer its head.
 */
export class ReceivedFields implements PackedFields {
  readonly count: number;
  /** The length of the body as these fields state it, or NO_LENGTH. */
  readonly length: number;
  /** The whole head. */
  private readonly text: string;
  private readonly offset: number;
  /** The index of a field that is not passed on, or -1. */
  private readonly omitted: number;
  private readonly serial: number;

  constructor(text: string, offset: number, omitted: number, length: number) {
    this.count = lastScan.count - (omitted < 0 ? 0 : 1);
    this.length = length;
    this.text = text;
    this.offset = offset;
    this.omitted = omitted;
    this.serial = lastScan.serial;
  }

  /** `put` needs no more room than this. */
  get size(): number {
    return this.text.length;
  }

  unpack(): string[] {
    const { text, omitted } = this;
    if (this.serial === lastScan.serial) return takeFields(text, this.offset, omitted);
    scanFields(Buffer.from(text, 'latin1'), text.indexOf('\n') + 1, text.length, text.length, true);
    return takeFields(text, 0, omitted);
  }

  valuesOf(name: string): string[] | null {
    if (this.serial !== lastScan.serial) return null;
    const { text, offset, omitted } = this;
    const hash = hashOfName(name);
    const values: string[] = [];
    for (let index = 0; index < lastScan.count; index++) {
      if (nameHashOf(index) === hash && index !== omitted && nameOf(index, text, offset) === name)
        values.push(valueOf(index, text, offset));
    }
    return values;
  }

  /** Whether `put` can be used now, for a message whose body has this length. */
  standsFor(length: number): boolean {
    return this.serial === lastScan.serial && (this.length === length || this.length === NO_LENGTH);
  }

  put(bytes: Buffer, at: number, keepsCase: boolean): number {
    if (this.serial !== lastScan.serial) throw new Error('another head was read while one was being written');
    return putScanned(bytes, at, this.text, this.offset, this.omitted, keepsCase);
  }
}

const CONTENT_LENGTH = hashOfName('content-length');
const TRANSFER_ENCODING = hashOfName('transfer-encoding');
const CONNECTION = hashOfName('connection');
const TE = hashOfName('te');
const HOST = hashOfName('host');
const UPGRADE = hashOfName('upgrade');

function mayMatter(hash: number): boolean {
  return (
    hash === HOST ||
    hash === CONTENT_LENGTH ||
    hash === CONNECTION ||
    hash === TRANSFER_ENCODING ||
    hash === TE ||
    hash === UPGRADE
  );
}

/**
 * The headers of the last scan. It reads those that decide where the message ends into `lastHead`, and refuses any that
 * two parsers could read differently.
 */
export function readHeaders(
  text: string,
  offset: number,
  version: Version,
  direction: Direction,
  lenient: boolean,
): Headers | Malformed {
  let length = NO_LENGTH;
  let chunked = false;
  let otherCoding = false;
  let closes = false;
  let host: string | null = null;
  let { regular } = lastScan;
  let omitted = -1;
  let edits: [index: number, value: string | null][] | null = null;
  lastHead.keepAlive = version !== '1.0';
  lastHead.upgrade = lastHead.hasUpgradeField = false;
  lastHead.violations = lastScan.violations;
  for (let index = 0; index < lastScan.count; index++) {
    if (!mayMatter(nameHashOf(index))) continue;
    const name = nameOf(index, text, offset);
    const value = valueOf(index, text, offset);
    let kept: string | null = value;
    if (name === 'content-length') {
      const stated = parseContentLength(value);
      if (Number.isNaN(stated)) return new Malformed('a bad Content-Length');
      if (length === stated) kept = null;
      else if (length !== NO_LENGTH) return new Malformed('two different Content-Length values');
      length = stated;
      regular &&= value.length === countDigits(stated);
    } else if (name === 'transfer-encoding') {
      if (value === 'chunked' && !chunked) {
        chunked = true;
        continue;
      }
      regular = false;
      kept = null;
      for (const coding of value.toLowerCase().split(/[ \t]*,[ \t]*/)) {
        const isSuperfluous = coding === '' || (chunked && coding === 'chunked');
        if (isSuperfluous && lenient && direction === 'response') lastHead.violations++;
        else if (chunked || coding === '') return new Malformed('a bad Transfer-Encoding');
        else if (coding === 'chunked') [chunked, kept] = [true, coding];
        else otherCoding = true;
      }
    } else if (name === 'connection' && value === 'keep-alive') {
      lastHead.keepAlive = true;
      kept = null;
    } else if (name === 'connection' && value === 'close') {
      closes = true;
      kept = null;
    } else if (name === 'connection') {
      const options = value.split(',').map((option) => option.trim());
      const words = options.map((option) => option.toLowerCase());
      closes ||= words.includes('close');
      lastHead.keepAlive ||= words.includes('keep-alive');
      lastHead.upgrade ||= words.includes('upgrade') && version !== '1.0';
      kept = options.filter((_, at) => !['close', 'keep-alive', ''].includes(words[at]!)).join(',') || null;
    } else if (name === 'te') {
      // Any other coding that it offers is one that we could not read in the answer.
      kept = /(?:^|,)[ \t]*trailers[ \t]*(?:,|$)/i.test(value) ? 'trailers' : null;
    } else if (name === 'upgrade') {
      lastHead.hasUpgradeField = true;
    } else if (name === 'host' && direction === 'request') {
      if (!isHost(value)) return new Malformed('a bad character in the Host header');
      if (host === null) host = value;
      else if (host.toLowerCase() === value.toLowerCase()) kept = null;
      else return new Malformed('two different Host values');
    }
    if (kept === null && omitted < 0 && edits === null) omitted = index;
    else if (kept !== value) (edits ??= []).unshift([omitted < 0 ? index : index - 1, kept]);
  }
  if (otherCoding) return new Malformed('a Transfer-Encoding other than chunked', -1, chunked ? 422 : 400);
  lastHead.ambiguous = chunked && (length !== NO_LENGTH || version === '1.0');
  if (closes) lastHead.keepAlive = false;
  lastHead.length = chunked ? CHUNKED : length;
  if (regular && edits === null && !lastHead.ambiguous)
    return new Headers(null, new ReceivedFields(text, offset, omitted, lastHead.length), text);
  const list = takeFields(text, offset, omitted);
  for (const [index, value] of edits ?? []) {
    if (value === null) list.splice(index * 2, 2);
    else list[index * 2 + 1] = value;
  }
  const headers = new Headers(list, null, text);
  if (chunked) headers.delete('content-length');
  return headers;
}

function countDigits(number: number): number {
  let digits = 1;
  for (let limit = 10; number >= limit; limit *= 10) digits++;
  return digits;
}
