import { isUtf8 } from 'node:buffer';
import type { Stream } from '../../core/stream.ts';
import { CASTS, toBytesText, toText } from '../cast.ts';
import type { Format, Integer } from '../sample.ts';
import type { Item } from './items.ts';

type Datum = undefined | boolean | Integer | string | Buffer | readonly Datum[];

function datumOf({ source, options, cast }: Item): (stream: Stream) => Datum {
  if ('read' in source && source.items) return source.items;
  const read = 'read' in source ? (options.has('X') && source.hex) || source.read : source.evaluate;
  return (stream) => {
    const value = read(stream);
    if (value === undefined || ('read' in source && value === '-')) return undefined;
    if (cast) return CASTS[cast](value);
    if (Buffer.isBuffer(value)) return options.has('bin') || options.has('cbor') ? value : toText(value);
    if ('read' in source && source.isPadded && !options.has('X')) return Number(value);
    return typeof value === 'object' ? toText(value) : value;
  };
}

function toJson(datum: Datum): string {
  if (datum === undefined) return 'null';
  if (Array.isArray(datum)) return `[${datum.map(toJson).join(', ')}]`;
  if (typeof datum !== 'string' && !Buffer.isBuffer(datum)) return `${datum as boolean | Integer}`;
  const text = toBytesText(datum);
  if (!/[^ -~]|["\\]/.test(text)) return `"${text}"`;
  // Bytes that are not UTF-8 are each taken as a character.
  const bytes = Buffer.from(text, 'latin1');
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(isUtf8(bytes) ? bytes.toString() : text).replace(/[^ -~]/g, escapeUnit);
}

/** A CBOR head: the major type and a number, in as few bytes as it takes. */
function cborHead(major: number, count: Integer): string {
  if (count < 24) return String.fromCharCode((major << 5) | Number(count));
  const order = count < 0x100 ? 0 : count < 0x10000 ? 1 : count < 2 ** 32 ? 2 : 3;
  return String.fromCharCode((major << 5) | (24 + order)) + toBytesText(count).slice(-(1 << order));
}

function toCbor(datum: Datum): string {
  if (datum === undefined) return '\xf6';
  if (typeof datum === 'boolean') return datum ? '\xf5' : '\xf4';
  if (typeof datum === 'string') return cborHead(3, datum.length) + datum;
  if (typeof datum !== 'object') return datum < 0 ? cborHead(1, -1n - BigInt(datum)) : cborHead(0, datum);
  return Buffer.isBuffer(datum)
    ? cborHead(2, datum.length) + toBytesText(datum)
    : `\x9f${datum.map(toCbor).join('')}\xff`;
}

const asHex = (bytes: string): string => Buffer.from(bytes, 'latin1').toString('hex').toUpperCase();

/** One item with `+json` or `+cbor`. */
export function encodedItem(item: Item): Format {
  const datum = datumOf(item);
  if (item.options.has('json')) return (stream) => toJson(datum(stream));
  return item.options.has('bin') ? (stream) => toCbor(datum(stream)) : (stream) => asHex(toCbor(datum(stream)));
}

/** A whole format under `%{+json}o` or `%{+cbor}o`: an object of the items that have a name. */
export function encodedRecord(items: readonly Item[], options: Item['options']): Format {
  const encode = options.has('json') ? toJson : toCbor;
  const members = items.filter(({ name }) => name !== '').map((item) => [encode(item.name), datumOf(item)] as const);
  if (options.has('json'))
    return (stream) => `{${members.map(([key, datum]) => `${key}: ${toJson(datum(stream))}`).join(', ')}}`;
  const record: Format = (stream) => `\xbf${members.map(([key, datum]) => key + toCbor(datum(stream))).join('')}\xff`;
  return options.has('bin') ? record : (stream) => asHex(record(stream));
}
