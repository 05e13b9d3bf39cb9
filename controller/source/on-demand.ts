import { ApiError, hasStatus } from './api.ts';
import { Backoff, pause } from './backoff.ts';
import { follow, type Listed, type WatchContext } from './list-watch.ts';
import { readTlsSecrets } from './many-secrets.ts';
import { resourcePath } from './resources.ts';
import { refKey, type ObjectRef, type ObjectsByKind, type Store } from './store.ts';
import { trim } from './trim.ts';

const PARALLEL_FETCHES = 16;
/** From so many new Secrets on, as at a start, they are listed. */
const WORTH_LISTING = 100;
const WATCH_PATIENCE_MS = 2000;
const REFUSALS_BEFORE_GOING_ON = 3;
/** Anything else is no object's name, and `..` would not even stay in the collection's path. */
const OBJECT_NAME = /^[a-z0-9]([-.a-z0-9]{0,251}[a-z0-9])?$/;

type OnDemandKind = 'Secret' | 'ConfigMap';

interface Entry {
  ref: ObjectRef & { kind: OnDemandKind };
  /** Whether it is not known yet if the object exists. */
  awaited: boolean;
  fetching: boolean;
  /** Whether it may have changed since the last fetch began. */
  stale: boolean;
}

export interface OnDemandOptions {
  /** Where Secrets and ConfigMaps may be read. Empty for everywhere. */
  namespaces: readonly string[];
  following: boolean;
}

/**
 * Holds only the Secrets and ConfigMaps that the model asks for. A watch on metadata says when one of them
 * changes, and it is then fetched by name. All the others are never read, and cost no memory.
 */
export class OnDemandObjects {
  private readonly context: WatchContext;
  private readonly store: Store;
  private readonly options: OnDemandOptions;
  private readonly entries = new Map<string, Entry>();
  /** By kind and scope. Each settles once no change can be missed. */
  private readonly watches = new Map<string, Promise<void>>();
  private readonly waitingForSlot: (() => void)[] = [];
  private slotsInUse = 0;
  private awaitedCount = 0;
  private lastWanted: ReadonlyMap<string, ObjectRef> | undefined;
  private waiter: { resolve(): void; reject(error: unknown): void } | undefined;

  constructor(context: WatchContext, store: Store, options: OnDemandOptions) {
    this.context = context;
    this.store = store;
    this.options = options;
  }

  want(wanted: ReadonlyMap<string, ObjectRef>): Promise<void> | undefined {
    if (wanted !== this.lastWanted) {
      this.lastWanted = wanted;
      const added = [...wanted].flatMap(([key, ref]) => (this.entries.has(key) ? [] : (this.add(key, ref) ?? [])));
      this.fetchNew(added);
      for (const [key, entry] of this.entries) if (!wanted.has(key)) this.drop(key, entry);
    }
    if (this.awaitedCount === 0) return undefined;
    return new Promise((resolve, reject) => (this.waiter = { resolve, reject }));
  }

  private add(key: string, { kind, namespace, name }: ObjectRef): Entry | undefined {
    const { namespaces, following } = this.options;
    if (kind !== 'Secret' && kind !== 'ConfigMap') return undefined;
    if (!OBJECT_NAME.test(name) || !OBJECT_NAME.test(namespace)) return undefined;
    if (namespaces.length > 0 && !namespaces.includes(namespace)) return undefined;
    const entry: Entry = { ref: { kind, namespace, name }, awaited: true, fetching: false, stale: false };
    this.entries.set(key, entry);
    this.awaitedCount++;
    if (following) this.watch(kind, this.scopeOf(entry));
    return entry;
  }

  private scopeOf({ ref }: Entry): string {
    return this.options.namespaces.length > 0 ? ref.namespace : '';
  }

  private fetchNew(entries: readonly Entry[]): void {
    const byScope = new Map<string, Entry[]>();
    for (const entry of entries.filter(({ ref }) => ref.kind === 'Secret')) {
      const scope = this.scopeOf(entry);
      if (!byScope.get(scope)?.push(entry)) byScope.set(scope, [entry]);
    }
    for (const [scope, secrets] of byScope)
      if (secrets.length >= WORTH_LISTING) void this.fetchTogether(scope, secrets);
    for (const entry of entries) void this.refresh(entry);
  }

  /** Those that the lists do not bring, for whatever reason, and those that change meanwhile are then fetched by name. */
  private async fetchTogether(scope: string, entries: readonly Entry[]): Promise<void> {
    const missing = new Map(entries.map((entry) => [refKey(entry.ref), entry]));
    const keyOf = ({ metadata: { namespace, name } }: Listed): string => refKey({ kind: 'Secret', namespace, name });
    const take = (object: Listed): void => {
      const entry = missing.get(keyOf(object));
      if (!entry || !this.isCurrent(entry)) return;
      missing.delete(keyOf(object));
      this.store.set('Secret', trim('Secret', object));
      this.settle(entry);
    };
    for (const entry of entries) entry.fetching = true;
    await Promise.race([this.watches.get(`Secret/${scope}`), pause(WATCH_PATIENCE_MS, this.context.signal)]);
    for (const entry of entries) entry.stale = false;
    await readTlsSecrets(this.context, scope, (object) => missing.has(keyOf(object)), take).catch((error: Error) =>
      this.context.log.debug(`cannot list Secrets, and will read them one by one: ${error.message}`),
    );
    for (const entry of entries) {
      entry.fetching = false;
      if (entry.stale || missing.has(refKey(entry.ref))) void this.refresh(entry);
    }
  }

  private drop(key: string, entry: Entry): void {
    this.entries.delete(key);
    this.store.delete(entry.ref);
    this.settle(entry);
  }

  private watch(kind: OnDemandKind, namespace: string): void {
    if (this.watches.has(`${kind}/${namespace}`)) return;
    let begun = (): void => {};
    this.watches.set(`${kind}/${namespace}`, new Promise((resolve) => (begun = resolve)));
    const changed = ({ metadata }: Listed): void => {
      const entry = this.entries.get(refKey({ kind, namespace: metadata.namespace, name: metadata.name }));
      if (entry) void this.refresh(entry);
    };
    void follow(this.context, {
      resource: kind,
      namespace,
      changesOnly: true,
      onObject: changed,
      onDelete: changed,
      // Whatever was fetched before this point may have changed unseen.
      onListed: () => {
        for (const entry of this.entries.values()) {
          if (entry.ref.kind === kind && (!namespace || entry.ref.namespace === namespace)) void this.refresh(entry);
        }
        begun();
      },
    });
  }

  private async refresh(entry: Entry): Promise<void> {
    entry.stale = true;
    if (entry.fetching) return;
    entry.fetching = true;
    const { log, signal } = this.context;
    const backoff = new Backoff(100, 10_000);
    while (entry.stale && this.isCurrent(entry) && !signal.aborted) {
      try {
        await this.fetch(entry);
      } catch (error) {
        if (signal.aborted) break;
        if (!this.options.following) return this.waiter?.reject(error);
        entry.stale = true;
        log.warn({ object: refKey(entry.ref) }, `cannot read, and will try again: ${(error as Error).message}`);
        this.context.onFailure(entry.ref.kind);
        // One unreadable Secret must not hold up every other change. Without it, its own routes fail closed.
        const refused = error instanceof ApiError && !hasStatus(error, 401, 429, 503);
        if (refused && entry.ref.kind === 'Secret' && backoff.failures >= REFUSALS_BEFORE_GOING_ON) this.settle(entry);
        await pause(backoff.next(error), signal);
      }
    }
    entry.fetching = false;
  }

  private async fetch(entry: Entry): Promise<void> {
    const { api, signal } = this.context;
    const { kind, namespace, name } = entry.ref;
    if (this.slotsInUse < PARALLEL_FETCHES) this.slotsInUse++;
    else await new Promise<void>((resolve) => this.waitingForSlot.push(resolve));
    try {
      entry.stale = false;
      const path = resourcePath(kind, namespace, name);
      const object = await api.find<ObjectsByKind[OnDemandKind]>(path, { signal, timeoutMs: 10_000 });
      if (!this.isCurrent(entry)) return;
      if (object) this.store.set(kind, trim(kind, object));
      else this.store.delete(entry.ref);
      this.settle(entry);
    } finally {
      const next = this.waitingForSlot.shift();
      if (next) next();
      else this.slotsInUse--;
    }
  }

  private isCurrent(entry: Entry): boolean {
    return this.entries.get(refKey(entry.ref)) === entry;
  }

  private settle(entry: Entry): void {
    if (!entry.awaited) return;
    entry.awaited = false;
    if (--this.awaitedCount === 0) this.waiter?.resolve();
  }
}
