import type { ProxyConfig } from '../../config/proxy.ts';
import { reportFault } from '../../io/faults.ts';
import type { Direction } from '../../protocols/http/message.ts';
import { type Filter, FilterRank } from '../filter.ts';
import type { PipelineStream } from './stream.ts';
import { armTimer } from './timeouts.ts';

const rankOf = (filter: Filter): FilterRank => filter.rank ?? FilterRank.Declared;

export function addFilter(stream: PipelineStream, filter: Filter): void {
  const filters = (stream.filters ??= []);
  const rank = rankOf(filter);
  let index = filters.length;
  while (index > 0 && rankOf(filters[index - 1]!) > rank) index--;
  if (index === filters.length) filters.push(filter);
  else filters.splice(index, 0, filter);
}

/** The named filters of the proxies that have a `filter-sequence`. */
const sequenced = new WeakMap<Filter, { proxy: ProxyConfig; names: readonly string[] }>();

export function attachFilters(stream: PipelineStream, proxy: ProxyConfig): void {
  for (const create of proxy.filters) {
    const filter = create(stream);
    if (filter) stream.addFilter(filter);
    if (filter && proxy.filterSequence && create.names) sequenced.set(filter, { proxy, names: create.names });
  }
}

/** Puts the proxy's own filters where the first of them stood, in its order, and without those that it leaves out. */
function inSequence(filters: readonly Filter[], proxy: ProxyConfig, direction: Direction): readonly Filter[] {
  const order = proxy.filterSequence?.[direction];
  if (!order) return filters;
  const own = filters.filter((filter) => sequenced.get(filter)?.proxy === proxy);
  const kept = new Set(order.flatMap((name) => own.filter((filter) => sequenced.get(filter)!.names.includes(name))));
  return filters.flatMap((filter) => (filter === own[0] ? [...kept] : own.includes(filter) ? [] : filter));
}

/** For a stream that has filters: those that see one direction, in their order. */
export function filtersFor({ filters, frontend, backend }: PipelineStream, direction: Direction): readonly Filter[] {
  return inSequence(inSequence(filters!, frontend, direction), backend, direction);
}

/** Calls one head hook of each filter in turn, waiting where one asks to, and then `next` if the stream is still there. */
export function runHeadHooks(
  stream: PipelineStream,
  filters: readonly Filter[],
  hook: 'requestHead' | 'responseHead',
  next: (stream: PipelineStream) => void,
): void {
  const { stage, response } = stream;
  for (let index = 0; index < filters.length; index++) {
    const filter = filters[index]!;
    const pending = hook === 'requestHead' ? filter.requestHead?.(stream) : filter.responseHead?.(stream);
    if (pending) return waitFor(pending, stream, filters.slice(index + 1), hook, next);
    if (stream.stage !== stage || stream.response !== response) return;
  }
  next(stream);
}

function waitFor(pending: Promise<void>, ...rest: Parameters<typeof runHeadHooks>): void {
  const [stream] = rest;
  const { stage, response } = stream;
  // A timeout or an error may have answered the client meanwhile.
  const unlessOvertaken = (work: () => void): void => {
    if (stream.stage === stage && stream.response === response) stream.guard(work);
  };
  if (!stream.closed) armTimer(stream);
  pending.then(
    () => unlessOvertaken(() => runHeadHooks(...rest)),
    (error: unknown) => {
      reportFault(error);
      unlessOvertaken(() => stream.fail(500, 'I'));
    },
  );
}
