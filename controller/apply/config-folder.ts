import { existsSync, linkSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Draft, type Pieces, writeAtomically } from './piece-files.ts';

/** The user may keep other things in the folder. Only what has a name like ours is ever removed. */
const OUR_FOLDERS = /^(certs|ca|keys|maps|lists|files)$/;
const CONTENT_DERIVED = /[0-9a-f]{16}/;

export interface Rendered {
  config: readonly Buffer[];
  files: ReadonlyMap<string, string>;
  /** The bytes of a large file, if they are at hand. */
  piecesOf?(name: string): readonly Buffer[] | undefined;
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
  /** From a stage until its verdict. */
  private isStaged = false;
  private longestMap: { name: string; size: number; pieces: Pieces } | undefined;
  private readonly configDraft: Draft;
  private readonly mapDraft: Draft;
  private confirmedFiles: Rendered['files'] | undefined;
  private readonly leftovers: Set<string>;
  /** When a sweep first found each file out of use. */
  private unusedSince = new Map<string, number>();

  constructor(path: string) {
    this.path = path;
    this.configPath = join(path, 'haproxy.cfg');
    this.stagedPath = join(path, '.haproxy.cfg.next');
    this.previousPath = join(path, '.haproxy.cfg.previous');
    this.configDraft = new Draft(this.stagedPath);
    this.mapDraft = new Draft(join(path, '.map.next'));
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
      if (this.longestMap && !files.has(this.longestMap.name)) this.longestMap = undefined;
      files.forEach((content, name) => {
        if (!this.written.has(name)) this.writeFile(name, content, rendered.piecesOf?.(name));
      });
      this.stagedFiles = files;
    }
    this.stagedConfig = config;
    this.configDraft.write(config);
    this.isStaged = true;
  }

  /** For a quiet moment. It copies the config and the longest map, which the next change will probably edit. */
  copyAhead(): void {
    if (this.isStaged) return;
    this.configDraft.copyAhead(this.stagedConfig);
    this.mapDraft.copyAhead(this.longestMap?.pieces ?? []);
  }

  commit(): void {
    if (this.hasConfig) linkSync(this.configPath, this.previousPath);
    renameSync(this.stagedPath, this.configPath);
  }

  confirm(): void {
    this.isStaged = false;
    rmSync(this.previousPath, { force: true });
    this.confirmedFiles = this.stagedFiles;
  }

  /** Puts the last good config back, so that a proxy that restarts now can start. */
  rollBack(): void {
    if (existsSync(this.previousPath)) renameSync(this.previousPath, this.configPath);
    this.isStaged = false;
    // Renaming one link of a file onto another leaves both.
    rmSync(this.previousPath, { force: true });
    this.configDraft.discard();
    this.mapDraft.discard();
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

  private writeFile(name: string, content: string, pieces: Pieces | undefined): void {
    const path = join(this.path, name);
    mkdirSync(dirname(path), { recursive: true });
    if (pieces && this.mapDraft.suits(pieces)) this.mapDraft.publish(path, pieces);
    else writeAtomically(path, pieces ?? content);
    if (pieces && content.length > (this.longestMap?.size ?? 0))
      this.longestMap = { name, size: content.length, pieces };
    this.written.add(name);
  }
}
