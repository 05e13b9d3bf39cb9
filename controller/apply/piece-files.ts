import { closeSync, ftruncateSync, openSync, renameSync, rmSync, type Stats, statSync, writevSync } from 'node:fs';

/** A file's content. A piece that is the same object as before has the same bytes. */
export type Pieces = readonly Buffer[];

/** Private keys are in the files, and password hashes and cookie keys may be in the config. */
const OWNER_ONLY = 0o600;
const WORTH_COPYING = 256 * 1024;

const sizeOf = (pieces: Pieces): number => pieces.reduce((sum, piece) => sum + piece.length, 0);

/** The runs of pieces that are not at the same place in `before`, by their place. */
function differences(pieces: Pieces, before: Pieces): Map<number, Buffer[]> {
  const runs = new Map<number, Buffer[]>();
  let run: Buffer[] | undefined;
  for (let [index, at, oldAt] = [0, 0, 0]; index < pieces.length; index++) {
    const piece = pieces[index]!;
    if (piece === before[index] && at === oldAt) run = undefined;
    else if (run) run.push(piece);
    else runs.set(at, (run = [piece]));
    at += piece.length;
    oldAt += before[index]?.length ?? 0;
  }
  return runs;
}

/** If the file holds the pieces `before`, only what differs from them is written. */
function writePieces(path: string, pieces: Pieces, before?: Pieces): void {
  const descriptor = openSync(path, before ? 'r+' : 'w', OWNER_ONLY);
  try {
    for (const [at, run] of differences(pieces, before ?? [])) {
      // On a volume that fills up halfway, the write is short and no error is raised.
      if (writevSync(descriptor, run, at) < sizeOf(run)) throw new Error(`ENOSPC: no space left for ${path}`);
    }
    if (before) ftruncateSync(descriptor, sizeOf(pieces));
  } finally {
    closeSync(descriptor);
  }
}

/**
 * The place where a file is written before it is renamed to its own. In a quiet moment it can be filled with a copy of a
 * large file, so that the next version of that file costs only what differs.
 */
export class Draft {
  readonly path: string;
  private copied: { pieces: Pieces; stats: Stats } | undefined;

  constructor(path: string) {
    this.path = path;
  }

  /** Whether these are probably the next version of what it holds a copy of. */
  suits(pieces: Pieces): boolean {
    const copy = this.copied?.pieces;
    return copy !== undefined && (copy[0] === pieces[0] || copy.at(-1) === pieces.at(-1));
  }

  write(pieces: Pieces): void {
    const before = this.isUntouched() ? this.copied?.pieces : undefined;
    this.copied = undefined;
    writePieces(this.path, pieces, before);
  }

  /** Replaces a file so that no reader, and no crash of this process, sees a part of it. */
  publish(target: string, pieces: Pieces): void {
    try {
      this.write(pieces);
      renameSync(this.path, target);
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  copyAhead(pieces: Pieces): void {
    if (this.copied?.pieces === pieces || sizeOf(pieces) < WORTH_COPYING) return;
    try {
      this.write(pieces);
      this.copied = { pieces, stats: statSync(this.path) };
    } catch {
      // If the volume is full, the next change will say so.
      this.discard();
    }
  }

  discard(): void {
    this.copied = undefined;
    rmSync(this.path, { force: true });
  }

  private isUntouched(): boolean {
    if (!this.copied) return false;
    const [then, now] = [this.copied.stats, statSync(this.path, { throwIfNoEntry: false })];
    return now?.ino === then.ino && now.size === then.size && now.ctimeMs === then.ctimeMs;
  }
}

export function writeAtomically(path: string, content: string | Pieces): void {
  new Draft(`${path}.partial`).publish(path, typeof content === 'string' ? [Buffer.from(content)] : content);
}
