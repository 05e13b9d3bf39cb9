import { asBuffer } from '../io/bytes.ts';
import type { Steps } from '../io/slices.ts';
import { dirname, resolve } from 'node:path';
import type { Config } from './config.ts';
import { ConfigError, fromConfigText, type Place } from './diagnostics.ts';
import type { FileEntry, FileSource } from './files.ts';
import type { GlobalConfig } from './global.ts';
import type { SectionType } from './keywords.ts';
import type { Language } from './language.ts';
import type { ProxyConfig } from './proxy.ts';
import { type CompileRecord, emptyRecord, readsTheSame } from './record.ts';
import type { Phases } from './slots.ts';
import type { SectionSource } from './source.ts';
import { PLAIN_NAME, type Swap, Swappable } from './swappable.ts';

/** When an expression will be evaluated: in a rule set, for a log line, in a health check, or at load time. */
export type Phase = keyof Phases;

/** A line of a section. It follows the section when that moves in its file. */
class SectionPlace implements Place {
  private readonly source: SectionSource;
  private readonly offset: number;

  constructor(source: SectionSource, offset: number) {
    this.source = source;
    this.offset = offset;
  }

  get file(): string {
    return this.source.file;
  }

  get line(): number {
    return this.source.line + this.offset;
  }
}

interface CompiledFile<T> {
  value: T;
  global: GlobalConfig;
  record: CompileRecord;
}

/** The lines that a file lost and gained. */
export interface TextChange {
  removed: string;
  added: string;
}

const bytesOf = (entry: FileEntry & { kind: 'file' }) => (): Buffer => asBuffer(entry.content);

const parsedFiles = new WeakMap<FileEntry, Map<string, unknown>>();

/**
 * What a keyword can reach while its section is compiled. Compiling runs in the master and in every worker, may be
 * for a config that is then refused, and is skipped for unchanged sections: so it must have no side effects, and
 * must read the outside world only through this object. Do not keep it in a closure that outlives the compile.
 */
export class Scope {
  readonly language: Language;
  readonly global: GlobalConfig;
  /** False in a worker, which compiles only what the master has passed and so may skip costly checks. */
  readonly checks: boolean;
  /** Long work that cannot fail. It is done after the last section, and a worker serves its clients meanwhile. */
  readonly preparations: Steps[];
  readonly record = emptyRecord();
  /** The section being compiled, if it is a proxy or a defaults section. */
  proxy: ProxyConfig | null = null;
  /** Set it before compiling an expression. Each line starts in `config`. */
  phase: Phase = 'config';
  /** The last keyword compiled that only a worker can evaluate. */
  workerOnly: string | undefined = undefined;
  /** The line being compiled. */
  place: Place;
  /** The section that it stands in. */
  source: SectionSource;
  private readonly config: Config;
  private readonly files: FileSource;

  constructor(
    language: Language,
    config: Config,
    files: FileSource,
    source: SectionSource,
    checks: boolean,
    preparations: Steps[] = [],
  ) {
    this.preparations = preparations;
    this.checks = checks;
    this.language = language;
    this.global = config.global;
    this.config = config;
    this.files = files;
    this.source = source;
    this.place = new SectionPlace(source, 0);
  }

  moveTo(source: SectionSource, offset: number): void {
    this.source = source;
    this.place = new SectionPlace(source, offset);
    this.phase = 'config';
  }

  warn(message: string, place = this.place): void {
    this.record.diagnostics.push({ level: 'warning', place, message });
  }

  /** For what HAProxy takes in silence, so that `zero-warning` must not refuse it. */
  notice(message: string): void {
    this.record.diagnostics.push({ level: 'notice', place: this.place, message });
  }

  /** Reports an error and goes on. Throwing a ConfigError does the same and gives up the line. */
  alert(message: string, place = this.place): void {
    this.record.diagnostics.push({ level: 'alert', place, message });
  }

  /** Runs `work`, reporting a ConfigError at the given line. */
  attempt(work: () => void, place = this.place): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.alert(error.message, place);
    }
  }

  /**
   * Checks a reference to another proxy once all are compiled, and again at every reload; `check` throws a
   * ConfigError and changes nothing. At run time, look the proxy up by name in `stream.config`.
   */
  link(check: (config: Config) => void, place = this.place): void {
    this.record.links.push({ place, check });
  }

  /** A section that is not a proxy. When it changes, this section is compiled again. */
  section<T>(type: SectionType<T>, name: string): T | undefined {
    const found = this.config.sections(type).get(name);
    this.record.sections.push({ kind: type.name, name, found });
    return found;
  }

  /** For a section whose meaning depends on where it stands: every load compiles it again. */
  dependOnPlace(): void {
    this.record.sections.push({ kind: '', name: '', found: {} });
  }

  requireSection<T>(type: SectionType<T>, name: string): T {
    const found = this.section(type, name);
    if (found === undefined) throw new ConfigError(`there is no ${type.name} section named '${name}'`);
    return found;
  }

  /** After `setenv` and its kin, for a file that has lines of its own. */
  get environment(): ReadonlyMap<string, string> {
    return this.config.environment;
  }

  /** For a script, which compiles expressions and opens files of its own long after this section is done. */
  get sources(): { config: Config; files: FileSource } {
    return { config: this.config, files: this.files };
  }

  /** The absolute path for a file name in the config, after `default-path`. */
  resolvePath(name: string): string {
    const { defaultPath } = this.global;
    const folder = dirname(this.place.file);
    const base = defaultPath === 'config' ? folder : defaultPath === 'parent' ? `${folder}/..` : defaultPath;
    return resolve(base, fromConfigText(name));
  }

  /** What is at a path: a file, a folder or nothing. When that changes, this section is compiled again. */
  inspect(name: string): FileEntry {
    const path = this.resolvePath(name);
    const entry = this.files(path);
    this.record.files.set(path, entry);
    return entry;
  }

  readFile(name: string): Buffer {
    return this.loadFile(name, 'bytes', (content) => content);
  }

  /** Parses a file once for as long as its content stays the same. `variant` names what `parse` makes of it. */
  loadFile<T>(name: string, variant: string, parse: (content: Buffer) => T): T {
    return this.loadFileLazily(name, variant, (content) => parse(content()));
  }

  /** The same, for a result that may never need the bytes. */
  loadFileLazily<T>(name: string, variant: string, parse: (content: () => Buffer) => T): T {
    const entry = this.inspect(name);
    if (entry.kind !== 'file') {
      throw new ConfigError(`cannot read '${name}': ${entry.kind === 'folder' ? 'it is a folder' : entry.reason}`);
    }
    let variants = parsedFiles.get(entry);
    if (!variants) parsedFiles.set(entry, (variants = new Map<string, unknown>()));
    if (!variants.has(variant)) variants.set(variant, parse(bytesOf(entry)));
    return variants.get(variant) as T;
  }

  /** If this file is an edit of one that the config before had: all that `loadFile` made of that one, and the edit. */
  forerunnerOf(name: string): { made: unknown[]; change: TextChange } | undefined {
    const entry = this.inspect(name);
    if (entry.kind !== 'file' || !entry.origin) return undefined;
    const { base, edits } = entry.origin;
    const removed = edits.map(({ start, end }) => asBuffer(base.content).toString('latin1', start, end)).join('');
    const added = edits.map(({ text }) => text).join('');
    return { made: [...(parsedFiles.get(base)?.values() ?? [])], change: { removed, added } };
  }

  /**
   * For a file of which a frontend's line keeps only what `read` returns. When the file changes, or just its name does,
   * `read` runs again and the section is not compiled again. Null where that cannot be done.
   */
  swappable<T>(name: string, read: (name: string, scope: Scope) => T): Swappable<T> | null {
    if (this.proxy?.kind !== 'frontend' || this.source.kind !== 'frontend' || !PLAIN_NAME.test(name)) return null;
    const slot = new Swappable(read);
    // If the file is faulty, the section must still be compiled again when it changes.
    try {
      this.record.swaps = [...this.record.swaps, this.swap(slot, name)];
      return slot;
    } catch (error) {
      this.inspect(name);
      throw error;
    }
  }

  /** Reads a version of a `swappable` file. */
  swap(slot: Swappable<unknown>, name: string): Swap {
    const inner = this.inner();
    const value = (slot.latest = slot.read(name, inner));
    return { slot, offset: this.place.line - this.source.line, name, value, record: inner.record };
  }

  private inner(): Scope {
    const inner = new Scope(this.language, this.config, this.files, this.source, this.checks, this.preparations);
    inner.place = this.place;
    return inner;
  }

  /**
   * For a file that names other files or sections, such as a crt-list. The result outlives changes to this section, for
   * as long as nothing changes that `compile` read through the scope that it is given.
   */
  compileFile<T>(name: string, variant: string, compile: (scope: Scope) => T): T {
    const key = `${variant} ${name} in ${this.place.file}`;
    const kept = this.loadFile<{ last?: CompiledFile<T> }>(name, key, () => ({}));
    const { last } = kept;
    if (last?.global === this.global && readsTheSame(last.record, this.files, this.config)) {
      this.record.parts.push(last.record);
      return last.value;
    }
    const inner = this.inner();
    const { record } = inner;
    this.record.parts.push(record);
    const value = compile(inner);
    // Messages and links belong to this line, so a result that has any is not kept.
    const isPlain = record.diagnostics.length + record.links.length === 0;
    kept.last = isPlain ? { value, global: this.global, record } : undefined;
    for (const diagnostic of record.diagnostics) this.record.diagnostics.push(diagnostic);
    for (const link of record.links) this.record.links.push(link);
    return value;
  }
}
