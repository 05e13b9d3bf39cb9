import type { Backend } from './backend.ts';
import type { Server } from './server.ts';

export const enum Phase {
  Idle,
  Queued,
  /** It has one of a server's slots. */
  Holding,
  /** In a worker: the master has been asked for a slot. */
  Asking,
}

export const NO_KEY = -1;

/**
 * One stream's place in a backend: first in a queue, then in one of a server's `maxconn` slots. The stream may be in
 * this process or, for the master, in a worker.
 */
export abstract class Claim {
  backend: Backend | null = null;
  phase: Phase = Phase.Idle;
  /** The server that it holds a slot on, or in whose own queue it waits. */
  server: Server | null = null;
  /** The server that persistence or `use-server` calls for. */
  target: Server | null = null;
  /** The server that the client used last. */
  preferred: Server | null = null;
  avoid: Server | null = null;
  /** `force-persist` applies. */
  forced = false;
  /** The hash, for algorithms that use one. */
  key = NO_KEY;
  priorityClass = 0;
  priorityOffset = 0;
  /** Its place in each kind of queue, counted by how many were served while it waited there. */
  serverPosition = 0;
  backendPosition = 0;
  /** Its order within its class, while it is queued. */
  rank = 0;
  previous: Claim | null = null;
  next: Claim | null = null;

  /**
   * Called when a queued claim gets a slot, moves to another queue, or has no server left to wait for. `phase` says
   * which.
   */
  abstract onMoved(): void;
}

/** A linked list. A claim is in one at most: a queue, or a server's holders. */
export class ClaimList {
  first: Claim | null = null;
  last: Claim | null = null;
  length = 0;
  peak = 0;

  insertAfter(previous: Claim | null, claim: Claim): void {
    const next = previous === null ? this.first : previous.next;
    claim.previous = previous;
    claim.next = next;
    if (previous === null) this.first = claim;
    else previous.next = claim;
    if (next === null) this.last = claim;
    else next.previous = claim;
    if (++this.length > this.peak) this.peak = this.length;
  }

  remove(claim: Claim): void {
    const { previous, next } = claim;
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next === null) this.last = previous;
    else next.previous = previous;
    claim.previous = claim.next = null;
    this.length--;
  }

  toArray(): Claim[] {
    const claims: Claim[] = [];
    for (let claim = this.first; claim !== null; claim = claim.next) claims.push(claim);
    return claims;
  }
}

export function goesBefore(a: Claim, b: Claim): boolean {
  return a.priorityClass === b.priorityClass ? a.rank < b.rank : a.priorityClass < b.priorityClass;
}

/** Claims in the order in which they will be served. */
export class Queue extends ClaimList {
  /** How many have left it for a server. */
  served = 0;

  add(claim: Claim): void {
    let previous = this.last;
    while (previous !== null && goesBefore(claim, previous)) previous = previous.previous;
    this.insertAfter(previous, claim);
  }
}
