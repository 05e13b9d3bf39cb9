import {
  addField,
  checkedField,
  type DecodedBlock,
  type Field,
  FieldDecoder,
  FieldEncoder,
  staticTable,
} from './fields.ts';

export type { DecodedBlock };

/** RFC 7541, appendix A. */
const STATIC =
  staticTable(`:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http|:scheme=https|:status=200|
:status=204|:status=206|:status=304|:status=400|:status=404|:status=500|accept-charset|accept-encoding=gzip, deflate|
accept-language|accept-ranges|accept|access-control-allow-origin|age|allow|authorization|cache-control|
content-disposition|content-encoding|content-language|content-length|content-location|content-range|content-type|
cookie|date|etag|expect|expires|from|host|if-match|if-modified-since|if-none-match|if-range|if-unmodified-since|
last-modified|link|location|max-forwards|proxy-authenticate|proxy-authorization|range|referer|refresh|retry-after|
server|set-cookie|strict-transport-security|transfer-encoding|user-agent|vary|via|www-authenticate`);

const STATIC_NAMES = new Map(STATIC.map(({ name }, index) => [name, index + 1]));
const ENTRY_OVERHEAD = 32;

export class HpackDecoder extends FieldDecoder {
  private readonly allowedSize: number;
  private maxSize: number;
  private size = 0;
  /** The newest is last. */
  private readonly table: Field[] = [];

  constructor(allowedSize: number) {
    super();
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
      bytes = addField(block, field, bytes, maxBytes, maxFields);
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
    const field = checkedField(name, value, known);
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
}

export class HpackEncoder extends FieldEncoder {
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
    this.makeRoom(name, value);
    const index = STATIC_NAMES.get(name) ?? 0;
    this.integer(index, 0x0f);
    if (index === 0) this.string(name);
    this.string(value);
  }
}
