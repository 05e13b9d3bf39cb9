import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import type { Value } from '../../expressions/format/alias.ts';
import { compileTemplate, type Template } from '../../expressions/format/format.ts';
import { specialise, USES_BEFORE_SPECIALISING } from '../../io/specialise.ts';

export const LONGEST_LINE = 65535;
export const NEWLINE = 0x0a;
const MOST_UNROLLED = 1000;

/** A newline in the text of a format begins another log line. */
export interface LineTemplate extends Template {
  next?: LineTemplate | undefined;
  uses?: number;
  writer?: Writer | undefined;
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

function writeValue(bytes: Buffer, at: number, value: Value): number {
  return typeof value === 'number'
    ? writeNumber(bytes, at, LONGEST_LINE, value)
    : writeText(bytes, at, LONGEST_LINE, value);
}

type Writer = (bytes: Buffer, stream: Stream) => number;

function writeParts(bytes: Buffer, { texts, fields }: Template, stream: Stream): number {
  let at = writeText(bytes, 0, LONGEST_LINE, texts[0]!);
  for (let index = 0; index < fields.length; index++)
    at = writeText(bytes, writeValue(bytes, at, fields[index]!(stream)), LONGEST_LINE, texts[index + 1]!);
  return at;
}

/** The same steps without the loop. A byte beyond the buffer's end is lost, as `writeText` would lose it. */
function unrolled({ texts, fields }: Template): Writer | undefined {
  if (fields.length + texts.join('').length > MOST_UNROLLED || texts.some((text) => text.includes('\n')))
    return undefined;
  const put = (text: string): string =>
    Array.from({ length: text.length }, (_, index) => `bytes[at++] = ${text.charCodeAt(index)};`).join('');
  const steps = fields.map(
    (_, index) => `at = writeValue(bytes, at, field${index}(stream)); ${put(texts[index + 1]!)}`,
  );
  return specialise(
    `(bytes, stream) => { let at = 0; ${put(texts[0]!)} ${steps.join('\n')} return Math.min(at, ${LONGEST_LINE}); }`,
    { writeValue, ...Object.fromEntries(fields.map((field, index) => [`field${index}`, field])) },
  );
}

/** Fills the buffer from its start, and gives the length. */
export function writeTemplate(bytes: Buffer, template: LineTemplate, stream: Stream): number {
  if (template.writer !== undefined) return template.writer(bytes, stream);
  template.uses = (template.uses ?? 0) + 1;
  if (template.uses === USES_BEFORE_SPECIALISING) template.writer = unrolled(template);
  return writeParts(bytes, template, stream);
}
