// The frames of SPOP, the protocol between a proxy and its SPOE agents. All text holds one byte a character.

import { integer, ProtocolError, Reader, uint32 } from '../varint.ts';

export enum FrameType {
  ProxyHello = 1,
  ProxyDisconnect = 2,
  Notify = 3,
  AgentHello = 101,
  AgentDisconnect = 102,
  Ack = 103,
}

export const enum Status {
  Normal = 0,
  Io = 1,
  TooBig = 3,
  Invalid = 4,
  NoVersion = 5,
  BadVersion = 8,
  BadFrameSize = 9,
  Fragmented = 10,
  Unknown = 99,
}

/** A fault that ends a connection, with the status that the peer is told. */
export class SpopError extends Error {
  readonly status: Status;

  constructor(status: Status, message: string) {
    super(message);
    this.status = status;
  }
}

export interface Frame {
  type: FrameType;
  streamId: number;
  frameId: number;
  /** It may be a view of a buffer that is used again once the frame has been handled. */
  payload: Reader;
}

export const MIN_FRAME_SIZE = 256;
/** The length that stands before each frame does not count in its size. */
export const LENGTH_BYTES = 4;
const FINAL = 1;

export function encodeFrame(type: FrameType, payload: string, streamId = 0, frameId = 0): string {
  const head = String.fromCharCode(type) + uint32(FINAL) + integer(streamId) + integer(frameId);
  return uint32(head.length + payload.length) + head + payload;
}

/** Cuts a byte stream into frames. */
export class FrameParser {
  maxSize: number;
  private readonly onFrame: (frame: Frame) => void;
  /** The start of a frame, or of its length, and how many bytes that will have. */
  private pieces: Buffer[] = [];
  private kept = 0;
  private wanted = 0;

  constructor(maxSize: number, onFrame: (frame: Frame) => void) {
    this.maxSize = maxSize;
    this.onFrame = onFrame;
  }

  /** Returns the first fault, the handler's included, after which it must not be fed again. */
  feed(input: Buffer): SpopError | null {
    try {
      this.split(input);
      return null;
    } catch (error) {
      if (error instanceof ProtocolError) return new SpopError(Status.Invalid, 'invalid frame received');
      if (error instanceof SpopError) return error;
      throw error;
    }
  }

  private split(input: Buffer): void {
    if (this.kept + input.length < this.wanted) return this.keep(input);
    const bytes = this.kept === 0 ? input : Buffer.concat([...this.pieces, input]);
    this.pieces = [];
    this.kept = 0;
    for (let at = 0; ; at += this.wanted) {
      const size = bytes.length - at < LENGTH_BYTES ? 0 : bytes.readUInt32BE(at);
      if (size > this.maxSize) throw new SpopError(Status.TooBig, 'frame is too big');
      this.wanted = LENGTH_BYTES + size;
      if (bytes.length - at < this.wanted) return this.keep(bytes.subarray(at));
      this.read(new Reader(bytes, at + LENGTH_BYTES, at + this.wanted));
    }
  }

  private keep(bytes: Buffer): void {
    if (bytes.length > 0) this.pieces.push(Buffer.from(bytes));
    this.kept += bytes.length;
  }

  private read(payload: Reader): void {
    const type: FrameType = payload.byte();
    if ((payload.uint32() & FINAL) === 0) throw new SpopError(Status.Fragmented, 'fragmentation not supported');
    this.onFrame({ type, streamId: payload.integer(), frameId: payload.integer(), payload });
  }
}
