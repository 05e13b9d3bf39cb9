import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import { didYouMean } from '../../../config/suggest.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { subrequest, type SubrequestResult } from '../../../core/subrequest.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import type { Format } from '../../../expressions/sample.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { Request } from '../../../protocols/http/message.ts';
import { parseWrittenName } from '../rewrite.ts';

/** The names that Connection lists are left alone: a client could otherwise have trusted headers taken out. */
const NOT_COPIED = new Set(
  'connection content-length expect http2-settings keep-alive proxy-connection te trailer transfer-encoding upgrade'.split(
    ' ',
  ),
);

export type Answer = Omit<SubrequestResult, 'stream'>;
export type Field = readonly [name: string, value: Format];

export function parseBackendName(args: Args, scope: Scope): string {
  const name = args.next('the name of a backend');
  scope.link(({ backends }) => {
    const backend = backends.get(name);
    if (!backend) throw new ConfigError(`there is no backend '${name}'${didYouMean(name, backends.keys())}`);
    if (backend.mode !== 'http') throw new ConfigError(`backend '${name}' is not in HTTP mode`);
  });
  return name;
}

export function parseField(args: Args, scope: Scope): Field {
  return [parseWrittenName(args, scope), compileFormat(args.next('a value'), scope)];
}

/** A request without a body, with the client's headers as they are now. An empty field removes its header. */
export function copyRequest(stream: Stream, method: string, target: string, fields: readonly Field[]): Request {
  const { list, source } = stream.request!.headers;
  const headers = new Headers(
    list.filter((_text, at) => !NOT_COPIED.has(list[at & ~1]!)),
    null,
    source,
  );
  for (const [name, format] of fields) {
    const value = format(stream);
    if (value === '') headers.delete(name);
    else headers.set(name, value);
  }
  if (method !== 'GET' && method !== 'HEAD') headers.add('content-length', '0');
  const request = new Request(method, '/', '1.1', headers, 0);
  request.target = target[0] === '/' ? target : `/${target}`;
  return request;
}

/** Asks a backend, and calls back unless the stream has closed: with null if no server, and no rule, answered whole. */
export function askBackend(
  stream: RuleContext,
  name: string,
  request: Request,
  done: (answer: Answer | null) => void,
  body: Buffer | null = null,
): void {
  const finish = (result: SubrequestResult | null): void =>
    stream.guard(() => done(result && '-L'.includes(result.stream.cause) ? result : null));
  const backend = stream.config.backends.get(name);
  if (!backend || backend.disabled) return process.nextTick(finish, null);
  const child = subrequest(stream, backend, request, body, finish);
  stream.addFilter({ onEvent: (_stream, event) => event === 'close' && child.drop('C') });
}
