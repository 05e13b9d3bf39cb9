import type { ExportResult } from '@opentelemetry/core';
import type { ReadableLogRecord } from '@opentelemetry/sdk-logs';
import type { ResourceMetrics } from '@opentelemetry/sdk-metrics';
import type { ReadableSpan } from '@opentelemetry/sdk-trace-base';
import { FileExporter } from './file-exporter.ts';
import type { CollectorConfig, ExporterConfig } from './pipeline-config.ts';
import type { Signal } from './pipeline.ts';

export interface Payloads {
  traces: ReadableSpan[];
  metrics: ResourceMetrics;
  logs: ReadableLogRecord[];
}

export interface Exporter<Payload> {
  export(payload: Payload, done: (result: ExportResult) => void): void;
  forceFlush?(): Promise<void>;
  shutdown(): Promise<void>;
}

type Loader<Payload> = () => Promise<new (options: object) => Exporter<Payload>>;

const OTLP: { [S in Signal]: Record<CollectorConfig['protocol'], Loader<Payloads[S]>> } = {
  traces: {
    grpc: async () => (await import('@opentelemetry/exporter-trace-otlp-grpc')).OTLPTraceExporter,
    protobuf: async () => (await import('@opentelemetry/exporter-trace-otlp-proto')).OTLPTraceExporter,
    json: async () => (await import('@opentelemetry/exporter-trace-otlp-http')).OTLPTraceExporter,
  },
  metrics: {
    grpc: async () => (await import('@opentelemetry/exporter-metrics-otlp-grpc')).OTLPMetricExporter,
    protobuf: async () => (await import('@opentelemetry/exporter-metrics-otlp-proto')).OTLPMetricExporter,
    json: async () => (await import('@opentelemetry/exporter-metrics-otlp-http')).OTLPMetricExporter,
  },
  logs: {
    grpc: async () => (await import('@opentelemetry/exporter-logs-otlp-grpc')).OTLPLogExporter,
    protobuf: async () => (await import('@opentelemetry/exporter-logs-otlp-proto')).OTLPLogExporter,
    json: async () => (await import('@opentelemetry/exporter-logs-otlp-http')).OTLPLogExporter,
  },
};

export async function loadAllExporters(): Promise<void> {
  for (const loaders of Object.values(OTLP)) for (const load of Object.values(loaders)) await load();
  await Promise.all([import('@grpc/grpc-js'), import('@opentelemetry/otlp-transformer')]);
}

export async function createExporter<S extends Signal>(
  signal: S,
  config: ExporterConfig,
): Promise<Exporter<Payloads[S]>> {
  if (config.protocol === 'file') return new FileExporter(config, await jsonSerializer(signal));
  const { url, headers, userAgent, timeout, gzip, tls, protocol } = config;
  const transport =
    protocol === 'grpc' ? await grpcOptions(config) : { headers, httpAgentOptions: { keepAlive: true, ...tls } };
  const Type = await OTLP[signal][protocol]();
  return new Type({ url, userAgent, timeoutMillis: timeout, compression: gzip ? 'gzip' : 'none', ...transport });
}

async function grpcOptions({ url, headers, tls }: CollectorConfig): Promise<object> {
  const { credentials, Metadata } = await import('@grpc/grpc-js');
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
  const [ca, key, cert] = [tls.ca, tls.key, tls.cert].map((pem) => (pem === undefined ? null : Buffer.from(pem)));
  return {
    metadata,
    credentials: url.startsWith('https:') ? credentials.createSsl(ca, key, cert) : credentials.createInsecure(),
  };
}

type Serialize<Payload> = (payload: Payload) => Uint8Array | undefined;

async function jsonSerializer<S extends Signal>(signal: S): Promise<Serialize<Payloads[S]>> {
  const { JsonLogsSerializer, JsonMetricsSerializer, JsonTraceSerializer } =
    await import('@opentelemetry/otlp-transformer');
  const serializers: { [Each in Signal]: Serialize<Payloads[Each]> } = {
    traces: (spans) => JsonTraceSerializer.serializeRequest(spans),
    metrics: (metrics) => JsonMetricsSerializer.serializeRequest(metrics),
    logs: (records) => JsonLogsSerializer.serializeRequest(records),
  };
  return serializers[signal];
}
