import { setMaxListeners } from 'node:events';
import { ApiError, hasStatus } from './api.ts';
import { Backoff, pause } from './backoff.ts';
import { readBundle } from './gateway-api-bundle.ts';
import { follow, list, type Collection, type Listed, type WatchContext } from './list-watch.ts';
import { GATEWAY_GROUP, isGatewayKind, resourcePath, RESOURCES, type ApiKind } from './resources.ts';
import type { GatewayApiBundle } from './store.ts';

/** To serve routes while these are hidden from us would admit the wrong ones, or send requests in the clear. */
const ESSENTIAL: readonly ApiKind[] = ['GatewayClass', 'Gateway', 'ReferenceGrant', 'BackendTLSPolicy', 'Namespace'];
const OPTIONAL: readonly ApiKind[] = ['ListenerSet', 'HTTPRoute', 'GRPCRoute', 'TLSRoute', 'TCPRoute', 'UDPRoute'];
const KINDS = [...ESSENTIAL, ...OPTIONAL];
/** The best first. */
const VERSIONS = ['v1', 'v1beta1', 'v1alpha3', 'v1alpha2'].map((version) => `${GATEWAY_GROUP}/${version}`);
const REFUSALS_BEFORE_GOING_ON = 6;

/** The `apiVersion` in which each kind is read. */
type Versions = Map<ApiKind, string>;

/** A list that is under way. */
interface Listing {
  kind: ApiKind;
  collection: Collection;
  objects: Listed[];
  /** The one to watch from. Undefined for a kind that is not served. */
  version: Promise<string | undefined> | undefined;
}

/**
 * Follows whichever kinds of Gateway API the cluster serves and lets us read. When that changes, all are listed again
 * and enter the store together, so no route is ever seen without its grants and policies.
 */
export class GatewayApiSource {
  private readonly context: WatchContext;
  private readonly collections: { kind: ApiKind; collection: Collection }[];
  private followed: Versions = new Map();
  private stopper = new AbortController();
  private isStarting = true;
  private lastNote = '';
  private bundleReadAt = -Infinity;
  onBundle: (bundle: GatewayApiBundle) => void = () => {};

  constructor(
    context: WatchContext,
    scopes: readonly string[],
    collectionOf: (kind: ApiKind, namespace: string) => Collection,
  ) {
    this.context = context;
    this.collections = KINDS.flatMap((kind) =>
      (kind === 'GatewayClass' || kind === 'Namespace' ? [''] : scopes).map((namespace) => ({
        kind,
        collection: collectionOf(kind, namespace),
      })),
    );
    context.signal.addEventListener('abort', () => this.stopper.abort());
  }

  async start(following: boolean): Promise<void> {
    if (!following) return this.refresh(false);
    return new Promise((resolve) => void this.keepUp(resolve));
  }

  private async keepUp(onRead: () => void): Promise<void> {
    const { log, signal, watchSeconds } = this.context;
    const backoff = new Backoff(100, 5000);
    while (!signal.aborted) {
      try {
        await this.refresh(true);
        onRead();
        backoff.reset();
        await pause(Math.min(10, watchSeconds) * 1000, signal);
      } catch (error) {
        if (signal.aborted) return;
        log.warn(`cannot read Gateway API, and will try again: ${(error as Error).message}`);
        this.context.onFailure('Gateway');
        // A broken CRD must not keep Ingresses from being served.
        const refused = error instanceof ApiError && !hasStatus(error, 401, 429, 503);
        if (refused && backoff.failures >= REFUSALS_BEFORE_GOING_ON) onRead();
        await pause(backoff.next(error), signal);
      }
    }
  }

  private async refresh(following: boolean): Promise<void> {
    const served = await this.discover();
    // At the start the lists are the longest step, so they do not wait for the questions below.
    const early = this.isStarting ? this.listAside(served, following) : undefined;
    this.isStarting = false;
    const forbidden = await this.forbiddenOf(served);
    const blocked = forbidden.some((kind) => ESSENTIAL.includes(kind));
    const note = noteOn(served, forbidden, blocked);
    if (note && note !== this.lastNote) this.context.log.warn(note);
    if (!note && this.lastNote && served.size > 0) this.context.log.info('Gateway API is served in full');
    this.lastNote = note;
    if (blocked) return;
    for (const kind of forbidden) served.delete(kind);
    const changed = KINDS.some((kind) => served.get(kind) !== this.followed.get(kind));
    const due = performance.now() - this.bundleReadAt > Math.min(60, this.context.watchSeconds) * 1000;
    if (served.size > 0 && (changed || due)) await this.refreshBundle(served);
    if (changed) await this.switchTo(served, early ?? this.listAside(served, false), following);
  }

  /** It only informs a status, so a failure holds up nothing. */
  private async refreshBundle(served: Versions): Promise<void> {
    const { api, signal, log } = this.context;
    try {
      this.onBundle(await readBundle(api, [...served.keys()].filter(isGatewayKind), signal));
      this.bundleReadAt = performance.now();
    } catch (error) {
      if (!signal.aborted) log.warn(`cannot read the versions of Gateway API's CRDs: ${(error as Error).message}`);
    }
  }

  private async discover(): Promise<Versions> {
    const { api, signal } = this.context;
    const served: Versions = new Map();
    const group = await api
      .find<{ versions?: { groupVersion: string }[] }>(`/apis/${GATEWAY_GROUP}`, { signal })
      .catch((error: unknown) => (hasStatus(error, 403) ? undefined : Promise.reject(error)));
    for (const version of VERSIONS) {
      if (!group?.versions?.some(({ groupVersion }) => groupVersion === version)) continue;
      const { resources } = await api.call<{ resources: { name: string }[] }>('GET', `/apis/${version}`, { signal });
      for (const kind of KINDS) {
        if (!served.has(kind) && resources.some(({ name }) => name === RESOURCES[kind].plural))
          served.set(kind, version);
      }
    }
    return served.has('Gateway') && served.has('GatewayClass') ? served.set('Namespace', 'v1') : new Map();
  }

  /** A kind that is followed already is not asked about: if its right is taken away, its last state stays in use. */
  private async forbiddenOf(served: Versions): Promise<ApiKind[]> {
    const { api, signal } = this.context;
    const asked = this.collections.filter(({ kind }) => served.has(kind) && !this.followed.has(kind));
    const answers = asked.map(({ kind, collection: { namespace } }) =>
      api.call('GET', resourcePath(kind, namespace, undefined, served.get(kind)), { query: { limit: 1 }, signal }).then(
        () => [],
        (error: unknown) => (hasStatus(error, 403) ? [kind] : Promise.reject(error)),
      ),
    );
    return [...new Set((await Promise.all(answers)).flat())];
  }

  /** Lists each collection, and keeps its objects out of the store. */
  private listAside(versions: Versions, fromCache: boolean): Listing[] {
    return this.collections.map(({ kind, collection: given }) => {
      const collection = { ...given, apiVersion: versions.get(kind) };
      const objects: Listed[] = [];
      const aside = { ...collection, onObject: (object: Listed) => objects.push(object), onListed: () => {} };
      const version = versions.has(kind) ? list(this.context, aside, fromCache) : undefined;
      // Nobody waits for the list of a kind that turns out to be forbidden.
      version?.catch(() => {});
      return { kind, collection, objects, version };
    });
  }

  private async switchTo(versions: Versions, listings: Listing[], following: boolean): Promise<void> {
    const lists = await Promise.all(
      listings.map(async ({ kind, collection, objects, version }) =>
        versions.has(kind)
          ? { collection, objects, listedAt: await version }
          : { collection, objects: [], listedAt: undefined },
      ),
    );
    if (this.context.signal.aborted) return;
    this.stopper.abort();
    this.stopper = new AbortController();
    const { signal } = this.stopper;
    setMaxListeners(0, signal);
    this.followed = versions;
    for (const { collection, objects, listedAt } of lists) {
      for (const object of objects) collection.onObject(object);
      collection.onListed(new Set(objects.map(({ metadata }) => `${metadata.namespace ?? ''}/${metadata.name}`)));
      if (following && listedAt !== undefined) void follow({ ...this.context, signal }, collection, listedAt);
    }
  }
}

function noteOn(served: Versions, forbidden: readonly ApiKind[], blocked: boolean): string {
  const rights = `there is no right to list ${forbidden.map((kind) => RESOURCES[kind].plural).join(', ')}`;
  if (blocked) return `Gateway API is not served: ${rights}`;
  if (served.size === 0) return '';
  const missing = KINDS.filter((kind) => !served.has(kind));
  const older = [...served].filter(([kind, version]) => version !== RESOURCES[kind].apiVersion);
  const notes = [
    forbidden.length > 0 && rights,
    missing.length > 0 && `the cluster has no CRD for ${missing.join(', ')}`,
    older.length > 0 &&
      `the CRDs are older than 1.6, and may lack fields (${older.map(([kind, version]) => `${kind} ${version.split('/')[1]}`).join(', ')})`,
  ].filter(Boolean);
  return notes.length > 0 ? `Gateway API is served in part: ${notes.join('; ')}` : '';
}
