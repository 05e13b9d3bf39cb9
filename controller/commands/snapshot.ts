import { Planning } from '../apply/planning.ts';
import type { Plan, PlanOptions, Problem } from '../plan.ts';
import { createLog } from '../report/log.ts';
import { KeySets } from '../source/key-sets.ts';
import { locate } from '../source/location.ts';
import { Overlay } from '../source/manifests/overlay.ts';
import { Store, type ObjectRef } from '../source/store.ts';
import type { CommonFlags } from './flags.ts';
import { openCluster, openManifests, openSource } from './open-source.ts';
import { placementsToView } from './placements.ts';
import { planOptions } from './plan-options.ts';

export interface Snapshot {
  store: Store;
  options: PlanOptions;
  plan: Plan;
  /** The objects of manifests that an API server would have refused, each as `file:line: why`. */
  errors: string[];
  /** Set for manifests on top of a cluster: their objects, and what was wrong before they came. */
  change?: { given: ReadonlyMap<string, ObjectRef>; before: readonly Problem[] };
}

/** Reads the manifests or the cluster once, with every Secret and key set that the model asks for. */
export async function takeSnapshot(flags: CommonFlags, configDir?: string): Promise<Snapshot> {
  const namesCluster = flags.cluster ?? flags.kubeconfig ?? flags.watchNamespace ?? flags.watchNamespaceSelector;
  if (flags.manifests && namesCluster) return snapshotOnTop(flags);
  const store = new Store(flags.annotationsPrefix);
  const { logger } = createLog(flags);
  const source = await openSource(flags, store, logger);
  try {
    await source.start();
    const options = planOptions(flags, configDir);
    if ('api' in source) options.location = await locate(source.api, options, logger);
    const placements = placementsToView(flags, options, store, logger, 'api' in source ? source : undefined);
    const planning = new Planning(options, store, source, new KeySets(store, undefined), placements);
    const plan = await planning.next();
    return { store, options, plan, errors: 'errors' in source ? source.errors : [] };
  } finally {
    source.stop();
  }
}

async function snapshotOnTop(flags: CommonFlags): Promise<Snapshot> {
  const { logger } = createLog(flags);
  const store = new Store(flags.annotationsPrefix);
  const cluster = await openCluster(flags, store, logger);
  const overlay = new Overlay(cluster, store);
  try {
    const given = new Store();
    const namespace = flags.namespace ?? cluster.api.namespace;
    const files = await openManifests({ ...flags, namespace }, given, logger, false);
    await files.start();
    await overlay.start();
    const options = planOptions({ ...flags, manifests: undefined });
    const placements = placementsToView(flags, options, store, logger, cluster);
    const planning = new Planning(options, store, overlay, new KeySets(store, undefined), placements);
    const before = [...(await planning.next()).problems];
    overlay.apply(given);
    const plan = await planning.next();
    return { store, options, plan, errors: files.errors, change: { given: overlay.given, before } };
  } finally {
    overlay.stop();
  }
}
