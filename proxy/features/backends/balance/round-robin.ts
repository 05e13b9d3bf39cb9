import type { Server } from '../server.ts';
import type { Balancer } from './balancer.ts';
import { firstWithRoom } from './by-load.ts';

/** A server's next turn is due at pick number `due + remainder / weight`. */
interface Turn {
  readonly server: Server;
  readonly weight: number;
  due: number;
  remainder: number;
  lastAt: number;
}

function goesBefore(a: Turn, b: Turn): boolean {
  return (a.due - b.due || a.remainder - a.weight - (b.remainder - b.weight) || a.lastAt - b.lastAt) < 0;
}

/** Keeps the count of picks a small integer, which the engine stores without allocating. */
const REBASE_AT = 2 ** 29;

/**
 * Smooth weighted round robin. A server's turn comes every `total / weight` picks. A server that has had no turn
 * yet takes the first pick at which nobody is due, heaviest first.
 */
export class RoundRobin implements Balancer {
  private servers: readonly Server[] = [];
  private heap: Turn[] = [];
  /** The heaviest is last. */
  private newcomers: Turn[] = [];
  private position = 0;
  private total = 0;

  update(servers: readonly Server[]): void {
    const wanted = new Set(servers);
    const stays = (turn: Turn): boolean => turn.weight === turn.server.weight && wanted.delete(turn.server);
    this.servers = servers;
    this.heap = this.heap.filter(stays);
    const waiting = this.newcomers.reverse().filter(stays);
    for (const server of wanted) waiting.push({ server, weight: server.weight, due: 0, remainder: 0, lastAt: 0 });
    this.newcomers = waiting.sort((a, b) => b.weight - a.weight).reverse();
    this.total = servers.reduce((sum, server) => sum + server.weight, 0);
    // When the total weight changes, turns that were planned for the old total are too far ahead or overdue, so they
    // are brought into range.
    for (const turn of this.heap) {
      turn.due = Math.min(Math.max(turn.due, this.position), this.position + Math.ceil(this.total / turn.weight));
    }
    // A sorted array is a valid heap.
    this.heap.sort((a, b) => (goesBefore(a, b) ? -1 : 1));
  }

  pick(_key: number, avoid: Server | null): Server | null {
    for (let left = this.servers.length; left > 0; left--) {
      const server = this.advance();
      if (server !== avoid && server.hasRoom) return server;
    }
    return firstWithRoom(this.servers, avoid);
  }

  private advance(): Server {
    const { heap, newcomers } = this;
    const isNew = newcomers.length > 0 && (heap.length === 0 || heap[0]!.due > this.position);
    const turn = isNew ? newcomers.pop()! : heap[0]!;
    if (isNew) turn.due = this.position;
    const stride = turn.remainder + this.total;
    turn.due += Math.floor(stride / turn.weight);
    turn.remainder = stride % turn.weight;
    turn.lastAt = this.position++;
    if (isNew) this.rise(turn);
    else this.sink(turn);
    if (this.position === REBASE_AT) this.rebase();
    return turn.server;
  }

  private rise(turn: Turn): void {
    const { heap } = this;
    let index = heap.length;
    for (; index > 0 && goesBefore(turn, heap[(index - 1) >> 1]!); index = (index - 1) >> 1) {
      heap[index] = heap[(index - 1) >> 1]!;
    }
    heap[index] = turn;
  }

  private sink(turn: Turn): void {
    const { heap } = this;
    let index = 0;
    for (let child = 1; child < heap.length; child = index * 2 + 1) {
      if (child + 1 < heap.length && goesBefore(heap[child + 1]!, heap[child]!)) child++;
      if (!goesBefore(heap[child]!, turn)) break;
      heap[index] = heap[child]!;
      index = child;
    }
    heap[index] = turn;
  }

  private rebase(): void {
    for (const turn of this.heap) {
      turn.due -= this.position;
      turn.lastAt -= this.position;
    }
    this.position = 0;
  }
}
