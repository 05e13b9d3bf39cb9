import { asBuffer } from '../io/bytes.ts';
import type { FileEntry, FileOrigin } from './files.ts';
import { applyEdits, editsBetween, type LineEdit } from './line-edits.ts';

/** A file that is sent as edits to one that the worker has, under this path or another. */
interface EditedFile {
  readonly kind: 'edited';
  readonly base: string;
  readonly edits: readonly LineEdit[];
}

/** Null for a file that is no longer used. */
export type FileUpdate = [path: string, entry: FileEntry | EditedFile | null];

type Files = ReadonlyMap<string, FileEntry>;

/** A smaller file costs less to send and to parse than to compare. */
const WORTH_EDITING = 16_384;
const JOIN_AFTER = 100;

const largeContent = (entry: FileEntry): Buffer | null =>
  entry.kind === 'file' && entry.content.length >= WORTH_EDITING ? asBuffer(entry.content) : null;

export function fileUpdates(from: Files, to: Files): FileUpdate[] {
  if (from === to) return [];
  const updates: FileUpdate[] = [];
  const outdated: [string, Buffer][] = [];
  from.forEach((entry, path) => {
    const now = to.get(path);
    if (now === entry) return;
    if (!now) updates.push([path, null]);
    const content = largeContent(entry);
    if (content) outdated.push([path, content]);
  });
  to.forEach((entry, path) => {
    if (from.get(path) !== entry) updates.push([path, asEdits(entry, outdated) ?? entry]);
  });
  return updates;
}

/** A map that is named after its content gets a new path with each change, so its forerunner is found by its size. */
function asEdits(entry: FileEntry, outdated: readonly [string, Buffer][]): EditedFile | null {
  const content = largeContent(entry);
  if (!content || outdated.length === 0) return null;
  const distance = ([, other]: [string, Buffer]): number => Math.abs(other.length - content.length);
  const [base, before] = outdated.reduce((best, each) => (distance(each) < distance(best) ? each : best));
  const edits = editsBetween(before, content);
  return edits && { kind: 'edited', base, edits };
}

/** Its bytes are put together when they are asked for, or soon after the change is live. A patched map needs none. */
function editedFile(origin: FileOrigin): FileEntry {
  let content: Buffer | FileOrigin = origin;
  const make = (): Buffer =>
    'base' in content ? (content = applyEdits(asBuffer(content.base.content), content.edits)) : content;
  setTimeout(make, JOIN_AFTER).unref();
  return Object.defineProperty({ kind: 'file', origin }, 'content', { get: make }) as FileEntry;
}

/** In a worker. Returns the new entries. The caller drops their `origin` once the config is compiled. */
export function applyFileUpdates(files: Map<string, FileEntry>, updates: readonly FileUpdate[]): FileEntry[] {
  const entries = updates.map(([, update]): FileEntry | null => {
    if (update?.kind !== 'edited') return update;
    const base = files.get(update.base);
    if (base?.kind !== 'file') throw new Error(`a config update edits the unknown file '${update.base}'`);
    return editedFile({ base, edits: update.edits });
  });
  updates.forEach(([path], index) => {
    const entry = entries[index];
    if (entry) files.set(path, entry);
    else files.delete(path);
  });
  return entries.filter((entry) => entry !== null);
}
