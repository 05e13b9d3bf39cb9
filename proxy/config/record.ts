import type { Config } from './config.ts';
import type { Diagnostic, Place } from './diagnostics.ts';
import type { FileEntry, FileSource } from './files.ts';
import type { Swap } from './swappable.ts';

export interface ReferenceCheck {
  place: Place;
  check(config: Config): void;
}

/**
 * The files and sections that compiling a section read, and the messages and checks that every later load must repeat.
 */
export interface CompileRecord {
  diagnostics: Diagnostic[];
  files: Map<string, FileEntry>;
  /** The load whose files these were last compared with, so that one load compares them only once. */
  checkedIn: FileSource | null;
  sections: { kind: string; name: string; found: unknown }[];
  links: ReferenceCheck[];
  /** What was read for each `Scope.compileFile`. */
  parts: CompileRecord[];
  swaps: readonly Swap[];
}

const NO_SWAPS: readonly Swap[] = [];

export function emptyRecord(): CompileRecord {
  return { diagnostics: [], files: new Map(), checkedIn: null, sections: [], links: [], parts: [], swaps: NO_SWAPS };
}

/** Whether compiling would read the same again. There is no config until `global` has been compiled. */
export function readsTheSame(record: CompileRecord, files: FileSource, config: Config | undefined): boolean {
  if (record.checkedIn !== files) {
    for (const [path, entry] of record.files) if (files(path) !== entry) return false;
    record.checkedIn = files;
  }
  return (
    record.sections.every(({ kind, name, found }) => config?.others.get(kind)?.get(name) === found) &&
    record.parts.every((part) => readsTheSame(part, files, config)) &&
    record.swaps.every((swap) => readsTheSame(swap.record, files, config))
  );
}
