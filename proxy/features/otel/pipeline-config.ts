import type { Attributes } from './span.ts';

export interface SamplerConfig {
  followsParent: boolean;
  /** From 0 to 1. */
  ratio: number;
}

/** In the words of Node's `tls` module. */
export interface CollectorTls {
  ca?: string;
  key?: string;
  cert?: string;
  ciphers?: string;
  minVersion?: 'TLSv1.2' | 'TLSv1.3';
  maxVersion?: 'TLSv1.2' | 'TLSv1.3';
  rejectUnauthorized: boolean;
}

export interface CollectorConfig {
  protocol: 'grpc' | 'protobuf' | 'json';
  url: string;
  headers: Record<string, string>;
  userAgent: string | undefined;
  timeout: number;
  gzip: boolean;
  tls: CollectorTls;
}

export interface FileConfig {
  protocol: 'file';
  /** Absolute, with `%N` for the number of the rotation and `%Y` and its kin for the date. */
  pattern: string;
  alias: string | undefined;
  maxSize: number;
  rotations: number;
}

export type ExporterConfig = CollectorConfig | FileConfig;

export interface BatchConfig {
  maxQueueSize: number;
  maxExportBatchSize: number;
  scheduledDelayMillis: number;
}

export interface SignalConfig {
  scopeName: string;
  exporter: ExporterConfig;
  resource: Attributes;
}

/** What a YAML file says, with its names resolved. Plain data, so that equal ones can be recognised after a reload. */
export interface PipelineConfig {
  traces?: SignalConfig & { sampler: SamplerConfig; batch: BatchConfig };
  metrics?: SignalConfig & { interval: number; timeout: number };
  logs?: SignalConfig & { batch: BatchConfig; minSeverity: number };
}

export const INSTRUMENT_TYPES = ['cnt_int', 'udcnt_int', 'gauge_int', 'hist_int'] as const;
export const AGGREGATIONS = ['default', 'drop', 'sum', 'last_value', 'histogram', 'exp_histogram'] as const;

export interface InstrumentConfig {
  type: (typeof INSTRUMENT_TYPES)[number];
  name: string;
  aggregation: (typeof AGGREGATIONS)[number];
  description: string;
  unit: string;
  bounds: number[] | null;
}

/** A severity's number is its position plus one. */
export const SEVERITIES = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'].flatMap((name) =>
  ['', '2', '3', '4'].map((level) => name + level),
);
