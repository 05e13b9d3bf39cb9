import { clock } from '../io/clock.ts';
import type { Destination } from '../io/driver.ts';
import { Timer } from '../io/timer.ts';
import type { TlsDetails } from '../io/transport.ts';
import type { ServerExchange } from './server-protocol.ts';
import type { Server } from './server.ts';
import type { Session } from './session.ts';
import type { ServerSide } from './sides.ts';

/** A connection to a server that can carry requests. */
export interface ServerConnection {
  readonly tls: TlsDetails | null;
  readonly lease: Lease;
  /** Starts a request. A multiplexed connection with room for more offers itself to the pool again. */
  open(stream: ServerExchange): ServerSide;
  /** The pool has dropped it, so it must close as soon as it carries no request. */
  retire(): void;
}

/**
 * `http-reuse safe` opens a new connection for each client's first request. With this many idle, such a connection is
 * not kept.
 */
const ENOUGH_IDLE = 32;

/** What a pool knows of one connection: which requests may use it, and how many have. */
export class Lease {
  readonly pool: Pool;
  /** Its TLS identity, PROXY header and whatever else must be the same for a request to use it. */
  readonly key: string;
  /** Requests started on it. */
  uses = 0;
  /** The only session that may use it. */
  owner: Session | null;
  private readonly surplus: boolean;
  /** Readings of `clock`. The second is 0 where the server's line sets no limit on its age or its idle time. */
  private readonly openedAt = clock.now;
  private usableUntil = 0;

  constructor(pool: Pool, key: string, owner: Session | null) {
    this.pool = pool;
    this.key = key;
    this.owner = owner;
    this.surplus = pool.idleCount >= ENOUGH_IDLE && pool.destination !== null;
  }

  get isOverdue(): boolean {
    return this.usableUntil !== 0 && clock.now >= this.usableUntil;
  }

  /** Offers the connection for another request. If this returns false, the caller must close it. */
  keep(connection: ServerConnection): boolean {
    const { pool, owner } = this;
    const { maxReuse, poolMaxIdle, poolMaxAge } = pool.server.config.connection;
    if (pool.closed || (maxReuse >= 0 && this.uses > maxReuse)) return false;
    if (poolMaxIdle !== 0 || poolMaxAge !== 0) {
      this.usableUntil = Math.min(clock.now + (poolMaxIdle || Infinity), this.openedAt + (poolMaxAge || Infinity));
      if (this.isOverdue) return false;
    }
    if (owner === null) return (!this.surplus || pool.makeRoom(this.key)) && pool.add(connection);
    if (owner.closed || owner.listener.frontend.forward.maxPrivateConnections === 0) return false;
    (owner.privateConnections ??= new PrivateConnections()).add(
      connection,
      owner.listener.frontend.forward.maxPrivateConnections,
    );
    return true;
  }

  /** The connection has died, or is full. */
  forget(connection: ServerConnection): void {
    if (this.owner) this.owner.privateConnections?.remove(connection);
    else this.pool.remove(connection);
  }
}

/** A server's idle connections. The most recently used goes first, so the rest can age and be closed. */
export class Pool {
  readonly server: Server;
  /** Connections to any other place have that in their key. Null if the server opens the connections itself. */
  readonly destination: Destination | null;
  closed = false;
  private readonly idle: ServerConnection[] = [];
  /** The fewest connections that were idle at any time since the last purge. That many were never needed. */
  private unneeded = 0;
  private readonly timer = new Timer(this);

  constructor(server: Server, destination: Destination | null) {
    this.server = server;
    this.destination = destination;
  }

  get idleCount(): number {
    return this.idle.length;
  }

  /** Takes an idle connection. With `proven`, it takes only one that has already carried two requests. */
  take(key: string, proven: boolean): ServerConnection | null {
    const { idle } = this;
    for (let index = idle.length - 1; index >= 0; index--) {
      const connection = idle[index]!;
      if (connection.lease.key !== key || (proven && connection.lease.uses < 2)) continue;
      if (index === idle.length - 1) idle.pop();
      else idle.splice(index, 1);
      if (idle.length < this.unneeded) this.unneeded = idle.length;
      if (!connection.lease.isOverdue) return connection;
      connection.retire();
    }
    return null;
  }

  /**
   * Whether another idle connection of this key should be kept. In a full pool, the oldest is closed for it if that has
   * another key.
   */
  makeRoom(key: string): boolean {
    const { idle } = this;
    if (idle.length < ENOUGH_IDLE) return true;
    if (idle[0]!.lease.key === key) return false;
    idle.shift()!.retire();
    this.unneeded = Math.min(this.unneeded, idle.length);
    return true;
  }

  add(connection: ServerConnection): boolean {
    const { poolMax, poolPurgeDelay } = this.server.config.connection;
    if (poolPurgeDelay === 0 || (poolMax >= 0 && this.idle.length >= poolMax)) return false;
    this.idle.push(connection);
    // We could not open another in the place of one that the server has opened, so those are never purged.
    if (this.destination !== null) this.timer.ensure(clock.now + poolPurgeDelay);
    return true;
  }

  remove(connection: ServerConnection): void {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
  }

  onTimer(): void {
    for (const connection of this.idle.splice(0, Math.ceil(this.unneeded / 2))) connection.retire();
    this.unneeded = this.idle.length;
    if (this.idle.length > 0) this.timer.ensure(clock.now + this.server.config.connection.poolPurgeDelay);
  }

  /** Connections in use finish their requests first. */
  close(): void {
    this.closed = true;
    this.timer.cancel();
    for (const connection of this.idle.splice(0)) connection.retire();
  }
}

/** The idle server connections of one session. They close with it. */
export class PrivateConnections {
  private readonly idle: ServerConnection[] = [];

  add(connection: ServerConnection, most: number): void {
    if (this.idle.push(connection) > most) this.idle.shift()!.retire();
  }

  take(pool: Pool, key: string): ServerConnection | null {
    const index = this.idle.findLastIndex(({ lease }) => lease.pool === pool && lease.key === key);
    if (index < 0) return null;
    const connection = this.idle.splice(index, 1)[0]!;
    if (!connection.lease.isOverdue) return connection;
    connection.retire();
    return null;
  }

  remove(connection: ServerConnection): void {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
  }

  close(): void {
    for (const connection of this.idle.splice(0)) connection.retire();
  }
}
