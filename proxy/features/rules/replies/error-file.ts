import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { SectionType } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseName } from '../../../config/values.ts';
import { ERROR_STATUSES, type Reply } from '../../../core/error-pages.ts';
import { trimBlanks } from '../../../expressions/text.ts';
import { Headers, isToken } from '../../../protocols/http/headers.ts';
import { Response } from '../../../protocols/http/message.ts';

export function checkErrorStatus(status: number): number {
  if (ERROR_STATUSES.includes(status)) return status;
  throw new ConfigError(`there is no error page for status ${status}; those with one are ${ERROR_STATUSES.join(', ')}`);
}

export function parseErrorStatus(args: Args): number {
  return checkErrorStatus(args.integer(100, 999));
}

function parseErrorFile(name: string, text: string): Reply {
  if (text === '') return () => null;
  const refuse = (why: string): never => {
    throw new ConfigError(`'${name}' is not a whole HTTP response: ${why}`);
  };
  const blank = /\r?\n\r?\n/.exec(text) ?? refuse('no empty line ends its headers');
  const [first = '', ...lines] = text.slice(0, blank.index).split(/\r?\n/);
  const [, minor, status, reason = ''] =
    /^HTTP\/1\.([01]) +([1-9]\d\d)(?: +([^\0\r]*))?$/.exec(first) ?? refuse('it does not begin with a status line');
  const headers = new Headers();
  for (const line of lines) {
    const colon = line.indexOf(':');
    if (colon < 0 || !isToken(line.slice(0, colon))) refuse(`'${line}' is not a header`);
    headers.add(line.slice(0, colon).toLowerCase(), trimBlanks(line, colon + 1));
  }
  if (headers.has('transfer-encoding')) refuse('it must not have a Transfer-Encoding');
  const body = Buffer.from(text.slice(blank.index + blank[0].length), 'latin1');
  const length = headers.get('content-length');
  if (length !== undefined && Number(length) !== body.length)
    refuse(`its Content-Length is ${length}, but its body has ${body.length} bytes`);
  if (length === undefined) headers.set('connection', 'close');
  const version = minor === '0' ? '1.0' : '1.1';
  return () => ({ response: new Response(Number(status), headers.clone(), body.length, reason, version), body });
}

/** Reads the name of a file that holds a whole response. An empty file stands for no answer at all. */
export function loadErrorFile(args: Args, scope: Scope): Reply {
  const name = args.next('a file');
  if (name === '/dev/null') return () => null;
  return scope.loadFile(name, 'errorfile', (content) => parseErrorFile(name, content.toString('latin1')));
}

interface ErrorSet {
  name: string;
  pages: Map<number, Reply>;
}

export const HTTP_ERRORS: SectionType<ErrorSet> = {
  name: 'http-errors',
  args: '<name>',
  doc: 'A set of error pages that proxies take with `errorfiles`.',
  open: (args) => ({ name: parseName(args.next('a name')), pages: new Map() }),
  nameOf: ({ name }) => name,
  keywords: [
    {
      name: 'errorfile',
      args: '<status> <file>',
      doc: 'Gives the whole response for a status.',
      parse: ({ pages }, args, scope) => void pages.set(parseErrorStatus(args), loadErrorFile(args, scope)),
    },
  ],
};

/** Reads the name of an `http-errors` section. */
export function findErrorSet(args: Args, scope: Scope): ErrorSet {
  return scope.requireSection(HTTP_ERRORS, args.next("the name of an 'http-errors' section"));
}
