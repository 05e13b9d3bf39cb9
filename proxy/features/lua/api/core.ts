import { performance } from 'node:perf_hooks';
import { VERSION } from '../../../config/version.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { type Network, parseNetwork } from '../../../expressions/patterns/network.ts';
import { wallTime } from '../../../io/clock.ts';
import { parseHttpDate } from '../../../protocols/http/date.ts';
import { LEVELS } from '../../logs/settings.ts';
import type { Call } from '../engine/call.ts';
import {
  type Fields,
  type HostFunction,
  Instance,
  type LuaClass,
  PENDING,
  type Result,
  Wait,
} from '../engine/values.ts';
import { logMessage } from '../log.ts';
import { INFO } from '../statistics.ts';
import { TAKE_OVER_MAIL } from '../topics.ts';
import { subscribeToServers } from './events.ts';
import { HTTP_CLIENT } from './http-client.ts';
import { LIST_FUNCTIONS } from './lists.ts';
import { PROXY_COLLECTIONS, serverObject } from './proxy.ts';
import { REGISTER_FUNCTIONS } from './register.ts';
import { getProcessVariable } from './samples.ts';
import { createSocket } from './socket.ts';
import { levelMembers, readLevel } from './txn.ts';

/** Gives up the turn once, and then waits until `isDone`. As in HAProxy, a script's body does not wait at all. */
function pause({ context }: Call, begin: () => () => boolean): Result {
  if (context.state.phase === 'body') return;
  let isDone: (() => boolean) | null = null;
  return new Wait(() => {
    if (isDone) return isDone() ? undefined : PENDING;
    isDone = begin();
    return PENDING;
  });
}

const sleep = (call: Call, delay: number): Result => pause(call, () => call.task.wakeAfter(delay));

function waitForEvent(call: Call, arrange: () => unknown): Result {
  return pause(call, () => (arrange(), () => true));
}

function now(): Fields {
  const time = wallTime(performance.now());
  return { sec: Math.floor(time / 1000), usec: Math.floor((time % 1000) * 1000) };
}

function tokenize(call: Call): string[] {
  const [text, separators] = [call.string(1), call.string(2)];
  const tokens: string[] = [];
  let start = 0;
  for (let at = 0; at <= text.length; at++) {
    if (at < text.length && !separators.includes(text[at]!)) continue;
    tokens.push(text.slice(start, at));
    start = at + 1;
  }
  return call.isTrue(3) ? tokens.filter((token) => token !== '') : tokens;
}

class Address {
  readonly network: Network;

  constructor(network: Network) {
    this.network = network;
  }
}

const ADDRESS: LuaClass = { name: 'Address', members: {} };

function parseAddress(call: Call): Instance | null {
  try {
    return new Instance(ADDRESS, new Address(parseNetwork(call.string(1))));
  } catch (error) {
    if (error instanceof ConfigError) return null;
    throw error;
  }
}

function matchAddresses(call: Call): boolean {
  // Scripts pass on what `parse_addr` made of a client's header, and that may be nil.
  if (!call.has(1) || !call.has(2)) return false;
  const [a, b] = [call.object(1, Address).network, call.object(2, Address).network];
  const agree = (byte: number, at: number): boolean => ((byte ^ b.bytes[at]!) & a.mask[at]! & b.mask[at]!) === 0;
  return a.bytes.length === b.bytes.length && a.bytes.every(agree);
}

function getInfo(call: Call): Result {
  const { runtime, config } = call.context.state;
  const { workers, node } = config.global.process;
  const fixed = { Name: 'HAProxy', Version: VERSION, Nbthread: workers, Nbproc: 1, Process_num: 1, node };
  const known = { ...fixed, Pid: runtime ? process.ppid : process.pid, Uptime_sec: Math.floor(process.uptime()) };
  if (!runtime || call.context.state.isLoading) return known;
  const own = { Stopping: Number(runtime.stopping), CurrConns: runtime.sessions.all.length };
  return runtime.lua.statistics.read(call, INFO, INFO, (line) => line ?? { ...known, ...own });
}

const dateParser =
  (form?: 0 | 1 | 2): HostFunction =>
  (call) =>
    parseHttpDate(call.string(1), form) ?? null;

/** `library.lua` adds `thread`, `concat` and `queue`. */
export const CORE: Fields = {
  silent: -1,
  ...Object.fromEntries(LEVELS.map((name, level) => [name, level])),
  ...REGISTER_FUNCTIONS,
  ...LIST_FUNCTIONS,
  ...PROXY_COLLECTIONS,
  ...levelMembers((call, level) => logMessage(call.context.state, null, level, call.string(1))),
  log: (call) => logMessage(call.context.state, null, readLevel(call, 1), call.string(2)),
  sleep: (call) => sleep(call, call.number(1) * 1000),
  msleep: (call) => sleep(call, call.number(1)),
  yield: (call) => waitForEvent(call, call.task.wake),
  wait: (call) => waitForEvent(call, () => call.has(1) && call.task.wakeAfter(call.number(1))),
  done: (call) => call.task.exit(call),
  // Like the action `set-nice`, it is a hint to a scheduler that does not exist here.
  set_nice: (call) => void call.integer(1),
  now,
  get_info: getInfo,
  get_var: getProcessVariable,
  http_date: dateParser(),
  imf_date: dateParser(0),
  rfc850_date: dateParser(1),
  asctime_date: dateParser(2),
  tokenize,
  parse_addr: parseAddress,
  match_addr: matchAddresses,
  tcp: createSocket,
  httpclient: () => HTTP_CLIENT,
  event_sub: (call) => subscribeToServers(call, serverObject),
  use_native_mailers_config: ({ context }) => context.state.runtime?.master.send(TAKE_OVER_MAIL, null),
};
