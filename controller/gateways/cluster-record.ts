import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { WriteQueueOptions } from '../report/write-queue.ts';
import type { Reference } from '../settings/values.ts';
import { hasStatus } from '../source/api.ts';
import { Backoff, pause } from '../source/backoff.ts';
import type { ClusterSource } from '../source/cluster.ts';
import type { Listed } from '../source/list-watch.ts';
import { resourcePath } from '../source/resources.ts';
import type { AssignmentRecord } from './placements.ts';
import type { Assignments } from './scheme.ts';

const KEY = 'assignments.json';
/** The plan waits for a write, so that a new listener is never reported as having no port. */
const PATIENCE_MS = 2000;

const port = z.int().min(1).max(65_535);
const assignments = z.object({
  addresses: z.record(z.string(), z.string()).optional(),
  ports: z.record(z.string(), z.record(z.string(), port)).optional(),
  lastPort: port.optional(),
});

type ConfigMap = Listed & { data?: Record<string, string> };

function contentOf({ data }: ConfigMap): Assignments | undefined {
  try {
    return assignments.parse(JSON.parse(data?.[KEY] ?? ''));
  } catch {
    return undefined;
  }
}

/**
 * Assignments in a ConfigMap of the controller's own namespace. The leader writes it, and every replica, the leader too,
 * uses only what it has read back. If it is deleted or spoilt, they keep what they had and the leader writes that again.
 */
export class ClusterRecord implements AssignmentRecord {
  current: Assignments = {};
  onChange: () => void = () => {};
  private stored: { version: string | undefined; content?: Assignments } | undefined;
  private proposed: Assignments | undefined;
  /** The versions that we wrote and the watch has yet to bring. By then a newer one may be in use. */
  private readonly written = new Set<string | undefined>();
  private busy = false;
  private readonly backoff = new Backoff(200, 10_000);

  constructor(
    private readonly source: ClusterSource,
    private readonly configMap: Reference,
    private readonly writing: Omit<WriteQueueOptions, 'write'>,
  ) {}

  read(): Promise<unknown> {
    return this.source.read({
      resource: 'ConfigMap',
      namespace: this.configMap.namespace,
      fieldSelector: `metadata.name=${this.configMap.name}`,
      // Ingresses must not wait for this. The leader's failure to write says what is wrong.
      isAbsent: (error) => hasStatus(error, 403),
      onObject: (object) => this.written.delete(object.metadata.resourceVersion) || this.take(object),
      onDelete: () => this.take(undefined),
      onListed: (keys) => keys.size === 0 && this.take(undefined),
    });
  }

  propose(next: Assignments): Promise<unknown> | undefined {
    this.proposed = next;
    return this.check();
  }

  check(): Promise<unknown> | undefined {
    const { proposed, stored } = this;
    if (!proposed || this.busy || !this.writing.isLeader() || isDeepStrictEqual(proposed, stored?.content))
      return undefined;
    this.busy = true;
    const attempt = this.write(proposed).then(
      () => (this.backoff.reset(), 0),
      (error: Error) => {
        // After a conflict the watch brings the newer version.
        if (!hasStatus(error, 409)) this.writing.onFailure(error, this.backoff.failures === 0);
        return this.backoff.next(error);
      },
    );
    void attempt.then(pause).then(() => {
      this.busy = false;
      void this.check();
    });
    return Promise.race([attempt, pause(PATIENCE_MS)]);
  }

  private async write(content: Assignments): Promise<void> {
    const { namespace, name } = this.configMap;
    const { stored } = this;
    const body = { metadata: { name, resourceVersion: stored?.version }, data: { [KEY]: JSON.stringify(content) } };
    const path = resourcePath('ConfigMap', namespace, stored && name);
    const written = await this.source.api.call<ConfigMap>(stored ? 'PUT' : 'POST', path, { body });
    if (this.stored !== stored) return;
    this.written.add(written.metadata.resourceVersion);
    this.take(written);
  }

  private take(object: ConfigMap | undefined): void {
    this.stored = object && { version: object.metadata.resourceVersion, content: contentOf(object) };
    this.current = this.stored?.content ?? this.current;
    this.onChange();
  }
}
