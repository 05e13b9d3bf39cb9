import { createHash } from 'node:crypto';
import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import type { Filter } from '../../../core/filter.ts';
import { type Action, type RuleContext, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import type { Format } from '../../../expressions/sample.ts';
import { compileVariable } from '../../../expressions/variables/variable.ts';
import { clock } from '../../../io/clock.ts';
import { Headers, isToken } from '../../../protocols/http/headers.ts';
import { deleteMatching, parseHeaderName, parseWrittenName } from '../rewrite.ts';
import { askBackend, copyRequest, type Field, parseBackendName, parseField } from './side-request.ts';

const MAX_CACHED = 4096;
const OPTIONS = ['method', 'hdr', 'take', 'keep', 'cookies', 'cache-key', 'cache-for'] as const;

interface Options {
  method: string;
  fields: Field[];
  taken: string[];
  kept: [string, ReturnType<typeof compileVariable>][];
  cookies: 'success' | 'always' | null;
  cacheKey: Format | null;
  cacheTimes: Map<number, number>;
}

interface Outcome {
  status: number;
  headers: Headers;
}

function parseOptions(args: Args, scope: Scope): Options {
  const options: Options = {
    method: 'GET',
    fields: [],
    taken: [],
    kept: [],
    cookies: null,
    cacheKey: null,
    cacheTimes: new Map(),
  };
  while (!args.atCondition) {
    const option = args.oneOf(OPTIONS);
    if (option === 'method') options.method = args.next('a method');
    else if (option === 'hdr') options.fields.push(parseField(args, scope));
    else if (option === 'take') options.taken.push(parseWrittenName(args, scope));
    else if (option === 'keep') options.kept.push([parseHeaderName(args), compileVariable(args.next('a variable'))]);
    else if (option === 'cookies') options.cookies = args.oneOf(['success', 'always']);
    else if (option === 'cache-key') options.cacheKey = compileFormat(args.next('a format'), scope, 'text');
    else options.cacheTimes.set(args.integer(200, 599), args.time());
  }
  if (!isToken(options.method) || options.method === 'CONNECT')
    throw new ConfigError(`'${options.method}' cannot be the method`);
  return options;
}

/** Adds cookies to whichever response the client gets. */
function cookieFilter(cookies: readonly string[], always: boolean): Filter {
  const add = ({ response }: Stream): void => {
    if (always || response!.status < 400) for (const cookie of cookies) response!.headers.add('set-cookie', cookie);
  };
  return {
    onEvent: (stream, event) => event === 'reply' && add(stream),
    responseHead(stream) {
      if (!stream.response!.tunnel) add(stream);
    },
  };
}

class OutcomeCache {
  private readonly entries = new Map<string, Outcome & { until: number }>();

  get(key: string): Outcome | undefined {
    const entry = this.entries.get(key);
    return entry && entry.until > clock.now ? entry : undefined;
  }

  set(key: string, { status, headers }: Outcome, names: readonly string[], time: number): void {
    this.entries.delete(key);
    for (const [oldKey, { until }] of this.entries) {
      if (this.entries.size < MAX_CACHED && until > clock.now) break;
      this.entries.delete(oldKey);
    }
    const wanted = headers.clone();
    deleteMatching(wanted, (name) => name === 'set-cookie' || !names.includes(name));
    this.entries.set(key, { status, headers: wanted, until: clock.now + time });
  }
}

function compileSubrequest(args: Args, scope: Scope): Action {
  const backend = parseBackendName(args, scope);
  const target = compileFormat(args.next('a URI'), scope);
  const { method, fields, taken, kept, cookies, cacheKey, cacheTimes } = parseOptions(args, scope);
  const statusVariable = compileVariable('txn.subrequest_status');
  // Many servers read an underscore as a dash.
  const dashed = (name: string): string => name.replaceAll('_', '-');
  const reserved = new Set(taken.map(dashed));
  let cache: OutcomeCache | undefined;

  const apply = (stream: RuleContext, { status, headers }: Outcome): Verdict => {
    statusVariable.set(stream, status);
    for (const [name, variable] of kept) variable.set(stream, headers.get(name));
    if (status >= 200 && status < 300)
      for (const name of taken) for (const value of headers.getAll(name)) stream.request!.headers.add(name, value);
    if (cookies && headers.has('set-cookie'))
      stream.addFilter(cookieFilter(headers.getAll('set-cookie'), cookies === 'always'));
    return Verdict.Next;
  };

  return (stream) => {
    deleteMatching(stream.request!.headers, (name) => reserved.has(dashed(name)));
    const text = cacheKey?.(stream);
    const key = text && createHash('sha256').update(text, 'latin1').digest('base64');
    const known = key && cache?.get(key);
    if (known) return apply(stream, known);
    askBackend(stream, backend, copyRequest(stream, method, target(stream), fields), (answer) => {
      const outcome = answer?.response ?? { status: 0, headers: new Headers() };
      const time = cacheTimes.get(outcome.status);
      if (key && time)
        (cache ??= new OutcomeCache()).set(key, outcome, [...taken, ...kept.map(([name]) => name)], time);
      stream.resume(apply(stream, outcome));
    });
    return Verdict.Wait;
  };
}

export const SUBREQUEST_ACTION: ActionKeyword = {
  name: 'x-subrequest',
  args: '<backend> <uri> [method <name>] [hdr <name> <format>]… [take <name>]… [keep <name> <variable>]… [cookies success|always] [cache-key <format>] [cache-for <status> <time>]…',
  sets: ['httpRequest'],
  doc: "Asks another backend about the request, and puts the answer's status, or 0, in `txn.subrequest_status`.",
  compile: compileSubrequest,
};
