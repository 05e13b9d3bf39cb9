import type { Transport } from '../../../io/transport.ts';
import { beforeTurnEnds } from '../../../io/write-batch.ts';

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_HEAD = 9;
export const DEFAULT_WINDOW = 65535;
/** What a stream's window grows by when its body may need more than the first. */
export const EXTRA_WINDOW = 64 * 1024;
export const MAX_WINDOW = 2 ** 31 - 1;
/** Every peer takes frames of this size, so we send none larger. */
export const MAX_PAYLOAD = 16384;

export const enum Frame {
  Data,
  Headers,
  Priority,
  Reset,
  Settings,
  PushPromise,
  Ping,
  GoAway,
  WindowUpdate,
  Continuation,
}

export const END_STREAM = 0x01;
export const ACK = 0x01;
export const END_HEADERS = 0x04;
export const PADDED = 0x08;
export const PRIORITY = 0x20;

export const enum Setting {
  HeaderTableSize = 1,
  EnablePush,
  MaxStreams,
  InitialWindow,
  MaxFrameSize,
  MaxHeaderListSize,
  EnableConnect = 8,
}

export const enum ErrorCode {
  None,
  Protocol,
  Internal,
  FlowControl,
  StreamClosed = 5,
  FrameSize,
  RefusedStream,
  Cancel,
  Compression,
  EnhanceYourCalm = 11,
  InadequateSecurity,
}

/** Whether a reset's code means the same to the next hop. The others would say "complete", "send it again" or "use HTTP/1". */
export function isRelayable(code: ErrorCode | null): code is ErrorCode {
  return (
    code !== null && code !== ErrorCode.None && code !== ErrorCode.RefusedStream && code <= ErrorCode.InadequateSecurity
  );
}

const BLOCK_SIZE = 64 * 1024 + 4 * FRAME_HEAD;
const MAX_BLOCKS = 64;
const spareBlocks: Buffer[] = [];
let unflushed: FrameWriter[] = [];
let flushIsDue = false;

function flushAll(): void {
  const writers = unflushed;
  unflushed = [];
  for (const writer of writers) writer.flush();
}

function flushLater(): void {
  flushIsDue = false;
  flushAll();
}

/** Gathers a connection's frames until the end of this turn of the event loop, so that many streams share one write. */
export class FrameWriter {
  private readonly transport: Transport;
  private block: Buffer | null = null;
  private length = 0;
  /** The stream of the last frame, if that could still take the END_STREAM flag, and where it starts. */
  private openStream = 0;
  private openAt = 0;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  frame(type: Frame, flags: number, stream: number, payload: Buffer, start: number, end: number): void {
    const block = this.head(type, flags, stream, end - start);
    if (end - start > 64)
      block.set(new Uint8Array(payload.buffer, payload.byteOffset + start, end - start), this.length);
    else for (let at = start; at < end; at++) block[this.length + at - start] = payload[at]!;
    this.length += end - start;
  }

  /** A frame whose payload is 32-bit numbers. */
  numbers(type: Frame, flags: number, stream: number, ...values: number[]): void {
    const block = this.head(type, flags, stream, values.length * 4);
    for (const value of values) this.length = block.writeUInt32BE(value, this.length);
  }

  endStream(stream: number): void {
    if (this.openStream === stream) this.block![this.openAt + 4]! |= END_STREAM;
    else this.head(Frame.Data, END_STREAM, stream, 0);
    this.openStream = 0;
  }

  flush(): void {
    const { block, length } = this;
    if (block === null) return;
    this.block = null;
    this.length = this.openStream = 0;
    this.transport.write(block, 0, length);
    if (spareBlocks.length < MAX_BLOCKS) spareBlocks.push(block);
  }

  private head(type: Frame, flags: number, stream: number, size: number): Buffer {
    if (this.length + FRAME_HEAD + size > BLOCK_SIZE) this.flush();
    const block = this.block ?? this.takeBlock();
    const at = this.length;
    block[at] = size >> 16;
    block[at + 1] = size >> 8;
    block[at + 2] = size;
    block[at + 3] = type;
    block[at + 4] = flags;
    block[at + 5] = stream >> 24;
    block[at + 6] = stream >> 16;
    block[at + 7] = stream >> 8;
    block[at + 8] = stream;
    this.length += FRAME_HEAD;
    this.openStream = type === Frame.Data || type === Frame.Headers ? stream : 0;
    this.openAt = at;
    return block;
  }

  private takeBlock(): Buffer {
    if (unflushed.length >= MAX_BLOCKS) flushAll();
    if (!flushIsDue) beforeTurnEnds(flushLater);
    flushIsDue = true;
    unflushed.push(this);
    return (this.block ??= spareBlocks.pop() ?? Buffer.allocUnsafeSlow(BLOCK_SIZE));
  }
}
