import { topic } from '../../core/process/channel.ts';
import type { PageDisplay } from './settings.ts';

/** What a worker has counted since its last report. */
export interface CounterReport {
  keys: string[];
  /** For each key in turn: pairs of a slot and a value that is not 0, then -1. */
  values: Float64Array;
  usage: Usage;
}

export interface Usage {
  /** The share of time since the last report that the worker was busy. */
  load: number;
  memory: number;
  pipes: number;
  /** Handshakes and the like that wait for their turn. */
  waiting: number;
}

/** The reply is the request rate of each frontend, over all workers. */
export const REPORT = topic<CounterReport, Map<string, number>>('stats.report');
/** Asks for a report, which is sent ahead of the reply. */
export const COLLECT = topic<null>('stats.collect');

export const METRIC_SCOPES = [
  'global',
  'frontend',
  'listener',
  'backend',
  'server',
  'resolver',
  'sticktable',
  'route',
] as const;

export interface DocumentRequest {
  format: 'page' | 'csv' | 'typed' | 'json' | 'schema' | 'metrics';
  /** The names that `stats scope` allows, or null for all. */
  scope: readonly string[] | null;
  /** From the URL. */
  options: ReadonlyMap<string, readonly string[]>;
  page?: PageRequest;
}

export interface PageRequest extends PageDisplay {
  admin: boolean;
}

/** The master writes the stats page and the metrics, so that a worker only passes them on, piece by piece. */
export const OPEN_DOCUMENT = topic<DocumentRequest, number>('stats.open');
/** Null at the end. */
export const READ_DOCUMENT = topic<number, Uint8Array | null>('stats.read');
export const CLOSE_DOCUMENT = topic<number>('stats.close');

export interface AdminRequest {
  backend: string;
  servers: string[];
  action: string;
  scope: readonly string[] | null;
}

export type AdminOutcome = 'DONE' | 'PART' | 'NONE' | 'ERRP' | 'DENY' | 'IVAL';

export const ADMINISTER = topic<AdminRequest, AdminOutcome>('stats.administer');
