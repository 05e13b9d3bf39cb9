import type { Request, Response } from '../../../protocols/http/message.ts';
import type { Call } from '../engine/call.ts';
import { Instance, type LuaClass, LuaError, PENDING, Wait } from '../engine/values.ts';
import { headerTable, readHeaderName, setStatus } from './http.ts';
import type { Inbox } from './inbox.ts';
import { SAMPLE_MEMBERS } from './samples.ts';
import { PRIVATE_MEMBERS } from './txn.ts';

declare module '../engine/task.ts' {
  interface TaskContext {
    readonly applet?: Applet;
  }
}

/** The other end of a service or of a command. */
export interface Applet {
  readonly inbox: Inbox;
  /** The client is behind. The task is woken when it has caught up. */
  readonly isCongested: boolean;
  send(bytes: Buffer): void;
  /** The rest is for HTTP. */
  readonly response?: Response;
  readonly hasResponded?: boolean;
  startResponse?(): void;
}

function appletOf({ context }: Call): Applet {
  if (context.applet) return context.applet;
  throw new LuaError('an applet can only be used by the function that it was given to');
}

function read(call: Call, wanted: number | 'line', timeout?: number): Wait {
  const { inbox } = appletOf(call);
  const isLate = timeout === undefined ? null : call.task.wakeAfter(timeout);
  return new Wait(() => {
    const data = inbox.read(wanted, call.task);
    if (data || !isLate?.()) return data ?? PENDING;
    const part = inbox.take();
    return part.length > 0 ? part : null;
  });
}

function readSize(call: Call): number {
  const size = call.optionalInteger(2) ?? -1;
  return size < 0 ? Infinity : size;
}

function send(call: Call): Wait {
  const [applet, bytes] = [appletOf(call), call.bytes(2)];
  applet.send(bytes);
  return new Wait(() => (applet.isCongested && call.task.limits.waits ? PENDING : bytes.length));
}

const COMMON = { ...SAMPLE_MEMBERS, ...PRIVATE_MEMBERS, getline: (call: Call) => read(call, 'line') };

export const TCP_APPLET: LuaClass = {
  name: 'AppletTCP',
  members: {
    ...COMMON,
    send,
    receive: (call) => read(call, readSize(call), call.optionalInteger(3)),
    try_receive(call) {
      const { inbox } = appletOf(call);
      return inbox.size > 0 || inbox.hasEnded ? inbox.take() : null;
    },
  },
};

/** Null once it has left, when changes to it no longer count. */
function openResponse(call: Call): Response | null {
  const { response, hasResponded } = appletOf(call);
  return hasResponded ? null : (response ?? null);
}

const HTTP_APPLET: LuaClass = {
  name: 'AppletHTTP',
  members: {
    ...COMMON,
    receive: (call) => read(call, readSize(call)),
    set_status(call) {
      const response = openResponse(call);
      return response !== null && setStatus(call, response, 599);
    },
    add_header(call) {
      openResponse(call)?.headers.add(readHeaderName(call, 2), call.string(3));
      return true;
    },
    start_response: (call) => appletOf(call).startResponse?.(),
    send(call) {
      if (openResponse(call)) throw new LuaError("Lua: 'send' you must call start_response() before sending data.");
      return send(call);
    },
  },
};

export function httpApplet({ method, version, path, query = '', length, headers }: Request): Instance {
  const fields = { method, version: `HTTP/${version}`, path, qs: query, length: Math.max(length, 0) };
  return new Instance(HTTP_APPLET, null, { ...fields, headers: headerTable(headers) });
}
