// Stand-ins for the modules in C that scripts most often require. A module of the same name in Lua comes first.

import { fromConfigText, toConfigText } from '../../../config/diagnostics.ts';
import type { Call } from '../engine/call.ts';
import { LuaError, Many, NULL_POINTER, type Result, type Value } from '../engine/values.ts';
import cjson from './cjson.lua?raw';
import { MIME } from './mime.ts';
import { OPENSSL_MODULES } from './openssl.ts';

const MAX_DEPTH = 1000;

function fromJson(value: unknown, depth: number): Value {
  if (value === null) return NULL_POINTER;
  if (typeof value === 'string') return toConfigText(value);
  if (typeof value !== 'object') return value as number | boolean;
  if (depth >= MAX_DEPTH) throw new LuaError('Found too many nested data structures');
  if (Array.isArray(value)) return value.map((item) => fromJson(item, depth + 1));
  return new Map(Object.entries(value).map(([key, item]) => [toConfigText(key), fromJson(item, depth + 1)]));
}

function decode(call: Call): Value {
  const text = fromConfigText(call.string(1));
  try {
    return fromJson(JSON.parse(text), 0);
  } catch (error) {
    throw error instanceof SyntaxError ? new LuaError(toConfigText(error.message)) : error;
  }
}

/** Gives the module's table, or its source and the arguments for that; or nothing. */
export function findBuiltInModule(call: Call): Result {
  // Where the real libraries are installed, their parts in Lua come first, and ask for the rest under these names.
  const name = call.string(1).replace(/^_(openssl\.\w+)(?:\.cert)?$/, '$1');
  if (name === 'mime' || name === 'mime.core') return MIME;
  if (name === 'cjson' || name === 'cjson.safe')
    return new Many(cjson, { decode, null: NULL_POINTER }, name !== 'cjson');
  return Object.hasOwn(OPENSSL_MODULES, name) ? OPENSSL_MODULES[name] : null;
}
