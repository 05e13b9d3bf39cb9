import type { Backend } from '../backend.ts';
import type { Server } from '../server.ts';
import { FirstFree, LeastConnections, LongestUp, RandomDraws } from './by-load.ts';
import { HashRing } from './hash-ring.ts';
import { RoundRobin } from './round-robin.ts';
import { WeightMap } from './weight-map.ts';

export interface Balancer {
  /** The servers to choose from have changed, or their weights have. */
  update(servers: readonly Server[]): void;
  /**
   * Null sends the claim to the backend's queue; a server without room sends it to that server's own. `avoid` is
   * chosen only if nothing else will do. There is at least one server.
   */
  pick(key: number, avoid: Server | null): Server | null;
}

export function createBalancer(backend: Backend): Balancer {
  const { balance, hashType } = backend.config.backend;
  switch (balance.method) {
    case 'roundrobin':
      return new RoundRobin();
    case 'static-rr':
      return new WeightMap();
    case 'leastconn':
      return new LeastConnections();
    case 'first':
      return new FirstFree();
    case 'sticky':
      return new LongestUp();
    case 'random':
      return new RandomDraws(backend);
    case 'hash':
      return hashType?.consistent ? new HashRing(backend) : new WeightMap();
  }
}
