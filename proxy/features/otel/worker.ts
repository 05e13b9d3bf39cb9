import type { ConfigChange } from '../../config/config.ts';
import { topic } from '../../core/process/channel.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import type { Stream } from '../../core/stream.ts';
import { clock } from '../../io/clock.ts';
import { say } from '../../io/console.ts';
import { LEVELS } from '../logs/settings.ts';
import type { Controls, FilterModel } from './model.ts';
import { type ExportCounts, Pipeline, type PipelineOwner, type Signal } from './pipeline.ts';
import { StreamTrace } from './trace.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly otel: OtelWorker;
  }
}

export type OtelCounts = Record<Signal, ExportCounts> & {
  streams: { traced: number; skipped: number; errors: number };
};

export function noCounts(): OtelCounts {
  const none = (): ExportCounts => ({ exported: 0, dropped: 0, failed: 0 });
  return { traces: none(), metrics: none(), logs: none(), streams: { traced: 0, skipped: 0, errors: 0 } };
}

/** What an operator has set for all filters, over their own settings. */
export const OVERRIDES = topic<Partial<Controls>>('otel.overrides');
export const COUNTS = topic<null, OtelCounts>('otel.counts');

const LOG_INTERVAL = 1000;

/** The pipelines of one worker. One whose settings a reload leaves alone goes on, with its queue and its totals. */
export class OtelWorker implements Subsystem, PipelineOwner {
  readonly counts = noCounts();
  private readonly runtime: WorkerRuntime;
  private readonly pipelines = new Set<Pipeline>();
  private readonly byModel = new Map<FilterModel, Pipeline>();
  private overrides: Partial<Controls> = {};
  private loggedAt = -Infinity;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    runtime.master.on(OVERRIDES, (overrides) => void (this.overrides = overrides));
    runtime.master.on(COUNTS, () => this.counts);
  }

  apply({ added, removed }: ConfigChange): void {
    for (const { otel } of added) {
      for (const model of otel.filters) {
        const known = [...this.pipelines].find(({ key, isClosing }) => key === model.pipelineKey && !isClosing);
        const pipeline = known ?? new Pipeline(model, this);
        pipeline.retain();
        this.pipelines.add(pipeline);
        this.byModel.set(model, pipeline);
      }
    }
    for (const { otel } of removed) {
      for (const model of otel.filters) {
        this.byModel.get(model)?.release();
        this.byModel.delete(model);
      }
    }
  }

  async stop(): Promise<void> {
    await Promise.all([...this.pipelines].map((pipeline) => pipeline.close()));
  }

  attach(stream: Stream, model: FilterModel): StreamTrace | null {
    const { overrides, counts } = this;
    const rate = overrides.rate ?? model.controls.rate;
    const wanted = !(overrides.disabled ?? model.controls.disabled) && (rate >= 100 || Math.random() * 100 < rate);
    const pipeline = wanted ? this.byModel.get(model) : undefined;
    if (pipeline) counts.streams.traced++;
    else counts.streams.skipped++;
    return pipeline ? new StreamTrace(stream, model, pipeline) : null;
  }

  /** True if the error ends the stream's tracing. */
  noteError(stream: Stream, model: FilterModel, message: string): boolean {
    const { hardErrors, logging } = { ...model.controls, ...this.overrides };
    this.counts.streams.errors++;
    const wanted = logging === 'on' || (logging === 'dontlog-normal' && hardErrors);
    if (wanted && clock.now - this.loggedAt >= LOG_INTERVAL) {
      this.loggedAt = clock.now;
      const level = LEVELS.indexOf(hardErrors ? 'err' : 'warning');
      this.runtime.logs.say(stream, model.logTargets, level, `OpenTelemetry filter '${model.id}': ${message}`);
    }
    return hardErrors;
  }

  warn(message: string): void {
    say('warning', `OpenTelemetry: ${message}`);
  }

  forget(pipeline: Pipeline): void {
    this.pipelines.delete(pipeline);
  }
}
