import type { Logger } from 'pino';
import { hasStatus, type Api } from '../source/api.ts';
import { pause } from '../source/backoff.ts';
import { resourcePath } from '../source/resources.ts';

export interface ElectionOptions {
  namespace: string;
  name: string;
  identity: string;
  leaseSeconds: number;
}

interface Lease {
  metadata: { name: string; resourceVersion?: string };
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

/** The API server takes a Lease's times only with six fraction digits. */
function microTime(): string {
  return new Date().toISOString().replace('Z', '000Z');
}

/**
 * Leader election on a Lease. A lease has expired when this replica has seen it unchanged for its whole duration,
 * so the clocks of the nodes need not agree. A leader that cannot renew steps down after two thirds of that.
 */
export class Election {
  private readonly api: Api;
  private readonly options: ElectionOptions;
  private readonly log: Logger;
  private readonly path: string;
  private readonly stopper = new AbortController();
  private seen = { version: '', at: 0 };
  private leadsUntil = 0;
  private running: Promise<void> | undefined;

  constructor(api: Api, options: ElectionOptions, log: Logger) {
    this.api = api;
    this.options = options;
    this.log = log;
    this.path = resourcePath('Lease', options.namespace, options.name);
  }

  get name(): string {
    return this.options.name;
  }

  get leading(): boolean {
    return performance.now() < this.leadsUntil;
  }

  /** `onElected` is called each time this replica takes the lead. */
  start(onElected: () => void): void {
    this.running = this.run(onElected);
  }

  /** Gives up the lease, so that another replica need not wait for it to expire. */
  async stop(): Promise<void> {
    this.stopper.abort();
    await this.running;
    if (!this.leading) return;
    this.leadsUntil = 0;
    try {
      const lease = await this.api.call<Lease>('GET', this.path, { timeoutMs: 2000 });
      if (lease.spec?.holderIdentity !== this.options.identity) return;
      const body = { ...lease, spec: { ...lease.spec, holderIdentity: '' } };
      await this.api.call('PUT', this.path, { body, timeoutMs: 2000 });
    } catch (error) {
      this.log.warn(`cannot give up the lease: ${(error as Error).message}`);
    }
  }

  private async run(onElected: () => void): Promise<void> {
    const { signal } = this.stopper;
    const { identity, leaseSeconds } = this.options;
    let lastFailure = '';
    let led = false;
    while (!signal.aborted) {
      const before = this.leadsUntil;
      try {
        await this.claim();
        lastFailure = '';
      } catch (error) {
        const { message } = error as Error;
        // 409: another replica wrote first.
        if (!hasStatus(error, 409) && message !== lastFailure) this.log.warn(`cannot claim the lease: ${message}`);
        lastFailure = message;
      }
      if (this.leading !== led) this.log.info({ identity }, led ? 'no longer the leader' : 'became the leader');
      led = this.leading;
      if (led && performance.now() >= before && !signal.aborted) onElected();
      await pause((leaseSeconds * 1000) / 7.5, signal);
    }
  }

  private async claim(): Promise<void> {
    const { namespace, name, identity, leaseSeconds } = this.options;
    const started = performance.now();
    const timeoutMs = (leaseSeconds * 1000) / 3;
    const lease = await this.api.find<Lease>(this.path, { timeoutMs });
    const spec = lease?.spec ?? {};
    const version = lease?.metadata.resourceVersion ?? '';
    if (version !== this.seen.version) this.seen = { version, at: performance.now() };
    const ours = spec.holderIdentity === identity;
    if (!ours) this.leadsUntil = 0;
    const expiresAt = this.seen.at + (spec.leaseDurationSeconds ?? leaseSeconds) * 1000;
    if (!ours && spec.holderIdentity && performance.now() < expiresAt) return;
    const body: Lease = {
      metadata: lease?.metadata ?? { name },
      spec: {
        holderIdentity: identity,
        leaseDurationSeconds: leaseSeconds,
        acquireTime: ours ? spec.acquireTime : microTime(),
        renewTime: microTime(),
        leaseTransitions: (spec.leaseTransitions ?? 0) + (lease && !ours ? 1 : 0),
      },
    };
    if (lease) await this.api.call('PUT', this.path, { body, timeoutMs });
    else await this.api.call('POST', resourcePath('Lease', namespace), { body, timeoutMs });
    this.leadsUntil = started + (leaseSeconds * 2000) / 3;
  }
}
