import type { Placements } from '../gateways/placements.ts';
import type { Change, Growth, Plan, Planner, PlanOptions, StatusChange } from '../plan.ts';
import { createPlanner } from '../planner.ts';
import type { KeySets } from '../source/key-sets.ts';
import type { Source } from '../source/source.ts';
import { refKey, type ObjectRef, type Store } from '../source/store.ts';
import type { Offender } from './refusal.ts';

/** Feeds the planner until it has every object that it asks for. */
export class Planning {
  planner: Planner;
  private readonly options: PlanOptions;
  private readonly store: Store;
  private readonly source: Source;
  private readonly keySets: KeySets;
  readonly placements: Placements;
  private changes = new Map<string, Change>();
  private readonly growth = new Map<string, Growth>();
  private readonly liveServed = new Map<string, ObjectRef>();
  private readonly statuses = new Map<string, StatusChange>();
  private pardoned: ObjectRef[] = [];
  private first = true;

  constructor(options: PlanOptions, store: Store, source: Source, keySets: KeySets, placements: Placements) {
    this.planner = createPlanner(options);
    this.options = options;
    this.store = store;
    this.source = source;
    this.keySets = keySets;
    this.placements = placements;
  }

  async next(): Promise<Plan> {
    for (;;) {
      const plan = this.update();
      const objects = this.source.want(plan.wanted);
      const keys = this.keySets.want(plan.wanted);
      const places = this.placements.want(plan);
      // Later on, a new route is closed until its keys come. At start-up that would close routes that work.
      const pending = objects ?? places ?? (this.first ? keys : undefined);
      if (pending) await pending;
      else if (!this.store.hasChanges) {
        this.first = false;
        return plan;
      }
    }
  }

  putAside({ object, message }: Offender, killed = false): void {
    this.planner.setAside(object, message, killed);
  }

  /** The objects that were rebuilt since the last live plan, and are not set aside. */
  suspects(): Growth[] {
    // What a RoutePolicy sets is counted with its Ingresses.
    return [...this.growth].flatMap(([key, growth]) =>
      this.planner.refusals.has(key) || growth.object.kind === 'RoutePolicy' ? [] : growth,
    );
  }

  /** Gives objects that were set aside another chance, from the next plan on. */
  pardon(objects: readonly ObjectRef[]): void {
    this.pardoned.push(...objects);
  }

  /**
   * Notes that the proxy serves this plan. Returns what changed since the last such plan, and a form of the plan that
   * stays as it is until the next, while later ones are being made. Its `statusChanges` are all those since the
   * last live plan.
   */
  markLive(plan: Plan): { plan: Plan; changes: Change[] } {
    const { liveServed: served } = this;
    for (const key of [...this.growth.keys(), ...this.changes.keys()]) {
      const ref = plan.served.get(key);
      if (ref) served.set(key, ref);
      else served.delete(key);
    }
    // An object can also stop being served because its class changed.
    if (served.size > plan.served.size) for (const key of served.keys()) if (!plan.served.has(key)) served.delete(key);
    const changes = [...this.changes.values()];
    this.changes = new Map();
    this.growth.clear();
    const statusChanges = [...this.statuses.values()];
    this.statuses.clear();
    return { plan: { ...plan, served, statusChanges }, changes };
  }

  private update(): Plan {
    const changes = [...this.store.takeChanges(), ...this.pardoned.splice(0)];
    for (const ref of changes) {
      const { generation, uid } = this.store.get(ref.kind, ref.namespace, ref.name)?.metadata ?? {};
      this.changes.set(refKey(ref), { ...ref, generation, uid });
    }
    try {
      const plan = this.planner.update(this.store, changes);
      for (const { object, bytes } of plan.rebuilt) {
        this.growth.set(refKey(object), { object, bytes: bytes + (this.growth.get(refKey(object))?.bytes ?? 0) });
      }
      for (const change of plan.statusChanges) this.statuses.set(refKey(change.object), change);
      return plan;
    } catch (error) {
      // Its caches may be half updated, so the next attempt starts afresh.
      this.planner = createPlanner(this.options);
      this.store.markAllChanged();
      throw error;
    }
  }
}
