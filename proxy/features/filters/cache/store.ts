import { clock } from '../../../io/clock.ts';
import type { Response } from '../../../protocols/http/message.ts';
import { type CacheVisit, replaces, suits, type Variant } from './policy.ts';
import type { CacheConfig } from './section.ts';

export const BLOCK_SIZE = 1024;

export interface Entry {
  key: string;
  variant: Variant;
  head: Response;
  body: Buffer;
  /** Of the key, head and body. */
  size: number;
  /** Readings of `clock`. `createdAt` allows for the age that the response came with. */
  createdAt: number;
  expiresAt: number;
  /** Wall time, for If-Modified-Since. */
  modifiedAt: number;
}

export const blocksOf = (entry: Entry): number => Math.ceil(entry.size / BLOCK_SIZE);

/** One worker's share of a cache. What has gone unused the longest makes room for the new. */
export class CacheStore {
  readonly config: CacheConfig;
  freeBlocks: number;
  /** In the order of their last use. */
  readonly entries = new Set<Entry>();
  /** The responses that are on their way in, by key. */
  readonly recording = new Map<string, object>();
  private readonly byKey = new Map<string, Entry[]>();

  constructor(config: CacheConfig, workers: number) {
    this.config = config;
    this.freeBlocks = Math.ceil(Math.max(config.totalSize / workers, config.maxObjectSize) / BLOCK_SIZE);
  }

  find(visit: CacheVisit): Entry | undefined {
    const entry = this.byKey.get(visit.key)?.find((each) => each.expiresAt > clock.now && suits(each.variant, visit));
    if (entry && this.entries.delete(entry)) this.entries.add(entry);
    return entry;
  }

  add(entry: Entry): void {
    for (const old of this.byKey.get(entry.key) ?? [])
      if (old.expiresAt <= clock.now || replaces(entry.variant, old.variant)) this.remove(old);
    if ((this.byKey.get(entry.key)?.length ?? 0) >= this.config.maxVariants) return;
    for (const oldest of this.entries) {
      if (this.freeBlocks >= blocksOf(entry)) break;
      this.remove(oldest);
    }
    this.byKey.set(entry.key, [...(this.byKey.get(entry.key) ?? []), entry]);
    this.entries.add(entry);
    this.freeBlocks -= blocksOf(entry);
  }

  invalidate(key: string): void {
    this.recording.delete(key);
    for (const entry of this.byKey.get(key) ?? []) this.remove(entry);
  }

  private remove(entry: Entry): void {
    const rest = this.byKey.get(entry.key)!.filter((each) => each !== entry);
    if (rest.length > 0) this.byKey.set(entry.key, rest);
    else this.byKey.delete(entry.key);
    this.entries.delete(entry);
    this.freeBlocks += blocksOf(entry);
  }
}
