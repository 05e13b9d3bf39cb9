import { clock } from '../../io/clock.ts';

/** When a server or a backend last changed state, and how much it has been down. */
export class History {
  changedAt: number;
  /** How often it went down. */
  downs = 0;
  private isUp: boolean;
  private pastDowntime = 0;

  constructor(since: number, isUp: boolean) {
    this.changedAt = since;
    this.isUp = isUp;
  }

  /** Seconds since the last change of state. */
  get age(): number {
    return Math.floor((clock.now - this.changedAt) / 1000);
  }

  get downtime(): number {
    return Math.floor((this.pastDowntime + (this.isUp ? 0 : clock.now - this.changedAt)) / 1000);
  }

  /** Records the state. It counts as a change only if it differs from the last one. */
  noteState(isUp: boolean): void {
    if (isUp !== this.isUp) this.noteChange(isUp);
  }

  noteChange(isUp: boolean): void {
    if (!this.isUp) this.pastDowntime += clock.now - this.changedAt;
    else if (!isUp) this.downs++;
    this.isUp = isUp;
    this.changedAt = clock.now;
  }
}
