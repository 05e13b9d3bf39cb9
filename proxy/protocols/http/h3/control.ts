import {
  ErrorCode,
  Frame,
  FrameReader,
  isKnownFrame,
  Payload,
  readInteger,
  readIntegers,
  Setting,
  sizeOfInteger,
} from './frames.ts';

export const enum StreamType {
  Control = 0,
  Push = 1,
  Encoder = 2,
  Decoder = 3,
}

const LARGEST_CONTROL_FRAME = 1024;
const SET_CAPACITY_TO_0 = 0x20;

/** What the peer's unidirectional streams tell their connection. */
export interface ControlListener {
  readonly isServer: boolean;
  /** False if the peer has opened a stream of this type before. */
  claimType(type: StreamType): boolean;
  /** The stream is of a type that we do not know. */
  ignore(id: number): void;
  onSettings(takesTunnels: boolean): void;
  onGoAway(id: number): void;
  noteGlitch(): void;
  fail(code: ErrorCode): void;
}

/** Reads one unidirectional stream of the peer's. */
export class ControlReader extends FrameReader {
  private readonly id: number;
  private readonly listener: ControlListener;
  private readonly typeBytes: number[] = [];
  private streamType: StreamType | null = null;
  private hasSettings = false;
  private lastGoAway = Infinity;
  private maxPushId = -1;
  /** On the decoder's stream: the last byte said that its integer goes on. */
  private inInteger = false;

  constructor(id: number, listener: ControlListener) {
    super();
    this.id = id;
    this.listener = listener;
  }

  /** The connection cannot go on without it. */
  get isCritical(): boolean {
    return this.streamType !== null && !this.deaf;
  }

  read(buffer: Buffer, at: number, end: number): void {
    while (this.streamType === null && at < end) this.readType(buffer[at++]!);
    if (this.deaf) return;
    if (this.streamType === StreamType.Control) return this.readFrames(buffer, at, end, false);
    for (; at < end && !this.deaf; at++) this.readInstruction(buffer[at]!);
  }

  private readType(byte: number): void {
    const { typeBytes, listener } = this;
    if (typeBytes.push(byte) < sizeOfInteger(typeBytes[0]!)) return;
    const type = (this.streamType = readInteger(Buffer.from(typeBytes), 0));
    if (type > StreamType.Decoder) {
      this.deaf = true;
      listener.ignore(this.id);
    } else if (type === StreamType.Push) {
      // We never allow a server any id to push under.
      this.fail(listener.isServer ? ErrorCode.StreamCreation : ErrorCode.Id);
    } else if (!listener.claimType(type)) {
      this.fail(ErrorCode.StreamCreation);
    }
  }

  /** Without dynamic tables, an encoder can only confirm that it has none, and a decoder can only cancel streams. */
  private readInstruction(byte: number): void {
    if (this.streamType === StreamType.Encoder) {
      if (byte === SET_CAPACITY_TO_0) this.listener.noteGlitch();
      else this.fail(ErrorCode.EncoderStream);
    } else if (this.inInteger) {
      this.inInteger = byte >= 0x80;
    } else if ((byte & 0xc0) === 0x40) {
      this.inInteger = byte === 0x7f;
    } else {
      this.fail(ErrorCode.DecoderStream);
    }
  }

  protected onFrameHead(type: number, length: number): Payload {
    if (!this.hasSettings && type !== Frame.Settings) return this.fail(ErrorCode.MissingSettings);
    if (!isKnownFrame(type)) return Payload.Skip;
    const isAllowed =
      type === Frame.Settings
        ? !this.hasSettings
        : type === Frame.GoAway || type === Frame.CancelPush || (type === Frame.MaxPushId && this.listener.isServer);
    if (!isAllowed) return this.fail(ErrorCode.FrameUnexpected);
    if (length <= LARGEST_CONTROL_FRAME) return Payload.Gather;
    return this.fail(type === Frame.Settings ? ErrorCode.ExcessiveLoad : ErrorCode.Frame);
  }

  protected onFrame(type: number, buffer: Buffer, start: number, end: number): void {
    const values = readIntegers(buffer, start, end);
    if (type === Frame.Settings && values && values.length % 2 === 0) return this.onSettings(values);
    const id = type !== Frame.Settings && values?.length === 1 ? values[0] : undefined;
    if (id === undefined) return void this.fail(ErrorCode.Frame);
    this.listener.noteGlitch();
    if (type === Frame.MaxPushId && id >= this.maxPushId) this.maxPushId = id;
    else if (type === Frame.GoAway && id <= this.lastGoAway && (this.listener.isServer || (buffer[end - 1]! & 3) === 0))
      this.listener.onGoAway((this.lastGoAway = id));
    else this.fail(ErrorCode.Id);
  }

  private onSettings(values: number[]): void {
    const settings = new Map<number, number>();
    for (let index = 0; index < values.length; index += 2) {
      const [id = 0, value = 0] = values.slice(index, index + 2);
      const isOfHttp2 = id === 0 || (id >= 2 && id <= 5);
      const isInvalid = id === Setting.EnableConnect && value > 1;
      if (isOfHttp2 || isInvalid || (settings.has(id) && Number.isSafeInteger(id)))
        return void this.fail(ErrorCode.Settings);
      settings.set(id, value);
    }
    this.hasSettings = true;
    this.listener.onSettings(settings.get(Setting.EnableConnect) === 1);
  }

  protected onPiece(): void {}

  private fail(code: ErrorCode): Payload {
    this.deaf = true;
    this.listener.fail(code);
    return Payload.Skip;
  }
}
