import type { Backend } from './backend.ts';
import { endWaitForAddress, rebalance } from './dispatch.ts';
import type { Registry } from './registry.ts';
import type { Server } from './server.ts';
import type { ServerStatus } from './status.ts';
import type { AffectedStreams, BackendLoad, Load } from './topics.ts';

/** Takes a status that the master decided on, in either process. */
export function superviseWith(server: Server, status: ServerStatus): AffectedStreams {
  server.supervised = true;
  const wasResolving = server.status.resolving;
  server.setStatus(status);
  if (wasResolving && !status.resolving) endWaitForAddress(server.backend);
  const { active } = server;
  return { active, requeued: rebalance(server), queued: server.queued };
}

/** The counts of this process, for the backends that it has used. */
export function measureLoad(registry: Registry, names: readonly string[] | null): BackendLoad[] {
  const backends = names ? names.flatMap((name) => registry.live.get(name) ?? []) : [...registry.live.values()];
  return backends.filter((backend) => backend.peakStreams > 0 || backend.stamp > 0 || backend.queued > 0).map(loadOf);
}

function loadOf({ name, streams, peakStreams, queue, selections, servers }: Backend): BackendLoad {
  return {
    name,
    active: streams,
    peak: peakStreams,
    queued: queue.length,
    peakQueued: queue.peak,
    selections,
    idle: 0,
    servers: servers.map((server) => ({
      name: server.name,
      active: server.active,
      peak: server.holders.peak,
      queued: server.queued,
      peakQueued: server.queue?.peak ?? 0,
      selections: server.selections,
      idle: server.pool?.idleCount ?? 0,
    })),
  };
}

/** Resets the peaks, and with `all` the totals too. */
export function clearLoad(registry: Registry, all: boolean): void {
  for (const backend of registry.live.values()) {
    backend.peakStreams = backend.streams;
    backend.queue.peak = backend.queue.length;
    if (all) backend.selections = 0;
    for (const server of backend.servers) {
      server.holders.peak = server.active;
      if (server.queue) server.queue.peak = server.queued;
      if (all) server.selections = 0;
    }
  }
}

function add(total: Load, part: Load, countsActive: boolean): void {
  if (countsActive) total.active += part.active;
  total.queued += part.queued;
  total.selections += part.selections;
  total.idle += part.idle;
  total.peak = Math.max(total.peak, part.peak, total.active);
  total.peakQueued = Math.max(total.peakQueued, part.peakQueued);
}

/** Adds up the processes' counts. A slot that the master has given out is counted by its worker as well. */
export function mergeLoads(
  ofWorkers: readonly BackendLoad[],
  ofMaster: readonly BackendLoad[],
): Map<string, BackendLoad> {
  const totals = new Map<string, BackendLoad>();
  for (const [index, part] of [...ofWorkers, ...ofMaster].entries()) {
    const countsActive = index < ofWorkers.length;
    const total = totals.get(part.name);
    if (!total) {
      totals.set(part.name, part);
      continue;
    }
    add(total, part, countsActive);
    const servers = new Map(total.servers.map((server) => [server.name, server]));
    for (const server of part.servers)
      if (servers.has(server.name)) add(servers.get(server.name)!, server, countsActive);
  }
  return totals;
}
