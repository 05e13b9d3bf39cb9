import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import { parseInteger } from '../../../config/values.ts';
import { errorReply } from '../../../core/error-pages.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Response } from '../../../protocols/http/message.ts';
import { sendAnswer } from '../replies/reply.ts';
import { ruleState } from '../settings.ts';
import { askBackend, copyRequest, type Field, parseBackendName, parseField } from './side-request.ts';

/** With these, the page itself could come back partial or empty. */
export const CONDITIONAL = [
  'range',
  'if-range',
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
];

function replace(stream: RuleContext, { status, headers }: Response, backend: string, fields: readonly Field[]): void {
  ruleState(stream).intercepted = true;
  const request = copyRequest(stream, 'GET', '/', [
    ['x-code', () => String(status)],
    ['x-format', ({ request: original }) => original!.headers.get('accept') ?? 'text/html'],
    ...fields,
  ]);
  for (const name of CONDITIONAL) request.headers.delete(name);
  stream.abandonResponse();
  askBackend(stream, backend, request, (fetched) => {
    const answer = fetched ?? errorReply(stream, status);
    if (answer && headers.has('www-authenticate')) {
      answer.response.headers.delete('www-authenticate');
      for (const challenge of headers.getAll('www-authenticate'))
        answer.response.headers.add('www-authenticate', challenge);
    }
    sendAnswer(stream, answer, 'L');
  });
}

export const ERROR_BACKEND: ProxyKeyword = {
  name: 'x-error-backend',
  args: '<backend> <status>[,…] [hdr <name> <format>]…',
  where: 'b',
  doc: "Replaces responses that have one of these statuses with another backend's page.",
  parse(proxy, args, scope) {
    if (proxy.interceptor) throw new ConfigError("a section can have only one 'x-error-backend'");
    scope.phase = 'httpAfterResponse';
    const backend = parseBackendName(args, scope);
    const statuses = args
      .next('a list of statuses')
      .split(',')
      .map((text) => parseInteger(text, 300, 599));
    const fields: Field[] = [];
    while (args.accept('hdr')) fields.push(parseField(args, scope));
    proxy.interceptor = (stream, response) => {
      if (!statuses.includes(response.status) || !stream.request || stream.parent || stream.ruleState?.intercepted)
        return false;
      replace(stream, response, backend, fields);
      return true;
    };
  },
};
