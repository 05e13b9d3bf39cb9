import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import { compileTemplate, type Template } from '../../expressions/format/format.ts';

export const LONGEST_LINE = 65535;
export const NEWLINE = 0x0a;

/** A newline in the text of a format begins another log line. */
export interface LineTemplate extends Template {
  next?: LineTemplate | undefined;
}

export function compileLines(text: string, scope: Scope): LineTemplate {
  scope.phase = 'log';
  return splitLines(compileTemplate(text.replace(/\n+$/, ''), scope, 'log'));
}

function splitLines({ texts, fields }: Template): LineTemplate {
  const index = texts.findIndex((text) => text.includes('\n'));
  if (index < 0) return { texts, fields, next: undefined };
  const [end, ...start] = texts[index]!.split('\n');
  const next = splitLines({ texts: [start.join('\n'), ...texts.slice(index + 1)], fields: fields.slice(index) });
  return { texts: [...texts.slice(0, index), end!], fields: fields.slice(0, index), next };
}

/**
 * Writes one byte a character, stopping at `limit`, and gives the new end. A newline becomes `#0A`, so that no text
 * can forge a line. For the short pieces of a log line this loop beats both joining strings and `latin1Write`.
 */
export function writeText(bytes: Buffer, at: number, limit: number, text: string): number {
  const count = Math.min(text.length, limit - at);
  for (let index = 0; index < count; index++) {
    const code = text.charCodeAt(index);
    if (code === NEWLINE) return writeText(bytes, at, limit, text.replaceAll('\n', '#0A'));
    bytes[at + index] = code;
  }
  return at + count;
}

function writeNumber(bytes: Buffer, at: number, limit: number, value: number): number {
  if (value < 0 || value > 0x7fffffff || at + 10 > limit) return writeText(bytes, at, limit, `${value}`);
  let end = at + 1;
  for (let bound = 10; bound <= value; bound *= 10) end++;
  for (let place = end - 1, rest = value | 0; place >= at; place--, rest = (rest / 10) | 0)
    bytes[place] = 0x30 + (rest % 10);
  return end;
}

/** Fills the buffer from its start, and gives the length. */
export function writeTemplate(bytes: Buffer, { texts, fields }: Template, stream: Stream): number {
  let at = writeText(bytes, 0, LONGEST_LINE, texts[0]!);
  for (let index = 0; index < fields.length; index++) {
    const value = fields[index]!(stream);
    at =
      typeof value === 'number'
        ? writeNumber(bytes, at, LONGEST_LINE, value)
        : writeText(bytes, at, LONGEST_LINE, value);
    at = writeText(bytes, at, LONGEST_LINE, texts[index + 1]!);
  }
  return at;
}
