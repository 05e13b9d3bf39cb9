import type { ConfigChange } from '../config/config.ts';
import type { MasterLink } from '../core/process/channel.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import { PING } from './topics.ts';

const ROUNDS = 4;

/** A worker's watchdog on the master. Rounds are counted rather than time, so that a pause of the machine condemns nobody. */
export class MasterWatch implements Subsystem {
  private readonly master: MasterLink;
  private timeout = 0;
  private timer: NodeJS.Timeout | undefined;
  private silentRounds = 0;

  constructor(master: MasterLink) {
    this.master = master;
  }

  get isStuck(): boolean {
    return this.silentRounds > ROUNDS;
  }

  apply({ config }: ConfigChange): void {
    const timeout = config.global.process.watchdogTimeout;
    if (timeout === this.timeout) return;
    clearInterval(this.timer);
    this.timeout = timeout;
    if (timeout > 0) this.timer = setInterval(() => this.round(), timeout / ROUNDS).unref();
  }

  private round(): void {
    if (this.silentRounds++ > 0) return;
    const heard = (): void => void (this.silentRounds = 0);
    this.master.call(PING, null).then(heard, heard);
  }
}
