import { CHUNKED, type Direction, Request } from '../../../protocols/http/message.ts';
import type { Call } from '../engine/call.ts';
import { Instance, type LuaClass, LuaError } from '../engine/values.ts';
import type { Lane } from '../hooks/filter-lane.ts';
import { channelOf, mapValues, Side } from './channel.ts';
import { HEAD_METHODS, headOf } from './http.ts';
import { readData, WINDOW_METHODS, WINDOW_QUERIES } from './window.ts';

/** Of the channel or the message at that position. */
export function laneOf(call: Call, index = 1): Lane {
  const { filter } = call.context;
  if (!filter) throw new LuaError('only a filter can do that');
  return filter.lanes[call.object(index, Side).direction];
}

function setBodyLength(call: Call): boolean {
  const message = headOf(call, call.self(Side).direction);
  const text = call.string(2);
  if (laneOf(call).isOpen || (text !== 'chunked' && !/^\d{1,15}$/.test(text))) return false;
  const { headers } = message;
  for (const name of ['content-length', 'transfer-encoding']) headers.delete(name);
  headers.add(text === 'chunked' ? 'transfer-encoding' : 'content-length', text);
  message.length = text === 'chunked' ? CHUNKED : Number(text);
  return true;
}

const MESSAGE: LuaClass = {
  name: 'HTTPMessage',
  members: {
    ...mapValues(HEAD_METHODS, (method) => (call) => method(call, call.self(Side).direction)),
    ...mapValues(WINDOW_METHODS, (method) => (call) => method(call, laneOf(call))),
    ...mapValues(WINDOW_QUERIES, (query) => (call) => query(laneOf(call))),
    body: (call) => readData(call, laneOf(call), false),
    is_resp: (call) => call.self(Side).direction === 'response',
    eom(call) {
      const lane = laneOf(call);
      return lane.endsMessage || (!lane.isOpen && headOf(call, call.self(Side).direction).length === 0);
    },
    set_eom: (call) => void (laneOf(call).endsMessage = true),
    unset_eom: (call) => void (laneOf(call).endsMessage = false),
    set_body_len: setBodyLength,
    get_stline(call) {
      const head = headOf(call, call.self(Side).direction);
      const version = `HTTP/${head.version}`;
      return head instanceof Request
        ? { method: head.method, uri: head.target, version }
        : { version, code: `${head.status}`, reason: head.reason };
    },
  },
};

export const messageOf = (direction: Direction): Instance =>
  new Instance(MESSAGE, new Side(direction), { channel: channelOf(direction) });
