import { ConfigError } from '../../../config/diagnostics.ts';
import { toggle } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { type Action, appendRule, type RuleContext, Verdict } from '../../../core/rule.ts';
import { fetchOf } from '../../../expressions/rows.ts';
import { compileAmount } from '../amount.ts';
import { changeSettings } from '../settings.ts';

export function waitForRequestBody(stream: RuleContext, timeout: number, enough: number): Verdict {
  if (stream.request!.length === 0) return Verdict.Next;
  stream.sendContinue();
  if (stream.backlogIsFinal || stream.clientEnded || (stream.requestBody?.size ?? 0) >= enough) return Verdict.Next;
  if (stream.waitForMore(timeout)) return Verdict.More;
  stream.fail(408, 'c');
  return Verdict.Done;
}

function waitForResponseBody(stream: RuleContext, timeout: number, enough: number): Verdict {
  if (stream.response!.tunnel || stream.backlogIsFinal || (stream.responseBody?.size ?? 0) >= enough)
    return Verdict.Next;
  if (stream.waitForMore(timeout)) return Verdict.More;
  stream.fail(504, 's');
  return Verdict.Done;
}

const bufferRequest: Action = (stream) => waitForRequestBody(stream, stream.ruleOwner.timeouts.httpRequest, Infinity);

export function addBufferRule(proxy: ProxyConfig): void {
  if (proxy.ruleSettings.buffersRequest)
    appendRule(proxy, 'requestBody', { condition: null, action: bufferRequest, place: proxy.place });
}

export const BUFFER_REQUEST = toggle(
  'option http-buffer-request',
  'dfb',
  "Waits for the request's body, or for `tune.bufsize` of it, before the HTTP rules.",
  (proxy, on) => changeSettings(proxy, { buffersRequest: on }),
);

export const LARGE_BODY = fetchOf(
  'x-req.body',
  'bin',
  'request',
  "All that has come of the request's body, even beyond `tune.bufsize`; see `x-wait-for-body`.",
  ({ request, requestBody }) => (request ? (requestBody?.bytes ?? Buffer.alloc(0)) : undefined),
);

export const WAIT_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'wait-for-body',
    args: 'time <time> [at-least <size>] [use-large-buffer]',
    sets: ['httpRequest', 'httpResponse'],
    doc: 'Waits for the body, or for that much of it; if the time runs out the answer is 408, or 504 for a response.',
    compile(args, scope) {
      args.oneOf(['time']);
      const timeout = args.time();
      const enough = (args.accept('at-least') && args.size()) || Infinity;
      const wait = scope.phase === 'httpRequest' ? waitForRequestBody : waitForResponseBody;
      if (!args.accept('use-large-buffer')) return (stream) => wait(stream, timeout, enough);
      const { largeBufferSize } = scope.global.http;
      if (largeBufferSize === 0) throw new ConfigError("'use-large-buffer' needs 'tune.bufsize.large' in 'global'");
      return (stream) => {
        stream.enlargeBacklog(largeBufferSize);
        return wait(stream, timeout, enough);
      };
    },
  },
  {
    name: 'x-wait-for-body',
    args: '<size>',
    sets: ['httpRequest'],
    doc: 'Waits for the body, or for more than that much of it, even beyond `tune.bufsize`; `timeout client` limits each silence.',
    compile(args) {
      const size = args.size();
      return (stream) => {
        if (stream.request!.length === 0) return Verdict.Next;
        stream.sendContinue();
        if (stream.requestEnded || (stream.requestBody?.size ?? 0) > size) return Verdict.Next;
        stream.divertRequestBacklog(Infinity, () => {});
        return Verdict.More;
      };
    },
  },
  {
    name: 'wait-for-handshake',
    args: '',
    sets: ['httpRequest'],
    doc: 'Holds a request that came as early data until the handshake is done.',
    compile: () => (stream) => {
      const pending = stream.session.tls?.handshakeDone;
      void pending?.then(() => stream.resume(Verdict.Next));
      return pending ? Verdict.Wait : Verdict.Next;
    },
  },
  {
    name: 'pause',
    args: '<time>|<expression>',
    sets: ['httpRequest', 'httpResponse'],
    doc: 'Waits before the next rule; an expression gives milliseconds.',
    compile(args, scope) {
      const amount = compileAmount(args, scope, 'time');
      return (stream) => {
        const delay = amount(stream);
        if (!delay) return Verdict.Next;
        stream.setAlarm(delay, () => stream.resume(Verdict.Next));
        return Verdict.Wait;
      };
    },
  },
];
