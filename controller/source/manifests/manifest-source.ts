import { watch, type FSWatcher } from 'node:fs';
import type { Logger } from 'pino';
import type { Source } from '../source.ts';
import type { Store } from '../store.ts';
import {
  LARGEST_FILE,
  listManifests,
  parseManifestFile,
  readManifestFile,
  TOO_LARGE,
  type Listing,
  type ManifestFile,
} from './files.ts';
import type { Manifest } from './objects.ts';

const STDIN = '-';
/** One save is several writes. */
const SETTLE_MS = 20;
/** Editors and shells empty or remove a file before they write it, and that moment must not remove its routes. */
const VANISHED_MS = 300;
/** For file systems that send no events, and for the targets of symbolic links. */
const POLL_MS = 1000;

/** Keeps the store equal to a set of manifest files. Where two hold the same object, the later one wins. */
export class ManifestSource implements Source {
  private readonly paths: readonly string[];
  private readonly store: Store;
  private readonly log: Logger;
  private readonly following: boolean;
  private readonly namespace: string | undefined;
  private readonly watchers = new Map<string, FSWatcher>();
  private files = new Map<string, { stamp: string; size: number; content?: ManifestFile }>();
  private stdin: ManifestFile | undefined;
  private timer: NodeJS.Timeout | undefined;
  private scanDueAt = Infinity;
  private vanishedAt: number | undefined;
  private lastFailure = '';

  constructor(paths: readonly string[], store: Store, log: Logger, following: boolean, namespace?: string) {
    this.paths = paths;
    this.store = store;
    this.log = log;
    this.following = following;
    this.namespace = namespace;
  }

  /** The objects that were left out, each as `file:line: why`. */
  get errors(): string[] {
    return this.contents().flatMap((file) => file.errors);
  }

  async start(): Promise<void> {
    const reading = { namespace: this.namespace };
    if (this.paths.includes(STDIN)) this.stdin = parseManifestFile('(standard input)', await readStdin(), reading);
    const listing = this.list();
    if (listing.missing.length > 0) throw new Error(`${listing.missing.join(', ')}: no such file or folder`);
    for (const [path, file] of listing.files) {
      this.files.set(path, { ...file, content: readManifestFile(path, file.size, reading) });
    }
    const all = new Map<string, Manifest>();
    for (const content of this.contents()) addDifferences(all, undefined, content);
    this.fillStore(all);
    if (all.size === 0) this.log.warn(`${this.paths.join(', ')}: no Ingress, Service or other object to use`);
    if (!this.following) return;
    for (const error of this.errors) this.log.error(error);
    this.watchFolders(listing.folders);
    this.scanIn(POLL_MS);
  }

  want(): undefined {
    return undefined;
  }

  stop(): void {
    clearTimeout(this.timer);
    this.watchFolders(new Set());
  }

  private list(): Listing {
    return listManifests(this.paths.filter((path) => path !== STDIN));
  }

  private contents(): ManifestFile[] {
    return [...[...this.files.values()].map(({ content }) => content), this.stdin].filter((file) => file !== undefined);
  }

  /** Never puts off a scan that is due sooner: a busy neighbour, such as a log file, would do so for ever. */
  private scanIn(ms: number): void {
    if (performance.now() + ms >= this.scanDueAt) return;
    this.scanDueAt = performance.now() + ms;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.scanDueAt = Infinity;
      this.scanIn(POLL_MS);
      try {
        this.scan();
        this.lastFailure = '';
      } catch (error) {
        const { message } = error as Error;
        if (message !== this.lastFailure) this.log.error(`cannot read the manifests: ${message}`);
        this.lastFailure = message;
      }
    }, ms);
  }

  private scan(): void {
    const listing = this.list();
    this.watchFolders(listing.folders);
    if ([...this.files].some(([path, { size }]) => size > 0 && !listing.files.get(path)?.size)) {
      this.vanishedAt ??= performance.now();
      if (performance.now() - this.vanishedAt < VANISHED_MS) return this.scanIn(VANISHED_MS / 5);
    }
    this.vanishedAt = undefined;
    const before = this.files;
    const touched = new Map<string, Manifest>();
    this.files = new Map();
    for (const [path, file] of listing.files) {
      const old = before.get(path);
      const content = old?.stamp === file.stamp ? old.content : this.readAgain(path, file.size, old?.content);
      this.files.set(path, { ...file, content });
      addDifferences(touched, old?.content, content);
    }
    for (const [path, { content }] of before) if (!this.files.has(path)) addDifferences(touched, content, undefined);
    this.fillStore(touched);
  }

  private readAgain(path: string, size: number, previous: ManifestFile | undefined): ManifestFile | undefined {
    try {
      const content = readManifestFile(path, size, { namespace: this.namespace, previous });
      for (const error of content.errors) this.log.error(error);
      return content;
    } catch (error) {
      this.log.error(`${(error as Error).message} (the file's last good content stays in use)`);
      return previous;
    }
  }

  /** Looks up who holds each of these objects now. A large file that holds none of them costs next to nothing. */
  private fillStore(touched: ReadonlyMap<string, Manifest>): void {
    const winners = new Map<string, Manifest>();
    for (const { manifests } of this.contents()) {
      for (const key of (manifests.size < touched.size ? manifests : touched).keys()) {
        const manifest = touched.has(key) ? manifests.get(key) : undefined;
        if (manifest) winners.set(key, manifest);
      }
    }
    for (const [key, { ref }] of touched) {
      const winner = winners.get(key);
      // As with an API server, a refused edit leaves the object as it was.
      if (!winner) this.store.delete(ref);
      else if ('object' in winner) this.store.set(winner.ref.kind, winner.object);
    }
  }

  private watchFolders(folders: ReadonlySet<string>): void {
    for (const [folder, watcher] of this.watchers) {
      if (folders.has(folder)) continue;
      watcher.close();
      this.watchers.delete(folder);
    }
    for (const folder of folders) {
      if (this.watchers.has(folder)) continue;
      try {
        const watcher = watch(folder, () => this.scanIn(SETTLE_MS)).on('error', () => this.watchers.delete(folder));
        this.watchers.set(folder, watcher);
      } catch (error) {
        this.log.debug(`polling ${folder}, which cannot be watched: ${(error as Error).message}`);
      }
    }
  }
}

function addDifferences(
  touched: Map<string, Manifest>,
  old: ManifestFile | undefined,
  now: ManifestFile | undefined,
): void {
  if (old === now) return;
  for (const [key, manifest] of now?.manifests ?? [])
    if (old?.manifests.get(key) !== manifest) touched.set(key, manifest);
  for (const [key, manifest] of old?.manifests ?? []) if (!now?.manifests.has(key)) touched.set(key, manifest);
}

async function readStdin(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > LARGEST_FILE) throw new Error(`(standard input): ${TOO_LARGE}`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
