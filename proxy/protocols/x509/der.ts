export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  oid: 0x06,
  utf8String: 0x0c,
  utcTime: 0x17,
  generalizedTime: 0x18,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
  /** Plus the number of a constructed, context-specific field. */
  field: 0xa0,
} as const;

/**
 * One DER element. node:crypto takes ten times longer to open a certificate, and shows neither its algorithms nor the
 * parts of its names, nor anything of a CRL or an OCSP response. Nothing is trusted on this reader's word alone.
 */
export class Der {
  readonly tag: number;
  private readonly data: Buffer;
  private readonly start: number;
  private readonly bodyStart: number;
  private readonly end: number;

  /** Reads the element at `start`, which must end by `limit`. */
  constructor(data: Buffer, start = 0, limit = data.length) {
    const first = start + 1 < limit ? data[start + 1]! : 0x80;
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const bodyStart = start + 2 + lengthBytes;
    if (first === 0x80 || lengthBytes > 4 || bodyStart > limit) throw malformed();
    const end = bodyStart + (lengthBytes === 0 ? first : data.readUIntBE(start + 2, lengthBytes));
    if (end > limit) throw malformed();
    this.tag = data[start]!;
    this.data = data;
    this.start = start;
    this.bodyStart = bodyStart;
    this.end = end;
  }

  /** With the tag and length. */
  get whole(): Buffer {
    return this.data.subarray(this.start, this.end);
  }

  get body(): Buffer {
    return this.data.subarray(this.bodyStart, this.end);
  }

  children(): Der[] {
    const children: Der[] = [];
    for (let at = this.bodyStart; at < this.end; at = children.at(-1)!.end)
      children.push(new Der(this.data, at, this.end));
    return children;
  }

  child(index: number): Der {
    return required(this.children()[index]);
  }

  find(tag: number): Der | undefined {
    return this.children().find((child) => child.tag === tag);
  }

  oid(): string {
    const arcs: number[] = [];
    let arc = 0;
    for (let at = this.bodyStart; at < this.end; at++) {
      const byte = this.data[at]!;
      arc = arc * 128 + (byte & 0x7f);
      if (byte & 0x80) continue;
      if (arcs.length > 0) arcs.push(arc);
      else arcs.push(Math.min(2, Math.floor(arc / 40)), arc < 80 ? arc % 40 : arc - 80);
      arc = 0;
    }
    return arcs.join('.');
  }

  /** An integer's bytes, without the zero that only keeps it positive. */
  magnitude(): Buffer {
    const { body } = this;
    return body.length > 1 && body[0] === 0 ? body.subarray(1) : body;
  }

  /** Milliseconds since 1970. */
  time(): number {
    const text = this.body.toString('latin1');
    const full = this.tag === TAG.utcTime ? (text < '50' ? '20' : '19') + text : text;
    const time = Date.parse(full.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d).*/s, '$1-$2-$3T$4:$5:$6Z'));
    if (Number.isNaN(time)) throw malformed();
    return time;
  }
}

function malformed(): Error {
  return new Error('malformed ASN.1 data');
}

export function required(element: Der | undefined): Der {
  if (!element) throw malformed();
  return element;
}

export function encode(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const size = body.length;
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([Buffer.from([tag, ...length]), body]);
}
