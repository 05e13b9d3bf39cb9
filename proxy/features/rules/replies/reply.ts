import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import { type Answer, errorReply, type Reply } from '../../../core/error-pages.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Cause } from '../../../core/stage.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import type { Format } from '../../../expressions/sample.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { Response } from '../../../protocols/http/message.ts';
import { parseWrittenName } from '../rewrite.ts';
import { checkErrorStatus, findErrorSet, loadErrorFile } from './error-file.ts';

export const REPLY_ARGS =
  '[content-type <type>] [default-errorfiles|errorfile <file>|errorfiles <name>|file <file>|lf-file <file>|string <text>|lf-string <format>] [hdr <name> <format>]…';

const SOURCES = ['default-errorfiles', 'errorfile', 'errorfiles', 'file', 'lf-file', 'string', 'lf-string'] as const;
const OPTIONS = ['status', 'content-type', 'hdr', ...SOURCES] as const;
const FRAMING_HEADERS = ['content-length', 'content-type', 'transfer-encoding'];

type Body = Buffer | string | Format;
/** A body, or the way to a whole response for a status; null from it stands for the proxy's error page. */
type Source = { body: Body } | { page(status: number): Reply | null };

function parseSource(kind: (typeof SOURCES)[number], args: Args, scope: Scope): Source {
  switch (kind) {
    case 'default-errorfiles':
      return { page: () => null };
    case 'errorfile': {
      const reply = loadErrorFile(args, scope);
      return { page: () => reply };
    }
    case 'errorfiles': {
      const { name, pages } = findErrorSet(args, scope);
      return {
        page(status) {
          if (!pages.has(status)) scope.warn(`http-errors '${name}' has no page for status ${status}`);
          return pages.get(status) ?? plainReply(status, [], null, '');
        },
      };
    }
    case 'file':
      return { body: scope.readFile(args.next('a file')) };
    case 'string':
      return { body: args.next('a text') };
    default: {
      const text = kind === 'lf-file' ? scope.readFile(args.next('a file')).toString('latin1') : args.next('a format');
      return { body: text === '' ? '' : compileFormat(text, scope, 'text') };
    }
  }
}

function plainReply(status: number, fields: [string, Format][], type: string | null, content: Body): Reply {
  const isComputed = typeof content === 'function' || fields.length > 0;
  return (stream) => {
    const state = isComputed ? stream.override() : null;
    if (state) state.replyStatus = status;
    const body = typeof content === 'function' ? content(stream) : content;
    const headers = new Headers();
    for (const [name, format] of fields) {
      const value = format(stream);
      if (value !== '') headers.add(name, value);
    }
    if (state) state.replyStatus = undefined;
    headers.add('content-length', String(body.length));
    if (type !== null && body.length > 0) headers.add('content-type', type);
    return { response: new Response(status, headers, body.length), body };
  };
}

/** Reads the description of a response. A null `reply` stands for the proxy's error page for `status`. */
export function parseReply(args: Args, scope: Scope, defaultStatus: number): { status: number; reply: Reply | null } {
  let status = defaultStatus;
  let type: string | null = null;
  let source: Source | undefined;
  const fields: [string, Format][] = [];
  while (!args.atCondition) {
    const option = args.accept('deny_status') ? 'status' : args.oneOf(OPTIONS);
    if (option === 'status') status = args.integer(200, 599);
    else if (option === 'content-type') type = args.next('a content type');
    else if (option === 'hdr') {
      const field: [string, Format] = [parseWrittenName(args, scope), compileFormat(args.next('a value'), scope)];
      if (FRAMING_HEADERS.includes(field[0])) scope.warn(`'hdr ${field[0]}' is ignored: the reply sets that itself`);
      else fields.push(field);
    } else if (source) throw new ConfigError(`'${option}' gives the reply a second body`);
    else source = parseSource(option, args, scope);
  }

  if (source && 'page' in source) {
    if (type !== null || fields.length > 0) scope.warn("'content-type' and 'hdr' are ignored beside an error file");
    return { status, reply: source.page(checkErrorStatus(status)) };
  }
  const body = source?.body ?? '';
  if (typeof body !== 'function' && body.length === 0) {
    if (type !== null) scope.warn("'content-type' is ignored: the reply has no body");
    return { status, reply: plainReply(status, fields, null, '') };
  }
  if (type === null) throw new ConfigError("a reply with a body needs a 'content-type'");
  if (status === 204 || status === 304) throw new ConfigError(`a ${status} reply cannot have a body`);
  return { status, reply: plainReply(status, fields, type, body) };
}

export function compileReply(args: Args, scope: Scope, defaultStatus: number): Reply {
  const { status, reply } = parseReply(args, scope, defaultStatus);
  return reply ?? ((stream) => errorReply(stream, status));
}

/** As for `deny`, where nothing, or `deny_status` alone, asks for the error page. */
export function compileRefusal(args: Args, scope: Scope, defaultStatus: number): Reply {
  const start = args.position;
  const status = args.accept('deny_status') ? args.integer(200, 599) : defaultStatus;
  if (args.atCondition) {
    checkErrorStatus(status);
    return (stream) => errorReply(stream, status);
  }
  args.position = start;
  return compileReply(args, scope, defaultStatus);
}

export function sendAnswer(stream: RuleContext, answer: Answer | null, cause: Cause): void {
  if (answer) stream.reply(answer.response, answer.body, cause);
  else stream.drop(cause);
}
