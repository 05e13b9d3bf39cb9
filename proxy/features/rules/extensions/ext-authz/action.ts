import type { Args } from '../../../../config/args.ts';
import { ConfigError } from '../../../../config/diagnostics.ts';
import type { ActionKeyword } from '../../../../core/action.ts';
import { type RuleContext, Verdict } from '../../../../core/rule.ts';
import { hexEscaper } from '../../../../io/latin1.ts';
import { isToken } from '../../../../protocols/http/headers.ts';
import { Response } from '../../../../protocols/http/message.ts';
import { askBackend, parseBackendName } from '../side-request.ts';
import { applyEdits, type Decision, type Options } from './decision.ts';
import { OVER_GRPC } from './grpc.ts';
import { OVER_HTTP } from './http.ts';

const MAX_BODY = 1024 * 1024;
const NO_BODY = Buffer.alloc(0);
const escapeParameter = hexEscaper(/[^!-~]|[&#]/, '%');

function parseNames(args: Args): Set<string> {
  const names = args.next('header names').toLowerCase().split(',');
  const bad = names.find((name) => !isToken(name));
  if (bad !== undefined) throw new ConfigError(`'${bad}' is not a header name`);
  return new Set(names);
}

function parseOptions(args: Args, overHttp: boolean): Options {
  const options: Options = { prefix: '', authority: 'ext-authz', sent: new Set(), taken: new Set(), bodyLimit: 0 };
  while (!args.atCondition) {
    const option = args.oneOf(overHttp ? ['prefix', 'send', 'take', 'body'] : ['authority', 'send', 'body']);
    if (option === 'prefix') options.prefix = args.next('a path').replace(/\/+$/, '');
    else if (option === 'authority') options.authority = args.next('a host name');
    else if (option === 'body') options.bodyLimit = args.size();
    else options[option === 'send' ? 'sent' : 'taken'] = parseNames(args);
  }
  if (!/^[\w.:[\]-]+$/.test(options.authority)) throw new ConfigError(`'${options.authority}' is not a host name`);
  if (options.bodyLimit > MAX_BODY) throw new ConfigError('at most 1m of a body can be sent');
  return options;
}

/** `Verdict.Next` once the whole body is in the backlog. A service must not vouch for a body that it saw a part of. */
function receiveBody(stream: RuleContext, limit: number): Verdict {
  if (Math.max(stream.request!.length, stream.requestBody?.size ?? 0) > limit) {
    stream.fail(413, 'P');
    return Verdict.Done;
  }
  if (stream.requestEnded || stream.request!.length === 0) return Verdict.Next;
  stream.sendContinue();
  // Nothing is taken out: this only lets the backlog grow past `tune.bufsize`.
  stream.divertRequestBacklog(Infinity, () => {});
  return Verdict.More;
}

function editQuery(stream: RuleContext, edits: readonly { name: string; value?: string }[]): void {
  const request = stream.request!;
  let pairs = request.query?.split('&').filter(Boolean) ?? [];
  for (const { name, value } of edits) {
    pairs = pairs.filter((pair) => pair.split('=')[0] !== name);
    if (value !== undefined) pairs.push(escapeParameter(`${name}=`) + escapeParameter(value));
  }
  stream.keepRequestLine();
  request.target = request.target.replace(/\?.*/, '') + (pairs.length > 0 ? `?${pairs.join('&')}` : '');
}

function carryOut(stream: RuleContext, decision: Decision | null): Verdict {
  if (!decision) {
    stream.fail(500, 'P');
    return Verdict.Done;
  }
  if (!decision.allows) {
    const response = new Response(decision.status);
    applyEdits(response.headers, decision.headers);
    stream.reply(response, decision.body, 'P');
    return Verdict.Done;
  }
  applyEdits(stream.request!.headers, decision.request);
  if (decision.query.length > 0) editQuery(stream, decision.query);
  if (decision.response.length > 0) {
    const edit = () => applyEdits(stream.response!.headers, decision.response);
    stream.addFilter({ responseHead: edit, onEvent: (_stream, event) => event === 'reply' && edit() });
  }
  return Verdict.Next;
}

export const EXT_AUTHZ_ACTION: ActionKeyword = {
  name: 'x-ext-authz',
  args: '<backend> http|grpc [prefix <path>] [authority <host>] [send <name>,…] [take <name>,…] [body <size>]',
  sets: ['httpRequest'],
  doc: "Lets a service that speaks Envoy's external authorization protocol allow, edit or refuse the request.",
  compile(args, scope) {
    const backend = parseBackendName(args, scope);
    const dialogue = args.oneOf(['http', 'grpc']) === 'http' ? OVER_HTTP : OVER_GRPC;
    const options = parseOptions(args, dialogue === OVER_HTTP);
    return (stream) => {
      const verdict = options.bodyLimit > 0 ? receiveBody(stream, options.bodyLimit) : Verdict.Next;
      if (verdict !== Verdict.Next) return verdict;
      const seen = (options.bodyLimit > 0 && stream.requestBody?.bytes) || NO_BODY;
      const { request, body } = dialogue.question(stream, seen, options);
      askBackend(
        stream,
        backend,
        request,
        (answer) => stream.resume(carryOut(stream, answer && dialogue.decision(answer, options))),
        body,
      );
      return Verdict.Wait;
    };
  },
};
