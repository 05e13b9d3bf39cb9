import { classOf } from '../inputs/objects/environment.ts';
import type { ObjectReader, ObjectsByKind } from '../source/store.ts';

const CONTROLLER = 'fairlead.dev/ingress-controller';

export interface StatusClasses {
  served: readonly string[];
  /** Those whose status is ours, whatever their IngressClass says. */
  claimed: readonly string[];
}

/** `unclaimed`: no other controller is known, but one may be there, so only a status that is vacant is written. */
export type StatusClaim = 'ours' | 'unclaimed' | 'theirs';

/** Two controllers may serve one class during a move. If both wrote its status, DNS would flap between them. */
export function statusClaim(
  ingress: ObjectsByKind['Ingress'],
  objects: ObjectReader,
  { served, claimed }: StatusClasses,
): StatusClaim {
  if (served.length === 1) return 'ours';
  const claimOf = (name: string): StatusClaim => {
    if (claimed.includes(name)) return 'ours';
    const controller = objects.get('IngressClass', '', name)?.spec?.controller;
    if (controller) return controller === CONTROLLER ? 'ours' : 'theirs';
    return name === served[0] ? 'ours' : 'unclaimed';
  };
  const named = classOf(ingress);
  if (named) return claimOf(named);
  // Any of the other controllers may also take the Ingresses that name no class.
  const claims = served.map(claimOf);
  return claims.includes('theirs') ? 'theirs' : claims.includes('unclaimed') ? 'unclaimed' : 'ours';
}
