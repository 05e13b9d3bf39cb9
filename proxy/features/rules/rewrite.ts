import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { noteEffect } from '../../core/match-budget.ts';
import { type RuleContext, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { compileFormat } from '../../expressions/compile.ts';
import { compileRegex, substitute } from '../../expressions/regex/regex.ts';
import { COMPARISONS } from '../../expressions/text.ts';
import { type Headers, isToken } from '../../protocols/http/headers.ts';
import { responseHeadSize } from '../http/head-size.ts';
import { noteSpelling } from '../http/header-case.ts';
import { ruleState } from './settings.ts';

/** Shorter text is let in without measuring the head: a config can add only so much of it. */
const ALWAYS_FITS = 256;

export function parseHeaderName(args: Args): string {
  const name = args.next('a header name');
  if (!isToken(name)) throw new ConfigError(`'${name}' is not a valid header name`);
  return name.toLowerCase();
}

/** The name of a header that the rule writes. */
export function parseWrittenName(args: Args, { proxy }: Scope): string {
  const spelling = args.peek() ?? '';
  const name = parseHeaderName(args);
  if (proxy) noteSpelling(proxy, spelling);
  return name;
}

/** Whether the head stays within its limit when it grows by this many bytes. */
export function fits(stream: Stream, headers: Headers, growth: number): boolean {
  if (growth <= ALWAYS_FITS) return true;
  const request = headers === stream.request?.headers ? stream.request : null;
  let size = growth + (request?.target.length ?? 0);
  for (const text of headers.list) size += text.length + 2;
  return size <= (request ? stream.config.global.http.bufferSize : responseHeadSize(stream));
}

/** A rewrite could not be done: that is a 500, unless `strict-mode off` is in force. */
export function rewriteFailed(stream: RuleContext): Verdict {
  noteEffect();
  const state = ruleState(stream);
  state.failedRewrites++;
  if (state.lenientAt === stream.ruleListId) return Verdict.Next;
  stream.fail(500, 'P');
  return Verdict.Done;
}

/** Gives what replaces the whole of `text`, or undefined if it does not match. */
export type Replacer = (stream: Stream, text: string) => string | undefined;

/** Reads `<regex> <format>`, where the format may hold `\1` and its kin. */
export function compileReplacer(args: Args, scope: Scope): Replacer {
  const regex = compileRegex(args.next('a regular expression'));
  const format = compileFormat(args.next('a replacement'), scope);
  return (stream, text) => {
    const match = regex.exec(text);
    return match ? substitute(format(stream), match) : undefined;
  };
}

export function headersOf(stream: Stream, ofRequest: boolean): Headers {
  return ofRequest ? stream.request!.headers : stream.response!.headers;
}

export function compileNameTest(
  text: string,
  method: 'str' | 'beg' | 'end' | 'sub' | 'reg',
): (name: string) => boolean {
  if (method === 'reg') {
    const regex = compileRegex(text);
    return (name) => regex.test(name);
  }
  const part = text.toLowerCase();
  const compare = COMPARISONS[method];
  return (name) => compare(name, part);
}

export function deleteMatching(headers: Headers, matches: (name: string) => boolean): void {
  for (let at = headers.list.length - 2; at >= 0; at -= 2) if (matches(headers.list[at]!)) headers.deleteAt(at);
}
