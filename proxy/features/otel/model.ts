import type { Condition } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import type { Target } from '../logs/settings.ts';
import type { InstrumentConfig, PipelineConfig } from './pipeline-config.ts';
import type { StreamTrace } from './trace.ts';

/** In the order in which they fire. */
export const EVENTS = [
  'on-stream-start',
  'on-client-session-start',
  'on-frontend-tcp-request',
  'on-http-wait-request',
  'on-http-body-request',
  'on-frontend-http-request',
  'on-switching-rules-request',
  'on-backend-set',
  'on-backend-tcp-request',
  'on-backend-http-request',
  'on-process-server-rules-request',
  'on-http-process-request',
  'on-tcp-rdp-cookie-request',
  'on-process-sticking-rules-request',
  'on-http-headers-request',
  'on-http-end-request',
  'on-server-unavailable',
  'on-server-session-start',
  'on-tcp-response',
  'on-http-wait-response',
  'on-process-store-rules-response',
  'on-http-response',
  'on-http-headers-response',
  'on-http-end-response',
  'on-http-reply',
  'on-client-session-end',
  'on-server-session-end',
  'on-stream-stop',
  'on-idle-timeout',
] as const;

export type EventName = (typeof EVENTS)[number];

/** A set of events, one bit each. */
export function eventMask(...names: EventName[]): number {
  return names.reduce((mask, name) => mask | (1 << EVENTS.indexOf(name)), 0);
}

export function eventRange(first: EventName, last: EventName): number {
  return eventMask(...EVENTS.slice(EVENTS.indexOf(first), EVENTS.indexOf(last) + 1));
}

export type Step = (trace: StreamTrace, stream: Stream) => void;

/** A compiled `otel-scope` section. */
export interface ScopeModel {
  readonly name: string;
  event: EventName | null;
  condition: Condition | null;
  idleTimeout: number;
  steps: Step[];
}

/** What the runtime API can change. */
export interface Controls {
  disabled: boolean;
  hardErrors: boolean;
  /** The percentage of streams that the filter attaches to. */
  rate: number;
  logging: 'off' | 'on' | 'dontlog-normal';
}

/** One `filter opentelemetry` line, with all that its files say. */
export interface FilterModel {
  readonly id: string;
  readonly controls: Readonly<Controls>;
  readonly requireContext: boolean;
  readonly logTargets: readonly Target[];
  /** By the position of their event in EVENTS. */
  readonly scopes: readonly (readonly ScopeModel[])[];
  /** The events that have any. */
  readonly events: number;
  readonly groups: ReadonlyMap<string, readonly ScopeModel[]>;
  readonly pipeline: PipelineConfig;
  readonly instruments: readonly InstrumentConfig[];
  /** Equal for filters that can share their exporters. */
  readonly pipelineKey: string;
}
