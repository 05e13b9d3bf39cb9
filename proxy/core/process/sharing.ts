// Workers accept on the same sockets, and the kernel gives a burst of connections to whichever is awake. Left so, one
// worker can end up with nearly all of a load balancer's long-lived connections. Node 20 has no SO_REUSEPORT to
// prevent that, so a worker that is well ahead passes new connections, through the master, to the one with the fewest.
import { driver } from '../../io/chosen-driver.ts';
import { clock } from '../../io/clock.ts';
import type { SocketTransfer } from '../../io/driver.ts';
import { Timer } from '../../io/timer.ts';
import type { Transport } from '../../io/transport.ts';
import type { WorkerRuntime } from '../runtime.ts';
import { topic } from './channel.ts';

export const OPEN_COUNT = topic<{ number: number; count: number }>('sharing.count');
/** Answered once the master and the worker of this number have both shown that they are not stuck. */
export const IS_AWAKE = topic<number>('sharing.is-awake');
export const HAND_OVER = topic<{ key: string; number: number }>('sharing.hand-over');

/** A large change is reported after the first delay, any other after the second. */
const [URGENT_DELAY, REPORT_DELAY] = [2, 50];
/** Passing one costs about as much as ten requests, so short-lived connections must not all be passed. */
const BURST = 1000;
const PER_SECOND = 50;
const ANSWER_PATIENCE = 250;

/** Connections that wait to hear from the worker that they are meant for. One that has been sent cannot be taken back. */
interface Offer {
  connections: [key: string, transport: Transport][];
  timer: Timer;
  /** They were kept after all, and no more are offered until the answer comes. */
  overdue: boolean;
}

/** A worker's side of the sharing. The master's is in assembly/sharing-relay.ts. */
export class ConnectionSharing {
  private readonly runtime: WorkerRuntime;
  /** The open connections of the other workers, by number, as last heard. */
  private readonly others = new Map<number, number>();
  private readonly offers = new Map<number, Offer>();
  private readonly adopt: (key: string, transport: Transport) => void;
  private readonly timer = new Timer(this);
  private reported = 0;
  private budget = BURST;
  private passedAt = clock.now;

  constructor(runtime: WorkerRuntime, adopt: (key: string, transport: Transport) => void) {
    this.runtime = runtime;
    this.adopt = adopt;
    for (let number = 1; number <= runtime.count; number++) if (number !== runtime.number) this.others.set(number, 0);
    runtime.master.on(OPEN_COUNT, ({ number, count }) => {
      if (this.others.has(number)) this.others.set(number, count);
    });
    runtime.master.on(HAND_OVER, ({ key }, handle) => {
      if (handle && driver.transfer) adopt(key, driver.transfer.attach(handle));
    });
  }

  /** A connection has opened or closed. */
  noteChange(): void {
    const isLarge = Math.abs(this.runtime.sessions.all.length - this.reported) > 16 + (this.reported >> 2);
    this.timer.ensure(clock.now + (isLarge ? URGENT_DELAY : REPORT_DELAY));
  }

  onTimer(): void {
    const { master, number, sessions } = this.runtime;
    master.send(OPEN_COUNT, { number, count: (this.reported = sessions.all.length) });
  }

  /** True if another worker gets this new connection. */
  passOn(key: string, transport: Transport): boolean {
    let [number, fewest] = [0, Infinity];
    for (const [other, count] of this.others) {
      if (count < fewest && !this.offers.get(other)?.overdue) [number, fewest] = [other, count];
    }
    const isAhead = this.runtime.sessions.all.length > fewest + 2 + (fewest >> 4);
    if (!isAhead || !driver.transfer || !this.spend()) return false;
    this.others.set(number, fewest + 1);
    (this.offers.get(number) ?? this.makeOffer(number, driver.transfer)).connections.push([key, transport]);
    return true;
  }

  /** This worker is about to stop, and serves what it has not passed on yet. */
  keepAll(): void {
    for (const offer of this.offers.values()) this.keep(offer);
  }

  private makeOffer(number: number, transfer: SocketTransfer): Offer {
    const { master } = this.runtime;
    const offer: Offer = { connections: [], timer: new Timer({ onTimer: () => this.keep(offer) }), overdue: false };
    const handOver = (): void => {
      for (const [key, transport] of offer.connections.splice(0)) {
        const handle = transfer.detach(transport);
        const close = (): void => handle.close();
        master.call(HAND_OVER, { key, number }, handle).then(close, close);
      }
    };
    this.offers.set(number, offer);
    offer.timer.ensure(clock.now + ANSWER_PATIENCE);
    void master
      .call(IS_AWAKE, number)
      .then(handOver, () => this.keep(offer))
      .finally(() => this.offers.delete(number));
    return offer;
  }

  private keep(offer: Offer): void {
    offer.overdue = true;
    for (const [key, transport] of offer.connections.splice(0)) this.adopt(key, transport);
  }

  private spend(): boolean {
    this.budget = Math.min(BURST, this.budget + ((clock.now - this.passedAt) * PER_SECOND) / 1000);
    this.passedAt = clock.now;
    if (this.budget < 1) return false;
    this.budget--;
    return true;
  }
}
