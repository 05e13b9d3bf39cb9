import { setTimeout as delay } from 'node:timers/promises';
import type { FilterModel } from './model.ts';
import type { Sdk } from './sdk.ts';
import type { Attributes, LogRecord, Span } from './span.ts';

export const SIGNALS = ['traces', 'metrics', 'logs'] as const;
export type Signal = (typeof SIGNALS)[number];

/** Of spans or log records; for metrics, of exports. */
export interface ExportCounts {
  exported: number;
  /** The queue was full. */
  dropped: number;
  /** The collector refused them or did not answer. */
  failed: number;
}

export interface Measurement {
  name: string;
  value: number;
  attributes: Attributes;
}

export interface PipelineOwner {
  readonly counts: Record<Signal, ExportCounts>;
  warn(message: string): void;
  forget(pipeline: Pipeline): void;
}

const MAX_EARLY_MEASUREMENTS = 20_000;
/** A dead collector must not hold up a stop. */
const SHUTDOWN_TIMEOUT = 3000;

/** The way from streams to the exporters of one YAML file. It never makes a stream wait, and its queues are bounded. */
export class Pipeline {
  readonly key: string;
  private readonly model: FilterModel;
  private readonly owner: PipelineOwner;
  private readonly loading: Promise<void>;
  private sdk: Sdk | null = null;
  /** What has come while the SDK loads. Null after that. */
  private early: ((sdk: Sdk) => void)[] | null = [];
  /** Accepted, and not yet exported or given up. */
  private readonly queued: Record<Signal, number> = { traces: 0, metrics: 0, logs: 0 };
  private readonly failing = new Set<Signal>();
  /** The filter lines and the streams that use it. */
  private users = 0;
  private closing: Promise<void> | null = null;

  constructor(model: FilterModel, owner: PipelineOwner) {
    this.key = model.pipelineKey;
    this.model = model;
    this.owner = owner;
    this.loading = this.load();
  }

  retain(): void {
    this.users++;
  }

  release(): void {
    if (--this.users === 0) void this.close();
  }

  addSpan(span: Span): void {
    if (!this.admit('traces', this.model.pipeline.traces!.batch.maxQueueSize)) return;
    if (this.sdk) this.sdk.addSpan(span);
    else this.early?.push((sdk) => sdk.addSpan(span));
  }

  addLog(record: LogRecord): void {
    if (!this.admit('logs', this.model.pipeline.logs!.batch.maxQueueSize)) return;
    if (this.sdk) this.sdk.addLog(record);
    else this.early?.push((sdk) => sdk.addLog(record));
  }

  measure(measurement: Measurement): void {
    if (this.sdk) this.sdk.measure(measurement);
    else if (this.admit('metrics', MAX_EARLY_MEASUREMENTS)) this.early?.push((sdk) => sdk.measure(measurement));
  }

  get isClosing(): boolean {
    return this.closing !== null;
  }

  /** Exports what is queued. */
  close(): Promise<void> {
    return (this.closing ??= this.loading
      .then(() => Promise.race([this.sdk?.shutdown(), delay(SHUTDOWN_TIMEOUT, undefined, { ref: false })]))
      .then(() => this.owner.forget(this)));
  }

  private admit(signal: Signal, limit: number): boolean {
    const hasRoom = this.queued[signal] < limit && (this.sdk !== null || this.early !== null);
    if (hasRoom) this.queued[signal]++;
    else this.owner.counts[signal].dropped++;
    return hasRoom;
  }

  private onExport(signal: Signal, count: number, error: Error | null): void {
    this.queued[signal] -= count;
    this.owner.counts[signal][error ? 'failed' : 'exported'] += count;
    if (!error) return void this.failing.delete(signal);
    if (!this.failing.has(signal)) this.owner.warn(`cannot export ${signal}: ${describe(error)}`);
    this.failing.add(signal);
  }

  private async load(): Promise<void> {
    try {
      const { Sdk } = await import('./sdk.ts');
      const sdk = new Sdk((signal, count, error) => this.onExport(signal, count, error));
      await sdk.start(this.model.pipeline, this.model.instruments);
      this.sdk = sdk;
      for (const work of this.early!) work(sdk);
    } catch (error) {
      this.owner.warn(`the exporters cannot be started: ${describe(error as Error)}`);
      for (const signal of SIGNALS) this.owner.counts[signal].dropped += this.queued[signal];
    }
    this.early = null;
  }
}

function describe(error: NodeJS.ErrnoException): string {
  return error.message || (error.code ?? error.name);
}
