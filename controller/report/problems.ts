import type { Logger } from 'pino';
import type { Plan, Problem } from '../plan.ts';
import { refKey, type ObjectReader } from '../source/store.ts';

/** `kubectl apply` may bring an Ingress a moment before its Service, and that is no problem worth a word. */
const SETTLE_MS = 1000;

/** Logs each problem once, when it has lasted a moment. This happens off the path of a change. */
export class ProblemTracker {
  onChange: (problems: ReadonlyMap<string, Problem>) => void = () => {};
  private readonly objects: ObjectReader;
  private readonly log: Logger;
  private latest: Pick<Plan, 'problems' | 'notices'> = { problems: [], notices: [] };
  private seenOnce = new Set<string>();
  private reported = new Map<string, Problem>();
  private lookIsDue = false;

  constructor(objects: ObjectReader, log: Logger) {
    this.objects = objects;
    this.log = log;
  }

  /** `recreated`: whether an object may be a new one under an old name, whose problems are then new too. */
  update({ problems, notices }: Pick<Plan, 'problems' | 'notices'>, recreated: boolean): void {
    const same = problems === this.latest.problems && notices === this.latest.notices;
    if (same && !(recreated && problems.length + notices.length > 0)) return;
    this.latest = { problems, notices };
    if (!this.lookIsDue) this.lookSoon();
  }

  private lookSoon(): void {
    this.lookIsDue = true;
    setTimeout(() => this.look(), SETTLE_MS / 2);
  }

  private look(): void {
    const lasting = new Map<string, Problem>();
    const fresh = new Set<string>();
    for (const problem of [...this.latest.problems, ...this.latest.notices]) {
      const { object, reason, effect, message } = problem;
      const uid = this.objects.get(object.kind, object.namespace, object.name)?.metadata.uid;
      const key = `${refKey(object)} ${uid} ${reason} ${message}`;
      if (this.seenOnce.delete(key)) this.log.warn({ object: refKey(object), reason, effect }, message);
      else if (!this.reported.has(key) && !lasting.has(key)) {
        fresh.add(key);
        continue;
      }
      lasting.set(key, problem);
    }
    this.seenOnce = fresh;
    this.reported = lasting;
    this.lookIsDue = false;
    if (fresh.size > 0) this.lookSoon();
    this.onChange(lasting);
  }
}
