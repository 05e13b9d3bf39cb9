/** Pays for the matching that its rules do. */
export interface MatchAccount {
  /** Steps of linear-time patterns that are still allowed. */
  matchSteps: number;
  readonly closed: boolean;
}

/** Ends the rules that are running. A pattern that could not be decided must never count as one that did not match. */
export class MatchBudgetSpent extends Error {}

/** `account` is the stream whose rules are running. Patterns are reached through closures that are given only a text. */
export const matching: { account: MatchAccount | null } = { account: null };

/** About ten milliseconds by default, and enough to run a dozen ordinary patterns over the longest head. */
export function matchBudgetFor(bufferSize: number): number {
  return Math.max(bufferSize, 16_384) * 64;
}
