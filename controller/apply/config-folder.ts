import {
  closeSync,
  existsSync,
  ftruncateSync,
  linkSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writevSync,
} from 'node:fs';
import { dirname, join } from 'node:path';

/** Private keys are in the files, and password hashes and cookie keys may be in the config. */
const OWNER_ONLY = 0o600;
/** The user may keep other things in the folder. Only what has a name like ours is ever removed. */
const OUR_FOLDERS = /^(certs|ca|keys|maps|lists|files)$/;
const CONTENT_DERIVED = /[0-9a-f]{16}/;
const WORTH_COPYING = 256 * 1024;

export interface Rendered {
  config: readonly Buffer[];
  files: ReadonlyMap<string, string>;
  /** The bytes of a large file, if they are at hand. */
  piecesOf?(name: string): readonly Buffer[] | undefined;
}

const sizeOf = (pieces: readonly Buffer[]): number => pieces.reduce((sum, piece) => sum + piece.length, 0);

/** If the file holds the pieces `before`, only what differs from them is written. */
function writePieces(path: string, pieces: readonly Buffer[], before?: readonly Buffer[]): void {
  const descriptor = openSync(path, before ? 'r+' : 'w', OWNER_ONLY);
  try {
    const size = sizeOf(pieces);
    let [first, end] = [0, pieces.length];
    while (before && first < end && pieces[first] === before[first]) first++;
    const keepsPlaces = before?.length === end && sizeOf(before) === size;
    while (keepsPlaces && end > first && pieces[end - 1] === before[end - 1]) end--;
    const changed = pieces.slice(first, end);
    // On a volume that fills up halfway, the write is short and no error is raised.
    if (end > first && writevSync(descriptor, changed, sizeOf(pieces.slice(0, first))) < sizeOf(changed))
      throw new Error(`ENOSPC: no space left for ${path}`);
    if (before) ftruncateSync(descriptor, size);
  } finally {
    closeSync(descriptor);
  }
}

function isUntouched(path: string, { ino, size, ctimeMs }: Stats): boolean {
  const now = statSync(path, { throwIfNoEntry: false });
  return now?.ino === ino && now.size === size && now.ctimeMs === ctimeMs;
}

/** Replaces a file so that no reader, and no crash of this process, sees a part of it. */
export function writeAtomically(path: string, content: string | readonly Buffer[]): void {
  const partial = `${path}.partial`;
  try {
    writePieces(partial, typeof content === 'string' ? [Buffer.from(content)] : content);
    renameSync(partial, path);
  } catch (error) {
    rmSync(partial, { force: true });
    throw error;
  }
}

/**
 * The folder that the proxy reads. A change is staged, committed by one rename, and then confirmed or rolled back.
 * Nothing is flushed to disk: after a power cut the controller writes every file again.
 */
export class ConfigFolder {
  readonly path: string;
  readonly configPath: string;
  readonly stagedPath: string;
  /** The last good config. It exists only between a commit and its verdict. */
  private readonly previousPath: string;
  private readonly written = new Set<string>();
  private stagedFiles: Rendered['files'] | undefined;
  private stagedConfig: Rendered['config'] = [];
  private copied: { pieces: Rendered['config']; stats: Stats } | undefined;
  private confirmedFiles: Rendered['files'] | undefined;
  private readonly leftovers: Set<string>;
  /** When a sweep first found each file out of use. */
  private unusedSince = new Map<string, number>();

  constructor(path: string) {
    this.path = path;
    this.configPath = join(path, 'haproxy.cfg');
    this.stagedPath = join(path, '.haproxy.cfg.next');
    this.previousPath = join(path, '.haproxy.cfg.previous');
    mkdirSync(path, { recursive: true });
    this.rollBack();
    const leftovers = readdirSync(path, { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && OUR_FOLDERS.test(entry.name))
      .flatMap(({ name }) => readdirSync(join(path, name)).map((file) => `${name}/${file}`))
      .filter((file) => CONTENT_DERIVED.test(file));
    this.leftovers = new Set(leftovers);
  }

  get hasConfig(): boolean {
    return existsSync(this.configPath);
  }

  stage(rendered: Rendered): void {
    const { config, files } = rendered;
    if (files !== this.stagedFiles) {
      this.stagedFiles = undefined;
      for (const [name, content] of files)
        if (!this.written.has(name)) this.writeFile(name, rendered.piecesOf?.(name) ?? content);
      this.stagedFiles = files;
    }
    const { copied } = this;
    this.copied = undefined;
    this.stagedConfig = config;
    writePieces(
      this.stagedPath,
      config,
      copied && isUntouched(this.stagedPath, copied.stats) ? copied.pieces : undefined,
    );
  }

  /**
   * For a quiet moment, never between a stage and its verdict. It stages a copy of a large config, so that the next change
   * need not wait for megabytes of new pages.
   */
  copyAhead(): void {
    const pieces = this.stagedConfig;
    if (this.copied || sizeOf(pieces) < WORTH_COPYING || existsSync(this.stagedPath)) return;
    try {
      writePieces(this.stagedPath, pieces);
      this.copied = { pieces, stats: statSync(this.stagedPath) };
    } catch {
      // If the volume is full, the next change will say so.
      rmSync(this.stagedPath, { force: true });
    }
  }

  commit(): void {
    if (this.hasConfig) linkSync(this.configPath, this.previousPath);
    renameSync(this.stagedPath, this.configPath);
  }

  confirm(): void {
    rmSync(this.previousPath, { force: true });
    this.confirmedFiles = this.stagedFiles;
  }

  /** Puts the last good config back, so that a proxy that restarts now can start. */
  rollBack(): void {
    if (existsSync(this.previousPath)) renameSync(this.previousPath, this.configPath);
    this.copied = undefined;
    // Renaming one link of a file onto another leaves both.
    rmSync(this.previousPath, { force: true });
    rmSync(this.stagedPath, { force: true });
  }

  /** Stages, commits and confirms, where there is no proxy to ask. */
  replace(rendered: Rendered): void {
    try {
      this.stage(rendered);
      renameSync(this.stagedPath, this.configPath);
      this.confirm();
    } finally {
      this.rollBack();
    }
  }

  /**
   * Removes the files that the confirmed config does not use, once earlier sweeps have found so for `graceMs`. Never call
   * it between a stage and its verdict.
   */
  sweep(graceMs = 0): void {
    const inUse = this.confirmedFiles;
    // Until then, it is not known which files the config of an earlier run needs.
    if (!inUse) return;
    const now = performance.now();
    const spared = new Map<string, number>();
    for (const name of [...this.leftovers, ...this.written]) {
      if (inUse.has(name)) continue;
      const since = this.unusedSince.get(name) ?? now;
      if (now - since < graceMs) {
        spared.set(name, since);
        continue;
      }
      rmSync(join(this.path, name), { force: true });
      this.written.delete(name);
      this.leftovers.delete(name);
    }
    this.unusedSince = spared;
    this.stagedFiles = inUse;
  }

  /** Whether someone else removed files of ours. The next stage writes them again. */
  lostFiles(): boolean {
    const lost = [...this.written].filter((name) => !existsSync(join(this.path, name)));
    for (const name of lost) this.written.delete(name);
    this.stagedFiles = undefined;
    return lost.length > 0;
  }

  private writeFile(name: string, content: string | readonly Buffer[]): void {
    const path = join(this.path, name);
    mkdirSync(dirname(path), { recursive: true });
    writeAtomically(path, content);
    this.written.add(name);
  }
}
