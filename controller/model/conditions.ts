import type { Pattern, Value } from './values.ts';

export interface User {
  name: string;
  password: string;
  hashed: boolean;
  /** For digest authentication, where the password is the MD5 of the name, this and the real password. */
  realm?: string;
}

/** Every test of a value fails if the value is absent. */
export type Condition =
  /** These two stop at the first member that settles the result. */
  | { test: 'all' | 'any'; of: readonly Condition[] }
  | { test: 'not'; of: Condition }
  | { test: 'present'; value: Value }
  | { test: 'equals' | 'begins'; value: Value; texts: readonly string[]; anyCase?: boolean }
  | { test: 'matches'; value: Value; pattern: Pattern; anyCase?: boolean }
  /** The value is the same as this variable's. */
  | { test: 'same'; value: Value; variable: string }
  | { test: 'longer'; value: Value; length: number }
  | { test: 'between'; value: Value; min: number; max?: number }
  /** The client's address, or else the one in `value`, is in one of these ranges. */
  | { test: 'address'; ranges: readonly string[]; value?: Value }
  /** The request has the name and password of one of these users. */
  | { test: 'password'; users: readonly User[] }
  /** The last `verify-token` found a valid token. */
  | { test: 'valid-token' }
  /** It holds at random, for this part of the requests. */
  | { test: 'chance'; share: number }
  | { test: 'tls' }
  /** The handshake asked for a client certificate from the authority with this id. */
  | { test: 'handshake-authority'; id: string }
  | { test: 'certificate-presented' }
  /** The client's certificate did not verify, or has more intermediate certificates than `maxDepth`. */
  | { test: 'certificate-faulty'; maxDepth?: number }
  /** The path has escapes, parameters, dots or slashes that make it differ from the form that routes match. */
  | { test: 'unusual-path' };

type Optional = Condition | false | undefined;

function combine(test: 'all' | 'any', conditions: Optional[]): Condition {
  const of = conditions.filter((condition) => typeof condition === 'object');
  return of.length === 1 && of[0] ? of[0] : { test, of };
}

/** Members that are false or undefined are left out, as in `all(a, enabled && b)`. */
export const all = (...conditions: Optional[]): Condition => combine('all', conditions);
export const any = (...conditions: Optional[]): Condition => combine('any', conditions);
export const not = (of: Condition): Condition => (of.test === 'not' ? of.of : { test: 'not', of });
export const present = (value: Value): Condition => ({ test: 'present', value });
export const equals = (value: Value, ...texts: string[]): Condition => ({ test: 'equals', value, texts });
export const matches = (value: Value, pattern: Pattern): Condition => ({ test: 'matches', value, pattern });
export const addressIn = (ranges: readonly string[]): Condition => ({ test: 'address', ranges });
