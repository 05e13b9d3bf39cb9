import type { Problem } from '../plan.ts';
import type { ObjectRef } from '../source/store.ts';
import type { Allowance, Budgets } from './ledger.ts';
import type { Environment } from './objects/environment.ts';

const MIB = 2 ** 20;
const MOST: Budgets = { object: 96 * MIB, namespace: 1024 * MIB };
/** What a master and a worker take with no routes, and what traffic needs at the least. */
const RESERVE = 128 * MIB;
const LEAST_ROOM = 64 * MIB;

/** The ConfigMap's budgets. The defaults shrink with the proxy's memory limit, so that no one tenant can reach it. */
export function budgetsOf({ options, base: { settings } }: Environment): Budgets {
  const limit = options.engine === 'fairlead' ? (options.proxyMemory ?? Infinity) : Infinity;
  const room = Math.max(limit - RESERVE, LEAST_ROOM);
  const wholeMib = (bytes: number) => Math.floor(bytes / MIB) * MIB;
  return {
    object: settings.ingressBudget ?? Math.min(MOST.object, wholeMib(room / 4)),
    namespace: settings.namespaceBudget ?? Math.min(MOST.namespace, wholeMib((room * 3) / 4)),
  };
}

export function overBudget(object: ObjectRef, { setBy }: Allowance, budgets: Budgets): Problem {
  const size = `${+(budgets[setBy] / MIB).toPrecision(4)} MiB`;
  const message =
    setBy === 'object'
      ? `Its hosts, paths, patterns, settings and endpoints, multiplied out, would cost the proxy more than ${size}, so its routes are closed; split it, shorten its settings, or have the administrator raise ingress-budget.`
      : `The older routes of namespace ${object.namespace} leave too little of its budget of ${size}, so its routes are closed; remove or simplify some, or have the administrator raise namespace-budget.`;
  return { object, reason: 'TooLarge', message, effect: 'closed' };
}
