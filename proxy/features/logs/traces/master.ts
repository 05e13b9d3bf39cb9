import type { Config, ConfigChange } from '../../../config/config.ts';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import type { Subsystem } from '../../../core/process/subsystem.ts';
import type { Target } from '../settings.ts';
import { configuredTraces } from './keywords.ts';
import type { Moment, SourceName, Trace, Traces } from './sources.ts';
import { type Describe, TRACE_STATE, type TraceKeys, Tracer, TRACES } from './tracer.ts';

declare module '../../../core/slots.ts' {
  interface MasterSlots {
    readonly traces: TraceMaster;
  }
}

/** Holds the settings of the traces for all processes, and traces what the master does itself. */
export class TraceMaster implements Subsystem {
  readonly number = 0;
  private readonly runtime: MasterRuntime;
  private readonly tracer = new Tracer(this);

  constructor(runtime: MasterRuntime) {
    this.runtime = runtime;
    runtime.workers.onJoin((worker) => this.tracer.isIdle || worker.send(TRACES, this.settings));
    runtime.workers.on(TRACE_STATE, ({ source, state }) => this.stateChanged(source, state));
  }

  get config(): Config {
    return this.runtime.config;
  }

  get settings(): Traces {
    return this.tracer.settings;
  }

  apply({ config }: ConfigChange): void {
    void this.change(configuredTraces(config));
  }

  /** Resolves once every worker has the new settings. */
  async change(settings: Traces): Promise<void> {
    const wasIdle = this.tracer.isIdle;
    this.tracer.configure(settings);
    if (!wasIdle || !this.tracer.isIdle) await this.runtime.workers.gather(TRACES, settings);
  }

  report(source: SourceName, moment: Moment, about: TraceKeys, describe: Describe): void {
    this.tracer.report(source, moment, about, describe);
  }

  write(target: Target, text: string): void {
    this.runtime.logs.note(target, text);
  }

  stateChanged(source: SourceName, state: Trace['state']): void {
    this.settings[source].state = state;
    this.tracer.configure(this.settings);
    this.runtime.workers.broadcast(TRACES, this.settings);
  }
}
