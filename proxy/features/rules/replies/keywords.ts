import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Reply } from '../../../core/error-pages.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { Response } from '../../../protocols/http/message.ts';
import { checkErrorStatus, findErrorSet, loadErrorFile, parseErrorStatus } from './error-file.ts';
import { parseReply, REPLY_ARGS } from './reply.ts';

function setErrorPage(proxy: ProxyConfig, status: number, reply: Reply | null): void {
  const errors = new Map(proxy.errorPages);
  if (reply) errors.set(status, reply);
  else errors.delete(status);
  proxy.errorPages = errors;
}

function errorLocation(name: string, redirect: number): ProxyKeyword {
  return {
    name,
    args: '<status> <url>',
    where: 'dfb',
    doc: `Answers with a ${redirect} redirect in place of an error page.`,
    parse(proxy, args) {
      const status = parseErrorStatus(args);
      const headers = new Headers(['cache-control', 'no-cache', 'content-length', '0']);
      headers.add('location', args.next('a URL'));
      setErrorPage(proxy, status, () => ({ response: new Response(redirect, headers.clone()), body: '' }));
    },
  };
}

export const ERROR_PAGE_KEYWORDS: readonly ProxyKeyword[] = [
  {
    name: 'errorfile',
    args: '<status> <file>',
    where: 'dfb',
    doc: 'Replaces an error page with the whole response in a file.',
    parse: (proxy, args, scope) => setErrorPage(proxy, parseErrorStatus(args), loadErrorFile(args, scope)),
  },
  {
    name: 'errorfiles',
    args: '<name> [<status>…]',
    where: 'dfb',
    doc: 'Takes all or some of the pages of an `http-errors` section.',
    parse(proxy, args, scope) {
      const { name, pages } = findErrorSet(args, scope);
      if (args.done) for (const [status, page] of pages) setErrorPage(proxy, status, page);
      while (!args.done) {
        const status = parseErrorStatus(args);
        const page = pages.get(status);
        if (page) setErrorPage(proxy, status, page);
        else scope.warn(`http-errors '${name}' has no page for status ${status}`);
      }
    },
  },
  errorLocation('errorloc', 302),
  errorLocation('errorloc302', 302),
  errorLocation('errorloc303', 303),
  {
    name: 'http-error',
    args: `status <status> ${REPLY_ARGS}`,
    where: 'dfb',
    doc: 'Replaces an error page with a reply that is described as for `return`.',
    parse(proxy, args, scope) {
      if (!args.words.includes('status')) throw new ConfigError("'http-error' needs a 'status'");
      scope.phase = 'httpAfterResponse';
      const { status, reply } = parseReply(args, scope, 0);
      setErrorPage(proxy, checkErrorStatus(status), reply);
    },
  },
];
