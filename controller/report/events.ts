import { createHash } from 'node:crypto';
import type { Problem } from '../plan.ts';
import { hasStatus, type Api } from '../source/api.ts';
import { resourcePath, RESOURCES, type ApiKind } from '../source/resources.ts';
import type { ObjectReader, ObjectRef } from '../source/store.ts';
import { wholeSeconds } from './status.ts';
import { WriteQueue, type WriteQueueOptions } from './write-queue.ts';

/** The API server forgets an Event after an hour. */
const RENEW_MS = 30 * 60_000;

export type Notice = Pick<Problem, 'object' | 'reason' | 'message'> & { type?: 'Normal' };

/** One Event for each problem. Its name follows from its content, so restarts and new leaders add no copies. */
export class EventWriter {
  private readonly api: Api;
  private readonly objects: ObjectReader;
  private readonly identity: string;
  private readonly queue: WriteQueue;
  private current: ReadonlyMap<string, Notice> = new Map();
  private readonly passing = new Map<string, Notice>();

  constructor(api: Api, objects: ObjectReader, identity: string, queue: Omit<WriteQueueOptions, 'write'>) {
    this.api = api;
    this.objects = objects;
    this.identity = identity;
    this.queue = new WriteQueue({ ...queue, write: (key) => this.write(key) });
    setInterval(() => this.checkAll(), RENEW_MS).unref();
  }

  /** The problems that last, by a key that changes with their content. */
  update(problems: ReadonlyMap<string, Notice>): void {
    for (const key of problems.keys()) if (!this.current.has(key)) this.queue.add(key);
    this.current = problems;
  }

  /** Something that happened once. */
  announce(notice: Notice): void {
    const key = JSON.stringify([notice.object, notice.reason]);
    this.passing.set(key, notice);
    this.queue.add(key);
  }

  checkAll(): void {
    for (const key of [...this.current.keys(), ...this.passing.keys()]) this.queue.add(key);
  }

  private write(key: string): Promise<unknown> | undefined {
    const notice = this.current.get(key) ?? this.passing.get(key);
    if (!notice) return undefined;
    const { kind, namespace, name } = notice.object;
    const object = kind in RESOURCES ? this.objects.get(kind, namespace, name) : undefined;
    // A failed write is tried again, and a newer notice may have taken this one's place meanwhile.
    const forget = (): void => {
      if (this.passing.get(key) === notice) this.passing.delete(key);
    };
    if (object) return this.record(notice, object.metadata.uid).then(forget);
    forget();
    return undefined;
  }

  private async record({ object, reason, message, type }: Notice, uid: string | undefined): Promise<void> {
    const namespace = object.namespace || 'default';
    const name = eventName(object, [object.kind, uid, reason, message]);
    const now = wholeSeconds(new Date());
    const body = {
      metadata: { name },
      involvedObject: { ...object, apiVersion: RESOURCES[object.kind as ApiKind].apiVersion, uid },
      type: type ?? 'Warning',
      reason,
      message: message.length > 1024 ? `${message.slice(0, 1021)}...` : message,
      source: { component: 'fairlead' },
      reportingComponent: 'fairlead.dev/ingress-controller',
      reportingInstance: this.identity,
      firstTimestamp: now,
      lastTimestamp: now,
      count: 1,
    };
    try {
      await this.api.call('POST', resourcePath('Event', namespace), { body });
    } catch (error) {
      if (!hasStatus(error, 409)) throw error;
      await this.api.call('PATCH', resourcePath('Event', namespace, name), { body: { lastTimestamp: now } });
    }
  }
}

function eventName(object: ObjectRef, content: unknown[]): string {
  const hash = createHash('sha256').update(JSON.stringify(content)).digest('hex').slice(0, 16);
  return `${object.name.slice(0, 200).replace(/[-.]+$/, '')}.${hash}`;
}
