import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { type Action, Verdict } from '../../../core/rule.ts';
import { compileFormat, fixedFormat } from '../../../expressions/compile.ts';
import type { Format } from '../../../expressions/sample.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { type Request, Response } from '../../../protocols/http/message.ts';

const KINDS = ['location', 'prefix', 'scheme'] as const;
const FLAGS = ['drop-query', 'append-slash', 'keep-query', 'ignore-empty'] as const;
const OPTIONS = [...KINDS, ...FLAGS, 'code', 'set-cookie', 'set-cookie-fmt', 'clear-cookie'] as const;

interface Redirect {
  kind: (typeof KINDS)[number];
  text: Format;
  status: number;
  flags: Set<(typeof FLAGS)[number]>;
  cookie: Format | null;
}

function parseRedirect(args: Args, scope: Scope): Redirect {
  let target: Pick<Redirect, 'kind' | 'text'> | undefined;
  const rest: Omit<Redirect, 'kind' | 'text'> = { status: 302, flags: new Set(), cookie: null };
  while (!args.atCondition) {
    const option = args.oneOf(OPTIONS);
    if (option === 'location' || option === 'prefix' || option === 'scheme') {
      const word = args.next(`a ${option}`);
      const text = option === 'prefix' && word === '/' ? '' : word;
      target = { kind: option, text: scope.phase === 'redirect' ? fixedFormat(text) : compileFormat(text, scope) };
    } else if (option === 'code') rest.status = Number(args.oneOf(['301', '302', '303', '307', '308']));
    else if (option === 'set-cookie') rest.cookie = fixedFormat(`${args.next('a cookie')}; path=/;`);
    else if (option === 'clear-cookie') rest.cookie = fixedFormat(`${args.next('a cookie')}; path=/; Max-Age=0;`);
    else if (option === 'set-cookie-fmt') rest.cookie = compileFormat(`${args.next('a cookie')}; path=/;`, scope);
    else rest.flags.add(option);
  }
  if (!target) throw new ConfigError("a redirect needs 'location', 'prefix' or 'scheme'");
  if (scope.phase === 'httpResponse' && target.kind !== 'location')
    throw new ConfigError("a response can only be redirected with 'location'");
  return { ...target, ...rest };
}

function locationFor({ kind, flags }: Redirect, text: string, request: Request): string {
  if (kind === 'location') {
    const query = flags.has('keep-query') && request.query;
    return query ? `${text}${text.includes('?') ? '&' : '?'}${query}` : text;
  }
  const path = (flags.has('drop-query') ? request.path : request.pathAndQuery) || '/';
  const start = kind === 'prefix' ? text : `${text}://${request.headers.get('host') ?? ''}`;
  return start + path + (flags.has('append-slash') && !path.endsWith('/') ? '/' : '');
}

/** For the `redirect` keyword, whose text is taken as it is, and for the action, whose text is a format. */
export function compileRedirect(args: Args, scope: Scope): Action {
  const redirect = parseRedirect(args, scope);
  const { status, cookie } = redirect;
  const skipsEmpty = redirect.kind === 'location' && redirect.flags.has('ignore-empty');
  return (stream) => {
    const text = redirect.text(stream);
    if (text === '' && skipsEmpty) return Verdict.Next;
    const headers = new Headers(['content-length', '0']);
    headers.add('location', locationFor(redirect, text, stream.request!));
    if (status !== 301 && status !== 308) headers.add('cache-control', 'no-cache');
    if (cookie) headers.add('set-cookie', cookie(stream));
    stream.reply(new Response(status, headers));
    return Verdict.Done;
  };
}

export const REDIRECT_ACTION: ActionKeyword = {
  name: 'redirect',
  args: `location|prefix|scheme <format> [code <status>] [${FLAGS.join('] [')}] [set-cookie|set-cookie-fmt|clear-cookie <cookie>]`,
  sets: ['httpRequest', 'httpResponse'],
  doc: 'Answers with a redirect.',
  compile: compileRedirect,
};
