import { compiled, type ProxyEntry } from './dormant.ts';
import type { ProxyConfig } from './proxy.ts';

/** Beyond so many edits, or the square root of the base's size if that is more, they are folded into a new base. */
const FEW_EDITS = 16;

/**
 * A config's backends by name. It shares a base with the configs before it and holds only the edits since, because
 * filling a new Map with 10,000 backends was the largest part of a reload.
 */
export class BackendIndex {
  private readonly entries: () => readonly ProxyEntry[];
  private base = new Map<string, ProxyEntry>();
  /** Null while the base is this index's own. In it, null marks a removed name. */
  private edits: Map<string, ProxyEntry | null> | null = null;

  /** `entries` gives the order. */
  constructor(entries: () => readonly ProxyEntry[]) {
    this.entries = entries;
  }

  get(name: string): ProxyConfig | undefined {
    const entry = this.entry(name);
    return entry && compiled(entry);
  }

  /** Without waking it. */
  entry(name: string): ProxyEntry | undefined {
    const edited = this.edits?.get(name);
    return edited === undefined ? this.base.get(name) : (edited ?? undefined);
  }

  has(name: string): boolean {
    return this.entry(name) !== undefined;
  }

  values(): ProxyConfig[] {
    return this.entries().flatMap((entry) => (entry.isBackend ? compiled(entry) : []));
  }

  keys(): string[] {
    return this.entries().flatMap(({ isBackend, name }) => (isBackend ? name : []));
  }

  // For the compiler.

  inherit({ base, edits }: BackendIndex): void {
    if (edits === null || edits.size <= Math.max(FEW_EDITS, Math.sqrt(base.size))) {
      this.base = base;
      this.edits = new Map(edits);
      return;
    }
    this.base = new Map(base);
    for (const [name, proxy] of edits) {
      if (proxy) this.add(proxy);
      else this.remove(name);
    }
  }

  add(proxy: ProxyEntry): void {
    (this.edits ?? this.base).set(proxy.name, proxy);
  }

  remove(name: string): void {
    if (this.edits) this.edits.set(name, null);
    else this.base.delete(name);
  }
}
