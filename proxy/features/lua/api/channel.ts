import type { Direction } from '../../../protocols/http/message.ts';
import type { Call } from '../engine/call.ts';
import { type HostFunction, Instance, type LuaClass, LuaError, type Result, Wait } from '../engine/values.ts';
import { streamOf } from './samples.ts';
import { BacklogWindow, readData, type Window, WINDOW_METHODS, WINDOW_QUERIES } from './window.ts';

/** What a channel or an HTTP message stands for. */
export class Side {
  readonly direction: Direction;

  constructor(direction: Direction) {
    this.direction = direction;
  }
}

export function mapValues<T>(
  table: Readonly<Record<string, T>>,
  convert: (value: T) => HostFunction,
): Record<string, HostFunction> {
  return Object.fromEntries(Object.entries(table).map(([name, value]) => [name, convert(value)]));
}

function windowOf(call: Call): Window {
  const { direction } = call.self(Side);
  const lane = call.context.filter?.lanes[direction];
  return lane?.isOpen ? lane : new BacklogWindow(streamOf(call), direction);
}

function rawWindowOf(call: Call): Window {
  if (streamOf(call).isHttp) throw new LuaError('Cannot manipulate HAProxy channels in HTTP mode.');
  return windowOf(call);
}

/** The older methods, which remove what they return. */
function take(call: Call, byLine: boolean): Result {
  const window = rawWindowOf(call);
  const { poll } = readData(call, window, byLine, { start: 0, length: byLine ? Infinity : undefined });
  return new Wait(() => {
    const data = poll();
    if (Buffer.isBuffer(data)) window.replace(window.bytes.subarray(data.length));
    return data;
  });
}

const queries = mapValues(WINDOW_QUERIES, (query) => (call) => query(windowOf(call)));

const CHANNEL: LuaClass = {
  name: 'Channel',
  members: {
    ...mapValues(WINDOW_METHODS, (method) => (call) => method(call, rawWindowOf(call))),
    ...queries,
    data: (call) => readData(call, rawWindowOf(call), false),
    line: (call) => readData(call, rawWindowOf(call), true),
    dup: (call) => readData(call, rawWindowOf(call), false),
    get: (call) => take(call, false),
    getline: (call) => take(call, true),
    get_in_len: queries.input,
    get_out_len: queries.output,
    is_resp: (call) => call.self(Side).direction === 'response',
  },
};

export const channelOf = (direction: Direction): Instance => new Instance(CHANNEL, new Side(direction));
