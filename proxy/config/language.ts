import type { BindConfig } from './bind.ts';
import type { GlobalConfig } from './global.ts';
import { type Keyword, KeywordTable, type ProxyKeyword, type SectionType } from './keywords.ts';
import type { ProxyConfig } from './proxy.ts';
import type { Scope } from './scope.ts';
import type { ServerConfig } from './server.ts';
import type { LanguageSlots, ModuleSlots, SlotFactory } from './slots.ts';

/** What one feature adds to the language. `proxy/language.ts` assembles them. */
export interface Module extends ModuleSlots {
  global?: readonly Keyword<GlobalConfig>[];
  proxy?: readonly ProxyKeyword[];
  bind?: readonly Keyword<BindConfig>[];
  server?: readonly Keyword<ServerConfig>[];
  /** Compiled before the proxies, in the order of the modules. */
  sections?: readonly SectionType<unknown>[];
  /** Environment variables that a config can use without setting them. */
  variables?: Readonly<Record<string, string>>;
  finishGlobal?(global: GlobalConfig, scope: Scope): void;
  /** After the last option of a `bind` line. */
  finishBind?(bind: BindConfig, scope: Scope): void;
  /** After the last option of a `server` line (not of `default-server`). */
  finishServer?(server: ServerConfig, scope: Scope): void;
  /** After the last line of a frontend, backend or listen section: the place to turn options into rules. */
  finishProxy?(proxy: ProxyConfig, scope: Scope): void;
  finishDefaults?(defaults: ProxyConfig, scope: Scope): void;
  /**
   * Whether the feature must know of this backend as soon as a config has it. Workers compile any other at its first use,
   * and until then leave it out of `ConfigChange.added` and `Config.compiledProxies`.
   */
  needsAtLoad?(backend: ProxyConfig): boolean;
}

export const PROXY_KINDS = ['defaults', 'frontend', 'backend', 'listen'] as const;

/** Sections of HAProxy's that are recognised only to be refused as a whole. */
const FOREIGN_SECTIONS = ['program'];

/** The keyword tables of all modules. Its slots hold the tables that higher floors define. */
export type Language = KeywordTables & LanguageSlots;

export function createLanguage(modules: readonly Module[], slots: SlotFactory): Language {
  return Object.assign(new KeywordTables(modules, slots), slots.language(modules));
}

class KeywordTables {
  readonly slots: SlotFactory;
  readonly modules: readonly Module[];
  readonly global: KeywordTable<Keyword<GlobalConfig>>;
  readonly proxy: KeywordTable<ProxyKeyword>;
  readonly bind: KeywordTable<Keyword<BindConfig>>;
  readonly server: KeywordTable<Keyword<ServerConfig>>;
  readonly sections: ReadonlyMap<string, { type: SectionType<unknown>; table: KeywordTable<Keyword<unknown>> }>;
  readonly variables: Readonly<Record<string, string>>;
  readonly sectionKinds: ReadonlySet<string>;

  constructor(modules: readonly Module[], slots: SlotFactory) {
    const all = <Row>(rows: (module: Module) => readonly Row[] | undefined): Row[] =>
      modules.flatMap((module) => rows(module) ?? []);
    this.slots = slots;
    this.modules = modules;
    this.global = new KeywordTable(all((module) => module.global));
    this.proxy = new KeywordTable(all((module) => module.proxy));
    this.bind = new KeywordTable(all((module) => module.bind));
    this.server = new KeywordTable(all((module) => module.server));
    this.sections = new Map(
      all((module) => module.sections).map((type) => [type.name, { type, table: new KeywordTable(type.keywords) }]),
    );
    this.variables = Object.fromEntries(all((module) => Object.entries(module.variables ?? {})));
    this.sectionKinds = new Set(['global', ...PROXY_KINDS, ...this.sections.keys(), ...FOREIGN_SECTIONS]);
  }
}
