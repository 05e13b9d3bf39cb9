import { isDeepStrictEqual } from 'node:util';
import type { Change, Plan, Problem } from '../plan.ts';
import { hasStatus, type Api } from '../source/api.ts';
import { resourcePath, type ApiKind } from '../source/resources.ts';
import { refKey, type ObjectReader, type ObjectRef } from '../source/store.ts';
import { publishedAddresses, type Address, type Published } from './addresses.ts';
import { statusClaim, type StatusClasses } from './status-claim.ts';
import { WriteQueue, type WriteQueueOptions } from './write-queue.ts';

interface Condition {
  type: string;
  status: 'True' | 'False';
  reason: string;
  message: string;
  observedGeneration?: number;
  lastTransitionTime: string;
}

interface Status {
  loadBalancer?: { ingress?: Address[] };
  conditions?: Condition[];
}

/** Keeps the addresses of Ingresses, and the conditions of our custom resources, up to date. It never clears any. */
export class StatusWriter {
  private readonly api: Api;
  private readonly objects: ObjectReader;
  private readonly published: Published;
  private readonly classes: StatusClasses;
  private readonly queue: WriteQueue;
  private readonly observed = new Map<string, { ref: ObjectRef; status: Status }>();
  private plan: Plan | undefined;
  private addresses: Address[] = [];
  /** Every address that this replica has had to publish. */
  private readonly ownAddresses = new Set<string>();
  private index: { of: Plan['problems']; byObject: Map<string, Problem[]> } | undefined;
  /** Of each custom resource in the live plan. The store may be ahead of it. */
  private readonly generations = new Map<string, number | undefined>();

  constructor(
    api: Api,
    objects: ObjectReader,
    published: Published,
    classes: StatusClasses,
    queue: Omit<WriteQueueOptions, 'write'>,
  ) {
    this.api = api;
    this.objects = objects;
    this.published = published;
    this.classes = classes;
    this.queue = new WriteQueue({ ...queue, write: (key) => this.write(key) });
  }

  /** An undefined status means that the object is gone. */
  observe(ref: ObjectRef, status: unknown): void {
    const key = refKey(ref);
    if (status === undefined) return void this.observed.delete(key);
    this.observed.set(key, { ref, status: status as Status });
    this.queue.add(key);
  }

  update(plan: Plan, changes: readonly Change[]): void {
    const before = this.plan;
    this.plan = plan;
    this.checkAddresses();
    for (const ref of changes) {
      if (ref.kind === 'TCPService' || ref.kind === 'RoutePolicy') {
        const object = this.objects.get(ref.kind, ref.namespace, ref.name);
        if (object) this.generations.set(refKey(ref), ref.generation);
        else this.generations.delete(refKey(ref));
      }
      if (this.observed.has(refKey(ref))) this.queue.add(refKey(ref));
    }
    if (changes.some(({ kind }) => kind === 'IngressClass')) this.checkAll();
    else if (plan.problems !== before?.problems || changes.some(({ kind }) => kind === 'Ingress')) {
      for (const key of this.generations.keys()) this.queue.add(key);
    }
  }

  checkAddresses(): void {
    const addresses = publishedAddresses(this.objects, this.published);
    if (isDeepStrictEqual(addresses, this.addresses)) return;
    this.addresses = addresses;
    for (const address of addresses) this.ownAddresses.add(textOf(address));
    this.checkAll();
  }

  checkAll(): void {
    for (const key of this.observed.keys()) this.queue.add(key);
  }

  private write(key: string): Promise<unknown> | undefined {
    const entry = this.observed.get(key);
    if (!entry || !this.plan) return undefined;
    const { ref, status } = entry;
    const wanted = ref.kind === 'Ingress' ? this.ingressStatus(ref, status) : this.conditions(this.plan, key, status);
    if (!wanted) return undefined;
    const path = `${resourcePath(ref.kind as ApiKind, ref.namespace, ref.name)}/status`;
    return this.api.call('PATCH', path, { body: { status: wanted } }).then(
      () => (entry.status = wanted),
      (error: unknown) => (hasStatus(error, 404) ? undefined : Promise.reject(error)),
    );
  }

  private ingressStatus(ref: ObjectRef, status: Status): Status | undefined {
    // With no address to give, the old one stays: external-dns would delete the records of an empty status.
    if (this.addresses.length === 0 || !this.plan?.served.has(refKey(ref))) return undefined;
    if (isDeepStrictEqual(status.loadBalancer?.ingress, this.addresses)) return undefined;
    const ingress = this.objects.get('Ingress', ref.namespace, ref.name);
    const claim = ingress && statusClaim(ingress, this.objects, this.classes);
    const vacant = (status.loadBalancer?.ingress ?? []).every((address) => this.ownAddresses.has(textOf(address)));
    return claim === 'ours' || (claim === 'unclaimed' && vacant)
      ? { loadBalancer: { ingress: this.addresses } }
      : undefined;
  }

  private problemsOf({ problems }: Plan, key: string): Problem[] {
    if (this.index?.of !== problems) {
      const byObject = new Map<string, Problem[]>();
      for (const problem of problems) {
        const owner = refKey(problem.object);
        if (this.generations.has(owner)) byObject.set(owner, [...(byObject.get(owner) ?? []), problem]);
      }
      this.index = { of: problems, byObject };
    }
    return this.index.byObject.get(key) ?? [];
  }

  private conditions(plan: Plan, key: string, status: Status): Status | undefined {
    const problems = this.problemsOf(plan, key);
    // An object that we do not use may be another class's.
    if (!this.generations.has(key) || (problems.length === 0 && !plan.served.has(key))) return undefined;
    const old = status.conditions?.find(({ type }) => type === 'Accepted');
    const verdict = acceptance(problems);
    const condition: Condition = {
      type: 'Accepted',
      ...verdict,
      observedGeneration: this.generations.get(key),
      lastTransitionTime: old?.status === verdict.status ? old.lastTransitionTime : wholeSeconds(new Date()),
    };
    if (isDeepStrictEqual(old, condition)) return undefined;
    return { conditions: [...(status.conditions ?? []).filter((other) => other !== old), condition] };
  }
}

function textOf(address: Address): string {
  return 'ip' in address ? address.ip : address.hostname;
}

export function wholeSeconds(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, 'Z');
}

function acceptance(problems: readonly Problem[]): Pick<Condition, 'status' | 'reason' | 'message'> {
  const fatal = problems.find(({ effect }) => effect !== 'degraded');
  const message = problems.map((problem) => problem.message).join(' ');
  return {
    status: fatal ? 'False' : 'True',
    reason: (fatal ?? problems[0])?.reason ?? 'Accepted',
    message: message.slice(0, 4096) || 'The proxy serves this object.',
  };
}
