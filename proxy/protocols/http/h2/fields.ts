// What HPACK and QPACK have in common: integers, strings, and the rules for a field.
import { putLatin1, readLatin1 } from '../../../io/latin1.ts';
import { intern } from '../../../io/intern.ts';
import { decodeHuffman } from './huffman.ts';

const VALID_NAME = /^:?[!#$%&'*+.^_`|~\da-z-]+$/;
const INVALID_VALUE = /[\0-\x08\x0a-\x1f\x7f]/;

export interface Field {
  name: string;
  value: string;
  /** Checked once, however often a table gives it out. */
  validName: boolean;
  valid: boolean;
}

export interface DecodedBlock {
  /** Name, value, name, value. */
  list: string[];
  /** The connection can go on, but this message cannot. */
  fault: 'invalid' | 'too-large' | null;
}

/** From entries written as `name=value` or `name`, each ended by `|`. */
export function staticTable(text: string): Field[] {
  return text.split(/\|\n?/).map((entry) => {
    const [name = '', ...value] = entry.split('=');
    return { name: intern(name), value: intern(value.join('=')), validName: true, valid: true };
  });
}

/** `named` is the entry of a table that gave the name, if one did. */
export function checkedField(name: string, value: string, named: Field | undefined): Field {
  const validName = named ? named.validName : VALID_NAME.test(name);
  return { name, value, validName, valid: validName && !INVALID_VALUE.test(value) };
}

/** Adds a field to a block that has `bytes` so far, and returns its new size. */
export function addField(
  block: DecodedBlock,
  field: Field,
  bytes: number,
  maxBytes: number,
  maxFields: number,
): number {
  const total = bytes + field.name.length + field.value.length + 4;
  if (!field.valid) block.fault = 'invalid';
  else if (total > maxBytes || block.list.length >= maxFields * 2) block.fault ??= 'too-large';
  else block.list.push(field.name, field.value);
  return total;
}

export abstract class FieldDecoder {
  protected at = 0;

  /** -1 if it is cut short or absurdly large. */
  protected readInteger(buffer: Buffer, end: number, prefix: number): number {
    let value = buffer[this.at++]! & prefix;
    if (value < prefix) return value;
    for (let shift = 0; shift <= 21 && this.at < end; shift += 7) {
      const byte = buffer[this.at++]!;
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    return -1;
  }

  /** The bit above the length's `prefix` says that Huffman's code is used. */
  protected readString(buffer: Buffer, end: number, prefix = 0x7f): string | null {
    if (this.at >= end) return null;
    const huffman = buffer[this.at]! & (prefix + 1);
    const length = this.readInteger(buffer, end, prefix);
    const start = this.at;
    if (length < 0 || start + length > end) return null;
    this.at += length;
    return huffman ? decodeHuffman(buffer, start, this.at) : readLatin1(buffer, start, this.at);
  }
}

/**
 * Builds one header block at a time. It never adds to the peer's table: that costs a few bytes on the wire, and rules
 * out guessing one client's secrets from the size of another's headers on a shared connection.
 */
export abstract class FieldEncoder {
  buffer: Buffer = Buffer.allocUnsafeSlow(16384);
  length = 0;

  abstract status(status: number): void;
  abstract field(name: string, value: string): void;

  protected makeRoom(name: string, value: string): void {
    const needed = this.length + name.length + value.length + 16;
    if (needed > this.buffer.length) this.buffer = Buffer.concat([this.buffer], needed * 2);
  }

  /** `flags` are the bits above the prefix. */
  protected integer(value: number, prefix: number, flags = 0): void {
    const { buffer } = this;
    buffer[this.length++] = flags | Math.min(value, prefix);
    if (value < prefix) return;
    for (value -= prefix; value >= 0x80; value >>= 7) buffer[this.length++] = (value & 0x7f) | 0x80;
    buffer[this.length++] = value;
  }

  protected string(text: string, prefix = 0x7f, flags = 0): void {
    this.integer(text.length, prefix, flags);
    this.length = putLatin1(this.buffer, this.length, text);
  }
}
