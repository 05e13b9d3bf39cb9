import { lstatSync, readdirSync, type Stats, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { runInSlices, type Steps } from '../io/slices.ts';
import { FolderWatch, WATCH_LIFETIME } from './folder-watch.ts';
import { LargeReads } from './large-reads.ts';
import type { LineEdit } from './line-edits.ts';

/** In a worker, while a config is compiled: the file of the config before from which this one was made. */
export interface FileOrigin {
  readonly base: FileEntry & { kind: 'file' };
  readonly edits: readonly LineEdit[];
}

/** What a path held when a config was loaded. While the content stays the same, so does the object. */
export type FileEntry =
  | { readonly kind: 'file'; readonly content: Uint8Array; origin?: FileOrigin }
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

interface KnownFile {
  readonly folder: string;
  entry: FileEntry;
  inode: number;
  size: number;
  /** NaN if the file was so fresh that a second write could have got the same time stamp. */
  changedAt: number;
  /** The last load that asked for it. */
  load: number;
  /** The watch that was running when it was last looked at, if that covers it. */
  watch: FolderWatch | null;
}

const TIME_STAMP_GRAIN = 20;
/** A folder is watched if the config names so many files in it. */
const CROWDED = 64;
const NO_THROW = { throwIfNoEntry: false };
const MISSING: FileEntry = { kind: 'missing', reason: 'no such file or directory' };

/** Reads the files that a config names, and for later loads only those whose time stamp moved. */
export class DiskFiles {
  private readonly known = new Map<string, KnownFile>();
  private loads = 0;
  private asked = 0;
  private watch: FolderWatch | null = null;
  private caughtUp = false;
  private renews = false;
  private readonly reads = new LargeReads();
  /** Null once a file has changed since the last load that was kept. */
  private kept: ReadonlyMap<string, FileEntry> | null = null;

  /**
   * May be called just before `open`. That load then skips the files of watched folders in which nothing has changed.
   */
  async catchUp(): Promise<void> {
    const { watch } = this;
    if (!(await watch?.isQuiet()) && this.watch === watch) this.watch = new FolderWatch(this.crowdedFolders());
    this.caughtUp = true;
    // Only a process that reloads gains by it.
    if (this.renews) return;
    this.renews = true;
    setInterval(() => runInSlices(this.renewWatch()), WATCH_LIFETIME * 0.8).unref();
  }

  /** Starts a load. */
  open(): FileSource {
    const watch = this.caughtUp ? this.watch : null;
    this.caughtUp = false;
    this.loads++;
    this.asked = 0;
    return (path) => this.ask(path, watch);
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

  /** Looks at the watched files between loads, so that a load after a long pause need not. */
  private *renewWatch(): Steps {
    this.watch?.close();
    const watch = (this.watch = new FolderWatch(this.crowdedFolders()));
    for (const [path, known] of this.known) {
      if (!watch.isOpen) return;
      if (watch.has(known.folder) && isCovered(path, known, watch)) known.watch = watch;
      yield;
    }
  }

  private crowdedFolders(): string[] {
    const counts = new Map<string, number>();
    for (const { folder } of this.known.values()) counts.set(folder, (counts.get(folder) ?? 0) + 1);
    return [...counts].filter(([, count]) => count >= CROWDED).map(([folder]) => folder);
  }

  private ask(path: string, watch: FolderWatch | null): FileEntry {
    let known = this.known.get(path);
    if (!known) {
      known = { folder: dirname(path), entry: MISSING, inode: 0, size: 0, changedAt: NaN, load: 0, watch: null };
      this.known.set(path, known);
      this.kept = null;
    }
    if (known.load === this.loads) return known.entry;
    known.load = this.loads;
    this.asked++;
    const fresh = watch && known.watch === watch ? null : readIfTouched(path, known, watch, this.reads);
    if (fresh && !sameContent(known.entry, fresh)) {
      known.entry = fresh;
      this.kept = null;
    }
    return known.entry;
  }
}

const isUntouched = (known: KnownFile, stats: Stats): boolean =>
  known.changedAt === stats.ctimeMs && known.inode === stats.ino && known.size === stats.size;

/** A file with another name can be changed from another folder. */
const isWatched = (own: Stats, { folder }: KnownFile, watch: FolderWatch): boolean =>
  own.isFile() && own.nlink === 1 && watch.covers(folder, own.dev);

/** Whether it is as it was read, and the watch would tell of a change. */
function isCovered(path: string, known: KnownFile, watch: FolderWatch): boolean {
  try {
    const own = lstatSync(path);
    return isWatched(own, known, watch) && isUntouched(known, own);
  } catch {
    return false;
  }
}

function readIfTouched(path: string, known: KnownFile, watch: FolderWatch | null, reads: LargeReads): FileEntry | null {
  try {
    const own = lstatSync(path, NO_THROW);
    known.watch = own && watch && isWatched(own, known, watch) ? watch : null;
    const stats = own?.isSymbolicLink() ? statSync(path, NO_THROW) : own;
    if (stats && isUntouched(known, stats)) return null;
    known.changedAt = NaN;
    if (!stats) return MISSING;
    const settled = Date.now() - stats.ctimeMs > TIME_STAMP_GRAIN;
    const entry: FileEntry = stats.isDirectory()
      ? { kind: 'folder', names: readdirSync(path).sort() }
      : { kind: 'file', content: reads.read(path, stats.size) };
    Object.assign(known, { inode: stats.ino, size: stats.size, changedAt: settled ? stats.ctimeMs : NaN });
    return entry;
  } catch (error) {
    Object.assign(known, { changedAt: NaN, watch: null });
    return { kind: 'missing', reason: describeFileError(error) };
  }
}

function sameContent(a: FileEntry, b: FileEntry): boolean {
  if (a.kind === 'file' && b.kind === 'file') return Buffer.compare(a.content, b.content) === 0;
  if (a.kind === 'missing' && b.kind === 'missing') return a.reason === b.reason;
  return a.kind === 'folder' && b.kind === 'folder' && a.names.join('/') === b.names.join('/');
}
