import type { Stream } from '../../core/stream.ts';
import { type Alias, escapeUrl, type Read, text } from '../../expressions/format/alias.ts';
import { hexEscaper } from '../../io/latin1.ts';
import type { Direction } from '../../protocols/http/message.ts';
import { capturedHeaders } from './captures.ts';
import { uniqueId } from './unique-id.ts';

const escapeHeader = hexEscaper(/[^ !$-z~]/, '#');

function captureAliases(letter: string, side: Direction): Record<string, Alias> {
  const items = (stream: Stream): (string | undefined)[] =>
    capturedHeaders(stream, side).map((value) => value && escapeHeader(value));
  const read: Read = (stream) =>
    stream.frontend.ruleSettings.captures[side].length === 0 || (stream.isHttp && !stream.request)
      ? undefined
      : `{${items(stream).join('|')}}`;
  return {
    [`h${letter}`]: { doc: `The captured ${side} headers in braces.`, kind: 'list', read },
    [`h${letter}l`]: { doc: `The captured ${side} headers as separate words.`, kind: 'list', read, items },
  };
}

const cookie = (value: string | undefined): string | undefined => value && escapeUrl(value);

export const RULE_ALIASES: Readonly<Record<string, Alias>> = {
  ID: text('The unique id.', uniqueId),
  CC: text('The captured request cookie.', ({ ruleState }) => cookie(ruleState?.requestCookie)),
  CS: text('The captured response cookie.', ({ ruleState }) => cookie(ruleState?.responseCookie)),
  ...captureAliases('r', 'request'),
  ...captureAliases('s', 'response'),
};
