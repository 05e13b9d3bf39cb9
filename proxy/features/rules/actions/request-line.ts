import type { ActionKeyword } from '../../../core/action.ts';
import { type RuleContext, Verdict } from '../../../core/rule.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import { isToken } from '../../../protocols/http/headers.ts';
import type { Request } from '../../../protocols/http/message.ts';
import { compileReplacer, rewriteFailed } from '../rewrite.ts';
import { setPath, setPathAndQuery, setTarget, setUri } from '../target.ts';

type Write = (stream: RuleContext, text: string) => Verdict;

function setter(name: string, write: Write, doc: string): ActionKeyword {
  return {
    name,
    args: '<format>',
    sets: ['httpRequest'],
    doc,
    repeatable: true,
    compile(args, scope) {
      const format = compileFormat(args.next('a value'), scope);
      return (stream) => write(stream, format(stream));
    },
  };
}

function replacer(name: string, read: (request: Request) => string, write: Write, doc: string): ActionKeyword {
  return {
    name,
    args: '<regex> <format>',
    sets: ['httpRequest'],
    doc,
    repeatable: true,
    compile(args, scope) {
      const replace = compileReplacer(args, scope);
      return (stream) => {
        const old = read(stream.request!);
        const text = old === '' ? undefined : replace(stream, old);
        return text === undefined ? Verdict.Next : write(stream, text);
      };
    },
  };
}

export function setMethod(stream: RuleContext, method: string): Verdict {
  if (!isToken(method)) return rewriteFailed(stream);
  stream.keepRequestLine();
  stream.request!.method = method;
  return Verdict.Next;
}

export function setQuery(stream: RuleContext, query: string): Verdict {
  const { target } = stream.request!;
  const mark = target.indexOf('?');
  if (mark >= 0) return setTarget(stream, target.slice(0, mark + 1) + query);
  return query === '' ? Verdict.Next : setTarget(stream, `${target}?${query}`);
}

export const REQUEST_LINE_ACTIONS: readonly ActionKeyword[] = [
  setter('set-method', setMethod, 'Changes the method.'),
  setter('set-path', setPath, 'Changes the path, and keeps the query.'),
  setter('set-pathq', setPathAndQuery, 'Changes the path and the query.'),
  setter('set-query', setQuery, 'Changes what follows the question mark.'),
  setter('set-uri', setUri, 'Changes the whole target; Host follows an absolute one.'),
  replacer('replace-path', ({ path }) => path, setPath, 'Replaces the path if it matches.'),
  replacer(
    'replace-pathq',
    ({ pathAndQuery }) => pathAndQuery,
    setPathAndQuery,
    'Replaces the path and the query if they match.',
  ),
  replacer('replace-uri', ({ target }) => target, setUri, 'Replaces the whole target if it matches.'),
];
