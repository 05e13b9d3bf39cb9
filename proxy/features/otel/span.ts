import { performance } from 'node:perf_hooks';
import { wallTime } from '../../io/clock.ts';
import { randomId, type SpanContext } from './context.ts';
import type { SamplerConfig } from './pipeline-config.ts';

export type Value = string | number | boolean;
export type Attributes = Record<string, Value>;

/** In the order of the SDK's numbers. */
export const SPAN_KINDS = ['internal', 'server', 'client', 'producer', 'consumer'] as const;
export const STATUS_CODES = ['unset', 'ok', 'error'] as const;

/** Milliseconds since 1970, with a fraction. */
export function preciseTime(): number {
  return wallTime(performance.now());
}

/** The ratio is applied to the end of the trace id, which is the part that W3C asks to be random. */
function isSampled(sampler: SamplerConfig, traceId: string, parent: SpanContext | null): boolean {
  if (parent && sampler.followsParent) return parent.sampled;
  return sampler.ratio >= 1 || parseInt(traceId.slice(19), 16) < sampler.ratio * 2 ** 52;
}

/** What is gathered for a sampled span. */
export interface Recording {
  name: string;
  readonly kind: number;
  readonly startTime: number;
  endTime: number;
  readonly attributes: Attributes;
  readonly events: { name: string; time: number; attributes: Attributes }[];
  readonly links: { context: SpanContext; attributes: Attributes }[];
  status: { code: number; message: string } | null;
}

/**
 * A span while its stream runs. The SDK sees it only if it is sampled, and only once it has ended: so an unsampled
 * one is no more than its ids, and none is lost while the SDK loads.
 */
export class Span implements SpanContext {
  /** As the config calls it. */
  readonly label: string;
  readonly parent: SpanContext | null;
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
  readonly remote = false;
  readonly traceState: string;
  baggage: string;
  readonly ofResponse: boolean;
  readonly recording: Recording | null;
  ended = false;

  constructor(label: string, kind: number, from: SpanContext | null, sampler: SamplerConfig, ofResponse: boolean) {
    const parent = from !== null && from.traceId !== '' ? from : null;
    this.label = label;
    this.parent = parent;
    this.traceId = parent ? parent.traceId : randomId(32);
    this.spanId = randomId(16);
    this.sampled = isSampled(sampler, this.traceId, parent);
    this.traceState = parent ? parent.traceState : '';
    this.baggage = from ? from.baggage : '';
    this.ofResponse = ofResponse;
    this.recording = this.sampled
      ? { name: label, kind, startTime: preciseTime(), endTime: 0, attributes: {}, events: [], links: [], status: null }
      : null;
  }
}

export interface LogRecord {
  severity: number;
  severityText: string;
  eventName: string | undefined;
  time: number;
  body: Value | undefined;
  attributes: Attributes;
  span: SpanContext | undefined;
}
