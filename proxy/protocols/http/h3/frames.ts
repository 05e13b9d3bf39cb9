import { Backlog } from '../backlog.ts';

export const enum Frame {
  Data = 0,
  Headers = 1,
  CancelPush = 3,
  Settings = 4,
  PushPromise = 5,
  GoAway = 7,
  MaxPushId = 13,
}

export const enum Setting {
  MaxFieldSectionSize = 6,
  EnableConnect = 8,
}

export const enum ErrorCode {
  None = 0x100,
  General = 0x101,
  Internal = 0x102,
  StreamCreation = 0x103,
  ClosedCriticalStream = 0x104,
  FrameUnexpected = 0x105,
  Frame = 0x106,
  ExcessiveLoad = 0x107,
  Id = 0x108,
  Settings = 0x109,
  MissingSettings = 0x10a,
  RequestRejected = 0x10b,
  RequestCancelled = 0x10c,
  RequestIncomplete = 0x10d,
  Message = 0x10e,
  Connect = 0x10f,
  Decompression = 0x200,
  EncoderStream = 0x201,
  DecoderStream = 0x202,
}

/** Every type that is not to be skipped as an extension, with those of HTTP/2 that HTTP/3 forbids. */
export function isKnownFrame(type: number): boolean {
  return type <= 9 || type === Frame.MaxPushId;
}

/** The size of the integer that begins with this byte. */
export const sizeOfInteger = (first: number): number => 1 << (first >> 6);

/** One of more than 53 bits loses its last digits, which no length or id that can be used has. */
export function readInteger(buffer: Buffer, at: number): number {
  const end = at + sizeOfInteger(buffer[at]!);
  let value = buffer[at]! & 0x3f;
  while (++at < end) value = value * 256 + buffer[at]!;
  return value;
}

/** Null unless the bytes are a whole number of integers. */
export function readIntegers(buffer: Buffer, at: number, end: number): number[] | null {
  const values: number[] = [];
  for (; at < end; at += sizeOfInteger(buffer[at]!)) {
    if (at + sizeOfInteger(buffer[at]!) > end) return null;
    values.push(readInteger(buffer, at));
  }
  return values;
}

export const bytesForInteger = (value: number): number =>
  value < 0x40 ? 1 : value < 0x4000 ? 2 : value < 2 ** 30 ? 4 : 8;

/** Returns where it stopped. */
export function putInteger(buffer: Buffer, at: number, value: number): number {
  const size = bytesForInteger(value);
  for (let index = size - 1; index >= 0; index--, value = Math.floor(value / 256)) buffer[at + index] = value % 256;
  buffer[at]! |= (31 - Math.clz32(size)) << 6;
  return at + size;
}

/** A frame whose payload is integers. */
export function frameOf(type: Frame, values: readonly number[]): Buffer {
  const buffer = Buffer.alloc(16 + values.length * 8);
  const length = values.reduce((sum, value) => sum + bytesForInteger(value), 0);
  return buffer.subarray(
    0,
    [type, length, ...values].reduce((at, value) => putInteger(buffer, at, value), 0),
  );
}

/** What becomes of a frame's payload. */
export const enum Payload {
  /** It goes to `onPiece` as it comes. */
  Stream,
  /** It goes to `onFrame` in one piece. */
  Gather,
  Skip,
}

const enum Reading {
  Type,
  Length,
  Payload,
}

/** Cuts a stream's bytes into frames, wherever the packets have cut them. */
export abstract class FrameReader {
  /** Set it to read no more. */
  protected deaf = false;
  private reading = Reading.Type;
  private type = 0;
  /** The integer that is being read, or else what is left of the payload. */
  private number = 0;
  private numberBytesLeft = 0;
  private payload = Payload.Skip;
  private gathered: Backlog | null = null;

  protected abstract onFrameHead(type: number, length: number): Payload;
  /** `last`: the stream ends with this frame. */
  protected abstract onFrame(type: number, buffer: Buffer, start: number, end: number, last: boolean): void;
  protected abstract onPiece(buffer: Buffer, start: number, end: number): void;

  protected get isBetweenFrames(): boolean {
    return this.reading === Reading.Type && this.numberBytesLeft === 0;
  }

  protected readFrames(buffer: Buffer, at: number, end: number, ends: boolean): void {
    while (at < end && !this.deaf) {
      if (this.reading !== Reading.Payload) {
        if (!this.readDigit(buffer[at++]!)) continue;
        if (this.reading === Reading.Type) {
          this.type = this.number;
          this.reading = Reading.Length;
          continue;
        }
        this.reading = Reading.Payload;
        this.payload = this.onFrameHead(this.type, this.number);
        if (this.deaf) return;
      }
      const start = at;
      at = Math.min(end, at + this.number);
      this.number -= at - start;
      if (this.number === 0) this.reading = Reading.Type;
      if (this.payload === Payload.Gather) this.gather(buffer, start, at, ends && at === end);
      else if (this.payload === Payload.Stream && at > start) this.onPiece(buffer, start, at);
    }
  }

  /** True when the integer is whole. */
  private readDigit(byte: number): boolean {
    if (this.numberBytesLeft === 0) {
      this.numberBytesLeft = sizeOfInteger(byte);
      this.number = byte & 0x3f;
    } else {
      this.number = this.number * 256 + byte;
    }
    return --this.numberBytesLeft === 0;
  }

  private gather(buffer: Buffer, start: number, end: number, last: boolean): void {
    if (this.number === 0 && !this.gathered) return this.onFrame(this.type, buffer, start, end, last);
    const gathered = (this.gathered ??= new Backlog());
    gathered.data(buffer, start, end);
    if (this.number > 0) return;
    this.gathered = null;
    this.onFrame(this.type, gathered.bytes, 0, gathered.size, last);
  }
}
