import type { Stream } from '../../core/stream.ts';
import type { Direction } from '../../protocols/http/message.ts';
import type { Budget } from './bandwidth/budget.ts';
import type { Lane } from './bandwidth/pacer.ts';
import type { CacheVisit } from './cache/policy.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    filters: FilterGlobals;
  }
  interface ProxySlots {
    filterSettings: Readonly<FilterSettings>;
  }
}

declare module '../../core/slots.ts' {
  interface StreamSlots {
    filterState: StreamFilterState | null;
  }
}

export interface FilterGlobals {
  zlib: { level: number; memLevel: number; windowBits: number };
  /** Bytes a second, and percent of a core, past which no new response is compressed; 0 for no limit. */
  maxCompressionRate: number;
  maxCompressionCpu: number;
  /** Where buffered requests go, if the config says, and how many bytes all workers may keep there. */
  bufferFolder: string | null;
  bufferSpace: number;
}

export function defaultFilterGlobals(): FilterGlobals {
  return {
    zlib: { level: 1, memLevel: 8, windowBits: 15 },
    maxCompressionRate: 0,
    maxCompressionCpu: 0,
    bufferFolder: null,
    bufferSpace: 2 ** 30,
  };
}

export const ALGORITHMS = ['identity', 'gzip', 'deflate', 'raw-deflate'] as const;
export type Algorithm = (typeof ALGORITHMS)[number] | 'br';

export interface CompressionSettings {
  algorithms: readonly Algorithm[];
  /** Prefixes of the Content-Type, in lower case. None means all. */
  types: readonly string[];
  minSize: number;
}

export interface BrotliSettings extends Omit<CompressionSettings, 'algorithms'> {
  level: number;
}

/** A `bwlim-in` or `bwlim-out` filter. */
export interface BandwidthLimit {
  name: string;
  lane: Lane;
  shared: boolean;
  /** Takes a rule's own limit and period, if it has them. Null for a stream without a key. */
  budget(stream: Stream, bytes?: number, period?: number): Budget | null;
}

export interface FilterSettings {
  compression: Readonly<Record<Direction, CompressionSettings>>;
  brotli: BrotliSettings | null;
  compresses: Direction | 'both' | 'none';
  /** The names on its `filter` lines for compression. */
  compressionLines: readonly string[];
  offload: boolean;
  bandwidthLimits: readonly BandwidthLimit[];
}

const NO_COMPRESSION: CompressionSettings = { algorithms: [], types: [], minSize: 0 };

export const DEFAULT_FILTER_SETTINGS: Readonly<FilterSettings> = {
  compression: { request: NO_COMPRESSION, response: NO_COMPRESSION },
  brotli: null,
  compresses: 'response',
  compressionLines: [],
  offload: false,
  bandwidthLimits: [],
};

export class StreamFilterState {
  /** Set once the response is being compressed. */
  compression: { algorithm: string; bytesIn: number; bytesOut: number } | null = null;
  /** What `cache-use` made of the request; `hit` is the name of the cache that answered. */
  cache: CacheVisit | null = null;
}

export function filterState(stream: Stream): StreamFilterState {
  return (stream.filterState ??= new StreamFilterState());
}
