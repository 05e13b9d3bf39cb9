// QPACK without a dynamic table in either direction. So no stream ever waits for another, and a connection keeps nothing.
import {
  addField,
  checkedField,
  type DecodedBlock,
  type Field,
  FieldDecoder,
  FieldEncoder,
  staticTable,
} from '../h2/fields.ts';
import { bytesForInteger, Frame, putInteger } from './frames.ts';

/** RFC 9204, appendix A. */
const STATIC = staticTable(`:authority|:path=/|age=0|content-disposition|content-length=0|cookie|date|etag|
if-modified-since|if-none-match|last-modified|link|location|referer|set-cookie|:method=CONNECT|:method=DELETE|
:method=GET|:method=HEAD|:method=OPTIONS|:method=POST|:method=PUT|:scheme=http|:scheme=https|:status=103|:status=200|
:status=304|:status=404|:status=503|accept=*/*|accept=application/dns-message|accept-encoding=gzip, deflate, br|
accept-ranges=bytes|access-control-allow-headers=cache-control|access-control-allow-headers=content-type|
access-control-allow-origin=*|cache-control=max-age=0|cache-control=max-age=2592000|cache-control=max-age=604800|
cache-control=no-cache|cache-control=no-store|cache-control=public, max-age=31536000|content-encoding=br|
content-encoding=gzip|content-type=application/dns-message|content-type=application/javascript|
content-type=application/json|content-type=application/x-www-form-urlencoded|content-type=image/gif|
content-type=image/jpeg|content-type=image/png|content-type=text/css|content-type=text/html; charset=utf-8|
content-type=text/plain|content-type=text/plain;charset=utf-8|range=bytes=0-|
strict-transport-security=max-age=31536000|strict-transport-security=max-age=31536000; includesubdomains|
strict-transport-security=max-age=31536000; includesubdomains; preload|vary=accept-encoding|vary=origin|
x-content-type-options=nosniff|x-xss-protection=1; mode=block|:status=100|:status=204|:status=206|:status=302|
:status=400|:status=403|:status=421|:status=425|:status=500|accept-language|access-control-allow-credentials=FALSE|
access-control-allow-credentials=TRUE|access-control-allow-headers=*|access-control-allow-methods=get|
access-control-allow-methods=get, post, options|access-control-allow-methods=options|
access-control-expose-headers=content-length|access-control-request-headers=content-type|
access-control-request-method=get|access-control-request-method=post|alt-svc=clear|authorization|
content-security-policy=script-src 'none'; object-src 'none'; base-uri 'none'|early-data=1|expect-ct|forwarded|
if-range|origin|purpose=prefetch|server|timing-allow-origin=*|upgrade-insecure-requests=1|user-agent|x-forwarded-for|
x-frame-options=deny|x-frame-options=sameorigin`);

const STATIC_NAMES = new Map<string, number[]>();
for (const [index, { name }] of STATIC.entries()) STATIC_NAMES.set(name, [...(STATIC_NAMES.get(name) ?? []), index]);

const [INDEXED, NAMED, LITERAL] = [0xc0, 0x50, 0x20];
const STATUS_200 = 25;
/** Room before a block for its frame's type and length. */
const FRAME_HEAD = 9;

class QpackDecoder extends FieldDecoder {
  /** Null if the block is corrupt, or refers to the dynamic table. */
  decode(buffer: Buffer, start: number, end: number, maxBytes: number, maxFields: number): DecodedBlock | null {
    if (end - start < 2 || buffer[start] !== 0 || buffer[start + 1]! & 0x80) return null;
    this.at = start + 1;
    if (this.readInteger(buffer, end, 0x7f) < 0) return null;
    const block: DecodedBlock = { list: [], fault: null };
    for (let bytes = 0; this.at < end;) {
      const field = this.readField(buffer, end);
      if (!field) return null;
      bytes = addField(block, field, bytes, maxBytes, maxFields);
    }
    return block;
  }

  private readField(buffer: Buffer, end: number): Field | undefined {
    const first = buffer[this.at]!;
    if ((first & 0xc0) === INDEXED) return STATIC[this.readInteger(buffer, end, 0x3f)];
    const named = (first & 0xd0) === NAMED ? STATIC[this.readInteger(buffer, end, 0x0f)] : undefined;
    const name = (first & 0xe0) === LITERAL ? this.readString(buffer, end, 0x07) : (named?.name ?? null);
    const value = name === null ? null : this.readString(buffer, end);
    return name === null || value === null ? undefined : checkedField(name, value, named);
  }
}

class QpackEncoder extends FieldEncoder {
  begin(): void {
    this.buffer[FRAME_HEAD] = this.buffer[FRAME_HEAD + 1] = 0;
    this.length = FRAME_HEAD + 2;
  }

  status(status: number): void {
    if (status === 200) this.integer(STATUS_200, 0x3f, INDEXED);
    else this.field(':status', `${status}`);
  }

  field(name: string, value: string): void {
    this.makeRoom(name, value);
    const indexes = STATIC_NAMES.get(name);
    if (indexes) {
      for (const index of indexes) if (STATIC[index]!.value === value) return this.integer(index, 0x3f, INDEXED);
      this.integer(indexes[0]!, 0x0f, NAMED);
    } else {
      this.string(name, 0x07, LITERAL);
    }
    this.string(value);
  }

  /** Makes a HEADERS frame of the block, and returns where in `buffer` that begins. It ends at `length`. */
  frame(): number {
    const size = this.length - FRAME_HEAD;
    const start = FRAME_HEAD - 1 - bytesForInteger(size);
    this.buffer[start] = Frame.Headers;
    putInteger(this.buffer, start + 1, size);
    return start;
  }
}

/** A block is read or built in one go, so all connections share these. */
export const decoder = new QpackDecoder();
export const encoder = new QpackEncoder();
