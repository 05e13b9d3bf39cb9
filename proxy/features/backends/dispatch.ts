import { clock } from '../../io/clock.ts';
import type { Backend } from './backend.ts';
import { type Claim, goesBefore, Phase, Queue } from './claim.ts';
import type { Server } from './server.ts';

/** Gives the claim a slot or a place in a queue. It stays idle if the backend has no server for it. */
export function dispatch(claim: Claim, backend: Backend): void {
  claim.backend = backend;
  if (claim.target !== null && (claim.target.retired || claim.target.queueIsFull)) claim.target = null;
  let server = claim.target;
  if (server === null) {
    if (backend.farm.servers.length === 0) return backend.farm.resolving ? enqueue(claim, backend, null) : undefined;
    const { preferred } = claim;
    if (preferred !== null && isWorthKeeping(preferred, backend)) server = preferred;
    else if ((server = backend.balancer.pick(claim.key, claim.avoid)) !== null) countSelection(server);
  }
  if (server !== null && server.hasRoom) hold(claim, server);
  else enqueue(claim, backend, server);
}

function isWorthKeeping(server: Server, { farm, config }: Backend): boolean {
  if (!farm.servers.includes(server)) return false;
  return server.hasRoom || (!server.queueIsFull && server.queued < config.backend.maxKeepAliveQueue);
}

function countSelection(server: Server): void {
  server.selections++;
  server.backend.selections++;
}

/** Takes a slot, whatever the server's limit. */
export function hold(claim: Claim, server: Server): void {
  const { backend, holders } = server;
  claim.phase = Phase.Holding;
  claim.server = server;
  holders.insertAfter(holders.last, claim);
  server.stamp = ++backend.stamp;
  server.rate.count();
  backend.active++;
}

function enqueue(claim: Claim, backend: Backend, server: Server | null): void {
  const queue = server === null ? backend.queue : (server.queue ??= new Queue());
  claim.phase = Phase.Queued;
  claim.server = server;
  claim.rank = clock.now + claim.priorityOffset;
  if (server === null) claim.backendPosition -= queue.served;
  else claim.serverPosition -= queue.served;
  queue.add(claim);
  backend.queued++;
}

function queueOf({ server, backend }: Claim): Queue {
  return server === null ? backend!.queue : server.queue!;
}

function dequeue(claim: Claim): void {
  const queue = queueOf(claim);
  if (claim.server === null) claim.backendPosition += queue.served;
  else claim.serverPosition += queue.served;
  queue.remove(claim);
  claim.backend!.queued--;
  claim.phase = Phase.Idle;
}

/** Gives up the claim's slot, to whoever is next, or its place in a queue. */
export function withdraw(claim: Claim): void {
  if (claim.phase === Phase.Queued) dequeue(claim);
  else if (claim.phase === Phase.Holding) {
    const server = claim.server!;
    const { backend } = server;
    server.holders.remove(claim);
    server.stamp = ++backend.stamp;
    backend.active--;
    if (backend.queued > 0) while (serveNext(server));
  }
  claim.phase = Phase.Idle;
}

/** Gives a free slot to the first claim in the server's queue or the backend's. False if there is no slot or claim. */
function serveNext(server: Server): boolean {
  if (server.active >= server.limit) return false;
  const { backend } = server;
  const own = server.queue?.first ?? null;
  const common = backend.queue.first !== null && isInFarm(server) ? backend.queue.first : null;
  const claim = own === null || (common !== null && goesBefore(common, own)) ? common : own;
  if (claim === null) return false;
  queueOf(claim).served++;
  dequeue(claim);
  hold(claim, server);
  claim.onMoved();
  return true;
}

function isInFarm(server: Server): boolean {
  if (!server.usable || server.retired) return false;
  return !server.config.options.backup || server.backend.farm.servers.includes(server);
}

/**
 * After a change to a server: claims that can no longer count on it look for another, and free slots anywhere in
 * the backend are filled. Returns how many claims moved.
 */
export function rebalance(server: Server): number {
  const { backend } = server;
  if (backend.queued === 0) return 0;
  const { forward, backend: settings } = backend.config;
  const mayLeave = !server.usable && forward.redispatch !== 0 && !settings.persistsWhenDown;
  const leaving = server.queue?.toArray().filter((claim) => server.retired || (mayLeave && !claim.forced)) ?? [];
  for (const claim of leaving) {
    dequeue(claim);
    claim.target = claim.server = null;
    dispatch(claim, backend);
    claim.onMoved();
  }
  return leaving.length + fillSlots(backend);
}

/** Turns away the claims that waited for a first address, once it is clear that none comes. */
export function endWaitForAddress(backend: Backend): void {
  if (backend.queue.length === 0 || backend.farm.resolving || backend.farm.servers.length > 0) return;
  for (const claim of backend.queue.toArray()) {
    dequeue(claim);
    claim.onMoved();
  }
}

/** Serves the queues from whatever slots are free, one claim to each server in turn. Returns how many it served. */
export function fillSlots(backend: Backend): number {
  const waiting = backend.queued;
  for (let open = backend.servers; backend.queued > 0 && open.length > 0;) open = open.filter(serveNext);
  return waiting - backend.queued;
}
