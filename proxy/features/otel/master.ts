import type { Workers } from '../../core/process/channel.ts';
import type { Controls } from './model.ts';
import { OVERRIDES } from './worker.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly otel: OtelMaster;
  }
}

/** Keeps what an operator has changed about the filters. That lasts through reloads, and is given to new workers. */
export class OtelMaster {
  overrides: Partial<Controls> | null = null;
  private readonly workers: Workers;

  constructor(workers: Workers) {
    this.workers = workers;
    workers.onJoin((worker) => {
      if (this.overrides) worker.send(OVERRIDES, this.overrides);
    });
  }

  async override(change: Partial<Controls>): Promise<void> {
    this.overrides = { ...this.overrides, ...change };
    await this.workers.gather(OVERRIDES, this.overrides);
  }
}
