// The records of FastCGI 1.0, as a web server writes and reads them.

export const enum RecordType {
  BeginRequest = 1,
  AbortRequest = 2,
  EndRequest = 3,
  Params = 4,
  Stdin = 5,
  Stdout = 6,
  Stderr = 7,
  GetValues = 9,
  GetValuesResult = 10,
  Unknown = 11,
}

export const MAX_CONTENT = 0xffff;
export const MAX_REQUEST_ID = 0xffff;
const VERSION = 1;
const HEADER_SIZE = 8;
const RESPONDER = 1;
const EMPTY = Buffer.alloc(0);

export function recordHeader(type: RecordType, id: number, length: number): Buffer {
  return Buffer.from([VERSION, type, id >> 8, id & 0xff, length >> 8, length & 0xff, 0, 0]);
}

export function buildRecord(type: RecordType, id: number, content: Buffer = EMPTY): Buffer {
  return Buffer.concat([recordHeader(type, id, content.length), content]);
}

export function buildBegin(id: number, keepsConnection: boolean): Buffer {
  return buildRecord(RecordType.BeginRequest, id, Buffer.from([0, RESPONDER, Number(keepsConnection), 0, 0, 0, 0, 0]));
}

export interface RecordHandler {
  /** A piece of a request's output, as soon as it has come. The buffer is only lent. */
  onOutput(id: number, buffer: Buffer, start: number, end: number): void;
  /** Any other record once it is whole, and the empty one that ends the output. */
  onRecord(type: RecordType, id: number, content: Buffer): void;
}

/** Reads records from bytes split at any point. Output is counted through, and never copied. */
export class RecordParser {
  private readonly handler: RecordHandler;
  private readonly header = Buffer.alloc(HEADER_SIZE);
  private headerSize = 0;
  private content = EMPTY;
  private remaining = 0;
  private padding = 0;

  constructor(handler: RecordHandler) {
    this.handler = handler;
  }

  /** False if the bytes are not FastCGI. Nothing can be read after that. */
  feed(buffer: Buffer, at: number, end: number): boolean {
    while (at < end) {
      if (this.remaining > 0) at = this.readContent(buffer, at, end);
      else if (this.padding > 0) {
        const skipped = Math.min(this.padding, end - at);
        this.padding -= skipped;
        at += skipped;
      } else {
        const copied = buffer.copy(this.header, this.headerSize, at, end);
        if (this.header[0] !== VERSION) return false;
        at += copied;
        this.headerSize += copied;
        if (this.headerSize === HEADER_SIZE) this.beginRecord();
      }
    }
    return true;
  }

  private get type(): RecordType {
    return this.header.readUInt8(1);
  }

  private get id(): number {
    return this.header.readUInt16BE(2);
  }

  private beginRecord(): void {
    this.headerSize = 0;
    this.remaining = this.header.readUInt16BE(4);
    this.padding = this.header.readUInt8(6);
    if (this.remaining === 0) this.handler.onRecord(this.type, this.id, EMPTY);
    else if (this.type !== RecordType.Stdout) this.content = Buffer.allocUnsafe(this.remaining);
  }

  private readContent(buffer: Buffer, at: number, end: number): number {
    const { content, remaining } = this;
    const next = Math.min(end, at + remaining);
    this.remaining -= next - at;
    if (this.type === RecordType.Stdout) {
      this.handler.onOutput(this.id, buffer, at, next);
      return next;
    }
    buffer.copy(content, content.length - remaining, at, next);
    if (this.remaining > 0) return next;
    this.content = EMPTY;
    this.handler.onRecord(this.type, this.id, content);
    return next;
  }
}
