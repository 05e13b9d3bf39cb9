import type { Problem } from '../../plan.ts';
import type { ObjectRef } from '../../source/store.ts';

/** Why a condition does not hold. The reason is one of Gateway API's. */
export interface Fault {
  reason: string;
  message: string;
}

export interface StatusCondition extends Fault {
  type: string;
  status: 'True' | 'False' | 'Unknown';
  observedGeneration: number | undefined;
}

/** An object as its status needs it. */
export interface Observed {
  ref: ObjectRef;
  generation: number | undefined;
}

const MAX_MESSAGE = 4096;

export function condition({ generation }: Observed, type: string, holds: boolean, why: Fault): StatusCondition {
  const message = why.message.slice(0, MAX_MESSAGE);
  return { type, status: holds ? 'True' : 'False', reason: why.reason, message, observedGeneration: generation };
}

/** A condition that holds unless there is a fault. Its reason is then its own type. */
export function unless(object: Observed, type: string, fault: Fault | undefined, fine: string): StatusCondition {
  return condition(object, type, !fault, fault ?? { reason: type, message: fine });
}

export function problemOf(object: ObjectRef, { reason, message }: Fault, effect: Problem['effect'], at = ''): Problem {
  return { object, reason, message: `${at && `${at}: `}${message}`, effect };
}
