import type { Config } from '../config/config.ts';
import type { Workers } from './process/channel.ts';
import type { ProcessControl } from './process/control.ts';
import type { MasterSlots } from './slots.ts';

/** Everything in the master that outlives a config. Runtime commands reach it as `context.master`. */
export interface MasterRuntime extends MasterSlots {
  readonly workers: Workers;
  readonly process: ProcessControl;
  /** Set before the first `apply`; a subsystem's constructor cannot use it. */
  readonly config: Config;
}
