import type { Steps } from '../io/slices.ts';
import type { ConfigChange } from './config.ts';
import { ConfigError, type Diagnostic, hasAlert } from './diagnostics.ts';
import { compiled, mayLieDormant, type ProxyEntry } from './dormant.ts';
import { createGlobal, type GlobalConfig } from './global.ts';
import { type Language, PROXY_KINDS } from './language.ts';
import { Load, type LoadInput } from './load.ts';
import type { ProxyConfig } from './proxy.ts';
import type { CompileRecord } from './record.ts';
import { compileLines, compileProxy, headerOf, parseProxyHeader, type ProxyHeader, refuseSection } from './section.ts';
import type { SectionGroup, SectionSource } from './source.ts';
import { didYouMean } from './suggest.ts';
import { type SwapPlace, swapsFor } from './swappable.ts';

/** One compiled section, with all that decides whether the next load can use it again. */
interface Unit<T> {
  value: T;
  global: GlobalConfig;
  /** Null where there is nothing to check or repeat, as for most backends. */
  record: CompileRecord | null;
}

interface ProxyUnit extends Unit<ProxyEntry>, ProxyHeader {
  defaults: ProxyConfig | null;
}

/** What a group of sections holds, sorted once. */
interface GroupUnit {
  proxySources: SectionSource[];
  rest: SectionSource[];
  /** Set if its proxies are all backends, which leave nothing for later sections and so can be taken whole. */
  backends: CompiledBackends | null;
}

interface CompiledBackends {
  proxies: ProxyEntry[];
  global: GlobalConfig;
  defaults: Defaults;
  records: CompileRecord[];
}

/** By the name after `from`; under null, the one for sections that name none. */
type Defaults = Map<string | null, ProxyConfig | null>;

export interface Compiled {
  diagnostics: Diagnostic[];
  /** Null if there is an alert. */
  change: ConfigChange | null;
}

/** Of each frontend with swappable files: the text that it was compiled from, and all else that it depends on. */
const origins = new WeakMap<ProxyConfig, { source: SectionSource; unit: ProxyUnit; swaps: readonly SwapPlace[] }>();

const NO_SOURCE: SectionSource = { kind: 'global', text: '', file: '', line: 0 };
const isProxyKind = (kind: string): boolean => kind === 'backend' || (PROXY_KINDS as readonly string[]).includes(kind);

/** Turns sections into a Config, compiling only those whose text, defaults or files changed. */
export class Compiler {
  private readonly language: Language;
  private global: (Unit<GlobalConfig> & { sources: SectionSource[] }) | null = null;

  private readonly checks: boolean;

  /** See `Scope.checks`. */
  constructor(language: Language, checks: boolean) {
    this.language = language;
    this.checks = checks;
  }

  *compile(groups: readonly SectionGroup[], input: LoadInput): Steps<Compiled> {
    const load = new Load(this.language, input, this.checks);
    const units = groups.map(unitOf);
    const rest = units.flatMap((unit) => unit.rest);

    this.compileGlobal(rest, load);
    for (const kind of this.language.sections.keys()) {
      for (const source of rest) if (source.kind === kind) yield this.compileOther(source, load);
    }
    for (const source of rest) {
      if (source.kind === 'global' || this.language.sections.has(source.kind)) continue;
      const scope = load.scope(source);
      refuseSection(source, scope);
      load.include(scope.record);
    }
    const defaults: Defaults = new Map([[null, null]]);
    for (const unit of units)
      load.config.groups.push(reuseBackends(unit, defaults, load) ?? (yield* compileProxies(unit, defaults, load)));
    for (const steps of load.preparations) yield* steps;
    const change = load.indexProxies();
    if (this.checks) load.runLinks();

    const inFiles = load.diagnostics.length > 1 ? groups.map(({ sections }) => sections[0]!.file) : [];
    const order = new Map([...new Set(inFiles)].map((file, index) => [file, index]));
    const rank = ({ place }: Diagnostic): number => (place ? (order.get(place.file) ?? 0) * 2 ** 32 + place.line : 0);
    const diagnostics = load.diagnostics.sort((a, b) => rank(a) - rank(b));
    return { diagnostics, change: hasAlert(diagnostics) ? null : change };
  }

  private compileGlobal(candidates: readonly SectionSource[], load: Load): void {
    const sources = candidates.filter(({ kind }) => kind === 'global');
    let unit = this.global;
    const same = unit?.sources.length === sources.length && unit.sources.every((each, i) => each === sources[i]);
    if (unit && same && load.isUnchanged(unit.record)) {
      load.begin(unit.value);
    } else {
      const global = createGlobal(this.language.slots);
      load.begin(global);
      const scope = load.scope(sources[0] ?? NO_SOURCE);
      for (const source of sources) {
        scope.moveTo(source, 0);
        scope.attempt(() => headerOf(source).end());
        compileLines(source, this.language.global, global, scope);
      }
      for (const module of this.language.modules) scope.attempt(() => module.finishGlobal?.(global, scope));
      unit = this.global = { value: global, global, record: scope.record, sources };
    }
    load.include(unit.record);
  }

  private compileOther(source: SectionSource, load: Load): void {
    const { type, table } = this.language.sections.get(source.kind)!;
    let unit = source.unit as Unit<unknown> | null | undefined;
    if (!unit || !load.canReuse(unit)) {
      const scope = load.scope(source);
      let value: unknown;
      scope.attempt(() => {
        const header = headerOf(source);
        const section = type.open(header, scope);
        header.end();
        value = section;
        compileLines(source, table, section, scope);
        type.finish?.(section, scope);
      });
      unit = { value, global: load.config.global, record: scope.record };
      source.unit = unit;
    }
    load.include(unit.record);
    if (unit.value === undefined) return;
    const named = load.config.others.get(source.kind) ?? new Map<string, unknown>();
    load.config.others.set(source.kind, named);
    const name = type.nameOf(unit.value);
    try {
      if (!named.has(name)) named.set(name, unit.value);
      else if (type.merge) named.set(name, type.merge(named.get(name), unit.value));
      else throw new ConfigError(`another '${source.kind}' section is already named '${name}'`);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      load.alert(source, error.message);
    }
  }
}

function unitOf(group: SectionGroup): GroupUnit {
  return (group.unit ??= {
    proxySources: group.sections.filter(({ kind }) => isProxyKind(kind)),
    rest: group.sections.filter(({ kind }) => !isProxyKind(kind)),
    backends: null,
  } satisfies GroupUnit) as GroupUnit;
}

function reuseBackends({ backends }: GroupUnit, defaults: Defaults, load: Load): ProxyEntry[] | null {
  if (backends?.global !== load.config.global) return null;
  for (const [name, used] of backends.defaults) if (defaults.get(name) !== used) return null;
  for (const record of backends.records) if (!load.isUnchanged(record)) return null;
  for (const record of backends.records) load.include(record);
  return backends.proxies;
}

function* compileProxies(group: GroupUnit, defaults: Defaults, load: Load): Steps<ProxyEntry[]> {
  const kept: CompiledBackends = { proxies: [], global: load.config.global, defaults: new Map(), records: [] };
  let backends = 0;
  for (const source of group.proxySources) {
    yield;
    try {
      const unit = compileIfChanged(source, defaults, load);
      load.include(unit.record);
      if (source.kind === 'defaults') {
        const section = compiled(unit.value);
        defaults.set(unit.name, section).set(null, section);
        if (unit.name !== '') load.config.defaults.set(unit.name, section);
        continue;
      }
      if (source.kind === 'backend') backends++;
      else if (!load.addFrontend(compiled(unit.value))) continue;
      kept.proxies.push(unit.value);
      kept.defaults.set(unit.from, unit.defaults);
      if (unit.record) kept.records.push(unit.record);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      load.alert(source, error.message);
    }
  }
  group.backends = backends === group.proxySources.length ? kept : null;
  return kept.proxies;
}

function compileIfChanged(source: SectionSource, above: Defaults, load: Load): ProxyUnit {
  const old = source.unit as ProxyUnit | null | undefined;
  const { name, from } = old ?? parseProxyHeader(source);
  const defaults = from === null && source.kind === 'defaults' ? null : above.get(from);
  if (defaults === undefined) {
    const names = [...above.keys()].filter((each) => each !== null);
    throw new ConfigError(`no defaults section above is named '${from}'${didYouMean(from ?? '', names)}`);
  }
  if (old?.defaults === defaults && load.canReuse(old)) return old;
  const swapped = source.kind === 'frontend' && withFilesSwapped(source, name, defaults, load);
  if (swapped) return (source.unit = swapped);
  const { global } = load.config;
  const dormant = load.dormantBackend(source, name, defaults);
  if (dormant) return (source.unit = { value: dormant, global, record: null, name, from, defaults });
  const scope = load.scope(source);
  const value = compileProxy(source, name, defaults, scope);
  const record = worthKeeping(scope.record);
  value.mayLieDormant = scope.checks && record === null && mayLieDormant(value, scope);
  const unit = (source.unit = { value, global, record, name, from, defaults });
  if (record && record.swaps.length > 0)
    origins.set(value, {
      source,
      unit: { ...unit, record: { ...record, swaps: [] } },
      swaps: record.swaps.map(({ slot, offset, name: file }) => ({ slot, offset, name: file })),
    });
  return unit;
}

/** The frontend in service, if it differs from this section only in swappable files. */
function withFilesSwapped(
  source: SectionSource,
  name: string,
  defaults: ProxyConfig | null,
  load: Load,
): ProxyUnit | null {
  const before = load.previousFrontend(name);
  const origin = before && origins.get(before);
  if (origin?.unit.defaults !== defaults || !load.canReuse(origin.unit)) return null;
  const swaps = swapsFor(origin.swaps, origin.source, load.scope(source));
  if (!swaps) return null;
  origin.source.heir = source === origin.source ? null : source;
  return { ...origin.unit, record: { ...origin.unit.record!, swaps } };
}

function worthKeeping(record: CompileRecord): CompileRecord | null {
  return record.diagnostics.length +
    record.files.size +
    record.sections.length +
    record.links.length +
    record.swaps.length >
    0
    ? record
    : null;
}
