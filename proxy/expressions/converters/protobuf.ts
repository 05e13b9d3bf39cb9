import { ConfigError } from '../../config/diagnostics.ts';
import { DELIMITED, type Field, fieldsOf, FIXED32, FIXED64, VARINT, varint } from '../../protocols/protobuf.ts';
import { wrap } from '../integer.ts';
import { converterWith } from '../rows.ts';
import type { ConverterKeyword, Sample } from '../sample.ts';

function findField(message: Buffer, path: readonly number[], depth = 0): Field | undefined {
  for (const field of fieldsOf(message)) {
    if (field?.number !== path[depth] || !field) continue;
    const found =
      depth === path.length - 1 ? field : field.wireType === DELIMITED && findField(field.bytes, path, depth + 1);
    if (found) return found;
  }
  return undefined;
}

type Reader = readonly [wireType: number, read: (bytes: Buffer) => Sample];
const plain: Reader = [VARINT, (bytes) => wrap(varint(bytes))];
const zigzag: Reader = [VARINT, (bytes) => wrap((varint(bytes) >> 1n) ^ -(varint(bytes) & 1n))];
const fixed64: Reader = [FIXED64, (bytes) => wrap(bytes.readBigInt64LE())];

const READERS = new Map<string, Reader>([
  ...['int32', 'int64', 'uint32', 'uint64', 'bool', 'enum'].map((name) => [name, plain] as const),
  ['sint32', zigzag],
  ['sint64', zigzag],
  ['fixed64', fixed64],
  ['sfixed64', fixed64],
  ['double', [FIXED64, (bytes) => bytes]],
  ['fixed32', [FIXED32, (bytes) => bytes.readUInt32LE()]],
  ['sfixed32', [FIXED32, (bytes) => bytes.readInt32LE()]],
  ['float', [FIXED32, (bytes) => bytes]],
]);

function compileLookup([pathText = '', type]: readonly string[]): (message: Buffer) => Sample | undefined {
  if (!/^\d+(\.\d+)*$/.test(pathText))
    throw new ConfigError(`'${pathText}' is not a path of field numbers, such as 48.59.1`);
  const reader = type ? READERS.get(type) : undefined;
  if (type && !reader) throw new ConfigError(`'${type}' is not one of ${[...READERS.keys()].join(', ')}`);
  const path = pathText.split('.').map(Number);
  return (message) => {
    const field = findField(message, path);
    return !field || !reader ? field?.bytes : field.wireType === reader[0] ? reader[1](field.bytes) : undefined;
  };
}

export const protobufConverters: readonly ConverterKeyword[] = [
  converterWith(
    'protobuf(<field>[,<type>])',
    'bin',
    'any',
    'A field of a Protocol Buffers message, as bytes or as a number of the given type.',
    compileLookup,
  ),
  converterWith('ungrpc(<field>[,<type>])', 'bin', 'any', 'The same, for the messages of a gRPC body.', (args) => {
    const lookup = compileLookup(args);
    return (body) => {
      for (let at = 0; at + 5 <= body.length;) {
        const end = at + 5 + body.readUInt32BE(at + 1);
        const value = end > body.length || body[at] !== 0 ? undefined : lookup(body.subarray(at + 5, end));
        if (value !== undefined) return value;
        at = end;
      }
      return undefined;
    };
  }),
];
