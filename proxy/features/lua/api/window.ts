import type { RuleContext } from '../../../core/rule.ts';
import { clock } from '../../../io/clock.ts';
import type { Direction } from '../../../protocols/http/message.ts';
import { attachTo, findAttachment } from '../attachment.ts';
import type { Call } from '../engine/call.ts';
import { LuaError, PENDING, type Result, Wait } from '../engine/values.ts';

const EMPTY = Buffer.alloc(0);
const LINE_FEED = 10;

/** The bytes of one direction that a script can see and change. */
export interface Window {
  readonly bytes: Buffer;
  readonly mayReceive: boolean;
  readonly isFull: boolean;
  /** How many bytes have been forwarded and have not left. */
  readonly output: number;
  replace(bytes: Buffer): void;
  forward(count: number): void;
}

/** For rules: what has come and was not passed on yet. */
export class BacklogWindow implements Window {
  private readonly stream: RuleContext;
  private readonly direction: Direction;

  constructor(stream: RuleContext, direction: Direction) {
    this.stream = stream;
    this.direction = direction;
  }

  get bytes(): Buffer {
    return this.all.subarray(this.output);
  }

  get mayReceive(): boolean {
    const { stream, direction } = this;
    const hasEnded = direction === 'request' ? stream.requestEnded : stream.responseBody?.ended;
    return (stream.isHttp || !hasEnded) && !this.isFull;
  }

  get isFull(): boolean {
    return this.all.length >= this.stream.config.global.http.bufferSize;
  }

  get output(): number {
    return this.direction === 'request' ? (findAttachment(this.stream)?.forwarded ?? 0) : 0;
  }

  replace(bytes: Buffer): void {
    this.stream.replaceBacklog(this.direction, Buffer.concat([this.all.subarray(0, this.output), bytes]));
  }

  /** The client can be written to at once. The server does not exist until the rules are done. */
  forward(count: number): void {
    const { stream, bytes } = this;
    const part = bytes.subarray(0, count);
    if (part.length === 0) return;
    if (this.direction === 'request') return void (attachTo(stream).forwarded += part.length);
    stream.session.transport?.write(Buffer.from(part), 0, part.length);
    this.replace(bytes.subarray(part.length));
  }

  private get all(): Buffer {
    return (this.direction === 'request' ? this.stream.requestBody : this.stream.responseBody)?.bytes ?? EMPTY;
  }
}

/** Reads an optional offset and length. A negative offset counts from the end, and the length -1 wants all that may come. */
function readRange(call: Call, index: number, size: number): { start: number; length: number | undefined } {
  const [offset = 0, length] = [call.optionalInteger(index), call.optionalInteger(index + 1)];
  if (length !== undefined && length < -1) throw new LuaError('length out of range.');
  return { start: offset < 0 ? Math.max(0, size + offset) : offset, length: length === -1 ? Infinity : length };
}

/** Only an action can wait for data, and only as long as the inspect delay lets it. */
function onceReady(call: Call, window: Window, isReady: () => boolean, result: () => Result): Wait {
  const { task } = call;
  const { inspectUntil = 0 } = task.context;
  return new Wait(() => {
    if (isReady() || !window.mayReceive || clock.now >= inspectUntil) return result();
    task.wakeAfter(inspectUntil - clock.now + 1);
    return PENDING;
  });
}

function splice(window: Window, start: number, length: number, text: Buffer): void {
  const { bytes } = window;
  if (start > bytes.length) throw new LuaError('offset out of range.');
  if (length !== Infinity && start + length > bytes.length) throw new LuaError('length out of range.');
  window.replace(
    Buffer.concat([bytes.subarray(0, start), text, bytes.subarray(Math.min(start + length, bytes.length))]),
  );
}

function insertAt(call: Call, window: Window, start: number, length = 0): number {
  const text = call.bytes(2);
  splice(window, start, length, text);
  return text.length;
}

export function readData(
  call: Call,
  window: Window,
  byLine: boolean,
  range = readRange(call, 2, window.bytes.length),
): Wait {
  const { start, length } = range;
  const part = (): Buffer => window.bytes.subarray(start, Math.min(start + (length ?? Infinity), window.bytes.length));
  const lineEnd = (): number => (byLine ? part().indexOf(LINE_FEED) + 1 : 0);
  const isReady = (): boolean => length === undefined || part().length >= length || lineEnd() > 0;
  return onceReady(call, window, isReady, () =>
    window.bytes.length === 0 && !window.mayReceive ? null : Buffer.from(part().subarray(0, lineEnd() || Infinity)),
  );
}

/** What channels and HTTP messages have in common. */
export const WINDOW_METHODS: Readonly<Record<string, (call: Call, window: Window) => Result>> = {
  append: (call, window) => insertAt(call, window, window.bytes.length),
  prepend: (call, window) => insertAt(call, window, 0),
  insert: (call, window) => insertAt(call, window, readRange(call, 3, window.bytes.length).start),
  set(call, window) {
    const { start, length = Infinity } = readRange(call, 3, window.bytes.length);
    return insertAt(call, window, start, length);
  },
  remove(call, window) {
    const size = window.bytes.length;
    const { start, length = Infinity } = readRange(call, 2, size);
    splice(window, start, length, EMPTY);
    return size - window.bytes.length;
  },
  send(call, window) {
    const count = insertAt(call, window, 0);
    window.forward(count);
    return count;
  },
  forward(call, window) {
    const wanted = Math.max(0, call.integer(2));
    let left = wanted;
    const isReady = (): boolean => {
      const count = Math.min(left, window.bytes.length);
      window.forward(count);
      return (left -= count) === 0;
    };
    return onceReady(call, window, isReady, () => wanted - left);
  },
};

export const WINDOW_QUERIES: Readonly<Record<string, (window: Window) => Result>> = {
  input: ({ bytes }) => bytes.length,
  output: ({ output }) => output,
  is_full: ({ isFull }) => isFull,
  may_recv: ({ mayReceive }) => mayReceive,
};
