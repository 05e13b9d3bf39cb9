import type { Place } from '../../config/diagnostics.ts';
import type { Condition } from '../../core/rule.ts';
import type { Format } from '../../expressions/sample.ts';
import type { Terms } from '../../protocols/spop/handshake.ts';
import type { Target } from '../logs/settings.ts';

declare module '../../config/slots.ts' {
  interface ProxySlots {
    spoeEngines: readonly Engine[];
  }
}

export const NO_ENGINES: readonly Engine[] = [];

/** In the order in which they occur. */
export const EVENTS = [
  'on-client-session',
  'on-frontend-tcp-request',
  'on-frontend-http-request',
  'on-backend-tcp-request',
  'on-backend-http-request',
  'on-server-session',
  'on-tcp-response',
  'on-http-response',
] as const;

export type SpoeEvent = (typeof EVENTS)[number];

export interface SpoeMessage {
  /** Gives the message as it stands in a frame. */
  encode: Format;
  /** Of its event. It also holds where the message is sent in a group. */
  condition: Condition | null;
}

/** The messages that share one frame: those of an event, or of a group. */
export interface Batch {
  /** As the log shows it: `EVENT:on-http-response`. */
  label: string;
  messages: readonly SpoeMessage[];
}

/** A `spoe-agent` section. */
export interface Agent extends Terms {
  name: string;
  place: Place;
  backend: string;
  /** In milliseconds; 0 for none. */
  timeout: number;
  prefix: string;
  continuesOnError: boolean;
  /** It may create process variables, besides those in `registered` and those that the config names. */
  createsVariables: boolean;
  registered: string[];
  /** The names, without scope and prefix, of the variables that tell how an exchange went. */
  reports: { error?: string; processTime?: string; totalTime?: string };
  logTargets: readonly Target[];
  logsErrorsOnly: boolean;
}

/** What one `filter spoe` line stands for. */
export interface Engine {
  name: string;
  agent: Agent;
  events: ReadonlyMap<SpoeEvent, Batch>;
  groups: ReadonlyMap<string, Batch>;
  /** For the log: this worker's exchanges, and those of them that failed. */
  counts: { processed: number; errors: number };
}
