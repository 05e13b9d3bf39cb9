import type { Logger } from 'pino';
import type { PlanOptions } from '../plan.ts';
import type { Reference } from '../settings/values.ts';
import type { ClusterSource } from '../source/cluster.ts';
import { resourcePath } from '../source/resources.ts';
import type { ObjectRef, ObjectsByKind, Store } from '../source/store.ts';
import { trim } from '../source/trim.ts';
import { WebhookCertificate } from './certificate.ts';
import { review, REVIEWED_KINDS, type ReviewedKind, type Verdict } from './review.ts';
import { serveAdmission, type AdmissionRequest } from './server.ts';

const MOST_LOOKUPS = 16;
const METADATA_ONLY = 'application/json;g=meta.k8s.io;v=v1;as=PartialObjectMetadata';
const ADMITTED: Verdict = { faults: [], warnings: [] };

export interface WebhookOptions {
  configuration: string;
  secret: Reference;
  host: string | undefined;
  port: number;
  plan: PlanOptions;
  /** False while the store is incomplete. */
  isReady: () => boolean;
}

/** Answers the API server from this replica's store. Whatever it cannot judge, it admits. */
export class Webhook {
  private readonly source: ClusterSource;
  private readonly store: Store;
  private readonly options: WebhookOptions;
  private readonly log: Logger;
  private lookups = 0;

  constructor(source: ClusterSource, store: Store, options: WebhookOptions, log: Logger) {
    this.source = source;
    this.store = store;
    this.options = options;
    this.log = log;
  }

  async start(): Promise<void> {
    const { configuration, secret, host, port } = this.options;
    const judge = (request: AdmissionRequest): Promise<Verdict> =>
      this.judge(request).catch((error: Error) => {
        this.log.error(`cannot review a ${request.kind.kind}, so it is admitted: ${error.message}`);
        return { faults: [], warnings: ['Fairlead could not check this object; its log says why.'] };
      });
    const server = await serveAdmission(judge, host, port);
    const serve = server.setSecureContext.bind(server);
    new WebhookCertificate(this.source, { configuration, secret, serve }, this.log).start();
  }

  private async judge({ kind: type, object, oldObject }: AdmissionRequest): Promise<Verdict> {
    const kind = REVIEWED_KINDS.find((known) => known === type.kind);
    if (!kind || !object || object.metadata.deletionTimestamp) return ADMITTED;
    if (!this.options.isReady() || !this.source.serves(object.metadata.namespace)) return ADMITTED;
    const asStored = (sent: unknown) => this.store.adapted(trim(kind, sent as ObjectsByKind[ReviewedKind]));
    const proposal = { kind, object: asStored(object), old: oldObject ? asStored(oldObject) : undefined };
    // Times have whole seconds, and a new object must be younger than one that came within the same second.
    if (!oldObject) proposal.object.metadata.creationTimestamp = '9999-01-01T00:00:00Z';
    const absent = async (refs: ObjectRef[]): Promise<ObjectRef[]> => {
      const answers = await Promise.all(refs.map((ref) => this.isAbsent(ref)));
      return refs.filter((_, index) => answers[index]);
    };
    return review(proposal, { objects: this.store, options: this.options.plan, absent });
  }

  /** Asks only whether the object exists. The port has no login, so a request must not make us read a Secret. */
  private async isAbsent({ kind, namespace, name }: ObjectRef): Promise<boolean> {
    if (kind !== 'Secret' && kind !== 'ConfigMap') return false;
    if (this.lookups >= MOST_LOOKUPS || !/^\w/.test(name) || !this.source.serves(namespace)) return false;
    this.lookups++;
    try {
      const call = { accept: METADATA_ONLY, signal: AbortSignal.timeout(1000) };
      return (await this.source.api.find(resourcePath(kind, namespace, name), call)) === undefined;
    } catch {
      return false;
    } finally {
      this.lookups--;
    }
  }
}
