/** Reads Kubernetes' protobuf encoding into the objects that its JSON would have given. */

export const PROTOBUF = 'application/vnd.kubernetes.protobuf';
const MAGIC = Buffer.from('k8s\0');

/** A field's value. `undefined` leaves it out, as JSON leaves out what is empty. */
export type Decode<T = unknown> = (reader: Reader) => T;

/** By field number. A field that is not listed is skipped. */
type Fields = Record<number, readonly [name: string, decode: Decode, how?: 'list' | 'map' | 'inline']>;

const enum WireType {
  Varint = 0,
  Fixed64 = 1,
  Sized = 2,
  Fixed32 = 5,
}

const LONGEST_SHARED = 32;
/** Short texts by a hash of their bytes. Namespaces, protocols and label keys come in every object, and are kept once. */
const recent = Array.from({ length: 1024 }, () => '');

const malformed = (): Error => new Error('malformed protobuf');

class Reader {
  at = 0;

  constructor(readonly bytes: Buffer) {}

  /** Exact for what fits 32 bits with a sign, and from there up to 2^49. */
  varint(): number {
    let [value, low] = [0, 0];
    for (let count = 0, scale = 1; count < 10; count++, scale *= 128) {
      const byte = this.bytes[this.at++];
      if (byte === undefined) break;
      if (count < 7) value += (byte & 0x7f) * scale;
      if (count < 5) low |= (byte & 0x7f) << (7 * count);
      if (byte < 0x80) return count === 9 ? low : value;
    }
    throw malformed();
  }

  /** Reads a length, and gives the place where that many bytes end. */
  end(): number {
    const end = this.varint() + this.at;
    if (end < this.at || end > this.bytes.length) throw malformed();
    return end;
  }

  text(): string {
    const { bytes } = this;
    const end = this.end();
    const start = this.at;
    this.at = end;
    if (end - start > LONGEST_SHARED) return bytes.toString('utf8', start, end);
    let [hash, allBits] = [0, 0];
    for (let at = start; at < end; at++) {
      hash = (hash * 31 + bytes[at]!) & 0xffff;
      allBits |= bytes[at]!;
    }
    if (allBits >= 0x80) return bytes.toString('utf8', start, end);
    const slot = hash % recent.length;
    const known = recent[slot]!;
    let isKnown = known.length === end - start;
    for (let at = start; isKnown && at < end; at++) isKnown = known.charCodeAt(at - start) === bytes[at];
    return isKnown ? known : (recent[slot] = bytes.toString('latin1', start, end));
  }

  skip(type: WireType): void {
    if (type === WireType.Varint) this.varint();
    else if (type === WireType.Sized) this.at = this.end();
    else if (type === WireType.Fixed64) this.at += 8;
    else if (type === WireType.Fixed32) this.at += 4;
    else throw malformed();
  }
}

export const text: Decode<string> = (reader) => reader.text();
export const integer: Decode<number> = (reader) => reader.varint();
export const flag: Decode<boolean> = (reader) => reader.varint() !== 0;
export const textUnlessEmpty: Decode = (reader) => reader.text() || undefined;
export const integerUnlessZero: Decode = (reader) => reader.varint() || undefined;

export function message<T = Record<string, unknown>>(fields: Fields): Decode<T> {
  return (reader) => {
    const object: Record<string, unknown> = {};
    const end = reader.end();
    while (reader.at < end) {
      const tag = reader.varint();
      const field = fields[tag >>> 3];
      if (!field) {
        reader.skip(tag & 7);
        continue;
      }
      const { 0: name, 1: decode, 2: how } = field;
      const value = decode(reader);
      if (value === undefined) continue;
      if (!how) object[name] = value;
      else if (how === 'inline') Object.assign(object, value);
      else if (how === 'map')
        ((object[name] ??= {}) as Record<string, string>)[(value as Pair).key] = (value as Pair).value;
      else if (object[name]) (object[name] as unknown[]).push(value);
      else object[name] = [value];
    }
    if (reader.at > end) throw malformed();
    return object as T;
  };
}

interface Pair {
  key: string;
  value: string;
}

/** One entry of a map of texts. */
export const pair = message<Pair>({ 1: ['key', text], 2: ['value', text] });

export const isProtobuf = (body: Buffer): boolean => body.subarray(0, MAGIC.length).equals(MAGIC);

/** A body is the magic number and then an envelope, whose second field holds the object. */
export function decodeBody<T>(body: Buffer, decode: Decode<T>): T {
  const reader = new Reader(body);
  for (reader.at = MAGIC.length; ;) {
    const tag = reader.varint();
    if (tag >>> 3 === 2) return decode(reader);
    reader.skip(tag & 7);
  }
}
