import { type RuleContext, Verdict } from '../../../core/rule.ts';
import { compileRegex, substitute } from '../../../expressions/regex/regex.ts';
import { cleanValue, type Headers, isToken } from '../../../protocols/http/headers.ts';
import { type Direction, reasonFor, type Request, type Response } from '../../../protocols/http/message.ts';
import { eachItem } from '../../rules/actions/headers.ts';
import { setMethod, setQuery } from '../../rules/actions/request-line.ts';
import { fits, type Replacer } from '../../rules/rewrite.ts';
import { followHost, setPath, setUri } from '../../rules/target.ts';
import type { Call } from '../engine/call.ts';
import { type HostFunction, Instance, LuaError, type Value } from '../engine/values.ts';
import { streamOf } from './samples.ts';

/** `{ name = { [0] = first, [1] = second } }` */
export function headerTable({ list }: Headers): Value {
  const table = new Map<string, Map<number, string>>();
  for (let at = 0; at < list.length; at += 2) {
    const values = table.get(list[at]!) ?? new Map<number, string>();
    table.set(list[at]!, values.set(values.size, list[at + 1]!));
  }
  return table;
}

export function readHeaderName(call: Call, index: number): string {
  const name = call.string(index);
  if (!isToken(name)) throw new LuaError(`'${name}' is not a valid header name`);
  return name.toLowerCase();
}

export function headOf(call: Call, direction: Direction): Request | Response {
  const message = streamOf(call)[direction];
  if (message) return message;
  throw new LuaError(`there is no HTTP ${direction} at this point`);
}

/** Takes the status and any reason from the second argument on. False if the status is not one. */
export function setStatus(call: Call, response: Response, highest: number): boolean {
  const status = call.integer(2);
  if (status < 100 || status > highest) return false;
  response.status = status;
  response.reason = cleanValue(call.optionalString(3) ?? reasonFor(status));
  return true;
}

type Method = (call: Call, direction: Direction) => Value | void;

function write(replaces: boolean): Method {
  return (call, direction) => {
    const [stream, { headers }] = [streamOf(call), headOf(call, direction)];
    const [name, value] = [readHeaderName(call, 2), call.string(3)];
    if (replaces) headers.delete(name);
    if (!fits(stream, headers, value.length)) return false;
    headers.add(name, value);
    if (direction === 'request' && name === 'host') followHost(stream, value);
    return true;
  };
}

function replace(byItem: boolean): Method {
  return (call, direction) => {
    const [stream, { headers }] = [streamOf(call), headOf(call, direction)];
    const [name, regex, template] = [readHeaderName(call, 2), compileRegex(call.string(3)), call.string(4)];
    const whole: Replacer = (_stream, text) => {
      const match = regex.exec(text);
      return match && substitute(template, match);
    };
    for (let at = headers.indexOf(name); at >= 0; at = headers.indexOf(name, at + 2)) {
      const value = (byItem ? eachItem(whole) : whole)(stream, headers.list[at + 1]!);
      if (value !== undefined && fits(stream, headers, value.length)) headers.replaceAt(at, value);
    }
  };
}

function rewrite(change: (stream: RuleContext, text: string) => Verdict, isValid = (_text: string) => true): Method {
  return (call, direction) => {
    if (direction !== 'request') throw new LuaError('only a request has that');
    const [stream, { headers }, text] = [streamOf(call), headOf(call, direction), call.string(2)];
    return isValid(text) && fits(stream, headers, text.length) && change(stream, text) === Verdict.Next;
  };
}

/** What can be done to the head of a message. `txn.http` has each with `req_` and `res_` before it. */
export const HEAD_METHODS: Readonly<Record<string, Method>> = {
  get_headers: (call, direction) => headerTable(headOf(call, direction).headers),
  add_header: write(false),
  set_header: write(true),
  del_header: (call, direction) => headOf(call, direction).headers.delete(call.string(2).toLowerCase()),
  rep_header: replace(false),
  rep_value: replace(true),
  set_method: rewrite(setMethod, isToken),
  set_path: rewrite(setPath),
  set_query: rewrite(setQuery),
  set_uri: rewrite(setUri, (text) => text !== ''),
  set_status(call, direction) {
    if (direction !== 'response') throw new LuaError('only a response has that');
    return setStatus(call, headOf(call, direction) as Response, 999);
  },
};

function members(prefix: string, direction: Direction): [string, HostFunction][] {
  return Object.entries(HEAD_METHODS).map(([name, method]) => [prefix + name, (call) => method(call, direction)]);
}

export const HTTP = new Instance({
  name: 'HTTP',
  members: Object.fromEntries([...members('req_', 'request'), ...members('res_', 'response')]),
});
