import { isDeepStrictEqual } from 'node:util';
import type { ConfigChange } from '../../config/config.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import { INVALIDATE, REPORT_CACHE, reportOn } from './cache/report.ts';
import { CACHE } from './cache/section.ts';
import { CacheStore } from './cache/store.ts';
import type { Filter } from '../../core/filter.ts';
import type { Session } from '../../core/session.ts';
import { BatchQueue } from './compression/batches.ts';
import { CompressionLoad } from './compression/load.ts';
import { BufferSpace } from './upload/space.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly filters: FilterWorker;
  }
}

export class FilterWorker implements Subsystem {
  readonly batches = new BatchQueue();
  /** The long responses that each connection is getting in Brotli. */
  readonly brotliStreams = new WeakMap<Session, Set<Filter>>();
  readonly compressionLoad = new CompressionLoad();
  readonly bufferSpace = new BufferSpace();
  readonly caches = new Map<string, CacheStore>();
  private readonly runtime: WorkerRuntime;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    runtime.master.on(REPORT_CACHE, (name) => reportOn(this.caches.get(name)));
    runtime.master.on(INVALIDATE, ({ cache, key }) => this.caches.get(cache)?.invalidate(key));
  }

  /** A cache keeps its entries for as long as its settings stay the same. */
  apply({ config }: ConfigChange): void {
    this.bufferSpace.configure(config.global.filters, this.runtime.count);
    const sections = config.sections(CACHE);
    for (const [name, store] of this.caches)
      if (!isDeepStrictEqual(store.config, sections.get(name))) this.caches.delete(name);
    for (const [name, section] of sections)
      if (!this.caches.has(name)) this.caches.set(name, new CacheStore(section, this.runtime.count));
  }
}
