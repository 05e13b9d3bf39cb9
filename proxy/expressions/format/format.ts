import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import { hexEscaper } from '../../io/latin1.ts';
import { hasControlByte } from '../../protocols/http/headers.ts';
import { toBytesText, toText } from '../cast.ts';
import type { Expression, Format } from '../sample.ts';
import type { Alias, Value } from './alias.ts';
import { encodedItem, encodedRecord } from './encoded.ts';
import { type Item, parseFormat } from './items.ts';

/**
 * Where the text goes. `http` writes control bytes in samples as `%0A`; `id` also merges spaces; `text` does neither;
 * `log` merges spaces and writes `-` for what is missing.
 */
export type FormatStyle = 'http' | 'id' | 'text' | 'log';

export type Field = (stream: Stream) => Value;

/** `texts[0]`, `fields[0]`, `texts[1]` and so on: there is one more text than fields. */
export interface Template {
  texts: readonly string[];
  fields: readonly Field[];
}

const escapeEveryControl = hexEscaper(/[\0-\x08\n-\x1f\x7f]/, '%');
const escapeControls = (text: string): string => (hasControlByte(text) ? escapeEveryControl(text) : text);
const STRUCTURAL = /["\\\]]/;
const escapeStructured = (text: string): string => (STRUCTURAL.test(text) ? text.replace(/["\\\]]/g, '\\$&') : text);

/** Applies `+E`, `+Q` and `+M` to a text that may be missing. */
function withTextOptions(read: (stream: Stream) => Value | undefined, { options }: Item): Field {
  const missing = options.has('Q') ? '""' : options.has('M') ? '-' : '';
  const quote = options.has('Q') ? '"' : '';
  if (!options.has('E') && !quote) return (stream) => read(stream) ?? missing;
  const escape = options.has('E') ? escapeStructured : (text: string): string => text;
  return (stream) => {
    const value = read(stream);
    return value === undefined ? missing : quote + escape(typeof value === 'string' ? value : `${value}`) + quote;
  };
}

function expressionField({ evaluate, type }: Expression, item: Item, style: FormatStyle): Field {
  const { options } = item;
  const cast = options.has('bin') ? toBytesText : toText;
  if (style === 'http' || style === 'id') {
    const escaped: Field =
      type === 'str'
        ? (stream) => escapeControls((evaluate(stream) as string | undefined) ?? '')
        : (stream) => escapeControls(cast(evaluate(stream) ?? ''));
    return options.has('E') ? (stream) => escapeStructured(`${escaped(stream)}`) : escaped;
  }
  return withTextOptions((stream) => cast(evaluate(stream) ?? '') || undefined, item);
}

function aliasField(alias: Alias, item: Item, style: FormatStyle): Field {
  const read = (item.options.has('X') && alias.hex) || alias.read;
  if (alias.grows && style === 'log')
    return (stream) => (stream.runtime.accessLog.writesEarly(stream) ? `+${read(stream)}` : read(stream)!);
  if (alias.kind === 'plain') return read as Field;
  if (alias.kind === 'text') return withTextOptions(read, item);
  const quote = item.options.has('Q') ? '"' : '';
  const wrap = (text: Value): string => quote + (item.options.has('E') ? escapeStructured(`${text}`) : text) + quote;
  return (stream) => {
    const joined = read(stream);
    if (joined === undefined) return '';
    return alias.items
      ? alias
          .items(stream)
          .map((each) => wrap(each ?? (quote ? '' : '-')))
          .join(' ')
      : wrap(joined);
  };
}

function fieldOf(item: Item, style: FormatStyle): Field {
  if (item.options.has('json') || item.options.has('cbor')) return encodedItem(item);
  return 'read' in item.source ? aliasField(item.source, item, style) : expressionField(item.source, item, style);
}

function takesFixedQuotes({ options, source }: Item, style: FormatStyle): boolean {
  if (style !== 'log' || !options.has('Q') || options.has('json') || options.has('cbor')) return false;
  return !('read' in source) || (source.kind === 'text' && !source.grows);
}

export function compileTemplate(text: string, scope: Scope, style: FormatStyle): Template {
  const { parts, options } = parseFormat(text, style === 'log' ? ['M'] : [], scope);
  const items = parts.filter((part) => typeof part !== 'string');
  if (options.has('json') || options.has('cbor')) return { texts: ['', ''], fields: [encodedRecord(items, options)] };
  const texts = [''];
  for (const part of parts) texts.push(typeof part === 'string' ? texts.pop()! + part : '');
  // The quotes of `+Q` join the fixed texts, so that no value has to be copied to get them.
  const fields = items.map((item, index) => {
    if (!takesFixedQuotes(item, style)) return fieldOf(item, style);
    texts[index] += '"';
    texts[index + 1] = `"${texts[index + 1]}`;
    return fieldOf(
      { ...item, options: new Set([...item.options].filter((option) => option !== 'Q' && option !== 'M')) },
      style,
    );
  });
  if (style !== 'log' && style !== 'id') return { texts, fields };

  const merged = texts.map((each, index) => (index === 0 ? each.replace(/^ +/, '') : each).replace(/ +/g, ' '));
  for (const [index, { source }] of items.entries()) {
    const standsAlone = texts[index]!.endsWith(' ') || (index === 0 && texts[0] === '');
    if (!('kind' in source) || source.kind !== 'list' || !standsAlone || !merged[index + 1]!.startsWith(' ')) continue;
    // The space after a list is left out when the list is empty.
    const list = fields[index]!;
    merged[index + 1] = merged[index + 1]!.slice(1);
    fields[index] = (stream) => {
      const value = list(stream);
      return value === '' ? '' : `${value} `;
    };
  }
  return { texts: merged, fields };
}

export function compileFormat(text: string, scope: Scope, style: FormatStyle = 'http'): Format {
  const { texts, fields } = compileTemplate(text, scope, style);
  const [head = '', tail = ''] = texts;
  const [only] = fields;
  if (!only) return () => head;
  if (fields.length === 1 && head === '' && tail === '') {
    return (stream) => {
      const value = only(stream);
      return typeof value === 'string' ? value : `${value}`;
    };
  }
  if (fields.length === 1) return (stream) => head + only(stream) + tail;
  return (stream) => {
    let result = head;
    for (let index = 0; index < fields.length; index++) result += fields[index]!(stream) + texts[index + 1]!;
    return result;
  };
}
