import type { Plan, Planner, PlanOptions } from '../plan.ts';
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
  private changes = new Map<string, ObjectRef>();
  private pardoned: ObjectRef[] = [];
  private first = true;

  constructor(options: PlanOptions, store: Store, source: Source, keySets: KeySets) {
    this.planner = createPlanner(options);
    this.options = options;
    this.store = store;
    this.source = source;
    this.keySets = keySets;
  }

  async next(): Promise<Plan> {
    for (;;) {
      const plan = this.update();
      const objects = this.source.want(plan.wanted);
      const keys = this.keySets.want(plan.wanted);
      // Later on, a new route is closed until its keys come. At start-up that would close routes that work.
      const pending = objects ?? (this.first ? keys : undefined);
      if (pending) await pending;
      else if (!this.store.hasChanges) {
        this.first = false;
        return plan;
      }
    }
  }

  putAside({ object, message }: Offender): void {
    this.planner.setAside(object, message);
  }

  /** Gives objects that were set aside another chance, from the next plan on. */
  pardon(objects: readonly ObjectRef[]): void {
    this.pardoned.push(...objects);
  }

  /** What changed in the plans since the last call. */
  takeChanges(): ObjectRef[] {
    const changes = [...this.changes.values()];
    this.changes = new Map();
    return changes;
  }

  private update(): Plan {
    const changes = [...this.store.takeChanges(), ...this.pardoned.splice(0)];
    for (const ref of changes) this.changes.set(refKey(ref), ref);
    try {
      return this.planner.update(this.store, changes);
    } catch (error) {
      // Its caches may be half updated, so the next attempt starts afresh.
      this.planner = createPlanner(this.options);
      this.store.markAllChanged();
      throw error;
    }
  }
}
