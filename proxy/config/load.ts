import type { Steps } from '../io/slices.ts';
import { Config, type ConfigChange } from './config.ts';
import { ConfigError, type Diagnostic, type Place } from './diagnostics.ts';
import { DormantBackend, ifCompiled, type ProxyEntry } from './dormant.ts';
import type { FileSource } from './files.ts';
import type { GlobalConfig } from './global.ts';
import type { Language } from './language.ts';
import type { ProxyConfig } from './proxy.ts';
import { type CompileRecord, readsTheSame } from './record.ts';
import { Scope } from './scope.ts';
import type { SectionSource } from './source.ts';

/** What one pass over the sections works from. */
export interface LoadInput {
  files: FileSource;
  environment: ReadonlyMap<string, string>;
  /** The config in service, which a load never changes. */
  previous: Config | null;
  /** In a worker, the names of the backends that it need not compile yet. */
  mayLieDormant: ReadonlySet<string>;
}

/** The state of one pass over the sections. */
export class Load {
  config!: Config;
  readonly diagnostics: Diagnostic[] = [];
  /** See `Scope.preparations`. */
  readonly preparations: Steps[] = [];
  private readonly language: Language;
  private readonly files: FileSource;
  private readonly environment: ReadonlyMap<string, string>;
  private readonly previous: Config | null;
  private readonly mayLieDormant: ReadonlySet<string>;
  private readonly checks: boolean;
  private blank: Config | null = null;

  constructor(language: Language, { files, environment, previous, mayLieDormant }: LoadInput, checks: boolean) {
    this.checks = checks;
    this.language = language;
    this.files = files;
    this.environment = environment;
    this.previous = previous;
    this.mayLieDormant = mayLieDormant;
  }

  begin(global: GlobalConfig): void {
    this.config = new Config(this.language, global, this.environment);
  }

  scope(source: SectionSource): Scope {
    return new Scope(this.language, this.config, this.files, source, this.checks, this.preparations);
  }

  alert({ file, line }: Place, message: string): void {
    this.diagnostics.push({ level: 'alert', place: { file, line }, message });
  }

  canReuse(unit: { global: GlobalConfig; record: CompileRecord | null }): boolean {
    return unit.global === this.config.global && this.isUnchanged(unit.record);
  }

  isUnchanged(record: CompileRecord | null): boolean {
    return !record || readsTheSame(record, this.files, this.config);
  }

  include(record: CompileRecord | null): void {
    if (!record) return;
    for (const diagnostic of record.diagnostics) this.diagnostics.push(diagnostic);
    for (const { slot, value } of record.swaps) this.config.swapped.set(slot, value);
    if (record.links.length > 0) this.config.linked.push(record);
  }

  previousFrontend(name: string): ProxyConfig | undefined {
    return this.previous?.frontends.get(name);
  }

  /** False if its name is taken. */
  addFrontend(proxy: ProxyConfig): boolean {
    const { frontends } = this.config;
    const duplicate = frontends.get(proxy.name);
    if (duplicate) this.reportDuplicate(proxy, duplicate);
    else frontends.set(proxy.name, proxy);
    return !duplicate;
  }

  /** Null if the backend must be compiled now: a backend in use stays compiled. */
  dormantBackend(source: SectionSource, name: string, defaults: ProxyConfig | null): DormantBackend | null {
    if (source.kind !== 'backend' || !this.mayLieDormant.has(name)) return null;
    const before = this.previous?.backends.entry(name);
    if (before && ifCompiled(before)) return null;
    this.blank ??= new Config(this.language, this.config.global, this.environment);
    return new DormantBackend(source, name, defaults, this.blank);
  }

  /**
   * Call it when all proxies have been added. It works out what changed, and updates the index of backends from that
   * alone.
   */
  indexProxies(): ConfigChange {
    const { config, previous } = this;
    const { added, removed } = differenceOf(previous?.groups ?? [], config.groups);
    if (previous) config.backends.inherit(previous.backends);
    for (const entry of removed) if (entry.isBackend) config.backends.remove(entry.name);
    if (!this.addBackends(added)) this.reportDuplicateBackends();
    const gone = removed.flatMap((entry) => ifCompiled(entry) ?? []);
    // A request may have woken the old backend since its successor was left dormant.
    for (const { name } of gone) config.backends.get(name);
    return { config, previous, added: added.flatMap((entry) => ifCompiled(entry) ?? []), removed: gone };
  }

  /** False if a name was taken. */
  private addBackends(added: readonly ProxyEntry[]): boolean {
    const { backends } = this.config;
    let allNew = true;
    for (const entry of added) {
      if (!entry.isBackend) continue;
      allNew &&= !backends.has(entry.name);
      backends.add(entry);
    }
    return allNew;
  }

  private reportDuplicateBackends(): void {
    const firsts = new Map<string, ProxyConfig>();
    for (const proxy of this.config.backends.values()) {
      const first = firsts.get(proxy.name);
      if (first) this.reportDuplicate(proxy, first);
      else firsts.set(proxy.name, proxy);
    }
  }

  private reportDuplicate({ kind, name, place }: ProxyConfig, first: ProxyConfig): void {
    this.alert(
      place,
      `${kind} '${name}' has the same name as the ${first.kind} at ${first.place.file}:${first.place.line}`,
    );
  }

  runLinks(): void {
    for (const { links } of this.config.linked) {
      for (const link of links) {
        try {
          link.check(this.config);
        } catch (error) {
          if (!(error instanceof ConfigError)) throw error;
          this.diagnostics.push({ level: 'alert', place: link.place, message: error.message });
        }
      }
    }
  }
}

type Groups = readonly (readonly ProxyEntry[])[];

function differenceOf(before: Groups, after: Groups): { added: ProxyEntry[]; removed: ProxyEntry[] } {
  const goneGroups = new Set(before);
  const newGroups = after.filter((group) => !goneGroups.delete(group));
  const removed = new Set<ProxyEntry>();
  for (const group of goneGroups) for (const entry of group) removed.add(entry);
  const added = newGroups.flatMap((group) => group.filter((entry) => !removed.delete(entry)));
  return { added, removed: [...removed] };
}
