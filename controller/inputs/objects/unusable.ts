import type { Problem } from '../../plan.ts';
import type { ObjectRef } from '../../source/store.ts';

/** An object that a route needs is missing or cannot be used. */
export class Unusable extends Error {
  constructor(
    readonly reason: string,
    message: string,
  ) {
    super(message);
  }
}

/** Runs `read`, and turns an unusable object into a problem on `object`. */
export function attempt<T>(
  problems: Problem[],
  object: ObjectRef,
  effect: Problem['effect'],
  read: () => T,
): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Unusable)) throw error;
    const outcome = effect === 'closed' ? ' Until then the route is closed.' : '';
    problems.push({ object, reason: error.reason, message: `${error.message}.${outcome}`, effect });
    return undefined;
  }
}

export function raise(error: Unusable): never {
  throw error;
}
