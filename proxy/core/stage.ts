export const enum Stage {
  ConnectionRules,
  FrontendRules,
  BackendRules,
  /** Waiting for a server, in a queue if need be. */
  Assigning,
  Connecting,
  /** The request is on its way; no response yet. */
  Requesting,
  ResponseRules,
  Forwarding,
  Closed,
}

/**
 * Who ended a stream, as in HAProxy's logs: the Client or the Server (in lower case, their timeout), the Proxy's
 * rules, a Local reply, lack of a Resource, an Internal error, a server going Down or a better one coming Up, or an
 * operator's Kill.
 */
export type Cause = '-' | 'C' | 'c' | 'S' | 's' | 'P' | 'L' | 'R' | 'I' | 'D' | 'U' | 'K';

// The parts of `requestHolds` and `responseHolds`.
export const PEER_CONGESTED = 1;
export const BACKLOG_FULL = 2;
export const ONE_HOLD = 4;
