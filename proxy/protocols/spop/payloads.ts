// What SPOP's frames carry: typed values, in lists of pairs, messages or actions.

import { IpAddress } from '../../io/ip.ts';
import { integer, largeInteger, ProtocolError, type Reader, string } from '../varint.ts';

/** An integer is a bigint only beyond the safe range. */
export type Value = undefined | boolean | number | bigint | IpAddress | string | Buffer;

const enum Type {
  Null,
  Boolean,
  Int32,
  Uint32,
  Int64,
  Uint64,
  Ipv4,
  Ipv6,
  String,
  Binary,
}

const TRUE = 0x10;
const byte = String.fromCharCode;

export function encodeValue(value: Value): string {
  if (value === undefined) return byte(Type.Null);
  if (typeof value === 'string') return byte(Type.String) + string(value);
  if (typeof value === 'boolean') return byte(Type.Boolean | (value ? TRUE : 0));
  if (typeof value === 'number') return byte(Type.Int64) + integer(value);
  if (typeof value === 'bigint') return byte(Type.Int64) + largeInteger(BigInt.asUintN(64, value));
  if (value instanceof IpAddress) return byte(value.family === 4 ? Type.Ipv4 : Type.Ipv6, ...value.bytes);
  return byte(Type.Binary) + string(value.toString('latin1'));
}

export function readValue(reader: Reader): Value {
  const first = reader.byte();
  const type: Type = first & 0x0f;
  switch (type) {
    case Type.Null:
      return undefined;
    case Type.Boolean:
      return (first & TRUE) !== 0;
    case Type.Int32:
    case Type.Uint32:
    case Type.Int64:
    case Type.Uint64:
      return reader.exactInteger();
    case Type.Ipv4:
    case Type.Ipv6:
      return IpAddress.fromBytes(reader.copy(type === Type.Ipv4 ? 4 : 16));
    case Type.String:
      return reader.string();
    case Type.Binary:
      return reader.copy(reader.integer());
    default:
      throw new ProtocolError('a value has an unknown type');
  }
}

/** For hellos and disconnects, whose numbers all have 32 bits. */
export function encodePairs(pairs: Readonly<Record<string, string | number | boolean>>): string {
  const typed = (value: Value): string =>
    typeof value === 'number' ? byte(Type.Uint32) + integer(value) : encodeValue(value);
  return Object.entries(pairs)
    .map(([name, value]) => string(name) + typed(value))
    .join('');
}

export function readPairs(reader: Reader): Map<string, Value> {
  const pairs = new Map<string, Value>();
  while (!reader.done) pairs.set(reader.string(), readValue(reader));
  return pairs;
}

export interface Message {
  name: string;
  args: Map<string, Value>;
}

export function readMessages(reader: Reader): Message[] {
  const messages: Message[] = [];
  while (!reader.done) {
    const message: Message = { name: reader.string(), args: new Map() };
    for (let left = reader.byte(); left > 0; left--) message.args.set(reader.string(), readValue(reader));
    messages.push(message);
  }
  return messages;
}

const SCOPES = ['proc', 'sess', 'txn', 'req', 'res'] as const;
const [SET_VARIABLE, UNSET_VARIABLE] = [1, 2];

/** An agent's action. Without a value, it unsets the variable. */
export interface Assignment {
  scope: (typeof SCOPES)[number];
  name: string;
  value: Value;
}

export function encodeAssignment({ scope, name, value }: Assignment): string {
  return byte(SET_VARIABLE, 3, SCOPES.indexOf(scope)) + string(name) + encodeValue(value);
}

/** The actions ahead of one that cannot be read still count. */
export function readAssignments(reader: Reader): Assignment[] {
  const assignments: Assignment[] = [];
  try {
    while (!reader.done) {
      const [type, count, scope] = [reader.byte(), reader.byte(), SCOPES[reader.byte()]];
      const sets = type === SET_VARIABLE && count === 3;
      if (!scope || !(sets || (type === UNSET_VARIABLE && count === 2))) break;
      assignments.push({ scope, name: reader.string(), value: sets ? readValue(reader) : undefined });
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  return assignments;
}
