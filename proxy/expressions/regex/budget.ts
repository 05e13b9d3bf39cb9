import {
  type MatchAccount,
  MatchBudgetSpent,
  matching,
  MatchPaused,
  type MatchTask,
  type MatchWork,
  NO_PAUSE,
} from '../../core/match-budget.ts';

/** Outside a stream's rules, as in a log format or a health check, nothing is counted and matching is only linear. */
export function stepsLeft(): number {
  const { account } = matching;
  return account === null || account.closed ? Infinity : account.matchSteps;
}

/** Below zero when it is time to pause. */
export function stepsLeftInSlice(): number {
  return stepsLeft() - Math.max(matching.pauseBelow, 0);
}

/** Throws if the request cannot afford it. */
export function spendSteps(steps: number): void {
  const { account } = matching;
  if (account !== null && !account.closed && (account.matchSteps -= steps) < 0) throw new MatchBudgetSpent();
}

/** The task's result. If that takes more than the running rule's slice, the rule is paused, and gets it at its next try. */
export function runTask<Result>(task: MatchTask<Result>, text: string): Result {
  const { account } = matching;
  if (account === null) return finish(task(text));
  const known = account.matchResults?.get(task);
  if (known?.has(text)) return known.get(text) as Result;
  const { matchSteps } = account;
  const step = task(text).next();
  if (step.done) {
    if (account.matchResults) remember(account, task, text, step.value);
    return step.value;
  }
  // Other requests will use the memory that this attempt has filled, so the work begins again and is paid for then.
  account.matchSteps = matchSteps;
  throw new MatchPaused(runAndRemember(account, task, text));
}

/** Does the work without a pause. */
export function finish<Result>(work: MatchWork<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    matching.pauseBelow = NO_PAUSE;
  }
}

function* runAndRemember(account: MatchAccount, task: MatchTask<unknown>, text: string): MatchWork<void> {
  remember(account, task, text, yield* task(text));
}

function remember(account: MatchAccount, task: MatchTask<unknown>, text: string, result: unknown): void {
  const all = (account.matchResults ??= new Map<MatchTask<unknown>, Map<string, unknown>>());
  all.set(task, (all.get(task) ?? new Map<string, unknown>()).set(text, result));
}
