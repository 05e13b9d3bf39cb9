import type { WorkerLink, Workers } from '../../../core/process/channel.ts';
import { clock, tick } from '../../../io/clock.ts';
import { Timer } from '../../../io/timer.ts';
import { ConnectionLimiter, type ConnectionOrigin, type CountedConnection } from './connection-limiter.ts';
import type { LimitOverrides } from './limits.ts';
import { ADMITTED, ARRIVED, LEFT, MUST_ASK, OVERRIDES } from './topics.ts';

const CALM_AFTER = 5000;

/**
 * The master's side of `Admission`. When a worker first asks, every worker is made to declare its connections and to
 * ask from then on, so that the count here is exact. Once the load is well below the limits they go back to deciding
 * by themselves, and connections no longer wait for the master.
 */
export class AdmissionMaster {
  readonly limiter = new ConnectionLimiter();
  private readonly workers: Workers;
  private readonly connections = new Map<WorkerLink, Map<number, CountedConnection>>();
  /** The listeners for which workers have asked for admission since the load was last checked. */
  private readonly recent = new Map<string, ConnectionOrigin>();
  private readonly timer = new Timer(this);
  private counting = false;

  constructor(workers: Workers) {
    this.workers = workers;
    workers.on(ARRIVED, ({ ticket, origin, admitted }, worker) => {
      tick();
      const connection = { origin, admitted, onAdmitted: () => worker.send(ADMITTED, ticket) };
      this.connections.get(worker)?.set(ticket, connection);
      if (admitted) return this.limiter.enter(connection, false);
      this.recent.set(origin.listener, origin);
      if (!this.counting) this.startCounting();
      if (this.limiter.request(connection)) connection.onAdmitted();
    });
    workers.on(LEFT, (ticket, worker) => {
      const connection = this.connections.get(worker)?.get(ticket);
      this.connections.get(worker)?.delete(ticket);
      tick();
      if (connection) this.limiter.leave(connection);
    });
    workers.onJoin((worker) => {
      this.connections.set(worker, new Map());
      worker.send(OVERRIDES, this.limiter.limits.overrides);
      if (this.counting) worker.send(MUST_ASK, true);
    });
    workers.onLeave((worker) => {
      const connections = [...(this.connections.get(worker)?.values() ?? [])];
      this.connections.delete(worker);
      for (const connection of connections.sort((a, b) => Number(a.admitted) - Number(b.admitted)))
        this.limiter.leave(connection);
    });
  }

  async override(change: (overrides: LimitOverrides) => void): Promise<void> {
    const { limits } = this.limiter;
    change(limits.overrides);
    limits.override(limits.overrides);
    this.limiter.recheck();
    await this.workers.gather(OVERRIDES, limits.overrides);
  }

  onTimer(): void {
    const { limiter } = this;
    const shares = 2 * this.workers.all.length;
    const isCalm = (origin: ConnectionOrigin): boolean =>
      limiter.hasRoom(origin, shares) && !limiter.hasRateLimit(origin);
    const origins = [...this.recent.values()];
    for (const connections of this.connections.values())
      for (const { origin } of connections.values()) origins.push(origin);
    this.recent.clear();
    this.counting = limiter.hasWaiters || !origins.every(isCalm);
    if (this.counting) this.timer.ensure(clock.now + CALM_AFTER);
    else this.workers.broadcast(MUST_ASK, false);
  }

  private startCounting(): void {
    this.counting = true;
    this.limiter.setClosed(true);
    void this.workers.gather(MUST_ASK, true).then(() => {
      this.limiter.setClosed(false);
      this.timer.ensure(tick() + CALM_AFTER);
    });
  }
}
