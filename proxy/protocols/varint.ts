// HAProxy's own encoding of integers and strings, which the peers protocol, SPOP and `req.hdrs_bin` use.

/** The bytes cannot be read. */
export class ProtocolError extends Error {
  readonly tooLarge: boolean;

  constructor(message: string, tooLarge = false) {
    super(message);
    this.tooLarge = tooLarge;
  }
}

const MAX_INTEGER_BYTES = 10;

/** Reads the fields of one message. */
export class Reader {
  private readonly bytes: Buffer;
  position: number;
  private readonly end: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.bytes = bytes;
    this.position = start;
    this.end = end;
  }

  get done(): boolean {
    return this.position >= this.end;
  }

  byte(): number {
    return this.bytes[this.take(1)]!;
  }

  /** Rounded beyond 2^53. */
  integer(): number {
    return Number(this.exactInteger());
  }

  /**
   * An integer of variable length: four bits in the first byte, seven in each further one. Its 64 bits are signed. It is
   * a bigint only beyond the safe range.
   */
  exactInteger(): number | bigint {
    const first = this.bytes[this.take(1)]!;
    if (first < 0xf0) return first;
    let value = first;
    for (let count = 1, scale = 16; count < 7; count++, scale *= 128) {
      const byte = this.bytes[this.take(1)]!;
      value += byte * scale;
      if (byte < 0x80) return value;
    }
    let large = BigInt(value);
    for (let count = 7; count < MAX_INTEGER_BYTES; count++) {
      const byte = this.bytes[this.take(1)]!;
      large += BigInt(byte) << BigInt(7 * count - 3);
      if (byte >= 0x80) continue;
      large = BigInt.asIntN(64, large);
      return Number.isSafeInteger(Number(large)) ? Number(large) : large;
    }
    throw new ProtocolError('an integer has more than 64 bits');
  }

  /** An integer that must lie between 0 and `max`. */
  upTo(max: number, what: string): number {
    const value = this.integer();
    if (value < 0 || value > max) throw new ProtocolError(`${what} is out of range`);
    return value;
  }

  uint32(): number {
    return this.bytes.readUInt32BE(this.take(4));
  }

  text(length: number): string {
    return this.bytes.toString('latin1', this.take(length), this.position);
  }

  copy(length: number): Buffer {
    return Buffer.from(this.bytes.subarray(this.take(length), this.position));
  }

  /** Text after its length. */
  string(): string {
    return this.text(this.integer());
  }

  /** The fields that follow their total length. */
  nested(): Reader {
    return new Reader(this.bytes, this.take(this.integer()), this.position);
  }

  private take(length: number): number {
    if (length < 0 || length > this.end - this.position) throw new ProtocolError('a message ends too early');
    this.position += length;
    return this.position - length;
  }
}

// Messages are put together as text of one byte a character.

export function integer(value: number): string {
  if (value >= 0 && value < 0xf0) return String.fromCharCode(value);
  if (value < 0 || value > Number.MAX_SAFE_INTEGER) return largeInteger(BigInt.asUintN(64, BigInt(value)));
  let text = String.fromCharCode(0xf0 | (value % 16));
  let rest = Math.floor((value - 0xf0) / 16);
  for (; rest >= 0x80; rest = Math.floor((rest - 0x80) / 128)) text += String.fromCharCode(0x80 | (rest % 128));
  return text + String.fromCharCode(rest);
}

export function largeInteger(value: bigint): string {
  if (value < 0xf0n) return integer(Number(value));
  const bytes = [0xf0 | Number(value & 15n)];
  let rest = (value - 0xf0n) >> 4n;
  for (; rest >= 0x80n; rest = (rest - 0x80n) >> 7n) bytes.push(0x80 | Number(rest & 127n));
  return String.fromCharCode(...bytes, Number(rest));
}

export function uint32(value: number): string {
  return String.fromCharCode(value >>> 24, (value >>> 16) & 255, (value >>> 8) & 255, value & 255);
}

export function string(text: string): string {
  return integer(text.length) + text;
}
