import type { Logger } from 'pino';
import { type CertificateRef, createKey, placeOrder, RenewalInfo, RetryLater } from '../../proxy/index.ts';
import type { Plan } from '../plan.ts';
import type { Notice } from '../report/events.ts';
import type { Metrics } from '../report/metrics.ts';
import type { Api } from '../source/api.ts';
import { Backoff } from '../source/backoff.ts';
import { resourcePath } from '../source/resources.ts';
import { refKey, type ObjectReader, type ObjectRef, type ObjectsByKind } from '../source/store.ts';
import { MANAGED_BY, type Account } from './account.ts';
import { DIRECTORY_ANNOTATION, fittingCertificate, isManaged, renewalTime } from './renewal.ts';

/** Also the time that the other replicas get to route the challenge of a new host. */
const LOOK_EVERY_MS = 2000;
const PARALLEL_ORDERS = 4;
const PARALLEL_QUESTIONS = 8;

type Secret = ObjectsByKind['Secret'];

export interface Authority {
  directory: string;
  email?: string;
  external?: { kid: string; hmacKey: string };
}

interface Issued {
  certificate: string;
  key: string;
}

export interface IssuerOptions {
  api: Api;
  objects: ObjectReader;
  account: Account;
  authority: Authority;
  log: Logger;
  metrics: Metrics;
  isLeader(): boolean;
  announce(notice: Notice): void;
}

/** A Secret as it was last looked at. */
interface Seen {
  secret: Secret | undefined;
  foreign: boolean;
  certificate: CertificateRef | undefined;
}

/** One Secret to keep filled, for all the Ingresses that name it. */
interface Task {
  secret: ObjectRef;
  ingresses: ObjectRef[];
  hosts: string[];
  notBefore: number;
  backoff: Backoff;
  info: RenewalInfo;
  seen?: Seen;
  /** A certificate that could not be saved yet. Authorities limit how often the same one is issued. */
  unsaved?: Issued;
}

/** On the leader, gets and renews the certificates of Ingresses with `kubernetes.io/tls-acme`. */
export class Issuer {
  private readonly options: IssuerOptions;
  private readonly running = new Set<string>();
  private readonly asking = new Set<string>();
  private tasks = new Map<string, Task>();
  private orders: Plan['certificateOrders'] = [];
  private grouped: Plan['certificateOrders'] = [];

  constructor(options: IssuerOptions) {
    this.options = options;
    setInterval(() => this.look(), LOOK_EVERY_MS).unref();
  }

  update(plan: Plan): void {
    this.orders = plan.certificateOrders;
  }

  private look(): void {
    if (!this.options.isLeader()) return;
    if (this.orders !== this.grouped) this.regroup();
    for (const [key, task] of this.tasks) {
      if (this.running.has(key) || this.asking.has(key)) continue;
      const { foreign, certificate } = this.see(task);
      if (certificate && task.info.askAt(certificate) <= Date.now()) {
        if (this.asking.size >= PARALLEL_QUESTIONS) continue;
        this.asking.add(key);
        void this.ask(task, certificate).finally(() => this.asking.delete(key));
      } else if (!foreign && Date.now() >= Math.max(task.notBefore, renewalTime(certificate, task.info))) {
        if (this.running.size >= PARALLEL_ORDERS) continue;
        this.running.add(key);
        void this.attempt(task).finally(() => this.running.delete(key));
      }
    }
  }

  private regroup(): void {
    const tasks = new Map<string, Task>();
    for (const { ingress, secret, hosts } of this.orders) {
      // Let's Encrypt allows five failed validations an hour.
      const backoff = new Backoff(120_000, 6 * 3_600_000);
      const notBefore = Date.now() + LOOK_EVERY_MS / 2;
      const task = tasks.get(refKey(secret)) ?? {
        secret,
        ingresses: [],
        hosts: [],
        notBefore,
        backoff,
        info: new RenewalInfo(),
      };
      task.ingresses.push(ingress);
      task.hosts = [...new Set([...task.hosts, ...hosts])].sort();
      tasks.set(refKey(secret), task);
    }
    for (const [key, { hosts, ingresses }] of tasks) {
      const old = this.tasks.get(key);
      if (old?.hosts.join() === hosts.join()) tasks.set(key, Object.assign(old, { ingresses }));
    }
    this.tasks = tasks;
    this.grouped = this.orders;
  }

  private see(task: Task): Seen {
    const { objects, authority } = this.options;
    const secret = objects.get('Secret', task.secret.namespace, task.secret.name);
    if (task.seen && task.seen.secret === secret) return task.seen;
    const foreign = secret !== undefined && !isManaged(secret);
    task.seen = { secret, foreign, certificate: fittingCertificate(secret, task.hosts, authority.directory) };
    if (foreign) {
      const advice = 'Delete it or name another Secret to have a certificate issued, or remove kubernetes.io/tls-acme.';
      this.tell(
        task,
        'SecretNotManaged',
        `Secret ${task.secret.name} was not created by Fairlead, and is left alone. ${advice}`,
      );
    }
    return task.seen;
  }

  private async ask(task: Task, certificate: CertificateRef): Promise<void> {
    const { authority, log } = this.options;
    await task.info.ask(authority, certificate).catch((error: Error) => {
      log.warn({ object: refKey(task.secret) }, `no renewal information from ${authority.directory}: ${error.message}`);
    });
  }

  private async attempt(task: Task): Promise<void> {
    const { metrics } = this.options;
    const hosts = task.hosts.join(', ');
    try {
      if (!(await this.obtain(task))) return;
      task.backoff.reset();
      metrics.acmeOrders.inc({ result: 'issued' });
      this.tell(
        task,
        'CertificateIssued',
        `A new certificate for ${hosts} is in Secret ${task.secret.name}.`,
        'Normal',
      );
    } catch (error) {
      task.notBefore = Math.max(Date.now() + task.backoff.next(), error instanceof RetryLater ? error.retryAt : 0);
      metrics.acmeOrders.inc({ result: 'failed' });
      this.tell(task, 'CertificateOrderFailed', `No certificate for ${hosts}: ${(error as Error).message}`);
    }
  }

  /** False if the API server, which is ahead of the store, shows that nothing is to be done. */
  private async obtain(task: Task): Promise<boolean> {
    const { api, authority } = this.options;
    const old = await api.find<Secret>(resourcePath('Secret', task.secret.namespace, task.secret.name));
    const certificate = fittingCertificate(old, task.hosts, authority.directory);
    if (old && (!isManaged(old) || Date.now() < renewalTime(certificate, task.info))) return false;
    await this.save(task.secret, old, { certificate: '', key: '' }, 'All');
    task.unsaved ??= await this.order(task.hosts, task.info.replaces(certificate));
    task.info.onIssued();
    await this.save(task.secret, old, task.unsaved);
    task.unsaved = undefined;
    return true;
  }

  /** The replicas answer the challenges by themselves, so there is nothing to publish. */
  private async order(domains: readonly string[], replaces: string | undefined): Promise<Issued> {
    const { account, authority } = this.options;
    const key = await createKey({ type: 'ECDSA', curve: 'P-256', bits: 0 });
    const login = { ...authority, key: await account.key() };
    const certificate = await placeOrder(login, { domains, key, challenge: 'http-01', replaces }).catch(
      (error: Error) => {
        if (error instanceof RetryLater) throw error;
        const needs = `${authority.directory} must be reachable, and must reach this controller on port 80 of each host`;
        throw new Error(`${error.message}. ${needs}.`);
      },
    );
    return { certificate, key };
  }

  /** Fails if someone else created or changed the Secret since `old` was read. */
  private async save(
    { namespace, name }: ObjectRef,
    old: Secret | undefined,
    issued: Issued,
    dryRun?: 'All',
  ): Promise<void> {
    const { api, authority } = this.options;
    const annotations = { ...old?.metadata.annotations, [DIRECTORY_ANNOTATION]: authority.directory };
    const body = {
      type: 'kubernetes.io/tls',
      ...old,
      metadata: { name, labels: MANAGED_BY, ...old?.metadata, annotations },
      stringData: { 'tls.crt': issued.certificate, 'tls.key': issued.key },
    };
    const path = resourcePath('Secret', namespace, old && name);
    await api.call(old ? 'PUT' : 'POST', path, { body, query: { dryRun } });
  }

  private tell(task: Task, reason: string, message: string, type?: 'Normal'): void {
    this.options.log[type ? 'info' : 'warn']({ object: refKey(task.secret), reason }, message);
    for (const object of task.ingresses) this.options.announce({ object, reason, message, type });
  }
}
