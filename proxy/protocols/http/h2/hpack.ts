import { putLatin1, readLatin1 } from '../../../io/latin1.ts';
import { intern } from '../h1/names.ts';
import { decodeHuffman } from './huffman.ts';

/** RFC 7541, appendix A. */
const STATIC = `:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http|:scheme=https|:status=200|
:status=204|:status=206|:status=304|:status=400|:status=404|:status=500|accept-charset|accept-encoding=gzip, deflate|
accept-language|accept-ranges|accept|access-control-allow-origin|age|allow|authorization|cache-control|
content-disposition|content-encoding|content-language|content-length|content-location|content-range|content-type|
cookie|date|etag|expect|expires|from|host|if-match|if-modified-since|if-none-match|if-range|if-unmodified-since|
last-modified|link|location|max-forwards|proxy-authenticate|proxy-authorization|range|referer|refresh|retry-after|
server|set-cookie|strict-transport-security|transfer-encoding|user-agent|vary|via|www-authenticate`
  .split(/\|\n?/)
  .map((entry): Field => ({
    name: intern(entry.split('=')[0]!),
    value: intern(entry.split('=')[1] ?? ''),
    validName: true,
    valid: true,
  }));

const STATIC_NAMES = new Map(STATIC.map(({ name }, index) => [name, index + 1]));
const ENTRY_OVERHEAD = 32;
const VALID_NAME = /^:?[!#$%&'*+.^_`|~\da-z-]+$/;
const INVALID_VALUE = /[\0-\x08\x0a-\x1f\x7f]/;

interface Field {
  name: string;
  value: string;
  /** Checked once, however often the table gives it out. */
  validName: boolean;
  valid: boolean;
}

export interface DecodedBlock {
  /** Name, value, name, value. */
  list: string[];
  /** The connection can go on, but this message cannot. */
  fault: 'invalid' | 'too-large' | null;
}

export class HpackDecoder {
  private readonly allowedSize: number;
  private maxSize: number;
  private size = 0;
  /** The newest is last. */
  private readonly table: Field[] = [];
  private at = 0;

  constructor(allowedSize: number) {
    this.allowedSize = this.maxSize = allowedSize;
  }

  /** Null if the block is corrupt, which leaves the table useless. */
  decode(buffer: Buffer, start: number, end: number, maxBytes: number, maxFields: number): DecodedBlock | null {
    const block: DecodedBlock = { list: [], fault: null };
    let bytes = 0;
    for (this.at = start; this.at < end;) {
      const first = buffer[this.at]!;
      if ((first & 0xe0) === 0x20) {
        const size = this.readInteger(buffer, end, 0x1f);
        if (size < 0 || size > this.allowedSize || bytes > 0) return null;
        this.maxSize = size;
        this.evict();
        continue;
      }
      const field =
        first & 0x80
          ? this.fieldAt(this.readInteger(buffer, end, 0x7f))
          : this.readLiteral(buffer, end, (first & 0x40) !== 0);
      if (!field) return null;
      bytes += field.name.length + field.value.length + 4;
      if (!field.valid) block.fault = 'invalid';
      else if (bytes > maxBytes || block.list.length >= maxFields * 2) block.fault ??= 'too-large';
      else block.list.push(field.name, field.value);
    }
    return block;
  }

  private fieldAt(index: number): Field | undefined {
    return index <= STATIC.length ? STATIC[index - 1] : this.table[this.table.length - (index - STATIC.length)];
  }

  private readLiteral(buffer: Buffer, end: number, indexed: boolean): Field | undefined {
    const index = this.readInteger(buffer, end, indexed ? 0x3f : 0x0f);
    const known = index === 0 ? undefined : this.fieldAt(index);
    const name = index === 0 ? this.readString(buffer, end) : (known?.name ?? null);
    const value = name === null ? null : this.readString(buffer, end);
    if (name === null || value === null) return undefined;
    const validName = known ? known.validName : VALID_NAME.test(name);
    const field = { name, value, validName, valid: validName && !INVALID_VALUE.test(value) };
    if (indexed) {
      this.table.push(field);
      this.size += name.length + value.length + ENTRY_OVERHEAD;
      this.evict();
    }
    return field;
  }

  private evict(): void {
    while (this.size > this.maxSize) {
      const { name, value } = this.table.shift()!;
      this.size -= name.length + value.length + ENTRY_OVERHEAD;
    }
  }

  /** -1 if it is cut short or absurdly large. */
  private readInteger(buffer: Buffer, end: number, prefix: number): number {
    let value = buffer[this.at++]! & prefix;
    if (value < prefix) return value;
    for (let shift = 0; shift <= 21 && this.at < end; shift += 7) {
      const byte = buffer[this.at++]!;
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    return -1;
  }

  private readString(buffer: Buffer, end: number): string | null {
    if (this.at >= end) return null;
    const huffman = buffer[this.at]! & 0x80;
    const length = this.readInteger(buffer, end, 0x7f);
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
export class HpackEncoder {
  buffer: Buffer = Buffer.allocUnsafeSlow(16384);
  length = 0;

  /** `resize` tells a peer that has lowered its table size that we have noticed. */
  begin(resize: boolean): void {
    this.length = 0;
    if (resize) this.buffer[this.length++] = 0x20;
  }

  status(status: number): void {
    if (status === 200) this.buffer[this.length++] = 0x88;
    else this.field(':status', `${status}`);
  }

  field(name: string, value: string): void {
    const needed = this.length + name.length + value.length + 16;
    if (needed > this.buffer.length) this.buffer = Buffer.concat([this.buffer], needed * 2);
    const index = STATIC_NAMES.get(name) ?? 0;
    this.integer(index, 0x0f);
    if (index === 0) this.string(name);
    this.string(value);
  }

  private integer(value: number, prefix: number): void {
    const { buffer } = this;
    buffer[this.length++] = Math.min(value, prefix);
    if (value < prefix) return;
    for (value -= prefix; value >= 0x80; value >>= 7) buffer[this.length++] = (value & 0x7f) | 0x80;
    buffer[this.length++] = value;
  }

  private string(text: string): void {
    this.integer(text.length, 0x7f);
    this.length = putLatin1(this.buffer, this.length, text);
  }
}
