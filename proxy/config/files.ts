import { readdirSync, readFileSync, statSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';

/** What a path held when a config was loaded. While the content stays the same, so does the object. */
export type FileEntry =
  | { readonly kind: 'file'; readonly content: Uint8Array }
  | { readonly kind: 'folder'; readonly names: readonly string[] }
  | { readonly kind: 'missing'; readonly reason: string };

/**
 * The files behind a load. The master reads the disk; workers get the master's copy, so both see the same bytes. While
 * a source is in use, it gives the same answer for the same path.
 */
export type FileSource = (path: string) => FileEntry;

export function describeFileError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? error.message;
}

interface Known {
  entry: FileEntry;
  inode: number;
  size: number;
  /** NaN if the file was so fresh that a second write could have got the same time stamp. */
  changedAt: number;
  /** The last load that asked for it. */
  load: number;
}

const TIME_STAMP_GRAIN = 20;
const NO_THROW = { throwIfNoEntry: false };
const MISSING: FileEntry = { kind: 'missing', reason: 'no such file or directory' };

/** Reads the files that a config names, and for later loads only those whose time stamp moved. */
export class DiskFiles {
  private readonly known = new Map<string, Known>();
  private loads = 0;
  private asked = 0;
  /** Null once a file has changed since the last load that was kept. */
  private kept: ReadonlyMap<string, FileEntry> | null = null;

  /** Starts a load. */
  open(): FileSource {
    this.loads++;
    this.asked = 0;
    return (path) => this.ask(path);
  }

  /** Every path that the load asked for; the others are forgotten. While nothing changes, the map is the same object. */
  keep(): ReadonlyMap<string, FileEntry> {
    if (this.kept?.size === this.asked) return this.kept;
    const kept = new Map<string, FileEntry>();
    for (const [path, { entry, load }] of this.known) {
      if (load === this.loads) kept.set(path, entry);
      else this.known.delete(path);
    }
    return (this.kept = kept);
  }

  private ask(path: string): FileEntry {
    let known = this.known.get(path);
    if (!known) {
      this.known.set(path, (known = { entry: MISSING, inode: 0, size: 0, changedAt: NaN, load: 0 }));
      this.kept = null;
    }
    if (known.load === this.loads) return known.entry;
    known.load = this.loads;
    this.asked++;
    const fresh = readIfTouched(path, known);
    if (fresh && !sameContent(known.entry, fresh)) {
      known.entry = fresh;
      this.kept = null;
    }
    return known.entry;
  }
}

function readIfTouched(path: string, known: Known): FileEntry | null {
  const { changedAt } = known;
  known.changedAt = NaN;
  try {
    const stats = statSync(path, NO_THROW);
    if (!stats) return MISSING;
    if (changedAt === stats.ctimeMs && known.inode === stats.ino && known.size === stats.size) {
      known.changedAt = changedAt;
      return null;
    }
    const settled = Date.now() - stats.ctimeMs > TIME_STAMP_GRAIN;
    const entry: FileEntry = stats.isDirectory()
      ? { kind: 'folder', names: readdirSync(path).sort() }
      : { kind: 'file', content: readFileSync(path) };
    Object.assign(known, { inode: stats.ino, size: stats.size, changedAt: settled ? stats.ctimeMs : NaN });
    return entry;
  } catch (error) {
    return { kind: 'missing', reason: describeFileError(error) };
  }
}

function sameContent(a: FileEntry, b: FileEntry): boolean {
  if (a.kind === 'file' && b.kind === 'file') return Buffer.compare(a.content, b.content) === 0;
  if (a.kind === 'missing' && b.kind === 'missing') return a.reason === b.reason;
  return a.kind === 'folder' && b.kind === 'folder' && a.names.join('/') === b.names.join('/');
}
