import { BackendIndex } from './backend-index.ts';
import type { GlobalConfig } from './global.ts';
import type { SectionType } from './keywords.ts';
import type { Language } from './language.ts';
import type { ProxyConfig } from './proxy.ts';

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
    if (!this.ids) {
      const taken = new Set(this.proxies.map(({ id }) => id));
      let next = 1;
      const free = (): number => {
        do next++;
        while (taken.has(next));
        return next;
      };
      this.ids = new Map(this.proxies.map((each) => [each, each.id || free()]));
    }
    return this.ids.get(proxy) ?? proxy.id;
  }
}

/** The step from one config to the next. An edited proxy is in both lists, under the same name. */
export interface ConfigChange {
  config: Config;
  previous: Config | null;
  added: readonly ProxyConfig[];
  removed: readonly ProxyConfig[];
}
