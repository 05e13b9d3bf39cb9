import { hash } from 'node:crypto';
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { refKey } from '../store.ts';
import { decode, DocumentError, splitDocuments } from './documents.ts';
import { readDocument, type Manifest } from './objects.ts';

export const LARGEST_FILE = 64 * 1024 * 1024;
export const TOO_LARGE = `larger than ${LARGEST_FILE / 1024 / 1024} MiB; split it into several files`;

export interface Listing {
  /** In the order of reading, each with a stamp that changes when the file does. */
  files: Map<string, { stamp: string; size: number }>;
  folders: Set<string>;
  missing: string[];
}

/** Finds the manifest files. Hidden entries are left out: editors' swap files, and a mounted volume's `..data`. */
export function listManifests(paths: readonly string[]): Listing {
  const listing: Listing = { files: new Map(), folders: new Set(), missing: [] };
  const visited = new Set<string>();
  const visit = (path: string, named: boolean): void => {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) {
      if (named) listing.missing.push(path);
    } else if (stats.isDirectory()) {
      const real = realpathSync(path);
      if (visited.has(real)) return;
      visited.add(real);
      listing.folders.add(path);
      for (const name of readdirSync(path).sort()) if (!name.startsWith('.')) visit(join(path, name), false);
    } else if (named || (stats.isFile() && /\.(ya?ml|json)$/i.test(path))) {
      // A pipe, as in `--manifests <(helm template ...)`, can be read only once.
      const stamp = stats.isFile() ? `${stats.ino}:${stats.size}:${stats.ctimeMs}` : 'pipe';
      listing.files.set(path, { stamp, size: stats.size });
      if (stats.isFile()) listing.folders.add(dirname(path));
    }
  };
  for (const path of paths) visit(path, true);
  return listing;
}

export interface ManifestFile {
  /** By `refKey`. */
  manifests: Map<string, Manifest>;
  /** The objects that were refused, each as `file:line: why`. */
  errors: string[];
  /** By the hash of each document, for the next reading. */
  documents: Map<string, Manifest[]>;
}

export interface Reading {
  /** For the objects that name none. */
  namespace?: string;
  previous?: ManifestFile;
}

/** Throws `file:line: why` if the file as a whole cannot be used. */
export function parseManifestFile(name: string, bytes: Buffer, { namespace, previous }: Reading = {}): ManifestFile {
  const file: ManifestFile = { manifests: new Map(), errors: [], documents: new Map() };
  let start = 1;
  const placed = (fault: DocumentError): string => `${name}:${start + fault.line}: ${fault.message}`;
  try {
    for (const { text, line } of splitDocuments(decode(bytes))) {
      start = line;
      const digest = hash('sha256', text, 'base64');
      const manifests = previous?.documents.get(digest) ?? readDocument(text, namespace);
      file.documents.set(digest, manifests);
      for (const manifest of manifests) {
        file.manifests.set(refKey(manifest.ref), manifest);
        if ('fault' in manifest) file.errors.push(placed(manifest.fault));
      }
    }
  } catch (error) {
    if (error instanceof RangeError) throw new Error(`${name}:${start}: this document is nested too deeply`);
    throw error instanceof DocumentError ? new Error(placed(error)) : error;
  }
  return file;
}

export function readManifestFile(path: string, size: number, reading?: Reading): ManifestFile {
  if (size > LARGEST_FILE) throw new Error(`${path}: ${TOO_LARGE}`);
  return parseManifestFile(path, readFileSync(path), reading);
}
