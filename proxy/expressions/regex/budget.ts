import { MatchBudgetSpent, matching } from '../../core/match-budget.ts';

/** Outside a stream's rules, as in a log format or a health check, nothing is counted and matching is only linear. */
export function stepsLeft(): number {
  const { account } = matching;
  return account === null || account.closed ? Infinity : account.matchSteps;
}

/** Throws if the request cannot afford it. */
export function spendSteps(steps: number): void {
  const { account } = matching;
  if (account !== null && !account.closed && (account.matchSteps -= steps) < 0) throw new MatchBudgetSpent();
}
