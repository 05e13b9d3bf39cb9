import type { ServerConfig } from '../config/server.ts';
import type { Pool } from './pool.ts';

/** What the core knows of a live server. The feature that keeps servers extends this interface with the rest. */
export interface Server {
  readonly name: string;
  config: ServerConfig;
  /** Made when a stream first needs it. */
  pool: Pool | null;
}
