import type { ConnectionAction, RequestAction } from '../../model/actions.ts';
import { addressIn, not } from '../../model/conditions.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants } from '../../settings/text.ts';
import { textOf } from './text.ts';

/** A connection has no `constants`, and is always counted by its address. */
export function rateLimitActions(s: Settings, name: string, constants?: Constants): ConnectionAction[] {
  if (!s.limitRps && !s.limitRpm && !s.limitConnections && !s.limitRequests) return [];
  const burst = s.limitBurstMultiplier;
  const rate = (each: number | undefined, milliseconds: number) => {
    if (!each) return [];
    // nginx admits one request, and then the burst.
    const limit = Math.min(each * burst + (s.nginxHabits ? 1 : 0), 2 ** 31);
    return [{ limit, period: s.nginxHabits ? Math.round((milliseconds * limit) / each) : milliseconds * burst }];
  };
  const key = constants && s.limitBy && textOf(s.limitBy, constants, 'routed');
  const limits = {
    name: key ? `${name}:keyed` : name,
    key,
    size: s.limitTableSize,
    rates: [...rate(s.limitRps, 1000), ...rate(s.limitRpm, 60_000)],
    concurrent: s.limitConnections
      ? { limit: s.limitConnections, status: s.limitConnectionsStatusCode ?? s.limitStatusCode }
      : undefined,
    status: s.limitStatusCode,
    attempts: s.limitRequests
      ? { limit: s.limitRequests, period: s.limitPeriod, status: s.limitRequestsStatusCode }
      : undefined,
  };
  const when = s.limitAllowList && not(addressIn(s.limitAllowList));
  return [{ do: 'limit', limits, when, needs: 'room under the rate and connection limits' }];
}

export function bodyLimitActions({ maxBodySize: bytes }: Pick<Settings, 'maxBodySize'>): RequestAction[] {
  return bytes ? [{ do: 'limit-body', bytes, needs: `a body of at most ${bytes} bytes` }] : [];
}
