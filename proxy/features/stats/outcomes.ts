import type { Stream } from '../../core/stream.ts';
import type { Counters } from './counters.ts';
import { Slot } from './slots.ts';

/** The counters that one stream counts in. */
export interface StreamCounters {
  frontend: Counters | null;
  listener: Counters | null;
  backend: Counters | null;
  server: Counters | null;
}

/** The counters that a termination code adds to. */
function slotsFor(stream: Stream): Slot[] {
  const { cause, causeStage: stage } = stream;
  if (cause === 'I') return [Slot.InternalErrors];
  if (stage === 'T') return [Slot.DeniedRequests, Slot.RequestErrors];
  switch (cause) {
    case 'P':
      if (stage === 'R') return [stream.lastRule ? Slot.DeniedRequests : Slot.RequestErrors];
      return [
        stream.lastRule && (stream.serverStatus > 0 || !stream.isHttp) ? Slot.DeniedResponses : Slot.ResponseErrors,
      ];
    case 'C':
    case 'c':
      return [stage === 'R' ? Slot.RequestErrors : Slot.ClientAborts];
    case 'S':
    case 's':
    case 'R':
      if (stage === 'C' || stage === 'Q') return [Slot.ConnectErrors];
      return stage === 'H' || stage === 'R' ? [Slot.ResponseErrors] : [Slot.ResponseErrors, Slot.ServerAborts];
    case 'L':
      return stream.backend === stream.frontend && stream.server === null ? [Slot.Intercepted] : [];
    default:
      return [];
  }
}

/** Counts what most streams do not have: an unusual end, compression, the cache, failed rewrites. */
export function countOutcome(stream: Stream, { frontend, listener, backend, server }: StreamCounters): void {
  const add = (slot: Slot, amount: number): void => {
    frontend?.add(slot, amount);
    listener?.add(slot, amount);
    backend?.add(slot, amount);
    server?.add(slot, amount);
  };
  for (const slot of slotsFor(stream)) add(slot, 1);
  const failedRewrites = stream.ruleState?.failedRewrites ?? 0;
  if (failedRewrites > 0) add(Slot.FailedRewrites, failedRewrites);
  if (!stream.filterState) return;
  const { compression, cache } = stream.filterState;
  if (cache) add(Slot.CacheLookups, 1);
  if (cache && cache.hit !== null) add(Slot.CacheHits, 1);
  if (!compression) return;
  add(Slot.CompressedResponses, 1);
  add(Slot.CompressedIn, compression.bytesIn);
  add(Slot.CompressedOut, compression.bytesOut);
}
