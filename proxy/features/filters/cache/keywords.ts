import type { Args } from '../../../config/args.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { serveBuffered } from '../../../core/buffered-service.ts';
import { isLeftOut } from '../../../core/filter.ts';
import { type RuleContext, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { fetchOf } from '../../../expressions/rows.ts';
import { clock, wallTime } from '../../../io/clock.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { Response } from '../../../protocols/http/message.ts';
import { filterState } from '../settings.ts';
import { describeVisit, freshnessOf, isNotModified, parseDate, variantOf } from './policy.ts';
import { Recorder } from './recorder.ts';
import { INVALIDATE } from './report.ts';
import { CACHE } from './section.ts';
import type { CacheStore } from './store.ts';

const NO_BODY = Buffer.alloc(0);

export function parseCacheName(args: Args, scope: Scope): string {
  return scope.requireSection(CACHE, args.next('the name of a cache')).name;
}

export function useCache(stream: RuleContext, store: CacheStore, visit = describeVisit(stream.request!)): Verdict {
  const request = stream.request!;
  filterState(stream).cache = visit;
  const entry = visit.mayRead ? store.find(visit) : undefined;
  if (!entry) return Verdict.Next;
  visit.hit = store.config.name;
  const { status, reason, version } = entry.head;
  const headers = entry.head.headers.clone();
  headers.add('age', String(Math.floor((clock.now - entry.createdAt) / 1000)));
  const response =
    status === 200 && isNotModified(request.headers, headers.get('etag'), entry.modifiedAt)
      ? new Response(304, headers)
      : new Response(status, headers, 0, reason, version);
  // What came in chunks goes out in chunks.
  const body = headers.has('transfer-encoding') ? [entry.body] : entry.body;
  serveBuffered(stream, '<CACHE>', (respond) => respond(response, body));
  return Verdict.Done;
}

export function storeResponse(
  stream: RuleContext,
  store: CacheStore,
  judge = freshnessOf,
  ignoresVary = false,
): Verdict {
  const visit = stream.filterState?.cache;
  const response = stream.response!;
  if (!visit || visit.hit !== null) return Verdict.Next;
  const { key } = visit;
  const { config } = store;
  if (visit.invalidates && response.status < 400) {
    store.invalidate(key);
    if (stream.runtime.count > 1) stream.runtime.master.send(INVALIDATE, { cache: config.name, key });
  }
  if (!visit.mayStore || store.recording.has(key)) return Verdict.Next;

  const { headers, status, length, reason, version } = response;
  const now = wallTime(clock.now);
  const freshness = judge(response, visit, now, config.maxAge);
  const variant = variantOf(ignoresVary ? new Headers() : headers, visit, config.processVary);
  const size = headers.list.reduce((sum, text) => sum + text.length + 2, key.length);
  if (!freshness || !variant || size + Math.max(0, length) > config.maxObjectSize) return Verdict.Next;
  headers.delete('age');
  const recorder = new Recorder(store, {
    key,
    variant,
    head: new Response(status, headers.clone(), 0, reason, version),
    body: NO_BODY,
    size,
    createdAt: clock.now - freshness.age * 1000,
    expiresAt: clock.now + freshness.left * 1000,
    modifiedAt: parseDate(headers.get('last-modified')) || parseDate(headers.get('date')) || now - (now % 1000),
  });
  stream.addFilter(recorder);
  return Verdict.Next;
}

function cacheAction(
  name: string,
  set: 'httpRequest' | 'httpResponse',
  run: (stream: RuleContext, store: CacheStore) => Verdict,
  doc: string,
): ActionKeyword {
  return {
    name,
    args: '<cache>',
    sets: [set],
    doc,
    compile(args, scope) {
      const cache = parseCacheName(args, scope);
      const { proxy } = scope;
      return (stream) => {
        if (proxy && set === 'httpResponse' && isLeftOut(proxy, 'cache', 'response')) return Verdict.Next;
        // A reload may have removed it since the stream began.
        const store = stream.runtime.filters.caches.get(cache);
        return store ? run(stream, store) : Verdict.Next;
      };
    },
  };
}

export const CACHE_ACTIONS: readonly ActionKeyword[] = [
  cacheAction('cache-use', 'httpRequest', useCache, 'Answers from the cache if it can; `cache-store` needs it too.'),
  cacheAction('cache-store', 'httpResponse', storeResponse, 'Keeps the response, with the headers that it has now.'),
];

export const CACHE_FILTER: ProxyKeyword = {
  name: 'filter cache',
  args: '<cache>',
  where: 'fb',
  doc: "Declares a cache's filter, which `cache-store` also does by itself.",
  parse: (_proxy, args, scope) => void parseCacheName(args, scope),
};

const cacheOf = ({ filterState: state }: Stream): string | undefined => state?.cache?.hit ?? undefined;

export const CACHE_FETCHES = [
  fetchOf(
    'res.cache_hit',
    'bool',
    'response',
    'Whether a cache gave the response.',
    (stream) => cacheOf(stream) !== undefined,
  ),
  fetchOf('res.cache_name', 'str', 'response', 'The name of the cache that gave the response.', cacheOf),
];
