import { BackendIndex } from './backend-index.ts';
import { ConfigError } from './diagnostics.ts';
import { compiled, ifCompiled, type ProxyEntry } from './dormant.ts';
import type { GlobalConfig } from './global.ts';
import type { SectionType } from './keywords.ts';
import type { Language } from './language.ts';
import type { ProxyConfig } from './proxy.ts';
import type { CompileRecord, ReferenceCheck } from './record.ts';

const NONE: ReadonlyMap<string, never> = new Map<string, never>();

/** One checked configuration. Sections that a reload left alone are the same objects as in the one before. */
export class Config {
  /** What it was compiled with, for runtime commands that read config syntax. */
  readonly language: Language;
  readonly global: GlobalConfig;
  /** The environment after `setenv` and its kin. */
  readonly environment: ReadonlyMap<string, string>;
  /** For the compiler: `entries`, cut as the sections are grouped. */
  readonly groups: (readonly ProxyEntry[])[] = [];
  readonly frontends = new Map<string, ProxyConfig>();
  readonly backends = new BackendIndex(() => this.entries);
  readonly others = new Map<string, Map<string, unknown>>();
  /** The named defaults sections, for backends that are added at run time. */
  readonly defaults = new Map<string, ProxyConfig>();
  /** The sections that refer to others. */
  readonly linked: CompileRecord[] = [];
  /** This config's version of each `Swappable`. */
  readonly swapped = new Map<object, unknown>();
  private inOrder: readonly ProxyEntry[] | null = null;
  private woken: readonly ProxyConfig[] | null = null;
  private ids: Map<ProxyEntry, number> | null = null;

  constructor(language: Language, global: GlobalConfig, environment: ReadonlyMap<string, string>) {
    this.language = language;
    this.global = global;
    this.environment = environment;
  }

  /** Frontends, backends and listen sections, in the order of the files. A reload should not need them all. */
  get entries(): readonly ProxyEntry[] {
    return (this.inOrder ??= this.groups.flat());
  }

  /** The same, compiled. In a worker that wakes every dormant backend. */
  get proxies(): readonly ProxyConfig[] {
    return (this.woken ??= this.entries.map(compiled));
  }

  /** Without the dormant backends. See `Module.needsAtLoad`. */
  get compiledProxies(): ProxyConfig[] {
    return this.entries.flatMap((entry) => ifCompiled(entry) ?? []);
  }

  /** The sections of one type, by name. */
  sections<T>(type: SectionType<T>): ReadonlyMap<string, T> {
    return (this.others.get(type.name) as Map<string, T> | undefined) ?? NONE;
  }

  /** The proxy's `id`, or else the next free number. Counting starts at 2 as in HAProxy, where 1 is taken. */
  idOf(proxy: ProxyConfig): number {
    return this.numbered().get(this.entryOf(proxy)) ?? proxy.id;
  }

  /** For `add backend`. The other proxies keep their ids, here and in `removeBackend`. */
  addBackend(proxy: ProxyConfig): void {
    const ids = this.numbered();
    const taken = new Set(ids.values());
    let id = 2;
    while (taken.has(id)) id++;
    ids.set(proxy, id);
    this.groups.push([proxy]);
    this.backends.add(proxy);
    this.inOrder = this.woken = null;
  }

  removeBackend(proxy: ProxyConfig): void {
    const entry = this.entryOf(proxy);
    this.numbered().delete(entry);
    // The group itself belongs to the compiler, which offers it again at the next load.
    const index = this.groups.findIndex((group) => group.includes(entry));
    const rest = this.groups[index]!.filter((each) => each !== entry);
    this.groups.splice(index, 1, ...(rest.length > 0 ? [rest] : []));
    this.backends.remove(proxy.name);
    this.inOrder = this.woken = null;
  }

  /** Whether some line would be an error without this backend. */
  refersTo(proxy: ProxyConfig): boolean {
    const sound = this.linked.flatMap(({ links }) => links).filter((link) => this.satisfies(link));
    this.backends.remove(proxy.name);
    try {
      return !sound.every((link) => this.satisfies(link));
    } finally {
      this.backends.add(proxy);
    }
  }

  private entryOf(proxy: ProxyConfig): ProxyEntry {
    const entry = this.backends.entry(proxy.name);
    return entry && ifCompiled(entry) === proxy ? entry : proxy;
  }

  private satisfies(link: ReferenceCheck): boolean {
    try {
      link.check(this);
      return true;
    } catch (error) {
      if (error instanceof ConfigError) return false;
      throw error;
    }
  }

  private numbered(): Map<ProxyEntry, number> {
    if (this.ids) return this.ids;
    const taken = new Set(this.entries.map(({ id }) => id));
    let next = 1;
    const free = (): number => {
      do next++;
      while (taken.has(next));
      return next;
    };
    return (this.ids = new Map(this.entries.map((each) => [each, each.id || free()])));
  }
}

/**
 * The step from one config to the next. An edited proxy is in both lists, under the same name. A backend that is dormant
 * before and after is in neither.
 */
export interface ConfigChange {
  config: Config;
  previous: Config | null;
  added: readonly ProxyConfig[];
  removed: readonly ProxyConfig[];
}
