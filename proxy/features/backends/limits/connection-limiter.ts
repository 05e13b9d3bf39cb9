import type { Config } from '../../../config/config.ts';
import { clock } from '../../../io/clock.ts';
import { Rate } from '../../../io/rate.ts';
import { Timer } from '../../../io/timer.ts';
import type { GlobalLimits } from '../settings.ts';
import { Limits } from './limits.ts';

/** Where a client connects. */
export interface ConnectionOrigin {
  readonly listener: string;
  readonly frontend: string;
  /** Of the `bind` line; 0 for none. */
  readonly maxconn: number;
  /** It takes no part in the limits and rates of the whole proxy. */
  readonly reserved: boolean;
  readonly ssl: boolean;
}

/** A client connection, in this process or another. */
export interface CountedConnection {
  readonly origin: ConnectionOrigin;
  admitted: boolean;
  /** It had to wait, and is now admitted. */
  onAdmitted(): void;
}

class ConnectionCount {
  active = 0;
  readonly rate = new Rate();
}

const RATE_POLL = 5;
const NO_LIMITS: GlobalLimits = { maxconn: 0, maxconnrate: 0, maxsessrate: 0, maxsslconn: 0, maxsslrate: 0 };

/** Counts client connections, and holds back those that would go over a limit or a rate. */
export class ConnectionLimiter {
  readonly limits = new Limits();
  readonly total = new ConnectionCount();
  readonly frontends = new Map<string, ConnectionCount>();
  readonly listeners = new Map<string, ConnectionCount>();
  private readonly secure = new ConnectionCount();
  /** By listener, oldest first. */
  private readonly waiting = new Map<string, Set<CountedConnection>>();
  private readonly timer = new Timer(this);
  private closed = false;

  apply(config: Config): void {
    this.limits.apply(config);
    for (const [name, { active }] of this.frontends) {
      if (active === 0 && !config.frontends.has(name)) this.frontends.delete(name);
    }
    for (const [key, { active }] of this.listeners) if (active === 0) this.listeners.delete(key);
    this.recheck();
  }

  waitingAt(listener: string): number {
    return this.waiting.get(listener)?.size ?? 0;
  }

  get hasWaiters(): boolean {
    return this.waiting.size > 0;
  }

  /** Lets the connection in and returns true, or makes it wait. */
  request(connection: CountedConnection): boolean {
    const { origin } = connection;
    let line = this.waiting.get(origin.listener);
    if (line === undefined && this.isOpenFor(origin)) {
      this.enter(connection);
      return true;
    }
    if (line === undefined) this.waiting.set(origin.listener, (line = new Set()));
    line.add(connection);
    return false;
  }

  /** Lets the connection in, whatever the limits. */
  enter(connection: CountedConnection, isNew = true): void {
    const { listener, frontend, reserved, ssl } = connection.origin;
    connection.admitted = true;
    if (!reserved) join(this.total, isNew);
    join(countOf(this.frontends, frontend), isNew);
    join(countOf(this.listeners, listener), isNew);
    if (ssl && !reserved) join(this.secure, isNew);
  }

  /** For a connection that is admitted or waiting. */
  leave(connection: CountedConnection): void {
    const { listener, frontend, reserved, ssl } = connection.origin;
    if (!connection.admitted) return this.stopWaiting(connection);
    connection.admitted = false;
    if (!reserved) this.total.active--;
    countOf(this.frontends, frontend).active--;
    countOf(this.listeners, listener).active--;
    if (ssl && !reserved) this.secure.active--;
    if (this.waiting.size > 0) this.recheck();
  }

  /** While the limiter is closed, every new connection waits. */
  setClosed(closed: boolean): void {
    this.closed = closed;
    this.recheck();
  }

  /** Whether one more connection stays within one of `shares` equal parts of every `maxconn`. */
  hasRoom({ listener, frontend, maxconn, reserved, ssl }: ConnectionOrigin, shares = 1): boolean {
    const global = this.globalLimits(reserved);
    const fits = (count: ConnectionCount | undefined, limit: number): boolean =>
      ((count?.active ?? 0) + 1) * shares <= limit;
    return (
      fits(this.total, global.maxconn || Infinity) &&
      fits(this.frontends.get(frontend), this.limits.frontendMaxconn(frontend)) &&
      fits(this.listeners.get(listener), maxconn || Infinity) &&
      (!ssl || fits(this.secure, global.maxsslconn || Infinity))
    );
  }

  hasRateLimit({ frontend, reserved, ssl }: ConnectionOrigin): boolean {
    const { maxconnrate, maxsessrate, maxsslrate } = this.globalLimits(reserved);
    return maxconnrate + maxsessrate + (ssl ? maxsslrate : 0) + this.limits.frontendRate(frontend) > 0;
  }

  /** Lets in those who can come in now, one from each listener in turn. */
  recheck(): void {
    // A listener that is served goes to the end of the map, and so comes round again in this same loop.
    for (const [listener, line] of this.waiting) {
      const [connection] = line;
      if (!connection || !this.isOpenFor(connection.origin)) continue;
      line.delete(connection);
      this.waiting.delete(listener);
      if (line.size > 0) this.waiting.set(listener, line);
      this.enter(connection);
      connection.onAdmitted();
    }
  }

  onTimer(): void {
    this.recheck();
  }

  private globalLimits(reserved: boolean): Readonly<GlobalLimits> {
    return reserved ? NO_LIMITS : this.limits.global();
  }

  private isOpenFor(origin: ConnectionOrigin): boolean {
    if (this.closed || !this.hasRoom(origin)) return false;
    if (!this.hasRateLimit(origin)) return true;
    const { maxconnrate, maxsessrate, maxsslrate } = this.globalLimits(origin.reserved);
    const allowed =
      this.total.rate.allows(maxconnrate) &&
      this.total.rate.allows(maxsessrate) &&
      (!origin.ssl || this.secure.rate.allows(maxsslrate)) &&
      countOf(this.frontends, origin.frontend).rate.allows(this.limits.frontendRate(origin.frontend));
    if (!allowed) this.timer.ensure(clock.now + RATE_POLL);
    return allowed;
  }

  private stopWaiting(connection: CountedConnection): void {
    const line = this.waiting.get(connection.origin.listener);
    if (line?.delete(connection) && line.size === 0) this.waiting.delete(connection.origin.listener);
  }
}

function join(count: ConnectionCount, isNew: boolean): void {
  count.active++;
  if (isNew) count.rate.count();
}

function countOf(counts: Map<string, ConnectionCount>, name: string): ConnectionCount {
  let count = counts.get(name);
  if (count === undefined) counts.set(name, (count = new ConnectionCount()));
  return count;
}
