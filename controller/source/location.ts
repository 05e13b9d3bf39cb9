import type { V1Node } from '@kubernetes/client-node';
import type { Logger } from 'pino';
import type { Location, PlanOptions } from '../plan.ts';
import { type Api, hasStatus } from './api.ts';
import { Backoff, pause } from './backoff.ts';
import { resourcePath } from './resources.ts';

const ZONE_LABEL = 'topology.kubernetes.io/zone';

/** Fills in the zone from the node's label. It is read once, because a pod never moves. */
export async function locate(api: Api, { location: given = {} }: PlanOptions, log: Logger): Promise<Location> {
  const { node, zone } = given;
  if (zone || !node) return given;
  for (const backoff = new Backoff(100, 5000); ;) {
    try {
      return {
        node,
        zone: (await api.call<V1Node>('GET', resourcePath('Node', '', node))).metadata?.labels?.[ZONE_LABEL],
      };
    } catch (error) {
      // A node that cannot be read must not keep the routes from being served.
      if (hasStatus(error, 403, 404) || backoff.failures >= 5) {
        log.warn(
          `the zone is not known, so Services' zone hints are ignored; give --zone: ${(error as Error).message}`,
        );
        return given;
      }
      await pause(backoff.next(error));
    }
  }
}
