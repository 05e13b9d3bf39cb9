import type { Config } from '../../../config/config.ts';
import type { Workers } from '../../../core/process/channel.ts';
import { reportFault } from '../../../io/faults.ts';
import { updatesOcsp } from '../config/ocsp-update.ts';
import type { Edit } from '../edits.ts';
import { issuerOf, type KeyPair } from '../key-pair.ts';
import type { CertificateStore } from '../store.ts';
import { STAPLE } from '../topics.ts';
import { askResponder, describeOutcome, type Outcome, UpdateStatus } from './responder.ts';
import { stapleId } from './staples.ts';

/** So that a responder which never answers holds up few others, and none is flooded. */
const MOST_AT_ONCE = 4;
const SHORTEST_WAIT = 1000;

/** How the OCSP response of one certificate is being kept fresh. Times are milliseconds since 1970. */
export interface Update {
  readonly id: string;
  pair: KeyPair;
  /** False if it is only ever updated by `update ssl ocsp-response`. */
  automatic: boolean;
  dueAt: number;
  succeededAt: number | undefined;
  successes: number;
  failures: number;
  failuresInRow: number;
  last: Outcome;
}

/** Fetches OCSP responses in the master, and hands them to the workers. */
export class OcspUpdater {
  readonly updates = new Map<string, Update>();
  private readonly store: CertificateStore;
  private readonly workers: Workers;
  private readonly log: (text: string) => void;
  private readonly running = new Set<Update>();
  private timer: NodeJS.Timeout | undefined;

  constructor(store: CertificateStore, workers: Workers, log: (text: string) => void) {
    this.store = store;
    this.workers = workers;
    this.log = log;
    workers.onJoin((worker) => {
      for (const [id, { der }] of store.staples.fetched) worker.send(STAPLE, [id, der]);
    });
  }

  /** A reload undoes what commands did, and keeps what the new config would fetch anyway. */
  configure({ global, frontends }: Config): void {
    const isWanted =
      global.tls.ocspUpdate.byDefault ||
      [...frontends.values()].some(({ binds }) => binds.some(({ tls }) => tls?.setsOcspUpdate));
    for (const update of this.updates.values()) update.automatic = false;
    if (isWanted) this.addServed();
    for (const update of this.updates.values()) if (!update.automatic) this.forget(update);
    this.runDue();
  }

  /** Follows a runtime command that may have brought, replaced or removed a certificate. */
  follow(edit: Edit): void {
    if (edit.action !== 'set-pair' && edit.action !== 'add-entry' && edit.action !== 'delete') return;
    const { cert } = this.store.inventory;
    const replaced = edit.action === 'set-pair' ? cert.get(edit.name) : undefined;
    // A response that was given by hand wins, even over a newer one.
    if (replaced?.ocsp) void this.publish(stapleId(replaced), null);
    for (const update of this.updates.values()) {
      const pair = cert.get(update.pair.name);
      if (pair && stapleId(pair) === update.id) update.pair = pair;
      else this.forget(update);
    }
    this.addServed();
    this.runDue();
  }

  /** For a certificate that has a responder and an issuer. The outcome goes to the log. */
  updateNow(pair: KeyPair): void {
    this.updateOf(pair).dueAt = 0;
    this.runDue();
  }

  stop(): void {
    this.updates.clear();
    clearTimeout(this.timer);
  }

  private addServed(): void {
    const { inventory } = this.store;
    for (const entry of inventory.served()) {
      const pair = this.store.pair(entry.pair);
      if (!updatesOcsp(pair, inventory.globals) || !issuerOf(pair) || pair.leaf.ocspUrl === undefined) continue;
      const update = this.updateOf(pair);
      if (!update.automatic) update.pair = pair;
      update.automatic = true;
      const hasResponse = this.store.staples.responseFor(pair) !== undefined;
      update.dueAt = Math.min(
        update.dueAt,
        hasResponse || update.failuresInRow > 0 ? this.nextTime(update) : Date.now(),
      );
    }
  }

  private updateOf(pair: KeyPair): Update {
    const id = stapleId(pair);
    const update = this.updates.get(id) ?? {
      id,
      pair,
      automatic: false,
      dueAt: Infinity,
      succeededAt: undefined,
      successes: 0,
      failures: 0,
      failuresInRow: 0,
      last: { status: UpdateStatus.Unknown },
    };
    this.updates.set(id, update);
    return update;
  }

  /** Half of the response's remaining life, which leaves time to try again; with none left, ever longer after failures. */
  private nextTime({ pair, failuresInRow }: Update): number {
    const { minDelay, maxDelay } = this.store.inventory.globals.ocspUpdate;
    const now = Date.now();
    const left = (this.store.staples.responseFor(pair)?.nextUpdate ?? now) - now;
    const wait = left > 0 ? left / 2 : minDelay * 1000 * 2 ** Math.min(failuresInRow - 1, 20);
    return now + Math.max(Math.min(wait, maxDelay * 1000), minDelay * 1000, SHORTEST_WAIT);
  }

  private runDue(): void {
    clearTimeout(this.timer);
    if (this.store.config?.global.tls.ocspUpdate.disabled) return;
    let soonest = Infinity;
    for (const update of this.updates.values()) {
      if (this.running.size >= MOST_AT_ONCE) return;
      if (this.running.has(update)) continue;
      if (update.dueAt <= Date.now()) this.run(update).catch(reportFault);
      else soonest = Math.min(soonest, update.dueAt);
    }
    if (soonest < Infinity) this.timer = setTimeout(() => this.runDue(), soonest - Date.now()).unref();
  }

  private async run(update: Update): Promise<void> {
    const { pair, id } = update;
    this.running.add(update);
    const outcome = await askResponder(pair.leaf, issuerOf(pair)!, this.store.inventory.globals);
    if (outcome.response && this.updates.get(id) === update) await this.publish(id, outcome.response.der);
    this.running.delete(update);
    if (this.updates.get(id) === update) this.record(update, outcome);
    this.runDue();
  }

  private record(update: Update, outcome: Outcome): void {
    update.last = outcome;
    if (outcome.response) {
      update.successes++;
      update.succeededAt = Date.now();
    } else update.failures++;
    update.failuresInRow = outcome.response ? 0 : update.failuresInRow + 1;
    update.dueAt = update.automatic ? this.nextTime(update) : Infinity;
    const { pair, failures, successes } = update;
    this.log(`<OCSP-UPDATE> ${pair.name} ${outcome.status} "${describeOutcome(outcome)}" ${failures} ${successes}`);
    if (outcome.cause) this.log(`<OCSP-UPDATE> ${outcome.cause}`);
  }

  private forget({ id }: Update): void {
    this.updates.delete(id);
    void this.publish(id, null);
  }

  private async publish(id: string, der: Buffer | null): Promise<void> {
    if (!der && !this.store.staples.fetched.has(id)) return;
    this.store.staples.set(id, der);
    await this.workers.gather(STAPLE, [id, der]);
  }
}
