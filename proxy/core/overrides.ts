import type { Endpoint } from '../io/ip.ts';
import type { SocketOptions } from '../io/kernel/socket-options.ts';
import type { Speaker } from './server-protocol.ts';

/** What rules have changed for one stream alone. Every field is set here, so that all have one shape. */
export class Overrides {
  source: Endpoint | undefined = undefined;
  destination: Endpoint | undefined = undefined;
  clientTimeout: number | undefined = undefined;
  serverTimeout: number | undefined = undefined;
  tunnelTimeout: number | undefined = undefined;
  connectTimeout: number | undefined = undefined;
  queueTimeout: number | undefined = undefined;
  tarpitTimeout: number | undefined = undefined;
  retries: number | undefined = undefined;
  /** `set-bc-mark` and `set-bc-tos` */
  serverSocket: SocketOptions | undefined = undefined;
  speaker: Speaker | undefined = undefined;
  /** In place of `tune.bufsize`, for the part of a body that rules can see. */
  backlogLimit: number | undefined = undefined;
  /** `disable-l7-retry` */
  noReplay = false;
  /** The stream leaves no log line when it ends, as for `monitor-uri`. */
  unlogged = false;
  /** `x-reroute status`: what a server's response gets in place of its own status. */
  status: number | undefined = undefined;
  /** The status of a reply of our own, while its formats are being evaluated. */
  replyStatus: number | undefined = undefined;
}

export type TimeoutOverride = Extract<keyof Overrides, `${string}Timeout`>;
