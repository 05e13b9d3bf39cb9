import type { Steps } from '../io/slices.ts';
import { Compiler } from './compiler.ts';
import type { Config, ConfigChange } from './config.ts';
import { formatDiagnostic } from './diagnostics.ts';
import { applyFileUpdates, type FileUpdate, fileUpdates } from './file-updates.ts';
import type { FileEntry, FileSource } from './files.ts';
import type { Language } from './language.ts';
import type { Snapshot } from './loader.ts';
import type { ProxyConfig } from './proxy.ts';
import { GroupedSection, SectionGroup, type SectionText } from './source.ts';

/** What a worker needs to get from one snapshot to the next. It holds binary data: send it by structured clone. */
export interface ConfigUpdate {
  /** The id and then the line of every group, in order. */
  layout: Int32Array;
  /** For each new group, the id and then the offset of every section. */
  groups: Map<number, number[]>;
  sections: SectionText[];
  files: FileUpdate[];
  /** The names of those new or changed backends that it need not compile yet. */
  mayLieDormant: string[];
  /** Null if it is as before. */
  environment: ReadonlyMap<string, string> | null;
}

/** `from` is what the worker has now, or null for a new worker. `added` are the proxies that it does not have. */
export function updateBetween(from: Snapshot | null, to: Snapshot, added: readonly ProxyConfig[] = []): ConfigUpdate {
  const layout = new Int32Array(to.groups.length * 2);
  const environment = from?.environment === to.environment ? null : to.environment;
  const mayLieDormant = added.flatMap((proxy) => (proxy.mayLieDormant ? proxy.name : []));
  const files = fileUpdates(from?.files ?? new Map(), to.files);
  const update: ConfigUpdate = { layout, groups: new Map(), sections: [], files, mayLieDormant, environment };
  // Ids only grow, and what has left a snapshot never comes back under its old one.
  const newest = from?.newestId ?? 0;
  to.groups.forEach((group, index) => {
    layout[index * 2] = group.id;
    layout[index * 2 + 1] = group.start.line;
    if (group.id <= newest) return;
    const members: number[] = [];
    for (const { id, offset, kind, text, file } of group.sections) {
      members.push(id, offset);
      if (id > newest) update.sections.push({ id, kind, text, file });
    }
    update.groups.set(group.id, members);
  });
  return update;
}

const UNSENT: FileEntry = { kind: 'missing', reason: 'the master did not send it' };

/** A worker's side of loading: compiles exactly what the master checked, without touching the disk. */
export class ConfigReplica {
  private readonly compiler: Compiler;
  private groups = new Map<number, SectionGroup>();
  private readonly files = new Map<string, FileEntry>();
  private source: FileSource = () => UNSENT;
  private config: Config | null = null;

  constructor(language: Language) {
    this.compiler = new Compiler(language, false);
  }

  *apply(update: ConfigUpdate): Steps<ConfigChange> {
    const arrived = applyFileUpdates(this.files, update.files);
    if (update.files.length > 0) this.source = (path) => this.files.get(path) ?? UNSENT;
    const groups = this.arrange(update);
    const environment = update.environment ?? this.config!.environment;
    const input = {
      files: this.source,
      environment,
      previous: this.config,
      mayLieDormant: new Set(update.mayLieDormant),
    };
    const { change, diagnostics } = yield* this.compiler.compile(groups, input);
    for (const entry of arrived) if (entry.kind === 'file') entry.origin = undefined;
    if (!change) throw new Error(`a worker refused a checked config:\n${diagnostics.map(formatDiagnostic).join('\n')}`);
    this.config = change.config;
    return change;
  }

  private arrange(update: ConfigUpdate): SectionGroup[] {
    const { layout } = update;
    const gone = this.groups;
    this.groups = new Map();
    for (let at = 0; at < layout.length; at += 2) {
      const id = layout[at]!;
      const group = update.groups.has(id) ? new SectionGroup(id, 0) : known(gone, id);
      gone.delete(id);
      group.start.line = layout[at + 1]!;
      this.groups.set(id, group);
    }
    const sections = new Map(update.sections.map((text) => [text.id, new GroupedSection(text)]));
    for (const group of gone.values()) for (const section of group.sections) sections.set(section.id, section);
    for (const [id, members] of update.groups) {
      const group = known(this.groups, id);
      for (let at = 0; at < members.length; at += 2) group.add(known(sections, members[at]!), members[at + 1]!);
    }
    return [...this.groups.values()];
  }
}

function known<T>(byId: ReadonlyMap<number, T>, id: number): T {
  const found = byId.get(id);
  if (!found) throw new Error(`a config update names the unknown section or group ${id}`);
  return found;
}
