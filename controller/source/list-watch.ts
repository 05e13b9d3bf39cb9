import type { Logger } from 'pino';
import { ApiError, hasStatus, type Api } from './api.ts';
import { Backoff, pause } from './backoff.ts';
import type { Decode } from './protobuf.ts';
import { resourcePath, type Resource } from './resources.ts';
import type { Metadata } from './store.ts';

const PAGE_SIZE = 500;
const METADATA_ONLY = 'application/json;g=meta.k8s.io;v=v1;as=PartialObjectMetadata';

export interface Listed {
  apiVersion?: string;
  metadata: Metadata;
  status?: unknown;
}

interface Page {
  metadata: { resourceVersion: string; continue?: string };
  items?: Listed[] | null;
}

type WatchEvent =
  | { type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; object: Listed }
  | { type: 'ERROR'; object: { code: number; message: string } };

export interface Collection {
  resource: Resource;
  /** Set where a cluster may serve another version than the usual one. */
  apiVersion?: string;
  /** Empty for all. */
  namespace: string;
  labelSelector?: string;
  fieldSelector?: string;
  /** Reports which objects change from now on, without their content, and lists nothing. */
  changesOnly?: boolean;
  /** For `list`: gives only the objects' metadata. */
  metadataOnly?: boolean;
  /**
   * The first list may come from the API server's cache, which costs it a fraction of a read from etcd. The watch then brings
   * what the cache lacked. Later lists never do, because they must not be older than what has been seen.
   */
  startsFromCache?: boolean;
  /** Lists in protobuf, and gives only the fields that this reads. */
  decodeList?: Decode;
  /** Whether this failure to list means that there are no such objects, as when a CRD is not installed. */
  isAbsent?(error: unknown): Promise<boolean> | boolean;
  onObject(object: Listed): void;
  onDelete(object: Listed): void;
  /** A list is complete. An object whose `namespace/name` is not among these is gone. */
  onListed(keys: ReadonlySet<string>): void;
}

export interface WatchContext {
  api: Api;
  log: Logger;
  signal: AbortSignal;
  /** The server ends each watch after about this long. One that lasts much longer without a byte is dead. */
  watchSeconds: number;
  onFailure(resource: Resource): void;
}

function pathOf({ resource, namespace, apiVersion }: Collection): string {
  return resourcePath(resource, namespace, undefined, apiVersion);
}

/** Lists a collection in pages. Returns the version to watch from, or undefined if the collection is absent. */
export async function list(
  { api, signal }: WatchContext,
  collection: Collection,
  fromCache = false,
): Promise<string | undefined> {
  const { labelSelector, fieldSelector, changesOnly } = collection;
  const keys = new Set<string>();
  let page: Page | undefined;
  try {
    do {
      const from = page ? { continue: page.metadata.continue } : { resourceVersion: fromCache ? '0' : undefined };
      page = await api.call<Page>('GET', pathOf(collection), {
        query: { labelSelector, fieldSelector, limit: changesOnly ? 1 : PAGE_SIZE, ...from },
        accept: changesOnly || collection.metadataOnly ? `${METADATA_ONLY}List` : undefined,
        decode: collection.decodeList,
        signal,
      });
      if (changesOnly) break;
      for (const object of page.items ?? []) {
        keys.add(`${object.metadata.namespace ?? ''}/${object.metadata.name}`);
        collection.onObject(object);
      }
    } while (page.metadata.continue);
  } catch (error) {
    if (page || !(await collection.isAbsent?.(error))) throw error;
  }
  collection.onListed(keys);
  return page?.metadata.resourceVersion;
}

/** Lists, unless that was done at `listedAt`, and then watches until the signal fires. No failure ends it. */
export async function follow(context: WatchContext, collection: Collection, listedAt?: string): Promise<void> {
  const { log, signal } = context;
  const backoff = new Backoff(100, 5000);
  const place = { kind: collection.resource, namespace: collection.namespace || undefined };
  const position: { version?: string } = { version: listedAt };
  let fromCache = collection.startsFromCache;
  while (!signal.aborted) {
    const started = performance.now();
    try {
      position.version ??= await list(context, collection, fromCache);
      fromCache = false;
      if (position.version === undefined) {
        await pause(Math.min(10, context.watchSeconds) * 1000, signal);
        continue;
      }
      const from = position.version;
      await watch(context, collection, position, () => {
        if (backoff.failures > 1) log.info(place, 'watching again');
      });
      // A server whose etcd was restored takes a watch from a version that it has not reached, and says nothing.
      if (position.version === from && (await isBehind(context, collection, from))) {
        log.warn(place, "the API server's objects have gone back in time; listing again");
        position.version = undefined;
      }
      backoff.reset();
      // A server that is shutting down ends every watch at once, and must not be asked in a tight loop.
      if (performance.now() - started < 500) await pause(500, signal);
    } catch (error) {
      if (signal.aborted) return;
      if (performance.now() - started > 10_000) backoff.reset();
      // After an outage, etcd may be a restored one whose versions have caught up with ours but mean other changes.
      // Only a list can tell. A server that is merely too busy is spared that.
      if (!hasStatus(error, 429)) position.version = undefined;
      if (hasStatus(error, 410)) log.debug(place, 'the watch expired; listing again');
      else log.warn(place, `cannot watch, and will try again: ${(error as Error).message}`);
      context.onFailure(collection.resource);
      await pause(backoff.next(error), signal);
    }
  }
}

async function isBehind({ api, signal }: WatchContext, collection: Collection, version: string): Promise<boolean> {
  const { labelSelector, fieldSelector } = collection;
  const call = { query: { labelSelector, fieldSelector, limit: 1 }, accept: `${METADATA_ONLY}List`, signal };
  const { metadata } = await api.call<Page>('GET', pathOf(collection), call);
  // A version that is no number compares as false.
  return Number(metadata.resourceVersion) < Number(version);
}

function watch(
  { api, signal, watchSeconds }: WatchContext,
  collection: Collection,
  position: { version?: string },
  onOpen: () => void,
): Promise<void> {
  const { labelSelector, fieldSelector, changesOnly } = collection;
  const timeoutSeconds = Math.ceil(watchSeconds * (0.75 + Math.random() / 4));
  const query = { watch: 'true', allowWatchBookmarks: 'true', labelSelector, fieldSelector, timeoutSeconds };
  const call = {
    query: { ...query, resourceVersion: position.version },
    accept: changesOnly ? METADATA_ONLY : undefined,
    timeoutMs: timeoutSeconds * 1100 + 1000,
    signal,
  };
  return api.stream(pathOf(collection), call, onOpen, (line) => {
    const event = parseEvent(line);
    if (event.type === 'ERROR') throw new ApiError(event.object.code, event.object.message);
    if (event.type === 'DELETED') collection.onDelete(event.object);
    else if (event.type !== 'BOOKMARK') collection.onObject(event.object);
    position.version = event.object.metadata.resourceVersion;
  });
}

function parseEvent(line: string): WatchEvent {
  try {
    return JSON.parse(line) as WatchEvent;
  } catch {
    // The parser's own message would quote the line, whose annotations may hold a copy of a Secret.
    throw new Error('a watch event is not JSON');
  }
}
