import type { JsonWebKey } from 'node:crypto';
import { keySetId } from '../model/key-rotation.ts';
import type { Reach } from '../model/reach.ts';
import { Backoff, pause } from './backoff.ts';
import { fetchKeys } from './fetch-keys.ts';
import { type ObjectRef, type Store, refKey } from './store.ts';

/** Anyone can send a token with an invented `kid`, so this bounds what clients can make an issuer answer. */
const UNKNOWN_KEY_INTERVAL_MS = 10_000;

interface Followed {
  ref: ObjectRef;
  id: string;
  stopper: AbortController;
  fetching?: Promise<boolean>;
  /** When an unknown `kid` may next cause a fetch. */
  restsUntil: number;
}

/** Fetches the JWKS URLs that the model asks for, and keeps them fresh. A slow issuer delays only its own routes. */
export class KeySets {
  private readonly store: Store;
  /** Undefined to fetch once. */
  private readonly refreshMs: number | undefined;
  private readonly followed = new Map<string, Followed>();
  private readonly firstFetches = new Set<Promise<unknown>>();
  private lastWanted: ReadonlyMap<string, ObjectRef> | undefined;

  constructor(store: Store, refreshMs: number | undefined) {
    this.store = store;
    this.refreshMs = refreshMs;
  }

  /** The promise settles once every URL has been tried. */
  want(wanted: ReadonlyMap<string, ObjectRef>): Promise<unknown> | undefined {
    if (wanted !== this.lastWanted) {
      this.lastWanted = wanted;
      for (const [key, ref] of wanted) if (ref.kind === 'KeySet' && !this.followed.has(key)) void this.follow(ref);
      for (const [key, { ref, stopper }] of this.followed) {
        if (wanted.has(key)) continue;
        stopper.abort();
        this.followed.delete(key);
        this.store.delete(ref);
      }
    }
    return this.firstFetches.size > 0 ? Promise.all(this.firstFetches) : undefined;
  }

  /** The keys with this `kid` in a set. If there is none, the set is fetched again first, unless that was just done. */
  async keysNamed(id: string, kid: string): Promise<JsonWebKey[]> {
    const followed = [...this.followed.values()].find((candidate) => candidate.id === id);
    if (!followed) return [];
    const { namespace, name } = followed.ref;
    const named = () => this.store.get('KeySet', namespace, name)?.keys.filter((key) => key.kid === kid) ?? [];
    if (named().length === 0) await followed.fetching;
    if (named().length === 0 && performance.now() >= followed.restsUntil) {
      followed.restsUntil = performance.now() + UNKNOWN_KEY_INTERVAL_MS;
      void this.refresh(followed);
    }
    if (named().length === 0) await followed.fetching;
    return named();
  }

  stop(): void {
    for (const { stopper } of this.followed.values()) stopper.abort();
  }

  private async follow(ref: ObjectRef): Promise<void> {
    const stopper = new AbortController();
    const { signal } = stopper;
    const followed = { ref, stopper, id: keySetId(ref.name, ref.namespace as Reach), restsUntil: 0 };
    this.followed.set(refKey(ref), followed);
    const first = this.refresh(followed).finally(() => this.firstFetches.delete(first));
    this.firstFetches.add(first);
    let fetched = await first;
    if (this.refreshMs === undefined) return;
    const backoff = new Backoff(1000, Math.min(60_000, this.refreshMs));
    while (!signal.aborted) {
      if (fetched) backoff.reset();
      await pause(fetched ? this.refreshMs : backoff.next(), signal);
      fetched = !signal.aborted && (await this.refresh(followed));
    }
  }

  /** Fetches never overlap, so an old answer cannot replace a newer one. */
  private refresh(followed: Followed): Promise<boolean> {
    return (followed.fetching ??= this.fetch(followed.ref, followed.stopper.signal).finally(
      () => (followed.fetching = undefined),
    ));
  }

  private async fetch({ namespace, name }: ObjectRef, signal: AbortSignal): Promise<boolean> {
    const metadata = { namespace, name };
    const keySet = await fetchKeys(name, namespace as Reach).then(
      (keys) => ({ metadata, keys }),
      (error: Error) => ({
        metadata,
        keys: this.store.get('KeySet', namespace, name)?.keys ?? [],
        error: error.message,
      }),
    );
    if (!signal.aborted) this.store.set('KeySet', keySet);
    return !('error' in keySet);
  }
}
