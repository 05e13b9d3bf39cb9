import { COSTLY_STEPS, hostOf } from '../costly-requests.ts';
import { matchBudgetFor, MatchBudgetSpent, type MatchWork } from '../match-budget.ts';
import { Verdict } from '../rule.ts';
import type { PipelineStream } from './stream.ts';

const budgetOf = (stream: PipelineStream): number => matchBudgetFor(stream.config.global.http.bufferSize);

/** Runs the rule with this index in a later turn, once `work` is done. */
export function pauseRule(stream: PipelineStream, index: number, work: MatchWork<void> | null): false {
  const costlyBelow = budgetOf(stream) - COSTLY_STEPS;
  const goOn = (error: unknown): void => {
    if (error instanceof MatchBudgetSpent) return refuseCostly(stream);
    if (error) throw error;
    if (stream.matchSteps < costlyBelow) stream.runtime.costlyRequests.note(stream);
    stream.resume(Verdict.More);
  };
  stream.ruleIndex = index;
  stream.awaitsData = false;
  stream.runtime.pausedMatching.add(hostOf(stream), {
    account: stream,
    work,
    costlyBelow,
    done: (error) => stream.guard(() => goOn(error)),
  });
  return false;
}

/** The stream has spent its budget for matching. */
export function refuseCostly(stream: PipelineStream): void {
  stream.runtime.costlyRequests.note(stream);
  // The error page has rules of its own to pass.
  stream.matchSteps = budgetOf(stream);
  stream.fail(500, 'R');
}
