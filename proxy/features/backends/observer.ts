import type { Check } from './checks/check.ts';
import type { Server } from './server.ts';
import type { ServerStatus } from './status.ts';
import type { AffectedStreams } from './topics.ts';

/** In the master: hears of what happens to servers between reloads. */
export interface ServerObserver {
  added(server: Server): void;
  removed(server: Server): void;
  /** A check has a result that moved its count, or differs from the last. Any `changed` that it causes comes next. */
  checked(check: Check): void;
  /** `message` is what the log says after the server's name. */
  changed(server: Server, old: ServerStatus, message: string, impact: Promise<AffectedStreams>): void;
}
