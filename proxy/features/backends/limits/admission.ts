import type { BindConfig } from '../../../config/bind.ts';
import type { Config } from '../../../config/config.ts';
import type { MasterLink } from '../../../core/process/channel.ts';
import type { WorkerRuntime } from '../../../core/runtime.ts';
import type { Listener, Session } from '../../../core/session.ts';
import { tick } from '../../../io/clock.ts';
import { reportFault } from '../../../io/faults.ts';
import { ConnectionLimiter, type ConnectionOrigin, type CountedConnection } from './connection-limiter.ts';
import { ConnectionShedder } from './shedding.ts';
import { ADMITTED, ARRIVED, LEFT, MUST_ASK, OVERRIDES } from './topics.ts';

declare module '../../../core/slots.ts' {
  interface SessionSlots {
    admission: Client | null;
  }
}

/** A connection that waits here has been accepted and has a descriptor, so their number needs a bound. */
const DEFAULT_BACKLOG = 4096;

class Client implements CountedConnection {
  readonly origin: ConnectionOrigin;
  readonly session: Session;
  readonly start: (session: Session) => void;
  admitted = false;
  /** The id by which the master knows it, or 0 if the master does not know of it. */
  ticket = 0;

  constructor(origin: ConnectionOrigin, session: Session, start: (session: Session) => void) {
    this.origin = origin;
    this.session = session;
    this.start = start;
  }

  onAdmitted(): void {
    process.nextTick(() => {
      if (this.session.closed) return;
      tick();
      try {
        this.start(this.session);
      } catch (error) {
        reportFault(error);
        turnAway(this.session);
      }
    });
  }
}

function turnAway(session: Session): void {
  session.transport?.destroy(true);
  session.close();
}

/**
 * Applies the limits on client connections in a worker. One of several admits by itself only within its share of
 * each limit; beyond that, and for rates, the master counts for all of them. See `AdmissionMaster`.
 */
export class Admission {
  readonly limiter = new ConnectionLimiter();
  private readonly master: MasterLink;
  private readonly workers: number;
  private readonly asking = new Map<number, Client>();
  /** How many of `asking` are at each listener. */
  private readonly askingAt = new Map<string, number>();
  private readonly origins = new WeakMap<Listener, { bind: BindConfig; origin: ConnectionOrigin }>();
  private readonly shedder = new ConnectionShedder();
  private mustAsk = false;
  private lastTicket = 0;

  constructor(runtime: WorkerRuntime) {
    const { master, count } = runtime;
    this.master = master;
    this.workers = count;
    master.on(OVERRIDES, (overrides) => {
      this.limiter.limits.override(overrides);
      this.limiter.recheck();
    });
    master.on(MUST_ASK, (mustAsk) => {
      this.mustAsk = mustAsk;
      if (!mustAsk) return;
      for (const { admission } of runtime.sessions.all)
        if (admission?.admitted && !admission.ticket) this.declare(admission);
    });
    master.on(ADMITTED, (ticket) => {
      const client = this.asking.get(ticket);
      if (!client) return;
      this.stopAsking(client);
      this.limiter.enter(client);
      client.onAdmitted();
    });
  }

  apply(config: Config): void {
    this.limiter.apply(config);
  }

  admit(session: Session, start: (session: Session) => void): void {
    const { limiter, workers } = this;
    if (session.runtime.memoryIsShort && this.shedder.sheds(session)) return turnAway(session);
    const origin = this.originOf(session.listener);
    const client = new Client(origin, session, start);
    session.admission = client;
    if (workers === 1) {
      if (limiter.request(client)) return start(session);
    } else if (!this.mustAsk && limiter.hasRoom(origin, workers) && !limiter.hasRateLimit(origin)) {
      limiter.enter(client);
      return start(session);
    } else {
      this.declare(client);
      this.asking.set(client.ticket, client);
      this.askingAt.set(origin.listener, (this.askingAt.get(origin.listener) ?? 0) + 1);
    }
    const waiting = this.askingAt.get(origin.listener) ?? limiter.waitingAt(origin.listener);
    if (waiting > (session.listener.bind.backlog || DEFAULT_BACKLOG)) turnAway(session);
  }

  leave(session: Session): void {
    const client = session.admission;
    if (client === null) return;
    session.admission = null;
    if (client.ticket !== 0) {
      this.master.send(LEFT, client.ticket);
      if (!client.admitted) this.stopAsking(client);
    }
    this.limiter.leave(client);
  }

  private declare(client: Client): void {
    client.ticket = ++this.lastTicket;
    this.master.send(ARRIVED, { ticket: client.ticket, origin: client.origin, admitted: client.admitted });
  }

  private stopAsking({ ticket, origin: { listener } }: Client): void {
    this.asking.delete(ticket);
    const left = (this.askingAt.get(listener) ?? 1) - 1;
    if (left > 0) this.askingAt.set(listener, left);
    else this.askingAt.delete(listener);
  }

  private originOf(listener: Listener): ConnectionOrigin {
    const { key, frontend, bind } = listener;
    const known = this.origins.get(listener);
    if (known?.bind === bind) return known.origin;
    const origin = {
      listener: key,
      frontend: frontend.name,
      maxconn: bind.maxconn,
      reserved: bind.reserved,
      ssl: bind.tls !== null,
    };
    this.origins.set(listener, { bind, origin });
    return origin;
  }
}
