import { isUtf8 } from 'node:buffer';
import type { Scope } from '../../config/scope.ts';
import { toText } from '../../expressions/cast.ts';
import type { Field, Template } from '../../expressions/format/format.ts';
import { type Item, parseFormat } from '../../expressions/format/items.ts';
import { hexByte, hexEscaper } from '../../io/latin1.ts';

const NOT_PLAIN_JSON = /[^ !#-[\]-~]/;
const SHORT_ESCAPES: Record<string, string> = {
  '"': '\\"',
  '\\': '\\\\',
  '\b': '\\b',
  '\f': '\\f',
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
};

const escapeUnit = (char: string): string => SHORT_ESCAPES[char] ?? `\\u00${hexByte(char.charCodeAt(0))}`;

/** Bytes that are not UTF-8 would make the whole line invalid JSON, so each is then written as a character. */
function escapeJson(text: string): string {
  if (!NOT_PLAIN_JSON.test(text)) return text;
  return text.replace(isUtf8(Buffer.from(text, 'latin1')) ? /[\0-\x1f"\\]/g : /[\0-\x1f"\\\x80-\xff]/g, escapeUnit);
}

const STYLES = {
  hex: { escape: hexEscaper(/[^ !#-[\]-~]/, '\\x'), missing: '-' },
  json: { escape: escapeJson, missing: '' },
  none: { escape: (text: string): string => text, missing: '' },
};

export type Escaping = keyof typeof STYLES;
export const ESCAPINGS = Object.keys(STYLES) as Escaping[];

function fieldOf({ source }: Item, escaping: Escaping): Field {
  const { escape, missing } = STYLES[escaping];
  const read = 'read' in source ? source.read : source.evaluate;
  return (stream) => {
    const value = read(stream);
    if (value === undefined) return missing;
    return typeof value === 'number' ? value : escape(toText(value));
  };
}

/** A format whose own text is kept as it is, spaces included, and whose values are all escaped in one way. */
export function compileEscapedFormat(text: string, escaping: Escaping, scope: Scope): Template {
  scope.phase = 'log';
  const texts = [''];
  const fields: Field[] = [];
  for (const part of parseFormat(text, [], scope).parts) {
    if (typeof part === 'string') texts[fields.length] += part;
    else {
      if (part.options.size > 0) scope.alert("'x-log-format' takes no options such as '+Q'; write the quotes as text");
      fields.push(fieldOf(part, escaping));
      texts.push('');
    }
  }
  return { texts, fields };
}
