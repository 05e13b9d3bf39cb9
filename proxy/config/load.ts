import type { Steps } from '../io/slices.ts';
import { Config, type ConfigChange } from './config.ts';
import { ConfigError, type Diagnostic, type Place } from './diagnostics.ts';
import type { FileSource } from './files.ts';
import type { GlobalConfig } from './global.ts';
import type { Language } from './language.ts';
import type { ProxyConfig } from './proxy.ts';
import { type CompileRecord, readsTheSame } from './record.ts';
import { Scope } from './scope.ts';
import type { SectionSource } from './source.ts';

/** The state of one pass over the sections. */
export class Load {
  config!: Config;
  readonly diagnostics: Diagnostic[] = [];
  /** See `Scope.preparations`. */
  readonly preparations: Steps[] = [];
  private readonly language: Language;
  private readonly files: FileSource;
  private readonly environment: ReadonlyMap<string, string>;
  private readonly checks: boolean;

  constructor(language: Language, files: FileSource, environment: ReadonlyMap<string, string>, checks: boolean) {
    this.checks = checks;
    this.language = language;
    this.files = files;
    this.environment = environment;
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
    if (record.links.length > 0) this.config.linked.push(record);
  }

  /** False if its name is taken. */
  addFrontend(proxy: ProxyConfig): boolean {
    const { frontends } = this.config;
    const duplicate = frontends.get(proxy.name);
    if (duplicate) this.reportDuplicate(proxy, duplicate);
    else frontends.set(proxy.name, proxy);
    return !duplicate;
  }

  /**
   * Call it when all proxies have been added. It works out what changed, and updates the index of backends from that
   * alone.
   */
  indexProxies(previous: Config | null): ConfigChange {
    const { config } = this;
    const change = describeChange(previous, config);
    if (previous) config.backends.inherit(previous.backends);
    for (const proxy of change.removed) if (proxy.isBackend) config.backends.remove(proxy.name);
    let hasDuplicates = false;
    for (const proxy of change.added) {
      if (!proxy.isBackend) continue;
      hasDuplicates ||= config.backends.has(proxy.name);
      config.backends.add(proxy);
    }
    const firsts = new Map<string, ProxyConfig>();
    for (const proxy of hasDuplicates ? config.backends.values() : []) {
      const first = firsts.get(proxy.name);
      if (first) this.reportDuplicate(proxy, first);
      else firsts.set(proxy.name, proxy);
    }
    return change;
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

function describeChange(previous: Config | null, config: Config): ConfigChange {
  if (!previous) return { config, previous, added: config.proxies, removed: [] };
  const goneGroups = new Set(previous.groups);
  const newGroups = config.groups.filter((group) => !goneGroups.delete(group));
  const removed = new Set<ProxyConfig>();
  for (const group of goneGroups) for (const proxy of group) removed.add(proxy);
  const added = newGroups.flatMap((group) => group.filter((proxy) => !removed.delete(proxy)));
  return { config, previous, added, removed: [...removed] };
}
