import { runAtOnce } from '../io/slices.ts';
import { type Compiled, Compiler } from './compiler.ts';
import type { Config } from './config.ts';
import { hasAlert, toConfigText } from './diagnostics.ts';
import { DiskFiles, type FileEntry } from './files.ts';
import type { Language } from './language.ts';
import { ConfigReader } from './reader.ts';
import type { SectionGroup } from './source.ts';

/** Everything a config was compiled from. */
export interface Snapshot {
  groups: readonly SectionGroup[];
  /** No group or section has a higher id. */
  newestId: number;
  files: ReadonlyMap<string, FileEntry>;
  environment: ReadonlyMap<string, string>;
}

export interface Loaded extends Compiled {
  snapshot: Snapshot;
}

/** The master's side of loading: reads the disk and checks the whole config. */
export class ConfigLoader {
  private readonly reader: ConfigReader;
  private readonly compiler: Compiler;
  private readonly environment = new Map<string, string>();
  private readonly disk = new DiskFiles();

  constructor(language: Language, variables: Record<string, string | undefined> = {}) {
    for (const [name, value] of Object.entries({ ...language.variables, ...variables })) {
      if (value !== undefined) this.environment.set(name, toConfigText(value));
    }
    this.reader = new ConfigReader(language.sectionKinds);
    this.compiler = new Compiler(language, true);
  }

  /** Optional, just before a load. See `DiskFiles.catchUp`. */
  catchUp(): Promise<void> {
    return this.disk.catchUp();
  }

  /** `previous` is the config in service, which a load never changes. */
  load(paths: readonly string[], previous: Config | null): Loaded {
    const { groups, environment, diagnostics } = this.reader.read(paths, this.environment);
    const input = { files: this.disk.open(), environment, previous, mayLieDormant: new Set<string>() };
    const compiled = runAtOnce(this.compiler.compile(groups, input));
    const change = hasAlert(diagnostics) ? null : compiled.change;
    const files = change ? this.disk.keep() : new Map<string, FileEntry>();
    return {
      diagnostics: diagnostics.concat(compiled.diagnostics),
      change,
      snapshot: { groups, newestId: this.reader.newestId, files, environment },
    };
  }
}
