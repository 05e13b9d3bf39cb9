import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ChunkedFile, type ChunkGroup } from './chunks.ts';
import type { Diagnostic } from './diagnostics.ts';
import { Preprocessor } from './directives.ts';
import { describeFileError } from './files.ts';
import { GroupedSection, SectionGroup } from './source.ts';

export interface ReadResult {
  groups: SectionGroup[];
  /** The environment after `setenv` and its kin. */
  environment: ReadonlyMap<string, string>;
  diagnostics: Diagnostic[];
}

interface Draft {
  kind: string;
  name: string;
  text: string;
  line: number;
}

/** Turns the `-f` paths into sections, again for each reload. */
export class ConfigReader {
  private readonly sectionKinds: ReadonlySet<string>;
  private files = new Map<string, FileReader>();
  /** Sections and groups are numbered together. One that missed a read gets a new id, since workers have forgotten it. */
  newestId = 0;

  constructor(sectionKinds: ReadonlySet<string>) {
    this.sectionKinds = sectionKinds;
  }

  read(paths: readonly string[], environment: ReadonlyMap<string, string>): ReadResult {
    const diagnostics: Diagnostic[] = [];
    const preprocessor = new Preprocessor(environment, diagnostics);
    const groups: SectionGroup[] = [];
    const files = new Map<string, FileReader>();
    for (const path of paths) {
      try {
        for (const file of configFiles(path)) {
          const known = files.has(file) ? undefined : this.files.get(file);
          const reader = known ?? new FileReader(file, this.sectionKinds, () => ++this.newestId);
          for (const group of reader.read(preprocessor)) groups.push(group);
          files.set(file, reader);
        }
      } catch (error) {
        const message = `cannot read the configuration '${path}': ${describeFileError(error)}`;
        diagnostics.push({ level: 'alert', place: null, message });
      }
    }
    this.files = files;
    return { groups, environment: preprocessor.environment, diagnostics };
  }
}

class FileReader {
  private readonly file: string;
  private readonly chunked: ChunkedFile;
  private readonly newId: () => number;
  /** The groups of the last read. Those that depend on nothing but their bytes are found by them. */
  private previous = new Map<ChunkGroup | SectionGroup, SectionGroup>();
  private readonly switches = new WeakMap<ChunkGroup, readonly string[]>();

  constructor(file: string, sectionKinds: ReadonlySet<string>, newId: () => number) {
    this.file = file;
    this.chunked = new ChunkedFile(file, sectionKinds);
    this.newId = newId;
  }

  read(preprocessor: Preprocessor): SectionGroup[] {
    const groups = new Map<ChunkGroup | SectionGroup, SectionGroup>();
    const unfilled = new Map<SectionGroup, Draft[]>();
    let drafts: Draft[] = [];
    let line = 1;
    for (const chunks of this.chunked.read()) {
      const kept = preprocessor.active ? this.previous.get(chunks) : undefined;
      if (kept) {
        kept.start.line = line;
        groups.set(chunks, kept);
        this.previous.delete(chunks);
        if (chunks.dynamic) preprocessor.replay(this.switches.get(chunks)!);
      } else {
        const group = preprocessor.active ? new SectionGroup(this.newId(), line) : null;
        if (group) unfilled.set(group, (drafts = []));
        const switches = preprocessor.trace(() => this.draft(chunks, line, preprocessor, drafts));
        if (switches && chunks.dynamic) this.switches.set(chunks, switches);
        if (group) groups.set(switches || !chunks.dynamic ? chunks : group, group);
      }
      line += chunks.lineCount;
    }
    preprocessor.endFile();
    this.fill(unfilled, this.previous.values());
    this.previous = groups;
    return [...groups.values()];
  }

  private draft({ chunks }: ChunkGroup, firstLine: number, preprocessor: Preprocessor, drafts: Draft[]): void {
    let line = firstLine;
    for (const { kind, text, lineCount, dynamic } of chunks) {
      // A section line inside a skipped block starts nothing: what follows the block continues the section before.
      if (preprocessor.active) drafts.push({ kind, name: '', text: '', line });
      const draft = drafts.at(-1)!;
      if (preprocessor.active && !dynamic) {
        draft.text = text;
      } else {
        const lines = text.split('\n', lineCount);
        if (draft.text === '') draft.name = /^\s*\S+[ \t]+([^\s#]+)/.exec(lines[0]!)?.[1] ?? '';
        for (const [index, each] of lines.entries()) {
          draft.text += `${preprocessor.resolve(each, { file: this.file, line: line + index }, draft)}\n`;
        }
      }
      line += lineCount;
    }
  }

  /**
   * Fills the new groups. A section whose text is unchanged is moved over from its old group, and so keeps its compiled
   * form.
   */
  private fill(unfilled: ReadonlyMap<SectionGroup, Draft[]>, gone: Iterable<SectionGroup>): void {
    const byText = new Map<string, GroupedSection>();
    for (const { sections } of gone) for (const section of sections) byText.set(section.text, section);
    for (const [group, drafts] of unfilled) {
      for (const { kind, text, line } of drafts) {
        const old = byText.get(text);
        byText.delete(text);
        const section =
          old?.kind === kind ? old : new GroupedSection({ id: this.newId(), kind, text, file: this.file });
        group.add(section, line - group.start.line);
      }
    }
  }
}

function configFiles(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path)
    .filter((name) => name.endsWith('.cfg') && !name.startsWith('.'))
    .sort()
    .map((name) => join(path, name))
    .filter((file) => statSync(file).isFile());
}
