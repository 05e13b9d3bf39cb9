// Base 64 as LuaSocket's `mime` has it, which scripts for tokens use. The real library is written in C.

import type { Call } from '../engine/call.ts';
import { type Fields, type HostFunction, Many } from '../engine/values.ts';

/** With a second argument, more is to come: whole groups are converted, and the rest is the second result. */
function inGroups(size: number, clean: (text: string) => string, convert: (text: string) => string): HostFunction {
  return (call: Call) => {
    if (!call.has(1)) return new Many(null, null);
    const text = clean(call.string(1) + (call.optionalString(2) ?? ''));
    if (!call.has(2)) return new Many(convert(text) || null, null);
    const end = text.length - (text.length % size);
    return new Many(convert(text.slice(0, end)), text.slice(end));
  };
}

function decode(text: string): string {
  // Padding ends a group and not the text, and a group that is cut off counts for nothing.
  const parts = text.slice(0, text.length - (text.length % 4)).split(/=+/);
  return parts.map((part) => Buffer.from(part, 'base64').toString('latin1')).join('');
}

export const MIME: Fields = {
  b64: inGroups(3, String, btoa),
  unb64: inGroups(4, (text) => text.replace(/[^A-Za-z0-9+/=]/g, ''), decode),
};
