import { Planning } from '../apply/planning.ts';
import type { Plan, PlanOptions } from '../plan.ts';
import { createLog } from '../report/log.ts';
import { KeySets } from '../source/key-sets.ts';
import { Store } from '../source/store.ts';
import type { CommonFlags } from './flags.ts';
import { openSource } from './open-source.ts';
import { planOptions } from './plan-options.ts';

export interface Snapshot {
  store: Store;
  options: PlanOptions;
  plan: Plan;
  /** The objects of manifests that an API server would have refused, each as `file:line: why`. */
  errors: string[];
}

/** Reads the manifests or the cluster once, with every Secret and key set that the model asks for. */
export async function takeSnapshot(flags: CommonFlags, configDir?: string): Promise<Snapshot> {
  const store = new Store();
  const source = await openSource(flags, store, createLog(flags).logger);
  try {
    await source.start();
    const options = planOptions(flags, configDir);
    const planning = new Planning(options, store, source, new KeySets(store, undefined));
    const plan = await planning.next();
    return { store, options, plan, errors: 'errors' in source ? source.errors : [] };
  } finally {
    source.stop();
  }
}
