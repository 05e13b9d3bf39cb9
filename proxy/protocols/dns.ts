import { IpAddress } from '../io/ip.ts';

export const enum RecordType {
  A = 1,
  Cname = 5,
  Aaaa = 28,
  Srv = 33,
  Opt = 41,
}

export const enum ResponseCode {
  NoError = 0,
  NameError = 3,
  Refused = 5,
}

/** `ttl` is in seconds. */
export type DnsRecord = { name: string; ttl: number } & (
  | { type: RecordType.A | RecordType.Aaaa; address: string }
  | { type: RecordType.Cname; target: string }
  | { type: RecordType.Srv; priority: number; weight: number; port: number; target: string }
);

/** Names are in lower case, without a final dot. Records of other types are left out. */
export interface DnsResponse {
  id: number;
  code: ResponseCode;
  truncated: boolean;
  question: { name: string; type: RecordType };
  answers: DnsRecord[];
  additional: DnsRecord[];
}

const HEADER_SIZE = 12;
const MAX_NAME = 253;
const INTERNET = 1;
const [IS_RESPONSE, TRUNCATED, WANTS_RECURSION] = [0x8000, 0x0200, 0x0100];

export function isHostName(text: string): boolean {
  return text.length <= MAX_NAME + 1 && /^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/.test(text);
}

export function normaliseName(name: string): string {
  return name.toLowerCase().replace(/\.$/, '');
}

function words(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 255]));
}

/** `name` must be a host name. `payloadSize` is announced by EDNS. */
export function encodeQuery(id: number, name: string, type: RecordType, payloadSize: number): Buffer {
  const labels = name.split('.').map((label) => String.fromCharCode(label.length) + label);
  return Buffer.concat([
    words(id, WANTS_RECURSION, 1, 0, 0, 1),
    Buffer.from(`${labels.join('')}\0`, 'latin1'),
    words(type, INTERNET),
    Buffer.of(0),
    words(RecordType.Opt, payloadSize, 0, 0, 0),
  ]);
}

/** Reading past the end throws a RangeError, and so does any other fault. */
class Reader {
  at = HEADER_SIZE;
  private readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  word(): number {
    return this.bytes.readUInt16BE((this.at += 2) - 2);
  }

  name(): string {
    const labels: string[] = [];
    let size = 0;
    let end = -1;
    // Each pointer must lead before all that was read so far, so there can be no loop.
    for (let at = this.at, floor = at; ;) {
      const length = this.bytes.readUInt8(at);
      if (length >= 0xc0) {
        if (end < 0) end = at + 2;
        at = this.bytes.readUInt16BE(at) & 0x3fff;
        if (at >= floor) throw new RangeError('a name points forward');
        floor = at;
      } else if (length === 0) {
        this.at = end < 0 ? at + 1 : end;
        return labels.join('.').toLowerCase();
      } else {
        if (length > 63 || (size += length + 1) > MAX_NAME + 1) throw new RangeError('a name is too long');
        labels.push(this.bytes.toString('latin1', at + 1, (at += length + 1)));
      }
    }
  }

  records(count: number): DnsRecord[] {
    const records: DnsRecord[] = [];
    for (let index = 0; index < count; index++) {
      const name = this.name();
      const type: RecordType = this.word();
      // RFC 2181 has a TTL with the top bit set read as 0.
      const ttl = Math.max(0, this.bytes.readInt32BE(this.at + 2));
      this.at += 6;
      const end = this.word() + this.at;
      if (end > this.bytes.length) throw new RangeError('a record is cut short');
      if (type === RecordType.A || type === RecordType.Aaaa) {
        if (end - this.at !== (type === RecordType.A ? 4 : 16)) throw new RangeError('an address has the wrong size');
        records.push({ name, ttl, type, address: IpAddress.fromBytes(this.bytes.subarray(this.at, end)).text });
      } else if (type === RecordType.Cname) {
        records.push({ name, ttl, type, target: this.name() });
      } else if (type === RecordType.Srv) {
        records.push({
          name,
          ttl,
          type,
          priority: this.word(),
          weight: this.word(),
          port: this.word(),
          target: this.name(),
        });
      }
      this.at = end;
    }
    return records;
  }
}

/** Null for anything that is not a well-formed response to one question. A truncated one comes without records. */
export function decodeResponse(bytes: Buffer): DnsResponse | null {
  try {
    const [id = 0, flags = 0, questions, answerCount = 0, authorityCount = 0, additionalCount = 0] = [
      0, 2, 4, 6, 8, 10,
    ].map((at) => bytes.readUInt16BE(at));
    if (!(flags & IS_RESPONSE) || questions !== 1) return null;
    const reader = new Reader(bytes);
    const question = { name: reader.name(), type: reader.word() };
    reader.word();
    const truncated = (flags & TRUNCATED) !== 0;
    const [answers = [], , additional = []] = truncated
      ? []
      : [answerCount, authorityCount, additionalCount].map((count) => reader.records(count));
    return { id, code: flags & 15, truncated, question, answers, additional };
  } catch (error) {
    if (error instanceof RangeError) return null;
    throw error;
  }
}
