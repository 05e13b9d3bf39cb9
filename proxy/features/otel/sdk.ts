import {
  type Context,
  type HrTime,
  type Meter,
  ROOT_CONTEXT,
  type SpanContext as SdkContext,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import type { Logger } from '@opentelemetry/api-logs';
import { type ExportResult, ExportResultCode, millisToHrTime, TraceState } from '@opentelemetry/core';
import { defaultResource, type Resource, resourceFromAttributes } from '@opentelemetry/resources';
import { fromConfigText } from '../../config/diagnostics.ts';
import type { SpanContext } from './context.ts';
import { createExporter, type Exporter, type Payloads, loadAllExporters } from './exporters.ts';
import { AGGREGATIONS, type InstrumentConfig, type PipelineConfig, type SignalConfig } from './pipeline-config.ts';
import type { Measurement, Signal } from './pipeline.ts';
import type { Attributes, LogRecord, Span } from './span.ts';

type Recorder = (value: number, attributes: Attributes) => void;
type OnExport = (signal: Signal, count: number, error: Error | null) => void;

/** The exporters time out by themselves, and report it. The processors must not move on before they have. */
const PROCESSOR_TIMEOUT = 2 ** 31 - 1;

/** The OpenTelemetry SDK, set up for one pipeline. Only the signals that it has are loaded. */
export class Sdk {
  private readonly onExport: OnExport;
  private readonly providers: { shutdown(): Promise<void> }[] = [];
  private tracer: Tracer | null = null;
  private logger: Logger | null = null;
  private readonly instruments = new Map<string, Recorder>();
  /** The span that is being handed over. Its ids were chosen when it began. */
  private span: Span | null = null;

  constructor(onExport: OnExport) {
    this.onExport = onExport;
  }

  async start({ traces, metrics, logs }: PipelineConfig, instruments: readonly InstrumentConfig[]): Promise<void> {
    if (traces) await this.startTraces(traces);
    if (metrics && instruments.length > 0) await this.startMetrics(metrics, instruments);
    if (logs) await this.startLogs(logs);
  }

  async shutdown(): Promise<void> {
    await Promise.allSettled(this.providers.map((provider) => provider.shutdown()));
  }

  addSpan(span: Span): void {
    const { name, kind, startTime, endTime, attributes, events, links, status } = span.recording!;
    this.span = span;
    const made = this.tracer!.startSpan(
      name === span.label ? fromConfigText(name) : name,
      {
        kind,
        startTime: timeOf(startTime),
        links: links.map((link) => ({ context: toSdk(link.context), attributes: link.attributes })),
      },
      contextOf(span.parent),
    );
    this.span = null;
    made.setAttributes(attributes);
    for (const event of events) made.addEvent(event.name, event.attributes, timeOf(event.time));
    if (status) made.setStatus(status);
    made.end(timeOf(Math.max(endTime, startTime)));
  }

  addLog({ severity, severityText, eventName, time, body, attributes, span }: LogRecord): void {
    const context = contextOf(span ?? null);
    this.logger!.emit({
      severityNumber: severity,
      severityText,
      eventName,
      timestamp: timeOf(time),
      body,
      attributes,
      context,
    });
  }

  measure({ name, value, attributes }: Measurement): void {
    this.instruments.get(name)?.(value, attributes);
  }

  private async startTraces(config: NonNullable<PipelineConfig['traces']>): Promise<void> {
    const { AlwaysOnSampler, BasicTracerProvider, BatchSpanProcessor } = await import('@opentelemetry/sdk-trace-base');
    const exporter = await this.countedExporter('traces', config);
    const provider = new BasicTracerProvider({
      resource: resourceOf(config),
      sampler: new AlwaysOnSampler(),
      idGenerator: { generateTraceId: () => this.span!.traceId, generateSpanId: () => this.span!.spanId },
      spanProcessors: [new BatchSpanProcessor(exporter, { ...config.batch, exportTimeoutMillis: PROCESSOR_TIMEOUT })],
    });
    this.providers.push(provider);
    this.tracer = provider.getTracer(config.scopeName);
  }

  private async startLogs(config: NonNullable<PipelineConfig['logs']>): Promise<void> {
    const { BatchLogRecordProcessor, LoggerProvider } = await import('@opentelemetry/sdk-logs');
    const exporter = await this.countedExporter('logs', config);
    const processor = new BatchLogRecordProcessor({
      exporter,
      ...config.batch,
      exportTimeoutMillis: PROCESSOR_TIMEOUT,
    });
    const provider = new LoggerProvider({ resource: resourceOf(config), processors: [processor] });
    this.providers.push(provider);
    this.logger = provider.getLogger(config.scopeName);
  }

  private async startMetrics(
    config: NonNullable<PipelineConfig['metrics']>,
    instruments: readonly InstrumentConfig[],
  ): Promise<void> {
    const { MeterProvider, PeriodicExportingMetricReader } = await import('@opentelemetry/sdk-metrics');
    const exporter = await this.countedExporter('metrics', config);
    const times = { exportIntervalMillis: config.interval, exportTimeoutMillis: config.timeout };
    const views = instruments.map(({ name, aggregation, bounds }) => ({
      instrumentName: name,
      // AGGREGATIONS is in the order of the SDK's numbers.
      aggregation:
        bounds && (aggregation === 'default' || aggregation === 'histogram')
          ? { type: AGGREGATIONS.indexOf('histogram'), options: { boundaries: bounds } }
          : { type: AGGREGATIONS.indexOf(aggregation) },
    }));
    const readers = [new PeriodicExportingMetricReader({ exporter, ...times })];
    const provider = new MeterProvider({ resource: resourceOf(config), views, readers });
    this.providers.push(provider);
    const meter = provider.getMeter(config.scopeName);
    for (const instrument of instruments) this.instruments.set(instrument.name, createInstrument(meter, instrument));
  }

  private async countedExporter<S extends Signal>(
    signal: S,
    config: SignalConfig,
  ): Promise<Required<Exporter<Payloads[S]>>> {
    const exporter = await createExporter(signal, config.exporter);
    return {
      export: (payload, done) => {
        const finish = (result: ExportResult): void => {
          const error = result.code === ExportResultCode.SUCCESS ? null : (result.error ?? new Error('refused'));
          this.onExport(signal, Array.isArray(payload) ? payload.length : 1, error);
          done(result);
        };
        try {
          exporter.export(payload, finish);
        } catch (error) {
          finish({ code: ExportResultCode.FAILED, error: error as Error });
        }
      },
      forceFlush: async () => exporter.forceFlush?.(),
      shutdown: () => exporter.shutdown(),
    };
  }
}

function createInstrument(meter: Meter, { type, name, description, unit }: InstrumentConfig): Recorder {
  const options = { description, unit, valueType: 0 };
  if (type === 'cnt_int' || type === 'udcnt_int') {
    const counter = type === 'cnt_int' ? meter.createCounter(name, options) : meter.createUpDownCounter(name, options);
    return (value, attributes) => counter.add(value, attributes);
  }
  const recorder = type === 'gauge_int' ? meter.createGauge(name, options) : meter.createHistogram(name, options);
  return (value, attributes) => recorder.record(value, attributes);
}

/** Each worker keeps its own running totals, so the process id has to tell their series apart. */
function resourceOf({ resource }: SignalConfig): Resource {
  return defaultResource().merge(
    resourceFromAttributes({ 'service.name': 'fairlead', 'process.pid': process.pid, ...resource }),
  );
}

/** As a plain number, the SDK would guess at which clock it is from. */
function timeOf(milliseconds: number): HrTime {
  return millisToHrTime(milliseconds);
}

function toSdk({ traceId, spanId, sampled, remote, traceState }: SpanContext): SdkContext {
  return {
    traceId,
    spanId,
    traceFlags: sampled ? 1 : 0,
    isRemote: remote,
    traceState: traceState ? new TraceState(traceState) : undefined,
  };
}

function contextOf(context: SpanContext | null): Context {
  return context?.traceId ? trace.setSpanContext(ROOT_CONTEXT, toSdk(context)) : ROOT_CONTEXT;
}

/** All that any pipeline could need, since a reload may change it. */
export async function loadEverything(): Promise<void> {
  await Promise.all([
    import('@opentelemetry/sdk-trace-base'),
    import('@opentelemetry/sdk-logs'),
    import('@opentelemetry/sdk-metrics'),
    loadAllExporters(),
  ]);
}
