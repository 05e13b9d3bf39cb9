import type { Problem } from '../../plan.ts';
import { routePolicyTargets } from '../../settings/resources.ts';
import type { CustomObject, ObjectRef } from '../../source/store.ts';
import { type Environment, isOurs } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';

export function policyTargets({ spec }: CustomObject): string[] {
  return routePolicyTargets.safeParse((spec as { ingresses?: unknown } | null | undefined)?.ingresses).data ?? [];
}

/** A policy's settings are checked with each Ingress that it names. This checks the names. */
export function checkPolicy(
  ref: ObjectRef,
  policy: CustomObject,
  lookup: Lookup,
  environment: Environment,
): { used: boolean; problems: Problem[] } {
  const names = policyTargets(policy);
  const targets = names.map((name) => lookup.get('Ingress', { namespace: ref.namespace, name }));
  const messages = names.flatMap((name, index) =>
    targets[index] ? [] : `Ingress ${ref.namespace}/${name} does not exist; create it or correct the name.`,
  );
  const problems = messages.map((message): Problem => ({
    object: ref,
    reason: 'IngressNotFound',
    message,
    effect: 'degraded',
  }));
  if (names.length === 0) {
    problems.push({
      object: ref,
      reason: 'InvalidSpec',
      message: 'spec.ingresses must be a list of Ingress names.',
      effect: 'lost',
    });
  }
  return { used: problems.length > 0 || targets.some((target) => target && isOurs(target, environment)), problems };
}
