import type { Args } from '../../../config/args.ts';
import type { Scope } from '../../../config/scope.ts';
import { type ActionKeyword, HTTP_SETS } from '../../../core/action.ts';
import { type Action, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import { trimBlanks } from '../../../expressions/text.ts';
import { cleanValue } from '../../../protocols/http/headers.ts';
import { hasNoBody, reasonFor, Response } from '../../../protocols/http/message.ts';
import { awaitPasswordChecks } from '../auth/verify.ts';
import {
  compileNameTest,
  compileReplacer,
  deleteMatching,
  fits,
  headersOf,
  parseHeaderName,
  parseWrittenName,
  type Replacer,
  rewriteFailed,
} from '../rewrite.ts';
import { ruleState } from '../settings.ts';
import { followHost } from '../target.ts';

/** One item of a comma list. Commas inside quotes belong to the item. */
const LIST_ITEM = /(?:"(?:[^"\\]|\\.)*"?|[^,"])+/g;

function compileWrite(args: Args, scope: Scope, replaces: boolean): Action {
  const name = parseWrittenName(args, scope);
  const format = compileFormat(args.next('a value'), scope);
  const ofRequest = scope.phase === 'httpRequest';
  const isHost = ofRequest && name === 'host';
  return (stream) => {
    const headers = headersOf(stream, ofRequest);
    const value = format(stream);
    if (replaces) headers.delete(name);
    if (!fits(stream, headers, value.length)) return rewriteFailed(stream);
    headers.add(name, value);
    return isHost ? followHost(stream, value) : Verdict.Next;
  };
}

function compileDelete(args: Args, scope: Scope): Action {
  const text = args.next('a header name');
  const method = args.accept('-m') ? args.oneOf(['str', 'beg', 'end', 'sub', 'reg']) : 'str';
  const ofRequest = scope.phase === 'httpRequest';
  const name = text.toLowerCase();
  const matches = method === 'str' ? null : compileNameTest(text, method);
  return (stream) => {
    if (matches) deleteMatching(headersOf(stream, ofRequest), matches);
    else headersOf(stream, ofRequest).delete(name);
    return Verdict.Next;
  };
}

export function eachItem(replace: Replacer): Replacer {
  return (stream, text) => text.replace(LIST_ITEM, (item) => replace(stream, trimBlanks(item)) ?? item);
}

function compileReplace(args: Args, scope: Scope, byItem: boolean): Action {
  const name = parseHeaderName(args);
  const whole = compileReplacer(args, scope);
  const replace = byItem ? eachItem(whole) : whole;
  const ofRequest = scope.phase === 'httpRequest';
  const isHost = ofRequest && name === 'host';
  return (stream) => {
    const headers = headersOf(stream, ofRequest);
    // All are matched before any is changed, since matching may pause the rule.
    const edits: { at: number; value: string | undefined }[] = [];
    for (let at = headers.indexOf(name); at >= 0; at = headers.indexOf(name, at + 2))
      edits.push({ at, value: replace(stream, headers.list[at + 1]!) });
    for (const { at, value } of edits) {
      if (value === undefined) continue;
      if (!fits(stream, headers, value.length - headers.list[at + 1]!.length)) return rewriteFailed(stream);
      headers.replaceAt(at, value);
    }
    const host = isHost && edits.at(-1)?.value;
    return host ? followHost(stream, host) : Verdict.Next;
  };
}

const hintActions = new WeakSet<Action>();

/** Hints that follow each other share one response, up to the next that has a condition. */
function moreHintsFollow(stream: Stream): boolean {
  const rules = stream.ruleOwner.rules.httpRequest;
  const next = rules
    .slice(rules.findIndex((rule) => rule === stream.lastRule) + 1)
    .find(({ action }) => action !== awaitPasswordChecks);
  return next?.condition === null && hintActions.has(next.action);
}

function compileEarlyHint(args: Args, scope: Scope): Action {
  const name = parseWrittenName(args, scope);
  const format = compileFormat(args.next('a value'), scope);
  const action: Action = (stream) => {
    if (stream.request!.version === '1.0') return Verdict.Next;
    const state = ruleState(stream);
    const hints = (state.earlyHints ??= new Response(103));
    hints.headers.add(name, format(stream));
    if (!moreHintsFollow(stream)) {
      state.earlyHints = null;
      stream.sendInterim(hints);
    }
    return Verdict.Next;
  };
  hintActions.add(action);
  return action;
}

export const HEADER_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'add-header',
    args: '<name> <format>',
    sets: HTTP_SETS,
    doc: 'Adds a header at the end, beside any of the same name.',
    repeatable: true,
    compile: (args, scope) => compileWrite(args, scope, false),
  },
  {
    name: 'set-header',
    args: '<name> <format>',
    sets: HTTP_SETS,
    doc: 'Replaces every header of that name with one.',
    repeatable: true,
    compile: (args, scope) => compileWrite(args, scope, true),
  },
  {
    name: 'del-header',
    args: '<name> [-m str|beg|end|sub|reg]',
    sets: HTTP_SETS,
    doc: 'Removes the headers whose names match.',
    repeatable: true,
    compile: compileDelete,
  },
  {
    name: 'replace-header',
    args: '<name> <regex> <format>',
    sets: HTTP_SETS,
    doc: 'Replaces the whole value of each header of that name that matches.',
    repeatable: true,
    compile: (args, scope) => compileReplace(args, scope, false),
  },
  {
    name: 'replace-value',
    args: '<name> <regex> <format>',
    sets: HTTP_SETS,
    doc: 'Replaces each matching item in the comma lists of the headers of that name.',
    repeatable: true,
    compile: (args, scope) => compileReplace(args, scope, true),
  },
  {
    name: 'early-hint',
    args: '<name> <format>',
    sets: ['httpRequest'],
    doc: 'Sends a header ahead of the response, in a 103.',
    compile: compileEarlyHint,
  },
  {
    name: 'set-status',
    args: '<status> [reason <text>]',
    sets: ['httpResponse', 'httpAfterResponse'],
    doc: "Changes the response's status and reason.",
    compile(args) {
      const status = args.integer(100, 999);
      const reason = args.accept('reason') ? cleanValue(args.next('a reason')) : reasonFor(status);
      return ({ response }) => {
        // The length of a 304 is that of a body which is not coming.
        if (hasNoBody('GET', response!.status) && !hasNoBody('GET', status)) response!.length = 0;
        response!.status = status;
        response!.reason = reason;
        return Verdict.Next;
      };
    },
  },
  {
    name: 'strict-mode',
    args: 'on|off',
    sets: HTTP_SETS,
    doc: 'With `off`, later rules of this list skip a rewrite that fails, and do not answer 500.',
    compile(args) {
      const strict = args.onOff();
      return (stream) => {
        ruleState(stream).lenientAt = strict ? -1 : stream.ruleListId;
        return Verdict.Next;
      };
    },
  },
];
