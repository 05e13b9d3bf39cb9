import type { Problem } from '../../plan.ts';
import { policyTargetsOf, routePolicyTargets } from '../../settings/resources.ts';
import type { CustomObject, ObjectRef } from '../../source/store.ts';
import { type Environment, isOurs } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';

function ingressesOf({ spec }: CustomObject): string[] {
  return routePolicyTargets.safeParse((spec as { ingresses?: unknown } | null | undefined)?.ingresses).data ?? [];
}

/** The keys under which `Lookup.policies` finds it. */
export function policyTargets(policy: CustomObject): string[] {
  return [...ingressesOf(policy), ...policyTargetsOf(policy.spec).map(({ kind, name }) => `${kind}/${name}`)];
}

function sectionsOf({ spec }: CustomObject): unknown[] {
  const { listeners, rules } = (spec ?? {}) as { listeners?: unknown; rules?: unknown };
  return [listeners, rules].flat().map((section) => (section as { name?: unknown } | null | undefined)?.name);
}

/** A policy's settings are checked with each object that it names. This checks the names. */
export function checkPolicy(
  ref: ObjectRef,
  policy: CustomObject,
  lookup: Lookup,
  environment: Environment,
): { used: boolean; problems: Problem[] } {
  const { namespace } = ref;
  const problems: Problem[] = [];
  const missing = (reason: string, what: string) =>
    problems.push({
      object: ref,
      reason,
      message: `${what} does not exist; create it or correct the name.`,
      effect: 'degraded',
    });
  const ingresses = ingressesOf(policy).map((name) => {
    const ingress = lookup.get('Ingress', { namespace, name });
    if (!ingress) missing('IngressNotFound', `Ingress ${namespace}/${name}`);
    return ingress;
  });
  const others = policyTargetsOf(policy.spec);
  for (const { kind, name, sectionName } of others) {
    const target = lookup.get(kind, { namespace, name });
    const title = `${kind} ${namespace}/${name}`;
    if (!target) missing('TargetNotFound', title);
    else if (sectionName && !sectionsOf(target).includes(sectionName))
      missing('TargetNotFound', `The section ${sectionName} of ${title}`);
  }
  const written = (policy.spec as { targetRefs?: unknown } | null | undefined)?.targetRefs;
  if (others.length === 0 && (ingresses.length === 0 || written)) {
    const message = 'spec.ingresses must be a list of Ingress names, or spec.targetRefs a list of kinds and names.';
    problems.push({ object: ref, reason: 'InvalidSpec', message, effect: 'lost' });
  }
  const used = problems.length + others.length > 0 || ingresses.some((each) => each && isOurs(each, environment));
  return { used, problems };
}
