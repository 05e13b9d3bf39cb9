import type { Config } from '../../config/config.ts';
import { clock } from '../../net/clock.ts';
import { Rate } from '../../net/rate.ts';
import { Timer } from '../../net/timer.ts';
import { Limits } from './limits.ts';

/** Where a client connects. */
export interface Entrance {
  readonly listener: string;
  readonly frontend: string;
  /** Of the `bind` line; 0 for none. */
  readonly maxconn: number;
  readonly ssl: boolean;
}

/** A client connection, in this process or another. */
export interface Visitor {
  readonly entrance: Entrance;
  inside: boolean;
  /** It had to wait, and is now inside. */
  onAdmitted(): void;
}

class Crowd {
  active = 0;
  readonly rate = new Rate();
}

const RATE_POLL = 5;

/** Counts client connections, and holds back those that would go over a limit or a rate. */
export class Gate {
  readonly limits = new Limits();
  readonly everyone = new Crowd();
  readonly frontends = new Map<string, Crowd>();
  readonly listeners = new Map<string, Crowd>();
  private readonly secure = new Crowd();
  /** By listener, oldest first. */
  private readonly waiting = new Map<string, Set<Visitor>>();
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

  /** Lets the visitor in and returns true, or makes it wait. */
  request(visitor: Visitor): boolean {
    const { entrance } = visitor;
    let line = this.waiting.get(entrance.listener);
    if (line === undefined && this.isOpenFor(entrance)) {
      this.enter(visitor);
      return true;
    }
    if (line === undefined) this.waiting.set(entrance.listener, (line = new Set()));
    line.add(visitor);
    return false;
  }

  /** Lets the visitor in, whatever the limits. */
  enter(visitor: Visitor, isNew = true): void {
    const { listener, frontend, ssl } = visitor.entrance;
    visitor.inside = true;
    join(this.everyone, isNew);
    join(crowdOf(this.frontends, frontend), isNew);
    join(crowdOf(this.listeners, listener), isNew);
    if (ssl) join(this.secure, isNew);
  }

  /** For a visitor that is inside or waiting. */
  leave(visitor: Visitor): void {
    const { listener, frontend, ssl } = visitor.entrance;
    if (!visitor.inside) return this.stopWaiting(visitor);
    visitor.inside = false;
    this.everyone.active--;
    crowdOf(this.frontends, frontend).active--;
    crowdOf(this.listeners, listener).active--;
    if (ssl) this.secure.active--;
    if (this.waiting.size > 0) this.recheck();
  }

  /** While it is closed, everyone waits. */
  setClosed(closed: boolean): void {
    this.closed = closed;
    this.recheck();
  }

  /** Whether one more connection stays within one of `shares` equal parts of every `maxconn`. */
  hasRoom({ listener, frontend, maxconn, ssl }: Entrance, shares = 1): boolean {
    const global = this.limits.global();
    const fits = (crowd: Crowd | undefined, limit: number): boolean => ((crowd?.active ?? 0) + 1) * shares <= limit;
    return (
      fits(this.everyone, global.maxconn || Infinity) &&
      fits(this.frontends.get(frontend), this.limits.frontendMaxconn(frontend)) &&
      fits(this.listeners.get(listener), maxconn || Infinity) &&
      (!ssl || fits(this.secure, global.maxsslconn || Infinity))
    );
  }

  hasRateLimit({ frontend, ssl }: Entrance): boolean {
    const { maxconnrate, maxsessrate, maxsslrate } = this.limits.global();
    return maxconnrate + maxsessrate + (ssl ? maxsslrate : 0) + this.limits.frontendRate(frontend) > 0;
  }

  /** Lets in those who can come in now, one from each listener in turn. */
  recheck(): void {
    // A listener that is served goes to the end of the map, and so comes round again in this same loop.
    for (const [listener, line] of this.waiting) {
      const [visitor] = line;
      if (!visitor || !this.isOpenFor(visitor.entrance)) continue;
      line.delete(visitor);
      this.waiting.delete(listener);
      if (line.size > 0) this.waiting.set(listener, line);
      this.enter(visitor);
      visitor.onAdmitted();
    }
  }

  onTimer(): void {
    this.recheck();
  }

  private isOpenFor(entrance: Entrance): boolean {
    if (this.closed || !this.hasRoom(entrance)) return false;
    if (!this.hasRateLimit(entrance)) return true;
    const { maxconnrate, maxsessrate, maxsslrate } = this.limits.global();
    const allowed =
      this.everyone.rate.allows(maxconnrate) &&
      this.everyone.rate.allows(maxsessrate) &&
      (!entrance.ssl || this.secure.rate.allows(maxsslrate)) &&
      crowdOf(this.frontends, entrance.frontend).rate.allows(this.limits.frontendRate(entrance.frontend));
    if (!allowed) this.timer.ensure(clock.now + RATE_POLL);
    return allowed;
  }

  private stopWaiting(visitor: Visitor): void {
    const line = this.waiting.get(visitor.entrance.listener);
    if (line?.delete(visitor) && line.size === 0) this.waiting.delete(visitor.entrance.listener);
  }
}

function join(crowd: Crowd, isNew: boolean): void {
  crowd.active++;
  if (isNew) crowd.rate.count();
}

function crowdOf(crowds: Map<string, Crowd>, name: string): Crowd {
  let crowd = crowds.get(name);
  if (crowd === undefined) crowds.set(name, (crowd = new Crowd()));
  return crowd;
}
