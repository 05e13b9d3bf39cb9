import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';

interface Pinged {
  isIdle(): boolean;
  ping(): void;
  close(): void;
}

/** `idle-ping`: closes an idle connection whose peer has not answered one ping by the time of the next. */
export class IdlePing {
  private readonly interval: number;
  private readonly connection: Pinged;
  private readonly timer = new Timer(this);
  private unanswered = false;

  constructor(interval: number, connection: Pinged) {
    this.interval = interval;
    this.connection = connection;
    this.timer.ensure(clock.now + interval);
  }

  onTimer(): void {
    const idle = this.connection.isIdle();
    if (idle && this.unanswered) return this.connection.close();
    this.unanswered = idle;
    if (idle) this.connection.ping();
    this.timer.ensure(clock.now + this.interval);
  }

  onAnswer(): void {
    this.unanswered = false;
  }

  stop(): void {
    this.timer.cancel();
  }
}
