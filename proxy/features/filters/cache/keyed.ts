// A cache that the config steers and the client does not, as nginx's is.
import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import type { Response } from '../../../protocols/http/message.ts';
import { parseCacheName, storeResponse, useCache } from './keywords.ts';
import { describeVisit, type freshnessOf, parseDate } from './policy.ts';

const HEEDED = ['x-accel-expires', 'expires', 'cache-control', 'set-cookie', 'vary'];

interface StoreOptions {
  /** Seconds by status. The first that fits holds. */
  lifetimes: { status: number | 'any'; seconds: number }[];
  ignored: Set<string>;
}

function parseStoreOptions(args: Args): StoreOptions {
  const options: StoreOptions = { lifetimes: [], ignored: new Set() };
  while (!args.atCondition) {
    const option = args.oneOf(['valid', 'ignore']);
    for (const item of args.next('a list').toLowerCase().split(',')) {
      const [, status, seconds] = /^([2-5]\d\d|any)=(\d+)s$/.exec(item) ?? [];
      if (option === 'ignore' && HEEDED.includes(item)) options.ignored.add(item);
      else if (option === 'ignore') throw new ConfigError(`'${item}' is not one of ${HEEDED.join(', ')}`);
      else if (!status) throw new ConfigError(`'${item}' is not a status and its seconds, such as 200=60s`);
      else options.lifetimes.push({ status: status === 'any' ? status : +status, seconds: Number(seconds) });
    }
  }
  return options;
}

function lifetimeOf({ status, headers }: Response, now: number, { lifetimes, ignored }: StoreOptions): number {
  const heeded = (name: string) => (ignored.has(name) ? undefined : headers.get(name));
  if (status < 200 || status === 206 || status === 304 || heeded('set-cookie') !== undefined) return 0;
  const [, at, amount] = /^(@?)(\d+)$/.exec(heeded('x-accel-expires') ?? '') ?? [];
  if (amount) return at ? +amount - now / 1000 : +amount;
  const directives = ignored.has('cache-control') ? [] : headers.tokens('cache-control');
  if (directives.some((directive) => /^(private|no-cache|no-store)/.test(directive))) return 0;
  for (const prefix of ['s-maxage=', 'max-age=']) {
    const directive = directives.find((each) => each.startsWith(prefix));
    if (directive) return Number(directive.slice(prefix.length)) || 0;
  }
  const expires = heeded('expires');
  if (expires !== undefined) return (parseDate(expires) - now) / 1000 || 0;
  return lifetimes.find((each) => each.status === 'any' || each.status === status)?.seconds ?? 0;
}

export const KEYED_CACHE_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'x-cache-use',
    args: '<cache> <key> [refresh]',
    sets: ['httpRequest'],
    doc: "Like `cache-use`, with a key of its own and whatever the request's headers say. With `refresh` it only stores.",
    compile(args, scope) {
      const cache = parseCacheName(args, scope);
      const key = compileFormat(args.next('a key'), scope, 'text');
      const refreshes = args.accept('refresh');
      return (stream) => {
        const store = stream.runtime.filters.caches.get(cache);
        const request = stream.request!;
        if (!store || request.upgrade) return Verdict.Next;
        const mayStore = request.method === 'GET';
        const mayRead = !refreshes && (mayStore || request.method === 'HEAD');
        return useCache(stream, store, {
          ...describeVisit(request),
          key: key(stream),
          mayRead,
          mayStore,
          invalidates: false,
        });
      };
    },
  },
  {
    name: 'x-cache-store',
    args: '<cache> [valid <status>|any=<seconds>s,…] [ignore <header>,…]',
    sets: ['httpResponse'],
    doc: 'Like `cache-store`, for any status. `valid` holds for a response that names no lifetime itself.',
    compile(args, scope) {
      const cache = parseCacheName(args, scope);
      const options = parseStoreOptions(args);
      const judge: typeof freshnessOf = (response, _visit, now, maxAge) => {
        const left = Math.min(lifetimeOf(response, now, options), maxAge);
        return left > 0 ? { age: 0, left } : null;
      };
      return (stream) => {
        const store = stream.runtime.filters.caches.get(cache);
        return store ? storeResponse(stream, store, judge, options.ignored.has('vary')) : Verdict.Next;
      };
    },
  },
];
