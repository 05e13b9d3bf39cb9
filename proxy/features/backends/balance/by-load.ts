import type { Backend } from '../backend.ts';
import type { Server } from '../server.ts';
import type { Balancer } from './balancer.ts';

export function firstWithRoom(servers: readonly Server[], avoid: Server | null): Server | null {
  let avoided: Server | null = null;
  for (const server of servers) {
    if (!server.hasRoom) continue;
    if (server !== avoid) return server;
    avoided = server;
  }
  return avoided;
}

/** Whether one more request keeps the server within `hash-balance-factor` of its fair share. */
export function isWithinBound(server: Server): boolean {
  const { backend } = server;
  const factor = backend.config.backend.hashBalanceFactor;
  return factor === 0 || server.active < ((backend.active + 1) * factor * server.weight) / (100 * backend.farm.weight);
}

export class FirstFree implements Balancer {
  private servers: readonly Server[] = [];

  update(servers: readonly Server[]): void {
    this.servers = servers.toSorted((a, b) => a.id - b.id);
  }

  pick(_key: number, avoid: Server | null): Server | null {
    return firstWithRoom(this.servers, avoid);
  }
}

/** Sends everything to the server that has been up the longest. A server that comes back up is the last choice. */
export class LongestUp implements Balancer {
  private servers: readonly Server[] = [];

  update(servers: readonly Server[]): void {
    const usable = new Set(servers);
    this.servers = [...new Set([...this.servers.filter((server) => usable.has(server)), ...servers])];
  }

  pick(_key: number, avoid: Server | null): Server | null {
    return firstWithRoom(this.servers, avoid);
  }
}

/**
 * Picks the server with the least load for its weight. Among equals, it picks the one whose load changed longest ago.
 */
export class LeastConnections implements Balancer {
  private weights = new Map<Server, number>();
  private servers: readonly Server[] = [];

  update(servers: readonly Server[]): void {
    for (const server of servers) if (this.weights.get(server) !== server.weight) server.stamp = ++server.backend.stamp;
    this.weights = new Map(servers.map((server) => [server, server.weight]));
    this.servers = servers;
  }

  pick(_key: number, avoid: Server | null): Server | null {
    let best: Server | null = null;
    let least = Infinity;
    for (const server of this.servers) {
      const load = server.active + server.queued;
      if (load >= server.limit + server.config.options.maxqueue) continue;
      const cost = server === avoid ? Number.MAX_VALUE : load === 0 ? 0 : (load + 1) / server.weight;
      if (cost < least || (cost === least && server.stamp < best!.stamp)) {
        best = server;
        least = cost;
      }
    }
    return best;
  }
}

/** For its weight: by the requests under way, and among equals by those of the last second. */
function isLessLoaded(a: Server, b: Server): boolean {
  return (a.active * b.weight - b.active * a.weight || a.rate.value * b.weight - b.rate.value * a.weight) < 0;
}

/** The least loaded of a few servers drawn by weight. */
export class RandomDraws implements Balancer {
  private readonly backend: Backend;
  private servers: readonly Server[] = [];
  /** The running sum of the weights. */
  private bounds: readonly number[] = [];

  constructor(backend: Backend) {
    this.backend = backend;
  }

  update(servers: readonly Server[]): void {
    let sum = 0;
    this.servers = servers;
    this.bounds = servers.map((server) => (sum += server.weight));
  }

  pick(_key: number, avoid: Server | null): Server | null {
    let best: Server | null = null;
    for (let left = this.backend.config.backend.balance.draws; left > 0; left--) {
      const server = this.draw(avoid);
      if (best === null || (server !== null && isLessLoaded(server, best))) best = server;
    }
    return best ?? firstWithRoom(this.servers, avoid);
  }

  private draw(avoid: Server | null): Server | null {
    const { servers, bounds } = this;
    const start = firstAtLeast(bounds, Math.floor(Math.random() * bounds[bounds.length - 1]!) + 1);
    for (let step = 0; step < servers.length; step++) {
      const server = servers[(start + step) % servers.length]!;
      if (server !== avoid && server.hasRoom && isWithinBound(server)) return server;
    }
    return null;
  }
}

/** The position of the first value that is not below `wanted`, or the length of the sorted list. */
export function firstAtLeast(sorted: ArrayLike<number>, wanted: number): number {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (sorted[middle]! < wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}
