import { Args } from '../../../config/args.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { cleanValue, Headers, isToken } from '../../../protocols/http/headers.ts';
import { reasonFor, Response } from '../../../protocols/http/message.ts';
import { LEVELS } from '../../logs/settings.ts';
import { attachTo, findAttachment } from '../attachment.ts';
import { Type } from '../engine/c-api.ts';
import { type Call, textOf, textsOf } from '../engine/call.ts';
import { type Data, type HostFunction, Instance, type LuaClass, LuaError, type Table } from '../engine/values.ts';
import { logMessage } from '../log.ts';
import { channelOf } from './channel.ts';
import { HTTP } from './http.ts';
import { messageOf } from './message.ts';
import { SAMPLE_MEMBERS, streamOf } from './samples.ts';

export const PRIVATE_MEMBERS: Record<string, HostFunction> = {
  get_priv: (call) => findAttachment(streamOf(call))?.getPrivate(call.context.state) ?? null,
  set_priv: (call) => attachTo(streamOf(call)).setPrivate(call.context.state, call.keep(2)),
};

export function readLevel(call: Call, index: number): number {
  const level = call.integer(index);
  if (level < 0 || level >= LEVELS.length) throw new LuaError('Invalid loglevel.');
  return level;
}

/** `Debug`, `Info`, `Warning` and `Alert`, which `core` has too. */
export function levelMembers(log: (call: Call, level: number) => void): Record<string, HostFunction> {
  const at =
    (name: (typeof LEVELS)[number]): HostFunction =>
    (call) =>
      log(call, LEVELS.indexOf(name));
  return { Debug: at('debug'), Info: at('info'), Warning: at('warning'), Alert: at('alert') };
}

/** Reads `{ name = { value, … } }`. */
export function headersFrom(table: Data): Headers {
  const headers = new Headers();
  for (const [name, values] of table instanceof Map ? table : []) {
    if (typeof name !== 'string' || !(values instanceof Map)) continue;
    if (!isToken(name)) throw new LuaError(`'${name}' is not a valid header name`);
    const ordered = new Map([...values].sort(([a], [b]) => Number(a) - Number(b)));
    for (const value of textsOf(ordered)) headers.add(name.toLowerCase(), value);
  }
  return headers;
}

function replyFrom(reply: Table, stream: RuleContext): () => void {
  const status = Number(textOf(reply.get('status')) ?? 200);
  if (!Number.isInteger(status) || status < 200 || status > 999)
    throw new LuaError(`'${status}' is not the status of a reply`);
  const body = textOf(reply.get('body')) ?? '';
  const headers = headersFrom(reply.get('headers'));
  headers.delete('transfer-encoding');
  headers.set('content-length', `${body.length}`);
  const reason = cleanValue(textOf(reply.get('reason')) ?? reasonFor(status));
  return () => stream.reply(new Response(status, headers, body.length, reason), body);
}

function done(call: Call): void {
  const stream = streamOf(call);
  const hasReply = stream.isHttp && call.typeOf(2) === Type.Table;
  call.context.ending = hasReply ? replyFrom(call.table(2), stream) : () => stream.drop('L');
  call.task.exit(null);
}

/** A method that does what an action of the config does. */
function action(name: string, argument: (value: number) => string): HostFunction {
  return (call) => {
    const stream = streamOf(call);
    const row = stream.config.language.actionsByName.get(name)?.[0];
    if (!row) throw new LuaError(`'${name}' is not supported`);
    const scope = call.context.state.scope(stream.ruleOwner);
    scope.phase = 'httpRequest';
    row.compile(new Args([name, argument(call.integer(2))], 1), scope, '')(stream);
  };
}

const log = (call: Call, level: number, index = 2): void =>
  logMessage(call.context.state, streamOf(call), level, call.string(index));
const setMark = action('set-fc-mark', String);
const setTos = action('set-fc-tos', String);

const TCP_MEMBERS = {
  ...SAMPLE_MEMBERS,
  ...PRIVATE_MEMBERS,
  ...levelMembers(log),
  req: channelOf('request'),
  res: channelOf('response'),
  done,
  log: (call: Call) => log(call, readLevel(call, 2), 3),
  deflog(call: Call) {
    const { logState } = streamOf(call);
    log(call, typeof logState === 'number' ? logState : LEVELS.indexOf('info'));
  },
  set_loglevel: action('set-log-level', (level) => (level === -1 ? 'silent' : (LEVELS[level] ?? `${level}`))),
  set_priority_class: action('set-priority-class', (value) => `int(${value})`),
  set_priority_offset: action('set-priority-offset', (value) => `int(${value})`),
  set_fc_mark: setMark,
  set_mark: setMark,
  set_fc_tos: setTos,
  set_tos: setTos,
};

function transaction(members: LuaClass['members']): Instance {
  const lateMember: LuaClass['lateMember'] = (name, { context }) =>
    name === 'reply' ? context.state.library.reply : undefined;
  return new Instance({ name: 'TXN', members, lateMember });
}

// Each call gets a new table, but it is empty: all that it offers is shared, and acts on the request that is running.
const TCP_TRANSACTION = transaction(TCP_MEMBERS);
const HTTP_TRANSACTION = transaction({ ...TCP_MEMBERS, http: HTTP });
const FILTER_TRANSACTION = transaction({
  ...TCP_MEMBERS,
  http: HTTP,
  http_req: messageOf('request'),
  http_res: messageOf('response'),
});

export const transactionOf = ({ isHttp }: Stream): Instance => (isHttp ? HTTP_TRANSACTION : TCP_TRANSACTION);
export const filterTransactionOf = ({ isHttp }: Stream): Instance => (isHttp ? FILTER_TRANSACTION : TCP_TRANSACTION);
