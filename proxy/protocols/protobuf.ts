// The wire format of Protocol Buffers, without any schema.

export const [VARINT, FIXED64, DELIMITED, FIXED32] = [0, 1, 2, 5];

export interface Field {
  number: number;
  wireType: number;
  bytes: Buffer;
}

/** Where the varint at `start` ends; Infinity if it does not. */
function varintEnd(bytes: Buffer, start: number): number {
  for (let at = start; at < bytes.length && at < start + 10; at++) if (bytes[at]! < 0x80) return at + 1;
  return Infinity;
}

export const varint = (bytes: Buffer): bigint =>
  bytes.reduceRight((value, byte) => (value << 7n) | BigInt(byte & 0x7f), 0n);

/** A message's fields in their order. Bytes that are no field give null, and end it. */
export function* fieldsOf(message: Buffer): Generator<Field | null> {
  for (let at = 0; at < message.length;) {
    let start = varintEnd(message, at);
    if (start === Infinity) return yield null;
    const key = Number(varint(message.subarray(at, start)));
    const wireType = key % 8;
    let end = wireType === FIXED64 ? start + 8 : wireType === FIXED32 ? start + 4 : varintEnd(message, start);
    if (end > message.length || ![VARINT, FIXED64, DELIMITED, FIXED32].includes(wireType)) return yield null;
    if (wireType === DELIMITED) [start, end] = [end, end + Number(varint(message.subarray(start, end)))];
    if (end > message.length) return yield null;
    yield { number: Math.floor(key / 8), wireType, bytes: message.subarray(start, end) };
    at = end;
  }
}

/** An integer, bytes, a message by the numbers of its fields, or a repeated field. */
export type Content = number | Buffer | Message | readonly Content[] | undefined;
export interface Message {
  readonly [field: number]: Content;
}

function writeVarint(value: number): Buffer {
  const bytes: number[] = [];
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest >= 0x80n; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  return Buffer.from([...bytes, Number(rest)]);
}

function writeField(number: number, content: Content): Buffer[] {
  if (content === undefined) return [];
  if (typeof content === 'number') return [writeVarint(number * 8 + VARINT), writeVarint(content)];
  if (Array.isArray(content)) return content.flatMap((item: Content) => writeField(number, item));
  const bytes = Buffer.isBuffer(content) ? content : writeMessage(content);
  return [writeVarint(number * 8 + DELIMITED), writeVarint(bytes.length), bytes];
}

export function writeMessage(message: Message): Buffer {
  return Buffer.concat(Object.keys(message).flatMap((number) => writeField(+number, message[+number])));
}
