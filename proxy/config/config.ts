import { BackendIndex } from './backend-index.ts';
import { ConfigError } from './diagnostics.ts';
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
  /** For the compiler: `proxies`, cut as the sections are grouped. */
  readonly groups: (readonly ProxyConfig[])[] = [];
  readonly frontends = new Map<string, ProxyConfig>();
  readonly backends = new BackendIndex(() => this.proxies);
  readonly others = new Map<string, Map<string, unknown>>();
  /** The named defaults sections, for backends that are added at run time. */
  readonly defaults = new Map<string, ProxyConfig>();
  /** The sections that refer to others. */
  readonly linked: CompileRecord[] = [];
  private inOrder: readonly ProxyConfig[] | null = null;
  private ids: Map<ProxyConfig, number> | null = null;

  constructor(language: Language, global: GlobalConfig, environment: ReadonlyMap<string, string>) {
    this.language = language;
    this.global = global;
    this.environment = environment;
  }

  /** Frontends, backends and listen sections, in the order of the files. A reload should not need them all. */
  get proxies(): readonly ProxyConfig[] {
    return (this.inOrder ??= this.groups.flat());
  }

  /** The sections of one type, by name. */
  sections<T>(type: SectionType<T>): ReadonlyMap<string, T> {
    return (this.others.get(type.name) as Map<string, T> | undefined) ?? NONE;
  }

  /** The proxy's `id`, or else the next free number. Counting starts at 2 as in HAProxy, where 1 is taken. */
  idOf(proxy: ProxyConfig): number {
    return this.numbered().get(proxy) ?? proxy.id;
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
    this.inOrder = null;
  }

  removeBackend(proxy: ProxyConfig): void {
    this.numbered().delete(proxy);
    // The group itself belongs to the compiler, which offers it again at the next load.
    const index = this.groups.findIndex((group) => group.includes(proxy));
    const rest = this.groups[index]!.filter((each) => each !== proxy);
    this.groups.splice(index, 1, ...(rest.length > 0 ? [rest] : []));
    this.backends.remove(proxy.name);
    this.inOrder = null;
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

  private satisfies(link: ReferenceCheck): boolean {
    try {
      link.check(this);
      return true;
    } catch (error) {
      if (error instanceof ConfigError) return false;
      throw error;
    }
  }

  private numbered(): Map<ProxyConfig, number> {
    if (this.ids) return this.ids;
    const taken = new Set(this.proxies.map(({ id }) => id));
    let next = 1;
    const free = (): number => {
      do next++;
      while (taken.has(next));
      return next;
    };
    return (this.ids = new Map(this.proxies.map((each) => [each, each.id || free()])));
  }
}

/** The step from one config to the next. An edited proxy is in both lists, under the same name. */
export interface ConfigChange {
  config: Config;
  previous: Config | null;
  added: readonly ProxyConfig[];
  removed: readonly ProxyConfig[];
}
