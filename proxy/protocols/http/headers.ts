const CONTROL = /[\0-\x1f\x7f]/;
const TOKEN = /^[!#$%&'*+.^_`|~\da-z-]+$/i;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** Entering a regex costs more than looking at a short text. */
export function hasControlByte(text: string): boolean {
  if (text.length > 48) return CONTROL.test(text);
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x20 || code === 0x7f) return true;
  }
  return false;
}

/** No text, wherever it came from, can end a header line. */
export function cleanValue(value: string): string {
  return hasControlByte(value) ? value.replace(/[\0\r\n]/g, ' ') : value;
}

const NO_FIELDS: readonly string[] = [];

/** Fields in the form in which they arrived. */
export interface PackedFields {
  unpack(): string[];
  /** The values of one field, or null if they cannot be found without unpacking all. */
  valuesOf(name: string): string[] | null;
}

/** Header fields in their order on the wire. Names are lower-case tokens; all text holds one byte a character. */
export class Headers {
  /** What arrived, for as long as fields have only been added after it. A codec may then pass it on whole. */
  packed: PackedFields | null;
  /** The HTTP/1 head or trailers that they came in, which still has the case of their names; else empty. */
  readonly source: string;
  /** Null until something asks for a field, as nothing does in most responses. */
  private fields: string[] | null;
  /** The fields that were added while `fields` was null. */
  private appended: string[] | null;

  /** The values of a list must be clean already; see `cleanValue`. */
  constructor(list: string[] | null = [], packed: PackedFields | null = null, source = '') {
    this.source = source;
    this.fields = list;
    this.appended = null;
    this.packed = packed;
  }

  /** Name, value, name, value. */
  get list(): readonly string[] {
    return this.unpacked();
  }

  /** What arrived has not been cut up, so it is `packed`, followed by `added`. */
  get untouched(): boolean {
    return this.fields === null;
  }

  get added(): readonly string[] {
    return this.appended ?? NO_FIELDS;
  }

  get count(): number {
    return this.list.length >> 1;
  }

  /** The position of the next field of that name in `list`, or -1. */
  indexOf(name: string, from = 0): number {
    const { list } = this;
    for (let index = from; index < list.length; index += 2) if (list[index] === name) return index;
    return -1;
  }

  has(name: string): boolean {
    return this.indexOf(name) >= 0;
  }

  /** The first field's whole value. */
  get(name: string): string | undefined {
    const index = this.indexOf(name);
    return index < 0 ? undefined : this.list[index + 1];
  }

  getAll(name: string): string[] {
    const found = this.fields === null && this.packed?.valuesOf(name);
    if (found) {
      const { added } = this;
      for (let index = 0; index < added.length; index += 2) if (added[index] === name) found.push(added[index + 1]!);
      return found;
    }
    const values: string[] = [];
    for (let index = this.indexOf(name); index >= 0; index = this.indexOf(name, index + 2)) {
      values.push(this.list[index + 1]!);
    }
    return values;
  }

  /** The items of a comma list, over all fields of that name, in lower case. */
  tokens(name: string): string[] {
    return this.getAll(name).flatMap((value) => value.toLowerCase().match(/[^, \t]+/g) ?? []);
  }

  /** Most responses only get a header or two, such as Server, and need not be cut up for that. */
  add(name: string, value: string): void {
    const list = this.fields === null && name !== 'connection' ? (this.appended ??= []) : this.unpacked();
    list.push(name, cleanValue(value));
  }

  prepend(name: string, value: string): void {
    this.edited().unshift(name, cleanValue(value));
  }

  /** Removes every field of that name, and adds one at the end. */
  set(name: string, value: string): void {
    this.delete(name);
    this.add(name, value);
  }

  /** Changes the field at a position that `indexOf` gave. */
  replaceAt(index: number, value: string): void {
    this.edited()[index + 1] = cleanValue(value);
  }

  deleteAt(index: number): void {
    this.edited().splice(index, 2);
  }

  delete(name: string): void {
    for (let index = this.indexOf(name); index >= 0; index = this.indexOf(name, index)) this.deleteAt(index);
  }

  clone(): Headers {
    return new Headers(this.list.slice(), null, this.source);
  }

  private unpacked(): string[] {
    if (this.fields !== null) return this.fields;
    this.fields = this.packed!.unpack();
    if (this.appended !== null) this.fields.push(...this.appended);
    return this.fields;
  }

  private edited(): string[] {
    const list = this.unpacked();
    this.packed = null;
    return list;
  }
}
