import type { ConfigChange } from '../../config/config.ts';

/** The long-lived part of a feature, in the master or in a worker. */
export interface Subsystem {
  /** The master only: slow work that a config needs before it can serve, such as DNS. A ConfigError refuses it. */
  prepare?(change: ConfigChange): Promise<void>;
  /**
   * The config changes, at start-up too. It cannot fail, and its cost should follow `added` and `removed`. What the
   * master sends from here reaches the workers just after the config, and before any request that uses it.
   */
  apply(change: ConfigChange): void;
  /** The master only: a graceful stop has begun, and another process may be taking over. */
  handOver?(): Promise<void>;
  /** The process is about to exit: flush and close. */
  stop?(): void | Promise<void>;
}
