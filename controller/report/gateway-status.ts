import { isDeepStrictEqual } from 'node:util';
import { shared } from '../model/shared.ts';
import type { Change, Plan } from '../plan.ts';
import { hasStatus, type Api } from '../source/api.ts';
import type { Listed } from '../source/list-watch.ts';
import { isGatewayKind, resourcePath, type ApiKind } from '../source/resources.ts';
import { refKey, type ObjectRef } from '../source/store.ts';
import { mergeOwned, mergeShared, sharedListOf, type StatusPart } from './gateway-status-merge.ts';
import { wholeSeconds } from './status.ts';
import { WriteQueue, type WriteQueueOptions } from './write-queue.ts';

/** What Gateway API gives an object that no controller has taken. */
const UNCLAIMED: StatusPart = {
  conditions: ['Accepted', 'Programmed'].map((type) => ({
    type,
    status: 'Unknown',
    reason: 'Pending',
    message: 'Waiting for controller',
  })),
};

interface Observed {
  ref: ObjectRef;
  apiVersion: string | undefined;
  uid: string | undefined;
  generation: number | undefined;
  resourceVersion: string | undefined;
  status: StatusPart;
  /** Our part, if this version is the answer to writing it. An older CRD drops fields, and so never equals it. */
  answers?: StatusPart;
}

/** Keeps our part of the status of Gateway API's objects equal to what the proxy serves. */
export class GatewayStatusWriter {
  private readonly api: Api;
  private readonly controller: string;
  private readonly queue: WriteQueue;
  private readonly observed = new Map<string, Observed>();
  /** The version of each object that the proxy serves. */
  private readonly live = new Map<string, Change>();
  private readonly wanted = new Map<string, StatusPart>();
  /** The last that we had to say of objects that are no longer ours. */
  private readonly former = new Map<string, StatusPart>();

  constructor(api: Api, controller: string, queue: Omit<WriteQueueOptions, 'write'>) {
    this.api = api;
    this.controller = controller;
    this.queue = new WriteQueue({ ...queue, write: (key) => this.write(key) });
  }

  /** Undefined means that the object is gone. */
  observe(ref: ObjectRef, object: Listed | undefined): void {
    const key = refKey(ref);
    if (!object) {
      this.observed.delete(key);
      this.former.delete(key);
      return;
    }
    const seen = this.observed.get(key);
    // When a CRD moves to another version the object stays the same, but its status is written at another path.
    if (seen?.resourceVersion !== object.metadata.resourceVersion || seen?.apiVersion !== object.apiVersion) {
      this.observed.set(key, observedOf(ref, object));
      this.queue.add(key);
    }
  }

  update({ statusChanges }: Pick<Plan, 'statusChanges'>, changes: readonly Change[]): void {
    for (const change of changes) {
      if (!isGatewayKind(change.kind)) continue;
      if (change.uid) this.live.set(refKey(change), change);
      else this.live.delete(refKey(change));
      this.queue.add(refKey(change));
    }
    for (const { object, status } of statusChanges) {
      const key = refKey(object);
      const before = this.wanted.get(key);
      this.former.delete(key);
      if (!status && before && this.observed.has(key)) this.former.set(key, before);
      // This drops the fields that are undefined, as the API server would.
      if (status) this.wanted.set(key, shared(status) as StatusPart);
      else this.wanted.delete(key);
      this.queue.add(key);
    }
  }

  checkAll(): void {
    for (const key of this.observed.keys()) this.queue.add(key);
  }

  private write(key: string): Promise<unknown> | undefined {
    const observed = this.observed.get(key);
    const live = this.live.get(key);
    if (!observed || !live || live.uid !== observed.uid || live.generation !== observed.generation) return undefined;
    const ours = this.wanted.get(key);
    if (ours && ours === observed.answers) return undefined;
    const status = this.merged(observed, ours, this.former.get(key));
    if (isDeepStrictEqual(status, observed.status)) return undefined;

    const { ref, apiVersion, resourceVersion } = observed;
    const path = `${resourcePath(ref.kind as ApiKind, ref.namespace, ref.name, apiVersion)}/status`;
    const removed = Object.fromEntries(Object.keys(observed.status).map((field) => [field, null]));
    const body = { metadata: { resourceVersion }, status: { ...removed, ...status } };
    return this.api.call<Listed>('PATCH', path, { body }).then(
      (answer) => {
        const seen = this.observed.get(key);
        if (seen !== observed && seen?.resourceVersion !== answer.metadata.resourceVersion) return;
        this.observed.set(key, { ...observedOf(ref, answer), answers: ours });
      },
      // After a conflict the watch brings the newer version, and with it the next attempt.
      (error: unknown) => (hasStatus(error, 404, 409) ? undefined : Promise.reject(error)),
    );
  }

  private merged({ ref, status }: Observed, ours: StatusPart | undefined, former: StatusPart | undefined): StatusPart {
    const now = wholeSeconds(new Date());
    const list = sharedListOf(ref.kind);
    if (list) return mergeShared(list, status, ours ?? {}, this.controller, now);
    if (ours) return mergeOwned(status, ours, now);
    // This kind of status names no author. It is taken back only while no other controller has touched it.
    const untouched = former && isDeepStrictEqual(mergeOwned(status, former, now), status);
    return untouched ? mergeOwned(status, UNCLAIMED, now) : status;
  }
}

function observedOf(ref: ObjectRef, { apiVersion, metadata, status }: Listed): Observed {
  const { uid, generation, resourceVersion } = metadata;
  return { ref, apiVersion, uid, generation, resourceVersion, status: shared(status ?? {}) as StatusPart };
}
