import { digest } from '../model/names.ts';
import type { Assembly } from './collection.ts';
import type { Contribution, HostTable, TableFeature } from './output.ts';

/** The files that are made of many objects' lines, by path, with the number of lines that come before those. */
export type AssembledFiles = Map<string, { assembly: Assembly; offset: number; pieces?: Buffer[] }>;

/** Turns a host table's collections into files as a frontend comes to name them. */
export class TableFiles {
  constructor(
    readonly table: HostTable,
    private readonly output: Contribution,
    private readonly assembled: AssembledFiles,
  ) {}

  has(feature: TableFeature): boolean {
    return this.table.features.entries.has(feature);
  }

  /** Returns the file's path. `input` is whatever `finish` uses besides the assembly's text. */
  path(folder: 'maps' | 'lists', assembly: Assembly, input = '', finish?: (text: string) => string): string {
    const { content, digest: id } = assembly.whole();
    const name = `${folder}/${digest(id + input)}.${folder === 'maps' ? 'map' : 'txt'}` as const;
    this.assembled.set(name, {
      assembly,
      offset: assembly === this.table.certificateList ? 1 : 0,
      pieces: finish ? undefined : assembly.pieces(),
    });
    return this.output.largeFile(name, () => (finish ? finish(content()) : content()));
  }

  /** Undefined where the file would be empty. */
  optionalPath(folder: 'maps' | 'lists', assembly: Assembly): string | undefined {
    return assembly.entries.size > 0 ? this.path(folder, assembly) : undefined;
  }
}
